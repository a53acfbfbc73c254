"""Weights that fall with a row's distance from the bulk of the predictors.

The distance is Mahalanobis's, under a minimum-covariance-determinant scatter of the continuous
columns, so that a cluster of outlying rows cannot mask itself. A weight of 1/distance bounds the
pull of any x.
"""

from __future__ import annotations

import numpy as np

from hatrix._design import Design
from hatrix._errors import DataError
from hatrix._native import core
from hatrix._robust.problem import Problem
from hatrix._types import Floats, Integers

_SAMPLE_ROWS = 5000
_COVERAGE = 0.55
_FARTHEST = 1e100  # in units of spread, which keeps squared distances in range


def leverage_weights(problem: Problem) -> Floats:
    from scipy.special import chdtri

    design = problem.design
    assert design.shift is not None
    n, width = design.n_rows, len(design.shift)
    size = min(n, max(_SAMPLE_ROWS, 10 * width))
    rows = np.sort(np.random.default_rng(0).choice(n, size, replace=False))
    x = core.multiply(design.take(rows), np.eye(width))[:, problem.kept]
    centre = np.median(x, axis=0)
    ordered = np.sort(x, axis=0)
    run = max(size // 4, 2)
    is_lumpy = (
        (ordered[run:] == ordered[:-run]).any(axis=0) if size > run else np.ones(len(centre), bool)
    )
    deviations = np.abs(x - centre)
    spread = np.array([1.4826 * np.median(d[d > 0]) if d.any() else np.inf for d in deviations.T])

    weights = np.ones(n)
    # Where a quarter of a column is one value, a half-sample's scatter could be singular. Such a
    # column is judged alone, and a dummy never counts as outlying.
    for k in np.flatnonzero(is_lumpy & np.isfinite(spread)):
        if len(np.unique(x[:, k])) > 2:
            distances = _distances(design, problem.kept[[k]], centre[[k]], np.eye(1) / spread[k])
            weights = np.minimum(weights, 3 / np.maximum(distances, 3))
    if not is_lumpy.all():
        smooth = ~is_lumpy
        middle, whitener = _scatter(
            np.clip(x - centre, -_FARTHEST * spread, _FARTHEST * spread)[:, smooth] / spread[smooth]
        )
        location = centre[smooth] + middle * spread[smooth]
        distances = _distances(
            design, problem.kept[smooth], location, whitener / spread[smooth, None]
        )
        limit = np.sqrt(chdtri(smooth.sum(), 0.05))
        weights = np.minimum(weights, limit / np.maximum(distances, limit))
    return weights


def _distances(design: Design, columns: Integers, centre: Floats, whitener: Floats) -> Floats:
    assert design.shift is not None
    assert design.scale is not None
    shift, basis = design.shift.copy(), np.zeros((len(design.shift), whitener.shape[1]))
    shift[columns] += centre / design.scale[columns]
    basis[columns] = whitener
    squares = core.quadratic_forms(design.in_units(shift, design.scale), basis, None)
    if not (in_range := squares < 1e300).all():
        raise DataError(
            f"the predictors in row {design.rows[in_range.argmin()]} are so far from the others "
            "that their squares are beyond the range of float64; correct or remove the row"
        )
    return np.sqrt(squares)


def _scatter(z: Floats) -> tuple[Floats, Floats]:
    """The centre and whitening matrix of the bulk: concentration steps, then one reweighting."""
    from scipy.special import chdtri

    n, width = z.shape

    def fit(chosen: Integers) -> tuple[Floats, Floats, Floats]:
        centre = z[chosen].mean(axis=0)
        _, values, axes = np.linalg.svd(z[chosen] - centre, full_matrices=False)
        whitener = axes.T / np.maximum(values, 1e-7 * max(values[0], 1.0))
        squares = (((z - centre) @ whitener) ** 2).sum(axis=1)
        # The median distance is then that of normal data.
        factor = chdtri(width, 0.5) / max(np.median(squares), 1e-300)
        return centre, whitener * np.sqrt(factor), squares * factor

    count = min(int(_COVERAGE * n) + width + 1, n)
    squares, chosen = (z**2).sum(axis=1), np.arange(0)
    for _ in range(30):
        nearest = np.sort(np.argsort(squares, kind="stable")[:count])
        if np.array_equal(nearest, chosen):
            break
        chosen, squares = nearest, fit(nearest)[2]
    regular = np.union1d(chosen, np.flatnonzero(squares <= chdtri(width, 0.025)))
    return fit(regular)[:2]
