"""The plug-in bandwidth of a Gaussian local linear fit (Ruppert, Sheather and Wand, 1995)."""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import Polynomial

from hatrix._errors import DataError
from hatrix._native import core
from hatrix._records import LocalRule, Smoothed
from hatrix._smooth.points import Points
from hatrix._smooth.search import SEARCH_TOLERANCE
from hatrix._types import Floats

_ROOT_PI = math.sqrt(math.pi)
# The constant in the formula for the bandwidth that is best for estimating the error variance.
_VARIANCE_CONSTANT = ((2 + 8 * 2**0.5 - 16 / 3**0.5) / math.sqrt(2 * math.pi)) ** (1 / 9)


def _quartics(points: Points, blocks: int) -> tuple[float, float]:
    """Fit a quartic in each block of x, and return the RSS and the mean of f″·f⁗."""
    rss = product = 0.0
    cuts = len(points.y) // blocks * np.arange(1, blocks)
    for x, w, y in zip(
        *(np.split(v, cuts) for v in (points.x, points.weights, points.y)), strict=True
    ):
        if x[-1] == x[0]:
            rss += float(w @ (y - np.average(y, weights=w)) ** 2)
            continue
        quartic = Polynomial.fit(x, y, 4, w=np.sqrt(w), full=True)[0]
        rss += float(np.sum(w * (y - quartic(x)) ** 2))
        product += float(np.sum(quartic.deriv(2)(x) * quartic.deriv(4)(x)))
    return rss, product / len(points.y)


def _local(points: Points, degree: int, derivative: int, h: float, places: Floats) -> Smoothed:
    tolerance = SEARCH_TOLERANCE / h**derivative * (len(places) > 2000)
    return core.local_polynomial(
        points, LocalRule("gaussian", degree, derivative, h), places, tolerance, True
    )


def plugin_bandwidth(whole: Points) -> float:
    cut = len(whole.y) // 100  # 1% is trimmed at each end, so outliers do not set the range.
    rows = np.arange(len(whole.y))
    if not np.diff(whole.x).all():
        # A block may end among tied x, so ties are put in the order of the data.
        rows = np.lexsort((whole.order, whole.x))
    x, weights, y = (
        values[rows[cut : len(rows) - cut]] for values in (whole.x, whole.weights, whole.y)
    )
    n, width = len(x), float(x[-1] - x[0])
    if n < 10 or np.count_nonzero(np.diff(x)) < 5:
        raise DataError("the plug-in rule needs 10 rows and 6 distinct x; use bandwidth='cv'")
    points = whole._replace(x=(x - x[0]) / width, weights=weights / weights.mean(), y=y)

    fits = [_quartics(points, k) for k in range(1, max(min(n // 20, 5), 1) + 1)]
    noise = fits[-1][0] / (n - 5 * len(fits))
    if not noise > 1e-20:
        raise DataError("the plug-in rule needs noise, and the data have none; use bandwidth='cv'")
    blocks = 1 + int(np.argmin([rss / noise + 10 * k for k, (rss, _) in enumerate(fits)]))
    variance, product = fits[blocks - 1][0] / (n - 5 * blocks), fits[blocks - 1][1]

    pilot = (
        (3 / 8 if product < 0 else 15 / 16) / _ROOT_PI * variance / (abs(product) * n + 1e-300)
    ) ** (1 / 7)
    inner = points.x[(points.x > 0.05) & (points.x < 0.95)]
    bend = float(np.nansum(_local(points, 3, 2, min(pilot, 1e3), inner).values ** 2)) / n + 1e-300
    h = min(_VARIANCE_CONSTANT * (variance / (bend * n)) ** (2 / 9), 1e3)
    values, selves, variances = _local(points, 1, 0, h, points.x)
    left = n + np.sum(points.weights * (variances - 2 * selves))
    if left > 1:
        variance = float(np.sum(points.weights * (points.y - values) ** 2) / left)
    return width * min((variance / (2 * _ROOT_PI * bend * n)) ** 0.2, 2.0)
