"""Influential rows and outliers in a linear fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hatrix._errors import DataError, listing, warn
from hatrix._inference.distributions import two_sided_pvalue
from hatrix._inference.hypothesis import HypothesisTest
from hatrix._inference.influence import Influence
from hatrix._linear.auxiliary import require_independence
from hatrix._linear.base import LeastSquaresFit
from hatrix._native import core
from hatrix._options import check_level
from hatrix._types import Floats, Integers

if TYPE_CHECKING:
    import pandas as pd


def _rss_without(fit: LeastSquaresFit, row: int) -> float:
    sample = fit._sample
    fit._solution.verify()
    weights = np.ones(sample.design.n_rows) if sample.freq is None else sample.freq.copy()
    weights[row] -= 1
    weights *= 1.0 if sample.weights is None else sample.weights
    return core.least_squares(fit._solution.source, weights, "auto").rss or 0.0


def quiet_influence(fit: LeastSquaresFit) -> Influence:
    solution, weights = fit._solution, fit._sample.weights
    residuals, leverage, fingerprint = core.residuals_and_leverage(
        solution.design, fit._solution.residual_factors, solution.basis, weights
    )
    solution.check_fingerprint(fingerprint)
    if fit._is_perfect:
        residuals[:] = 0.0
    if weights is not None:
        residuals *= np.sqrt(weights)
    variance = 0.0 if fit._is_perfect else fit._variance
    prior = 1.0 if weights is None else weights
    result = Influence(
        fit._sample, solution, prior, residuals, residuals, variance, False, leverage
    )
    return replace(result, _refined=partial(_rss_without, fit))


def influence(self: LeastSquaresFit) -> Influence:
    """Return leverages, studentized residuals, Cook's distances and the like, from one pass.

    Examples
    --------
    >>> print(hx.ols("mpg ~ wt", mtcars).influence().cooks_distance.max().round(3))
    0.532
    """
    result = quiet_influence(self)
    if self._is_perfect:
        warn("the fit is perfect, so the measures that divide by its error variance are NaN")
    elif (saturated := np.isnan(result._rest)).any():
        warn(
            f"row {listing(self.rows[saturated].tolist())} has leverage 1, as when a level occurs "
            "once: the other rows cannot predict it, so its leave-one-out measures are NaN"
        )
    elif self.df_resid == 1:
        warn("leaving out a row leaves no residual variance, so studentized residuals are NaN")
    return result


@dataclass(frozen=True, eq=False, repr=False)
class OutlierTest(HypothesisTest):
    """The result of `fit.outlier_test`: the largest studentized residual, with Bonferroni's p.

    Attributes
    ----------
    row : int
        Its position in the data.
    unadjusted : float
        Its p-value, had the row been chosen in advance.
    """

    row: int
    unadjusted: float
    _rows: Integers
    _studentized: Floats
    _count: int

    def table(self, cutoff: float = 0.05) -> pd.DataFrame:
        """Return the rows with an adjusted p-value below `cutoff`, or else the most extreme.

        Examples
        --------
        >>> hx.ols("mpg ~ wt", mtcars).outlier_test().table().round(3)
            statistic  unadjusted  pvalue
        17      2.538       0.017   0.537
        """
        import pandas as pd

        check_level(cutoff)
        assert not isinstance(self.df, tuple)
        pvalues = two_sided_pvalue(self._studentized, self.df)
        order = np.argsort(-np.abs(self._studentized), kind="stable")
        shown = order[: max(np.count_nonzero(pvalues * self._count < cutoff), 1)]
        table = {"statistic": self._studentized[shown], "unadjusted": pvalues[shown]}
        table["pvalue"] = np.minimum(pvalues[shown] * self._count, 1.0)
        return pd.DataFrame(table, index=self._rows[shown])

    def __repr__(self) -> str:
        return f"{self} (row {self.row})"


def outlier_test(self: LeastSquaresFit) -> OutlierTest:
    """Test the largest studentized residual, with Bonferroni's bound: `car::outlierTest`.

    Examples
    --------
    >>> hx.ols("mpg ~ wt", mtcars).outlier_test()
    Bonferroni outlier test: 2.538 on 29 degrees of freedom, p-value: 0.537 (row 17)
    """
    require_independence(self, "the outlier test", 2)
    return largest_outlier(self, quiet_influence(self))


def largest_outlier(fit: LeastSquaresFit, measures: Influence) -> OutlierTest:
    values, freq, df = measures.studentized, fit._sample.freq, fit.df_resid - 1
    known = ~np.isnan(values)
    if not known.any():
        raise DataError("no row has a studentized residual; add rows or remove terms")
    count = int(known.sum() if freq is None else freq[known].sum())
    worst = int(np.nanargmax(np.abs(values)))
    pvalue = float(two_sided_pvalue(values[[worst]], df)[0])
    adjusted, row = min(pvalue * count, 1.0), int(fit.rows[worst])
    name = "Bonferroni outlier test"
    return OutlierTest(
        float(values[worst]), adjusted, df, name, row, pvalue, fit.rows, values, count
    )
