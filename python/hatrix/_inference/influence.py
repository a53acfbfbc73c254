"""How much each row pulls on a fit, by the leave-one-out formulas of weighted least squares."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hatrix._data.sample import Sample
from hatrix._inference.solution import Solution
from hatrix._native import core
from hatrix._types import Floats, lazy

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Influence:
    """What `fit.influence()` returns: arrays with a value for each row used, as in R.

    With `freq`, they are those of one copy of the row. A row of leverage 1 gets NaN.
    """

    _sample: Sample
    _solution: Solution
    _weights: Floats  # of the last least-squares step, for one copy
    _deviance: Floats  # residuals
    _pearson: Floats
    _dispersion: float
    _is_dispersion_fixed: bool
    _hat: Floats

    @lazy
    def leverage(self) -> Floats:
        """The diagonal of the hat matrix."""
        return np.minimum(self._hat, 1.0)

    @lazy
    def _rest(self) -> Floats:
        return np.where(self._hat < 1 - 1e-10, 1 - self._hat, np.nan)

    @lazy
    def _sigma_without(self) -> Floats:
        """The residual standard deviation once the row is left out."""
        freq, df = self._sample.freq, self._sample.nobs - self._solution.rank - 1
        total = np.sum(self._deviance**2 * (1.0 if freq is None else freq))
        variance = (total - self._deviance**2 / self._rest) / (df if df > 0 else np.nan)
        return np.sqrt(np.where(variance > 0, variance, np.nan))

    @lazy
    def standardized(self) -> Floats:
        """Deviance residuals over their standard errors: R's `rstandard`."""
        return self._standardize(self._deviance)

    def _standardize(self, residuals: Floats) -> Floats:
        return residuals / np.sqrt(self._rest * (self._dispersion or np.nan))

    @lazy
    def studentized(self) -> Floats:
        """The root of the fall in deviance when the row is left out: R's `rstudent`."""
        fall = self._deviance**2 + self.leverage * self._pearson**2 / self._rest
        sigma = 1.0 if self._is_dispersion_fixed else self._sigma_without
        residuals: Floats = np.sign(self._deviance) * np.sqrt(fall) / sigma
        return residuals

    @lazy
    def cooks_distance(self) -> Floats:
        """Cook's statistic."""
        share = self.leverage / self._rest / self._solution.rank
        return self._standardize(self._pearson) ** 2 * share

    @lazy
    def dffits(self) -> Floats:
        """The change in the row's own fit, in standard errors."""
        return self._deviance * np.sqrt(self.leverage) / (self._sigma_without * self._rest)

    @lazy
    def covratio(self) -> Floats:
        """The determinant of the covariance without the row, over that with it."""
        rank, df = self._solution.rank, self._sample.nobs - self._solution.rank
        squares = self._deviance**2 / (self._sigma_without**2 * self._rest)
        return (df / (df - 1 + squares)) ** rank / self._rest

    @lazy
    def dfbeta(self) -> Floats:
        """Each coefficient minus its value without the row: an n × p array, made on request."""
        solution = self._solution
        solution.verify()
        changes = core.multiply(solution.design, solution.basis @ solution.unit_loadings.T)
        changes *= (np.sqrt(self._weights) * self._deviance / self._rest)[:, None]
        changes *= np.where(np.isnan(solution.coef), np.nan, solution.scale)
        return changes

    @lazy
    def dfbetas(self) -> Floats:
        """The same in standard errors."""
        return self.dfbeta / self._sigma_without[:, None] / self._solution.unscaled_se

    def table(self) -> pd.DataFrame:
        """Return the measures by row position, with rule-of-thumb flags.

        ``high_leverage`` is a leverage above 3p/n, ``outlier`` a studentized residual beyond 3,
        and ``influential`` a Cook's statistic above the median of F(p, n - p).
        """
        import pandas as pd
        from scipy.special import fdtri

        n, rank = self._sample.nobs, self._solution.rank
        names = ("leverage", "standardized", "studentized", "cooks_distance", "dffits", "covratio")
        columns = {name: getattr(self, name) for name in names}
        columns["high_leverage"] = self.leverage > 3 * rank / n
        columns["outlier"] = np.abs(self.studentized) > 3
        columns["influential"] = self.cooks_distance > fdtri(rank, n - rank, 0.5)
        return pd.DataFrame(columns, index=self._sample.rows)
