"""Correlation between two variables, optionally given others."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hatrix._design import Design
from hatrix._errors import DataError
from hatrix._inference.distributions import t_multiplier, two_sided_pvalue
from hatrix._inference.hypothesis import HypothesisTest
from hatrix._native import core
from hatrix._options import check_choice, check_level
from hatrix._reading import read_beside
from hatrix._types import Floats

# For each pair (a, b), the variance of Fisher's z is about a / (n - b) (Fieller, Hartley and
# Pearson, 1957).
_VARIANCES = {"pearson": (1.0, 3), "spearman": (1.06, 3), "kendall": (0.437, 4)}


@dataclass(frozen=True, repr=False)
class Correlation(HypothesisTest):
    """The result of `hx.correlation`, with the two-sided test that it is zero.

    Attributes
    ----------
    estimate : float
    nobs : int
    """

    estimate: float
    nobs: int
    _z_variance: float

    def conf_int(self, level: float = 0.95) -> Floats:
        """Return the interval from Fisher's z. With too few rows for it, it is from -1 to 1.

        Examples
        --------
        >>> hx.correlation(mtcars.wt, mtcars.mpg).conf_int().round(3)
        array([-0.934, -0.744])
        """
        check_level(level)
        if self._z_variance == math.inf:
            return np.array([-1.0, 1.0])
        margin = t_multiplier(level, math.inf) * math.sqrt(self._z_variance)
        with np.errstate(divide="ignore"):
            return np.asarray(np.tanh(np.arctanh(self.estimate) + np.array([-margin, margin])))

    def __repr__(self) -> str:
        return f"Correlation: {self.estimate:.4g}; {self}"

    def __str__(self) -> str:
        return HypothesisTest.__str__(self)


def correlation(
    x: Any, y: Any, method: str = "pearson", given: Any = None, *, missing: str = "raise"
) -> Correlation:
    """Estimate and test a correlation, as R's `cor.test` does.

    Parameters
    ----------
    x, y : array
    method : {"pearson", "spearman", "kendall"}
        The first two get t tests. Kendall's τ-b gets a z statistic, with an exact p-value below 50
        rows if there are no ties.
    given : array or data frame, optional
        Variables to hold fixed, for a partial correlation. Rank methods rank them too.
    missing : {"raise", "drop"}

    Examples
    --------
    >>> hx.correlation(mtcars.wt, mtcars.mpg, given=mtcars.hp)
    Correlation: -0.7512; Pearson's test: -6.129 on 29 degrees of freedom, p-value: 1.12e-06
    """
    check_choice("method", method, _VARIANCES)
    sample, table = read_beside(given, y, {"x": x}, missing, "given")
    n, width = sample.nobs, len(sample.encoder.names)
    others = core.multiply(sample.design, np.eye(width)[:, 1:])
    pair = np.column_stack([table["x"], sample.own_response()])
    for name, spread in zip("xy", np.ptp(pair, axis=0), strict=True):
        if spread == 0:
            raise DataError(f"{name} is constant, so it has no correlation; check the data")
    if method == "kendall":
        estimate, fixed, statistic, pvalue = _kendall(pair, others)
        df = math.nan
    else:
        if method == "spearman":
            from scipy.stats import rankdata

            pair, others = rankdata(pair, axis=0), rankdata(others, axis=0)
        estimate, rest, fixed = _pearson(pair, others)
        df = n - 2 - fixed
        statistic = estimate * math.sqrt(df) / rest if rest else math.copysign(math.inf, estimate)
        pvalue = float(two_sided_pvalue(np.array(statistic), df))
    factor, lost = _VARIANCES[method]
    variance = factor / (n - lost - fixed) if n > lost + fixed else math.inf
    name = f"{method.title()}'s test"
    return Correlation(statistic, pvalue, df, name, estimate, n, variance)


def _too_few(n: int, fixed: int) -> DataError:
    return DataError(f"this correlation needs at least {fixed + 3} rows; there are {n}")


def _pearson(pair: Floats, others: Floats) -> tuple[float, float, int]:
    """Return the partial correlation r, an accurate √(1 - r²), and the rank of `others`."""
    n, width = others.shape
    pair = pair - np.median(pair, axis=0)
    design = Design.of(None, *others.T, *(pair / np.abs(pair).max(axis=0)).T)
    found = core.least_squares(design, None, "auto")
    solved, effects = found.solved, found.effects
    has_x = solved.kept[-1] == width + 1
    fixed = len(effects) - 1 - int(has_x)
    if n < fixed + 3:
        raise _too_few(n, fixed)
    rest = math.sqrt(found.rss or 0.0)
    length = math.hypot(effects[-1], rest)
    if not has_x or length < 1e-13 * np.linalg.norm(effects[1:]):
        raise DataError(
            "given= explains x or y exactly, so nothing is left to correlate; remove a variable "
            "from it"
        )
    return float(np.sign(solved.root[-1, -1]) * effects[-1] / length), rest / length, fixed


def _kendall(pair: Floats, others: Floats) -> tuple[float, int, float, float]:
    from scipy.special import ndtri
    from scipy.stats import kendalltau

    columns = [*pair.T, *(column for column in others.T if np.ptp(column) > 0)]
    n, fixed = len(pair), len(columns) - 2
    if n < fixed + 3:
        raise _too_few(n, fixed)
    if fixed == 0 and not (n < 50 and all(len(np.unique(x)) == n for x in columns)):
        tau, pvalue = map(float, kendalltau(*columns, method="asymptotic"))
        if pvalue > 1e-300:
            # SciPy allows for ties but does not return z, so z is recovered from the p-value.
            return tau, 0, math.copysign(ndtri(pvalue / 2), tau), pvalue
    taus = np.eye(len(columns))
    for j, k in zip(*np.triu_indices(len(columns), 1), strict=True):
        taus[j, k] = taus[k, j] = kendalltau(columns[j], columns[k], method="asymptotic")[0]
    left = taus[:2, :2] - taus[:2, 2:] @ np.linalg.pinv(taus[2:, 2:]) @ taus[2:, :2]
    if left.diagonal().min() < 1e-12:
        raise DataError("given= orders the rows exactly as x or y does; remove a variable from it")
    tau, m = float(left[0, 1] / math.sqrt(left[0, 0] * left[1, 1])), n - fixed
    z = tau / math.sqrt(2 * (2 * m + 5) / (9 * m * (m - 1)))
    if fixed == 0 and n < 50:
        return tau, 0, z, float(kendalltau(*columns, method="exact")[1])
    return tau, fixed, z, float(two_sided_pvalue(np.array(z), math.inf))
