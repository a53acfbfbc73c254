"""Finds the coefficients that have no finite maximum-likelihood estimate.

Data are separated if some direction leaves the predictor of most rows alone, and moves that of the
others toward the end of the range where their y lies. After the iteration those others are fitted
almost exactly. So the direction is in the null space of the remaining rows, and what is left to
check is its signs. No threshold on a coefficient is involved, and three rows are enough.
"""

from __future__ import annotations

import numpy as np

from hatrix._data.design import Design
from hatrix._glm.family import Family
from hatrix._glm.model import Model
from hatrix._inference.solution import Solution, factor_design
from hatrix._native import core
from hatrix._types import Floats, Mask


def find_separation(solution: Solution, family: Family, model: Model) -> Mask | None:
    y, signs = model.y, _directions(family, model.y)
    if not signs.any():
        return None
    predictor = solution.predictor(solution.design) + (
        0.0 if model.offset is None else model.offset
    )
    size = 1.0 if family.is_binomial else y.mean() or 1.0
    close = min(max(1e-5, 100 * model.tol**2), 0.1) * size
    suspects = (signs != 0) & (np.abs(y - family.mean_and_slope(predictor)[0]) < close)
    if not suspects.any():
        return None
    null, coordinates = _left_open(solution, suspects)
    if not null.size:
        return None

    rows = solution.design.take(np.flatnonzero(suspects))
    drift = null @ coordinates
    margins = signs[suspects] * core.multiply(rows, drift[:, None])[:, 0]
    if not (margins > 1e-6).all():
        separated = _separable(rows, null, signs[suspects])
        if not separated.any():
            return None
        suspects[suspects] = separated
        null = _left_open(solution, suspects)[0]

    unbounded: Mask = np.asarray(null.any(axis=1))
    intercept = null[0] - solution.offsets @ null
    rounding = 1e-9 * (np.abs(null[0]) + np.abs(solution.offsets) @ np.abs(null))
    unbounded[0] = (np.abs(intercept) > rounding).any()
    return unbounded if unbounded.any() else None


def _directions(family: Family, y: Floats) -> Floats:
    """Which way each row's predictor may run to infinity while its likelihood rises."""
    if not family.has_edge or family.link in ("identity", "sqrt"):
        return np.zeros(len(y))
    if family.link in ("inverse", "inverse_squared"):
        return np.where(y == 0, 1.0, 0.0)
    upward = (y == 1) & (family.link != "log")
    return np.where(y == 0, -1.0, np.where(upward, 1.0, 0.0))


def _left_open(solution: Solution, without: Mask) -> tuple[Floats, Floats]:
    """The directions that the other rows do not determine, and the fit's coordinates on them."""
    # Zero weights, not a selection: the shifts then stay those of the fit.
    rest = factor_design(solution.source, (~without).astype(float))
    others = rest.dependencies[0]
    new = np.isin(others, solution.kept)
    null = rest.null_space()[:, new] * (rest.scale / solution.scale)[:, None]
    columns = others[new]
    return null, solution.working_coef[columns] / null[columns, np.arange(len(columns))]


def _separable(rows: Design, null: Floats, signs: Floats) -> Mask:
    """The most rows that one direction can move the right way while it moves none the wrong way."""
    from scipy import optimize, sparse

    moves = signs[:, None] * core.multiply(rows, null)
    moves /= np.maximum(np.abs(moves).max(axis=0), 1e-300)
    moves[np.abs(moves) < 1e-10] = 0.0
    moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True), 1e-300)
    distinct, inverse = np.unique(moves, axis=0, return_inverse=True)
    count, width = distinct.shape
    # Maximise Σ t, with moves·a ≥ t and 0 ≤ t ≤ 1.
    result = optimize.linprog(
        np.r_[np.zeros(width), -np.ones(count)],
        sparse.hstack([sparse.csr_array(-distinct), sparse.eye_array(count)], format="csr"),
        np.zeros(count),
        bounds=[(None, None)] * width + [(0, 1)] * count,
    )
    # If the solver fails, the suspects stand: the other rows do leave those coefficients open.
    moved = np.ones(count, bool) if result.x is None else result.x[width:] > 0.5
    return moved[inverse.ravel()]
