"""All checks of a linear fit in one table, judged by a departure's size as well as its test."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hatrix._errors import DataError
from hatrix._inference.collinearity import vif
from hatrix._inference.hypothesis import HypothesisTest, wald_result
from hatrix._inference.influence import Influence
from hatrix._linear import assumptions
from hatrix._linear.auxiliary import regress, repeated_residuals, require_residuals
from hatrix._linear.base import LeastSquaresFit
from hatrix._linear.outliers import largest_outlier, quiet_influence
from hatrix._types import lazy

if TYPE_CHECKING:
    import pandas as pd


_SIGNIFICANT = 0.05
_UNTESTED = HypothesisTest(math.nan, math.nan, math.nan, "")


class _Finding(NamedTuple):
    test: HypothesisTest
    size: float


class _Examination:
    def __init__(self, fit: LeastSquaresFit) -> None:
        self.fit = fit
        # The table says which tests assume independent rows, so the tests themselves need not warn.
        self.plain = fit.with_cov("classical") if fit._covariance.allows_dependence else fit

    @lazy
    def measures(self) -> Influence:
        return quiet_influence(require_residuals(self.fit, "this check", 2))

    def linearity(self) -> _Finding:
        """Return Ramsey's test of the square and cube of the fitted values, less any offset."""
        fit = require_residuals(self.fit, "this check", 3)
        sample = fit._sample
        fitted = fit._solution.predictor(fit._solution.working(sample.design))
        fitted -= fitted.mean() * sample.encoder.intercept
        fitted /= np.abs(fitted).max() or 1.0
        design = sample.design.with_used(fitted**2).with_used(fitted**3)
        effects, rss = regress(design, fit._residuals(), sample.total_weights)
        extra = effects[fit.rank :]
        if not len(extra) or not fit._explained:
            raise DataError("there are too few distinct fitted values to show curvature")
        squares, df = float(extra @ extra), fit.df_resid - len(extra)
        test = wald_result(squares / rss * df if rss else math.inf, len(extra), df)
        return _Finding(test, squares / fit.rss)

    def lack_of_fit(self) -> _Finding:
        test = assumptions.lack_of_fit(self.plain)
        assert isinstance(test.df, tuple)
        excess = test.df[0] * max(test.statistic - 1, 0.0)
        return _Finding(test, excess / (excess + sum(test.df)))

    def constant_variance(self) -> _Finding:
        """Return Breusch and Pagan's test, and the variance's coefficient of variation.

        The latter assumes that the variance is linear in the predictors.
        """
        test = assumptions.breusch_pagan(self.plain)
        plain = assumptions.breusch_pagan(self.plain, studentize=False)
        return _Finding(test, math.sqrt(2 * plain.statistic / self.fit.nobs))

    def independence(self) -> _Finding:
        test = assumptions.durbin_watson(self.fit, "two-sided")
        return _Finding(test, 1 - test.statistic / 2)

    def normality(self) -> _Finding:
        fit = require_residuals(self.fit, "this check", 2)
        residuals = repeated_residuals(fit, "this check")
        test = assumptions.normality(residuals)
        z = (residuals - residuals.mean()) / residuals.std()
        squares = z * z
        skewness, kurtosis = np.mean(squares * z), np.mean(squares * squares) - 3
        return _Finding(test, float(np.hypot(skewness, kurtosis / 2)))

    def outliers(self) -> _Finding:
        test = largest_outlier(self.fit, self.measures)
        return _Finding(test, abs(test.statistic))

    def influence(self) -> _Finding:
        distances = self.measures.cooks_distance
        if (saturated := np.isnan(distances)).any():
            row = self.fit.rows[saturated.argmax()]
            raise DataError(f"row {row} has leverage 1, so a coefficient rests on it alone")
        return _Finding(_UNTESTED, float(distances.max()))

    def collinearity(self) -> _Finding:
        if not self.fit._sample.encoder.intercept or len(self.fit.coef) == 1:
            raise DataError("variance inflation needs an intercept and a predictor")
        table = vif(self.fit)
        return _Finding(_UNTESTED, float((table["vif"] ** (1 / table["df"])).max()))


class _Check(NamedTuple):
    run: Callable[[_Examination], _Finding]
    test: str
    measure: str
    limit: float  # A departure of at least this size matters in practice.
    remedy: str


_CURVE = "add a spline such as bs(x, df=5) or an interaction, or transform with hx.box_cox"
_CHECKS = {
    "linearity": _Check(_Examination.linearity, "RESET", "share of RSS", 0.02, _CURVE),
    "lack of fit": _Check(_Examination.lack_of_fit, "pure error F", "share of RSS", 0.02, _CURVE),
    "constant variance": _Check(
        _Examination.constant_variance,
        "Breusch-Pagan",
        "relative spread of variance",
        0.25,
        "use cov='HC3', hx.gls(errors='heteroskedastic'), or hx.box_cox",
    ),
    "independence": _Check(
        _Examination.independence,
        "Durbin-Watson",
        "lag-1 autocorrelation",
        0.1,
        "if the rows are in time order, use cov='HAC' or hx.gls(errors='ar1'); if grouped, "
        "cluster=",
    ),
    "normality": _Check(
        _Examination.normality,
        "Shapiro-Wilk",
        "skewness and kurtosis",
        0.5,
        "distrust prediction intervals; try hx.box_cox, hx.robust, or hx.bootstrap",
    ),
    "outliers": _Check(
        _Examination.outliers,
        "Bonferroni t",
        "largest studentized residual",
        3.0,
        "look at fit.outlier_test().table(), and compare with hx.robust",
    ),
    "influence": _Check(
        _Examination.influence,
        "",
        "largest Cook's distance",
        0.5,
        "look at fit.influence().table(), and compare with fit.drop_rows or hx.robust(method='mm')",
    ),
    "collinearity": _Check(
        _Examination.collinearity,
        "",
        "largest VIF per column",
        10.0,
        "see fit.vif(); centre, combine or remove predictors, or use hx.ridge",
    ),
}


def _under_dependence(item: _Check, remedy: str, kind: str) -> str:
    """Return the advice on a significant test, for a fit that is clustered or HAC."""
    allowed = f"the {kind} standard errors already allow for"
    if item is _CHECKS["constant variance"]:
        return f"{allowed} this, but prediction intervals do not"
    if item is _CHECKS["independence"]:
        scope = "up to the last lag" if kind == "HAC" else "within clusters, but not between them"
        return f"{allowed} correlation {scope}"
    caveat = f"this p-value treats the rows as independent, which {kind} does not"
    return f"{remedy}; {caveat}" if remedy else caveat


def check(self: LeastSquaresFit) -> pd.DataFrame:
    """Return a row for each assumption: ``test statistic pvalue measure size verdict remedy``.

    The verdict is "problem" where a departure is both significant at 5% and large enough to matter,
    "minor" where it is only significant, as any departure is with enough rows, and otherwise "ok".
    It is "undefined" where the check cannot be made, and ``remedy`` then says why. The tests treat
    the rows as independent; for a clustered or HAC fit, ``remedy`` says so if one is significant.

    Examples
    --------
    >>> hx.ols("mpg ~ wt", mtcars).check()["verdict"].tolist()[:4]
    ['problem', 'problem', 'ok', 'problem']
    """
    import pandas as pd

    self._solution.verify()
    examination, rows = _Examination(self), []
    for item in _CHECKS.values():
        try:
            test, size = item.run(examination)
            is_large = abs(size) >= item.limit and not test.pvalue >= _SIGNIFICANT
            verdict = "problem" if is_large else "minor" if test.pvalue < _SIGNIFICANT else "ok"
            remedy = item.remedy if is_large else ""
            if self._covariance.allows_dependence and test.pvalue < _SIGNIFICANT:
                remedy = _under_dependence(item, remedy, self.cov)
        except DataError as reason:
            test, size, verdict, remedy = _UNTESTED, math.nan, "undefined", str(reason)
        rows.append((item.test, test.statistic, test.pvalue, item.measure, size, verdict, remedy))
    titles = ["test", "statistic", "pvalue", "measure", "size", "verdict", "remedy"]
    return pd.DataFrame(rows, index=list(_CHECKS), columns=titles)
