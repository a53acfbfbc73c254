"""Finds the coefficients that have no finite maximum-likelihood estimate.

Data are separated if some direction leaves the predictor of most rows alone, and moves that of the
others toward the end of the range where their y lies. After the iteration those others are fitted
almost exactly. So the direction is in the null space of the remaining rows, and what is left to
check is its signs. No threshold on a coefficient is involved, and three rows are enough.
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

# A separated row's predictor moves by about 1 a step. So a fit that met this tolerance from an
# ordinary start in fewer steps has none, and can be spared the pass that looks.
LOOSEST_TOL = 1e-6
_FEWEST_SEPARATED_STEPS = 8


class Separation(NamedTuple):
    coefficients: Mask  # those with no finite estimate
    null: Floats  # the directions that the other rows leave open, in working units
    rows: Integers  # the separated ones
    signs: Floats  # the way that each of them may move

    @staticmethod
    def without_rows(coefficients: Mask) -> Separation:
        return Separation(coefficients, np.empty((0, 0)), np.empty(0, np.int64), np.empty(0))

    def is_unbounded(self, solution: Solution, column: int, side: int) -> bool:
        """Whether the coefficient can run to infinity on that side while the likelihood rises."""
        from scipy.optimize import linprog

        moves, sizes = _moves(solution.design.take(self.rows), self.null, self.signs)
        gain = (
            side * solution.in_working_units(np.eye(1, len(self.null), column)) @ self.null / sizes
        )
        moves = np.unique(moves, axis=0)
        best = linprog(-gain[0] / np.abs(gain).max(), -moves, np.zeros(len(moves)), bounds=(-1, 1))
        return best.fun is None or best.fun < -1e-9


def can_separate(family: Family) -> bool:
    """Whether a mean can come ever closer to its y while the predictor runs to infinity."""
    return family.link not in ("identity", "sqrt") and (family.has_edge or family.is_gaussian)


def is_too_quick_to_separate(model: GlmProblem, outcome: GlmResult, start: Floats) -> bool:
    """Whether the count of steps alone rules separation out."""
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
    """The rows whose means have run to an end of the range, and the way their predictors ran."""
    y, is_gaussian = model.y, family.is_gaussian
    if not can_separate(family):
        return np.zeros(len(y), bool), y
    predictor = solution.predictor(solution.design) + (
        0.0 if model.offset is None else model.offset
    )
    mean, is_inverse = family.mean_and_slope(predictor)[0], family.link.startswith("inverse")
    size = 1.0 if family.is_binomial else np.abs(y).mean() or 1.0
    # Too many suspects cost only time. Means approach zero slowly under the inverse links.
    close = size * min(max(1e-2 if is_inverse or is_gaussian else 1e-5, 100 * model.tol**2), 0.1)
    at_zero = (y == 0) & (np.abs(mean) < close)
    if is_gaussian:  # whose y may lie beyond zero, or on both sides of it
        at_zero |= np.abs(mean) < 1e-4 * np.abs(y)
    at_one = (y == 1) & (mean > 1 - close) & (family.link in ("logit", "probit", "cloglog"))
    return at_zero | at_one, np.sign(predictor) if is_inverse else np.where(at_one, 1.0, -1.0)


def _left_open(solution: Solution, without: Mask) -> tuple[Floats, Floats]:
    """The directions that the other rows do not determine, and the fit's coordinates on them."""
    # Zero weights, not a selection: the shifts then stay those of the fit.
    rest = factor_design(solution.source, (~without).astype(float))
    others = rest.dependencies[0]
    new = np.isin(others, solution.kept)
    null = rest.null_space()[:, new] * (rest.scale / solution.scale)[:, None]
    columns = others[new]
    return null, solution.working_coef[columns] / null[columns, np.arange(len(columns))]


def _moves(rows: Design, null: Floats, signs: Floats) -> tuple[Floats, Floats]:
    """How far each direction moves each row its own way, rescaled; and the directions' scales."""
    moves = signs[:, None] * core.multiply(rows, null)
    sizes = np.maximum(np.abs(moves).max(axis=0), 1e-100)
    moves /= sizes
    moves[np.abs(moves) < 1e-10] = 0.0
    return moves / np.maximum(np.abs(moves).max(axis=1, keepdims=True), 1e-300), sizes


def _separable(moves: Floats) -> Mask:
    """The most rows that one direction can move the right way while it moves none the wrong way."""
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
    # If the solver fails, the suspects stand: the other rows do leave those coefficients open.
    moved = np.ones(count, bool) if result.x is None else result.x[width:] > 0.5
    return moved[inverse.ravel()]
