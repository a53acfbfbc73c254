"""Nonlinear least squares."""

from __future__ import annotations

from collections.abc import Callable, Mapping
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
from hatrix._nonlinear.formula import Side, read_formula
from hatrix._nonlinear.function import Function, parameter_names
from hatrix._nonlinear.inputs import Inputs
from hatrix._nonlinear.solver import dependencies, unidentified
from hatrix._options import check_limits
from hatrix._reading import read_sample
from hatrix._store.record import Record
from hatrix._table.columns import as_vector, is_pandas, read_column
from hatrix._table.frames import is_frame
from hatrix._types import Array, Floats

_USAGE = (
    "nls takes a formula, its data and a dict of starting values, as in nls('y ~ a * x^b', data, "
    "start={'a': 1, 'b': 1}), or else a function, x, y and start"
)


def nls(
    model: str | Callable[..., Any] | None = None,
    x: Any = None,
    y: Any = None,
    start: Any = None,
    *,
    formula: str | None = None,
    data: Any = None,
    jacobian: Callable[..., Any] | None = None,
    bounds: Any = None,
    weights: Any = None,
    freq: Any = None,
    cov: str | None = None,
    cluster: Any = None,
    lags: int | None = None,
    tol: float = 1e-8,
    max_iter: int = 2000,
    missing: str | None = None,
) -> NonlinearFit:
    """Fit a nonlinear model by least squares, as R's `nls` does.

    Call it as ``nls(formula, data, start)`` or as ``nls(model, x, y, start)``.

    Parameters
    ----------
    formula, data : str, and a data frame
        Both sides are arithmetic, as in ``"y ~ a * exp(-b * x^2)"``. The parameters are the names
        in `start`. Other names are columns of `data`, or else the caller's variables.
    model : callable
        ``model(x, a, b, ...)`` returns a value for each row, each from that row of `x` alone.
    x : array or data frame
        An array's rows are along its last axis, as for `curve_fit`, or else its first. A frame may
        have text columns. Numbers arrive as floats, unless the model needs integers or booleans.
    y : array
    start : dict or sequence
        The starting value of each parameter. With a formula it must be a dict.
    jacobian : callable, optional
        It takes the arguments of `model`, and returns a column of derivatives for each parameter.
        By default they are found by the complex step if the model allows that, and otherwise by
        central differences.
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
    >>> fit = hx.nls("rate ~ v * conc / (k + conc)", data, start={"v": 200, "k": 0.1})
    >>> fit.table().round(3)
          coef     se  statistic  pvalue    lower    upper
    v  212.684  6.947     30.615     0.0  197.205  228.163
    k    0.064  0.008      7.743     0.0    0.046    0.083
    >>> hx.nls(lambda x, v, k: v * x / (k + x), data.conc, data.rate, [200, 0.1]).coef.round(3)
    array([2.12684e+02, 6.40000e-02])
    """
    kind, limits = choose_kind(cov, cluster, lags), check_limits(tol, max_iter)
    options = {"weights": weights, "freq": freq}
    if isinstance(model, str) or formula is not None:
        start = _one_of(y, start)  # In R's order of arguments, it comes third.
        formula, data = _one_of(model, formula), _one_of(x, data)
        if not isinstance(formula, str) or not _has_names(start):
            raise TypeError(_USAGE)
        if jacobian is not None:
            raise TypeError("a formula is differentiated automatically; leave jacobian= out")
        names = tuple(map(str, start.keys()))
        first = _read_start([value for _, value in start.items()], names)
        model, columns, sample = read_formula(formula, data, names, options, cluster, missing)
        inputs = Inputs(columns[0] if model.only_column else columns, -1, None, False)
    else:
        if not callable(model) or not (jacobian is None or callable(jacobian)):
            raise TypeError("model and jacobian must be functions, as in lambda x, a, b: a * x**b")
        if x is None or y is None or start is None or data is not None:
            raise TypeError(_USAGE)
        names = parameter_names(model, list(start.keys()) if _has_names(start) else np.size(start))
        first = _read_start([start[name] for name in names] if _has_names(start) else start, names)
        inputs, sample = _read_arrays(x, y, options, cluster, missing)
        title = f"{sample.response_name} ~ {_title(model)}(x, {', '.join(names)})"
        sample = sample.changed(formula=title)
    function = Function(model, jacobian, names, *_read_bounds(bounds, names, first))
    if sample.nobs < np.count_nonzero(function.lower < function.upper):
        raise DataError(f"{sample.nobs} rows cannot determine {len(names)} parameters; add rows")
    inputs, values = _first_call(function, inputs, sample, first)
    if not (finite := np.isfinite(values)).all():
        raise DataError(
            f"the model returns {values[finite.argmin()]} at the start in row "
            f"{sample.rows[finite.argmin()]}; choose a start at which it is defined in every row"
        )
    function = function.checked(inputs.take(sample.rows), first)
    fit = Nonlinear(function, inputs.take(np.arange(0)), *limits, first).fit(sample)
    if function.side:
        function.side.check_row_by_row(fit._problem.x.values, fit.coef)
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


def _first_call(
    function: Function, inputs: Inputs, sample: Sample, start: Floats
) -> tuple[Inputs, Array]:
    """Return the inputs in the types that the model accepts, and its values at the start.

    Floats are preferred, because integers overflow silently and have no negative powers. A model
    that fails on them, as one that indexes by a column does, gets integers and booleans as given.
    """
    floats = replace(inputs, types=())
    try:
        return floats, function.values(floats.take(sample.rows), start)
    except Exception:  # A model may raise any error when it is given the wrong type.
        if set(inputs.types) <= {"float"} and not inputs.levels:
            raise
    try:
        return inputs, function.values(inputs.take(sample.rows), start)
    except TypeError as error:
        if not inputs.levels:
            raise
        text = "; ".join(f"{name!r} holds {listing(x)}" for name, x in inputs.levels.items())
        raise DataError(
            f"the model failed ({error}), and some columns of x are text: {text}. Convert those "
            "that it computes with to numbers"
        ) from error


def _one_of(by_position: Any, by_name: Any) -> Any:
    if (by_position is None) == (by_name is None):
        raise TypeError(_USAGE)
    return by_name if by_position is None else by_position


def _has_names(start: Any) -> bool:
    return isinstance(start, Mapping) or is_pandas(start, "Series")


def _read_arrays(
    x: Any, y: Any, options: Mapping[str, Any], cluster: Any, missing: str | None
) -> tuple[Inputs, Sample]:
    """Read the data of a model that is a function, into private copies."""
    inputs = Inputs.read(x, len(as_vector(read_column(y, "y"), "y")))
    table = x if is_pandas(x, "Series") or is_frame(x) else inputs.table
    if inputs.levels:  # The rows are screened with codes in place of the text.
        table = dict(zip(inputs.labels or (), inputs.values, strict=True))
        if inputs.is_pandas:
            table = type(x)(table, index=x.index)
    sample = read_sample(
        table, y, intercept=False, missing=missing, options=options, cluster=cluster
    )
    if not np.isfinite(inputs.take(sample.rows).values).all():
        sample.explain_bad_value()
    design = sample.design._replace(blocks=Design.of(inputs.table).blocks)
    return inputs, sample.changed(design=design, response=sample.response.copy())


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
        side = (
            Side.restore(options.part("expression"), names) if options.has("expression") else None
        )
        function = Function(side, None, names, *bounds, options.text("derivatives"))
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
    # The complex step may have been right at the start and be wrong at the minimum, so check again.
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


def _read_start(start: Any, names: tuple[str, ...]) -> Floats:
    try:
        values = np.array(start, float, ndmin=1)
    except ValueError:
        values = np.empty(0)
    if not names or values.shape != (len(names),) or not np.isfinite(values).all():
        raise DataError("start must give each parameter one finite number, as in {'a': 1.0}")
    return values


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
