"""The wild cluster bootstrap test, with the null imposed.

In whitened coordinates, let sᵧ be cluster g's score and Kᵧ = Zᵧ'Zᵧ·U, where U spans the tested
directions. If the hypothesis lies c from the estimate along U, the restricted scores are
sᵧ + Kᵧc. With multipliers v, a replicate moves the coefficients by δ = Σ vᵧ(sᵧ + Kᵧc), and its own
scores along U are vᵧU'(sᵧ + Kᵧc) - Kᵧ'δ. So nothing is refitted, and the rows are read only to form
s and K. All of it is linear in c, so five numbers a replicate give its t for every c.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hatrix._errors import DataError
from hatrix._inference.fit import ParametricFit
from hatrix._native import core
from hatrix._options import check_choice, check_level, seed_key
from hatrix._records import Scheme
from hatrix._resample.counting import ResamplingTest, count_pvalue, quadratic_statistics
from hatrix._resample.rows import check_fit, read_cluster
from hatrix._resample.scheme import batch_size, batches, check_resamples
from hatrix._types import Floats, Integers

# The equally likely values of a multiplier, with 1 first.
_SUPPORT = {
    "rademacher": [1.0, -1.0],
    "webb": [1.0, -1.0, 0.5**0.5, -(0.5**0.5), 1.5**0.5, -(1.5**0.5)],
}


@dataclass(frozen=True, eq=False, repr=False)
class WildClusterTest(ResamplingTest):
    """The result of `hx.wild_cluster_test`. `statistic` is the CR1 t, or F if it is joint."""

    _estimate: float
    _se: float
    # For a hypothesis t standard errors from the estimate, a replicate's statistic is
    # (a + b·t) / √(c + 2d·t + e·t²). These are the rows a to e; None for several equations.
    _parts: Floats | None

    def conf_int(self, level: float = 0.95) -> Floats:
        """Return the ends of the values that the test does not reject, on the same draws.

        They are infinite if there are too few clusters for a p-value below 1 - level.

        Examples
        --------
        >>> fit = hx.ols("weight ~ Time", dataset("ChickWeight"))
        >>> hx.wild_cluster_test(fit, "Time = 8", cluster="Chick", seed=1).conf_int().round(1)
        array([7.7, 9.9])
        """
        check_level(level)
        if self._parts is None:
            raise ValueError("an interval needs a hypothesis of one equation")
        ends = [self._distance(self._parts, side, 1 - level) for side in (1, -1)]
        return np.array([self._estimate - self._se * end for end in ends])

    def _distance(self, parts: Floats, side: int, alpha: float) -> float:
        def accepts(distance: float) -> bool:
            null = _t_statistics(parts, side * distance) ** 2
            return bool(count_pvalue(null, distance**2, self.exact) > alpha + 1e-12)

        inside, outside = 0.0, 1.0
        while accepts(outside):
            inside, outside = outside, 1.5 * outside
            if outside > 1e4:
                return side * math.inf
        while outside - inside > 1e-9 * outside + 1e-12:
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if accepts(middle) else (inside, middle)
        return side * inside


def _t_statistics(parts: Floats, t: float) -> Floats:
    a, b, c, d, e = parts
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray((a + b * t) / np.sqrt(np.maximum(c + t * (2 * d + e * t), 0.0)))


def wild_cluster_test(
    fit: ParametricFit,
    hypothesis: Any,
    cluster: Any = None,
    n_resamples: int = 9999,
    seed: int | np.random.Generator | None = None,
    *,
    r: Any = None,
    multiplier: str = "rademacher",
    progress: bool | None = None,
) -> WildClusterTest:
    """Test a linear hypothesis by the wild cluster bootstrap, which holds with few clusters.

    The null is imposed, and the test is two-sided. If the multipliers have at most `n_resamples`
    patterns, all are used.

    Parameters
    ----------
    fit : LinearFit
    hypothesis, r
        As for ``fit.test``.
    cluster : str or array, optional
        By default, those of the fit's covariance.
    multiplier : {"rademacher", "mammen", "webb"}
        Use "webb" with fewer than about 12 clusters, where signs have too few patterns.
    n_resamples, seed, progress
        As for `hx.bootstrap`.

    Returns
    -------
    WildClusterTest

    Examples
    --------
    >>> print(hx.wild_cluster_test(hx.ols("mpg ~ wt", mtcars), "wt = -4", cluster="carb"))
    Wild cluster bootstrap t test: ..., p-value: ... (64 replicates, exact)
    """
    check_choice("multiplier", multiplier, ("rademacher", "mammen", "webb"))
    check_fit(fit, "a wild cluster test")
    if (squares := fit._least_squares()) is None:
        raise ValueError("a wild cluster test needs a linear fit; use hx.bootstrap with cluster=")
    if (codes := read_cluster(fit, cluster)) is None:
        raise ValueError("pass cluster=, a column name or an array")
    total, count = check_resamples(n_resamples, 6, progress), int(codes.max()) + 1
    matrix, targets = fit._restrictions(hypothesis, r)
    width, values = len(matrix), matrix @ np.nan_to_num(fit.coef)
    directions, triangle = np.linalg.qr(fit._solution.loadings(matrix).T)
    distance = np.linalg.solve(triangle.T, values - targets)
    scores, pulls = _cluster_sums(fit, codes, count, directions)

    factor = count / (count - 1) * (fit.nobs - 1) / fit.df_resid
    meat = factor * (scores @ directions).T @ (scores @ directions)
    if np.linalg.eigvalsh(meat)[0] <= 1e-13 * squares.variance:
        raise DataError(
            f"{count} clusters give this hypothesis no standard error; test fewer equations, or "
            "cluster more finely"
        )
    support = _SUPPORT.get(multiplier, [])
    exact = bool(support) and len(support) ** min(count, 64) <= total
    total = len(support) ** count if exact else total
    scheme = Scheme(multiplier, seed_key(seed), count)
    blocks = _multipliers(scheme, total, support if exact else None, fit.rank * width, progress)

    def replicates(v: Floats, sources: Floats) -> tuple[Floats, Floats]:
        """Their moves along U, and their clusters' scores along it: (B, q) and (q, B, G)."""
        changes = v @ sources
        own = v * (sources @ directions).T[:, None, :] - changes @ pulls.transpose(0, 2, 1)
        return changes @ directions, own

    if width > 1:
        statistic, parts, se = (
            float(distance @ np.linalg.solve(meat, distance)) / width,
            None,
            math.nan,
        )
        null, restricted = np.empty(total), scores + np.tensordot(distance, pulls, 1)
        for part, v in blocks:
            moves, own = replicates(v, restricted)
            null[part] = (
                quadratic_statistics(moves, factor * np.einsum("jbg,kbg->bjk", own, own)) / width
            )
        pvalue = count_pvalue(null, statistic, exact)
    else:
        unit = math.copysign(math.sqrt(meat[0, 0]), triangle[0, 0])
        statistic, parts, se = (
            float(distance[0] / unit),
            np.empty((5, total)),
            unit * triangle[0, 0],
        )
        for part, v in blocks:
            (a, (x,)), (b, (y,)) = replicates(v, scores / unit), replicates(v, pulls[0])
            sums = [factor * np.einsum("bg,bg->b", *pair) for pair in ((x, x), (x, y), (y, y))]
            parts[:, part] = [a[:, 0], b[:, 0], *sums]
        null = _t_statistics(parts, statistic)
        pvalue = count_pvalue(null**2, statistic**2, exact)
    name = f"Wild cluster bootstrap {'t' if width == 1 else 'F'} test"
    df = count - 1 if width == 1 else (width, count - 1)
    return WildClusterTest(
        statistic, float(pvalue), df, name, exact, null, float(values[0]), float(se), parts
    )


def _cluster_sums(
    fit: ParametricFit, codes: Integers, count: int, directions: Floats
) -> tuple[Floats, Floats]:
    """s, of shape (G, rank), and K, of shape (q, G, rank)."""
    solution, weights = fit._solution, fit._sample.total_weights

    def whitened_sums(values: Floats) -> Floats:
        values = values if weights is None else values * weights
        sums = core.cluster_scores(solution.design, values, codes, count)
        return sums[: len(solution.coef)].T @ solution.basis

    residuals = fit._scores(fit._sample).residuals
    assert residuals is not None
    along = core.multiply(solution.design, solution.basis @ directions)
    return whitened_sums(residuals), np.array([whitened_sums(column) for column in along.T])


def _multipliers(
    scheme: Scheme, total: int, support: list[float] | None, width: int, progress: bool | None
) -> Iterator[tuple[slice, Floats]]:
    """In blocks that stay in cache. With a `support`, every pattern in turn."""
    for part in batches(
        total, batch_size(scheme.rows * width, 1, max(2**15 // scheme.rows, 16)), progress
    ):
        if support is None:
            yield part, core.draws(scheme, part.start, part.stop - part.start)
        else:
            digits = np.arange(part.start, part.stop)[:, None] // len(support) ** np.arange(
                scheme.rows
            )
            yield part, np.array(support)[digits % len(support)]
