"""The x of a nonlinear model: how it is held, and how it is handed to the model."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hatrix._design import Design
from hatrix._errors import DataError, listing
from hatrix._store.record import Record, State
from hatrix._table.columns import Column, as_labels, as_numbers, is_pandas, read_column
from hatrix._table.frames import Frame, is_frame
from hatrix._types import Array, Floats, Mask


@dataclass(eq=False)
class Inputs:
    """A private float64 copy of x, laid out as the user's model takes it."""

    values: Floats  # The observations run along `axis`.
    axis: int
    labels: tuple[str, ...] | None  # the names of the columns, if x was a data frame
    is_pandas: bool  # whether the model takes a pandas frame, and not a dict of columns
    levels: dict[str, list[str]] = field(default_factory=dict)  # Text is held as codes into these.
    # The model gets each column, or the whole array, as "float", "int" or "bool". If this is empty,
    # it gets all numbers as floats.
    types: tuple[str, ...] = ()

    @staticmethod
    def read(x: Any, n_rows: int | None, like: Inputs | None = None) -> Inputs:
        """Read x for a fit to `n_rows` rows, or for predictions from a fit whose x was `like`.

        The rows are along an array's last axis if that is as long as y, as for `curve_fit`, and
        otherwise along its first.
        """
        if is_frame(x) and like is not None and like.labels is None:
            table = Inputs.read(x, None).values
            if like.values.ndim > 2 or len(table) != like.table.shape[1]:
                raise DataError(
                    f"the new x has {len(table)} columns, but the fit's was an array with "
                    f"{like.table.shape[1]}; pass just those, in the same order"
                )
            x = table[0] if like.values.ndim == 1 else table.T if like.axis == 0 else table
        elif is_frame(x):
            frame = Frame(x, "x")
            labels = like.labels if like and like.labels else tuple(frame.names)
            columns = {name: frame.column(name) for name in labels}
            if like is None:
                text = {
                    name: found for name in labels if (found := _read_text(columns[name], name))
                }
                types = tuple(map(_type_of, columns.values()))
                like = Inputs(np.empty(0), -1, labels, is_pandas(x, "DataFrame"), text, types)
            numbers = [_encoded(columns[name], name, like.levels.get(name)) for name in labels]
            return replace(like, values=np.array(numbers, float))
        if like is not None and like.levels:
            raise DataError("the fit's x had text columns, so pass the new x as a data frame")
        values = np.array(as_numbers(column := read_column(x, "x"), "x"), float, ndmin=1)
        if like is None:
            axis = -1 if values.shape[-1] == n_rows else 0
            return Inputs(values, axis, None, False, types=(_type_of(column),))
        if like.labels is not None and values.shape[1:] == (len(like.labels),):
            values = values.T  # The array is laid out like the fit's data frame.
        new = replace(like, values=values)
        if values.ndim != like.values.ndim or new.table.shape[1] != like.table.shape[1]:
            raise DataError(
                f"the new x has the shape {values.shape}, but each row of the fit's had the shape "
                f"{like._row_shape}; lay it out in the same way"
            )
        return new

    @property
    def table(self) -> Floats:
        """The values as a matrix, with a row for each observation."""
        rows = np.moveaxis(self.values, self.axis, 0)
        return rows.reshape(len(rows), int(np.prod(rows.shape[1:])))

    @property
    def lacks_text(self) -> Mask:
        """The rows in which a text column is missing. A model would not return NaN for them."""
        is_text = [name in self.levels for name in self.labels or ()]
        return np.asarray(np.isnan(self.table[:, np.flatnonzero(is_text)]).any(axis=1))

    def at(self, design: Design) -> Inputs:
        """Return the rows of a design that holds a `table`, laid out like these inputs."""
        (((table, _),),) = design.blocks
        rows = table if design.selection is None else table[design.selection]
        return replace(
            self, values=np.moveaxis(rows.reshape(len(rows), *self._row_shape), 0, self.axis)
        )

    @property
    def _row_shape(self) -> tuple[int, ...]:
        return tuple(np.moveaxis(self.values, self.axis, 0).shape[1:])

    def state(self) -> State:
        return {
            "shape": list(self._row_shape),
            "rows_first": self.axis == 0,
            "labels": self.labels and list(self.labels),
            "is_pandas": self.is_pandas,
            "levels": self.levels or None,
            "types": list(self.types) or None,
        }

    @staticmethod
    def restore(saved: Record) -> Inputs:
        """Return inputs that have the saved layout, and no rows."""
        axis = 0 if saved.flag("rows_first") else -1
        values = np.moveaxis(np.empty((0, *saved.items("shape", int))), 0, axis)
        labels = tuple(saved.items("labels", str)) if saved.has("labels") else None
        text = saved.part("levels") if saved.has("levels") else None
        levels = {name: list(text.items(name, str)) for name in text.state} if text else {}
        types = tuple(saved.items("types", str)) if saved.has("types") else ()
        is_valid = len(types) in (0, len(labels or "x")) and set(types) <= {"float", "int", "bool"}
        saved.require(is_valid, "types", "'float', 'int' or 'bool' for each column")
        return Inputs(values, axis, labels, saved.flag("is_pandas"), levels, types)

    def take(self, rows: Array) -> Inputs:
        return replace(self, values=self.values.take(rows, self.axis))

    def argument(self) -> Any:
        """Return x as the model's first argument. It is a copy, since the model may write to it."""
        if self.labels is None:
            return _as_type(self.values, self.types[0]) if self.types else self.values.copy()
        numbers = map(_as_type, self.values, self.types) if self.types else self.values.copy()
        columns: dict[str, Array] = dict(zip(self.labels, numbers, strict=True))
        for name, levels in self.levels.items():
            codes = np.nan_to_num(columns[name], nan=-1).astype(int)
            columns[name] = np.array([*levels, None], object)[codes]
        if not self.is_pandas:
            return columns
        import pandas as pd

        return pd.DataFrame(columns)


def _read_text(column: Column, name: str) -> list[str] | None:
    """Return the levels of a text column, or None for a column of numbers."""
    try:
        as_numbers(column, f"column {name!r}")
    except DataError:
        levels = as_labels(column, f"column {name!r}").levels
        if levels and all(isinstance(level, str) for level in levels):
            return levels
        raise
    return None


def _encoded(column: Column, name: str, levels: list[str] | None) -> Array:
    """Return a column's numbers, or for text, the position of each value among the levels."""
    if levels is None:
        return as_numbers(column, f"column {name!r}")
    labels = as_labels(column, f"column {name!r}")
    codes = labels.recoded([*levels]).codes
    if (is_new := (codes < 0) & (labels.codes >= 0)).any():
        raise DataError(
            f"column {name!r} has {labels.levels[labels.codes[is_new.argmax()]]!r}, which the fit "
            f"did not see; use one of {listing(levels)}"
        )
    return np.where(codes < 0, np.nan, codes)


def _type_of(column: Column) -> str:
    dtype = column.dtype if hasattr(column, "dtype") else None
    return {"i": "int", "u": "int", "b": "bool"}.get(getattr(dtype, "kind", ""), "float")


def _as_type(values: Floats, name: str) -> Array:
    """Return a copy of that type, or of floats if the type cannot hold the values."""
    with np.errstate(invalid="ignore"):
        cast = values.astype(name)
    return cast if np.array_equal(cast, values) else values.copy()
