"""Generalised linear models."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import ConvergenceWarning, DataError, SeparationWarning, listing, warn
from hatrix._glm.base import LARGEST_THETA
from hatrix._glm.estimate import estimate_in_memory
from hatrix._glm.family import Family, Tweedie
from hatrix._glm.fit import GLMFit
from hatrix._glm.model import GlmOptions, check_trials, saved_family
from hatrix._glm.streamed import estimate_streamed
from hatrix._inference.fit import warn_aliased
from hatrix._inference.sandwich import choose_kind
from hatrix._options import check_choice, check_flag, check_limits
from hatrix._reading import pair_inputs, read_sample
from hatrix._store.record import Record
from hatrix._stream.stream import StreamedSample
from hatrix._types import Floats


@dataclass(frozen=True, eq=False)
class GeneralizedLinear(GlmOptions):
    # These are the user's starting coefficients. Refits do not use them.
    start: Floats | None = None

    kind = "glm"

    def fit(self, sample: Sample, like: GLMFit | None = None) -> GLMFit:
        if like is not None:
            return self._fit(sample, self.family, np.empty(0), checks=False)
        fit = self._fit(
            sample, self.family, np.empty(0) if self.start is None else self.start, checks=True
        )
        if not (self.family.estimates_theta and fit._family.theta == LARGEST_THETA):
            return fit
        # The Poisson limit may be only a local maximum, so θ is also sought from a small value.
        other = self._fit(sample, self.family._replace(theta=1.0), np.empty(0), checks=False)
        return other if other.converged and other.loglik > fit.loglik + 1e-8 else fit

    def _fit(self, sample: Sample, family: Family, start: Floats, checks: bool) -> GLMFit:
        problem = self.problem(sample, family, checks)
        if isinstance(sample, StreamedSample):
            found, solution, separation, bread = estimate_streamed(sample, family, problem, start)
        else:
            found, solution, separation, bread = estimate_in_memory(sample, family, problem, start)
        return GLMFit(
            _model=self,
            _sample=sample,
            _solution=solution,
            _termination="separated" if separation else found.termination,
            _iterations=found.iterations,
            deviance=found.deviance,
            _pearson=found.pearson,
            _family=family.at(found.theta),
            _theta_se=found.theta_se,
            _separation=separation,
            _inverse_hessian=bread,
        )

    @classmethod
    def restore(cls, saved: Record) -> GLMFit:
        options = saved.part("options")
        model = cls(
            saved_family(options),
            options.number("tol"),
            options.count("max_iter"),
            options.text("information", ("expected", "observed")),
            options.flag("firth"),
        )
        return GLMFit._restore(model, saved)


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
    trials : int, str or array, optional
        The binomial's number of trials. The response then counts the successes. A formula may
        instead have the response ``cbind(successes, failures)``, as in R.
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
    first = _read_start(start, sample)
    fit = GeneralizedLinear(chosen, *limits, information, bool(firth), first).fit(sample)
    warn_aliased(fit)
    if fit.separated:
        remedy = "pass firth=True, or " * (chosen.name in ("binomial", "poisson"))
        warn(
            f"the data are separated: {listing(fit.separated)} can grow without bound, so each has "
            f"no finite estimate and no Wald test; {remedy}merge or remove the terms",
            SeparationWarning,
        )
    else:
        fit._warn_unconverged()
    if chosen.estimates_theta and fit._family.theta == LARGEST_THETA:
        warn(
            "the counts are not overdispersed, so theta is infinite; use family='poisson'",
            ConvergenceWarning,
        )
    return fit._under(kind, lags)


def _read_start(start: Any, sample: Sample) -> Floats:
    if start is None:
        return np.empty(0)
    values, names = np.array(start, float), sample.encoder.names
    if values.shape != (len(names),) or np.isinf(values).any():
        raise DataError(f"start must have a finite number for each of {listing(names)}")
    # The coefficients of an earlier fit are NaN in aliased columns.
    return np.where(np.isnan(values), 0.0, values)
