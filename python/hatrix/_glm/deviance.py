"""Tests that compare deviances: of restrictions, of terms, and of nested fits."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from hatrix._data.layout import Term
from hatrix._errors import ConvergenceWarning, DataError, listing, warn
from hatrix._glm.base import GlmEstimate
from hatrix._glm.model import Restricted, fit_restricted
from hatrix._inference.hypothesis import HypothesisTest, wald_result
from hatrix._types import Floats

if TYPE_CHECKING:
    import pandas as pd


def _deviance_test(
    fall: float, count: int, dispersion: float, df: float, name: str
) -> HypothesisTest:
    """Return a chi-squared test if the dispersion is known, and an F test if it is estimated."""
    test = wald_result(max(fall, 0.0) / (dispersion or math.nan) if count else math.nan, count, df)
    return HypothesisTest(test.statistic, test.pvalue, test.df, name)


def _test_columns(falls: Floats, counts: Floats, dispersion: float, df: float) -> dict[str, Any]:
    tests = [
        _deviance_test(fall, 0 if math.isnan(count) else int(count), dispersion, df, "")
        for fall, count in zip(falls, counts, strict=True)
    ]
    return {
        "df": counts,
        "statistic": [test.statistic for test in tests],
        "pvalue": [test.pvalue for test in tests],
    }


def _analysis_of_deviance(
    terms: Sequence[Term],
    kept: Sequence[int],
    kind: int,
    criterion_without: Callable[[frozenset[int]], float],
    dispersion: float,
    df: float,
) -> pd.DataFrame:
    """Return the table of tests, each of which adds one term to a model without it.

    That model also lacks the later terms for type 1, and the interactions that contain the term for
    type 2. For type 3 it has all other terms.
    """
    import pandas as pd

    def columns(chosen: Sequence[Term]) -> frozenset[int]:
        return frozenset(j for term in chosen for j in term.columns).intersection(kept)

    falls, counts = [], []
    for k, term in enumerate(terms):
        relatives = [other for other in terms if other.variables > term.variables]
        absent = columns({1: terms[k + 1 :], 2: relatives, 3: []}[kind])
        falls.append(criterion_without(absent | columns([term])) - criterion_without(absent))
        counts.append(len(columns([term])))
    tests = _test_columns(np.array(falls), np.array(counts), dispersion, df)
    table = {"df": tests.pop("df"), "deviance": np.maximum(falls, 0.0), **tests}
    return pd.DataFrame(table, index=[term.name for term in terms])


def _restricted(fit: GlmEstimate, matrix: Floats, targets: Floats) -> Restricted:
    start = fit._solution.working_coef if fit.converged else None
    result = fit_restricted(fit._solution, fit._problem, matrix, targets, start)
    if math.isnan(result.criterion):
        warn("a restricted fit did not converge, so its test is NaN", ConvergenceWarning)
    return result


def least_criterion(fit: GlmEstimate) -> float:
    """Return the fit's deviance, with Firth's penalty if it has one.

    Restricted fits are compared with it. This also checks that the data have not changed.
    """
    if fit._termination not in ("converged", "boundary", "separated"):
        raise DataError("the fit did not converge, so it has no likelihood tests; raise max_iter")
    fit._solution.verify()
    if not fit._model.firth:
        return fit.deviance
    if fit.link != ("logit" if fit._family.is_binomial else "log"):
        raise ValueError("with this link, Firth's fit maximises no likelihood; use Wald tests")
    return _restricted(fit, np.empty((0, len(fit.coef))), np.empty(0)).criterion


def likelihood_test(
    fit: GlmEstimate, matrix: Floats, targets: Floats, method: str
) -> HypothesisTest:
    """Return the likelihood-ratio or score test of matrix @ coef = targets."""
    if method == "score" and fit._model.firth:
        raise ValueError("Firth's fit has no score test; use method='lr'")
    least = least_criterion(fit)
    null = _restricted(fit, matrix, targets)
    fall = null.criterion - least if method == "lr" else null.score_squares
    name = "Likelihood-ratio test" if method == "lr" else "Score test"
    return _deviance_test(fall, len(matrix), fit.dispersion, fit._df, name)


def anova(fit: GlmEstimate, type: int = 1) -> pd.DataFrame:
    """Return the analysis of deviance: columns ``df deviance statistic pvalue``.

    Type 1 adds the terms in turn, as R's `anova` does. Types 2 and 3 are `car::Anova`'s. The
    last row, ``Residual``, holds the residual deviance.

    Examples
    --------
    >>> hx.glm("am ~ wt + hp", mtcars, family="binomial").anova().round(4)
              df  deviance  statistic  pvalue
    wt         1   24.0536    24.0536  0.0000
    hp         1    9.1170     9.1170  0.0025
    Residual  29   10.0591        NaN     NaN
    """
    import pandas as pd

    if type not in (1, 2, 3):
        raise ValueError(f"type must be 1, 2 or 3; got {type!r}")
    if type > 1 and fit.aliased:
        raise DataError(f"type {type} needs full rank; remove {listing(fit.aliased)}")
    least, identity = least_criterion(fit), np.eye(len(fit.coef))

    @cache
    def without(columns: frozenset[int]) -> float:
        matrix = identity[sorted(columns)]
        return _restricted(fit, matrix, np.zeros(len(matrix))).criterion if columns else least

    terms, kept = fit._sample.encoder.terms, fit._solution.kept.tolist()
    table = _analysis_of_deviance(terms, kept, type, without, fit.dispersion, fit._df)
    residual = pd.DataFrame({"df": fit.df_resid, "deviance": fit.deviance}, ["Residual"])
    return pd.concat([table, residual]) if len(table) else residual.reindex(columns=table.columns)


def nesting_table(largest: GlmEstimate, fits: Sequence[GlmEstimate]) -> dict[str, Any]:
    estimates_theta = largest._theta_se != 0
    for fit in fits:
        if fit._model.firth:
            raise DataError("Firth fits have different penalties; use test(method='lr')")
        both_estimate = estimates_theta and fit._theta_se != 0
        if fit._family != largest._family and not (both_estimate and fit.link == largest.link):
            raise DataError("the fits have different families or links; compare their aic")
        least_criterion(fit)
    criteria = [-2 * fit.loglik if estimates_theta else fit.deviance for fit in fits]
    df_resid = np.array([fit.df_resid for fit in fits])
    falls, counts = (-np.diff(x, prepend=np.nan) for x in (criteria, df_resid))
    deviances = {"df_resid": df_resid, "deviance": [fit.deviance for fit in fits]}
    return deviances | _test_columns(falls, counts, largest.dispersion, largest._df)
