"""Reads `(formula, data)` or `(X, y)`, and the per-row options, into a sample."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hatrix._data.columns import (
    Labels,
    as_labels,
    as_numbers,
    as_vector,
    is_pandas,
    read_column,
    try_numbers,
)
from hatrix._data.design import Block, Design
from hatrix._data.encoder import Encoder, MatrixEncoder, check_size, learn_terms
from hatrix._data.expression import Expression, Scope
from hatrix._data.formula import Formula, Symbol, parse_formula
from hatrix._data.frames import Frame, is_frame
from hatrix._data.new_data import as_matrix
from hatrix._data.offsets import Offsets
from hatrix._data.row_options import RowSource, check_weights, describe
from hatrix._data.sample import Sample
from hatrix._data.screening import Input, no_rows_error, screen
from hatrix._data.variables import Variable, depends_on_other_rows, evaluate
from hatrix._errors import DataError, calling_frame, listing
from hatrix._options import check_choice, check_flag
from hatrix._types import Array, Floats, Integers

_MOST_UNFACTORED_COLUMNS = 5_000_000


def pair_inputs(formula: Any, data: Any, x: Any, y: Any) -> tuple[Any, Any]:
    """The two inputs of a model, whether they came by position or by name."""
    if (formula is None) == (x is None) or (data is None) == (y is None):
        raise TypeError("a model takes (formula, data), as in ('y ~ x', frame), or (X, y)")
    return x if formula is None else formula, y if data is None else data


def read_sample(
    first: Any,
    second: Any,
    *,
    intercept: bool,
    missing: str | None,
    options: Mapping[str, Any],
    cluster: Any = None,
    two_level: bool = False,
    beside: Sequence[tuple[str, Any]] = (),
    is_factored: bool = True,
) -> Sample:
    """Read and check all inputs. `options` are the numeric per-row options, None where not given.

    With `two_level`, the response may be labels: the second level then counts as 1. `beside` has
    the name and value of other per-row inputs, which join the row mask and are otherwise left
    alone. A model that never factors the design may have far more columns.

    A plain array under missing="raise" is not searched for bad values here, to save a pass. The
    kernel that meets one raises NonFiniteData, and the model then calls `explain_bad_value`.
    """
    check_choice("missing", missing, ("drop", "raise", None))
    intercept = check_flag("intercept", intercept)
    if is_pandas(first, "Series") and first.dtype.kind not in "fiub":
        first = first.to_frame(first.name or "x1")
    if isinstance(first, str) or is_frame(first):
        return _read_terms(first, second, intercept, missing, (options, cluster, beside), two_level)

    matrix = as_matrix(first, "X")
    is_series = is_pandas(first, "Series")
    width = matrix.shape[1] if matrix.ndim == 2 else 1
    if is_factored or not 0 < width <= _MOST_UNFACTORED_COLUMNS:
        check_size(len(matrix), width + intercept, "X")
    name = first.name if is_series and isinstance(first.name, str) else None
    encoder = MatrixEncoder.of_width(width, intercept, name)
    rows = _Rows(RowSource("X", len(matrix), None, first.index if is_series else None), two_level)
    rows.inputs.append(Input("X", matrix, encoder.names[encoder.intercept :]))
    rows.read_response(second)
    rows.read_options(options, cluster, beside)
    rows.select(missing or "raise", search=missing == "drop" or len(rows.inputs) > 2)
    return rows.sample(encoder, encoder.blocks(matrix), None)


def read_beside(
    covariates: Any, y: Any, others: Mapping[str, Any], missing: str, what: str = "covariates"
) -> tuple[Sample, dict[str, Floats]]:
    """Read y on an intercept and optional covariates, and other numeric inputs in the rows used."""
    if isinstance(covariates, str):
        raise DataError(f"{what} must be an array or a data frame, not a name")
    if covariates is None:
        covariates = np.empty((len(as_vector(read_column(y, "y"), "y")), 0))
    sample = read_sample(
        covariates, y, intercept=True, missing=missing, options={}, beside=list(others.items())
    )
    return sample, {x: sample.used(sample.source.numbers(v, x)) for x, v in others.items()}


def _read_terms(
    first: Any,
    second: Any,
    intercept: bool,
    missing: str | None,
    per_row: tuple[Mapping[str, Any], Any, Sequence[tuple[str, Any]]],
    two_level: bool,
) -> Sample:
    text = first if isinstance(first, str) else None
    frame = Frame(first, "X") if text is None else Frame(second)
    rows = _Rows(RowSource(frame.what, frame.n_rows, frame, frame.index), two_level)
    if text is None:
        formula = Formula(None, tuple((Symbol(name),) for name in frame.names), intercept)
        scope = Scope(frame, {})
    else:
        formula = parse_formula(text, frame.names)
        formula = formula._replace(intercept=formula.intercept and intercept)
        caller = calling_frame()[0]
        scope = Scope(frame, ChainMap(caller.f_locals, caller.f_globals))
    if frame.n_rows == 0:
        raise no_rows_error([], 0)
    rows.read_options(*per_row)
    counts = rows.counts()
    for name in formula.removed:
        scope.column(name)  # so that a misspelling does not leave the column in
    for symbol in formula.offsets:
        if "offset" not in per_row[0]:
            raise DataError("this model takes no offset; subtract it, as in 'I(y - z) ~ x'")
        expression = scope.bind(symbol)
        rows.add_offset(expression, evaluate(expression, scope.column, frame.n_rows, counts))

    if formula.response is None:
        rows.read_response(second)
    else:
        rows.response_expression = scope.bind(formula.response)
        values = evaluate(rows.response_expression, scope.column, frame.n_rows, counts).values
        rows.set_response(values, formula.response.text, f"the response {formula.response.text!r}")
    symbols = dict.fromkeys(symbol for term in formula.terms for symbol in term)
    expressions = {symbol: scope.bind(symbol) for symbol in symbols}
    variables = {s: evaluate(e, scope.column, frame.n_rows, counts) for s, e in expressions.items()}
    rows.inputs += [Input(variable.what, variable.values) for variable in variables.values()]
    rows.select(missing or ("raise" if text is None else "drop"), search=True)

    unrepeatable = tuple(
        symbol.text
        for symbol, expression in expressions.items()
        if depends_on_other_rows(expression, scope.column, variables[symbol])
    )
    encoder = learn_terms(
        formula, expressions, variables, rows.selection, rows.n_used, unrepeatable
    )
    return rows.sample(encoder, encoder.blocks(variables), text)


class _Rows:
    """Gathers the inputs, and applies the one row mask to them all."""

    def __init__(self, source: RowSource, two_level: bool) -> None:
        self.source = source
        self.two_level = two_level
        self.outcomes: list[Any] | None = None
        self.offsets: Offsets | None = None
        self.response_expression: Expression | None = None
        self.inputs: list[Input] = []
        self.options: dict[str, Floats] = {}
        self.clusters: list[Labels] = []
        self.selection: Integers | None = None
        self.n_used = source.n_rows
        self.n_incomplete = 0

    def read_response(self, y: Any) -> None:
        if isinstance(y, str):
            raise DataError(f"y must be an array; to use the column {y!r}, write a formula")
        name = getattr(y, "name", None)
        self.set_response(
            self.source.column(y, "y"), name if isinstance(name, str) and name else "y", "y"
        )

    def set_response(self, column: Any, name: str, what: str) -> None:
        column = as_vector(column, what)
        if self.two_level and try_numbers(column) is None:
            labels = as_labels(column, what)
            self.outcomes = labels.levels
            column = np.where(labels.codes < 0, np.nan, labels.codes)
        self.response = as_numbers(column, what)
        if self.two_level and self.response.dtype == bool:
            self.outcomes = [False, True]
        self.response_name = name
        self.inputs.append(Input(what, self.response))

    def read_options(
        self, options: Mapping[str, Any], cluster: Any, beside: Sequence[tuple[str, Any]]
    ) -> None:
        for name, value in beside:
            column = self.source.column(value, name)
            numbers = try_numbers(column)
            values = as_labels(column, name) if numbers is None else numbers
            self.inputs.append(Input(describe(value, name), values))
        for name, value in options.items():
            if value is not None:
                self.options[name] = values = self.source.numbers(value, name)
                self.inputs.append(Input(describe(value, name), values))
                if name == "offset":
                    self.offsets = Offsets(
                        (), value if isinstance(value, str) else None, not isinstance(value, str)
                    )
                else:
                    check_weights(values, describe(value, name), whole=name != "weights")
        if cluster is not None:
            self.clusters = self.source.clusters(cluster)
            self.inputs += [Input(describe(cluster, "cluster"), way) for way in self.clusters]

    def add_offset(self, expression: Expression, variable: Variable) -> None:
        values = as_numbers(as_vector(variable.values, variable.what), variable.what)
        self.inputs.append(Input(variable.what, values))
        self.options["offset"] = self.options.get("offset", 0.0) + values.astype(float)
        known = self.offsets or Offsets((), None, False)
        self.offsets = known._replace(terms=(*known.terms, expression))

    def counts(self) -> Floats | None:
        """How many times each row counts when a transform is learned; None for once each."""
        freq, weights = self.options.get("freq"), self.options.get("weights")
        counts = None if freq is None else np.where(np.isfinite(freq), freq, 1.0)
        if weights is None or weights.all():
            return counts
        return np.where(weights == 0, 0.0, 1.0 if counts is None else counts)

    def select(self, missing: str, search: bool) -> None:
        n_rows = self.source.n_rows
        if search:
            dropped = screen(self.inputs, n_rows, missing)
            self.n_incomplete = int(np.count_nonzero(dropped))
            if "trials" in self.options:
                _check_successes(self.response, self.options["trials"])
            for name in self.options.keys() - {"offset"}:
                dropped |= self.options[name] == 0
            if dropped.any():
                self.selection = np.flatnonzero(~dropped).astype(np.int64, copy=False)
                self.n_used = len(self.selection)
        if self.n_used == 0:
            raise no_rows_error(self.inputs, n_rows)

    def sample(self, encoder: Encoder, blocks: tuple[Block, ...], formula: str | None) -> Sample:
        rows = slice(None) if self.selection is None else self.selection
        if self.outcomes is not None and len(self.outcomes) != 2:
            codes = np.unique(self.response[rows]).astype(int)
            self.outcomes = [self.outcomes[code] for code in codes]
            if len(codes) != 2:
                raise DataError(
                    f"a binomial response needs two levels, but {self.response_name!r} has "
                    f"{listing(self.outcomes)}; name the event, as in \"I(y == 'yes') ~ x\""
                )
            self.response = self.response == codes[1]
        return Sample(
            encoder,
            Design(blocks, self.source.n_rows, self.selection),
            self.response,
            self.response_name,
            formula,
            self.source,
            {name: values[rows] for name, values in self.options.items()},
            [way.codes[rows] for way in self.clusters],
            self.n_incomplete,
            self.inputs,
            self.offsets,
            self.outcomes,
            self.response_expression,
        )


def _check_successes(successes: Array, trials: Floats) -> None:
    if (excess := successes > trials).any():
        row = excess.argmax()
        raise DataError(
            f"row {row} has {successes[row]:g} successes in {trials[row]:g} trials; with trials=, "
            "the response counts the successes among them"
        )
