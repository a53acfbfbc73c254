"""Reads one column of the user's data, as numbers or as the labels of a factor."""

from __future__ import annotations

import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypeGuard, overload

import numpy as np

from hatrix._errors import DataError
from hatrix._table.text import culprit, remedy_for_number
from hatrix._types import Array, Integers, Level, Mask

if TYPE_CHECKING:
    import narwhals as nw
    import pandas as pd

_NUMBER_OBJECTS = {"floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"}


@dataclass(frozen=True, eq=False)
class Labels:
    """A categorical column. A missing value has the code -1."""

    codes: Integers
    levels: list[Any]
    declared: bool  # Whether the user made the column categorical, as opposed to plain text.
    is_ordered: bool = False  # Whether a formula's code may compare its levels with < and >.

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def shape(self) -> tuple[int]:
        return (len(self.codes),)

    def recoded(self, levels: list[Level]) -> Labels:
        """Return the same values coded by other levels. Values not among them become missing."""
        position = {level: k for k, level in enumerate(_keys(levels))}
        table = np.array([*(position.get(x, -1) for x in _keys(self.levels)), -1], np.int32)
        if np.array_equal(table[:-1], np.arange(len(self.levels))):
            return replace(self, levels=levels)
        return replace(self, codes=table[self.codes], levels=levels)

    def cell(self, level: Level) -> str:
        """Quote a level for a message, with the first row that holds it."""
        rows = self.codes == self.levels.index(level)
        return f"{level!r} in row {rows.argmax()}" if rows.any() else repr(level)

    def used(self, rows: Integers | None) -> list[Level]:
        """Return the levels that occur in the given rows, which must have no missing value."""
        seen = np.zeros(len(self.levels), bool)
        seen[self.codes if rows is None else self.codes[rows]] = True
        return [level for level, occurs in zip(self.levels, seen, strict=True) if occurs]


def _keys(levels: list[Any]) -> list[Any]:
    """Put zoned times in UTC. In the hour that clocks repeat, their hashes depend on the zone."""
    if not levels or getattr(levels[0], "tzinfo", None) is None:
        return levels
    return [x.astimezone(UTC) if isinstance(x, datetime) and x.tzinfo else x for x in levels]


Column: TypeAlias = "Array | pd.Series[Any] | Labels"


@overload
def is_pandas(value: object, kind: Literal["Series"]) -> TypeGuard[pd.Series[Any]]: ...
@overload
def is_pandas(value: object, kind: Literal["DataFrame"]) -> TypeGuard[pd.DataFrame]: ...
@overload
def is_pandas(value: object, kind: Literal["MultiIndex"]) -> TypeGuard[pd.MultiIndex]: ...
@overload
def is_pandas(value: object, kind: str) -> bool: ...
def is_pandas(value: object, kind: str) -> bool:
    """Whether `value` is that kind of pandas object, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, getattr(pandas, kind, ()))


def read_column(value: object, what: str) -> Column:
    """Convert any array-like to an array, a pandas series or `Labels`, if possible without a copy.

    Here and throughout this package, `what` is the name that an error message gives the input.
    """
    if type(value) is np.ndarray or isinstance(value, Labels):
        return value
    if is_pandas(value, "Series"):
        return _read_pandas(value)
    refuse_stream(value, what)
    library = type(value).__module__.partition(".")[0]
    if is_pandas(value, "MultiIndex"):
        value = value.to_flat_index()
    if library == "pandas" and getattr(value, "ndim", 0) == 1:
        return _read_pandas(sys.modules["pandas"].Series(value))
    if library in ("polars", "pyarrow"):
        import narwhals as nw

        if library == "pyarrow" and isinstance(value, sys.modules["pyarrow"].Array):
            value = sys.modules["pyarrow"].chunked_array([value])
        wrapped = nw.from_native(value, series_only=True, pass_through=True)
        if isinstance(wrapped, nw.Series):
            return read_narwhals(wrapped)
    if library == "scipy" and hasattr(value, "toarray"):
        raise DataError(f"{what} is a sparse matrix; pass {what}.toarray()")
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        filled = np.array(value.data, float if value.dtype.kind == "f" else object)
        filled[np.ma.getmaskarray(value)] = np.nan
        return filled
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise DataError(f"{what} is ragged; give every row the same length") from error
    # NumPy would write a NaN among strings as the text 'nan'.
    is_text_list = array.dtype.kind == "U" and not isinstance(value, np.ndarray)
    return np.array(value, object) if is_text_list else array


def _read_pandas(series: pd.Series[Any]) -> pd.Series[Any]:
    """Make a sparse series dense, and an Arrow dictionary a categorical in the same order."""
    if is_pandas(series.dtype, "SparseDtype"):
        return type(series)(np.asarray(series.array), series.index, name=series.name)
    if not hasattr(getattr(series.dtype, "pyarrow_dtype", None), "ordered"):
        return series
    labels = read_column(sys.modules["pyarrow"].array(series.array), f"column {series.name!r}")
    return type(series)(as_series(labels).array, series.index, name=series.name)


def read_narwhals(series: nw.Series[Any]) -> Column:
    """Read a column from polars or pyarrow, through the narwhals library."""
    import narwhals as nw

    dtype = series.dtype
    if isinstance(dtype, nw.String | nw.Categorical | nw.Enum):
        declared = not isinstance(dtype, nw.String)
        if declared and series.implementation.is_pyarrow():
            merged = series.to_native().combine_chunks()
            if getattr(merged.type.value_type, "storage_type", merged.type.value_type).num_fields:
                raise DataError(f"column {series.name!r} has nested labels; convert them to text")
            codes = merged.indices.cast("int32").fill_null(-1).to_numpy()
            labels = Labels(codes, merged.dictionary.to_pylist(), declared, merged.type.ordered)
            return labels.recoded([level for level in labels.levels if level is not None])
        # polars orders a Categorical's levels by when it first met them, so they are sorted here.
        text = series.cast(nw.String)
        levels = (
            list(dtype.categories)
            if isinstance(dtype, nw.Enum)
            else sorted(text.drop_nulls().unique().to_list())
        )
        if not levels:
            return Labels(np.full(len(series), -1, np.int32), [], declared)
        numbered = text.replace_strict(levels, list(range(len(levels))), return_dtype=nw.Int32)
        # Early versions of narwhals ignore that dtype for Arrow.
        codes = np.asarray(numbered.fill_null(-1).to_numpy(), np.int32)
        return Labels(codes, levels, declared, isinstance(dtype, nw.Enum))
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        in_utc = as_series(series.to_numpy()).dt.tz_localize("UTC")
        zoned: pd.Series[Any] = in_utc.dt.tz_convert(dtype.time_zone)
        return zoned
    if dtype.is_decimal() or isinstance(dtype, nw.Int128 | nw.UInt128):
        floats = series.cast(nw.Float64).to_numpy()
        if not (np.abs(floats) >= 2**53).any():
            return floats
        # Floats would merge large identifiers.
        return np.array([int(x) if x and x == int(x) else x for x in series.to_list()], object)
    if series.null_count() and (dtype.is_integer() or dtype == nw.Boolean):
        import pandas as pd

        # Floats would merge large identifiers and change the names of levels, so use a mask.
        mask = series.is_null().to_numpy()
        if dtype == nw.Boolean:
            return pd.Series(pd.arrays.BooleanArray(series.fill_null(False).to_numpy(), mask))
        return pd.Series(pd.arrays.IntegerArray(series.fill_null(0).to_numpy(), mask))
    return series.to_numpy()


def try_numbers(column: Column) -> Array | None:
    """Return numbers that the C++ core can read, with NaN where missing, or None if not numeric."""
    if isinstance(column, Labels):
        return None
    if not isinstance(column, np.ndarray):
        if isinstance(column.dtype, np.dtype):
            column = column.to_numpy()
        elif column.dtype.kind in "fiub" or str(column.dtype).startswith("decimal"):
            exact = getattr(column.dtype, "numpy_dtype", np.dtype(float))
            if column.hasnans or exact.kind not in "fiub":
                return column.to_numpy(float, na_value=np.nan)
            return column.to_numpy(exact)
        else:
            return None
    dtype = column.dtype
    if dtype.kind in "iub" or dtype.char in "df":
        return column if dtype.isnative else column.astype(dtype.newbyteorder("="))
    if dtype.kind == "f":
        return column.astype(np.float32 if dtype.itemsize < 4 else np.float64)
    return _numbers_from_objects(column) if dtype.kind == "O" else None


def _numbers_from_objects(values: Array) -> Array | None:
    import pandas as pd

    if values.size and isinstance(values.flat[0], str):
        return None
    present = ~pd.isna(values)
    known = values[present]
    if pd.api.types.infer_dtype(known) not in _NUMBER_OBJECTS and not all(map(_is_real, known)):
        return None
    numbers = np.full(values.shape, np.nan)
    numbers[present] = known.astype(float)
    return numbers


def _is_real(value: object) -> bool:
    return hasattr(value, "as_integer_ratio") or isinstance(value, np.integer | np.bool_)


def as_numbers(column: Column, what: str) -> Array:
    """Return the column as numbers, or raise an error that shows a value which is not one."""
    numbers = try_numbers(column)
    if numbers is not None:
        return numbers
    values = np.asarray(as_series(column) if isinstance(column, Labels) else column)
    if values.ndim == 0:
        raise DataError(f"{what} must be an array with a value for each row; got {values.item()!r}")
    cell = _offending_cell(values)
    if cell is None:
        raise DataError(
            f"{what} holds categories or time spans where numbers are needed; convert it to numbers"
        )
    value = values[cell].item() if values.dtype.kind in "USc" else values[cell]
    place = f"row {cell[0]}" + (f", column {cell[1]}" if len(cell) == 2 else "")
    is_predictor = what == "X" and isinstance(value, str)
    raise DataError(
        f"{what} has {value!r} in {place}, which is not a real number; {remedy_for_number(value)}"
        + (". For a categorical predictor, pass a data frame" if is_predictor else "")
    )


def _offending_cell(values: Array) -> tuple[int, ...] | None:
    """Return the place of the value that best explains why the array is not numeric."""
    import pandas as pd

    if values.dtype.kind in "OU":
        with suppress(TypeError):  # The cells may be lists, which cannot be hashed.
            codes, distinct = pd.factorize(values.astype(object, copy=False).ravel())
            if not (odd := {x: k for k, x in enumerate(distinct) if not _is_real(x)}):
                return None
            first = np.argmax(codes == odd[culprit(list(odd))])
            return tuple(map(int, np.unravel_index(first, values.shape)))
    cells = (cell for cell in np.ndindex(values.shape) if not _is_real(values[cell]))
    return next((cell for cell in cells if values[cell] is not None), None)


def as_vector(column: Column, what: str) -> Column:
    """Return the column with shape (n,). Shape (n, 1) is accepted, and any other is refused."""
    if isinstance(column, np.ndarray) and column.ndim != 1:
        if column.ndim == 2 and column.shape[1] == 1:
            return column[:, 0]
        raise DataError(f"{what} must have one value for each row; got the shape {column.shape}")
    return column


def as_labels(column: Column, what: str) -> Labels:
    """Return the column as a factor. Its levels keep their declared order, or else are sorted."""
    if isinstance(column, Labels):
        return column
    import pandas as pd

    if isinstance(column, pd.Series) and isinstance(column.dtype, pd.CategoricalDtype):
        return Labels(np.array(column.cat.codes, np.int32), column.cat.categories.tolist(), True)
    if isinstance(column, np.ndarray):
        column = as_series(column)
    try:
        codes, levels = pd.factorize(column, sort=True)
    except (TypeError, NotImplementedError) as error:
        raise DataError(f"{what} holds values that cannot be labels; convert it to text") from error
    if isinstance(column.dtype, pd.ArrowDtype) and levels.dtype.kind == "f":
        return as_labels(as_numbers(column, what), what)  # Arrow does not count NaN as missing.
    return Labels(codes.astype(np.int32), levels.tolist(), False)


def as_series(column: Column) -> pd.Series[Any]:
    """Return the column as a pandas series whose index counts the rows from 0."""
    import pandas as pd

    if isinstance(column, Labels):
        values = pd.Categorical.from_codes(column.codes, pd.Index(column.levels), column.is_ordered)
        return pd.Series(values) if column.declared else pd.Series(values).astype(object)
    if isinstance(column, np.ndarray):
        numbers = try_numbers(column) if column.dtype.kind != "O" else None
        return pd.Series(column if numbers is None else numbers, copy=False)
    return column.reset_index(drop=True)


def missing_rows(column: Column) -> Mask:
    """Return a mask of the rows that have a missing value."""
    if isinstance(column, Labels):
        return column.codes < 0
    numbers = try_numbers(column)
    if numbers is None:
        return as_series(column).isna().to_numpy()
    missing: Mask = np.isnan(numbers)
    return np.asarray(missing.any(axis=1)) if missing.ndim == 2 else missing


def is_stream(value: object) -> bool:
    """Whether the rows come in chunks, without importing the libraries that make such data."""
    if type(value) is np.ndarray:
        return False
    library, kind = type(value).__module__.partition(".")[0], type(value).__name__
    if library == "pyarrow":
        return kind.endswith("Dataset")
    return library in ("dask", "dask_expr") or (library, kind) in (
        ("polars", "LazyFrame"),
        ("hatrix", "Chunks"),
    )


def refuse_stream(value: object, what: str) -> None:
    """Raise an error if the rows come in chunks."""
    if is_stream(value):
        raise DataError(
            f"{what} is lazy or comes in chunks, but this needs all rows in memory; collect it "
            "first. hx.ols, hx.glm, hx.ridge and hx.lasso fit such data as they are"
        )
