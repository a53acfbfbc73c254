"""Generalised least squares."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import DataError
from hatrix._inference.base import Model
from hatrix._inference.fit import warn_aliased
from hatrix._inference.sandwich import choose_kind
from hatrix._inference.solution import Solution
from hatrix._linear.auxiliary import require_residuals
from hatrix._linear.base import LeastSquaresFit
from hatrix._linear.error_models import (
    ZERO_MEAN,
    Autoregressive,
    ErrorModel,
    Known,
    Unequal,
    VarianceFunction,
)
from hatrix._linear.gls_fit import GLSFit
from hatrix._linear.ols import fit_least_squares
from hatrix._native import core
from hatrix._options import check_choice, check_limits
from hatrix._reading import pair_inputs, read_sample
from hatrix._records import VarianceProblem
from hatrix._store.record import Record, State
from hatrix._types import Floats


def gls(
    formula: Any = None,
    data: Any = None,
    *,
    X: Any = None,
    y: Any = None,
    sigma: Any = None,
    errors: str | None = None,
    variance: Any = None,
    form: str = "exponential",
    offset: Any = None,
    cov: str | None = None,
    cluster: Any = None,
    lags: int | None = None,
    tol: float = 1e-8,
    max_iter: int = 200,
    intercept: bool = True,
    missing: str | None = None,
) -> GLSFit:
    """Fit a linear model whose errors are correlated, or have unequal variances.

    Give either `sigma` or `errors`. The inputs, `intercept` and `missing` are as for `hx.ols`.

    Parameters
    ----------
    sigma : array, optional
        The errors' covariance matrix up to a factor, or its diagonal, over all rows of the data.
    errors : {"ar1", "heteroskedastic"}, optional
        Estimate the covariance too, as `nlme::gls(method="ML")` does. For "ar1", the rows used
        count as evenly spaced in time.
    variance : str, list of str or array, optional
        The columns that a heteroskedastic variance depends on. By default, the fitted mean.
    form : {"exponential", "power"}
        The standard deviation is σ·exp(δ'v), or σ·Π|vₖ|^δₖ: nlme's `varExp` and `varPower`.
    offset : str or array, optional
        As for `hx.ols`. It is part of the fitted mean on which a variance may depend.
    cov, cluster, lags
        As for `hx.ols`, where the errors are uncorrelated.
    tol : float
        Stop when the coefficients move by less than this many standard errors.
    max_iter : int

    Returns
    -------
    GLSFit

    Examples
    --------
    >>> fit = hx.gls("Employed ~ GNP", dataset("longley"), errors="ar1")
    >>> round(fit.rho, 3), fit.coef.round(4)
    (0.156, array([5.18531e+01, 3.47000e-02]))
    """
    check_choice("errors", errors, (None, "ar1", "heteroskedastic"))
    check_choice("form", form, ("exponential", "power"))
    if (sigma is None) == (errors is None):
        raise ValueError("give one of sigma=, the errors' covariance, and errors=, a model of it")
    if errors != "heteroskedastic" and (variance is not None or form != "exponential"):
        raise ValueError("variance= and form= need errors='heteroskedastic'")
    kind, limits = choose_kind(cov, cluster, lags), check_limits(tol, max_iter)
    sample = read_sample(
        *pair_inputs(formula, data, X, y),
        intercept=intercept,
        missing=missing,
        options={"offset": offset},
        cluster=cluster,
        beside=[] if variance is None else VarianceFunction.inputs(variance),
    )
    given: Known | VarianceFunction | None = None
    if errors is None:
        given = Known.read(sigma, sample)
    elif errors == "heteroskedastic":
        given = VarianceFunction.read(variance, form, sample)
    fit = GeneralizedLeastSquares(given, *limits).fit(sample)
    warn_aliased(fit)
    fit._warn_unconverged()
    return fit._under(kind, lags)


class _Estimate(NamedTuple):
    sample: Sample  # It has the errors' precision weights, if they are uncorrelated.
    solution: Solution
    rss: float
    errors: ErrorModel
    iterations: int = 0
    termination: str = "converged"


@dataclass(frozen=True, eq=False)
class GeneralizedLeastSquares(Model[GLSFit]):
    errors: Known | VarianceFunction | None  # This is what the user gave; None stands for AR(1).
    tol: float
    max_iter: int

    kind = "gls"

    def fit(self, sample: Sample, like: GLSFit | None = None) -> GLSFit:
        if like is not None and sample.weights is not None:
            # The variances stay as they were estimated from all rows.
            found = _weighted(sample, sample.weights, like._errors)
        else:
            found = self._estimate(fit_least_squares(sample))
        return GLSFit(
            _model=self,
            _sample=found.sample,
            _solution=found.solution,
            rss=found.rss,
            _errors=found.errors,
            _iterations=found.iterations,
            _termination=found.termination,
        )

    def _estimate(self, start: LeastSquaresFit) -> _Estimate:
        if start.rank == 0:
            raise DataError("every column of the design is zero; add an intercept or a predictor")
        if isinstance(self.errors, Known):
            return _known(start, self.errors.restricted(start.rows))
        if self.errors is None:
            require_residuals(start, "estimating a correlation", 2)
            return _autoregressive(start, self.tol, self.max_iter)
        require_residuals(start, "estimating the variances", 2)
        return _heteroskedastic(start, self.errors, self.tol, self.max_iter)

    def options(self) -> State:
        return {"tol": self.tol, "max_iter": self.max_iter}

    @classmethod
    def restore(cls, saved: Record) -> GLSFit:
        options = saved.part("options")
        return GLSFit._restore(cls(None, options.number("tol"), options.count("max_iter")), saved)


def _columns(start: LeastSquaresFit) -> Floats:
    """Return the matrix that maps [X, y] to an orthonormal design and unit-length residuals."""
    basis = np.pad(start._solution.basis, ((0, 1), (0, 0)))
    return np.column_stack(
        [basis, start._solution.residual_factors / (math.sqrt(start.rss) or 1.0)]
    )


def _corrected(
    start: LeastSquaresFit, triangle: Floats, errors: ErrorModel, steps: int
) -> _Estimate:
    """Return the GLS estimate as a correction to the least-squares fit.

    `triangle` is the triangular factor of `_columns` after they are whitened for the errors.
    """
    from scipy.linalg import solve_triangular

    solution, size = start._solution, math.sqrt(start.rss)
    inverse = solve_triangular(triangle[:-1, :-1], np.eye(start.rank))
    coef = solution.working_coef + solution.basis @ inverse @ triangle[:-1, -1] * size
    moved = solution.moved_to(coef, solution.origin).rewhitened(
        triangle[:-1, :-1] @ solution.root, solution.basis @ inverse
    )
    rss = float(triangle[-1, -1] * size) ** 2
    return _Estimate(start._sample, moved, rss, errors, steps)


def _weighted(sample: Sample, weights: Floats, errors: ErrorModel) -> _Estimate:
    fit = fit_least_squares(sample.changed(options=sample.options | {"weights": weights}))
    return _Estimate(fit._sample, fit._solution, fit.rss, errors)


def _known(start: LeastSquaresFit, errors: Known) -> _Estimate:
    if errors.root.ndim == 1:
        return _weighted(start._sample, errors.root**-2, errors)
    whitened = errors.whiten(core.multiply(start._solution.design, _columns(start)))
    # A row of zeros keeps the factor square when there are no residual degrees of freedom.
    factor = np.linalg.qr(np.pad(whitened, ((0, 1), (0, 0))), mode="r")
    return _corrected(start, np.asarray(factor), errors, 0)


def _autoregressive(start: LeastSquaresFit, tol: float, max_iter: int) -> _Estimate:
    """Estimate the coefficients and the AR(1) correlation ρ by maximum likelihood.

    One pass over the data gives the Gram matrix of the Prais–Winsten rows for every ρ.
    """
    from scipy.linalg import solve_triangular
    from scipy.optimize import brentq

    design, columns, n = start._solution.design, _columns(start), start.nobs
    steps, identity = core.differences(design, columns, None).gram, np.eye(columns.shape[1])
    ends = core.multiply(design.take(np.array([0, n - 1])), columns)
    ends = ends.T @ ends

    def triangle(rho: float) -> Floats:
        gram = (1 - rho) ** 2 * identity + rho * steps + rho * (1 - rho) * ends
        return np.asarray(np.linalg.cholesky(gram).T)

    def profile(z: float) -> tuple[float, float]:
        """Return the profile log-likelihood at ρ = tanh z, and its derivative by ρ."""
        rho = math.tanh(z)
        try:
            factor = triangle(rho)
        except np.linalg.LinAlgError:
            return -math.inf, math.nan
        residual = solve_triangular(factor, identity[-1])
        change = steps - 2 * (1 - rho) * identity + (1 - 2 * rho) * ends
        slope = -n / 2 * (residual @ change @ residual) - rho * math.cosh(z) ** 2
        return -n * math.log(factor[-1, -1]) - math.log(math.cosh(z)), float(slope)

    grid = np.arange(-7, 12, 0.25).tolist()
    best = int(np.argmax([profile(z)[0] for z in grid]))
    low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    if not profile(low)[1] > 0 > profile(high)[1]:
        raise DataError(
            "the likelihood rises as the autocorrelation goes to 1 or -1, so the errors are not "
            "stationary; fit the differences of the rows instead"
        )
    z, search = brentq(
        lambda z: profile(z)[1],
        low,
        high,
        xtol=tol / 100,
        maxiter=max_iter,
        full_output=True,
        disp=False,
    )
    rho = math.tanh(z)
    errors = Autoregressive(rho, n)
    fit = _corrected(start, triangle(rho) * math.cosh(z), errors, search.iterations)
    return fit if search.converged else fit._replace(termination="iteration_limit")


def _heteroskedastic(
    start: LeastSquaresFit, function: VarianceFunction, tol: float, max_iter: int
) -> _Estimate:
    """Estimate the coefficients and the variance function together, by maximum likelihood."""
    sample, y = start._sample, start._sample.own_response(less_offset=True)
    design, offset = sample.design_with_response(), sample.options.get("offset")
    is_power = function.form == "power"
    problem = VarianceProblem(
        design, y, offset, function.design, is_power, start.rank, tol, max_iter
    )
    try:
        found = core.heteroskedastic(
            problem, start._solution.predictor(start._solution.working(sample.design))
        )
    except core.NonFiniteData:
        sample.explain_bad_value()
    if found.fit is None or found.fit.rss is None:
        name = repr(sample.response_name)
        reasons = {
            "zero_mean": ZERO_MEAN,
            "not_estimable": f"the variance of {name} cannot be estimated; let it depend on "
            "fewer variables",
            "zero_variance": "the estimated variance goes to zero in rows that the model can fit "
            "exactly; let it depend on fewer variables, or use hx.ols with cov='HC3'",
        }
        overflow = f"the weighted squares of {name} are beyond the range of float64; rescale it"
        raise DataError(reasons.get(found.termination, overflow))
    function = replace(function, delta=found.delta, mean=found.mean)
    return _Estimate(
        sample.changed(options=sample.options | {"weights": found.weights}),
        Solution.of(found.fit.solved, design, found.fit.origin),
        found.fit.rss,
        Unequal(function, -np.log(found.weights).sum()),
        found.iterations,
        found.termination,
    )
