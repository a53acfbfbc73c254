"""Bootstrap intervals for one quantity, by the formulas of Davison and Hinkley (1997)."""

from __future__ import annotations

import numpy as np

from hatrix._types import Floats


def order_quantiles(ordered: Floats, levels: Floats) -> Floats:
    """The (B + 1)·α-th smallest, interpolated on the normal scale, as R's `boot.ci` does."""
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
    """NaN if the estimate lies outside the draws, or the acceleration is too large."""
    from scipy.special import ndtr, ndtri

    # A draw that repeats the estimate, as those of a quantile often do, counts half.
    ties = np.abs(values - estimate) <= 1e-9 * values.std()
    bias = ndtri((np.count_nonzero((values < estimate) & ~ties) + ties.sum() / 2) / len(values))
    z = bias + ndtri(levels)
    if not np.isfinite(bias) or (acceleration * z >= 1).any():
        return np.full(len(levels), np.nan)
    adjusted: Floats = ndtr(bias + z / (1 - acceleration * z))
    return adjusted
