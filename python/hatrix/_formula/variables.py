"""Reads a formula's variable as numbers or as a factor, and refuses what is neither."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from hatrix._errors import DataError, listing, warn
from hatrix._formula.expression import Expression
from hatrix._formula.formula import Symbol
from hatrix._formula.transforms import Basis, Categorical, as_basis
from hatrix._table.columns import (
    Column,
    Labels,
    as_labels,
    as_series,
    is_pandas,
    missing_rows,
    read_column,
    try_numbers,
)
from hatrix._table.label_checks import check_labels
from hatrix._table.text import are_dates, are_numbers, culprit, remedy_for_number
from hatrix._types import Array, Floats, Level, Mask

# A text column with more levels than this is taken for an identifier, unless it is wrapped in C().
_MOST_IMPLICIT_LEVELS = 1000


@dataclass(frozen=True, eq=False)
class Variable:
    """A variable's values in all rows of the data."""

    symbol: Symbol
    values: Array | Labels
    fields: tuple[str, ...] | None = None  # The names of the columns, if the values are a matrix.
    spans_intercept: bool = False  # Whether a combination of its columns is constant.
    coding: Categorical | None = None  # The contrasts and levels, if C() was used.
    hidden: Mask | None = None  # The rows in which a loop made a value out of a missing one.

    @property
    def what(self) -> str:
        """The words by which a message refers to this variable."""
        return (
            f"term {self.symbol.text!r}" if self.symbol.is_code else f"column {self.symbol.text!r}"
        )


def evaluate(
    expression: Expression, read: Callable[[str], Column], n_rows: int, counts: Floats | None = None
) -> Variable:
    """Evaluate a variable on the columns that `read` gives, and report rows that are in doubt."""
    try:
        found = expression.evaluate(read, counts)
    except DataError as error:
        if cause := _numbers_left_as_text(expression, read):
            raise DataError(f"{error}. Note that {cause}") from None
        raise
    variable, lacking = classify(expression.symbol, found.value), found.lacking
    if variable.values.shape[:1] != (n_rows,) or len(variable.values.shape) > 2:
        raise DataError(
            f"{variable.what} has the shape {variable.values.shape}; it needs a value for each "
            f"of the {n_rows:,} rows"
        )
    if lacking is None:
        return variable
    missing = missing_rows(variable.values)
    usable = ~(missing | lacking)
    if usable.all() and not (found.hidden or found.kept):
        return variable
    if found.hidden:
        hidden = _among(usable if counts is None else usable & (counts > 0), found.hidden)
        variable = replace(variable, hidden=hidden)
    lost = _among(missing, found.discarded)
    if expression.calls_own_function:
        lost |= lacking & ~missing
    if lost.any():
        warn(
            f"{variable.what} has a value in {lost.sum():,} rows that miss one of its inputs, "
            f"first in row {lost.argmax()}; they count as missing. To keep them, compute the "
            "column before the fit"
        )
    if found.kept and (kept := _among(usable, found.kept)).any():
        warn(
            f"{variable.what} has a value in {kept.sum():,} rows that miss one of its inputs, "
            f"first in row {kept.argmax()}; they are kept, because the function has the name or a "
            "keyword of one that deals with missing values. If that is intended, compute the "
            "column before the fit; if not, rename it"
        )
    if not found.expects_missing and (undefined := missing & ~lacking & ~lost).any():
        warn(
            f"{variable.what} is undefined in {undefined.sum():,} rows, first in row "
            f"{undefined.argmax()}; they count as missing"
        )
    return (
        replace(variable, values=_without(variable.values, lacking)) if lacking.any() else variable
    )


def _numbers_left_as_text(expression: Expression, read: Callable[[str], Column]) -> str | None:
    """Describe a column of numbers as text among those that the expression reads, if any."""
    for name in expression.columns.values():
        with suppress(DataError):
            if try_numbers(column := read(name)) is None and len(column.shape) == 1:
                labels = as_labels(column, name)
                if are_numbers(labels.levels):
                    return _describe_numbers(labels, f"column {name!r}")
    return None


def _describe_numbers(labels: Labels, what: str) -> str:
    text = culprit(labels.levels)
    return f"{what} holds numbers as text, and has {labels.cell(text)}; {remedy_for_number(text)}"


def refuse_hidden(variables: Iterable[Variable], dropped: Mask | None = None) -> None:
    """Refuse a term whose loop made a value out of a missing one, in a row that is not dropped."""
    for variable in variables:
        if variable.hidden is None:
            continue
        if (rows := variable.hidden if dropped is None else variable.hidden & ~dropped).any():
            raise DataError(
                f"{variable.what} hides a missing value in row {rows.argmax()}; compute the "
                "column before the fit"
            )


def _among(rows: Mask, masks: Sequence[Mask]) -> Mask:
    """Return those of the rows that are in any of the masks."""
    return rows & reduce(np.logical_or, masks) if masks else np.zeros_like(rows)


def _without(values: Array | Labels, rows: Mask) -> Array | Labels:
    if isinstance(values, Labels):
        return replace(values, codes=np.where(rows, np.int32(-1), values.codes))
    return np.where(rows if values.ndim == 1 else rows[:, None], np.nan, values)


def classify(symbol: Symbol, result: object) -> Variable:
    """Read the value of a variable as a factor, a column of numbers or a matrix."""
    what = repr(symbol.text)
    if isinstance(result, Categorical):
        labels = result.labels
        if result.levels is not None:
            listed, used = set(result.levels), labels.used(np.flatnonzero(labels.codes >= 0))
            outside = [x for x in used if x not in listed]
            if outside:
                raise DataError(
                    f"{what} meets {listing(outside)} in the data; add them to its levels"
                )
            labels = labels.recoded(result.levels)
        return Variable(symbol, labels, spans_intercept=True, coding=result)
    is_matrix = isinstance(result, Basis | dict) or is_pandas(result, "DataFrame")
    column = None if is_matrix else read_column(result, what)
    if column is None or len(column.shape) == 2:
        basis = as_basis(result if column is None else column)
        assert isinstance(basis, Basis)
        return Variable(symbol, basis.values, basis.fields, basis.spans_intercept)
    numbers = try_numbers(column)
    if numbers is not None:
        return Variable(symbol, numbers)
    if len(column.shape) != 1:
        raise DataError(f"{what} must give a value for each row")
    return Variable(symbol, _text_labels(column, what), spans_intercept=True)


def _text_labels(column: Column, what: str) -> Labels:
    """Read text or categories as a factor, and refuse dates and other objects."""
    if isinstance(column, Labels) or column.dtype.kind not in "mMc":
        labels = as_labels(column, f"column {what}")
        odd = [level for level in labels.levels if not isinstance(level, str | bytes)]
        if labels.declared or not odd:
            return labels
        if len(odd) < len(labels.levels):
            text = culprit(labels.levels)
            raise DataError(
                f"column {what} mixes text, such as {labels.cell(text)}, with other values, such "
                f"as {labels.cell(odd[0])}; {remedy_for_number(text)}. If they are all labels, "
                "convert the column to text"
            )
    raise DataError(
        f"column {what} holds {as_series(column).dtype} values that are neither real numbers nor "
        "text; convert it to numbers (a date to days since a start, say), or wrap it in C() for a "
        "level for each value"
    )


def check_factor(variable: Variable, levels: list[Level], n_rows: int) -> None:
    """Report, before any dummy is made, a factor that is unlikely to be meant as it stands.

    `levels` are those of the rows that are fitted.
    """
    labels = variable.values
    assert isinstance(labels, Labels)
    if len(labels) < n_rows:  # Of data in chunks only the levels are kept, so no row can be named.
        labels = replace(labels, codes=labels.codes[:0])
    wrapped = variable.coding is not None
    name = variable.symbol.text
    as_factor = f"C({name if name.isidentifier() or variable.symbol.is_code else f'`{name}`'})"
    is_plain_text = not (wrapped or labels.declared)
    if is_plain_text and are_dates(levels):
        message = (
            f"{variable.what} holds dates or times as text, such as "
            f"{labels.cell(levels[len(levels) // 2])}, so each of its {len(levels):,} values is a "
            "level of a factor; for a trend, parse them and convert them to numbers such as days "
            f"since a start, or write {as_factor} if they are labels"
        )
        if len(levels) > _MOST_IMPLICIT_LEVELS:
            raise DataError(message)
        warn(message)
    # A word in a row that is dropped still shows that the column holds labels.
    elif is_plain_text and are_numbers(levels) and are_numbers(labels.levels):
        cause = _describe_numbers(labels, variable.what)
        raise DataError(f"{cause}. If the numbers are labels, write {as_factor}")
    if len(levels) > _MOST_IMPLICIT_LEVELS and (not wrapped or 2 * len(levels) > n_rows):
        remedy = "group its levels" if wrapped else f"write {as_factor} if you want them all"
        raise DataError(
            f"{variable.what} has {len(levels):,} levels in {n_rows:,} rows and looks like an "
            f"identifier, which would make a dummy for each; leave it out, or {remedy}"
        )
    if variable.coding is None or variable.coding.levels is None:
        check_labels(labels, variable.what, levels)
