"""Weights that fall with a row's distance from the bulk of the predictors.

The distance is the Mahalanobis distance under a minimum-covariance-determinant estimate of the
continuous columns' scatter, so that a cluster of outlying rows cannot mask itself. A weight that is
proportional to 1/distance bounds the influence of any row of predictors.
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
# Values are clipped at this many spreads from the median, so that squared distances stay finite.
_FARTHEST = 1e100


def leverage_weights(problem: Problem) -> Floats:
    """Return a weight for each row, which is 1 unless its predictors are outlying."""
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
        count = int(smooth.sum())
        clipped = np.clip(x - centre, -_FARTHEST * spread, _FARTHEST * spread)
        middle, whitener = core.robust_scatter(
            Design.of(clipped[:, smooth] / spread[smooth]),
            min(int(_COVERAGE * size) + count + 1, size),
            float(chdtri(count, 0.5)),
            float(chdtri(count, 0.025)),
        )
        location = centre[smooth] + middle * spread[smooth]
        distances = _distances(
            design, problem.kept[smooth], location, whitener / spread[smooth, None]
        )
        limit = np.sqrt(chdtri(count, 0.05))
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
