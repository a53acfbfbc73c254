"""Generalised linear models."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import ConvergenceWarning, DataError, SeparationWarning, listing, warn
from hatrix._glm.family import Family, Tweedie
from hatrix._glm.fit import LARGEST_THETA, GLMFit
from hatrix._glm.model import Outcome, check_trials, read_model, read_solution
from hatrix._glm.separation import find_separation, is_too_quick_to_separate
from hatrix._inference.convergence import warn_unconverged
from hatrix._inference.fit import warn_aliased
from hatrix._inference.sandwich import choose_kind
from hatrix._inference.scores import inverse_hessian
from hatrix._native import core
from hatrix._options import check_choice, check_flag, check_limits
from hatrix._reading import pair_inputs, read_sample
from hatrix._records import GlmProblem
from hatrix._types import Floats

_ALWAYS_CHECKED_ROWS = 20_000


def glm(
    formula: Any = None,
    data: Any = None,
    *,
    X: Any = None,
    y: Any = None,
    family: str | Tweedie = "gaussian",
    link: str | None = None,
    trials: Any = None,
    weights: Any = None,
    freq: Any = None,
    offset: Any = None,
    cov: str | None = None,
    cluster: Any = None,
    lags: int | None = None,
    information: str = "expected",
    firth: bool = False,
    theta: float | None = None,
    start: Any = None,
    tol: float = 1e-8,
    max_iter: int = 200,
    intercept: bool = True,
    missing: str | None = None,
) -> GLMFit:
    """Fit a generalised linear model, as R's `glm` does.

    The inputs, `weights`, `freq`, `cov`, `cluster`, `lags`, `intercept` and `missing` are as for
    `hx.ols`, except that "CR2" and "CR3" are for linear models.

    Parameters
    ----------
    family : str or hx.Tweedie
        "gaussian", "binomial", "poisson", "gamma", "inverse_gaussian", "negative_binomial",
        "quasibinomial" or "quasipoisson".
    link : str, optional
        "logit", "probit", "cloglog", "log" or "identity" for the binomial families, and
        "identity", "log", "inverse", "sqrt" or "inverse_squared" for the others.
    trials : str or array, optional
        The binomial's number of trials. The response then counts the successes.
    offset : str or array, optional
        Added to the linear predictor. A formula may also hold ``offset(log(exposure))``.
    information : {"expected", "observed"}
        Which information gives the steps and the covariance.
    firth : bool
        Remove the leading bias, which also keeps estimates finite. Binomial and Poisson only.
    theta : float, optional
        Fix the negative binomial's θ. By default it is estimated.
    start : array, optional
        Coefficients to start from.
    tol : float
        Stop when the next step is below this many standard errors, and the deviance has settled.
    max_iter : int

    Returns
    -------
    GLMFit

    Examples
    --------
    >>> hx.glm("am ~ wt", mtcars, family="binomial").coef.round(3)
    array([12.04 , -4.024])
    """
    chosen = Family.named(family, link, theta)
    check_choice("information", information, ("expected", "observed"))
    if check_flag("firth", firth) and (
        chosen.name not in ("binomial", "poisson") or chosen.link.startswith("inverse")
    ):
        raise ValueError("firth=True needs the binomial or Poisson family, with an increasing link")
    check_trials(trials, chosen)
    kind, limits = choose_kind(cov, cluster, lags), check_limits(tol, max_iter)
    sample = read_sample(
        *pair_inputs(formula, data, X, y),
        intercept=intercept,
        missing=missing,
        options={"weights": weights, "freq": freq, "trials": trials, "offset": offset},
        cluster=cluster,
        two_level=chosen.is_binomial,
        streams=True,
    )
    if sample.stream is None:
        model = read_model(sample, chosen, limits)._replace(
            information=information, firth=bool(firth)
        )
        fit = fit_sample(sample, chosen, model, _read_start(start, sample))
    else:
        from hatrix._stream.solvers import fit_glm

        model = GlmProblem(chosen, np.empty(0), None, None, *limits, information, bool(firth))
        fit = fit_glm(sample, sample.stream, chosen, model, _read_start(start, sample))

    if fit._outcome.theta == LARGEST_THETA and theta is None:
        fit = _best_theta(fit, chosen, model)

    warn_aliased(fit)
    if fit.separated:
        remedy = "pass firth=True, or " * (chosen.name in ("binomial", "poisson"))
        warn(
            f"the data are separated: {listing(fit.separated)} can grow without bound, so each has "
            f"no finite estimate and no Wald test; {remedy}merge or remove the terms",
            SeparationWarning,
        )
    else:
        warn_unconverged(fit._outcome.termination, fit.n_iter)
    if fit._outcome.theta == LARGEST_THETA and theta is None:
        warn(
            "the counts are not overdispersed, so theta is infinite; use family='poisson'",
            ConvergenceWarning,
        )
    return fit._under(kind, lags)


def _best_theta(poisson: GLMFit, family: Family, model: GlmProblem) -> GLMFit:
    """The Poisson limit can be a local maximum only, so θ is also sought from a small value."""
    from_below = model._replace(family=family._replace(theta=1.0))
    other = fit_sample(poisson._sample, family, from_below, np.empty(0))
    return other if other.converged and other.loglik > poisson.loglik + 1e-8 else poisson


def _read_start(start: Any, sample: Sample) -> Floats:
    if start is None:
        return np.empty(0)
    values, names = np.array(start, float), sample.encoder.names
    if values.shape != (len(names),) or np.isinf(values).any():
        raise DataError(f"start must have a finite number for each of {listing(names)}")
    return np.where(np.isnan(values), 0.0, values)  # as an earlier fit has in aliased columns


def fit_sample(sample: Sample, family: Family, model: GlmProblem, start: Floats) -> GLMFit:
    try:
        found = core.glm(sample.design, model, start)
    except core.NonFiniteData:
        sample.explain_bad_value()
    solution, outcome = read_solution(found, sample.design, family, start), Outcome(*found[1:])
    if family.estimates_theta:
        family = family._replace(theta=outcome.theta, estimates_theta=False)
    model = model._replace(family=family)
    is_large = len(model.y) > _ALWAYS_CHECKED_ROWS
    could_separate = not (is_large and is_too_quick_to_separate(model, outcome, start))
    separated = (
        find_separation(solution, family, model) if could_separate and not model.firth else None
    )
    fit = GLMFit(sample, solution, None, family, model, outcome, separated, None)
    if model.information == "expected" or not fit.converged:
        return fit
    curvature = fit._rows().observed * (1.0 if model.weights is None else model.weights)
    bread = inverse_hessian(solution.design, solution.basis, curvature)
    if bread is None:
        raise DataError("the observed information is singular here; use information='expected'")
    return replace(fit, _bread=bread)
