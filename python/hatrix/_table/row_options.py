"""Reads options such as weights, which are an array of values or the name of a column."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from hatrix._errors import DataError
from hatrix._table.columns import (
    Column,
    Labels,
    as_labels,
    as_numbers,
    as_vector,
    is_pandas,
    read_column,
)
from hatrix._table.frames import Frame, aligned_column, check_index, is_frame
from hatrix._table.label_checks import check_labels
from hatrix._table.new_data import labelled_rows
from hatrix._types import Array, Floats

if TYPE_CHECKING:
    import pandas as pd


@dataclass(eq=False)
class RowSource:
    """Reads the inputs of one fit, and checks that they all have the same rows."""

    what: str
    n_rows: int
    frame: Frame | None = None
    index: pd.Index[Any] | None = None  # This is the index of the first pandas object read.

    def column(self, value: object, what: str) -> Column:
        """Read one column, which may be given by its name."""
        if type(value) is np.ndarray and value.shape == (self.n_rows,) and not value.dtype.names:
            return value
        if isinstance(value, str):
            if self.frame is None:
                raise DataError(
                    f"{what}={value!r} names a column, but there is no data frame; pass an array"
                )
            return as_vector(self.frame.column(value), what)
        if self.index is None and (is_pandas(value, "Series") or is_pandas(value, "DataFrame")):
            self.index = value.index
        if is_frame(value):
            check_index(value, what, self.index, self.what)
            table = Frame(value, what)
            if len(table.names) != 1:
                raise DataError(f"{what} must be one column; got {len(table.names)}")
            value = table.column(table.names[0])
        return as_vector(aligned_column(value, what, self.n_rows, self.index, self.what), what)

    def numbers(self, value: object, what: str) -> Floats:
        """Read one column, and return a copy of it in float64."""
        return np.array(as_numbers(self.column(value, what), describe(value, what)), float)

    def clusters(self, value: object, what: str = "cluster") -> list[Labels]:
        """Read the groups for one-way or two-way clustering."""
        return [
            check_labels(as_labels(self.column(way, what), what), describe(way, what))
            for way in self._cluster_ways(value, what)
        ]

    def _cluster_ways(self, value: Any, what: str) -> list[Any]:
        if isinstance(value, str):
            return [value]
        if is_frame(value):
            check_index(value, what, self.index, self.what)
            table = Frame(value, what)
            ways: list[Any] = [table.column(name) for name in table.names]
        elif self._lists_ways(value):
            ways = list(value)
        else:
            column = read_column(value, what)
            ways = (
                list(column.T) if isinstance(column, np.ndarray) and column.ndim == 2 else [value]
            )
        if len(ways) not in (1, 2):
            raise DataError(f"{what} must be one or two groupings of the rows; got {len(ways)}")
        return ways

    def _lists_ways(self, value: Any) -> bool:
        """Whether the value lists several groupings, as opposed to one label for each row."""
        if not isinstance(value, list | tuple) or len(value) > 8:
            return False
        if len(value) != self.n_rows:
            return all(isinstance(x, str) or np.ndim(x) for x in value)
        # A chunk may have just as many rows as there are groupings.
        names = self.frame or ()
        is_way = (x in names if isinstance(x, str) else getattr(x, "ndim", 0) for x in value)
        return len(value) <= 2 and all(is_way)


def new_row_values(new: object, value: object, what: str, n_rows: int) -> Floats:
    """Read an option of a prediction, given as a number, an array or a column's name."""
    frame = labelled_rows(new, [value]) if isinstance(value, str) else None
    if np.ndim(cast("Array", value)) == 0 and not isinstance(value, str):
        value = np.full(n_rows, value)
    index = new.index if is_pandas(new, "DataFrame") else None
    return RowSource("the new data", n_rows, frame, index).numbers(value, what)


def describe(value: object, option: str) -> str:
    """Return the words by which a message refers to an option."""
    return f"{option} (column {value!r})" if isinstance(value, str) else option


def check_weights(values: Floats, what: str, whole: bool) -> None:
    """Refuse negative weights, and fractional ones if `whole`. NaN and inf are checked later."""
    if (values < 0).any():
        row = (values < 0).argmax()
        raise DataError(
            f"{what} is negative in row {row} ({values[row]:g}); use zero to leave a row out"
        )
    if whole and (fractional := np.floor(values) < values).any():
        row = fractional.argmax()
        remedy = "pass fractional weights as weights=" if what.startswith("freq") else "correct it"
        raise DataError(
            f"{what} must be whole counts, but row {row} has {float(values[row])!r}; {remedy}"
        )
