"""Measures of each row's influence, from the leave-one-out formulas of weighted least squares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hatrix._data.sample import Sample
from hatrix._inference.solution import Solution
from hatrix._native import core
from hatrix._types import Floats, Integers, Mask, lazy

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Influence:
    """The result of `fit.influence()`: arrays with a value for each row used, as in R.

    With `freq`, each value describes leaving out one copy of the row. A row of leverage 1 gets NaN.
    """

    _sample: Sample
    _solution: Solution
    # These are the weights of the last least-squares step, without `freq`.
    _weights: Floats | float
    _deviance: Floats  # These are the deviance residuals.
    _pearson: Floats
    _dispersion: float
    _is_dispersion_fixed: bool
    _hat: Floats
    # This recomputes the RSS without a given row. It is for a row that holds so much of the RSS
    # that subtracting its share would lose accuracy.
    _refined: Callable[[int], float] | None = None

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
        if self._refined is not None:
            for row in np.flatnonzero(variance * df < 1e-6 * total).tolist():
                variance[row] = self._refined(row) / df
        return np.sqrt(np.where((variance >= 0) & (total > 0), variance, np.nan))

    @lazy
    def semi_studentized(self) -> Floats:
        """Residuals over the residual standard error, with no allowance for leverage."""
        return np.asarray(self._deviance / np.sqrt(self._dispersion or np.nan))

    @lazy
    def deleted(self) -> Floats:
        """Each row's error when predicted from the other rows. A GLM's is on the link scale."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._pearson / (np.sqrt(self._weights) * self._rest)

    @lazy
    def press(self) -> float:
        """The weighted sum of the squares of `deleted`."""
        freq = self._sample.freq
        return float(np.sum((self._pearson / self._rest) ** 2 * (1.0 if freq is None else freq)))

    @lazy
    def standardized(self) -> Floats:
        """The deviance residuals divided by their standard errors, as R's `rstandard` gives."""
        return self._standardize(self._deviance)

    def _standardize(self, residuals: Floats) -> Floats:
        return residuals / np.sqrt(self._rest * (self._dispersion or np.nan))

    @lazy
    def studentized(self) -> Floats:
        """The studentized residuals, as R's `rstudent` gives.

        Each is the signed square root of the fall in scaled deviance when its row is left out.
        """
        fall = self._deviance**2 + self.leverage * self._pearson**2 / self._rest
        sigma = 1.0 if self._is_dispersion_fixed else self._sigma_without
        with np.errstate(divide="ignore", invalid="ignore"):  # The other rows may fit exactly.
            return np.asarray(np.sign(self._deviance) * np.sqrt(fall) / sigma)

    @lazy
    def cooks_distance(self) -> Floats:
        """Cook's distance for each row."""
        share = self.leverage / self._rest / self._solution.rank
        return self._standardize(self._pearson) ** 2 * share

    @lazy
    def dffits(self) -> Floats:
        """The change in each row's fitted value when the row is left out, in standard errors."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._deviance * np.sqrt(self.leverage) / (self._sigma_without * self._rest)

    @lazy
    def covratio(self) -> Floats:
        """The ratio of the determinants of the coefficients' covariance without and with a row."""
        rank, df = self._solution.rank, self._sample.nobs - self._solution.rank
        with np.errstate(divide="ignore", invalid="ignore"):
            squares = self._deviance**2 / (self._sigma_without**2 * self._rest)
        return (df / (df - 1 + squares)) ** rank / self._rest

    def _changes(self, rows: Integers | None) -> Floats:
        solution = self._solution
        solution.verify()
        design = solution.design if rows is None else solution.design.take(rows)
        changes = core.multiply(design, solution.basis @ solution.unit_loadings.T)
        pull = np.sqrt(self._weights) * self._deviance / self._rest
        changes *= (pull if rows is None else pull[rows])[:, None]
        changes *= np.where(np.isnan(solution.coef), np.nan, solution.scale)
        return changes

    @lazy
    def dfbeta(self) -> Floats:
        """Each coefficient minus its value without the row: an n × p array, made on request."""
        return self._changes(None)

    @lazy
    def dfbetas(self) -> Floats:
        """The values of `dfbeta`, in standard errors of the coefficients."""
        changes = self._changes(None)
        with np.errstate(divide="ignore", invalid="ignore"):
            changes /= self._sigma_without[:, None]
        changes /= self._solution.unscaled_se
        return changes

    @lazy
    def coef_without(self) -> Floats:
        """The coefficients with each row left out in turn: an n × p array, made on request."""
        changes = self._changes(None)
        np.subtract(self._solution.coef, changes, out=changes)
        return changes

    def _has_large_dfbetas(self) -> Mask:
        # No DFBETAS exceeds its row's DFFITS in size, so only rows with a large DFFITS are checked.
        flags = np.abs(self.dffits) > 1
        rows = np.flatnonzero(flags)
        limits = self._sigma_without[rows, None] * self._solution.unscaled_se
        flags[rows] = (np.abs(self._changes(rows)) > limits).any(axis=1)
        return flags

    def table(self) -> pd.DataFrame:
        """Return the measures by row position, with the flags of R's `influence.measures`.

        ``high_leverage`` is above 3p/n, ``large_cooks`` above the median of F(p, n - p),
        ``large_dffits`` beyond 3√(p/(n - p)), ``large_covratio`` further than 3p/(n - p) from 1,
        and ``large_dfbetas`` beyond 1 for some coefficient. ``influential`` is any of those.
        ``outlier`` is a studentized residual beyond 3.

        Examples
        --------
        >>> hx.ols("mpg ~ wt", mtcars).influence().table().query("influential").index.tolist()
        [14, 15, 16, 17, 19, 27]
        """
        import pandas as pd
        from scipy.special import fdtri

        n, rank = self._sample.nobs, self._solution.rank
        ratio = rank / (n - rank) if n > rank else np.nan
        names = ("leverage", "standardized", "studentized", "deleted", "cooks_distance", "dffits")
        columns = {name: getattr(self, name) for name in (*names, "covratio")}
        flags = {
            "high_leverage": self.leverage > 3 * rank / n,
            "large_cooks": self.cooks_distance > fdtri(rank, n - rank, 0.5),
            "large_dffits": np.abs(self.dffits) > 3 * np.sqrt(ratio),
            "large_covratio": np.abs(1 - self.covratio) > 3 * ratio,
            "large_dfbetas": self._has_large_dfbetas(),
        }
        flags["influential"] = np.any(list(flags.values()), axis=0)
        flags["outlier"] = np.abs(self.studentized) > 3
        return pd.DataFrame(columns | flags, index=self._sample.rows)

    def __repr__(self) -> str:
        return f"<Influence of {len(self._hat):,} rows; see table()>"
