"""What a model hands to the robust covariances."""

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
    """A model's estimating equations at the estimate, over some rows.

    One copy of row i has the score values[i] times row i of `design`.
    """

    design: Design  # in working units; columns beyond the coefficients are ignored
    values: Floats
    weights: Floats | None  # those under which the solution's basis is orthonormal, without `freq`
    residuals: Floats | None = None  # of a linear model only, which CR2 and CR3 need

    @staticmethod
    def of_residuals(design: Design, residuals: Floats, weights: Floats | None) -> Scores:
        """Return the scores of weighted least squares."""
        return Scores(design, residuals if weights is None else residuals * weights, weights)


class LeastSquares(NamedTuple):
    """The sums of squares of a fit by ordinary or weighted least squares."""

    effects: Floats  # the shifted response in whitened coordinates
    explained: float  # by the columns after the intercept
    rss: float
    variance: float  # of an error of weight 1


@dataclass(eq=False)
class Sandwich:
    """What a robust covariance is made from."""

    sample: Sample
    solution: Solution
    layout: Layout
    scores: Callable[[Sample], Scores]  # of all rows, or of one chunk
    bread: Floats | None  # the inverse Hessian in whitened coordinates; None is the identity
    df: float  # of the model's classical tests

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
    """(Σ curvatureᵢ·zᵢzᵢ')⁻¹ in whitened coordinates, or None if it is not positive definite."""
    hessian = core.row_meat(design, basis, None, None, curvature, 0).meat
    values, vectors = np.linalg.eigh(hessian)
    if not (values > 1e-12 * values.max(initial=0.0)).all():
        return None
    inverse: Floats = (vectors / values) @ vectors.T
    return inverse
