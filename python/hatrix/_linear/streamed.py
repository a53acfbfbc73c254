"""The passes of least squares over data in chunks."""

from __future__ import annotations

from functools import partial

import numpy as np

from hatrix._data.sample import Sample, add
from hatrix._native import core
from hatrix._records import (
    LeastSquaresResult,
    Units,
)
from hatrix._stream.stream import Stream, merge_triangles
from hatrix._types import Floats


def _add_exactly(a: Floats, b: Floats) -> Floats:
    """Add two numbers that are each held as a high and a low part, for twice the precision."""
    high = a[0] + b[0]
    share = high - a[0]
    return np.array([high, (a[0] - (high - share)) + (b[0] - share) + a[1] + b[1]])


def _linear_pass(units: Units, kind: str, coef: Floats | None, sample: Sample) -> Floats:
    design = sample.design_with_response().in_units(*units)
    return core.least_squares_pass(design, sample.total_weights, kind, coef)


def least_squares(stream: Stream, method: str) -> LeastSquaresResult:
    """Solve as `core.least_squares` does, reading the chunks again for each pass over the rows."""

    def count() -> int:
        # Before the first pass the number of rows is unknown. A large one lets the solver start
        # with the Gram matrix.
        return 10**9 if stream.seen is None else stream.seen.tally.n_rows

    def ask(kind: str, coef: Floats | None) -> Floats:
        merge = {"gram": add, "rows": merge_triangles, "residuals": _add_exactly}[kind]
        task = partial(_linear_pass, stream.units, kind, coef)
        with np.errstate(all="ignore"):
            return stream.run(task, merge, shows_bad_values=kind == "gram")

    return core.streamed_least_squares(stream.head.header, count, ask, method)
