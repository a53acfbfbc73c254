"""Reads a table of named columns from pandas, polars, pyarrow or a dict."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from hatrix._errors import DataError, listing
from hatrix._table.columns import (
    Column,
    Labels,
    is_pandas,
    read_column,
    read_narwhals,
    refuse_stream,
)

if TYPE_CHECKING:
    import pandas as pd


def is_frame(value: object) -> bool:
    """Whether the value is a table whose columns have names."""
    if isinstance(value, np.ndarray):
        return value.dtype.names is not None
    if type(value).__name__ == "LazyFrame":  # polars warns if this is asked for its columns.
        return True
    return isinstance(value, Mapping) or hasattr(value, "columns") or hasattr(value, "column_names")


class _ArrowSchema(Protocol):
    names: list[str]
    pandas_metadata: dict[str, Any] | None


def stored_index(schema: _ArrowSchema) -> list[str]:
    """Return the columns of an Arrow schema that hold the index of the pandas frame it came from.

    The description of that frame outlives a selection of columns. A selected column is wanted, so
    the description counts only while all its columns are present.
    """
    described = schema.pandas_metadata or {}
    if not {x.get("field_name") for x in described.get("columns", ())} <= set(schema.names):
        return []
    return [name for name in described.get("index_columns", ()) if isinstance(name, str)]


class Frame:
    """A table whose columns are found by name, and whose rows are matched by position.

    It keeps a shallow copy of the table, so that sorting the original or replacing its columns
    after a fit does not misalign a column that is asked for later.

    The columns in which pandas stored its index, `index_names`, can be asked for by name. They are
    not among `names`, so they do not become predictors unless a formula names them.
    """

    def __init__(self, data: object, what: str = "data", index_names: Collection[str] = ()) -> None:
        self.what = what
        self.index: pd.Index[Any] | None = None
        self._table: Any
        if is_pandas(data, "DataFrame"):
            self._table = data.copy(deep=False)
            self.index, keys, self.n_rows = data.index, list(data.columns), len(data)
        elif isinstance(data, Mapping) or (isinstance(data, np.ndarray) and is_frame(data)):
            keys = list(data if isinstance(data, Mapping) else data.dtype.names or ())
            self._table = {key: data[key] for key in keys}
            sized = (c for c in self._table.values() if _has_rows(c))
            self.n_rows = len(next(sized, ()))
            indexes = (c.index for c in self._table.values() if is_pandas(c, "Series"))
            self.index = next(indexes, None)
        else:
            import narwhals as nw

            refuse_stream(data, what)
            if (arrow := sys.modules.get("pyarrow")) and isinstance(data, arrow.RecordBatch):
                data = arrow.Table.from_batches([data])
            if arrow and isinstance(data, arrow.Table):
                index_names = stored_index(data.schema)
            frame = nw.from_native(data, pass_through=True)
            if isinstance(frame, nw.LazyFrame):
                raise DataError(f"{what} is a lazy frame; collect it into memory first")
            if not isinstance(frame, nw.DataFrame):
                raise DataError(
                    f"{what} must be a pandas or polars frame, a pyarrow table or a dict of "
                    f"columns; got {type(data).__name__}"
                )
            self._table = frame.clone() if hasattr(data, "clone") else frame
            keys, self.n_rows = list(frame.columns), len(frame)
        self._keys = {str(key): key for key in keys}
        self._repeated: Collection[str] = ()
        if len(self._keys) < len(keys):
            self._repeated = {name for name, n in Counter(map(str, keys)).items() if n > 1}
        self._index_names = index_names

    @property
    def names(self) -> list[str]:
        named = (name for name in self._keys if not name.startswith("__index_level_"))
        return [name for name in named if name not in self._index_names]

    def without_rows(self) -> Frame:
        """Return a table with the same names of columns and no data."""
        return Frame(dict.fromkeys(self._keys, ()), self.what, self._index_names)

    def __contains__(self, name: object) -> bool:
        return name in self._keys

    def column(self, name: str) -> Column:
        if name not in self._keys:
            raise self.no_such_column(name)
        if name in self._repeated:
            raise DataError(f"{self.what} has several columns named {name!r}; rename them")
        if isinstance(self._table, dict) or is_pandas(self._table, "DataFrame"):
            return self.aligned(self._table[self._keys[name]], f"column {name!r}")
        series = self._table.get_column(name)
        if series.implementation.is_polars():
            series = series.alias("values")  # polars would read a name such as "*" as a pattern.
        elif series.implementation.is_pyarrow():
            arrow, native = sys.modules["pyarrow"], series.to_native()
            if arrow.types.is_dictionary(kind := native.type) and native.num_chunks > 1:
                # Together, the chunks may have more levels than the type of their codes can count.
                wide = arrow.dictionary(arrow.int32(), kind.value_type, kind.ordered)
                return read_column(native.cast(wide), f"column {name!r}")
        return read_narwhals(series)

    def aligned(self, value: object, what: str) -> Column:
        """Read a column that must have this table's rows."""
        return aligned_column(value, what, self.n_rows, self.index, self.what)

    def no_such_column(self, name: str) -> DataError:
        """Return the error for an unknown column, which suggests a similar name."""
        import difflib

        if advice := _misread_header(list(self._keys)):
            found = listing(self._keys)
            return DataError(f"{self.what} has no column {name!r}; it has {found}. {advice}")
        lowered = {known.lower().strip(): known for known in self._keys}
        close = difflib.get_close_matches(name.lower(), lowered, n=1)
        close = close or [known for known in lowered if name.lower() in known.split()]
        if not close:
            return DataError(f"{self.what} has no column {name!r}; it has {listing(self._keys)}")
        match = lowered[close[0]]
        quoting = "" if match.isidentifier() else f" In a formula, write it as `{match}`."
        return DataError(f"{self.what} has no column {name!r}; did you mean {match!r}?{quoting}")


def _misread_header(names: list[str]) -> str | None:
    """Return advice if the column names look like those of a CSV file that was misread."""
    if len(names) == 1 and (signs := [sign for sign in ";\t|," if sign in names[0]]):
        return f"Read the file with sep={signs[0]!r} in pandas, or separator={signs[0]!r} in polars"
    unnamed = [not x or x.startswith(("Unnamed: ", "_duplicated_")) for x in names[1:]]
    if unnamed and all(unnamed):
        return "If the file has a title above its header, read it with skiprows= or skip_rows="
    return None


def _has_rows(value: Any) -> bool:
    return isinstance(value, Labels) or (hasattr(value, "__len__") and np.ndim(value) > 0)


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
