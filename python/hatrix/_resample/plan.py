"""The steps by which a model describes its replicates."""

from __future__ import annotations

import numpy as np

from hatrix._inference.fit import ParametricFit
from hatrix._native import core
from hatrix._records import Plan, Scheme
from hatrix._resample.rows import Rows
from hatrix._types import Floats


def refusal(
    fit: ParametricFit, what: str, reason: str, remedy: str = "method='pairs'"
) -> ValueError:
    return ValueError(f"{what} is not valid for {fit._title.lower()}: {reason}; use {remedy}")


def plan_of(fit: ParametricFit, rows: Rows, scheme: Scheme) -> Plan:
    """Return the plan of a scheme that draws weights.

    For any other, the model goes on to say what a new response is.
    """
    solution = fit._solution
    design = rows.design(solution.working(fit._sample.design))
    return Plan(design, solution.kept, solution.working_coef, solution.root, solution.basis, scheme)


def shifted_response(fit: ParametricFit, rows: Rows) -> Floats:
    """Return the response of the resampled rows, less the fit's origin and a subtracted offset."""
    y: Floats = np.array(rows.of(fit._sample.used(fit._sample.response)), float)
    return y - _subtracted_offset(fit, rows) - fit._solution.origin


def unshifted_response(fit: ParametricFit, shifted: Floats) -> Floats:
    """Return a replicate's response as the user would give it, undoing `shifted_response`."""
    return shifted + fit._solution.origin + _subtracted_offset(fit, Rows(fit._sample))


def _subtracted_offset(fit: ParametricFit, rows: Rows) -> Floats | float:
    offset = fit._sample.options.get("offset") if fit._subtracts_offset else None
    return 0.0 if offset is None else rows.of(offset)


def with_additive_errors(plan: Plan, residuals: Floats, multipliers: Floats | None) -> Plan:
    """Return the plan of a model whose response is its linear predictor plus an error.

    The errors times `multipliers` have one distribution, and `residuals` are multiplied already.
    """
    unit = np.ones(len(residuals)) if multipliers is None else 1 / multipliers
    base, scheme = core.multiply(plan.design, plan.coef[:, None])[:, 0], plan.scheme
    if scheme.kind == "residual":
        scheme = scheme._replace(pool=residuals)
    is_wild = scheme.kind in ("rademacher", "mammen", "webb")
    return plan._replace(scheme=scheme, base=base, carrier=residuals * unit if is_wild else unit)


def residual_pool(residuals: Floats, nobs: int, df_resid: float) -> Floats:
    """Return the residuals centred, and stretched to the variance that the fit estimates."""
    return np.asarray((residuals - residuals.mean()) * np.sqrt(nobs / df_resid))


def with_gaussian_errors(fit: ParametricFit, rows: Rows, plan: Plan) -> Plan:
    """Return the plan of a model that minimises a weighted sum of squares."""
    residuals, weights = rows.of(fit.residuals("pearson")), rows.of(fit._sample.weights)
    if plan.scheme.kind == "residual":
        residuals = residual_pool(residuals, fit.nobs, fit.df_resid)
    plan = with_additive_errors(plan, residuals, None if weights is None else np.sqrt(weights))
    if plan.scheme.kind != "parametric":
        return plan
    assert plan.carrier is not None
    return plan._replace(
        scheme=plan.scheme._replace(kind="normal"), carrier=plan.carrier * fit._noise()
    )


def assumes_equal_variances(scheme: Scheme) -> bool:
    """Return whether a least-squares replicate is studentised by its classical errors."""
    return scheme.kind in ("residual", "parametric", "normal")
