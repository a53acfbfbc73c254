"""Profile-likelihood intervals, which end where the deviance has risen by the critical value."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from hatrix._errors import ConvergenceWarning, warn
from hatrix._glm.base import GlmEstimate
from hatrix._glm.deviance import least_criterion
from hatrix._glm.model import fit_restricted
from hatrix._glm.separation import Separation
from hatrix._inference.distributions import t_multiplier
from hatrix._inference.solution import Solution
from hatrix._native import core
from hatrix._options import check_level
from hatrix._records import GlmProblem
from hatrix._types import Floats

_MOST_WIDENINGS = 25


@dataclass
class _Profile:
    """The profile likelihood of one coefficient. A bound is NaN if the refits near it fail."""

    solution: Solution
    model: GlmProblem
    column: int
    least: float  # This is the deviance at the estimate, with any penalty.
    margin: float  # The interval ends where the deviance has risen by the square of this.
    start: Floats | None  # Each refit starts from these coefficients.
    _known: dict[float, float] = field(default_factory=dict)
    _inside: dict[float, Floats] = field(default_factory=dict)  # Firth's refits in the interval

    def interval(self, separation: Separation | None) -> list[float]:
        estimate = float(self.solution.coef[self.column])
        if separation is None or not separation.coefficients[self.column]:
            self._known[estimate] = -1.0
            step = 1.1 * self.margin * float(self.solution.unscaled_se[self.column])
            return [self._crossing(estimate, -step), self._crossing(estimate, step)]

        # Under separation the estimate is arbitrary and very large, and refits near it are
        # unstable. The deviance falls all the way to the infinite end, so the finite end is sought
        # from zero.
        bounds = [-math.inf, math.inf]
        for k, side in enumerate((-1, 1)):
            if not separation.is_unbounded(self.solution, self.column, side):
                outward = side if self._excess(0.0) < 0 else -side
                bounds[k] = self._crossing(0.0, outward * self._unit())
        return bounds

    def _unit(self) -> float:
        """Return a change of the coefficient that moves the linear predictor by about 1."""
        pick = np.eye(len(self.solution.coef), 1, -self.column)
        values = core.multiply(self.solution.source, pick)
        return 1 / float(np.ptp(values) or np.abs(values).max())

    def _excess(self, value: float) -> float:
        """Return √(rise in deviance) / margin - 1, with the coefficient fixed at `value`.

        This is negative inside the interval, and nearly linear on each side of the estimate.
        """
        if value not in self._known:
            matrix = np.eye(1, len(self.solution.coef), self.column)
            # Firth's likelihood can have several branches, so the highest so far is followed.
            nearest = min(self._inside, key=lambda x: abs(x - value), default=value)
            start = self._inside.get(nearest, self.start)
            fit = fit_restricted(self.solution, self.model, matrix, np.array([value]), start)
            self._known[value] = math.sqrt(max(fit.criterion - self.least, 0.0)) / self.margin - 1
            if self.model.firth and self._known[value] < 0:
                self._inside[value] = fit.working_coef
        return self._known[value]

    def _crossing(self, origin: float, step: float) -> float:
        """Return the first zero of `_excess` from `origin`, in the direction of `step`."""
        from scipy.optimize import brentq

        near, far, failed = 0.0, 1.0, math.inf
        for _ in range(_MOST_WIDENINGS):
            product = self._excess(origin) * self._excess(origin + far * step)
            if product <= 0:
                try:
                    root = float(
                        brentq(lambda t: self._excess(origin + t * step), near, far, xtol=1e-8)
                    )
                except ValueError:  # A refit inside the bracket failed.
                    return math.nan
                is_root = abs(self._excess(origin + root * step)) < 1e-3
                return origin + root * step if is_root else math.nan
            near, failed = (near, far) if math.isnan(product) else (far, failed)
            far = min(2 * far, (near + failed) / 2)
        return math.copysign(math.inf, step) if failed == math.inf else math.nan


def profile_conf_int(fit: GlmEstimate, level: float = 0.95) -> Floats:
    """Return profile-likelihood intervals, as an array of shape (p, 2): R's `confint`.

    They assume the model and independent rows. Under separation one end is infinite.

    Examples
    --------
    >>> hx.glm("am ~ wt", mtcars, family="binomial").profile_conf_int().round(2)
    array([[ 5.21, 23.63],
           [-7.7 , -1.83]])
    """
    check_level(level)
    least, solution = least_criterion(fit), fit._solution
    fit._covariance.warn_if_ignored("profile_conf_int", "use conf_int")
    margin = t_multiplier(level, math.inf) * math.sqrt(fit.dispersion)
    bounds = np.full((len(fit.coef), 2), np.nan)
    for j in solution.kept.tolist() if margin > 0 else ():
        bounds[j] = _Profile(solution, fit._problem, j, least, margin, fit._start).interval(
            fit._separation
        )
    if np.isnan(bounds[solution.kept]).any():
        warn(
            "the refits along some profile likelihoods did not converge, so those bounds are NaN",
            ConvergenceWarning,
        )
    return bounds
