"""Finds the missing and infinite values in a model's inputs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hatrix._design import Design
from hatrix._errors import DataError, infinity_error
from hatrix._native import core
from hatrix._table.columns import Labels, missing_rows
from hatrix._types import Array, Mask


class Input(NamedTuple):
    what: str
    values: Array | Labels
    # These are the names of the columns, if the values are a matrix.
    names: Sequence[str] | None = None

    def describe(self, row: int, infinite: bool) -> str:
        if self.names is None or isinstance(self.values, Labels):
            return self.what
        cells = np.atleast_1d(self.values[row])
        column = (np.isinf(cells) if infinite else np.isnan(cells)).argmax()
        return f"column {self.names[column]!r} of {self.what}"


def screen(inputs: Sequence[Input], n_rows: int, missing: str) -> Mask:
    """Return a mask of the rows with a missing value.

    An infinite value raises an error, and so does a missing one if `missing` is "raise".
    """
    incomplete = np.zeros(n_rows, bool)
    floats: list[tuple[Input, Array]] = []
    for item in inputs:
        if isinstance(item.values, Labels):
            incomplete |= item.values.codes < 0
        elif item.values.dtype.kind == "f":
            floats.append((item, item.values))
    design = Design(tuple(((values, None),) for _, values in floats), n_rows)
    row = core.find_bad_values(design, incomplete)
    if row >= 0:
        culprit = next(item for item, values in floats if np.isinf(values[row]).any())
        raise infinity_error(culprit.describe(row, infinite=True), row)
    if missing == "raise" and incomplete.any():
        row = int(incomplete.argmax())
        raise DataError(
            f"{missing_input(inputs, row)} has a missing value in row {row}; fill it in, or pass "
            f"missing='drop' to leave out the {incomplete.sum():,} incomplete rows"
        )
    return incomplete


def missing_input(inputs: Sequence[Input], row: int) -> str:
    """Name the first input that is missing in this row."""
    return next(x for x in inputs if _is_missing(x.values, row)).describe(row, infinite=False)


def no_rows_error(inputs: Sequence[Input], n_rows: int) -> DataError:
    if n_rows == 0:
        return DataError("the data have no rows; check the filter or file that produced them")
    count, what = max((int(missing_rows(item.values).sum()), item.what) for item in inputs)
    if count == 0:
        return DataError(
            "every row has a weight, freq or trials of zero; at least one must be positive"
        )
    return DataError(
        f"no rows are left to fit: {what} is missing in {count:,} of the {n_rows:,}; fill it in, "
        "or leave it out of the model"
    )


def _is_missing(values: Array | Labels, row: int) -> bool:
    return bool(
        values.codes[row] < 0 if isinstance(values, Labels) else np.isnan(values[row]).any()
    )
