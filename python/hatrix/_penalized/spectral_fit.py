"""The result of ridge or principal component regression, which both shrink the components."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hatrix._data.folds import Curve, Tuned
from hatrix._data.sample import Sample
from hatrix._errors import DataError
from hatrix._inference.covariance import Covariance
from hatrix._inference.fit import ParametricFit
from hatrix._inference.scores import Scores
from hatrix._options import check_choice
from hatrix._plotting import draw
from hatrix._store.record import Record, State
from hatrix._types import Fields, Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SpectralFit(ParametricFit, Tuned):
    rss: float
    _kept: Floats  # the shrinkage factors: 1 for the intercept, and then one for each component
    _total: float  # the RSS with no slopes
    _curve: Curve

    @property
    def df(self) -> float:
        """The effective degrees of freedom: the trace of the hat matrix, the intercept included."""
        return float(self._kept.sum())

    @property
    def df_resid(self) -> float:  # type: ignore[override]
        """The residual degrees of freedom: the number of observations minus `df`."""
        return self.nobs - self.df

    @property
    def sigma(self) -> float:
        """The residual standard error."""
        return math.sqrt(self.rss / self.df_resid) if self.df_resid > 1e-9 else math.nan

    @property
    def r2(self) -> float:
        """R², the fraction of the variation in the response that the fit explains."""
        return 1 - self.rss / self._total if self._total > 0 else math.nan

    def bias(self, beta: Any) -> Floats:
        """Return the bias of the coefficients, if their true values are `beta`.

        Examples
        --------
        >>> hx.ridge("mpg ~ wt", mtcars, penalty=32).bias([37, -5]).round(2)
        array([-8.04,  2.5 ])
        """
        solution, true = self._solution, np.array(beta, float)
        if true.shape != self.coef.shape or not np.isfinite(true).all():
            raise DataError(f"beta must be {len(self.coef):,} finite numbers, laid out like coef")
        expected = solution.basis @ (self._kept * (solution.user_root() @ true))
        return np.asarray(solution.moved_to(expected, 0.0).coef - true)

    def residuals(self, kind: str = "response") -> Floats:
        """Return y - fitted; or with ``kind="pearson"``, that times the root of `weights`."""
        check_choice("kind", kind, ("response", "pearson"))
        self._verify()
        residuals, weights = self._solution.residuals(), self._sample.weights
        return residuals if kind == "response" or weights is None else residuals * np.sqrt(weights)

    def plot(self, ax: Any = None) -> Any:
        """Draw the error curve if the fit was tuned, and otherwise the residuals."""
        return draw("tuning" if len(self._curve.values) else "residuals", self, ax=ax)

    def _classical(self) -> Covariance:
        meat = None if (self._kept == 1).all() else np.diag(self._kept)
        return Covariance("classical", self.df_resid, self.sigma**2, meat)

    def _noise(self) -> float:
        return self.sigma

    def _scores(self, part: Sample) -> Scores:
        solution = self._solution.on(part)
        return Scores.of_residuals(solution.design, solution.residuals(), part.weights)

    def _statistics(self) -> State:
        return super()._statistics() | {
            "rss": self.rss,
            "null_rss": self._total,
            "shares": self._kept,
            "tuning": self._curve.state(),
        }

    @classmethod
    def _restored(cls, saved: Record) -> Fields:
        fields, statistics = super()._restored(saved), saved.part("statistics")
        return fields | {
            "rss": statistics.number("rss"),
            "_total": statistics.number("null_rss"),
            "_kept": statistics.floats("shares", fields["_solution"].rank),
            "_curve": Curve.restore(statistics.part("tuning")),
        }

    def _notes(self) -> list[str]:
        return [
            f"Residual standard error: {self.sigma:.4g} on {self.df_resid:.6g} degrees of freedom",
            f"R-squared: {self.r2:.4g},  effective degrees of freedom: {self.df:.4g}",
            "The estimates are biased by design; standard errors and tests leave that out",
        ]

    @property
    def _chosen_by(self) -> str:
        return f", chosen by {self._curve.criterion}" if self._curve.criterion else ""
