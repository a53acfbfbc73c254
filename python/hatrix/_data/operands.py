"""Columns as a formula's code sees them: pandas series with the data's own index.

The code then does what it would do outside the formula. But where pandas would match rows by their
labels, it is refused, since rows go by position.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hatrix._data.code import Role
from hatrix._data.columns import Column, as_series, is_pandas, read_column, try_numbers
from hatrix._errors import DataError


class Operands:
    def __init__(self, columns: Iterable[Column]) -> None:
        columns = list(columns)
        indexes = (column.index for column in columns if isinstance(column, pd.Series))
        self._index = next(indexes, pd.RangeIndex(len(columns[0])) if columns else None)

    def of(self, column: Column, role: Role) -> Any:
        if role == "labels":
            return column
        operand = _widened(column, role)
        if is_pandas(operand, "Series"):
            operand.index = self._index
        return operand

    def _has_rows(self, value: Any) -> bool:
        is_labelled = is_pandas(value, "Series") or is_pandas(value, "DataFrame")
        return is_labelled and self._index is not None and len(value) == len(self._index)

    def checked(self, value: Any) -> Any:
        if self._has_rows(value) and not value.index.equals(self._index):
            raise DataError(
                "part of it has another index than the data, so its rows may not correspond; "
                "compute the column before the fit, or give an array in the data's order"
            )
        return value

    def counted(self, value: Any) -> Any:
        is_truth = getattr(value, "dtype", None) == np.bool_
        return self.checked(value.astype(np.int64) if is_truth else value)

    def looked_up(self, table: Any, key: Any) -> Any:
        """`table[key]`, whose rows are the key's if that is a column."""
        found = table[key]
        if self._has_rows(found) and self._has_rows(key) and np.asarray(key).dtype != bool:
            return found.set_axis(key.index)
        return found

    def result(self, value: Any) -> Any:
        """A series that a function made afresh has the default index, and goes by position."""
        own = self._index
        if own is None or not self._has_rows(value) or value.index.equals(own):
            return value
        is_fresh = value.index.equals(pd.RangeIndex(len(own)))
        # If the data have those labels in another order, it may as well have been sorted.
        is_ambiguous = own.dtype.kind in "iu" and own.is_unique and own.isin(value.index).all()
        return value if is_fresh and not is_ambiguous else self.checked(value)


def _widened(column: Column, role: Role) -> Any:
    """A private copy of the column, wide enough that arithmetic does not overflow."""
    numbers = try_numbers(column)
    if numbers is not None and numbers.ndim != 1:
        return numbers.astype(float)
    if numbers is None:
        return as_series(column).copy()
    if role == "exact":
        series = as_series(column)
        if series.dtype == object:
            series = series.convert_dtypes()
        if series.dtype.kind == "b":
            return series.fillna(False).astype(bool)
        if series.dtype.kind in "iu":
            return series.fillna(0).astype(np.uint64 if numbers.dtype == np.uint64 else np.int64)
    return as_series(read_column(numbers.astype(float), "a column"))
