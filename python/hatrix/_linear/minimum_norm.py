"""The least-squares solution of minimum norm, by an SVD of the triangular factor from QR."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hatrix._inference.solution import Solution
from hatrix._types import Floats


def minimum_norm(basic: Solution, effects: Floats, n_rows: int) -> Solution:
    """Return the solution of minimum norm, given the basic one that omits aliased columns.

    The rank is the one that QR found, so no singular value is compared with a cut-off that would
    depend on units. The norm is that of all coefficients as reported, as for `numpy.linalg.pinv`.
    """
    rank, columns = basic.root.shape
    if rank == columns:
        return basic
    if rank == 0:
        return replace(
            basic, coef=np.zeros(columns), unscaled_se=np.zeros(columns), is_minimum_norm=True
        )
    if rank == n_rows:
        # The first n columns of a wide design may be nearly dependent though its rows are not.
        root = basic.user_root()
        loadings = _pseudo_inverse(root)
        coef = loadings @ (effects + root[:, 0] * basic.origin)
    else:
        spread = _pseudo_inverse_by_groups(_identified(basic))
        loadings = spread @ (basic.scale[:, None] * basic.unit_loadings)[basic.kept]
        coef = spread @ basic.coef[basic.kept]

    def to_working(values: Floats) -> Floats:
        moved = values.copy()
        moved[0] += basic.shift @ values
        return (moved.T / basic.scale).T

    working_coef = to_working(coef)
    working_coef[0] -= basic.origin / basic.scale[0]
    return replace(
        basic,
        coef=coef,
        working_coef=working_coef,
        unscaled_se=np.linalg.norm(loadings, axis=1),
        basis=to_working(loadings),
        is_minimum_norm=True,
    )


def _identified(basic: Solution) -> Floats:
    """Return the matrix that maps any least-squares solution to the basic one, in user units."""
    others, parts = basic.dependencies
    kept = basic.kept
    parts = parts.copy()
    if basic.offsets.any():
        terms = np.abs(basic.offsets[kept]) @ np.abs(parts) + np.abs(basic.offsets[others])
        parts[0] += basic.offsets[others] - basic.offsets[kept] @ parts
        parts[0, np.abs(parts[0]) <= 1e-13 * terms] = 0.0
    matrix = np.zeros(basic.root.shape)
    matrix[:, kept] = np.eye(len(kept))
    matrix[:, others] = parts * basic.scale[kept, None] / basic.scale[others]
    return matrix


def _pseudo_inverse_by_groups(matrix: Floats) -> Floats:
    """Return the pseudo-inverse, computed apart for each group of collinear columns.

    Rounding errors in one group then cannot affect another.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    pattern = csr_array(matrix != 0)
    count, groups = connected_components(pattern @ pattern.T, directed=False)
    inverse = np.zeros(matrix.shape[::-1])
    for group in range(count):
        rows = np.flatnonzero(groups == group)
        columns = np.flatnonzero(matrix[rows].any(axis=0))
        inverse[np.ix_(columns, rows)] = _pseudo_inverse(matrix[np.ix_(rows, columns)])
    return inverse


def _pseudo_inverse(matrix: Floats) -> Floats:
    """Return the pseudo-inverse of a matrix with independent rows.

    A pivoted QR comes first, which keeps the result accurate for columns of small size.
    """
    from scipy.linalg import qr

    order = np.argsort(-np.abs(matrix).max(axis=0))
    tall, triangle, pivots = qr(matrix[:, order].T, mode="economic", pivoting=True)
    sizes = np.abs(np.diag(triangle))
    left, values, right = np.linalg.svd(triangle / sizes[:, None])
    inverse = np.empty(matrix.shape[::-1])
    inverse[np.ix_(order, pivots)] = (tall / sizes) @ (left / values) @ right
    return inverse
