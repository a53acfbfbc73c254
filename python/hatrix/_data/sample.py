"""The rows that a model is fitted to, read from `(formula, data)` or `(X, y)`."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from hatrix._data.columns import Labels, as_numbers, as_vector, is_pandas
from hatrix._data.design import Block, Design
from hatrix._data.encoder import Encoder, MatrixEncoder, as_matrix, check_size, learn_terms
from hatrix._data.expression import Scope
from hatrix._data.formula import Formula, Symbol, parse_formula
from hatrix._data.frames import Frame, is_frame
from hatrix._data.row_options import RowSource, check_weights, describe
from hatrix._data.screening import Input, no_rows_error, screen
from hatrix._data.variables import depends_on_other_rows, evaluate
from hatrix._errors import DataError, calling_frame
from hatrix._options import check_choice
from hatrix._types import Array, Floats, Integers


@dataclass(eq=False)
class Sample:
    """`design` and `response` borrow the caller's memory; all else is private."""

    encoder: Encoder
    design: Design
    response: Array  # in all source rows
    response_name: str
    formula: str | None
    source: RowSource
    options: dict[str, Floats]  # such as weights, in the rows used
    clusters: list[Integers]  # in the rows used
    n_incomplete: int
    inputs: list[Input]

    @property
    def weights(self) -> Floats | None:
        return self.options.get("weights")

    @property
    def freq(self) -> Floats | None:
        return self.options.get("freq")

    @property
    def total_weights(self) -> Floats | None:
        weights, freq = self.weights, self.freq
        if weights is None or freq is None:
            return freq if weights is None else weights
        return weights * freq

    @property
    def nobs(self) -> int:
        return self.design.n_rows if self.freq is None else int(self.freq.sum())

    @property
    def rows(self) -> Integers:
        selection = self.design.selection
        return np.arange(self.design.n_rows) if selection is None else selection

    def used(self, values: Array) -> Array:
        """The rows used, out of an array over all source rows."""
        return values if self.design.selection is None else values[self.design.selection]

    def read_clusters(self, cluster: Any) -> list[Integers]:
        """Read a grouping given after the fit: for all the source rows, or for those used."""
        source, rows = self.source, self.design.selection
        n_used = self.design.n_rows
        first = (
            cluster[0] if isinstance(cluster, list | tuple) and 0 < len(cluster) <= 2 else cluster
        )
        if rows is not None and not isinstance(first, str) and np.shape(first)[:1] == (n_used,):
            index = None if source.index is None else source.index[rows]
            source, rows = RowSource("the rows used", n_used, None, index), None
        ways = [w.codes if rows is None else w.codes[rows] for w in source.clusters(cluster)]
        for codes in ways:
            if (codes < 0).any():
                raise DataError(
                    f"cluster is missing in row {self.rows[(codes < 0).argmax()]}, which the fit "
                    "used; pass cluster= to the fit itself, with missing='drop'"
                )
        return ways

    def explain_bad_value(self) -> NoReturn:
        """Name the value that a kernel found not to be finite."""
        screen(self.inputs, self.design.source_rows, "raise" if not self.n_incomplete else "drop")
        raise DataError(
            "the data overflow float64 when they are multiplied; rescale the largest columns or "
            "the weights"
        )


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
) -> Sample:
    """Read and check all inputs. `options` are the numeric per-row options, None where not given.

    A plain array under missing="raise" is not searched for bad values here, to save a pass. The
    kernel that meets one raises NonFiniteData, and the model then calls `explain_bad_value`.
    """
    check_choice("missing", missing, ("drop", "raise", None))
    if not isinstance(intercept, bool | np.bool_):
        raise ValueError(f"intercept must be True or False; got {intercept!r}")
    if is_pandas(first, "Series") and first.dtype.kind not in "fiub":
        first = first.to_frame(first.name or "x1")
    if isinstance(first, str) or is_frame(first):
        return _read_terms(first, second, bool(intercept), missing, options, cluster)

    matrix = as_matrix(first, "X")
    is_series = is_pandas(first, "Series")
    width = matrix.shape[1] if matrix.ndim == 2 else 1
    check_size(len(matrix), width + intercept, "X")
    name = first.name if is_series and isinstance(first.name, str) else None
    encoder = MatrixEncoder.of_width(width, bool(intercept), name)
    rows = _Rows(RowSource("X", len(matrix), None, first.index if is_series else None))
    rows.inputs.append(Input("X", matrix, encoder.names[encoder.intercept :]))
    rows.read_response(second)
    rows.read_options(options, cluster)
    rows.select(missing or "raise", search=missing == "drop" or len(rows.inputs) > 2)
    return rows.sample(encoder, encoder.blocks(matrix), None)


def _read_terms(
    first: Any,
    second: Any,
    intercept: bool,
    missing: str | None,
    options: Mapping[str, Any],
    cluster: Any,
) -> Sample:
    text = first if isinstance(first, str) else None
    frame = Frame(first, "X") if text is None else Frame(second)
    rows = _Rows(RowSource(frame.what, frame.n_rows, frame, frame.index))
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
    rows.read_options(options, cluster)
    counts = rows.counts()

    if formula.response is None:
        rows.read_response(second)
    else:
        response = evaluate(scope.bind(formula.response), scope.column, frame.n_rows, counts)
        values = response.values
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

    def __init__(self, source: RowSource) -> None:
        self.source = source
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
        self.response = as_numbers(as_vector(column, what), what)
        self.response_name = name
        self.inputs.append(Input(what, self.response))

    def read_options(self, options: Mapping[str, Any], cluster: Any) -> None:
        for name, value in options.items():
            if value is not None:
                self.options[name] = values = self.source.numbers(value, name)
                self.inputs.append(Input(describe(value, name), values))
                if name in ("weights", "freq"):
                    check_weights(values, describe(value, name), whole=name == "freq")
        if cluster is not None:
            self.clusters = self.source.clusters(cluster)
            self.inputs += [Input(describe(cluster, "cluster"), way) for way in self.clusters]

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
            for name in ("weights", "freq"):
                if name in self.options:
                    dropped |= self.options[name] == 0
            if dropped.any():
                self.selection = np.flatnonzero(~dropped).astype(np.int64, copy=False)
                self.n_used = len(self.selection)
        if self.n_used == 0:
            raise no_rows_error(self.inputs, n_rows)

    def sample(self, encoder: Encoder, blocks: tuple[Block, ...], formula: str | None) -> Sample:
        rows = slice(None) if self.selection is None else self.selection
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
        )
