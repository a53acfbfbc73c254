"""The asymptotic covariances of robust estimates, for a design that has been made orthonormal."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hatrix._errors import warn
from hatrix._inference.scores import inverse_hessian
from hatrix._native import core
from hatrix._records import Estimator
from hatrix._robust.problem import Problem
from hatrix._types import Floats

BREAKDOWN_C = 1.54764  # This bisquare constant gives 50% breakdown, as in cpp/hatrix/robust/loss.h.


class Influences(NamedTuple):
    """Each row's terms in the equations Σ scores·x = 0 of an M-estimate, for weighted rows."""

    weights: Floats  # These are the scores divided by the residuals.
    scores: Floats
    slopes: Floats  # These are the derivatives of the scores with respect to the residuals.


def m_terms(residuals: Floats, scale: float, estimator: Estimator) -> Influences:
    v = estimator.x_weights
    u = np.abs(residuals) / (estimator.c * scale)
    if v is not None and estimator.schweppe:
        u /= v
    if estimator.loss == "huber":
        weights, slopes = 1 / np.maximum(u, 1.0), (u <= 1).astype(float)
    else:
        rest = 1 - np.minimum(u, 1.0) ** 2
        weights, slopes = rest**2, rest * (5 * rest - 4)
    if v is not None and not estimator.schweppe:
        weights, slopes = weights * v, slopes * v
    return Influences(weights, weights * residuals, slopes)


def bread_of(problem: Problem, basis: Floats, curvature: Floats) -> Floats | None:
    return inverse_hessian(problem.design, basis, problem.multiplied(curvature, 2))


def warn_no_curvature(fit: str = "the fit") -> None:
    warn(
        f"too few rows lie near {fit} to estimate its curvature in every direction, so it has no "
        "standard errors; merge rare levels, or use hx.bootstrap"
    )


def huber_dispersion(terms: Influences, rank: int) -> float:
    """Return the multiple of (X'X)⁻¹ that is Huber's covariance, with his small-sample factor."""
    n, slope = len(terms.scores), float(terms.slopes.mean())
    if slope <= 0:
        return math.nan
    factor = 1 + rank * float(terms.slopes.var(ddof=1)) / (n * slope**2)
    return float(np.square(terms.scores).sum()) / (n - rank) * (factor / slope) ** 2


def score_meat(problem: Problem, basis: Floats, scores: Floats) -> Floats:
    return core.row_meat(problem.design, basis, problem.multiplied(scores), None, None, 0).meat


def mm_meat(
    problem: Problem,
    basis: Floats,
    terms: Influences,
    residuals: Floats,
    s_residuals: Floats,
    scale: float,
) -> Floats | None:
    """Return the middle of an MM-estimate's sandwich, allowing for the error in the S-scale.

    It thus holds for skewed and heteroskedastic errors too. The influence of row i is scoresᵢ·zᵢ -
    a·(ρᵢ - ½), where a is the derivative of the estimating equations by the scale, over that of the
    scale's own equation (Croux, Dhaene and Hoorelbeke). The result is None if the latter is zero,
    because every residual is zero or lies where ρ is constant.
    """

    def total(values: Floats) -> Floats:
        one = np.zeros(len(values), np.int32)
        sums = core.cluster_scores(problem.design, problem.multiplied(values), one, 1)
        return basis.T @ sums[:, 0]

    t = np.minimum(np.abs(s_residuals) / (BREAKDOWN_C * scale), 1.0) ** 2
    rho = 1 - (1 - t) ** 3
    slope = float(np.sum(6 * t * (1 - t) ** 2))
    if slope < 1e-20:
        return None
    pull = total(terms.slopes * residuals) / slope
    cross = np.outer(pull, total(terms.scores * rho))
    spread = np.sum(rho**2 - 0.25) * np.outer(pull, pull)
    meat: Floats = score_meat(problem, basis, terms.scores) - cross - cross.T + spread
    return meat


def trimmed_efficiency(share: float) -> float:
    """Return the efficiency of trimmed squares: ∫z²φ(z)dz over the central `share` of N(0, 1)."""
    from scipy.special import gammainc, gammaincinv

    return float(gammainc(1.5, float(gammaincinv(0.5, share))))
