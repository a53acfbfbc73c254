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
from hatrix._glm.model import Restricted, fit_restricted, has_firth_penalty
from hatrix._inference.hypothesis import HypothesisTest, wald_result
from hatrix._inference.solution import Solution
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
    kind: int,
    without: Callable[[frozenset[int]], tuple[float, int]],
    dispersion: float,
    df: float,
) -> pd.DataFrame:
    """Return the table of tests, each of which adds one term to a model without it.

    That model also lacks the later terms for type 1, and the interactions that contain the term for
    type 2. For type 3 it has all other terms. `without` gives the deviance of the model that lacks
    some columns, and the rank that it loses.
    """
    import pandas as pd

    def columns(chosen: Sequence[Term]) -> frozenset[int]:
        return frozenset(j for term in chosen for j in term.columns)

    falls, counts = [], []
    for k, term in enumerate(terms):
        relatives = [other for other in terms if other.variables > term.variables]
        absent = columns({1: terms[k + 1 :], 2: relatives, 3: []}[kind])
        small, large = without(absent | columns([term])), without(absent)
        counts.append(small[1] - large[1])
        falls.append(small[0] - large[0] if counts[-1] else 0.0)
    tests = _test_columns(np.array(falls), np.array(counts), dispersion, df)
    table = {"df": tests.pop("df"), "deviance": np.maximum(falls, 0.0), **tests}
    return pd.DataFrame(table, index=[term.name for term in terms])


def _leaving_out(solution: Solution, columns: frozenset[int]) -> Floats:
    """Return the independent restrictions on the coefficients that leave these columns out.

    An aliased column that stays in the model can stand in for some of those that leave.
    """
    from scipy.linalg import null_space

    leaves = np.isin(np.arange(len(solution.coef)), list(columns))
    matrix = np.eye(len(leaves))[solution.kept[leaves[solution.kept]]]
    if solution.rank == len(leaves):
        return matrix
    aliased, parts = solution.dependencies
    stand_ins = parts[leaves[solution.kept]][:, ~leaves[aliased]]
    if not stand_ins.any():
        return matrix
    return np.asarray(null_space(stand_ins.T, rcond=1e-9).T @ matrix / solution.scale)


def _restricted(fit: GlmEstimate, matrix: Floats, targets: Floats) -> Restricted:
    result = fit_restricted(fit._solution, fit._problem, matrix, targets, fit._start)
    if math.isnan(result.criterion):
        warn("a restricted fit did not converge, so its test is NaN", ConvergenceWarning)
    return result


def least_criterion(fit: GlmEstimate) -> float:
    """Return the fit's deviance, with Firth's penalty if it has one.

    Restricted fits are compared with it. This also checks that the data have not changed.
    """
    if not fit.converged and fit._termination != "separated":
        raise DataError("the fit did not converge, so it has no likelihood tests; raise max_iter")
    fit._solution.verify()
    if not fit._model.firth:
        return fit.deviance
    if not has_firth_penalty(fit._problem):
        raise ValueError("with this link, Firth's fit maximises no likelihood; use Wald tests")
    return _restricted(fit, np.empty((0, len(fit.coef))), np.empty(0)).criterion


def likelihood_test(
    fit: GlmEstimate, matrix: Floats, targets: Floats, method: str
) -> HypothesisTest:
    """Return the likelihood-ratio or score test of matrix @ coef = targets."""
    if method == "score" and fit._model.firth:
        raise ValueError("Firth's fit has no score test; use method='lr'")
    least = least_criterion(fit)
    fit._covariance.warn_if_ignored(f"method={method!r}", "use method='wald'")
    null = _restricted(fit, matrix, targets)
    fall = null.criterion - least if method == "lr" else null.score_squares
    name = "Likelihood-ratio test" if method == "lr" else "Score test"
    return _deviance_test(fall, len(matrix), fit.dispersion, fit._df, name)


def anova(fit: GlmEstimate, type: int = 1) -> pd.DataFrame:
    """Return the analysis of deviance: columns ``df deviance statistic pvalue``.

    Type 1 adds the terms in turn, as R's `anova` does. Types 2 and 3 are `car::Anova`'s. The
    last row, ``Residual``, holds the residual deviance. If an interaction with a factor is written
    before a term that it contains, type 1 takes the terms by degree, as R does.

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
    if type == 3 and fit.aliased:
        raise DataError(f"type 3 needs full rank; remove {listing(fit.aliased)}, or use type=2")
    least = least_criterion(fit)
    fit._covariance.warn_if_ignored("anova", "use test(terms=...) for each term")

    @cache
    def without(columns: frozenset[int]) -> tuple[float, int]:
        count = len(matrix := _leaving_out(fit._solution, columns))
        return _restricted(fit, matrix, np.zeros(count)).criterion if count else least, count

    terms = list(fit._sample.encoder.terms)
    if type == 1 and fit._layout.has_interaction_first():
        terms.sort(key=lambda term: len(term.variables))
    table = _analysis_of_deviance(terms, type, without, fit.dispersion, fit._df)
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
