"""The log-likelihood of a fit, and the information criteria that follow from it."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass

from hatrix._inference.covariance import Covariance
from hatrix._inference.fit import ParametricFit
from hatrix._store.record import Record, State
from hatrix._types import Fields, lazy


class LikelihoodFit(ParametricFit):
    @abstractmethod
    def _loglik(self) -> float: ...

    @property
    def _n_parameters(self) -> int:
        return self.rank

    @property
    def _bic_penalty(self) -> float:
        return math.log(self.nobs)

    @lazy
    def loglik(self) -> float:
        """The log-likelihood at the estimate, as R's `logLik` defines it.

        It is the partial likelihood for a Cox fit, and that of asymmetric Laplace errors for a
        quantile. It is NaN for the quasi and Tweedie families.
        """
        return self._loglik()

    @property
    def aic(self) -> float:
        """Akaike's criterion. An estimated variance, correlation or θ counts as a parameter."""
        return -2 * self.loglik + 2 * self._n_parameters

    @property
    def bic(self) -> float:
        """The Bayesian information criterion. A Cox fit's sample size is its number of events."""
        return -2 * self.loglik + self._bic_penalty * self._n_parameters

    def _criteria_note(self) -> str:
        return f"Log-likelihood: {self.loglik:.2f},  AIC: {self.aic:.2f},  BIC: {self.bic:.2f}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GaussianFit(LikelihoodFit):
    """A fit that minimises a sum of squares, which is the likelihood of Gaussian errors."""

    rss: float

    @property
    def _variance(self) -> float:
        df = self.df_resid
        return self.rss / df if df > 0 else math.nan

    @property
    def sigma(self) -> float:
        """The residual standard error."""
        return math.sqrt(self._variance)

    @property
    def _log_determinant(self) -> float:
        """The log-determinant of the errors' covariance matrix when σ² is 1."""
        return -self._sample.tally.log_weights

    def _loglik(self) -> float:
        if self.rss == 0:
            return math.inf
        n = self.nobs
        return -(self._log_determinant + n * (math.log(2 * math.pi * self.rss / n) + 1)) / 2

    @property
    def _n_parameters(self) -> int:
        return self.rank + 1

    def _classical(self) -> Covariance:
        return Covariance("classical", self.df_resid, self._variance)

    def _noise(self) -> float:
        return math.sqrt(self._variance)

    def _notes(self) -> list[str]:
        return [f"Residual standard error: {self.sigma:.4g} on {self.df_resid} degrees of freedom"]

    def _statistics(self) -> State:
        return super()._statistics() | {"rss": self.rss}

    @classmethod
    def _restored(cls, saved: Record) -> Fields:
        return super()._restored(saved) | {"rss": saved.part("statistics").number("rss")}
