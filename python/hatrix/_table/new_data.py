"""Reads the rows that a fit is asked to predict."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from hatrix._errors import DataError
from hatrix._table.columns import as_numbers, is_pandas, read_column
from hatrix._table.frames import Frame, is_frame
from hatrix._types import Array


def as_matrix(value: object, what: str) -> Array:
    """Read an array of numbers that has one or two dimensions."""
    matrix = as_numbers(read_column(value, what), what)
    if matrix.ndim not in (1, 2):
        raise DataError(f"{what} must have one or two dimensions; got the shape {matrix.shape}")
    return matrix


def labelled_rows(new: object, needed: Collection[str]) -> Frame | None:
    """Return the new data as a table, or None if their columns have no names.

    A pandas series whose index holds the names of columns counts as one row.
    """
    if is_pandas(new, "Series"):
        labels = [label for label in new.index[:10_000] if isinstance(label, str)]
        named = map(str, new.index[:10_000]) if len(needed) > 1 else labels
        if (labels and len(needed) > 1) or not set(named).isdisjoint(needed):
            new = new.to_dict()
    if isinstance(new, dict):  # A single value is repeated for every row.
        n_rows = next((len(v) for v in new.values() if np.ndim(v)), 1)
        new = {key: v if np.ndim(v) else [v] * n_rows for key, v in new.items()}
    return Frame(new, "the new data") if is_frame(new) else None


def plain_rows(new: object, width: int) -> Array:
    """Return the new data as a matrix. A vector is one column if `width` is 1, or else one row."""
    matrix = as_matrix([new] if np.isscalar(new) else new, "the new data")
    if matrix.ndim == 1:
        matrix = matrix[:, None] if width == 1 else matrix[None, :]
    if matrix.shape[1] != width:
        raise DataError(
            f"the new data have {matrix.shape[1]} columns but the fit had {width}; give the same "
            "columns, without one for the intercept"
        )
    return matrix
