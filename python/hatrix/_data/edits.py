"""A sample with rows added or dropped, which is put together only if it is needed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hatrix._data.detached import Elsewhere
from hatrix._data.encoder import TermEncoder
from hatrix._data.sample import Sample, Tally
from hatrix._data.screening import Input, missing_input, screen
from hatrix._design import Design
from hatrix._errors import DataError, listing
from hatrix._formula.variables import evaluate, refuse_hidden
from hatrix._table.columns import as_numbers, as_vector, is_pandas
from hatrix._table.new_data import labelled_rows
from hatrix._table.row_options import RowSource, check_weights, new_row_values
from hatrix._types import Array, Floats, Integers, lazy


class Piece(NamedTuple):
    design: Design  # The response is its last column.
    options: dict[str, Floats]  # Each has a value for each row used.
    n_incomplete: int

    def option(self, name: str) -> Floats:
        return self.options.get(name, np.ones(self.design.n_rows))

    @property
    def total_weights(self) -> Floats:
        return self.option("weights") * self.option("freq")

    def design_with_response(self) -> Design:
        """Return [X, y - offset]."""
        if "offset" not in self.options:
            return self.design
        *blocks, ((y, _),) = self.design.blocks
        difference = y[self.design.rows] - self.options["offset"]
        return self.design._replace(blocks=tuple(blocks)).with_used(difference)

    def applied_to(self, tally: Tally, sign: int) -> Tally:
        """Return the counts after adding these rows (sign 1) or dropping them (sign -1).

        A dropped row is counted as a row of zero weight.
        """
        freq, used = self.option("freq"), self.design.n_rows
        weightless = self.design.source_rows - used - self.n_incomplete if sign > 0 else used
        return Tally(
            tally.nobs + sign * int(freq.sum()),
            tally.n_rows + sign * used,
            tally.n_incomplete + self.n_incomplete,
            tally.n_weightless + weightless,
            tally.has_freq or "freq" in self.options,
            tally.is_weighted or "weights" in self.options,
            tally.total_weight + sign * float(self.total_weights.sum()),
            tally.log_weights + sign * float(freq @ np.log(self.option("weights"))),
        )


def read_piece(sample: Sample, data: object, y: object, given: Mapping[str, object]) -> Piece:
    """Return private copies of rows that are to be added to a fit.

    Incomplete rows are dropped if the fit has a formula, and are otherwise refused.
    """
    expression = sample.response_expression
    terms = sample.encoder.expressions.values() if isinstance(sample.encoder, TermEncoder) else ()
    offset_terms = sample.offsets.terms if sample.offsets else ()
    joined = [x.symbol.text for x in (*terms, *offset_terms, expression) if x and x.uses_order]
    if sample.formula is not None and expression is None:
        joined.append(sample.response_name)
    if joined:
        raise DataError(
            f"{listing(joined)} depends on other rows than its own, which added rows would not "
            "see; compute the column before the fit, or fit all the rows together"
        )
    if (expression is None) == (y is None):
        raise TypeError(
            "call add_rows(data) if the fit has a formula, and otherwise add_rows(X, y)"
        )
    design, unknown = sample.encoder.encode(data, "raise")
    n = design.n_rows
    if expression is None:
        source = RowSource("X", n, None, data.index if is_pandas(data, "DataFrame") else None)
        response = source.numbers([y] if np.isscalar(y) else y, "y")
    else:
        frame = labelled_rows(data, list(expression.columns.values()))
        assert frame is not None
        variable = evaluate(expression, frame.column, n)
        refuse_hidden([variable], unknown)
        response = as_numbers(as_vector(variable.values, variable.what), variable.what)
    options = {}
    for name, is_needed in (("weights", sample.tally.is_weighted), ("freq", sample.tally.has_freq)):
        if given[name] is not None:
            options[name] = new_row_values(data, given[name], name, n)
            check_weights(options[name], name, whole=name == "freq")
        elif is_needed:
            raise DataError(f"the fit has {name}, so the new rows need them too; pass {name}=")
    positive = [values > 0 for values in options.values()]
    if sample.offsets is not None:
        options["offset"] = sample.offsets.of(data, given["offset"], n)
    elif given["offset"] is not None:
        raise DataError("the fit has no offset, so the new rows cannot have one; leave offset= out")
    inputs = [Input("the response", response), *(Input(*item) for item in options.items())]
    incomplete = unknown | screen(inputs, n, "drop")
    if expression is None and incomplete.any():
        row = int(incomplete.argmax())
        what = "X" if unknown[row] else missing_input(inputs, row)
        raise DataError(f"{what} has a missing value in row {row}; leave that row out")
    used = np.flatnonzero(np.all([~incomplete, *positive], axis=0))
    whole = _stacked([design.with_column(response)])._replace(selection=used)
    return Piece(whole, {name: v[used] for name, v in options.items()}, int(incomplete.sum()))


def _stacked(designs: list[Design]) -> Design:
    """Return a copy of all rows of several designs that have the same columns, stacked."""

    def joined(arrays: list[Array]) -> Array:
        if len({x.ndim for x in arrays}) > 1:
            arrays = [x[:, None] if x.ndim == 1 else x for x in arrays]
        return np.concatenate(arrays)

    blocks = tuple(
        tuple((joined([x for x, _ in same]), same[0][1]) for same in zip(*parts, strict=True))
        for parts in zip(*(design.blocks for design in designs), strict=True)
    )
    return Design(blocks, sum(design.source_rows for design in designs))


@dataclass(eq=False)
class Edited(Elsewhere):
    base: Sample
    verify_base: Callable[[], None]
    added: tuple[Piece, ...] = ()
    dropped: Integers = field(default_factory=lambda: np.empty(0, np.int64))

    def plus(self, piece: Piece) -> Edited:
        return replace(self, added=(*self.added, piece))

    def minus(self, positions: Integers) -> Edited:
        return replace(self, dropped=np.r_[self.dropped, positions])

    def verify(self) -> None:
        self.verify_base()

    def sample(self) -> Sample:
        return self._whole

    @lazy
    def _whole(self) -> Sample:
        sample = self._with_additions() if self.added else self.base
        return sample.restricted(~np.isin(sample.rows, self.dropped))

    def _with_additions(self) -> Sample:
        base = self.base
        self.verify()
        first = Piece(base.design.with_column(base.response), base.options, base.n_incomplete)
        pieces = [first, *self.added]
        *blocks, ((response, _),) = _stacked([piece.design for piece in pieces]).blocks
        starts = np.cumsum([0, *(piece.design.source_rows for piece in pieces)])
        rows = [piece.design.rows + start for piece, start in zip(pieces, starts, strict=False)]
        names = {name for piece in pieces for name in piece.options}
        return base.changed(
            design=Design(tuple(blocks), len(response), np.concatenate(rows)),
            response=response,
            source=RowSource("the data with the added rows", len(response)),
            options={x: np.concatenate([piece.option(x) for piece in pieces]) for x in names},
            clusters=[],
            n_incomplete=sum(piece.n_incomplete for piece in pieces),
        )
