"""Fits a generalised linear model to rows in memory."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._errors import DataError
from hatrix._glm.family import Family
from hatrix._glm.model import fit_restricted, has_firth_penalty, read_solution
from hatrix._glm.separation import Separation, find_separation, is_too_quick_to_separate
from hatrix._inference.scores import inverse_hessian
from hatrix._inference.solution import Solution
from hatrix._native import core
from hatrix._records import GlmProblem, GlmResult
from hatrix._types import Floats

# Up to this many rows, the search for separation is so cheap that it is always made.
_ALWAYS_CHECKED_ROWS = 20_000
# On more rows, a Firth fit that converges this fast is not searched for a higher maximum.
_FEW_FIRTH_STEPS = 10


class Estimate(NamedTuple):
    found: GlmResult
    solution: Solution
    separation: Separation | None
    bread: Floats | None  # This is the inverse of the observed information, if that was asked for.


def estimate_in_memory(
    sample: Sample, family: Family, problem: GlmProblem, start: Floats
) -> Estimate:
    try:
        found = core.glm(sample.design, problem, start)
    except core.NonFiniteData:
        sample.explain_bad_value()
    solution, family = read_solution(found, sample.design, family, start), family.at(found.theta)
    is_large = len(problem.y) > _ALWAYS_CHECKED_ROWS
    is_quick = is_large and found.iterations < _FEW_FIRTH_STEPS
    if has_firth_penalty(problem) and found.termination != "iteration_limit" and not is_quick:
        none, here = np.empty((0, len(solution.coef))), solution.working_coef
        best = fit_restricted(solution, problem, none, np.empty(0), here).working_coef
        if np.linalg.norm(solution.root @ (best - here)) > max(1e-3, 10 * problem.tol):
            start = np.nan_to_num(solution.moved_to(best, 0.0).coef)
            found = core.glm(sample.design, problem, start)
            solution = read_solution(found, sample.design, family, start)
    is_finite = problem.firth or (is_large and is_too_quick_to_separate(problem, found, start))
    separation = None if is_finite else find_separation(solution, family, problem)
    if problem.information == "expected" or found.termination != "converged" or separation:
        return Estimate(found, solution, separation, None)
    predictor = solution.predictor(solution.design) + sample.options.get("offset", 0.0)
    weights = 1.0 if problem.weights is None else problem.weights
    curvature = family.rows(problem.y, predictor).observed * weights
    if (bread := inverse_hessian(solution.design, solution.basis, curvature)) is None:
        raise DataError("the observed information is singular here; use information='expected'")
    return Estimate(found, solution, None, bread)


def null_deviance(family: Family, problem: GlmProblem, has_intercept: bool) -> float:
    n = len(problem.y)
    if has_intercept:
        found = core.glm(Design(((),), n), problem, np.empty(0))
        return np.nan if found.solved is None else found.deviance
    rows = family.rows(problem.y, np.zeros(n) if problem.offset is None else problem.offset)
    return float(np.sum(rows.deviance * (1.0 if problem.weights is None else problem.weights)))
