"""Presents columns to a formula's code as pandas series with the data's own index.

The code then does what it would do outside the formula. The exception is code in which pandas would
match rows by their labels. That is refused, because hatrix matches rows by position.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, cast

import numpy as np
import pandas as pd

from hatrix._errors import DataError
from hatrix._formula.code import Role
from hatrix._table.columns import Column, as_series, is_pandas, read_column, try_numbers


class Operands:
    """Converts and checks the values that one evaluation works on."""

    def __init__(self, columns: Iterable[Column]) -> None:
        columns = list(columns)
        indexes = (column.index for column in columns if isinstance(column, pd.Series))
        self._index = next(indexes, pd.RangeIndex(len(columns[0])) if columns else None)

    def of(self, column: Column, role: Role) -> Any:
        """Return a column in the form that its role in the code needs."""
        if role == "labels":
            return column
        operand = _operand(column, role)
        if is_pandas(operand, "Series"):
            operand.index = cast("pd.Index[Any]", self._index)
        return operand

    def _has_rows(self, value: Any) -> bool:
        is_labelled = isinstance(value, pd.Series | pd.DataFrame)
        return is_labelled and self._index is not None and len(value) == len(self._index)

    def has_same_rows(self, value: Any) -> bool:
        """Whether the value has an element for each row of the data, in the same order."""
        if isinstance(value, np.ndarray):
            return self._index is not None and value.shape[:1] == (len(self._index),)
        return self._has_rows(value) and value.index.equals(self._index)

    def series(self, values: Any) -> pd.Series[Any]:
        return values if isinstance(values, pd.Series) else pd.Series(values, self._index)

    def checked(self, value: Any) -> Any:
        """Return the value, or refuse it if its index differs from that of the data."""
        if self._has_rows(value) and not self.has_same_rows(value):
            raise DataError(
                "part of it has another index than the data, so its rows may not correspond; "
                "compute the column before the fit, or give an array in the data's order"
            )
        return value

    def widened(self, value: Any, to_float: bool) -> Any:
        """Convert small integers such as `day.dt.year` to 64 bits, so they do not overflow."""
        if not self.has_same_rows(value) or isinstance(value, pd.DataFrame):
            return value
        if value.dtype.kind not in "iu" or (value.dtype.itemsize == 8 and not to_float):
            return value
        return with_nan(value).astype(float) if to_float else _as_int64(value)

    def for_arithmetic(self, value: Any, to_float: bool) -> Any:
        """Prepare an operand. Booleans become 0 and 1, since NumPy would add them with `or`."""
        if dtype_kind(value) == "b" or (isinstance(value, np.integer) and value.itemsize < 8):
            return _as_int64(self.checked(value))
        return self.widened(self.checked(value), to_float)

    def looked_up(self, table: Any, key: Any) -> Any:
        """Return `table[key]`. If the key is a column, the result has the key's rows."""
        if not self._has_rows(key) or key.ndim != 1:
            return table[key]
        if key.dtype.kind == "b":
            return table[with_false(key)]
        if key.dtype.kind in "iu" and has_missing(key):
            places = np.where(key.isna(), -1, key.notna().cumsum() - 1)
            known = np.asarray(table[key.dropna().to_numpy(np.int64)])
            found = pd.api.extensions.take(known, places, allow_fill=True)
            return pd.Series(found, key.index) if found.ndim == 1 else found
        found = table[key]
        return found.set_axis(key.index) if self._has_rows(found) else found

    def result(self, value: Any) -> Any:
        """Return a computed value with the data's index, or refuse it if its order is unclear."""
        return self.checked(self._reindexed(value))

    def as_rows(self, value: Any) -> Any:
        """Convert a list or a new series with an element for each row to a column of the data."""
        if type(value) is list and self._index is not None and len(value) == len(self._index):
            return read_column(value, "the result")
        return self._reindexed(value)

    def _reindexed(self, value: Any) -> Any:
        """Give the data's index to a series that has the default one, matching by position."""
        own = self._index
        if own is None or not self._has_rows(value) or self.has_same_rows(value):
            return value
        is_default = value.index.equals(pd.RangeIndex(len(own)))
        # If the data have the same labels in another order, the series may have been sorted.
        is_ambiguous = own.dtype.kind in "iu" and own.is_unique and own.isin(value.index).all()
        return value.set_axis(own) if is_default and not is_ambiguous else value


def dtype_kind(value: Any) -> str:
    return str(getattr(getattr(value, "dtype", None), "kind", "O"))


def with_false(value: Any) -> Any:
    """Replace the missing values of a boolean column by False."""
    is_boolean = isinstance(value, pd.Series) and value.dtype.kind == "b"
    return value.fillna(False).astype(bool) if is_boolean else value


def has_missing(value: Any) -> bool:
    return isinstance(value, pd.Series) and value.hasnans


def with_nan(value: Any) -> Any:
    """Convert nullable numbers to floats, unless that would merge large identifiers."""
    if not has_missing(value) or value.dtype.kind not in "biuf":
        return value
    floats = pd.Series(value.to_numpy(float, na_value=np.nan), value.index)
    return value if value.dtype.kind in "iu" and (floats.abs() >= 2**53).any() else floats


def _as_int64(values: Any) -> Any:
    return values.astype("Int64" if has_missing(values) else np.int64)


def _operand(column: Column, role: Role) -> Any:
    """Return a copy of the column, in a type wide enough that arithmetic does not overflow."""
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
            return series.astype("boolean" if series.hasnans else bool)
        if series.dtype.kind == "u" and getattr(series.dtype, "itemsize", 8) == 8:
            return series.astype("UInt64" if series.hasnans else np.uint64)
        if series.dtype.kind in "iu":
            return _as_int64(series)
    return as_series(read_column(numbers.astype(float), "a column"))
