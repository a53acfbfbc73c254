"""Profiles of the sum of squares, and the intervals that they give."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from hatrix._errors import ConvergenceWarning, DataError, warn
from hatrix._inference.distributions import t_multiplier
from hatrix._nonlinear.base import NonlinearEstimate
from hatrix._options import check_level
from hatrix._types import Floats

if TYPE_CHECKING:
    import pandas as pd


class _Profile:
    """One parameter's profile t, τ: the signed square root of the rise in RSS/σ² if it is fixed."""

    def __init__(self, fit: NonlinearEstimate, j: int) -> None:
        if not fit.converged or not fit.sigma > 0:
            raise DataError(
                "a profile needs a fit that converged and has residuals; see its summary"
            )
        self.fit, self.j, self.centre = fit, j, float(fit.coef[j])
        self.se = float(fit._solution.unscaled_se[j] * fit.sigma)
        self._known = {self.centre: fit.coef}

    def tau(self, value: float) -> float:
        nearest = self._known[min(self._known, key=lambda x: abs(x - value))]
        minimum = self.fit._problem.fixing(self.j, value).solve(nearest, True)
        rise = (minimum.rss - self.fit.rss) / self.fit.sigma**2
        if rise < -1e-6:
            raise DataError(
                f"the profile found a better fit at {minimum.parameters.tolist()}; start from there"
            )
        if not math.isfinite(rise):
            return math.nan
        self._known[value] = minimum.parameters
        return math.copysign(math.sqrt(max(rise, 0.0)), value - self.centre)

    def end(self, target: float) -> float:
        """Return the value at which τ reaches the target.

        If it levels off below that, return the parameter's bound, which may be infinite. If the
        profile cannot be followed, return NaN.
        """
        from scipy.optimize import brentq

        function = self.fit._problem.function
        bound = float((function.upper if target > 0 else function.lower)[self.j])
        inner, reached, step, was_level = self.centre, 0.0, target * self.se / 2, False
        for _ in range(60):
            outer = min(inner + step, bound) if target > 0 else max(inner + step, bound)
            tau = abs(self.tau(outer))
            is_far = abs(step) > self.se and reached > 0
            is_level = is_far and abs(tau - reached) < 1e-3 * (abs(target) - tau)
            if math.isnan(tau):
                step /= 4
            elif tau >= abs(target):
                root = brentq(lambda x: self.tau(x) - target, inner, outer, xtol=1e-9 * self.se)
                if abs(self.tau(root) - target) < 1e-3:
                    return float(root)
                # τ jumps here, because the refits fail or another parameter overflows.
                return bound if was_level else math.nan
            elif outer == bound or (is_level and was_level and abs(step) > 10 * self.se):
                return bound
            else:
                inner, reached, step, was_level = outer, tau, step * 1.6, is_level
        return math.nan


def profile_conf_int(self: NonlinearEstimate, level: float = 0.95) -> Floats:
    """Return profile-t intervals, as an array of shape (p, 2): R's `confint`.

    They assume independent errors of equal variance. An end is infinite, or is the
    parameter's bound, if the profile levels off before it reaches the critical value.

    Examples
    --------
    >>> data = dataset("Puromycin")[:12]
    >>> fit = hx.nls(lambda x, v, k: v * x / (k + x), data.conc, data.rate, [200, 0.1])
    >>> fit.profile_conf_int().round(3).tolist()
    [[197.302, 229.289], [0.047, 0.086]]
    """
    check_level(level)
    self._covariance.warn_if_ignored("profile_conf_int", "use conf_int")
    target, bounds = t_multiplier(level, self.df_resid), np.full((len(self.coef), 2), np.nan)
    for j in (columns := np.flatnonzero(~self._unbounded()).tolist()):
        path = _Profile(self, j)
        bounds[j] = path.end(-target), path.end(target)
    if np.isnan(bounds[columns]).any():
        warn("some profiles could not be followed, so their bounds are NaN", ConvergenceWarning)
    return bounds


def profile(
    self: NonlinearEstimate, name: str, level: float = 0.99, n_points: int = 21
) -> pd.DataFrame:
    """Return one parameter's profile over its interval at `level`, in the columns ``value tau``.

    In a linear model, `tau` is the straight line (value - coef) / se.
    """
    import pandas as pd

    check_level(level)
    if self._unbounded()[j := self._column(name)]:
        raise DataError(f"{name!r} is fixed or not identified, so it has no profile; name another")
    self._covariance.warn_if_ignored("profile", "use conf_int")
    path, target = _Profile(self, j), t_multiplier(level, self.df_resid)
    ends = np.array([path.end(-target), path.end(target)])
    ends = np.where(np.isfinite(ends), ends, path.centre + 3 * target * path.se * np.array([-1, 1]))
    values = np.linspace(ends[0], ends[1], n_points)
    return pd.DataFrame({"value": values, "tau": [path.tau(x) for x in values.tolist()]})
