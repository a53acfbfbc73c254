"""Remembers where a fit's offset came from, so that predictions can include it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hatrix._data.screening import Input, screen
from hatrix._errors import DataError, listing, warn
from hatrix._formula.expression import Expression
from hatrix._formula.variables import evaluate, refuse_hidden
from hatrix._table.columns import as_numbers
from hatrix._table.new_data import labelled_rows
from hatrix._table.row_options import new_row_values
from hatrix._types import Floats


class Offsets(NamedTuple):
    terms: tuple[Expression, ...]  # These are the offset() terms of the formula.
    column: str | None  # This is the column that offset= named, if it named one.
    was_array: bool

    def of(self, new: object, given: object, n_rows: int) -> Floats:
        """Return the total offset of new rows. `given` takes the place of the fit's `offset=`."""
        if given is None and self.was_array:
            raise DataError(
                "the fit's offset was an array, so that of the new rows is unknown; pass offset=, "
                "which may be 0"
            )
        given = self.column if given is None else given
        parts = [] if given is None else [new_row_values(new, given, "offset", n_rows)]
        for term in self.terms:
            frame = labelled_rows(new, term.columns.values())
            assert frame is not None
            variable = evaluate(term, frame.column, n_rows)
            refuse_hidden([variable])
            parts.append(as_numbers(variable.values, variable.what))
        total: Floats = np.sum(parts, axis=0, dtype=float)
        screen([Input("the offset", total)], n_rows, "drop")
        if given is not None and self.column is None and not self.was_array:
            self._check_addition(parts[0], parts[1:])
        return total

    def _check_addition(self, given: Floats, own: list[Floats]) -> None:
        """Report an `offset=` for new rows where the fit's whole offset is in its formula."""
        terms = listing(x.symbol.text for x in self.terms)
        if any(repeats(given, x) for x in (*own, np.sum(own, axis=0))):
            raise DataError(
                f"offset= repeats the formula's {terms}, which is read from the new rows, so it "
                "would count twice; leave offset= out"
            )
        warn(
            f"offset= is added to the formula's {terms}, and does not replace it; for another "
            "offset, leave offset= out and change that column of the new rows"
        )


def repeats(given: Floats, term: Floats) -> bool:
    """Whether two offsets are the same up to rounding, and not zero, where both are known."""
    known = np.isfinite(given) & np.isfinite(term)
    return bool(given[known].any()) and np.allclose(given[known], term[known], 1e-5, 0)
