"""Computes the spline bases that a formula calls `bs` and `ns`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hatrix._errors import warn
from hatrix._types import Floats


def b_spline(x: Floats, *args: Any, _state: dict[str, Any], **options: Any) -> Any:
    """Return formulaic's B-splines, with the end pieces extended beyond the knots as in R."""
    from formulaic.transforms import basis_spline

    basis = basis_spline(x, *args, _state=_state, **{"extrapolation": "extend", **options})
    low, high = _state["lower_bound"], _state["upper_bound"]
    if "extrapolation" not in options and ((x < low) | (x > high)).any():
        warn(
            f"bs() is extrapolated beyond its boundary knots, {low:g} and {high:g}, where it can "
            "swing widely; ns() is linear there"
        )
    return basis


def natural_spline(
    x: Floats,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    *,
    _state: dict[str, Any],
) -> dict[int, Floats]:
    """Return cubic splines that are linear beyond the range of the training data, like R's `ns`."""
    from scipy.interpolate import BSpline

    if not _state:
        if df is not None and knots is not None:
            raise ValueError("give df or knots, not both")
        if df is not None and df < 1:
            raise ValueError("df must be at least 1")
        inner = np.quantile(x, np.arange(1, df or 1) / (df or 1)) if knots is None else knots
        if not (np.diff([x.min(), *sorted(inner), x.max()]) > 0).all():
            raise ValueError("the knots must be distinct and inside the data's range; lower df")
        _state["knots"] = [x.min()] * 4 + sorted(inner) + [x.max()] * 4
    all_knots = np.array(_state["knots"], float)
    ends = all_knots[[0, -1]]
    splines = np.eye(len(all_knots) - 4)[:, 1:]  # The intercept replaces the first B-spline.
    # The basis spans the combinations whose second derivative is zero at both boundary knots.
    curvature = BSpline(all_knots, splines, 3)(ends, 2)
    straight = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    spline = BSpline(all_knots, splines @ straight, 3)
    inside = np.clip(x, *ends)
    values = spline(inside) + (x - inside)[:, None] * spline(ends, 1)[(x > ends[1]).astype(int)]
    return {k + 1: values[:, k] for k in range(values.shape[1])}
