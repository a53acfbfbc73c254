"""The result of generalised least squares."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import DataError
from hatrix._inference.convergence import convergence_note
from hatrix._inference.covariance import Covariance
from hatrix._inference.fit import ParametricFit
from hatrix._inference.hypothesis import nested_f_tests, nested_likelihood_tests
from hatrix._inference.prediction import NewRows
from hatrix._inference.scores import Scores
from hatrix._linear.error_models import Autoregressive, ErrorModel, Known, Unequal
from hatrix._linear.fit import LinearFit
from hatrix._linear.ols import ols
from hatrix._native import core
from hatrix._options import check_choice
from hatrix._types import Floats, lazy


@dataclass(frozen=True, eq=False, repr=False)
class GLSFit(ParametricFit):
    """The result of `hx.gls`.

    Attributes
    ----------
    rss : float
        The sum of squares of the whitened residuals.
    n_iter : int
    """

    rss: float
    n_iter: int
    _errors: ErrorModel
    _termination: str

    _title = "Generalised least squares"
    _estimates_weights = True

    @property
    def converged(self) -> bool:
        """Whether the estimate of the errors' covariance met its tolerance."""
        return self._termination == "converged"

    @property
    def rho(self) -> float:
        """The correlation between neighbouring AR(1) errors; NaN for other errors."""
        return self._errors.rho if isinstance(self._errors, Autoregressive) else math.nan

    @property
    def variance_coef(self) -> dict[str, float]:
        """δ by name, for heteroskedastic errors; otherwise empty."""
        if not isinstance(self._errors, Unequal):
            return {}
        function = self._errors.function
        return dict(zip(function.names, function.delta.tolist(), strict=True))

    @lazy
    def weights(self) -> Floats:
        """Each row's error has the variance sigma² / weight."""
        if self._sample.weights is not None:
            return self._sample.weights.view()
        if isinstance(self._errors, Known):
            return np.asarray(1 / np.einsum("ij,ij->i", self._errors.root, self._errors.root))
        return np.ones(self.nobs)

    @property
    def sigma(self) -> float:
        """The errors' scale: √(rss / df_resid) for a given covariance, and otherwise √(rss / n)."""
        count = self.df_resid if isinstance(self._errors, Known) else self.nobs
        return math.sqrt(self.rss / count) if count else math.nan

    @property
    def loglik(self) -> float:
        """The Gaussian log-likelihood."""
        if self.rss == 0:
            return math.inf
        n = self.nobs
        return -(self._errors.log_determinant + n * (math.log(2 * math.pi * self.rss / n) + 1)) / 2

    @property
    def _n_parameters(self) -> int:
        return self.rank + 1 + self._errors.n_parameters

    @property
    def aic(self) -> float:
        """Akaike's criterion. The parameters of the errors count."""
        return -2 * self.loglik + 2 * self._n_parameters

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return -2 * self.loglik + math.log(self.nobs) * self._n_parameters

    def residuals(self, kind: str = "response") -> Floats:
        """Return the residuals in the rows used.

        Parameters
        ----------
        kind : {"response", "pearson", "normalized"}
            y - fitted; that over its standard deviation; or whitened, and so like independent
            standard normal draws if the model holds. They are nlme's.

        Examples
        --------
        >>> fit = hx.gls("Employed ~ GNP", dataset("longley"), errors="ar1")
        >>> fit.residuals("normalized")[:3].round(3)
        array([ 0.546,  0.345, -1.126])
        """
        check_choice("kind", kind, ("response", "pearson", "normalized"))
        self._solution.verify()
        residuals = self._solution.residuals()
        if kind == "response":
            return residuals
        if kind == "pearson":
            return np.asarray(residuals * np.sqrt(self.weights) / (self.sigma or math.nan))
        return self._whiten(residuals[:, None])[:, 0] / (self.sigma or math.nan)

    def _whiten(self, columns: Floats) -> Floats:
        if self._sample.weights is not None:
            return np.asarray(columns * np.sqrt(self._sample.weights)[:, None])
        assert not isinstance(self._errors, Unequal)
        return self._errors.whiten(columns)

    def whitened(self) -> LinearFit:
        """Return the same fit as least squares on a whitened copy of the rows.

        That has the checks, influence measures and bootstrap of a linear fit, which take the
        errors' covariance as known. Its R² and predictions are those of the whitened rows.

        Examples
        --------
        >>> fit = hx.gls("Employed ~ GNP", dataset("longley"), errors="ar1")
        >>> print(hx.durbin_watson(fit.whitened()))
        Durbin-Watson test: 1.817, p-value: 0.251
        """
        solution = self._solution
        solution.verify()
        picks = np.eye(len(self.coef) + 1)[:, [*solution.kept, -1]]
        *columns, y = self._whiten(core.multiply(solution.source, picks)).T
        names = [self.names[j] for j in solution.kept]
        return ols(dict(zip(names, columns, strict=True)), y, intercept=False)

    def _detached(self) -> Self:
        errors = self._errors
        if isinstance(errors, Known):
            errors = replace(errors, root=np.empty(0))
        elif isinstance(errors, Unequal):
            errors = replace(errors, function=replace(errors.function, design=None))
        return replace(super()._detached(), _errors=errors)

    def _classical(self) -> Covariance:
        df = self.df_resid
        return Covariance("classical", df, self.rss / df if df else math.nan)

    def _scores(self) -> Scores:
        weights = self._sample.weights
        if weights is None:
            raise ValueError(
                "robust covariances need uncorrelated errors; use fit.whitened().with_cov(...)"
            )
        residuals = self._solution.residuals()
        values = residuals * weights
        return Scores(self._sample, self._solution, values, weights, self.df_resid, None, residuals)

    def _refit(self, sample: Sample) -> GLSFit:
        from hatrix._linear.gls import refit

        return refit(self, sample)

    def _noise(self) -> float:
        return math.sqrt(self._classical().dispersion)

    def _new_weights(self, rows: NewRows, given: Any) -> Floats:
        if given is not None or isinstance(self._errors, Autoregressive):
            return rows.weights(given)
        if rows.new is None:
            return self.weights
        if isinstance(self._errors, Known):
            raise DataError("the new rows' variances are unknown; pass their inverses as weights=")
        return self._errors.function.weights(rows.new, rows.predictor)

    def _nesting_table(self, fits: list[Self]) -> dict[str, Any]:
        if any(type(fit._errors) is not type(self._errors) for fit in fits):
            raise DataError("the fits have different kinds of errors; compare their aic")
        if isinstance(own := self._errors, Known):
            if not all(np.array_equal(getattr(fit._errors, "root", 0), own.root) for fit in fits):
                raise DataError("the fits have different sigma; give both the same")
            return nested_f_tests([fit.rss for fit in fits], [fit.df_resid for fit in fits])
        if len({(*fit.variance_coef,) for fit in fits}) > 1:
            raise DataError("the fits' variances depend on different things; compare their aic")
        return nested_likelihood_tests([fit.loglik for fit in fits], [fit.rank for fit in fits])

    def _notes(self) -> list[str]:
        notes = [
            f"Errors: {self._errors}",
            f"Residual standard error: {self.sigma:.4g} on {self.df_resid} degrees of freedom",
            f"Log-likelihood: {self.loglik:.2f},  AIC: {self.aic:.2f},  BIC: {self.bic:.2f}",
        ]
        is_iterative = not isinstance(self._errors, Known)
        return notes + [convergence_note(self._termination, self.n_iter)] * is_iterative
