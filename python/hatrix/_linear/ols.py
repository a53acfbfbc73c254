"""Least squares."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from hatrix._data.detached import Elsewhere
from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._errors import DataError, warn
from hatrix._inference.base import Model
from hatrix._inference.fit import warn_aliased
from hatrix._inference.sandwich import choose_kind
from hatrix._inference.solution import Solution
from hatrix._linear import streamed
from hatrix._linear.fit import LinearFit
from hatrix._linear.minimum_norm import minimum_norm
from hatrix._native import core
from hatrix._options import check_choice
from hatrix._reading import pair_inputs, read_sample
from hatrix._store.record import Record, State
from hatrix._stream.stream import StreamedSample


@dataclass(frozen=True, eq=False)
class LeastSquaresModel(Model[LinearFit]):
    method: str = "auto"

    kind = "ols"

    def fit(self, sample: Sample, like: LinearFit | None = None) -> LinearFit:
        # Only "svd" changes the answer, so a refit is free to choose among the other solvers.
        method = self.method if like is None or self.method == "svd" else "auto"
        training: Design | Elsewhere
        try:
            if isinstance(sample, StreamedSample):
                training, found = sample.stream, streamed.least_squares(sample.stream, method)
            else:
                training = sample.design_with_response()
                found = core.least_squares(training, sample.total_weights, method)
        except core.NonFiniteData:
            sample.explain_bad_value()
        rss, solver, effects = found.rss, found.solver, found.effects
        if rss is None or math.hypot(*effects[sample.encoder.intercept :].tolist()) > 1e154:
            raise DataError(
                f"the squares or coefficients of {sample.response_name!r} are beyond the range of "
                "float64; rescale it, the predictors or the weights"
            )
        solution = Solution.of(found.solved, training, found.origin)
        if method == "svd":
            solution, solver = minimum_norm(solution, effects, sample.tally.n_rows), "svd"
        return LinearFit(
            _model=self,
            _sample=sample,
            _solution=solution,
            rss=rss,
            method=solver,
            _effects=effects,
        )

    def options(self) -> State:
        return {"method": self.method}

    @classmethod
    def restore(cls, saved: Record) -> LinearFit:
        return LinearFit._restore(cls(saved.part("options").text("method", _METHODS)), saved)


_METHODS = ("auto", "qr", "svd", "cholesky")
_MODELS = {method: LeastSquaresModel(method) for method in _METHODS}


def fit_least_squares(sample: Sample) -> LinearFit:
    return _MODELS["auto"].fit(sample)


def ols(
    formula: Any = None,
    data: Any = None,
    *,
    X: Any = None,
    y: Any = None,
    weights: Any = None,
    freq: Any = None,
    offset: Any = None,
    cov: str | None = None,
    cluster: Any = None,
    lags: int | None = None,
    method: str = "auto",
    intercept: bool = True,
    missing: str | None = None,
) -> LinearFit:
    """Fit a linear model by least squares, as R's `lm` does.

    Call it as ``ols(formula, data)`` or as ``ols(X, y)``.

    Parameters
    ----------
    formula, data : str, and a pandas or polars frame, a pyarrow table or a dict of columns
    X, y : array or data frame, and array
        `X` may have any real dtype and layout, and is not copied. Data beyond memory may be
        `hx.Chunks`, a pyarrow dataset, a polars LazyFrame, or Dask frames and arrays.
    weights : str or array, optional
        Precision weights: the variance of row i is σ² / weights[i].
    freq : str or array, optional
        Whole counts. The result equals that of repeating each row so many times.
    offset : str or array, optional
        A known part of the mean, with a coefficient of 1. A formula may also hold ``offset(z)``.
        Fitted values and predictions include it; R² and the F test are those of y - offset.
    cov : {"classical", "HC0", "HC1", "HC2", "HC3", "CR0", "CR1", "CR2", "CR3", "HAC"}, optional
        By default "CR1" with `cluster`, "HAC" with `lags`, and otherwise "classical".
        "CR2-Satterthwaite" is CR2 with degrees of freedom for each test, for few clusters.
    cluster : str or array, or a list of two of them, optional
    lags : int, optional
        The last lag that "HAC" weighs; by default, Newey and West's automatic choice.
    method : {"auto", "qr", "svd", "cholesky"}
        "auto" factors the Gram matrix where that is safe, and otherwise uses QR. "svd" gives the
        solution of minimum norm when columns are collinear or outnumber the rows.
    intercept : bool
    missing : {"drop", "raise"}, optional
        By default "drop" with a formula, and "raise" with arrays.

    Returns
    -------
    LinearFit

    Examples
    --------
    >>> fit = hx.ols("mpg ~ wt + C(cyl)", mtcars, cov="HC3")
    >>> fit.names
    ['Intercept', 'wt', 'C(cyl)[T.6]', 'C(cyl)[T.8]']
    >>> fit.coef.round(3)
    array([33.991, -3.206, -4.256, -6.071])
    """
    check_choice("method", method, _METHODS)
    kind = choose_kind(cov, cluster, lags)
    sample = read_sample(
        *pair_inputs(formula, data, X, y),
        intercept=intercept,
        missing=missing,
        options={"weights": weights, "freq": freq, "offset": offset},
        cluster=cluster,
        streams=True,
    )
    fit = _MODELS[method].fit(sample)
    warn_aliased(fit)
    if method == "cholesky" and fit.method == "qr" and not fit.aliased:
        warn("the design is too ill-conditioned for method='cholesky', so QR was used")
    return fit._under(kind, lags)
