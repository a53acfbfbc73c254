"""The description of a design matrix that the kernels read. See cpp/hatrix/core/design.h."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hatrix._types import Array, Floats, Integers

# Numbers with no coding, or int32 level codes with one: for dummies, the column of each level
# (-1 for the baseline); for other contrasts, a row of values for each level. The numbers may be a
# SciPy matrix in compressed rows, with no repeated entries.
Factor = tuple[Array, Array | None]
# All products of one column from each factor. The empty block is the intercept.
Block = tuple[Factor, ...]


class Design(NamedTuple):
    """Columns that stay in the caller's memory."""

    blocks: tuple[Block, ...]
    source_rows: int
    selection: Integers | None = None
    shift: Floats | None = None
    scale: Floats | None = None

    @staticmethod
    def of(*columns: Array | None) -> Design:
        """Of arrays of numbers, with None for the intercept."""
        blocks = tuple(() if x is None else ((x, None),) for x in columns)
        return Design(blocks, next(len(x) for x in columns if x is not None))

    @property
    def rows(self) -> Integers:
        """The source row of each row."""
        return np.arange(self.source_rows) if self.selection is None else self.selection

    @property
    def n_rows(self) -> int:
        return self.source_rows if self.selection is None else len(self.selection)

    def with_column(self, values: Array) -> Design:
        """Append a column that has a value for each source row."""
        return Design((*self.blocks, ((values, None),)), self.source_rows, self.selection)

    def with_used(self, values: Floats) -> Design:
        """Append a column that has a value for each row."""
        if self.selection is None:
            return self.with_column(values)
        spread = np.zeros(self.source_rows)
        spread[self.selection] = values
        return self.with_column(spread)

    def in_units(self, shift: Floats, scale: Floats) -> Design:
        """The same columns as (x - shift) * scale."""
        return Design(self.blocks, self.source_rows, self.selection, shift, scale)

    def take(self, rows: Integers) -> Design:
        """The given rows of this design, in that order."""
        return self._replace(selection=rows if self.selection is None else self.selection[rows])


def block_width(block: Block) -> int:
    width = 1
    for values, coding in block:
        if coding is None:
            width *= values.shape[1] if values.ndim == 2 else 1
        else:
            width *= coding.shape[1] if coding.ndim == 2 else int(coding.max()) + 1
    return width
