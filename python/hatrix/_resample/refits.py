"""How each model is refitted. A model joins the bootstrap with one function in `_MODELS`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hatrix._glm.fit import GLMFit
from hatrix._inference.fit import ParametricFit
from hatrix._linear.fit import LinearFit
from hatrix._native import core
from hatrix._nonlinear.fit import NonlinearFit
from hatrix._penalized.ridge import RidgeFit
from hatrix._records import (
    CoxRefit,
    Estimator,
    MRefit,
    Plan,
    QuantileRefit,
    RidgeRefit,
    Scheme,
)
from hatrix._resample.nonlinear import NonlinearRefits
from hatrix._resample.plan import Refits
from hatrix._resample.rows import Rows
from hatrix._robust.fit import ResistantFit, RobustFit
from hatrix._robust.problem import Problem
from hatrix._robust.quantile import QuantileFit
from hatrix._survival.fit import CoxFit
from hatrix._types import Floats


def refits_of(fit: ParametricFit, scheme: Scheme) -> Refits:
    """`scheme.kind` is "residual" or "parametric" where the model has yet to say what that is."""
    if type(fit) not in _MODELS:
        if hasattr(fit, "whitened"):
            raise _refuse(fit, "the bootstrap", "its rows are not exchangeable", "fit.whitened()")
        raise _refuse(fit, "the bootstrap", "its components would differ each time", "hx.ridge")
    solution, rows = fit._solution, Rows(fit)
    design = rows.design(solution.working(fit._sample.design))
    plan = Plan(design, solution.kept, solution.working_coef, solution.root, solution.basis, scheme)
    return _MODELS[type(fit)](fit, rows, plan)


def _refuse(
    fit: ParametricFit, what: str, reason: str, remedy: str = "method='pairs'"
) -> ValueError:
    return ValueError(f"{what} is not valid for {fit._title.lower()}: {reason}; use {remedy}")


def _location(
    fit: ParametricFit, rows: Rows, plan: Plan, residuals: Floats, multipliers: Floats | None
) -> tuple[Plan, Problem]:
    """For a model with additive errors. `residuals` are multiplied already."""
    residuals, multipliers = rows.of(residuals), rows.of(multipliers)
    unit = np.ones(len(residuals)) if multipliers is None else 1 / multipliers
    base = core.multiply(plan.design, plan.coef[:, None])[:, 0]
    y = np.array(rows.of(fit._sample.used(fit._sample.response)), float) - fit._solution.origin
    scheme = plan.scheme
    if scheme.kind == "residual" and scheme.pool is None:
        scheme = scheme._replace(pool=residuals)
    is_wild = scheme.kind in ("rademacher", "mammen", "webb")
    plan = plan._replace(scheme=scheme, base=base, carrier=residuals * unit if is_wild else unit)
    return plan, Problem(plan.design, plan.kept, y, multipliers)


def _linear(fit: LinearFit, rows: Rows, plan: Plan) -> Refits:
    """Only for replaying; a linear fit's coefficients need no refit."""
    weights = fit._sample.weights
    roots = None if weights is None else np.sqrt(weights)
    plan, problem = _location(fit, rows, plan, fit.residuals("pearson"), roots)
    if plan.scheme.kind == "normal":
        assert plan.carrier is not None
        plan = plan._replace(carrier=plan.carrier * fit.sigma)
    # Least squares is Huber's estimate with a bend that is never reached.
    squares = Estimator()
    return Refits(
        plan,
        MRefit(problem, squares, np.empty(0)),
        problem.y,
        plan.scheme.kind in ("residual", "normal"),
    )


def _resistant(fit: ResistantFit, rows: Rows, plan: Plan) -> tuple[Plan, Problem]:
    if plan.scheme.kind == "parametric":
        raise _refuse(fit, "method='parametric'", "it assumes no law for the errors")
    if plan.scheme.kind in ("mammen", "webb"):
        reason = "it would change the residuals' sizes"
        raise _refuse(fit, f"multiplier={plan.scheme.kind!r}", reason, "multiplier='rademacher'")
    return _location(fit, rows, plan, fit._multiplied_residuals, fit._multipliers)


def _robust(fit: RobustFit, rows: Rows, plan: Plan) -> Refits:
    if fit._estimator is None:
        reason = f"each replicate of {fit.method!r} would need a search of its own"
        raise _refuse(fit, "the bootstrap", reason, "method='mm' in hx.robust")
    plan, problem = _resistant(fit, rows, plan)
    return Refits(plan, MRefit(problem, fit._estimator, fit._s_coef), problem.y)


def _quantile(fit: QuantileFit, rows: Rows, plan: Plan) -> Refits:
    if plan.scheme.kind == "rademacher" and fit.q != 0.5:
        raise _refuse(fit, "method='wild'", "random signs would centre the errors at their median")
    plan, problem = _resistant(fit, rows, plan)
    sizes = np.abs(rows.of(fit._multiplied_residuals))
    bandwidth = 1.3 * float(np.median(sizes) or sizes.mean() or 1.0) * rows.count**-0.2
    return Refits(
        plan, QuantileRefit(problem, fit.q, bandwidth, fit._tol, fit._max_iter), problem.y
    )


def _additive(fit: RidgeFit | NonlinearFit, rows: Rows, plan: Plan) -> tuple[Plan, Problem]:
    """For least squares whose residuals need not have a mean of zero."""
    weights, residuals = fit._sample.weights, fit.residuals("pearson")
    if plan.scheme.kind == "residual":
        residuals = (residuals - rows.of(residuals).mean()) * np.sqrt(fit.nobs / fit.df_resid)
    plan, problem = _location(fit, rows, plan, residuals, None if weights is None else weights**0.5)
    if plan.scheme.kind == "parametric":
        assert plan.carrier is not None
        normal = plan.scheme._replace(kind="normal")
        plan = plan._replace(scheme=normal, carrier=plan.carrier * fit.sigma)
    return plan, problem


def _cox(fit: CoxFit, rows: Rows, plan: Plan) -> Refits:
    if not plan.scheme.draws_weights:
        raise _refuse(fit, "this scheme", "it has no model of the times themselves")
    return Refits(
        plan, CoxRefit(fit._times(), fit._settings.tol, fit._settings.max_iter), fit._times().y
    )


def _nonlinear(fit: NonlinearFit, rows: Rows, plan: Plan) -> Refits:
    if fit.unidentified:
        raise _refuse(fit, "the bootstrap", "its Jacobian is singular", "fewer parameters")
    plan = plan._replace(design=rows.design(fit._solution.design))
    plan, located = _additive(fit, rows, plan)
    weights, problem = rows.of(fit._sample.weights), fit._problem
    x = problem.x.take(rows.of(np.arange(len(problem.y))))
    roots = np.ones(rows.count) if weights is None else np.sqrt(weights)
    model = replace(problem, x=x, y=located.y, roots=roots)
    is_classical = plan.scheme.kind in ("residual", "normal")
    return NonlinearRefits(plan._replace(base=rows.of(fit.fitted)), model, model.y, is_classical)


def _ridge(fit: RidgeFit, rows: Rows, plan: Plan) -> Refits:
    (plan, problem), weights = _additive(fit, rows, plan), fit._sample.weights
    penalty = fit.penalty * (np.ones(len(fit.coef)) if fit._standardize else fit._solution.scale**2)
    penalty[: fit._sample.encoder.intercept] = 0.0
    is_classical = plan.scheme.kind in ("residual", "normal")
    return Refits(
        plan,
        RidgeRefit(problem.y, rows.of(weights), penalty, fit._standardize),
        problem.y,
        is_classical,
    )


def _glm(fit: GLMFit, rows: Rows, plan: Plan) -> Refits:
    kind, model = plan.scheme.kind, fit._model
    if not plan.scheme.draws_weights and kind != "parametric":
        name = "residual" if kind == "residual" else "wild"
        raise _refuse(
            fit, f"method={name!r}", "its errors are not additive", "'pairs' or 'parametric'"
        )
    prior = rows.of(np.broadcast_to(fit._prior, len(model.y)).copy())
    if kind == "parametric":
        plan = _simulated(fit, plan, rows.of(fit.fitted), prior)
    weights = None if model.weights is None else prior
    model = model._replace(y=rows.of(model.y), weights=weights, offset=rows.of(model.offset))
    family = fit._family._replace(estimates_theta=fit._outcome.theta_se != 0)
    return Refits(plan, model._replace(family=family), model.y)


def _simulated(fit: GLMFit, plan: Plan, mean: Floats, prior: Floats) -> Plan:
    family, sizes = fit._family, prior / fit.dispersion
    if family.name.startswith("quasi") or not 0 < fit.dispersion < np.inf:
        raise _refuse(fit, "method='parametric'", f"this {family.name} fit has no law to draw from")
    kind = family.name
    if family.variance == "power":
        named = {0.0: "normal", 1.0: "poisson", 2.0: "gamma", 3.0: "inverse_gaussian"}
        kind = named.get(family.power, "tweedie")
    if kind == "tweedie" and family.power > 2:
        raise _refuse(fit, "method='parametric'", "no sampler is known here for this power")
    if kind == "binomial" and (sizes != np.rint(sizes)).any():
        raise _refuse(fit, "method='parametric'", "its weights are not whole numbers of trials")
    if kind == "normal":
        return plan._replace(scheme=plan.scheme._replace(kind=kind), base=mean, carrier=sizes**-0.5)
    return plan._replace(
        scheme=plan.scheme._replace(
            kind=kind, parameter=family.power or family.theta, pool=mean, sizes=sizes
        )
    )


_MODELS: dict[type, Callable[[Any, Rows, Plan], Refits]] = {
    LinearFit: _linear,
    GLMFit: _glm,
    RobustFit: _robust,
    QuantileFit: _quantile,
    RidgeFit: _ridge,
    CoxFit: _cox,
    NonlinearFit: _nonlinear,
}
