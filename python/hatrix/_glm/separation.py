"""Finds the coefficients that have no finite maximum-likelihood estimate.

Data are separated if some direction of the coefficients leaves the linear predictor of some rows
unchanged, and moves the means of all others toward the end of the range where their y lies. After
the iteration, those others are fitted almost exactly. So the direction lies in the null space of
the remaining rows, and only its signs are left to check. The method uses no threshold on the size
of a coefficient, and works with as few as three rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hatrix._design import Design
from hatrix._glm.family import Family
from hatrix._inference.solution import Solution, factor_design
from hatrix._native import core
from hatrix._records import GlmProblem, GlmResult
from hatrix._types import Floats, Integers, Mask

# The linear predictor of a separated row moves by about 1 in each iteration. So a fit that met this
# tolerance from the default start in fewer iterations has no such row, and needs no search.
LOOSEST_TOL = 1e-6
_FEWEST_SEPARATED_STEPS = 8


class Separation(NamedTuple):
    coefficients: Mask  # This marks the coefficients with no finite estimate.
    # Its columns are the directions that the unseparated rows do not determine, as coefficients of
    # the centred and scaled columns.
    null: Floats
    rows: Integers  # These are the separated rows.
    signs: Floats  # This is the direction in which each one's linear predictor may go to infinity.

    @staticmethod
    def without_rows(coefficients: Mask) -> Separation:
        return Separation(coefficients, np.empty((0, 0)), np.empty(0, np.int64), np.empty(0))

    def is_unbounded(self, solution: Solution, column: int, side: int) -> bool:
        """Return whether the likelihood keeps rising as the coefficient goes to side·∞."""
        from scipy.optimize import linprog

        moves, sizes = _moves(solution.design.take(self.rows), self.null, self.signs)
        gain = (
            side * solution.in_working_units(np.eye(1, len(self.null), column)) @ self.null / sizes
        )
        moves = np.unique(moves, axis=0)
        best = linprog(-gain[0] / np.abs(gain).max(), -moves, np.zeros(len(moves)), bounds=(-1, 1))
        return best.fun is None or best.fun < -1e-9


def can_separate(family: Family) -> bool:
    """Return whether a mean can approach its y as the linear predictor goes to infinity."""
    return family.link not in ("identity", "sqrt") and (family.has_edge or family.is_gaussian)


def is_too_quick_to_separate(model: GlmProblem, outcome: GlmResult, start: Floats) -> bool:
    """Return whether the fit converged in so few iterations that it cannot be separated."""
    is_ordinary = not len(start) and model.offset is None and model.tol <= LOOSEST_TOL
    return is_ordinary and outcome.iterations < _FEWEST_SEPARATED_STEPS


def find_separation(solution: Solution, family: Family, model: GlmProblem) -> Separation | None:
    suspects, signs = _suspects(solution, family, model)
    if not suspects.any():
        return None
    null, coordinates = _left_open(solution, suspects)
    if not null.size:
        return None

    rows = solution.design.take(np.flatnonzero(suspects))
    drift = null @ coordinates
    margins = signs[suspects] * core.multiply(rows, drift[:, None])[:, 0]
    if not (margins > 1e-6 * max(np.abs(margins).max(), 1.0)).all():
        separated = _separable(_moves(rows, null, signs[suspects])[0])
        if not separated.any():
            return None
        suspects[suspects] = separated
        null = _left_open(solution, suspects)[0]

    unbounded: Mask = np.asarray(null.any(axis=1))
    intercept = null[0] - solution.offsets @ null
    rounding = 1e-9 * (np.abs(null[0]) + np.abs(solution.offsets) @ np.abs(null))
    unbounded[0] = (np.abs(intercept) > rounding).any()
    found = Separation(unbounded, null, np.flatnonzero(suspects), signs[suspects])
    return found if unbounded.any() else None


def _suspects(solution: Solution, family: Family, model: GlmProblem) -> tuple[Mask, Floats]:
    """Return the rows whose means are near an end of the range, and may thus be separated.

    The second array gives the direction in which each row's linear predictor has moved.
    """
    y, is_gaussian = model.y, family.is_gaussian
    if not can_separate(family):
        return np.zeros(len(y), bool), y
    predictor = solution.predictor(solution.design) + (
        0.0 if model.offset is None else model.offset
    )
    mean, is_inverse = family.mean_and_slope(predictor)[0], family.link.startswith("inverse")
    size = 1.0 if family.is_binomial else np.abs(y).mean() or 1.0
    # A generous threshold costs only time. Means approach zero slowly under the inverse links.
    close = size * min(max(1e-2 if is_inverse or is_gaussian else 1e-5, 100 * model.tol**2), 0.1)
    at_zero = (y == 0) & (np.abs(mean) < close)
    if is_gaussian:  # Here y may be negative, although the link keeps the mean from crossing zero.
        at_zero |= np.abs(mean) < 1e-4 * np.abs(y)
    at_one = (y == 1) & (mean > 1 - close) & (family.link in ("logit", "probit", "cloglog"))
    return at_zero | at_one, np.sign(predictor) if is_inverse else np.where(at_one, 1.0, -1.0)


def _left_open(solution: Solution, without: Mask) -> tuple[Floats, Floats]:
    """Return the null space of the rows outside `without`, and the fit's coordinates in it."""
    # The rows get zero weights and are not removed, so that the columns are centred as in the fit.
    rest = factor_design(solution.source, (~without).astype(float))
    others = rest.dependencies[0]
    new = np.isin(others, solution.kept)
    null = rest.null_space()[:, new] * (rest.scale / solution.scale)[:, None]
    columns = others[new]
    return null, solution.working_coef[columns] / null[columns, np.arange(len(columns))]


def _moves(rows: Design, null: Floats, signs: Floats) -> tuple[Floats, Floats]:
    """Return how far each direction moves each row's predictor toward its y, rescaled.

    The second array has the factor by which each direction was scaled down.
    """
    moves = signs[:, None] * core.multiply(rows, null)
    sizes = np.maximum(np.abs(moves).max(axis=0), 1e-100)
    moves /= sizes
    moves[np.abs(moves) < 1e-10] = 0.0
    return moves / np.maximum(np.abs(moves).max(axis=1, keepdims=True), 1e-300), sizes


def _separable(moves: Floats) -> Mask:
    """Return the largest set of rows that one direction fits better while it fits none worse."""
    from scipy import optimize, sparse

    distinct, inverse = np.unique(moves, axis=0, return_inverse=True)
    count, width = distinct.shape
    # Maximise Σ t, with moves·a ≥ t and 0 ≤ t ≤ 1.
    result = optimize.linprog(
        np.r_[np.zeros(width), -np.ones(count)],
        sparse.hstack([sparse.csr_array(-distinct), sparse.eye_array(count)], format="csr"),
        np.zeros(count),
        bounds=[(None, None)] * width + [(0, 1)] * count,
    )
    # If the solver fails, all these rows count as separated, since the other rows do leave some
    # coefficients undetermined.
    moved = np.ones(count, bool) if result.x is None else result.x[width:] > 0.5
    return moved[inverse.ravel()]
