"""The transforms that learn from the training data: scalings, polynomials and splines.

Each takes a dictionary before the arguments that the formula gives. If it is empty, the transform
fills it from the data. docs/saving.md describes its keys.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from hatrix._errors import warn
from hatrix._formula.size import check_width
from hatrix._types import Array, Floats

Learned = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Basis:
    """A matrix of numbers whose columns have names."""

    values: Array
    fields: tuple[str, ...]
    spans_intercept: bool = False  # Whether a combination of its columns is constant.


def _numbered(columns: Iterable[Any], first: int = 1, spans_intercept: bool = False) -> Basis:
    values = np.array(list(columns), float).T
    return Basis(values, tuple(str(first + k) for k in range(values.shape[1])), spans_intercept)


def _whole(value: Any, name: str, least: int) -> int:
    if not isinstance(value, Real) or value < least or value % 1:
        raise ValueError(f"{name} must be a whole number, at least {least}")
    return int(float(value))


def scale(
    learned: Learned, x: Floats, /, center: Any = True, scale: Any = True, ddof: float = 1
) -> Floats:
    """Subtract the mean and divide by the standard deviation, or use the numbers given."""
    if not learned:
        learned["mean"] = (x.mean() if center else None) if type(center) is bool else center
    if learned["mean"] is not None:
        x = x - np.array(learned["mean"], float)
    if "scale" not in learned:
        if type(scale) is bool:
            scale = np.sqrt(np.sum(x**2) / (len(x) - ddof)) if scale else None
        learned["scale"] = scale
    return x if learned["scale"] is None else x / np.array(learned["scale"], float)


def center(learned: Learned, x: Floats, /) -> Floats:
    return scale(learned, x, scale=False)


def standardize(
    learned: Learned, x: Floats, /, center: Any = True, rescale: Any = True, ddof: float = 0
) -> Floats:
    return scale(learned, x, center, rescale, ddof)


def poly(learned: Learned, x: Floats, /, degree: int = 1, raw: bool = False) -> Basis:
    """Return orthonormal polynomials by their three-term recurrence, or else plain powers."""
    degree = _whole(degree, "poly() takes one variable, and its degree", 1)
    if is_new := not learned:
        check_width(len(x), degree, "poly()")
    if raw:
        return _numbered((np.power(x, k) for k in range(1, degree + 1)), first=0)
    if is_new:
        if len(np.unique(x)) <= degree:
            raise ValueError(f"degree {degree} needs more than {degree} distinct values; lower it")
        learned.update(centers=[], squared_norms=[float(len(x))])
    centers, norms = learned["centers"], learned["squared_norms"]
    columns = [np.ones(len(x))]
    for k in range(degree):
        if is_new:
            centers.append(np.sum(x * columns[k] ** 2) / norms[k])
        column = (x - centers[k]) * columns[k]
        if k:
            column -= norms[k] / norms[k - 1] * columns[k - 1]
        if is_new:
            norms.append(np.sum(column**2))
        columns.append(column)
    return _numbered(columns[k] / np.sqrt(norms[k]) for k in range(1, degree + 1))


def _bounds(x: Floats, lower: float | None, upper: float | None) -> tuple[float, float]:
    return float(x.min() if lower is None else lower), float(x.max() if upper is None else upper)


def _inner_knots(x: Floats, df: int | None, knots: Any, least_df: int) -> Floats:
    """Return the given knots in order, or a quantile of x for each df beyond the least."""
    if df is None:
        inner = np.sort(np.array([] if knots is None else knots, float).ravel())
        if not np.isfinite(inner).all():
            raise ValueError("the knots must be finite numbers")
        return inner
    if knots is not None:
        raise ValueError("give df or knots, not both")
    df = _whole(df, "df", max(least_df, 1))
    check_width(df, df, "a spline")  # A spline needs df × df numbers, however few the rows.
    if not len(x):
        raise ValueError("no value lies between lower_bound and upper_bound")
    return np.quantile(x, np.linspace(0, 1, df - least_df + 2)[1:-1])


def _kept(knots: Floats, is_inside: Array, name: str) -> list[float]:
    if not is_inside.all():
        warn(
            f"{name}() leaves out {np.sum(~is_inside)} of its {len(knots)} knots, which are not "
            "inside the range of the data, as happens when many values equal the least or the "
            "greatest. It has that many fewer columns; choose the knots with knots=[...]"
        )
    return [float(knot) for knot in knots[is_inside]]


def b_spline(
    learned: Learned,
    x: Floats,
    /,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str | None = None,
) -> Basis:
    """Return B-splines. By default the end pieces extend beyond the knots, as in R."""
    from formulaic.transforms import basis_spline

    degree = _whole(degree, "degree", 0)
    if not learned:
        check_width(degree, degree, "a spline")
        low, high = _bounds(x, lower_bound, upper_bound)
        used = x if extrapolation in (None, "extend") else x[(x >= low) & (x <= high)]
        inner = _inner_knots(used, df, knots, degree + bool(include_intercept))
        check_width(len(x), len(inner) + degree, "a spline")
        kept = _kept(inner, (inner >= low) & (inner < high), "bs")
        learned["knots"] = [low] * (degree + 1) + kept + [high] * (degree + 1)
    low, *between, high = learned["knots"][degree : len(learned["knots"]) - degree]
    basis = basis_spline(
        x, None, between, degree, include_intercept, low, high, extrapolation or "extend"
    )
    if extrapolation is None and ((x < low) | (x > high)).any():
        warn(
            f"bs() is extrapolated beyond its boundary knots, {low:g} and {high:g}, where it can "
            "swing widely; ns() is linear there"
        )
    return _numbered(basis.values(), int(not include_intercept), bool(include_intercept))


def cubic_spline(
    learned: Learned,
    x: Floats,
    /,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: Any = None,
    *,
    cyclic: bool = False,
    extrapolation: str = "extend",
) -> Basis:
    """Return cubic regression splines, with knots at quantiles of the distinct values."""
    from formulaic.transforms import cyclic_cubic_spline, natural_cubic_spline

    def columns(rule: Any, outside: str) -> list[Floats]:
        spline = cyclic_cubic_spline if cyclic else natural_cubic_spline
        low, *between, high = learned["knots"]
        return list(spline(x, None, between, low, high, rule, extrapolation=outside).values())

    if not learned:
        if df is None and knots is None:
            raise ValueError("give df or knots")
        low, high = _bounds(x, lower_bound, upper_bound)
        count = 0 if constraints is None else len(np.atleast_2d(constraints))
        distinct = np.unique(x[(x >= low) & (x <= high)])
        inner = np.unique(_inner_knots(distinct, df, knots, 2 - count - cyclic))
        check_width(len(inner), len(inner), "a spline")
        learned["knots"] = [low, *inner.tolist(), high]
        if isinstance(constraints, str) and constraints == "center":
            free = columns(None, "clip" if extrapolation == "clip" else "extend")
            constraints = np.mean(free, axis=1)[None]
        learned["constraints"] = np.atleast_2d(constraints) if np.ndim(constraints) else constraints
    return _numbered(columns(learned["constraints"], extrapolation))


def cyclic_spline(learned: Learned, x: Floats, /, *args: Any, **options: Any) -> Basis:
    return cubic_spline(learned, x, *args, **{"cyclic": True, **options})


def natural_spline(
    learned: Learned, x: Floats, /, df: int | None = None, knots: Any = None
) -> Basis:
    """Return cubic splines that are linear beyond the range of the training data, like R's `ns`."""
    from scipy.interpolate import BSpline

    if not learned:
        low, high = _bounds(x, None, None)
        if low == high:
            raise ValueError("a spline needs at least two distinct values")
        inner = _inner_knots(x, df, knots, 1)
        check_width(len(inner), len(inner), "a spline")
        is_inside = (inner > low) & (inner < high)
        if knots is not None and not is_inside.all():
            raise ValueError(f"the knots must be inside the data's range, {low:g} to {high:g}")
        learned["knots"] = [low] * 4 + _kept(inner, is_inside, "ns") + [high] * 4
    all_knots = np.array(learned["knots"], float)
    ends = all_knots[[0, -1]]
    splines = np.eye(len(all_knots) - 4)[:, 1:]  # The intercept replaces the first B-spline.
    # The basis spans the combinations whose second derivative is zero at both boundary knots.
    curvature = BSpline(all_knots, splines, 3)(ends, 2)
    straight = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    spline = BSpline(all_knots, splines @ straight, 3)
    inside = np.clip(x, *ends)
    values = spline(inside) + (x - inside)[:, None] * spline(ends, 1)[(x > ends[1]).astype(int)]
    return _numbered(values.T)
