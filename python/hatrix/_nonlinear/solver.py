"""Minimises the sum of squares, by SciPy's trust-region method and then by Gauss–Newton steps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hatrix._nonlinear.function import Function
from hatrix._nonlinear.inputs import Inputs
from hatrix._types import Floats, Mask


class Minimum(NamedTuple):
    parameters: Floats
    rss: float
    iterations: int
    termination: str


@dataclass(eq=False)
class Problem:
    """A weighted least-squares problem: the model, its data and the rules for stopping."""

    function: Function
    x: Inputs
    y: Floats
    roots: Floats  # the square roots of the weights
    tol: float
    max_iter: int

    def residuals(self, parameters: Floats) -> Floats:
        return np.asarray((self.y - self.function.values(self.x, parameters)) * self.roots)

    def slopes(self, parameters: Floats) -> Floats:
        return self.function.slopes(self.x, parameters) * self.roots[:, None]

    def fixing(self, j: int, value: float) -> Problem:
        """Return the same problem with parameter j fixed at that value."""
        lower, upper = self.function.lower.copy(), self.function.upper.copy()
        lower[j] = upper[j] = value
        return replace(self, function=replace(self.function, lower=lower, upper=upper))

    def _rss(self, parameters: Floats) -> float:
        residuals = self.residuals(parameters)
        with np.errstate(over="ignore", invalid="ignore"):
            return float(np.nan_to_num(residuals @ residuals, nan=np.inf, posinf=np.inf))

    def solve(self, start: Floats, is_near: bool = False) -> Minimum:
        """Return the best minimum found. If the start `is_near` it, Gauss–Newton is tried first."""
        start = np.clip(start, self.function.lower, self.function.upper)
        if not np.isfinite(self._rss(start)):
            return Minimum(start, np.inf, 0, "stalled")
        tries = [self._finish(start, 0)] if is_near else []
        # Far from the minimum, each way of scaling the trust region fails on some models.
        for scale in ("jac", np.where(start == 0, 1.0, np.abs(start)), 1.0):
            if (
                tries
                and tries[-1].termination == "converged"
                and (
                    is_near
                    or not unidentified(self.slopes(tries[-1].parameters), self.function).any()
                )
            ):
                break
            tries.append(self._finish(*self._approach(start, scale)))
        least = min(x.rss for x in tries)
        close = [x for x in tries if x.rss <= least * (1 + 1e-9)]
        return next((x for x in close if x.termination == "converged"), close[0])

    def _approach(self, start: Floats, scale: str | float | Floats) -> tuple[Floats, int]:
        from scipy.optimize import least_squares

        function, free = self.function, self.function.lower < self.function.upper
        if not free.any():
            return start, 0
        unit = np.sqrt(self._rss(start)) or 1.0

        def whole(values: Floats) -> Floats:
            parameters = start.copy()
            parameters[free] = values
            return parameters

        def errors(values: Floats) -> Floats:
            return self.residuals(whole(values)) / -unit

        def slopes(values: Floats) -> Floats:
            return np.nan_to_num(self.slopes(whole(values))[:, free] / unit, posinf=0, neginf=0)

        with np.errstate(all="ignore"):
            result = least_squares(
                errors,
                start[free],
                slopes,
                (function.lower[free], function.upper[free]),
                x_scale=scale[free] if isinstance(scale, np.ndarray) else scale,  # type: ignore[arg-type]
                ftol=1e-12,
                xtol=1e-12,
                gtol=None,
                max_nfev=self.max_iter,
            )
        return whole(result.x), int(result.njev or 0)

    def _finish(self, parameters: Floats, done: int) -> Minimum:
        """Take Gauss–Newton steps until one is below `tol` standard errors, or is rounding error.

        `done` is the number of iterations that were taken before.
        """
        lower, upper = self.function.lower, self.function.upper
        rss, size = self._rss(parameters), np.linalg.norm(self.y * self.roots)
        shortest = np.inf
        for count in range(min(self.max_iter, 60)):
            residuals, slopes = self.residuals(parameters), self.slopes(parameters)
            if not np.isfinite(slopes).all():
                break
            pull, norms = residuals @ slopes, _lengths(slopes)
            sigma = np.sqrt(rss / max(len(residuals) - len(parameters), 1))
            gap = np.where(pull > 0, upper - parameters, parameters - lower)
            reach = np.where(norms > 0, gap, 0.0) * norms  # `where` avoids infinity times 0.
            held = (reach <= 1e-6 * sigma) & (np.abs(pull) > 1e-5 * sigma * norms)
            free = ~held & (lower < upper) & (norms > 0)
            if (gap[held] > 0).any():  # SciPy stops just short of a bound, so move onto it.
                parameters = np.where(held, np.where(pull > 0, upper, lower), parameters)
                rss = self._rss(parameters)
                continue
            step = np.zeros(len(parameters))
            scaled = np.linalg.lstsq(
                slopes[:, free] / norms[free], residuals, precision(self.function)
            )
            step[free] = scaled[0] / norms[free]
            length = np.linalg.norm(slopes @ step)
            rounding = 2e-16 * (size + norms @ np.abs(parameters))
            is_stuck = shortest <= length <= 1e-4 * sigma + 50 * rounding
            if length <= self.tol * sigma or length <= rounding / 4 or is_stuck:
                return Minimum(parameters, rss, done + count, "converged")
            shortest = min(shortest, float(length))
            for share in 0.5 ** np.arange(12):
                trial = np.clip(parameters + share * step, lower, upper)
                if (found := self._rss(trial)) <= rss + 8 * rounding * (np.sqrt(rss) + rounding):
                    parameters, rss = trial, found
                    break
            else:
                if length > 1e-4 * sigma:
                    break
        is_spent = done + 1 >= self.max_iter // 2
        return Minimum(parameters, rss, done, "iteration_limit" if is_spent else "stalled")


def _lengths(columns: Floats) -> Floats:
    """Return each column's Euclidean norm, computed so that the squares cannot overflow."""
    sizes = np.abs(columns).max(axis=0, initial=1e-300)
    return np.asarray(np.linalg.norm(columns / sizes, axis=0) * sizes)


def precision(function: Function) -> float:
    """Return the tolerance for the rank of a Jacobian whose columns are scaled to length 1."""
    return 1e-8 if function.derivatives == "central differences" else 1e-11


def dependencies(slopes: Floats, function: Function) -> Floats:
    """Return a row for each direction in the free parameters that leaves the fit unchanged."""
    free = function.lower < function.upper
    columns = np.nan_to_num(slopes[:, free])
    norms = _lengths(columns)
    square = np.linalg.qr(columns / np.where(norms > 0, norms, 1.0), mode="r")
    _, values, axes = np.linalg.svd(np.asarray(square))
    rank = np.count_nonzero(values > precision(function))
    null = np.zeros((len(axes) - rank, len(free)))
    null[:, free] = axes[rank:]
    return null


def unidentified(slopes: Floats, function: Function) -> Mask:
    """Return a mask of the parameters that take part in any of the `dependencies`."""
    return np.asarray(np.linalg.norm(dependencies(slopes, function), axis=0) > 1e-4)
