"""Nonlinear least squares."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._errors import DataError, RankWarning, listing, warn
from hatrix._inference.sandwich import choose_kind
from hatrix._inference.solution import factor_design
from hatrix._nonlinear.base import NonlinearOptions
from hatrix._nonlinear.fit import NonlinearFit
from hatrix._nonlinear.function import Function, Inputs, parameter_names
from hatrix._nonlinear.solver import dependencies, unidentified
from hatrix._options import check_limits
from hatrix._reading import read_sample
from hatrix._store.record import Record
from hatrix._table.columns import as_vector, is_pandas, read_column
from hatrix._table.frames import is_frame
from hatrix._types import Floats


def nls(
    model: Callable[..., Any],
    x: Any,
    y: Any,
    start: Mapping[str, float] | Sequence[float],
    *,
    jacobian: Callable[..., Any] | None = None,
    bounds: Any = None,
    weights: Any = None,
    freq: Any = None,
    cov: str | None = None,
    cluster: Any = None,
    lags: int | None = None,
    tol: float = 1e-8,
    max_iter: int = 2000,
    missing: str = "raise",
) -> NonlinearFit:
    """Fit ``y = model(x, a, b, ...)`` by least squares, as R's `nls` does.

    Parameters
    ----------
    model : callable
        Returns a value for each row, each from that row of `x` alone.
    x : array or data frame
        An array's rows are along its last axis, as for `curve_fit`, or else its first.
    y : array
    start : dict or sequence
        The first value of each parameter.
    jacobian : callable, optional
        Takes the same arguments, and returns a column of derivatives for each parameter. By default
        they are by the complex step where the model allows it, and else by central differences.
    bounds : dict or pair, optional
        ``{"a": (0, None)}``, or the lower and the upper bounds of all. Equal bounds fix a
        parameter.
    weights, freq, cov, cluster, lags, missing
        As for `hx.ols`.

    Returns
    -------
    NonlinearFit

    Examples
    --------
    >>> data = dataset("Puromycin")[:12]
    >>> fit = hx.nls(lambda x, v, k: v * x / (k + x), data.conc, data.rate, {"v": 200, "k": 0.1})
    >>> fit.table().round(3)
          coef     se  statistic  pvalue    lower    upper
    v  212.684  6.947     30.615     0.0  197.205  228.163
    k    0.064  0.008      7.743     0.0    0.046    0.083
    """
    if not callable(model) or not (jacobian is None or callable(jacobian)):
        raise TypeError("model and jacobian must be functions, as in lambda x, a, b: a * x**b")
    kind, limits = choose_kind(cov, cluster, lags), check_limits(tol, max_iter)
    names, first = _read_start(model, start)
    function = Function(model, jacobian, names, *_read_bounds(bounds, names, first))
    inputs = Inputs.read(x, len(as_vector(read_column(y, "y"), "y")))
    sample = read_sample(
        x if is_pandas(x, "Series") or is_frame(x) else inputs.table,
        y,
        intercept=False,
        missing=missing,
        options={"weights": weights, "freq": freq},
        cluster=cluster,
    )
    if not np.isfinite(inputs.take(sample.rows).values).all():
        sample.explain_bad_value()
    sample = sample.changed(
        design=sample.design._replace(blocks=Design.of(inputs.table).blocks),
        response=sample.response.copy(),
        formula=f"{sample.response_name} ~ {_title(model)}(x, {', '.join(names)})",
    )
    if sample.nobs < np.count_nonzero(function.lower < function.upper):
        raise DataError(f"{sample.nobs} rows cannot determine {len(names)} parameters; add rows")
    if not (
        finite := np.isfinite(values := function.values(inputs.take(sample.rows), first))
    ).all():
        raise DataError(
            f"the model returns {values[finite.argmin()]} at the start in row "
            f"{sample.rows[finite.argmin()]}; choose a start at which it is defined in every row"
        )
    function = function.checked(inputs.take(sample.rows), first)
    fit = Nonlinear(function, inputs.take(np.arange(0)), *limits, first).fit(sample)
    fit._warn_unconverged()
    if fit.unidentified:
        warn(
            f"the Jacobian is singular: the data do not determine {listing(fit.unidentified)}, so "
            "each has no standard error; fix or remove one, or try another start",
            RankWarning,
        )
    if fit._on_bounds:
        warn(
            f"{listing(fit._on_bounds)} lies on a bound, where Wald tests and intervals do not hold"
        )
    return fit._under(kind, lags)


def _title(model: Callable[..., Any]) -> str:
    name = getattr(model, "__name__", "")
    return name if name.isidentifier() else "model"


@dataclass(frozen=True, eq=False)
class Nonlinear(NonlinearOptions):
    start: Floats

    kind = "nls"

    def fit(self, sample: Sample, like: NonlinearFit | None = None) -> NonlinearFit:
        start = self.start if like is None else like.coef
        return _fit_nonlinear(self, sample, start, is_near=like is not None)

    @classmethod
    def restore(cls, saved: Record) -> NonlinearFit:
        options = saved.part("options")
        p = len(names := tuple(options.items("parameters", str)))
        bounds = options.floats("lower", p), options.floats("upper", p)
        function = Function(None, None, names, *bounds, options.text("derivatives"))
        limits = options.number("tol"), options.count("max_iter")
        start = saved.part("estimate").floats("coef", p)
        return NonlinearFit._restore(
            cls(function, Inputs.restore(options.part("x")), *limits, start), saved
        )


def _fit_nonlinear(model: Nonlinear, sample: Sample, start: Floats, is_near: bool) -> NonlinearFit:
    problem = model.problem(sample)
    function, x = problem.function, problem.x
    sample.check_response_size(float(np.abs(problem.y).max()))
    minimum = problem.solve(start, is_near)
    # Derivatives that held at the start need not hold here.
    if (
        not is_near
        and (again := function.checked(x, minimum.parameters)).derivatives != function.derivatives
    ):
        problem = replace(problem, function=again)
        minimum = problem.solve(minimum.parameters, True)

    function = problem.function
    slopes = function.slopes(x, minimum.parameters)
    if not np.isfinite(slopes).all():
        culprit = function.names[np.isfinite(slopes).all(axis=0).argmin()]
        raise DataError(
            f"the model has no finite derivative by {culprit!r} where the search ended; give "
            "bounds= that keep it where the model is smooth"
        )
    weighted = slopes * problem.roots[:, None]
    lost, slopes[:, function.lower == function.upper] = unidentified(weighted, function), 0.0
    if len(null := dependencies(weighted, function)):
        from scipy.linalg import qr

        slopes[:, qr(null, pivoting=True)[2][: len(null)]] = 0.0
    solution = factor_design(Design.of(slopes), sample.total_weights)
    solution = replace(
        solution, coef=minimum.parameters, working_coef=minimum.parameters / solution.scale
    )
    return NonlinearFit(
        _model=replace(model, function=function),
        _sample=sample,
        _solution=solution,
        _termination=minimum.termination,
        _iterations=minimum.iterations,
        rss=minimum.rss,
        _lost=lost,
    )


def _read_start(model: Callable[..., Any], start: Any) -> tuple[tuple[str, ...], Floats]:
    if isinstance(start, Mapping) or is_pandas(start, "Series"):
        names = parameter_names(model, list(start.keys()))
        start = [start[name] for name in names]
    else:
        names = parameter_names(model, np.size(start))
    values = np.array(start, float, ndmin=1)
    if not names or values.shape != (len(names),) or not np.isfinite(values).all():
        raise DataError("start must give each parameter one finite number, as in {'a': 1.0}")
    return names, values


def _read_bounds(bounds: Any, names: tuple[str, ...], start: Floats) -> tuple[Floats, Floats]:
    ends = np.full((2, len(names)), np.nan)
    if isinstance(bounds, Mapping):
        if strangers := [name for name in bounds if name not in names]:
            raise DataError(
                f"bounds names {listing(strangers)}; the parameters are {listing(names)}"
            )
        for name, pair in bounds.items():
            ends[:, names.index(name)] = np.array(pair, float)
    elif bounds is not None:
        if len(bounds) != 2:
            raise ValueError("bounds must be a dict of pairs, or the pair (lower, upper)")
        ends[0], ends[1] = (np.array(side, float) for side in bounds)
    lower, upper = np.where(np.isnan(ends), np.array([[-np.inf], [np.inf]]), ends)
    if (crossed := lower > upper).any():
        raise DataError(
            f"the lower bound of {names[crossed.argmax()]!r} is above its upper; give bounds as "
            "{name: (lower, upper)}, or as (all the lower, all the upper)"
        )
    start[lower == upper] = lower[lower == upper]
    if (outside := (start < lower) | (start > upper)).any():
        raise DataError(f"the start of {names[outside.argmax()]!r} is outside its bounds; move it")
    return lower, upper
