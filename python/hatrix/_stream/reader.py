"""Finds the factor levels and columns that all chunks share, and reads each chunk with them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hatrix._data.encoder import Encoder, MatrixEncoder, TermEncoder, check_size, learn_terms
from hatrix._data.gathering import Bound, Gathered
from hatrix._data.sample import Sample
from hatrix._data.screening import Input
from hatrix._errors import DataError, listing
from hatrix._formula.dependence import Columns, depends_across, needs_probing, one_row
from hatrix._formula.expression import Expression
from hatrix._formula.formula import Symbol
from hatrix._formula.variables import Variable
from hatrix._stream.piles import piled
from hatrix._stream.sources import Chunk, naming
from hatrix._table.columns import Labels
from hatrix._table.new_data import as_matrix
from hatrix._table.row_options import RowSource
from hatrix._types import Integers


class Levels(NamedTuple):
    # These are the levels in order, if every chunk listed the same ones. Otherwise it is None.
    listed: list[Any] | None
    used: list[frozenset[Any]]  # The union of these sets holds the levels that occur.

    @staticmethod
    def of(labels: Labels, rows: Integers | None) -> Levels:
        return Levels(labels.levels, [frozenset(labels.used(rows))])

    def merged(self, other: Levels) -> Levels:
        used = piled(self.used, other.used, frozenset.union)
        return Levels(self.listed if self.listed == other.listed else None, used)

    def ordered(self, what: str) -> list[Any]:
        used = frozenset[Any]().union(*self.used)
        if self.listed is not None:
            return [level for level in self.listed if level in used]
        try:
            return sorted(used)
        except TypeError:
            raise DataError(
                f"{what} is text in some chunks and not in others; give it one type"
            ) from None


class Look(NamedTuple):
    """A description of the variables in some chunks, which is gathered before the fit."""

    variables: dict[Symbol, Variable]
    levels: dict[Symbol | None, Levels]  # The key None stands for the response.
    n_used: int
    width: int  # This is the number of columns, if X is an array.
    # For each expression in `Reader.probed`, this holds one row from each of several chunks.
    probes: list[list[Columns]]

    def merged(self, other: Look) -> Look:
        if self.levels.keys() != other.levels.keys():
            odd = next(iter(self.levels.keys() ^ other.levels.keys()))
            raise _type_error(odd.text if odd else "the response")
        levels = {key: own.merged(other.levels[key]) for key, own in self.levels.items()}
        probes = [a + b for a, b in zip(self.probes, other.probes, strict=True)]
        probes = [rows[:16] + rows[16:][-16:] for rows in probes]
        return self._replace(levels=levels, n_used=self.n_used + other.n_used, probes=probes)


def _type_error(name: str) -> DataError:
    return DataError(
        f"{name!r} holds numbers in some chunks and labels in others; give it one type"
    )


def _whole_column_error(terms: list[str]) -> DataError:
    return DataError(
        f"{listing(terms)} depends on a whole column, and would be learned from one chunk; "
        "compute it beforehand, or write it with fixed numbers, as in I(x - 3.2)"
    )


@dataclass(frozen=True, eq=False)
class Reader:
    """Turns a chunk into a sample. It is sent to wherever the chunks are, so it holds no rows."""

    bound: Bound | None  # This is the formula, or None if X is an array.
    # Each chunk must have these columns. It is None if the source's schema ensures that.
    columns: frozenset[str] | None
    intercept: bool
    missing: str
    # This names the column of each per-row option. An option that is passed separately has None.
    options: dict[str, Any]
    cluster: Any
    two_level: bool
    encoder: Encoder | None = None
    outcomes: list[Any] | None = None

    @property
    def probed(self) -> list[Expression]:
        """The expressions that may depend on other rows, which one chunk alone cannot rule out."""
        return list(filter(needs_probing, self.bound.all_expressions if self.bound else ()))

    def gather(self, chunk: Chunk) -> tuple[Gathered, Any] | None:
        """Read a chunk's inputs, before incomplete rows are dropped, and its variables or matrix.

        Return None if the chunk is empty.
        """
        options = {x: chunk.beside.get(x, name) for x, name in self.options.items()}
        per_row = (options, chunk.beside.get("cluster", self.cluster), ())
        found: Any
        if self.bound is None:
            found = as_matrix(chunk.data, "X")
            rows = Gathered(RowSource("X", len(found)), self.two_level, self.outcomes)
            names = None if self.encoder is None else self.encoder.names[self.intercept :]
            rows.inputs.append(Input("X", found, names))
            rows.read_response(chunk.beside["y"])
            rows.read_options(*per_row)
        else:
            frame = chunk.frame()
            if frame.n_rows == 0:
                return None
            if self.columns is not None and (odd := self.columns ^ set(frame.names)):
                raise DataError(
                    f"its columns differ from the first chunk's in {listing(sorted(odd))}; give "
                    "every chunk the same"
                )
            source = RowSource(frame.what, frame.n_rows, frame, frame.index)
            rows = Gathered(source, self.two_level, self.outcomes)
            rows.read_options(*per_row)
            found = rows.read_variables(self.bound, frame.column, chunk.beside.get("y"))
        return rows, found

    def look(self, chunk: Chunk) -> Look | None:
        with naming(chunk):
            if (gathered := self.gather(chunk)) is not None:
                gathered[0].select(self.missing, search=True)
        if gathered is None or not gathered[0].n_used:
            return None
        rows, found = gathered
        if self.bound is None:
            width, found = found.reshape(len(found), -1).shape[1], {}
        elif whole := self.bound.needs_whole_columns(chunk.frame()):
            raise _whole_column_error(whole)
        else:
            width = 0
        levels: dict[Symbol | None, Levels] = {
            s: Levels.of(x.values, rows.selection)
            for s, x in found.items()
            if isinstance(x.values, Labels)
        }
        if rows.outcomes is not None and rows.response.dtype != bool:
            codes = np.nan_to_num(rows.response).astype(np.int32)
            levels[None] = Levels.of(Labels(codes, rows.outcomes, False), rows.selection)
        first = 0 if rows.selection is None else rows.selection[0]
        probes = [[one_row(x, chunk.frame().column, first)] for x in self.probed]
        variables = {s: _emptied(x, []) for s, x in found.items()}
        return Look(variables, levels, rows.n_used, width, probes)

    def taught(self, look: Look) -> Reader:
        pairs = zip(self.probed, look.probes, strict=True)
        if whole := [x.symbol.text for x, rows in pairs if depends_across(x, rows)]:
            raise _whole_column_error(whole)
        outcomes = look.levels[None].ordered("the response") if None in look.levels else None
        if outcomes is not None and len(outcomes) != 2:
            raise DataError(
                f"a binomial response needs two levels, but it has {listing(outcomes)}; name the "
                "event, as in \"I(y == 'yes') ~ x\""
            )
        if self.bound is None:
            check_size(10**9, look.width + self.intercept, "X")
            encoder: Encoder = MatrixEncoder.of_width(look.width, self.intercept)
            return replace(self, encoder=encoder, outcomes=outcomes)
        variables = {
            s: _emptied(x, look.levels[s].ordered(x.what)) if s in look.levels else x
            for s, x in look.variables.items()
        }
        # Without factors, no pass has counted the rows yet, so their number is taken to be large.
        n_rows = look.n_used if look.levels else 10**9
        encoder = learn_terms(
            self.bound.formula, self.bound.expressions, variables, None, n_rows, ()
        )
        return replace(self, encoder=encoder, outcomes=outcomes)

    def sample(self, rows: Gathered, found: Any) -> Sample:
        encoder = self.encoder
        if isinstance(encoder, MatrixEncoder):
            return rows.sample(encoder, encoder.blocks(found), None)
        assert isinstance(encoder, TermEncoder)
        assert self.bound is not None
        for symbol, variable in found.items():
            values = variable.values
            if isinstance(values, Labels) != (symbol in encoder.levels):
                raise _type_error(symbol.text)
            if isinstance(values, Labels):
                if not set(values.used(rows.selection)).issubset(encoder.levels[symbol]):
                    raise changed_source_error()
            elif values.shape[1:] != encoder.shapes[symbol]:
                raise DataError(f"{variable.what} has more columns in some chunks than in others")
        return rows.sample(encoder, encoder.blocks(found), self.bound.text)


def _emptied(variable: Variable, levels: list[Any]) -> Variable:
    """Return the variable without its data. A factor keeps one row for each of `levels`."""
    values = variable.values
    if not isinstance(values, Labels):
        return replace(variable, values=values[:0].copy())
    labels = Labels(np.arange(len(levels), dtype=np.int32), levels, values.declared)
    coding = variable.coding and replace(variable.coding, labels=labels)
    return replace(variable, values=labels, coding=coding)


def changed_source_error() -> DataError:
    return DataError(
        "the data changed between two passes; the source must give the same rows each time, and "
        "the factory of hx.Chunks a fresh iterator"
    )
