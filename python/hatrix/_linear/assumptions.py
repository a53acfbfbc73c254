"""Tests of a linear model's assumptions. All use the residuals times the root of `weights`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hatrix._design import Design
from hatrix._errors import DataError, warn
from hatrix._inference.hypothesis import HypothesisTest, wald_result
from hatrix._linear.auxiliary import (
    regress,
    repeated_residuals,
    require_independence,
    require_residuals,
)
from hatrix._linear.base import LeastSquaresFit
from hatrix._linear.durbin_watson import exact_tails, normal_tails
from hatrix._native import core
from hatrix._options import check_choice, check_flag
from hatrix._types import Floats, Integers

_MOST_EXACT_ROWS = 2000
MOST_SHAPIRO_ROWS = 5000


def _named(test: HypothesisTest, name: str) -> HypothesisTest:
    return HypothesisTest(float(test.statistic), test.pvalue, test.df, name)


def durbin_watson(
    fit: LeastSquaresFit, alternative: str = "greater", *, exact: bool | None = None
) -> HypothesisTest:
    """Test for correlation between the errors of neighbouring rows: `lmtest::dwtest`.

    Parameters
    ----------
    fit : LinearFit
    alternative : {"greater", "less", "two-sided"}
        Of the autocorrelation, against zero.
    exact : bool, optional
        By default the p-value is exact below 100 rows, and otherwise from the normal law with the
        exact mean and variance. It can be exact up to 2,000 rows.

    Examples
    --------
    >>> print(hx.durbin_watson(hx.ols("mpg ~ wt", mtcars)))
    Durbin-Watson test: 1.252, p-value: 0.0102
    """
    check_choice("alternative", alternative, ("greater", "less", "two-sided"))
    what = "the Durbin-Watson test"
    residuals = repeated_residuals(require_residuals(fit, what, 2), what)
    is_exact = fit.nobs < 100 if exact is None else check_flag("exact", exact)
    if is_exact and fit.nobs > _MOST_EXACT_ROWS:
        raise DataError(f"exact=True is limited to {_MOST_EXACT_ROWS:,} rows; leave it out")
    statistic = float(np.sum(np.diff(residuals) ** 2) / np.sum(residuals**2))
    solution, weights = fit._solution, fit._sample.weights
    solution.verify()
    design = solution.design
    if (repeats := fit._sample.repeats(what)) is not None:
        design, weights = design.take(repeats), None if weights is None else weights[repeats]
    if is_exact:
        roots = 1.0 if weights is None else np.sqrt(weights)[:, None]
        lower, upper = exact_tails(statistic, core.multiply(design, solution.basis) * roots)
    else:
        lower, upper = normal_tails(statistic, design, solution.basis, weights)
    pvalue = {"greater": lower, "less": upper, "two-sided": 2 * min(lower, upper)}[alternative]
    return HypothesisTest(statistic, pvalue, math.nan, "Durbin-Watson test")


def breusch_pagan(fit: LeastSquaresFit, *, studentize: bool = True) -> HypothesisTest:
    """Test whether the errors' variance depends on the predictors: `lmtest::bptest`.

    With `studentize`, it is Koenker's version, which does not assume normal errors.

    Examples
    --------
    >>> print(hx.breusch_pagan(hx.ols("mpg ~ wt + hp", mtcars)))
    Breusch-Pagan test: 0.8807 on 2 degrees of freedom, p-value: 0.644
    """
    sample = require_independence(fit, "the Breusch-Pagan test")._sample
    fit._solution.verify()
    design = sample.design
    if not sample.encoder.intercept:
        design = design._replace(blocks=((), *design.blocks))
    squares = fit.residuals("pearson") ** 2 / (fit.rss / fit.nobs)
    effects, rss = regress(design, squares, sample.freq)
    if len(effects) < 2:
        raise DataError("the Breusch-Pagan test needs a predictor that varies; add one")
    explained = float(effects[1:] @ effects[1:])
    if explained + rss < 1e-20 * fit.nobs:
        raise DataError("all residuals have the same size, so there is no variation to explain")
    spread = (explained + rss) / fit.nobs if check_flag("studentize", studentize) else 2.0
    return _named(wald_result(explained / spread, len(effects) - 1, math.inf), "Breusch-Pagan test")


def brown_forsythe(fit: LeastSquaresFit, groups: Any = None) -> HypothesisTest:
    """Test whether groups of rows have the same error variance, without assuming normal errors.

    It is the F test of the residuals' distances from their group's median: `car::leveneTest`.

    Parameters
    ----------
    fit : LinearFit
    groups : str or array, optional
        By default, the rows whose fitted values, less any offset, are above their median, and
        the others.

    Examples
    --------
    >>> print(hx.brown_forsythe(hx.ols("mpg ~ wt", mtcars), "cyl"))
    Brown-Forsythe test: 2.474 on 2 and 29 degrees of freedom, p-value: 0.102
    """
    what = "the Brown-Forsythe test"
    residuals = repeated_residuals(require_independence(fit, what), what)
    repeats = fit._sample.repeats(what)
    rows = slice(None) if repeats is None else repeats
    if groups is None:
        fitted = (fit.fitted - fit._sample.options.get("offset", 0.0))[rows]
        middle = np.median(fitted)
        upper = fitted > middle if fitted.max() > middle else fitted >= middle
        labels = upper.astype(np.int32)[:, None]
    else:
        labels = np.column_stack(fit._sample.read_clusters(groups, "groups"))[rows]
    codes = _group_codes(labels)
    sizes = np.bincount(codes)
    if len(sizes) < 2 or sizes.max() < 3:
        raise DataError(f"{what} needs two groups, and one of three rows or more; pass groups=")
    ordered, starts = residuals[np.lexsort((residuals, codes))], np.cumsum(sizes) - sizes
    medians = (ordered[starts + (sizes - 1) // 2] + ordered[starts + sizes // 2]) / 2
    distances = np.abs(residuals - medians[codes])
    between, within = _split_squares(distances - distances.mean(), codes, np.ones(len(codes)))
    if within < 1e-20 * len(codes):
        raise DataError(f"the residuals' sizes do not vary within groups, so {what} is undefined")
    df = len(codes) - len(sizes)
    return _named(wald_result(between / within * df, len(sizes) - 1, df), "Brown-Forsythe test")


def _group_codes(labels: Any) -> Integers:
    """Return a code for each row of a matrix of one or two columns; equal rows get equal codes."""
    keys = labels[:, 0] if labels.shape[1] == 1 else labels[:, 0] + 1j * labels[:, 1]
    return np.asarray(np.unique(keys, return_inverse=True)[1])


def _split_squares(values: Floats, codes: Integers, weights: Floats) -> tuple[float, float]:
    """Return the weighted sums of squares between groups (about zero) and within groups."""
    totals = np.bincount(codes, weights)
    means = np.bincount(codes, weights * values) / totals
    return float(np.sum(totals * means**2)), float(np.sum(weights * (values - means[codes]) ** 2))


def shapiro_wilk(fit: LeastSquaresFit) -> HypothesisTest:
    """Test whether the residuals are normal, as R's `shapiro.test` does.

    Its p-value holds up to 5,000 rows. Beyond that, 5,000 evenly spaced rows are tested, with a
    warning; `fit.check()` gives the skewness and kurtosis of them all.

    Examples
    --------
    >>> print(hx.shapiro_wilk(hx.ols("mpg ~ wt", mtcars)))
    Shapiro-Wilk test: 0.9451, p-value: 0.104
    """
    what = "the Shapiro-Wilk test"
    residuals = repeated_residuals(require_independence(fit, what, 2), what)
    if len(residuals) > MOST_SHAPIRO_ROWS:
        warn(
            f"{what} is valid for up to {MOST_SHAPIRO_ROWS:,} rows, so only that many evenly "
            "spaced rows were tested"
        )
    return normality(residuals)


def normality(residuals: Floats) -> HypothesisTest:
    from scipy.stats import shapiro

    if len(residuals) > MOST_SHAPIRO_ROWS:
        residuals = residuals[np.linspace(0, len(residuals) - 1, MOST_SHAPIRO_ROWS).astype(int)]
    if len(residuals) < 3 or np.ptp(residuals) < 1e-10:
        raise DataError(
            "the Shapiro-Wilk test needs three or more residuals that are not all equal"
        )
    statistic, pvalue = shapiro(residuals)
    return HypothesisTest(float(statistic), float(pvalue), math.nan, "Shapiro-Wilk test")


def lack_of_fit(fit: LeastSquaresFit) -> HypothesisTest:
    """Test the model against one with a mean for each distinct row of predictors.

    Examples
    --------
    >>> print(hx.lack_of_fit(hx.ols("dist ~ speed", dataset("cars"))))
    Lack-of-fit test: 1.237 on 17 and 31 degrees of freedom, p-value: 0.295
    """
    sample = require_independence(fit, "the lack-of-fit test")._sample
    solution, weights = fit._solution, sample.total_weights
    solution.verify()
    codes = _distinct_rows(solution.design, np.linalg.norm(solution.root, axis=0))
    count = int(codes.max()) + 1
    if count == fit.nobs:
        raise DataError(
            "no two rows have the same predictors, so there is no pure error to test lack of fit "
            "against; compare the fit with one that has a spline, such as bs(x, df=5)"
        )
    if count <= fit.rank:
        raise DataError(
            "the model already has a mean for each distinct row of predictors, so it cannot lack "
            "fit"
        )
    lack, pure = _split_squares(
        fit._residuals(), codes, np.ones(len(codes)) if weights is None else weights
    )
    if pure <= 1e-24 * fit.rss:
        raise DataError(
            "rows with the same predictors have the same response, so the pure error is zero; "
            "check whether they are duplicates"
        )
    df = fit.nobs - count
    return _named(wald_result(lack / pure * df, count - fit.rank, df), "Lack-of-fit test")


def _distinct_rows(design: Design, norms: Floats) -> Integers:
    """Return a code for each row of the design; equal rows get equal codes.

    Rows count as equal if they agree in two arbitrary linear combinations of the columns.
    """
    mixers = np.random.default_rng(0).uniform(1, 2, (len(norms), 2))
    return _group_codes(core.multiply(design, mixers / np.where(norms > 0, norms, 1.0)[:, None]))
