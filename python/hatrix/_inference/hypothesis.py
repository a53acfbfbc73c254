"""The result of a test, and the Wald test of linear restrictions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hatrix._errors import DataError
from hatrix._inference.covariance import Covariance
from hatrix._inference.distributions import f_pvalue
from hatrix._inference.summary import format_pvalue
from hatrix._types import Floats, TableColumns


@dataclass(frozen=True)
class HypothesisTest:
    """The outcome of a test.

    Attributes
    ----------
    statistic : float
    pvalue : float
    df : float or tuple of two floats
        The degrees of freedom: a pair for an F test, and NaN for a test that has none.
    name : str
    reason : str
        Why the statistic is NaN, where the covariance cannot test the hypothesis; otherwise empty.
    """

    statistic: float
    pvalue: float
    df: float | tuple[float, float]
    name: str
    reason: str = field(default="", repr=False, kw_only=True)

    def __str__(self) -> str:
        if self.reason:
            return f"{self.name}: not defined, because {self.reason}"
        df = self.df if isinstance(self.df, tuple) else (self.df,)
        on = f" on {' and '.join(f'{round(x, 2):.12g}' for x in df)} degrees of freedom"
        return (
            f"{self.name}: {self.statistic:.4g}{on * (not math.isnan(df[0]))}, "
            f"p-value: {format_pvalue(self.pvalue)}"
        )


def wald_result(squares: float, count: int, df: float) -> HypothesisTest:
    """Return a chi-squared test if `df` is infinite, and otherwise an F test."""
    mean_square = squares / count if count else math.nan
    pvalue = f_pvalue(mean_square, count, df)
    if df == math.inf:
        return HypothesisTest(squares, pvalue, count, "Wald test")
    return HypothesisTest(mean_square, pvalue, (count, df), "F test")


def nested_f_tests(rss: Sequence[float], df_resid: Sequence[int]) -> TableColumns:
    """Return the columns of `hx.compare` for F tests, with the largest fit's error variance.

    The fits are in order of size, so the largest is the last.
    """
    df = -np.diff(df_resid, prepend=np.nan)
    sum_sq = np.maximum(-np.diff(rss, prepend=np.nan), 0.0)
    variance = rss[-1] / df_resid[-1] if df_resid[-1] else math.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = np.where(df > 0, sum_sq / df / variance, np.nan)
    pvalue = [f_pvalue(f, k, df_resid[-1]) for f, k in zip(statistic, df.tolist(), strict=True)]
    sums: TableColumns = {"df_resid": df_resid, "rss": rss, "sum_sq": sum_sq}
    return sums | {"df": df, "statistic": statistic, "pvalue": pvalue}


def nested_likelihood_tests(logliks: Sequence[float], ranks: Sequence[int]) -> TableColumns:
    """Return the columns of `hx.compare` for likelihood-ratio tests."""
    df = np.diff(ranks, prepend=np.nan)
    statistic = np.where(df > 0, np.maximum(2 * np.diff(logliks, prepend=np.nan), 0.0), np.nan)
    pvalue = [
        f_pvalue(x / (k or 1), k, math.inf) for x, k in zip(statistic, df.tolist(), strict=True)
    ]
    return {"loglik": logliks, "df": df, "statistic": statistic, "pvalue": pvalue}


def wald_test(loadings: Floats, departures: Floats, covariance: Covariance) -> HypothesisTest:
    """Return the test of the statistic d'V⁻¹d for the linearly independent rows of `loadings`.

    Here d holds the departures from the hypothesis, and V is their covariance. V is never formed,
    so that nearly collinear restrictions lose no accuracy.
    """
    from scipy.linalg import solve_triangular

    directions, triangle = np.linalg.qr(loadings.T)
    effects = solve_triangular(triangle, departures, trans="T", check_finite=False)
    return whitened_test(directions.T, effects, covariance)


def whitened_test(directions: Floats, effects: Floats, covariance: Covariance) -> HypothesisTest:
    """Return the Wald test of restrictions whose `directions` are orthonormal."""
    squares = whitened_squares(directions, effects, covariance)
    share, df = joint_reference(directions, covariance)
    return wald_result(squares * share, len(effects), df)


def joint_reference(directions: Floats, covariance: Covariance) -> tuple[float, float]:
    """Return the factor on a Wald statistic, and the denominator's degrees of freedom.

    With Satterthwaite's degrees of freedom they are those of Hotelling's T² (the HTZ test).
    """
    if covariance.spectra is None or not len(directions):
        return 1.0, covariance.df
    wishart = covariance.spectra.df(directions)
    df = wishart - len(directions) + 1
    if not df > 0:
        raise DataError(
            f"too few clusters inform these {len(directions)} restrictions to leave any degrees of "
            "freedom; test fewer at once"
        )
    return df / wishart, df


def whitened_squares(directions: Floats, effects: Floats, covariance: Covariance) -> float:
    """Return the Wald statistic for restrictions whose `directions` are orthonormal."""
    variances = np.full(len(effects), covariance.dispersion)
    if covariance.meat is not None and len(effects):
        if covariance.is_unknown(directions).any():
            raise DataError(
                f"the hypothesis involves a coefficient that has no {covariance.kind} standard "
                "error; leave it out, or use HC1"
            )
        if covariance.kind.startswith("CR") and len(effects) > covariance.df:
            raise DataError(
                f"there are too few clusters for {len(effects)} restrictions: "
                f"{covariance.df + 1:,.0f} clusters can test at most {covariance.df:,.0f}; test "
                "fewer at once"
            )
        spread, axes = np.linalg.eigh(directions @ covariance.meat @ directions.T)
        if spread[0] <= 1e-13 * np.abs(covariance.meat).max():
            raise DataError(
                f"the {covariance.kind} covariance of these {len(effects)} restrictions is not "
                "positive definite, as when there are too few clusters; test fewer at once"
            )
        variances, effects = variances * spread, axes.T @ effects
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.sum(effects**2 / variances))
