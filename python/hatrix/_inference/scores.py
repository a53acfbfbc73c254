"""What a model hands to the robust covariances."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._inference.solution import Solution
from hatrix._native import core
from hatrix._types import Floats, Integers


@dataclass(eq=False)
class Scores:
    """What a model hands over. The score of one copy of row i is values[i] · xᵢ."""

    sample: Sample
    solution: Solution
    values: Floats
    weights: Floats | None  # those that the solution's basis whitens, without `freq`
    df: float  # of the model's classical tests
    bread: Floats | None = None  # the inverse Hessian in whitened coordinates, if not the identity
    residuals: Floats | None = None  # of a linear model only

    def wrapped(self, meat: Floats) -> Floats:
        return meat if self.bread is None else self.bread @ meat @ self.bread

    @property
    def df_resid(self) -> int:
        return self.sample.nobs - self.solution.rank


class Request(NamedTuple):
    kind: str
    clusters: list[Integers]
    lags: int | None


def inverse_hessian(design: Design, basis: Floats, curvature: Floats) -> Floats | None:
    """(Σ curvatureᵢ·zᵢzᵢ')⁻¹ in whitened coordinates, or None if it is not positive definite."""
    hessian = core.row_meat(design, basis, None, None, curvature, 0).meat
    values, vectors = np.linalg.eigh(hessian)
    if not (values > 1e-12 * values.max(initial=0.0)).all():
        return None
    inverse: Floats = (vectors / values) @ vectors.T
    return inverse
