"""Reads `(formula, data)` or `(X, y)`, and the per-row options, into a sample."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hatrix._data.encoder import MatrixEncoder, check_size, learn_terms
from hatrix._data.gathering import Bound, Gathered
from hatrix._data.sample import Sample
from hatrix._data.screening import Input, no_rows_error
from hatrix._errors import DataError, calling_frame
from hatrix._formula.expression import Scope
from hatrix._options import check_choice, check_flag
from hatrix._stream.stream import open_stream
from hatrix._table.columns import (
    Labels,
    as_vector,
    is_pandas,
    is_stream,
    read_column,
)
from hatrix._table.frames import Frame, is_frame
from hatrix._table.new_data import as_matrix
from hatrix._table.row_options import RowSource
from hatrix._types import Floats

_MOST_UNFACTORED_COLUMNS = 5_000_000


def pair_inputs(formula: object, data: object, x: object, y: object) -> tuple[object, object]:
    """Return the two inputs of a model, whether they came by position or by name."""
    if (formula is None) == (x is None) or (data is None) == (y is None):
        raise TypeError("a model takes (formula, data), as in ('y ~ x', frame), or (X, y)")
    return x if formula is None else formula, y if data is None else data


def read_sample(
    first: object,
    second: object,
    *,
    intercept: bool,
    missing: str | None,
    options: Mapping[str, object],
    cluster: object = None,
    two_level: bool = False,
    beside: Sequence[tuple[str, object]] = (),
    is_factored: bool = True,
    streams: bool = False,
    has_baseline: bool = False,
) -> Sample:
    """Read and check all inputs of a model.

    `options` are the numeric per-row options, with None for those not given. With `two_level`, the
    response may be two labels, of which the second counts as 1. `beside` has the name and value of
    other per-row inputs: a row is dropped if one is missing, but they are not otherwise used.
    Without `is_factored`, the model never factors the design, and may have far more columns. With
    `streams`, the data may come in chunks, and the result is then a `StreamedSample`. With
    `has_baseline`, the model has a baseline of its own, so a formula cannot remove the intercept.

    To save a pass, a plain array under missing="raise" is not searched for bad values here. The
    kernel that meets one raises NonFiniteData, and the model then calls `explain_bad_value`.
    """
    check_choice("missing", missing, ("drop", "raise", None))
    intercept = check_flag("intercept", intercept)
    if streams and (is_stream(first) or is_stream(second)):
        return open_stream(first, second, intercept, missing, options, cluster, two_level)
    if is_pandas(first, "Series") and first.dtype.kind not in "fiub":
        first = first.to_frame(first.name or "x1")
    if isinstance(first, str) or is_frame(first):
        per_row = (options, cluster, beside)
        return _read_terms(first, second, intercept, missing, per_row, two_level, has_baseline)

    matrix = as_matrix(first, "X")
    series = first if is_pandas(first, "Series") else None
    width = matrix.shape[1] if matrix.ndim == 2 else 1
    if is_factored or not 0 < width <= _MOST_UNFACTORED_COLUMNS:
        check_size(len(matrix), width + intercept, "X")
    name = series.name if series is not None and isinstance(series.name, str) else None
    encoder = MatrixEncoder.of_width(width, intercept, name)
    rows = Gathered(
        RowSource("X", len(matrix), None, None if series is None else series.index), two_level
    )
    rows.inputs.append(Input("X", matrix, encoder.names[encoder.intercept :]))
    rows.read_response(second)
    rows.read_options(options, cluster, beside)
    rows.select(
        missing or "raise",
        search=missing == "drop" or any(map(_may_lack, rows.inputs[2:])) or bool(rows.options),
    )
    rows.require_rows()
    return rows.sample(encoder, encoder.blocks(matrix), None)


def _may_lack(item: Input) -> bool:
    return isinstance(item.values, Labels) or item.values.dtype.kind == "f"


def read_covariates(
    covariates: object,
    y: object,
    missing: str | None,
    what: str = "covariates",
    options: Mapping[str, object] | None = None,
    two_level: bool = False,
    beside: Sequence[tuple[str, object]] = (),
) -> Sample:
    """Return the sample for a regression of y on an intercept and optional covariates."""
    if isinstance(covariates, str):
        raise DataError(f"{what} must be an array or a data frame, not a name")
    if covariates is None:
        covariates = np.empty((len(as_vector(read_column(y, "y"), "y")), 0))
    return read_sample(
        covariates,
        y,
        intercept=True,
        missing=missing,
        options=options or {},
        two_level=two_level,
        beside=beside,
    )


def read_beside(
    covariates: object,
    y: object,
    others: Mapping[str, object],
    missing: str,
    what: str = "covariates",
) -> tuple[Sample, dict[str, Floats]]:
    """Return the sample of `read_covariates`, and the values of `others` in its rows."""
    sample = read_covariates(covariates, y, missing, what, beside=list(others.items()))
    return sample, {x: sample.used(sample.source.numbers(v, x)) for x, v in others.items()}


def _read_terms(
    first: Any,
    second: Any,
    intercept: bool,
    missing: str | None,
    per_row: tuple[Mapping[str, Any], Any, Sequence[tuple[str, Any]]],
    two_level: bool,
    has_baseline: bool,
) -> Sample:
    text = first if isinstance(first, str) else None
    frame = Frame(first, "X") if text is None else Frame(second)
    rows = Gathered(RowSource(frame.what, frame.n_rows, frame, frame.index), two_level)
    caller = calling_frame()[0]
    names = {} if text is None else ChainMap(caller.f_locals, caller.f_globals)
    takes_trials = two_level and "trials" in per_row[0]
    bound = Bound.of(text, frame, names, intercept, "offset" in per_row[0], takes_trials)
    if has_baseline:
        bound = bound._replace(formula=bound.formula._replace(intercept=True))
    if frame.n_rows == 0:
        raise no_rows_error([], 0)
    scope = Scope(frame, names)
    rows.read_options(*per_row)
    variables = rows.read_variables(bound, scope.column, second)
    rows.select(missing or ("raise" if text is None else "drop"), search=True)
    rows.require_rows()
    rows.forget_dependent_response(scope.column)
    unrepeatable = bound.unrepeatable(scope.column, variables | rows.offset_variables)
    encoder = learn_terms(
        bound.formula, bound.expressions, variables, rows.selection, rows.n_used, unrepeatable
    )
    return rows.sample(encoder, encoder.blocks(variables), text)
