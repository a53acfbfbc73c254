"""The lasso and the elastic net."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hatrix._data.encoder import Encoder, MatrixEncoder
from hatrix._data.folds import Curve
from hatrix._data.sample import Sample
from hatrix._errors import ConvergenceWarning, DataError, warn
from hatrix._glm.family import Family
from hatrix._native import core
from hatrix._options import check_choice, check_count, check_flag, check_limits, check_number
from hatrix._penalized.lasso_fit import LassoFit, fit_at, path_of
from hatrix._penalized.path import LassoPath
from hatrix._penalized.problem import Problem, is_sparse, read_sparse
from hatrix._penalized.ridge_path import read_n_penalties, read_penalties
from hatrix._reading import pair_inputs, read_sample
from hatrix._records import PathSettings
from hatrix._types import Floats

_RULES = {"cv": "cross-validation", "cv-1se": "the 1-se rule"}


def lasso(
    formula: Any = None,
    data: Any = None,
    *,
    X: Any = None,
    y: Any = None,
    penalty: float | str = "cv",
    l1_ratio: float = 1.0,
    family: str = "gaussian",
    penalty_factor: Any = None,
    penalties: Any = None,
    n_penalties: int = 100,
    min_ratio: float | None = None,
    standardize: bool = True,
    folds: Any = 10,
    seed: int | np.random.Generator | None = None,
    weights: Any = None,
    freq: Any = None,
    offset: Any = None,
    tol: float = 1e-6,
    max_iter: int = 500,
    intercept: bool = True,
    missing: str | None = None,
    progress: bool | None = None,
) -> LassoFit:
    """Minimise deviance/(2n) + penalty·(l1_ratio·‖β‖₁ + (1 - l1_ratio)·‖β‖²/2), as glmnet does.

    `X` may be a SciPy sparse matrix. The intercept is not penalised, and weights are scaled to a
    mean of 1. Other arguments are as for `hx.glm`.

    Parameters
    ----------
    penalty : float or {"cv", "cv-1se"}
        A number; the minimum of the cross-validated deviance; or the largest penalty within a
        standard error of that.
    l1_ratio : float
        From 1 for the lasso down to 0 for ridge.
    family : {"gaussian", "binomial", "poisson"}
    penalty_factor : array or dict, optional
        Multiplies the penalty of each column after the intercept, or of the terms named. 0 leaves
        a column unpenalised, and infinity leaves it out. As in glmnet, the factors are scaled to a
        mean of 1.
    penalties, n_penalties, min_ratio
        The penalties that cross-validation chooses from; see `hx.lasso_path`.
    standardize : bool
        Penalise the coefficients of columns scaled to a variance of 1, with divisor n. Each fold
        has its own scaling.
    folds, seed
        As for `hx.cross_validate`.
    tol : float
        The largest violation of the optimality (KKT) conditions, as a fraction of the penalty.

    Returns
    -------
    LassoFit

    Examples
    --------
    >>> hx.lasso("mpg ~ .", mtcars, penalty=1.0).selected
    ['cyl', 'hp', 'wt']
    """
    if not (isinstance(penalty, str) and penalty in _RULES):
        if penalties is not None:
            raise ValueError(
                "penalties= is for a rule to choose from; to fit each, use hx.lasso_path"
            )
        penalties = [check_number("penalty", penalty, 0, np.inf, "'cv' or 'cv-1se'")]
    options = {"weights": weights, "freq": freq, "offset": offset}
    read = _read(*pair_inputs(formula, data, X, y), family, intercept, missing, options)
    grid = _grid(read[0], penalties, n_penalties, min_ratio)
    settings = _settings(read[0], l1_ratio, standardize, penalty_factor, grid, tol, max_iter)
    problem = Problem.of(*read, settings._replace(is_relative=penalties is None), keeps=True)
    if isinstance(penalty, str):
        raw, *errors = problem.solve(problem.read_folds(folds, seed), progress)
        curve = Curve("penalty", _RULES[penalty], raw.penalties[: len(errors[0])], *errors)
        fit = fit_at(problem, raw, curve.choose(penalty), curve)
    else:
        fit = fit_at(problem, problem.solve(None, progress)[0], 0, Curve.empty("penalty"))
    _warn_unconverged(fit.path)
    return fit


def lasso_path(
    formula: Any = None,
    data: Any = None,
    *,
    X: Any = None,
    y: Any = None,
    penalties: Any = None,
    n_penalties: int = 100,
    min_ratio: float | None = None,
    l1_ratio: float = 1.0,
    family: str = "gaussian",
    penalty_factor: Any = None,
    standardize: bool = True,
    weights: Any = None,
    freq: Any = None,
    offset: Any = None,
    tol: float = 1e-6,
    max_iter: int = 500,
    intercept: bool = True,
    missing: str | None = None,
    progress: bool | None = None,
) -> LassoPath:
    """Fit `hx.lasso` at many penalties.

    Parameters
    ----------
    penalties : array, optional
        By default `n_penalties` of them, evenly spaced on the log scale, down from the smallest at
        which all penalised coefficients are zero. Such a path may end early; see `stop_reason`.
    min_ratio : float, optional
        The ratio of the smallest of those penalties to the largest. By default it is 1e-4, or 1e-2
        if there are more columns than rows.

    Returns
    -------
    LassoPath

    Examples
    --------
    >>> hx.lasso_path("mpg ~ .", mtcars, penalties=[3, 1, 0.3]).df
    array([2, 3, 8])
    """
    options = {"weights": weights, "freq": freq, "offset": offset}
    read = _read(*pair_inputs(formula, data, X, y), family, intercept, missing, options)
    grid = _grid(read[0], penalties, n_penalties, min_ratio)
    settings = _settings(read[0], l1_ratio, standardize, penalty_factor, grid, tol, max_iter)
    problem = Problem.of(*read, settings._replace(is_relative=penalties is None), keeps=False)
    order = None if penalties is None else np.searchsorted(-grid, -read_penalties(penalties))
    path = path_of(problem.sample, problem.solution, problem.solve(None, progress)[0], order)
    _warn_unconverged(path)
    return path


def lars_path(
    formula: Any = None,
    data: Any = None,
    *,
    X: Any = None,
    y: Any = None,
    penalty_factor: Any = None,
    standardize: bool = True,
    weights: Any = None,
    freq: Any = None,
    max_knots: int = 10_000,
    intercept: bool = True,
    missing: str | None = None,
) -> LassoPath:
    """Find the lasso's exact path: the penalties at which a column enters or leaves.

    Between these knots the coefficients are linear in the penalty. The last knot is 0.

    Examples
    --------
    >>> hx.lars_path("mpg ~ wt + hp + qsec", mtcars).penalties.round(3)
    array([5.147, 3.557, 0.668, 0.   ])
    """
    options = {"weights": weights, "freq": freq}
    read = _read(*pair_inputs(formula, data, X, y), "gaussian", intercept, missing, options, False)
    sample, most = read[0], check_count("max_knots", max_knots, 1)
    settings = _settings(sample, 1.0, standardize, penalty_factor, np.empty(0), 1e-6, most)
    problem = Problem.of(*read, settings, keeps=False)
    try:
        raw = core.lars_path(problem.design(sample), problem.model(sample), problem.settings)
    except core.NonFiniteData:
        sample.explain_bad_value()
    return path_of(
        problem.sample,
        problem.solution,
        raw._replace(end="limit" if raw.penalties[-1] > 0 else "complete"),
    )


def _read(
    first: Any,
    second: Any,
    name: str,
    intercept: bool,
    missing: str | None,
    options: Any,
    streams: bool = True,
) -> tuple[Sample, Any, Family]:
    check_choice("family", name, ("gaussian", "binomial", "poisson"))
    family = Family.named(name, None, None)
    sparse = read_sparse(first) if is_sparse(first) else None
    sample = read_sample(
        first if sparse is None else np.empty((sparse.shape[0], 0)),
        second,
        intercept=intercept or sparse is not None,
        missing=missing,
        options=options,
        two_level=family.is_binomial,
        is_factored=False,
        streams=streams,
    )
    if sparse is not None:
        encoder = MatrixEncoder.of_width(sparse.shape[1], check_flag("intercept", intercept))
        design = sample.design._replace(blocks=((),) * intercept)
        sample = sample.changed(encoder=encoder, design=design, response=sample.response.copy())
    if name != "gaussian":
        family.check_sample(sample, needs_both_ends=intercept)
    return sample, sparse, family


def _grid(sample: Sample, penalties: Any, count: int, min_ratio: float | None) -> Floats:
    if penalties is not None:
        return np.unique(read_penalties(penalties))[::-1].copy()
    if min_ratio is None:
        min_ratio = 1e-4 if sample.nobs >= len(sample.encoder.names) else 1e-2
    least = check_number("min_ratio", min_ratio, 1e-300, 1)
    return np.geomspace(1, least, read_n_penalties(count))


def _settings(
    sample: Sample,
    l1_ratio: float,
    standardize: bool,
    penalty_factor: Any,
    grid: Floats,
    tol: float,
    max_iter: int,
) -> PathSettings:
    encoder = sample.encoder
    return PathSettings(
        check_number("l1_ratio", l1_ratio, 0, 1),
        check_flag("standardize", standardize),
        np.r_[0.0 if encoder.intercept else np.inf, _read_factors(penalty_factor, encoder)],
        np.empty(0),
        grid,
        False,
        *check_limits(tol, max_iter),
    )


def _read_factors(given: Any, encoder: Encoder) -> Floats:
    factors = np.ones(len(encoder.names))
    if isinstance(given, Mapping):
        for name, factor in given.items():
            factors[encoder.term(name).columns] = factor
    factors = factors[encoder.intercept :]
    if given is None:
        return factors
    values = factors if isinstance(given, Mapping) else np.array(given, float)
    if values.shape != factors.shape or not (values >= 0).all():
        raise DataError(
            f"penalty_factor needs a number of zero or more for each of the {len(factors):,} "
            "columns after the intercept"
        )
    return values / (np.where(np.isinf(values), 1.0, values).mean() or 1.0)


def _warn_unconverged(path: LassoPath) -> None:
    if path._raw.end == "unconverged":
        warn(
            f"the path stopped at the penalty {path.penalties.min():.3g}: {path.stop_reason}",
            ConvergenceWarning,
        )
