"""Prepares a linear model for the robust and quantile solvers of the C++ core."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import DataError
from hatrix._inference.solution import Solution, factor_design
from hatrix._native import core
from hatrix._records import RobustProblem
from hatrix._types import Floats, Integers


class Problem(RobustProblem):
    """The rows of a robust fit, with the arithmetic that its covariances need."""

    __slots__ = ()

    def residuals(self, working_coef: Floats) -> Floats:
        residuals = self.y - core.multiply(self.design, working_coef[:, None])[:, 0]
        return self.multiplied(residuals)

    def multiplied(self, values: Floats, power: int = 1) -> Floats:
        return values if self.multipliers is None else values * self.multipliers**power


@dataclass(eq=False)
class Setup:
    problem: Problem
    least_squares: Solution  # Its basis makes the weighted design orthonormal.
    origin: float
    resolution: float  # A residual smaller than this is rounding error.
    # With `freq`, this is the position of each row's first copy among the repeated rows.
    firsts: Integers | None

    def per_row(self, values: Floats) -> Floats:
        return values if self.firsts is None else values[self.firsts]


def trusting(setup: Setup, weights: Floats) -> tuple[Solution, Floats | None]:
    """Return the least-squares solution with a basis that is orthonormal under robust weights.

    One far-out x would dominate the unweighted basis, and leave no digits for the other rows. The
    weights are returned too. If they lower the rank, the result is the plain solution and None.
    """
    plain = setup.least_squares
    total = setup.problem.multiplied(weights, 2)
    total = total if setup.firsts is None else np.add.reduceat(total, setup.firsts)
    other = factor_design(plain.source, total)
    if not np.array_equal(other.kept, plain.kept):
        return plain, None
    ratio = other.scale / plain.scale
    geometry = replace(
        plain,
        basis=other.basis * ratio[:, None],
        root=other.root / ratio,
        unscaled_se=other.unscaled_se,
    )
    return geometry, setup.per_row(weights)


def set_up(sample: Sample, multipliers: Floats | None) -> Setup:
    y, freq = sample.own_response(less_offset=True), sample.freq
    some = y[:: max(len(y) // 1000, 1)]
    origin = float(np.median(some)) if sample.encoder.intercept else 0.0
    ratio = 1.0 if multipliers is None else float(np.median(multipliers))
    spread = _typical_size(some - origin)
    check_scale(ratio * spread)
    resolution = ratio * (2e-15 * _typical_size(some) + 1e-13 * spread)
    y -= origin
    total = multipliers
    if freq is not None:
        total = np.sqrt(freq) * (1.0 if multipliers is None else multipliers)
    try:
        solution = Solution.of(core.robust_start(sample.design, y, total), sample.design)
    except core.NonFiniteData:
        sample.explain_bad_value()
    if not 0 < solution.rank < sample.nobs:
        raise DataError(
            f"a robust fit needs more observations ({sample.nobs:,}) than independent columns "
            f"({solution.rank:,}), and at least one of those; add rows or remove terms"
        )
    design, firsts = solution.design, None
    if (rows := sample.repeats("a robust or quantile fit")) is not None:
        design, y, firsts = design.take(rows), y[rows], np.flatnonzero(np.diff(rows, prepend=-1))
        multipliers = None if multipliers is None else multipliers[rows]
    return Setup(
        Problem(design, solution.kept, y, multipliers), solution, origin, resolution, firsts
    )


def check_scale(scale: float) -> None:
    """Refuse a residual scale whose square, and so every variance, would overflow or underflow."""
    if scale != 0 and not 1e-150 < scale < 1e150:
        raise DataError(
            f"the residuals are of size {scale:.0e}, so their squares are beyond the range of "
            "float64; rescale the response or the weights"
        )


def _typical_size(values: Floats) -> float:
    return float(np.median(np.abs(values[values != 0]))) if values.any() else 0.0
