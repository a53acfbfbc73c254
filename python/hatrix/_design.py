"""The description of a design matrix that the kernels read. See cpp/hatrix/core/design.h."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hatrix._types import Array, Floats, Integers

# A factor is a pair (values, coding). Numeric values have no coding. Categorical values are int32
# level codes. For dummy variables, their coding gives the column of each level, with -1 for the
# baseline. For other contrasts, it has a row of values for each level. Numeric values may also be a
# SciPy matrix in compressed sparse row (CSR) format, with no duplicate entries.
Factor = tuple[Array, Array | None]
# A block holds all products of one column from each factor. The empty block is the intercept.
Block = tuple[Factor, ...]


class Design(NamedTuple):
    """A design matrix that refers to the caller's arrays, and does not copy them."""

    blocks: tuple[Block, ...]
    source_rows: int
    selection: Integers | None = None
    shift: Floats | None = None
    scale: Floats | None = None

    @staticmethod
    def of(*columns: Array | None) -> Design:
        """Build a design from numeric arrays, where None stands for the intercept."""
        blocks = tuple(() if x is None else ((x, None),) for x in columns)
        return Design(blocks, next(len(x) for x in columns if x is not None))

    @property
    def rows(self) -> Integers:
        """The position of each of the design's rows in the caller's arrays."""
        return np.arange(self.source_rows) if self.selection is None else self.selection

    @property
    def n_rows(self) -> int:
        return self.source_rows if self.selection is None else len(self.selection)

    def with_column(self, values: Array) -> Design:
        """Append a column that has a value for every row of the caller's arrays."""
        return Design((*self.blocks, ((values, None),)), self.source_rows, self.selection)

    def with_used(self, values: Floats) -> Design:
        """Append a column that has values only for the rows that the design uses."""
        if self.selection is None:
            return self.with_column(values)
        spread = np.zeros(self.source_rows)
        spread[self.selection] = values
        return self.with_column(spread)

    def in_units(self, shift: Floats, scale: Floats) -> Design:
        """Return the design with each column x replaced by (x - shift) * scale."""
        return Design(self.blocks, self.source_rows, self.selection, shift, scale)

    def take(self, rows: Integers) -> Design:
        """Return a design with the given rows of this one, in that order."""
        return self._replace(selection=rows if self.selection is None else self.selection[rows])


def block_width(block: Block) -> int:
    width = 1
    for values, coding in block:
        if coding is None:
            width *= values.shape[1] if values.ndim == 2 else 1
        else:
            width *= coding.shape[1] if coding.ndim == 2 else int(coding.max()) + 1
    return width
