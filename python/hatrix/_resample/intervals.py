"""Bootstrap intervals for one quantity, by the formulas of Davison and Hinkley (1997)."""

from __future__ import annotations

import numpy as np

from hatrix._types import Floats


def order_quantiles(ordered: Floats, levels: Floats) -> Floats:
    """Return the (B + 1)·α-th smallest of B sorted draws, for each level α.

    It is interpolated on the normal scale, as in R's `boot.ci`.
    """
    from scipy.special import ndtri

    count = len(ordered)
    position = np.clip(levels * (count + 1), 1, count)
    below = np.minimum(np.floor(position + 1e-9).astype(int), max(count - 1, 1))
    low, high = ordered[below - 1], ordered[np.minimum(below, count - 1)]
    at, left, right = (ndtri(k / (count + 1)) for k in (position, below, below + 1))
    share = np.clip((at - left) / (right - left), 0, 1)
    quantiles: Floats = low + share * (high - low)
    return quantiles


def bca_levels(values: Floats, estimate: float, acceleration: float, levels: Floats) -> Floats:
    """Return the adjusted quantile levels of a BCa interval.

    They are NaN if the estimate lies outside the draws, or the acceleration is too large.
    """
    from scipy.special import ndtr, ndtri

    # A draw that equals the estimate, as is common in quantile regression, counts as half below it.
    ties = np.abs(values - estimate) <= 1e-9 * values.std()
    bias = ndtri((np.count_nonzero((values < estimate) & ~ties) + ties.sum() / 2) / len(values))
    z = bias + ndtri(levels)
    if not np.isfinite(bias) or (acceleration * z >= 1).any():
        return np.full(len(levels), np.nan)
    adjusted: Floats = ndtr(bias + z / (1 - acceleration * z))
    return adjusted
