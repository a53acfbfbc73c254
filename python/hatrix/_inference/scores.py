"""The scores and sums of squares that a model supplies for its covariances."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hatrix._data.layout import Layout
from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._errors import DataError
from hatrix._inference.solution import Solution
from hatrix._native import core
from hatrix._types import Floats


class Scores(NamedTuple):
    """The terms of a model's estimating equations for some rows, evaluated at the estimate.

    The score of row i is values[i] times row i of `design`, before `freq` is applied.
    """

    # The design is in working units. Any columns beyond the coefficients are ignored.
    design: Design
    values: Floats
    # These are the weights W for which the whitened design has Z'WZ = I. They exclude `freq`.
    weights: Floats | None
    residuals: Floats | None = None  # Only a linear model gives these. CR2 and CR3 need them.

    @staticmethod
    def of_residuals(design: Design, residuals: Floats, weights: Floats | None) -> Scores:
        """Return the scores of weighted least squares."""
        return Scores(design, residuals if weights is None else residuals * weights, weights)


class LeastSquares(NamedTuple):
    """The sums of squares of a fit by ordinary or weighted least squares."""

    effects: Floats  # This is Z'Wy, for the whitened design Z and the shifted response y.
    explained: float  # This is the sum of squares that the columns after the intercept explain.
    rss: float
    variance: float  # This is the error variance of a row of weight 1.


@dataclass(eq=False)
class Sandwich:
    """The ingredients of a sandwich covariance."""

    sample: Sample
    solution: Solution
    layout: Layout
    scores: Callable[[Sample], Scores]  # This gives the scores of all rows, or of one chunk.
    # This is the inverse Hessian in whitened coordinates. None stands for the identity matrix.
    bread: Floats | None
    df: float  # These are the degrees of freedom of the model's classical tests.

    def wrapped(self, meat: Floats) -> Floats:
        return meat if self.bread is None else self.bread @ meat @ self.bread

    @property
    def df_resid(self) -> int:
        return self.sample.nobs - self.solution.rank


def checked_scores(scores: Scores, kind: str) -> Scores:
    for values in (scores.values, scores.weights):
        size = 1.0 if values is None else max(values.max(), -values.min())
        if size and not 1e-140 < size < 1e140:
            raise DataError(
                f"the squares in the {kind} covariance are beyond the range of float64; "
                "rescale the response or the weights"
            )
    return scores


def inverse_hessian(design: Design, basis: Floats, curvature: Floats) -> Floats | None:
    """Return (Σ curvatureᵢ·zᵢzᵢ')⁻¹ for the whitened rows zᵢ, or None if not positive definite."""
    hessian = core.row_meat(design, basis, None, None, curvature, 0).meat
    values, vectors = np.linalg.eigh(hessian)
    if not (values > 1e-12 * values.max(initial=0.0)).all():
        return None
    inverse: Floats = (vectors / values) @ vectors.T
    return inverse
