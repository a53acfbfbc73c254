"""The bootstrap of a generalised linear model."""

from __future__ import annotations

import numpy as np

from hatrix._glm.base import GlmEstimate, prior_weights
from hatrix._records import Plan, Scheme
from hatrix._resample.plan import plan_of, refusal
from hatrix._resample.refits import CoreRefits
from hatrix._resample.rows import Rows
from hatrix._types import Floats


def glm_refits(fit: GlmEstimate, scheme: Scheme) -> CoreRefits:
    if not scheme.draws_weights and scheme.kind != "parametric":
        name = "residual" if scheme.kind == "residual" else "wild"
        raise refusal(
            fit, f"method={name!r}", "its errors are not additive", "'pairs' or 'parametric'"
        )
    rows, problem = Rows(fit._sample), fit._problem
    plan = plan_of(fit, rows, scheme)
    prior = rows.of(np.broadcast_to(prior_weights(fit._sample), len(problem.y)).copy())
    if scheme.kind == "parametric":
        plan = _simulated(fit, plan, rows.of(fit.fitted), prior)
    problem = problem._replace(
        family=fit._family._replace(estimates_theta=fit._theta_se != 0),
        y=rows.of(problem.y),
        weights=None if problem.weights is None else prior,
        offset=rows.of(problem.offset),
    )
    return CoreRefits(plan, problem.y, problem)


def _simulated(fit: GlmEstimate, plan: Plan, mean: Floats, prior: Floats) -> Plan:
    """Return the plan that draws each response from the fitted distribution."""
    family, sizes = fit._family, prior / fit.dispersion
    if family.name.startswith("quasi") or not 0 < fit.dispersion < np.inf:
        raise refusal(fit, "method='parametric'", f"this {family.name} fit has no distribution")
    kind = family.name
    if family.variance == "power":
        named = {0.0: "normal", 1.0: "poisson", 2.0: "gamma", 3.0: "inverse_gaussian"}
        kind = named.get(family.power, "tweedie")
    if kind == "tweedie" and family.power > 2:
        raise refusal(
            fit, "method='parametric'", "Tweedie responses with this power cannot be simulated"
        )
    if kind == "binomial" and (sizes != np.rint(sizes)).any():
        raise refusal(fit, "method='parametric'", "its weights are not whole numbers of trials")
    if kind == "normal":
        return plan._replace(scheme=plan.scheme._replace(kind=kind), base=mean, carrier=sizes**-0.5)
    return plan._replace(
        scheme=plan.scheme._replace(
            kind=kind, parameter=family.power or family.theta, pool=mean, sizes=sizes
        )
    )
