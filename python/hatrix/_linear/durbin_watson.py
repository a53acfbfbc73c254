"""The null distribution of the Durbin–Watson statistic, which depends on the design."""

from __future__ import annotations

import math

import numpy as np

from hatrix._design import Design
from hatrix._native import core
from hatrix._types import Floats


def exact_tails(statistic: float, z: Floats) -> tuple[float, float]:
    """Return the lower and upper tail probabilities, for the orthonormal design `z`."""
    complement = np.linalg.qr(z, mode="complete")[0][:, z.shape[1] :]
    values = np.linalg.svd(np.diff(complement, axis=0), compute_uv=False) ** 2
    weights = np.append(values, np.zeros(complement.shape[1] - len(values))) - statistic
    if weights.sum() > 0:
        lower = _chance_of_negative(weights)
        return lower, 1 - lower
    upper = _chance_of_negative(-weights)
    return 1 - upper, upper


def _chance_of_negative(weights: Floats) -> float:
    """Return P(Σ wᵢ·χ²₁ < 0), by inverting the moment generating function.

    The path of integration goes through the saddle point. There the integrand hardly oscillates, so
    a tiny probability keeps its relative accuracy.
    """
    from scipy.optimize import brentq

    if weights.min() >= -1e-14:
        return 0.0
    weights = weights / (-2 * weights.min())
    saddle = brentq(lambda s: np.sum(weights / (1 + 2 * s * weights)) + 1 / s, 1e-12, 1 - 1e-12)
    # With t = saddle·sinh(u), the trapezoid rule converges geometrically.
    step = min(0.02, (1 - saddle) / (5 * saddle))
    u = np.arange(0.0, 40.0 / max(1, min(len(weights), 16) / 4), step)
    s = saddle * (1 + 1j * np.sinh(u))
    blocks = np.array_split(weights, min(len(weights) * len(s) // 2**16 + 1, len(weights)))
    logs = -sum(np.log1p(2 * s * block[:, None]).sum(axis=0) for block in blocks) / 2
    terms = (np.exp(logs) * saddle * np.cosh(u) / s).real
    return float(np.clip((terms.sum() - terms[0] / 2) * step / math.pi, 0, 1))


def normal_tails(
    statistic: float, design: Design, basis: Floats, weights: Floats | None
) -> tuple[float, float]:
    """Return both tail probabilities from a normal law with the exact mean and variance."""
    from scipy.special import ndtr

    n, rank = design.n_rows, basis.shape[1]
    gram, second = core.differences(design, basis, weights)
    ends = np.array([0, 1, n - 2, n - 1])
    z = core.multiply(design.take(ends), basis)
    z *= 1.0 if weights is None else np.sqrt(weights[ends, None])
    squares = second.sum() + np.sum((z[1] - z[0]) ** 2) + np.sum((z[3] - z[2]) ** 2)
    # These are the traces of MA and MAMA, where M is the residual projection and e'Ae is the
    # numerator of the statistic.
    trace, trace_of_square = 2 * (n - 1) - np.trace(gram), 6 * n - 8 - 2 * squares + np.sum(gram**2)
    mean = trace / (n - rank)
    deviate = (statistic - mean) / math.sqrt(
        2 * (trace_of_square - trace * mean) / ((n - rank) * (n - rank + 2))
    )
    return float(ndtr(deviate)), float(ndtr(-deviate))
