"""Reads a table of named columns from pandas, polars, pyarrow or a dict."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hatrix._errors import DataError, listing
from hatrix._table.columns import Column, is_pandas, read_column, read_narwhals, refuse_stream

if TYPE_CHECKING:
    import pandas as pd


def is_frame(value: object) -> bool:
    """Whether the value is a table whose columns have names."""
    if isinstance(value, np.ndarray):
        return value.dtype.names is not None
    if type(value).__name__ == "LazyFrame":  # polars warns if this is asked for its columns.
        return True
    return isinstance(value, Mapping) or hasattr(value, "columns") or hasattr(value, "column_names")


class Frame:
    """A table whose columns are found by name, and whose rows are matched by position.

    It keeps a shallow copy of the table, so that sorting the original or replacing its columns
    after a fit does not misalign a column that is asked for later.
    """

    def __init__(self, data: object, what: str = "data") -> None:
        self.what = what
        self.index: pd.Index[Any] | None = None
        self._table: Any
        if is_pandas(data, "DataFrame"):
            self._table = data.copy(deep=False)
            self.index, keys, self.n_rows = data.index, list(data.columns), len(data)
        elif isinstance(data, Mapping) or (isinstance(data, np.ndarray) and is_frame(data)):
            keys = list(data if isinstance(data, Mapping) else data.dtype.names or ())
            self._table = {key: data[key] for key in keys}
            sized = (c for c in self._table.values() if hasattr(c, "__len__") and np.ndim(c))
            self.n_rows = len(next(sized, ()))
            indexes = (c.index for c in self._table.values() if is_pandas(c, "Series"))
            self.index = next(indexes, None)
        else:
            import narwhals as nw

            refuse_stream(data, what)
            frame = nw.from_native(data, pass_through=True)
            if isinstance(frame, nw.LazyFrame):
                raise DataError(f"{what} is a lazy frame; collect it into memory first")
            if not isinstance(frame, nw.DataFrame):
                raise DataError(
                    f"{what} must be a pandas or polars frame, a pyarrow table or a dict of "
                    f"columns; got {type(data).__name__}"
                )
            self._table = data.clone() if hasattr(data, "clone") else data
            keys, self.n_rows = list(frame.columns), len(frame)
        self._keys = {str(key): key for key in keys}
        names = [str(key) for key in keys]
        self._repeated = (
            {n for n in names if names.count(n) > 1} if len(self._keys) < len(keys) else ()
        )

    @property
    def names(self) -> list[str]:
        return list(self._keys)

    def __contains__(self, name: object) -> bool:
        return name in self._keys

    def column(self, name: str) -> Column:
        if name not in self._keys:
            raise self.no_such_column(name)
        if name in self._repeated:
            raise DataError(f"{self.what} has several columns named {name!r}; rename them")
        if isinstance(self._table, dict) or is_pandas(self._table, "DataFrame"):
            return self.aligned(self._table[self._keys[name]], f"column {name!r}")
        import narwhals as nw

        return read_narwhals(nw.from_native(self._table, eager_only=True).get_column(name))

    def aligned(self, value: object, what: str) -> Column:
        """Read a column that must have this table's rows."""
        return aligned_column(value, what, self.n_rows, self.index, self.what)

    def no_such_column(self, name: str) -> DataError:
        """Return the error for an unknown column, which suggests a similar name."""
        import difflib

        lowered = {known.lower().strip(): known for known in self._keys}
        close = difflib.get_close_matches(name.lower(), lowered, n=1)
        close = close or [known for known in lowered if name.lower() in known.split()]
        if not close:
            return DataError(f"{self.what} has no column {name!r}; it has {listing(self._keys)}")
        match = lowered[close[0]]
        quoting = "" if match.isidentifier() else f" In a formula, write it as `{match}`."
        return DataError(f"{self.what} has no column {name!r}; did you mean {match!r}?{quoting}")


def check_index(value: object, what: str, index: pd.Index[Any] | None, other: str) -> None:
    """Refuse a pandas object with another index, since the user may expect it to be aligned."""
    if index is None or not (is_pandas(value, "Series") or is_pandas(value, "DataFrame")):
        return
    if len(value) == len(index) and not value.index.equals(index):
        raise DataError(
            f"the index of {what} differs from that of {other}, so their rows may not correspond; "
            "align them with .loc or .reindex, or pass .to_numpy() to go by position"
        )


def aligned_column(
    value: Any, what: str, n_rows: int, index: pd.Index[Any] | None, other: str
) -> Column:
    """Read a column that must have the same rows as the input that messages call `other`."""
    check_index(value, what, index, other)
    column = read_column(value, what)
    if column.shape[:1] != (n_rows,):
        size = f"has {column.shape[0]:,} rows" if column.shape else "is a single value"
        raise DataError(f"{what} {size} but {other} has {n_rows:,}; give one value for each row")
    return column
