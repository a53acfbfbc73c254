"""The wild cluster bootstrap test, with the null imposed.

The coordinates are whitened, so that the design Z has Z'Z = I. Let sᵧ be the score of cluster g,
let the columns of U span the tested directions, and let Kᵧ = Zᵧ'Zᵧ·U be the slopes of the score
along them. If the hypothesis lies at a distance c from the estimate along U, the scores under the
null are sᵧ + Kᵧc. With multipliers v, a replicate changes the coefficients by δ = Σ vᵧ(sᵧ + Kᵧc),
and its own scores along U are vᵧU'(sᵧ + Kᵧc) - Kᵧ'δ. So nothing is refitted, and the rows are
read only to form s and K. These quantities are linear in c, so five numbers give a replicate's t
statistic at every c.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hatrix._design import Design
from hatrix._errors import DataError
from hatrix._inference.fit import ParametricFit
from hatrix._native import core
from hatrix._options import check_choice, check_level, seed_key
from hatrix._records import Scheme, WildClusters
from hatrix._resample.counting import (
    TIE,
    ResamplingTest,
    count_pvalue,
    pvalue_of_count,
    quadratic_statistics,
)
from hatrix._resample.rows import check_fit, read_cluster
from hatrix._resample.scheme import batch_size, batches, check_resamples
from hatrix._types import Floats, Integers

# A multiplier takes each of these values with equal probability. The first pattern is the data.
_SUPPORT = {
    "rademacher": [1.0, -1.0],
    "webb": [1.0, -1.0, 0.5**0.5, -(0.5**0.5), 1.5**0.5, -(1.5**0.5)],
}


@dataclass(frozen=True, eq=False, repr=False)
class WildClusterTest(ResamplingTest):
    """The result of `hx.wild_cluster_test`.

    `statistic` is the t statistic under the CR1 covariance, or F for several equations.
    """

    _estimate: float
    _se: float
    # For a hypothesis t standard errors from the estimate, a replicate's statistic is
    # (a + b·t) / √(c + 2d·t + e·t²). The columns are a to e. It is None for several equations.
    _parts: Floats | None

    def conf_int(self, level: float = 0.95) -> Floats:
        """Return the interval of values that the test does not reject, using the same draws.

        Its ends are infinite if there are too few clusters for a p-value below 1 - level.

        Examples
        --------
        >>> fit = hx.ols("weight ~ Time", dataset("ChickWeight"))
        >>> hx.wild_cluster_test(fit, "Time = 8", cluster="Chick", seed=1).conf_int().round(1)
        array([7.7, 9.9])
        """
        check_level(level)
        if self._parts is None:
            raise ValueError("an interval needs a hypothesis of one equation")
        # The test accepts a value if at least this many replicates are as extreme as the data.
        pvalues = pvalue_of_count(np.arange(self.n_resamples + 1), self.n_resamples, self.exact)
        needed = int(np.searchsorted(pvalues, 1 - level + 1e-12, "right"))
        below = core.wild_cluster_limit(self._parts, needed, TIE)
        above = core.wild_cluster_limit(self._parts * [1, -1, 1, -1, 1], needed, TIE)
        return np.array([self._estimate - self._se * below, self._estimate + self._se * above])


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
    """Test a linear hypothesis by the wild cluster bootstrap, which suits few clusters.

    The null hypothesis is imposed on the replicates, and the test is two-sided. If the multipliers
    have at most `n_resamples` patterns, all are used.

    Parameters
    ----------
    fit : LinearFit
    hypothesis, r
        As for ``fit.test``.
    cluster : str or array, optional
        By default, the clusters of the fit's covariance.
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
    scores, slopes = _cluster_sums(fit, codes, count, directions)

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
    if width > 1:
        statistic, se = float(distance @ np.linalg.solve(meat, distance)) / width, math.nan
        sets = [scores + np.tensordot(distance, slopes, 1)]
    else:
        unit = math.copysign(math.sqrt(meat[0, 0]), triangle[0, 0])
        statistic, se = float(distance[0] / unit), unit * triangle[0, 0]
        sets = [scores / unit, slopes[0]]
    clusters = WildClusters(
        Design.of(np.asfortranarray(np.hstack([x for s in sets for x in (s @ directions, s)]))),
        Design.of(np.asfortranarray(np.hstack(list(slopes)))),
        width,
        scheme,
        np.array(support) if exact else None,
    )

    null, parts = np.empty(total), None if width > 1 else np.empty((total, 5), order="F")
    size = batch_size(4 * count * (fit.rank + 8) * width, 48, min(2**21 // width**2, 2**14))
    for part in batches(total, size, progress):
        sums = core.wild_cluster_sums(clusters, part.start, part.stop - part.start)
        changes, meats = sums.changes.T, factor * sums.meats.T
        if parts is None:
            null[part] = quadratic_statistics(changes, meats.reshape(-1, width, width)) / width
        else:
            parts[part, :2], parts[part, 2:] = changes, meats[:, [0, 1, 3]]
            null[part] = _t_statistics(parts[part], statistic)
    power = 2 if width == 1 else 1
    pvalue = count_pvalue(null**power, statistic**power, exact)
    name = f"Wild cluster bootstrap {'t' if width == 1 else 'F'} test"
    df = count - 1 if width == 1 else (width, count - 1)
    return WildClusterTest(
        statistic, float(pvalue), df, name, exact, null, float(values[0]), float(se), parts
    )


def _cluster_sums(
    fit: ParametricFit, codes: Integers, count: int, directions: Floats
) -> tuple[Floats, Floats]:
    """Return the scores, of shape (clusters, rank), and their slopes along each direction."""
    solution, weights = fit._solution, fit._sample.total_weights

    def whitened_sums(values: Floats) -> Floats:
        values = values if weights is None else values * weights
        sums = core.cluster_scores(solution.design, values, codes, count)
        return sums[: len(solution.coef)].T @ solution.basis

    residuals = fit._scores(fit._sample).residuals
    assert residuals is not None
    along = core.multiply(solution.design, solution.basis @ directions)
    return whitened_sums(residuals), np.array([whitened_sums(column) for column in along.T])


def _t_statistics(parts: Floats, t: float) -> Floats:
    a, b, c, d, e = parts.T
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray((a + b * t) / np.sqrt(np.maximum(c + t * (2 * d + e * t), 0.0)))
