"""The result of a test, and the Wald test of linear restrictions."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hatrix._errors import DataError
from hatrix._inference.covariance import Covariance
from hatrix._inference.distributions import f_pvalue
from hatrix._inference.summary import format_pvalue
from hatrix._types import Floats


@dataclass(frozen=True)
class HypothesisTest:
    """The outcome of a test.

    Attributes
    ----------
    statistic : float
    pvalue : float
    df : float or tuple of two floats
        The degrees of freedom: a pair for an F test.
    name : str
    """

    statistic: float
    pvalue: float
    df: float | tuple[float, float]
    name: str

    def __str__(self) -> str:
        df = self.df if isinstance(self.df, tuple) else (self.df,)
        return (
            f"{self.name}: {self.statistic:.4g} on {' and '.join(f'{x:.12g}' for x in df)} "
            f"degrees of freedom, p-value: {format_pvalue(self.pvalue)}"
        )


def wald_result(squares: float, count: int, df: float) -> HypothesisTest:
    """A chi-squared test where `df` is infinite, and otherwise an F test."""
    mean_square = squares / count if count else math.nan
    pvalue = f_pvalue(mean_square, count, df)
    if df == math.inf:
        return HypothesisTest(squares, pvalue, count, "Wald test")
    return HypothesisTest(mean_square, pvalue, (count, df), "F test")


def wald_squares(loadings: Floats, departures: Floats, covariance: Covariance) -> float:
    """d'V⁻¹d for the combinations in `loadings`, which must be independent.

    V is never formed, so that nearly parallel restrictions keep their digits.
    """
    from scipy.linalg import solve_triangular

    directions, triangle = np.linalg.qr(loadings.T)
    effects = solve_triangular(triangle, departures, trans="T", check_finite=False)
    return whitened_squares(directions.T, effects, covariance)


def whitened_squares(directions: Floats, effects: Floats, covariance: Covariance) -> float:
    """The same for orthonormal `directions`."""
    variances = np.full(len(effects), covariance.dispersion)
    if covariance.meat is not None and len(effects):
        if covariance.is_unknown(directions).any():
            raise DataError(
                f"the hypothesis involves a coefficient that has no {covariance.kind} standard "
                "error; leave it out, or use HC1"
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
