"""Quantile regression."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from hatrix._data.sample import Sample
from hatrix._inference.base import Model, row_statistic
from hatrix._inference.covariance import Covariance
from hatrix._inference.fit import warn_aliased
from hatrix._inference.likelihood import LikelihoodFit
from hatrix._inference.replicator import Replicator
from hatrix._inference.sandwich import choose_kind
from hatrix._native import core
from hatrix._options import check_limits
from hatrix._reading import pair_inputs, read_sample
from hatrix._records import Plan, QuantileRefit, RobustProblem, Scheme
from hatrix._resample.plan import refusal
from hatrix._resample.refits import CoreRefits
from hatrix._robust.errors import bread_of, warn_no_curvature
from hatrix._robust.fit import ResistantFit
from hatrix._robust.problem import Setup, check_scale, set_up
from hatrix._store.record import Record, State
from hatrix._types import Fields, Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuantileFit(ResistantFit, LikelihoodFit):
    """The result of `hx.quantile`."""

    _model: Quantile

    _title = "Quantile regression"
    _has_free_terms = True
    _metric = "mean quantile loss"

    @property
    def q(self) -> float:
        """The quantile."""
        return self._model.q

    @row_statistic
    def loss(self) -> float:
        """The minimised sum: q times the positive residuals, and 1 - q times the negative."""
        residuals, freq = self._multiplied_residuals, self._sample.freq
        losses = residuals * (self.q - (residuals < 0))
        return float(np.sum(losses if freq is None else losses * freq))

    def _loglik(self) -> float:
        if self.loss <= 0:
            return math.inf
        per_row = math.log(self.q * (1 - self.q) * self.nobs / self.loss) - 1
        return self.nobs * per_row + self._sample.tally.log_weights

    def _replicator(self, scheme: Scheme) -> Replicator:
        if scheme.kind == "rademacher" and self.q != 0.5:
            raise refusal(
                self, "method='wild'", "random signs would centre the errors at their median"
            )
        plan, problem = self._resampled(scheme)
        freq = self._sample.freq
        sizes = np.abs(self._multiplied_residuals).repeat(1 if freq is None else freq.astype(int))
        bandwidth = 1.3 * float(np.median(sizes) or sizes.mean() or 1.0) * self.nobs**-0.2
        if scheme.kind == "rademacher":
            plan = plan._replace(carrier=_wild_residuals(plan, problem, bandwidth))
        elif scheme.kind == "residual":
            plan = plan._replace(scheme=scheme._replace(pool=_error_pool(plan, self.q)))
        model = QuantileRefit(problem, self.q, bandwidth, self._model.tol, self._model.max_iter)
        return CoreRefits(plan, problem.y, model)

    def _statistics(self) -> State:
        return super()._statistics() | {"loss": self.loss}

    @classmethod
    def _restored(cls, saved: Record) -> Fields:
        loss = saved.part("statistics").number("loss")
        return super()._restored(saved) | {"_cache": {"loss": loss}}

    def _losses(self, sample: Sample, predictions: Floats) -> Floats:
        residuals = sample.own_response() - predictions
        return residuals * (self.q - (residuals < 0))

    def _notes(self) -> list[str]:
        return [
            f"Quantile: {self.q:g},  loss: {self.loss:.6g},  AIC: {self.aic:.2f}",
            self._convergence_note(),
        ]


def _wild_residuals(plan: Plan, problem: RobustProblem, bandwidth: float) -> Floats:
    """Return the sizes of a median's residuals, with the correction of Feng, He and Hu (2011).

    The fit draws each row towards itself by its leverage over twice the errors' density at zero.
    """
    assert plan.carrier is not None
    multipliers = 1.0 if problem.multipliers is None else problem.multipliers
    sizes = np.abs(plan.carrier) * multipliers
    leverage = core.quadratic_forms(plan.design, plan.basis, None) * multipliers**2
    kernel = np.exp(-(np.minimum(sizes / bandwidth, 30) ** 2) / 2)
    density = kernel.mean() / (bandwidth * math.sqrt(2 * math.pi))
    return np.asarray((sizes + sizes.any() * leverage / (2 * density)) / multipliers)


def _error_pool(plan: Plan, q: float) -> Floats:
    """Return n values from the distribution of the residuals, with 0 as their quantile `q`.

    The fit passes through p rows. Their zeros would pin each replicate to it, and are left out.
    """
    residuals, rank = plan.scheme.pool, len(plan.kept)
    assert residuals is not None
    free = np.sort(residuals[np.argpartition(np.abs(residuals), rank - 1)[rank:]])
    pool = free[((np.arange(len(residuals)) + 0.5) * len(free) / len(residuals)).astype(int)]
    return np.asarray(pool - np.quantile(pool, q))


def quantile(
    formula: Any = None,
    data: Any = None,
    *,
    X: Any = None,
    y: Any = None,
    q: float = 0.5,
    weights: Any = None,
    freq: Any = None,
    offset: Any = None,
    cov: str | None = None,
    cluster: Any = None,
    lags: int | None = None,
    tol: float = 1e-8,
    max_iter: int = 200,
    intercept: bool = True,
    missing: str | None = None,
) -> QuantileFit:
    """Fit a conditional quantile, as R's `quantreg::rq` does. The median is L1 regression.

    The standard errors are those of ``summary(rq(...), se="nid")``, which allow the errors' density
    to differ between rows. The other arguments are as for `hx.ols`.

    Parameters
    ----------
    q : float
        The quantile, between 0 and 1.
    weights : str or array, optional
        Multiply each row's loss, as in R.
    tol : float
        Stop when the duality gap is below this share of a typical residual.
    max_iter : int

    Returns
    -------
    QuantileFit

    Examples
    --------
    >>> hx.quantile("foodexp ~ income", dataset("engel", "quantreg"), q=0.9).coef.round(3)
    array([67.351,  0.686])
    """
    if not isinstance(q, Real) or not 0 < q < 1:
        raise ValueError(
            f"q must be one number between 0 and 1; got {q!r}. For several, use hx.quantile_path"
        )
    kind, limits = choose_kind(cov, cluster, lags), check_limits(tol, max_iter)
    sample = read_sample(
        *pair_inputs(formula, data, X, y),
        intercept=intercept,
        missing=missing,
        options={"weights": weights, "freq": freq, "offset": offset},
        cluster=cluster,
    )
    fit = Quantile(float(q), *limits).fit(sample)
    warn_aliased(fit)
    fit._warn_unconverged()
    if fit._bread() is None:
        warn_no_curvature()
    return fit._under(kind, lags)


@dataclass(frozen=True, eq=False)
class Quantile(Model[QuantileFit]):
    q: float
    tol: float
    max_iter: int

    kind = "quantile"

    def fit(self, sample: Sample, like: QuantileFit | None = None) -> QuantileFit:
        return fit_quantile(self, sample, set_up(sample, sample.weights))

    def options(self) -> State:
        return {"q": self.q, "tol": self.tol, "max_iter": self.max_iter}

    @classmethod
    def restore(cls, saved: Record) -> QuantileFit:
        options = saved.part("options")
        model = cls(options.number("q"), options.number("tol"), options.count("max_iter"))
        return QuantileFit._restore(model, saved)


def fit_quantile(model: Quantile, sample: Sample, setup: Setup) -> QuantileFit:
    """Fit one quantile. `setup` does not depend on the quantile, and is left unchanged."""
    q, limits = model.q, (model.tol, model.max_iter)
    problem, start = setup.problem, setup.least_squares
    width = _bandwidth(q, sample.nobs)
    levels = np.array([q, q - width, q + width])
    fits = core.quantiles(problem, start.working_coef, start.basis, levels, *limits)
    result = next(
        (fits[0]._replace(termination=x.termination) for x in fits if x.termination != "converged"),
        fits[0],
    )

    # Following Hendricks and Koenker, each row's error density is estimated by a difference
    # quotient of the fitted quantiles.
    spacing = fits[2].working_coef - fits[1].working_coef
    gaps = problem.multiplied(core.multiply(problem.design, spacing[:, None])[:, 0])
    all_residuals = problem.residuals(result.working_coef)
    sizes = np.abs(all_residuals[:: max(len(gaps) // 10_000, 1)])
    sizes = sizes[sizes > 100 * setup.resolution]
    # Where both fits pass through a row, or the optimum is not unique, the gap is only numerical
    # error.
    least = 1e-6 * np.median(sizes) if len(sizes) else np.inf
    density = np.divide(2 * width, gaps, out=np.zeros(len(gaps)), where=gaps > least)
    bread = bread_of(problem, start.basis, density)
    df = sample.nobs - start.rank
    if bread is None:
        covariance = Covariance("classical", df, math.nan)
    else:
        check_scale(float(np.abs(bread).max()))
        covariance = Covariance("classical", df, q * (1 - q), bread @ bread)

    residuals = setup.per_row(all_residuals)
    scores = np.where(residuals < -100 * setup.resolution, q - 1, q)
    solution = start.moved_to(result.working_coef, setup.origin)
    return QuantileFit(
        _model=model,
        _sample=sample,
        _solution=solution,
        _termination=result.termination,
        _iterations=result.iterations,
        _own_covariance=covariance,
        _multipliers=sample.weights,
        _multiplied_residuals=residuals,
        _score_values=scores,
        _inverse_hessian=bread,
    )


def _bandwidth(q: float, n: int) -> float:
    """Return Hall and Sheather's bandwidth h, halved until q ± h lies between 0 and 1."""
    from scipy.special import ndtri

    z = float(ndtri(q))
    density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    width = (float(ndtri(0.975)) ** 2 * 1.5 * density**2 / (2 * z * z + 1) / n) ** (1 / 3)
    while width >= min(q, 1 - q):
        width /= 2
    return float(width)
