"""Reads a formula's variable as numbers or as a factor, and refuses what is neither."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hatrix._errors import DataError, listing, warn
from hatrix._formula.code import compile_code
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
from hatrix._types import Array, Floats, Mask

# A text column with more levels than this is taken for an identifier, unless it is wrapped in C().
_MOST_IMPLICIT_LEVELS = 1000
_NUMBER = re.compile(r"\s*[-+−(]?[$€£]?\s*(\d[\d,.'\s]*|[.,]\d+)([eE][-+]?\d+)?\s*[%$€£)]?\s*")
_PLACEHOLDERS = {"", "na", "n/a", "nan", "null", "none", "?", "-", ".", "#n/a", "missing"}


@dataclass(frozen=True, eq=False)
class Variable:
    """A variable's values in all rows of the data."""

    symbol: Symbol
    values: Array | Labels
    fields: tuple[str, ...] | None = None  # the names of a matrix's columns
    spans_intercept: bool = False
    coding: Categorical | None = None  # set by C()

    @property
    def what(self) -> str:
        return (
            f"term {self.symbol.text!r}" if self.symbol.is_code else f"column {self.symbol.text!r}"
        )


def evaluate(
    expression: Expression, read: Any, n_rows: int, counts: Floats | None = None
) -> Variable:
    """Evaluate a variable. `read` gives a column by name."""
    symbol = expression.symbol
    result, lacking, overruled = expression.evaluate(read, counts)
    variable = classify(symbol, result)
    if variable.values.shape[:1] != (n_rows,) or len(variable.values.shape) > 2:
        raise DataError(
            f"{variable.what} has the shape {variable.values.shape}; it needs a value for each "
            f"of the {n_rows:,} rows"
        )
    if lacking is None:
        return variable
    missing = missing_rows(variable.values)
    lost = missing & np.any(overruled, axis=0)
    if expression.calls_own_function:
        lost |= lacking & ~missing
    undefined = missing & ~lacking & ~lost
    if lost.any():
        warn(
            f"{variable.what} has a value in {lost.sum():,} rows that miss one of its inputs, "
            f"first in row {lost.argmax()}; they count as missing. To keep them, compute the "
            "column before the fit"
        )
    if undefined.any() and not compile_code(expression.source).handled:
        warn(
            f"{variable.what} is undefined in {undefined.sum():,} rows, first in row "
            f"{undefined.argmax()}; they count as missing"
        )
    return (
        replace(variable, values=_without(variable.values, lacking)) if lacking.any() else variable
    )


def _without(values: Array | Labels, rows: Mask) -> Array | Labels:
    if isinstance(values, Labels):
        return replace(values, codes=np.where(rows, np.int32(-1), values.codes))
    return np.where(rows if values.ndim == 1 else rows[:, None], np.nan, values)


def classify(symbol: Symbol, result: Any) -> Variable:
    what = repr(symbol.text)
    if isinstance(result, Categorical):
        labels = result.labels
        if result.levels is not None:
            outside = [
                x for x in labels.used(np.flatnonzero(labels.codes >= 0)) if x not in result.levels
            ]
            if outside:
                raise DataError(f"{what} meets {listing(outside)}; add them to its levels")
            labels = labels.recoded(result.levels)
        return Variable(symbol, labels, spans_intercept=True, coding=result)
    is_matrix = isinstance(result, Basis | dict) or is_pandas(result, "DataFrame")
    if not is_matrix:
        result = read_column(result, what)
    if is_matrix or len(result.shape) == 2:
        basis = as_basis(result)
        assert isinstance(basis, Basis)
        return Variable(symbol, basis.values, basis.fields, basis.spans_intercept)
    numbers = try_numbers(result)
    if numbers is not None:
        return Variable(symbol, numbers)
    if len(result.shape) != 1:
        raise DataError(f"{what} must give a value for each row")
    return Variable(symbol, _text_labels(result, what), spans_intercept=True)


def _text_labels(column: Column, what: str) -> Labels:
    if isinstance(column, Labels) or column.dtype.kind not in "mMc":
        labels = as_labels(column, f"column {what}")
        odd = [level for level in labels.levels if not isinstance(level, str | bytes)]
        if labels.declared or not odd:
            return labels
        if len(odd) < len(labels.levels):
            raise DataError(
                f"column {what} mixes text with other values, such as {odd[0]!r}; convert it with "
                "pandas.to_numeric, or to text"
            )
    raise DataError(
        f"column {what} holds {as_series(column).dtype} values that are neither real numbers nor "
        "text; convert it to numbers (a date to days since a start, say), or wrap it in C() for a "
        "level for each value"
    )


def check_factor(variable: Variable, levels: list[Any], n_rows: int) -> None:
    """Refuse, before any dummy is made, a factor that is unlikely to be meant as one."""
    assert isinstance(variable.values, Labels)
    wrapped = variable.coding is not None
    name = variable.symbol.text
    as_factor = f"C({name if name.isidentifier() or variable.symbol.is_code else f'`{name}`'})"
    if not (wrapped or variable.values.declared):
        text = [
            x
            for x in levels[:2000]
            if isinstance(x, str) and x.strip().lower() not in _PLACEHOLDERS
        ]
        numeric = [x for x in text if _NUMBER.fullmatch(x)]
        if numeric and len(numeric) >= (0.8 if len(text) >= 10 else 1) * len(text):
            row = np.argmax(variable.values.codes == variable.values.levels.index(numeric[0]))
            raise DataError(
                f"{variable.what} holds numbers as text, such as {numeric[0]!r} in row {row}; "
                f"convert it with pandas.to_numeric, or write {as_factor} if they are labels"
            )
    if len(levels) > _MOST_IMPLICIT_LEVELS and (not wrapped or 2 * len(levels) > n_rows):
        remedy = "group its levels" if wrapped else f"write {as_factor} if you want them all"
        raise DataError(
            f"{variable.what} has {len(levels):,} levels in {n_rows:,} rows and looks like an "
            f"identifier, which would make a dummy for each; leave it out, or {remedy}"
        )
