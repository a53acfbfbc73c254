"""Regression that resists outliers."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import DataError, warn
from hatrix._inference.base import Model
from hatrix._inference.covariance import Covariance
from hatrix._inference.fit import warn_aliased
from hatrix._inference.sandwich import choose_kind
from hatrix._inference.solution import Solution
from hatrix._native import core
from hatrix._options import check_choice, check_count, check_limits, seed_key
from hatrix._reading import pair_inputs, read_sample
from hatrix._records import Estimator, RobustResult
from hatrix._robust import errors
from hatrix._robust.fit import RobustFit
from hatrix._robust.outlyingness import leverage_weights
from hatrix._robust.problem import Setup, check_scale, set_up, trusting
from hatrix._store.record import Record, State
from hatrix._types import Floats

# Each method has a loss, and a constant that makes it 95% efficient for normal errors.
_M_ESTIMATES = {
    "huber": ("huber", 1.345),
    "bisquare": ("bisquare", 4.685),
    "mallows": ("huber", 1.345),
    "schweppe": ("huber", 1.345),
    "mm": ("bisquare", 4.685061),
}
_SEARCHES = ("lts", "lms", "mm")
_MOST_STARTS = 1_000_000


class _Estimate(NamedTuple):
    """The outcome of a robust fit. Its arrays have each row repeated `freq` times."""

    result: RobustResult
    residuals: Floats
    weights: Floats
    dispersion: float
    meat: Floats | None = None
    scores: Floats | None = None
    bread: Floats | None = None
    # This is the result of `trusting`, if that was called.
    geometry: tuple[Solution, Floats | None] | None = None


def robust(
    formula: Any = None,
    data: Any = None,
    *,
    X: Any = None,
    y: Any = None,
    method: str = "huber",
    scale: str = "mad",
    c: float | None = None,
    weights: Any = None,
    freq: Any = None,
    offset: Any = None,
    cov: str | None = None,
    cluster: Any = None,
    lags: int | None = None,
    seed: int | np.random.Generator | None = None,
    n_starts: int | None = None,
    tol: float = 1e-8,
    max_iter: int = 200,
    intercept: bool = True,
    missing: str | None = None,
) -> RobustFit:
    """Fit a linear model that resists outliers.

    The inputs, `weights`, `freq`, `offset`, `cov`, `cluster`, `lags`, `intercept` and `missing` are
    as for `hx.ols`, and `tol` and `max_iter` as for `hx.glm`.

    Parameters
    ----------
    method : str
        Against outliers in y: "huber" and "bisquare", as R's `MASS::rlm`. With a bounded influence
        of x too: "mallows" and "schweppe". Against up to half of the rows: "mm", as
        `robustbase::lmrob`; "lts", least trimmed squares; "lms", least median of squares.
    scale : {"mad", "proposal2"}
        How the first four methods estimate the scale.
    c : float, optional
        The loss's tuning constant, in scales. The default is 95% efficient for normal errors.
    seed : int or numpy.random.Generator, optional
        For the random search of "mm", "lts" and "lms".
    n_starts : int, optional
        The size of that search: by default 500 to 3,000, as the number of columns needs.

    Returns
    -------
    RobustFit

    Examples
    --------
    >>> hx.robust("stack.loss ~ .", dataset("stackloss")).coef.round(3)
    array([-41.026,   0.829,   0.926,  -0.128])
    """
    check_choice("method", method, (*_M_ESTIMATES, "lts", "lms"))
    check_choice("scale", scale, ("mad", "proposal2"))
    if c is not None and (not isinstance(c, Real) or not 0 < c < math.inf):
        raise ValueError(f"c must be a positive number; got {c!r}")
    for name, is_idle in (
        ("scale", scale != "mad" and method in _SEARCHES),
        ("c", c is not None and method not in _M_ESTIMATES),
        ("n_starts", n_starts is not None and method not in _SEARCHES),
    ):
        if is_idle:
            raise ValueError(f"method={method!r} would ignore {name}=; leave it out")
    if n_starts is not None and check_count("n_starts", n_starts, 1) > _MOST_STARTS:
        raise DataError(
            f"n_starts={n_starts:,} is beyond the limit of {_MOST_STARTS:,}; use fewer starts"
        )
    kind, limits = choose_kind(cov, cluster, lags), check_limits(tol, max_iter)
    sample = read_sample(
        *pair_inputs(formula, data, X, y),
        intercept=intercept,
        missing=missing,
        options={"weights": weights, "freq": freq, "offset": offset},
        cluster=cluster,
    )
    key = seed_key(seed) if method in _SEARCHES else 0
    constant = float(c or _M_ESTIMATES[method][1]) if method in _M_ESTIMATES else None
    fit = Robust(method, scale, constant, n_starts, key, *limits).fit(sample)
    warn_aliased(fit)
    fit._warn_unconverged()
    if fit.scale == 0:
        warn(
            "the scale is zero: most rows lie exactly on the fit, so it has no standard errors; "
            "robust_weights is 0 for the others"
        )
    return fit._under(kind, lags)


@dataclass(frozen=True, eq=False)
class Robust(Model[RobustFit]):
    method: str
    scale: str
    c: float | None  # The tuning constant is None for "lts" and "lms".
    n_starts: int | None
    seed: int
    tol: float
    max_iter: int

    kind = "robust"

    def fit(self, sample: Sample, like: RobustFit | None = None) -> RobustFit:
        method = self.method
        multipliers = None if sample.weights is None else np.sqrt(sample.weights)
        setup = set_up(sample, multipliers)
        x_weights = leverage_weights(setup.problem) if method in ("mallows", "schweppe") else None
        estimator, s_coef = None, np.empty(0)
        if self.c is None:
            estimate = _trimmed(setup, method, _search(setup, method, self))
        else:
            estimator = Estimator(
                _M_ESTIMATES[method][0],
                self.c,
                self.scale,
                x_weights,
                method == "schweppe",
                setup.resolution,
                self.tol,
                self.max_iter,
            )
            if method == "mm":
                estimate, estimator, s_coef = _mm(setup, estimator, _search(setup, "s", self))
            else:
                estimate = _m(setup, estimator, _m_start(setup, estimator))
        result, df = estimate.result, sample.nobs - len(setup.problem.kept)
        geometry, trust = estimate.geometry or (setup.least_squares, None)
        return RobustFit(
            _model=self,
            _sample=sample,
            _solution=geometry.moved_to(result.working_coef, setup.origin),
            _termination=result.termination,
            _iterations=result.iterations,
            _own_covariance=Covariance("classical", df, estimate.dispersion, estimate.meat),
            _multipliers=multipliers,
            _multiplied_residuals=setup.per_row(estimate.residuals),
            _score_values=None if estimate.scores is None else setup.per_row(estimate.scores),
            _inverse_hessian=estimate.bread,
            _trust=trust,
            method=method,
            scale=result.scale,
            _c=self.c,
            _weights=setup.per_row(estimate.weights),
            _x_weights=None if x_weights is None else setup.per_row(x_weights),
            _estimator=estimator,
            _s_coef=s_coef,
        )

    def options(self) -> State:
        return {
            "method": self.method,
            "scale": self.scale,
            "c": self.c,
            "n_starts": self.n_starts,
            "seed": self.seed,
            "tol": self.tol,
            "max_iter": self.max_iter,
        }

    @classmethod
    def restore(cls, saved: Record) -> RobustFit:
        options = saved.part("options")
        model = cls(
            options.text("method", (*_M_ESTIMATES, *_SEARCHES)),
            options.text("scale"),
            options.number("c") if options.has("c") else None,
            options.count("n_starts") if options.has("n_starts") else None,
            options.count("seed"),
            options.number("tol"),
            options.count("max_iter"),
        )
        return RobustFit._restore(model, saved)


def _m_start(setup: Setup, estimator: Estimator) -> Floats:
    """Return starting coefficients: least squares, with any leverage weights of the estimator."""
    start = setup.least_squares.working_coef
    if estimator.x_weights is None:
        return start
    bounded = Estimator(x_weights=estimator.x_weights**2, max_iter=2)
    return core.m_estimate(setup.problem, start, bounded).working_coef


def _exact(setup: Setup, result: RobustResult) -> _Estimate:
    residuals = setup.problem.residuals(result.working_coef)
    on_fit = np.abs(residuals) <= 100 * setup.resolution
    return _Estimate(result._replace(scale=0.0), residuals, on_fit.astype(float), math.nan)


def _m(
    setup: Setup, estimator: Estimator, start: Floats, s_residuals: Floats | None = None
) -> _Estimate:
    problem = setup.problem
    result = core.m_estimate(problem, start, estimator)
    if result.scale == 0:
        return _exact(setup, result)
    check_scale(result.scale)
    residuals = problem.residuals(result.working_coef)
    terms = errors.m_terms(residuals, result.scale, estimator)
    is_plain = s_residuals is None and estimator.x_weights is None
    geometry = (setup.least_squares, None) if is_plain else trusting(setup, terms.weights)
    basis = geometry[0].basis
    bread = errors.bread_of(problem, basis, terms.slopes)
    n, rank, meat = len(residuals), len(problem.kept), None
    if is_plain:
        dispersion = errors.huber_dispersion(terms, rank)
    elif bread is None:
        dispersion = math.nan
    elif s_residuals is None:
        dispersion, meat = (
            n / (n - rank),
            bread @ errors.score_meat(problem, basis, terms.scores) @ bread,
        )
    else:
        middle = errors.mm_meat(problem, basis, terms, residuals, s_residuals, result.scale)
        dispersion, meat = (math.nan, None) if middle is None else (1.0, bread @ middle @ bread)
    if math.isnan(dispersion):
        errors.warn_no_curvature()
    return _Estimate(
        result, residuals, terms.weights, dispersion, meat, terms.scores, bread, geometry
    )


def _coverage(setup: Setup, criterion: str) -> int:
    n, rank = len(setup.problem.y), len(setup.problem.kept)
    return max((n + 1) // 2, rank + 1) if criterion == "lms" else (n + rank + 1) // 2


def _search(setup: Setup, criterion: str, model: Robust) -> RobustResult:
    n_starts = model.n_starts
    problem, rank = setup.problem, len(setup.problem.kept)
    if len(problem.y) <= 2 * rank:
        raise DataError(
            f"a high-breakdown fit needs more than twice as many observations ({len(problem.y):,}) "
            f"as columns ({rank:,}); remove terms, or use method='huber'"
        )
    if n_starts is None:
        # With 40% of bad rows, about one search in a thousand then has no start free of them.
        n_starts = 3000 if criterion == "lms" else int(np.clip(7 / 0.6 ** min(rank, 20), 500, 3000))
    return core.high_breakdown(
        problem,
        setup.least_squares.working_coef,
        criterion,
        _coverage(setup, criterion),
        int(n_starts),
        model.seed,
        leverage_weights(problem),
    )


def _mm(
    setup: Setup, estimator: Estimator, found: RobustResult
) -> tuple[_Estimate, Estimator, Floats]:
    s_estimator = estimator._replace(c=errors.BREAKDOWN_C, scale="s")
    start = core.m_estimate(setup.problem, found.working_coef, s_estimator)
    if start.scale == 0:
        return _exact(setup, start), estimator, start.working_coef
    estimator = estimator._replace(scale=start.scale)
    estimate = _m(setup, estimator, start.working_coef, setup.problem.residuals(start.working_coef))
    if start.termination != "converged":
        estimate = estimate._replace(
            result=start._replace(working_coef=estimate.result.working_coef)
        )
    return estimate, estimator, start.working_coef


def _trimmed(setup: Setup, method: str, found: RobustResult) -> _Estimate:
    """Return an LTS or LMS estimate with Rousseeuw and Leroy's scale.

    A first scale comes from the criterion, and the final one from the rows that the first accepts.
    """
    from scipy.special import ndtri

    problem = setup.problem
    n, rank, coverage = len(problem.y), len(problem.kept), _coverage(setup, method)
    efficiency = errors.trimmed_efficiency(coverage / n)
    if method == "lts":
        rough = math.sqrt(found.scale / (n * efficiency))
    else:
        rough = found.scale / float(ndtri((1 + coverage / (n + 1)) / 2))
    if rough <= setup.resolution:
        return _exact(setup, found)
    check_scale(rough)
    residuals = problem.residuals(found.working_coef)
    regular = np.abs(residuals) <= 2.5 * rough * (1 + 5 / (n - rank))
    scale = math.sqrt(np.square(residuals[regular]).sum() / (regular.sum() - rank))
    weights = (np.abs(residuals) <= 2.5 * scale).astype(float)
    result = found._replace(scale=scale)
    geometry = trusting(setup, weights)
    if method == "lms" or geometry[1] is None:
        if method == "lts":
            errors.warn_no_curvature()
        return _Estimate(result, residuals, weights, math.nan)
    # Outliers take up part of the trimmed share, so the regular rows are trimmed less.
    efficiency = errors.trimmed_efficiency(min(coverage / weights.sum(), 1.0))
    return _Estimate(result, residuals, weights, scale**2 / efficiency, geometry=geometry)
