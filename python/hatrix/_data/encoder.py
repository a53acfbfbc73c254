"""Turns data into a design matrix, by rules that are learned once from the training data."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from hatrix._data.layout import Layout, Term
from hatrix._data.screening import Input, screen
from hatrix._design import Block, Design, block_width
from hatrix._errors import DataError, listing
from hatrix._formula.coding import code_levels, split_terms
from hatrix._formula.dependence import depends_on_other_rows
from hatrix._formula.expression import Expression
from hatrix._formula.formula import Formula, Symbol
from hatrix._formula.size import check_width
from hatrix._formula.variables import Variable, check_factor, evaluate, refuse_hidden
from hatrix._table.columns import Labels, as_labels, as_numbers
from hatrix._table.frames import Frame
from hatrix._table.new_data import labelled_rows, plain_rows
from hatrix._types import Array, Integers, Mask


class Encoded(NamedTuple):
    design: Design
    unknown: Mask  # This marks the rows with a missing value or an unseen level.


@dataclass(frozen=True, eq=False)
class Encoder(Layout, ABC):
    """Turns new data into a design whose columns are the coefficients of this layout."""

    @abstractmethod
    def subset(
        self, terms: Sequence[Term], blocks: tuple[Block, ...]
    ) -> tuple[Encoder, tuple[Block, ...]]:
        """Return an encoder for some of the terms, and their blocks of the design.

        `terms` must be in the model's order.
        """

    def without_intercept(self) -> Self:
        """Return the encoder without its intercept. Factors keep the contrasts that they had."""
        terms = [
            x._replace(columns=range(x.columns.start - 1, x.columns.stop - 1)) for x in self.terms
        ]
        return replace(self, names=self.names[1:], terms=tuple(terms), intercept=False)

    def _narrowed(self, terms: Sequence[Term]) -> Self:
        names, moved = list(self.names[: self.intercept]), []
        for term in terms:
            moved.append(term._replace(columns=range(len(names), len(names) + len(term.columns))))
            names += self.names[term.columns.start : term.columns.stop]
        return replace(self, names=tuple(names), terms=tuple(moved), is_selected=True)

    @abstractmethod
    def encode(self, new: object, unseen: str) -> Encoded:
        """Return the design matrix of new data, and the rows that cannot be predicted."""


def check_size(n_rows: int, n_cols: int, widest: str) -> None:
    if n_cols == 0:
        raise DataError("the model has no columns; give it a predictor or an intercept")
    check_width(n_rows, n_cols, widest)


@dataclass(frozen=True, eq=False)
class MatrixEncoder(Encoder):
    """The encoder for an array X, whose columns are matched by position."""

    is_named: bool  # If X was a pandas Series with a name, new data are searched for that name.
    inputs: tuple[str, ...]  # These are the names of all columns of X.
    picks: tuple[int, ...] | None = None  # These columns are in the model; None means all.

    @staticmethod
    @lru_cache(maxsize=32)
    def of_width(width: int, intercept: bool, name: str | None = None) -> MatrixEncoder:
        names = (name,) if name else tuple(f"x{j + 1}" for j in range(width))
        terms = tuple(
            Term(x, range(j, j + 1), frozenset([x])) for j, x in enumerate(names, int(intercept))
        )
        return MatrixEncoder(
            ("Intercept",) * intercept + names, terms, intercept, bool(name), names
        )

    def blocks(self, matrix: Array) -> tuple[Block, ...]:
        parts = [matrix]
        if self.picks is not None:
            parts = [matrix.reshape(len(matrix), -1)[:, j] for j in self.picks]
        return ((),) * self.intercept + tuple(((part, None),) for part in parts)

    def subset(
        self, terms: Sequence[Term], blocks: tuple[Block, ...]
    ) -> tuple[Encoder, tuple[Block, ...]]:
        places = {name: j for j, name in enumerate(self.inputs)}
        encoder = replace(self._narrowed(terms), picks=tuple(places[x.name] for x in terms))
        if self.picks is None:
            return encoder, encoder.blocks(blocks[-1][0][0])
        return encoder, blocks[: self.intercept] + tuple(blocks[x.columns.start] for x in terms)

    def encode(self, new: object, unseen: str) -> Encoded:
        names = self.inputs
        if frame := labelled_rows(new, names):
            chosen = names if self.is_named or any(name in frame for name in names) else frame.names
            columns = [as_numbers(frame.column(name), f"column {name!r}") for name in chosen]
            new = np.column_stack(columns) if columns else np.empty((frame.n_rows, 0))
        matrix = plain_rows(new, len(names))
        blocks, inputs = self.blocks(matrix), [Input("the new data", matrix, names)]
        if self.picks is not None:
            inputs = [Input("the new data", matrix[:, j], [names[j]]) for j in self.picks]
        return Encoded(Design(blocks, len(matrix)), screen(inputs, len(matrix), "drop"))


class Use(NamedTuple):
    """One variable of an interaction or main effect, with the contrasts that it has there."""

    symbol: Symbol
    coding: Array | None
    skip: int  # This many leading columns of a numeric basis are left out.


@dataclass(frozen=True, eq=False)
class TermEncoder(Encoder):
    """The encoder for a formula or a data frame, whose columns are matched by name."""

    expressions: dict[Symbol, Expression]
    levels: dict[Symbol, list[Any]]
    shapes: dict[Symbol, tuple[int, ...]]
    uses: tuple[tuple[Use, ...], ...]
    unrepeatable: tuple[str, ...]  # The value of these terms in one row depends on other rows.
    # If new data may be a plain array, these are the names of its columns.
    positions: tuple[str, ...]

    def subset(
        self, terms: Sequence[Term], blocks: tuple[Block, ...]
    ) -> tuple[Encoder, tuple[Block, ...]]:
        columns = {j for term in terms for j in term.columns}
        first, kept = int(self.intercept), []
        for k, block in enumerate(blocks[self.intercept :]):
            if block_width(block) and first in columns:
                kept.append(k)
            first += block_width(block)
        uses = tuple(self.uses[k] for k in kept)
        needed = {use.symbol for block in uses for use in block}
        left_out = {symbol.text for symbol in self.expressions.keys() - needed}
        encoder = replace(
            self._narrowed(terms),
            expressions={s: x for s, x in self.expressions.items() if s in needed},
            uses=uses,
            unrepeatable=tuple(text for text in self.unrepeatable if text not in left_out),
        )
        return encoder, blocks[: self.intercept] + tuple(blocks[self.intercept + k] for k in kept)

    def blocks(self, variables: dict[Symbol, Variable]) -> tuple[Block, ...]:
        arrays = {}
        for symbol in self.expressions:
            values = variables[symbol].values
            if isinstance(values, Labels):
                values = values.recoded(self.levels[symbol]).codes
            arrays[symbol] = values
        return ((),) * self.intercept + tuple(
            tuple((arrays[s][:, skip:] if skip else arrays[s], coding) for s, coding, skip in block)
            for block in self.uses
        )

    def encode(self, new: object, unseen: str) -> Encoded:
        if self.unrepeatable:
            raise _unrepeatable_error(self.unrepeatable)
        frame = self._frame(new)
        variables = {symbol: self._evaluate(symbol, frame, unseen) for symbol in self.expressions}
        inputs = [Input(variable.what, variable.values) for variable in variables.values()]
        unknown = screen(inputs, frame.n_rows, "drop")
        refuse_hidden(variables.values(), unknown)
        return Encoded(Design(self.blocks(variables), frame.n_rows), unknown)

    def _frame(self, new: Any) -> Frame:
        needed = {name for x in self.expressions.values() for name in x.columns.values()}
        if frame := labelled_rows(new, needed):
            return frame
        if self.positions:
            new = dict(zip(self.positions, plain_rows(new, len(self.positions)).T, strict=True))
        return Frame(new, "the new data")

    def _evaluate(self, symbol: Symbol, frame: Frame, unseen: str) -> Variable:
        if symbol in self.levels and not symbol.is_code:
            variable = Variable(symbol, as_labels(frame.column(symbol.text), repr(symbol.text)))
        else:
            expression = self.expressions[symbol]
            variable = evaluate(expression, frame.column, frame.n_rows)
            # The training rows may have hidden a dependence on other rows, as when a function clips
            # outliers and there were none.
            is_doubtful = expression.calls_own_function and frame.n_rows > 1
            if is_doubtful and depends_on_other_rows(expression, frame.column, variable.values):
                raise _unrepeatable_error([symbol.text])
        values = variable.values
        if symbol not in self.levels:
            if as_numbers(values, variable.what).shape[1:] != self.shapes[symbol]:
                raise DataError(
                    f"{variable.what} has a different number of columns than in the fit"
                )
            return variable
        labels = as_labels(values, variable.what)
        known = labels.recoded(self.levels[symbol])
        strangers = (known.codes < 0) & (labels.codes >= 0)
        if unseen == "raise" and strangers.any():
            row = int(strangers.argmax())
            raise DataError(
                f"{variable.what} has level {labels.levels[labels.codes[row]]!r} in row {row}, "
                f"which the fit never saw; known levels: {listing(known.levels)}. "
                "Pass unseen='nan' to predict NaN there."
            )
        return Variable(symbol, known, hidden=variable.hidden)


def _unrepeatable_error(terms: Sequence[str]) -> DataError:
    return DataError(
        f"{listing(terms)} depends on more than its own row of the data, so new data would change "
        "its meaning; use column names with center(), scale() or fixed numbers there, and refit"
    )


def learn_terms(
    formula: Formula,
    expressions: dict[Symbol, Expression],
    variables: dict[Symbol, Variable],
    selection: Integers | None,
    n_rows: int,
    unrepeatable: tuple[str, ...],
) -> TermEncoder:
    """Return an encoder whose levels, contrasts and names come from the `n_rows` rows used."""
    levels, shapes = {}, {}
    for symbol in expressions:
        values = variables[symbol].values
        shapes[symbol] = values.shape[1:]
        if isinstance(values, Labels):
            levels[symbol] = values.used(selection)
            check_factor(variables[symbol], levels[symbol], n_rows)

    @cache
    def use(symbol: Symbol, reduced: bool) -> tuple[Use, list[str]]:
        variable = variables[symbol]
        if symbol in levels:
            contrasts = variable.coding.contrasts if variable.coding else None
            coding, names = code_levels(symbol.text, levels[symbol], contrasts, reduced)
            return Use(symbol, coding, 0), names
        if variable.fields is None:
            return Use(symbol, None, 0), [symbol.text]
        return Use(symbol, None, reduced), [
            f"{symbol.text}[{x}]" for x in variable.fields[reduced:]
        ]

    def width(symbol: Symbol, reduced: bool) -> int:
        return (len(levels[symbol]) if symbol in levels else math.prod(shapes[symbol])) - reduced

    spanning = {symbol for symbol in expressions if variables[symbol].spans_intercept}
    labels = [":".join(symbol.text for symbol in term) for term in formula.terms]
    for label, symbols in zip(labels, formula.terms, strict=True):
        # Splitting a term of k factors takes 2^k steps, so a long one is measured first.
        if len(symbols) > 10:
            check_width(n_rows, math.prod(width(x, False) for x in symbols), repr(label))
    pieces = split_terms(formula.terms, spanning, formula.intercept)
    widths = [sum(math.prod(width(*x) for x in piece.items()) for piece in term) for term in pieces]
    widest = repr(labels[widths.index(max(widths))]) if widths else ""
    check_size(n_rows, sum(widths) + formula.intercept, widest)

    names = ["Intercept"] * formula.intercept
    terms, uses = [], []
    for label, symbols, term in zip(labels, formula.terms, pieces, strict=True):
        first = len(names)
        for piece in term:
            block, parts = zip(*(use(*item) for item in piece.items()), strict=True)
            uses.append(block)
            names += [":".join(reversed(x)) for x in product(*reversed(parts))]
        terms.append(Term(label, range(first, len(names)), frozenset(s.text for s in symbols)))
    if len(set(names)) < len(names):
        repeated = next(name for name, count in Counter(names).items() if count > 1)
        raise DataError(
            f"two coefficients would be named {repeated!r}; rename the column or level, or, if "
            "it is your own intercept, pass intercept=False"
        )
    return TermEncoder(
        tuple(names),
        tuple(terms),
        formula.intercept,
        expressions,
        levels,
        shapes,
        tuple(uses),
        unrepeatable,
        positions=() if formula.response or levels else tuple(s.text for s in expressions),
    )
