"""A GLM as the core takes it, and fits of it under linear restrictions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hatrix._inference.solution import Solution
from hatrix._native import core
from hatrix._types import Floats


class Model(NamedTuple):
    """The bindings read these fields by position. All arrays are private, in the rows used."""

    family: tuple[str, float, str]
    y: Floats  # a proportion, for the binomial
    weights: Floats | None  # weights × trials × freq
    offset: Floats | None
    tol: float
    max_iter: int
    information: str
    firth: bool


class Outcome(NamedTuple):
    termination: str
    iterations: int
    deviance: float
    pearson: float
    theta: float
    theta_se: float


class Restricted(NamedTuple):
    working_coef: Floats
    score_squares: float  # Rao's statistic at a dispersion of 1
    criterion: float  # the deviance, with Firth's penalty if the model has it; NaN on failure


def fit_restricted(
    solution: Solution, model: Model, matrix: Floats, targets: Floats, start: Floats | None
) -> Restricted:
    """Fit under matrix @ coef = targets. `start` is in working units, or None to start afresh."""
    working = solution.in_working_units(matrix)
    working[:, np.isnan(solution.coef)] = 0.0
    sizes = np.abs(working).max(axis=1, initial=0.0)
    for first in [np.empty(0)] if start is None else [start, np.empty(0)]:
        coef, score_squares, log_determinant, fields = core.restricted_glm(
            solution.design, solution.kept, model, first, working.T / sizes, targets / sizes
        )
        outcome = Outcome(*fields)
        if outcome.termination in ("converged", "boundary"):
            penalty = log_determinant if model.firth else 0.0
            return Restricted(coef, score_squares, outcome.deviance - penalty)
    return Restricted(solution.working_coef, np.nan, np.nan)
