"""Schoenfeld residuals, and the test that the hazards are proportional."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from hatrix._errors import DataError
from hatrix._inference.distributions import f_pvalue
from hatrix._native import core
from hatrix._options import check_choice
from hatrix._survival.base import CoxEstimate
from hatrix._survival.kaplan_meier import Counts
from hatrix._survival.times import RiskRows
from hatrix._types import Floats

if TYPE_CHECKING:
    import pandas as pd


def schoenfeld(fit: CoxEstimate, scaled: bool) -> tuple[Floats, Floats]:
    """Return the Schoenfeld residuals and their event times. The caller has verified the data."""
    solution, at_risk = fit._solution, fit._risk_rows()
    if not fit.rank:
        raise DataError("the fit has no coefficients, so it has no Schoenfeld residuals")
    design, times = at_risk.design(solution.design), at_risk.times
    residuals, rows = core.cox_schoenfeld(design, times, solution.working_coef)
    order = np.lexsort((rows, times.exits[rows], times.groups[rows]))
    residuals, when = residuals.T[order], times.y[rows[order]]
    if not scaled:
        return residuals / solution.scale, when
    changes = residuals @ solution.basis @ solution.basis.T * solution.scale
    return changes * len(when) + fit.coef, when


def _trend(rows: RiskRows, transform: str) -> Floats:
    """Return each row's time on the scale of the test. As in R, `weights` play no part in it."""
    times = rows.times
    if transform == "km":
        counts = Counts.of(times._replace(strata=None, weights=rows.counts))
        return np.asarray(
            1 - np.r_[1.0, counts.survival()][np.searchsorted(counts.ranks, times.exits)]
        )
    if transform == "rank":
        ties = np.bincount(times.exits, rows.counts)
        return np.asarray((ties.cumsum() - (ties - 1) / 2)[times.exits])
    if transform == "identity":
        return times.y
    if times.y[times.events > 0].min() <= 0:
        raise DataError("an event has a time of zero or less, which has no log; use transform='km'")
    return np.log(np.maximum(times.y, 1e-300))


def trend_tests(self: CoxEstimate, transform: str = "km") -> pd.DataFrame:
    """Test whether each term's effect changes with time, as R's `cox.zph` does.

    Parameters
    ----------
    transform : {"km", "rank", "identity", "log"}
        The scale of time on which the change is linear.

    Returns
    -------
    DataFrame
        Score tests, in the columns ``df statistic pvalue``. The last row is ``Global``.
        Coefficients that are aliased or infinite are left out. The tests ignore `cov`.

    Examples
    --------
    >>> fit = hx.cox("time ~ age + sex", dataset("cancer", "survival"), event="status")
    >>> fit.test_proportional_hazards().round(3)
            df  statistic  pvalue
    age      1      0.209   0.647
    sex      1      2.608   0.106
    Global   2      2.771   0.250
    """
    import pandas as pd

    check_choice("transform", transform, ("km", "rank", "identity", "log"))
    if not self.rank:
        raise DataError("the fit has no coefficients, so there is no effect to test")
    if not self.converged and self._separated is None:
        raise DataError("the test needs a fit that converged; see its summary")
    finite = self._solution.kept
    if self._separated is not None:
        finite = finite[~self._separated[finite]]
    solution, rows = self._solution, self._risk_rows()
    solution.verify()
    design, times, trend = rows.design(solution.design), rows.times, _trend(rows, transform)
    trend = trend - trend[times.events > 0].mean()
    score, mixed, curved = core.cox_trends(design, times, solution.working_coef, trend)
    whitened = mixed @ solution.basis
    variance, table = curved - whitened @ whitened.T, {}
    terms = [(term.name, term.columns) for term in self._sample.encoder.terms]
    for name, span in [*terms, ("Global", range(len(score)))]:
        columns = np.intersect1d(span, finite)
        sizes = np.sqrt(np.maximum(np.diag(curved)[columns], 1e-300))
        values, axes = np.linalg.eigh(variance[np.ix_(columns, columns)] / sizes / sizes[:, None])
        statistic = math.nan
        if len(columns) and values[0] > 1e-11:
            statistic = float(np.sum((score[columns] / sizes @ axes) ** 2 / values))
        df = len(columns)
        table[name] = (df, statistic, f_pvalue(statistic / (df or 1), df, math.inf))
    caveat = "assuming independent rows" if self.cov.startswith("CR") else None
    headings = pd.Index(["df", "statistic", "pvalue"], name=caveat)
    return pd.DataFrame(table.values(), index=list(table), columns=headings)
