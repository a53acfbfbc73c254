"""Profile-likelihood intervals: where the deviance has risen by the critical value."""

from __future__ import annotations

import math

import numpy as np

from hatrix._glm.model import Model, fit_restricted
from hatrix._inference.solution import Solution

_MOST_WIDENINGS = 25
_MOST_WIDENINGS_IF_SEPARATED = 6


def profile_bound(
    solution: Solution,
    model: Model,
    column: int,
    step: float,
    least: float,
    rise: float,
    warm: bool,
) -> float:
    """The end of one coefficient's interval, on the side of `step`, a guess at its distance.

    It is infinite if the criterion never exceeds `least + rise`, and NaN if a refit fails.
    """
    from scipy.optimize import brentq

    matrix = np.eye(1, len(solution.coef), column)
    estimate = float(solution.coef[column])

    known = {0.0: -1.0}

    def excess(distance: float) -> float:
        """On the scale of the root, where it is nearly linear."""
        if distance not in known:
            target = np.array([estimate + distance * step])
            start = solution.working_coef if warm else None
            if not warm and target[0] * estimate > estimate**2:  # further along the separation
                start = solution.working_coef * (target[0] / estimate)
            criterion = fit_restricted(solution, model, matrix, target, start).criterion
            known[distance] = math.sqrt(max(criterion - least, 0.0) / rise) - 1
        return known[distance]

    inside, outside, infeasible = 0.0, 1.1, math.inf
    for _ in range(_MOST_WIDENINGS if warm else _MOST_WIDENINGS_IF_SEPARATED):
        if excess(outside) >= 0:
            try:
                return estimate + step * float(brentq(excess, inside, outside, xtol=1e-8))
            except ValueError:  # a refit inside the bracket failed
                return math.nan
        if math.isnan(excess(outside)):
            infeasible = outside
        else:
            inside = outside
        outside = min(2 * outside, (inside + infeasible) / 2)
    return math.copysign(math.inf, step) if infeasible == math.inf else math.nan
