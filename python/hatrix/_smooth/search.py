"""Chooses a span, bandwidth or penalty by minimising a cross-validation criterion."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hatrix._data.folds import Curve
from hatrix._errors import DataError
from hatrix._records import Smoothed
from hatrix._smooth.points import Points
from hatrix._types import Floats

CRITERIA = {"cv": "leave-one-out", "loo": "leave-one-out", "gcv": "GCV"}
# Up to this many points, a search evaluates exact fits. Beyond, it uses interpolated ones.
EXACT_SEARCH = 2000
SEARCH_TOLERANCE = 3e-4


def unsearched(parameter: str, how: str = "given") -> Curve:
    """Return a curve with no points, which records how the parameter was set without a search."""
    return Curve.empty(parameter)._replace(criterion=how)


def criterion(points: Points, rule: str, fit: Smoothed) -> float:
    """Return the GCV or leave-one-out mean squared error, in units of the standardised y."""
    residuals, rest, weights = (
        points.y - fit.values,
        1 - fit.unit_leverage * points.weights,
        points.weights,
    )
    if rule == "gcv":
        share = rest.mean()
        residuals /= share if share > 1e-6 else np.nan
    elif (alone := rest < 1e-7).any():
        # The other points cannot predict a point of leverage 1, so the centre of y stands in.
        residuals = np.where(alone, points.y, residuals / np.maximum(rest, 1e-7))
    else:
        residuals /= rest
    return float(np.einsum("i,i,i", weights, residuals, residuals) / weights.sum())


def search(
    parameter: str,
    rule: str,
    points: Points,
    score: Callable[[Floats], Floats],
    grid: Floats,
    batch: int,
    rounds: int,
) -> Curve:
    """Evaluate a decreasing grid, `batch` values at a time, and refine it around the minimum.

    On large data the search stops once the error is well above the smallest so far, because the
    fits that smooth least take the longest.
    """
    errors = np.empty(0)
    for first in range(0, len(grid), batch):
        errors = np.r_[errors, np.nan_to_num(score(grid[first : first + batch]), nan=np.inf)]
        if len(points.y) > 10_000 and errors[-1] > 1.05 * errors.min() and len(errors) > 6:
            break
    values = grid[: len(errors)]
    if not (errors < 1e300).any():
        raise DataError(f"there are too few distinct x to choose the {parameter}; give a number")
    for _ in range(rounds):
        best = _least(errors)
        sides = values[[max(best - 1, 0), min(best + 1, len(values) - 1)]]
        closer = np.concatenate(
            [np.geomspace(values[best], x, batch // 2 + 2)[1:-1] for x in sides]
        )
        closer = closer[np.abs(closer / values[best] - 1) > 1e-12]
        values, errors = (
            np.r_[values, closer],
            np.r_[errors, np.nan_to_num(score(closer), nan=np.inf)],
        )
        order = np.argsort(-values)
        values, errors = values[order], errors[order]
    errors = np.where(errors < 1e300, errors, np.nan) * points.spread**2
    return Curve(parameter, CRITERIA[rule], values, errors, values * np.nan)


def _least(errors: Floats) -> int:
    """Return the position of the smallest error. Among ties, the smoothest fit is taken."""
    errors = np.nan_to_num(errors, nan=np.inf)
    return int(np.argmax(errors <= errors.min() * (1 + 1e-11)))


def chosen(curve: Curve) -> float:
    return float(curve.values[_least(curve.errors)])
