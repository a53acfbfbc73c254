"""Finds code such as `x - x.mean()`, whose value in one row depends on the other rows.

Such a term would silently change its meaning on new data, or from one chunk to the next. Where the
table of known functions does not settle the question, the code is probed: it is run again on a few
rows by themselves, to see whether their values change.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hatrix._errors import DataError, held_warnings
from hatrix._formula.callees import Rows, attribute_entry
from hatrix._formula.code import compile_code
from hatrix._formula.expression import Expression
from hatrix._formula.variables import classify, evaluate
from hatrix._table.columns import Column, Labels, as_series, is_pandas, missing_rows, try_numbers
from hatrix._table.frames import is_frame
from hatrix._types import Array

Columns = dict[str, Column]


def needs_probing(expression: Expression) -> bool:
    """Whether only a trial can show that the code treats each row by itself."""
    if not expression.symbol.is_code:
        return False
    has_arrays = any(
        hasattr(x, "__len__") and not isinstance(x, str) for x in expression.constants.values()
    )
    is_elementwise = all(callee.entry.rows is Rows.OWN for callee in expression.callees)
    return has_arrays or not is_elementwise or not compile_code(expression.source).is_plain


def depends_on_other_rows(
    expression: Expression, read: Callable[[str], Column], values: Array | Labels
) -> bool:
    """Whether a row's value depends on other rows, apart from those in a lag or moving window.

    `values` are what the expression gave for the columns that `read` gives.
    """
    if not expression.symbol.is_code:
        return False
    names = set(expression.columns.values())
    if not names or _reads_whole_column(expression):
        return True
    if not needs_probing(expression) or not len(complete := np.flatnonzero(~missing_rows(values))):
        return False
    columns = {name: read(name) for name in names}
    if expression.uses_order:
        last = complete[-1]
        windows = [slice(first, len(values)) for first in (1, last // 2) if 0 < first < last]
        return any(_changes(expression, columns, x, values, last, may_lack=True) for x in windows)
    # The probes are a few evenly spaced rows, and those with each input's extreme values.
    probes = set(complete[:: max(len(complete) // 3, 1)])
    for numbers in map(try_numbers, columns.values()):
        if numbers is not None and numbers.ndim == 1:
            known, filled = numbers[complete], np.nan_to_num(numbers[complete])
            probes.update(complete[[known.argmax(), filled.argmin(), filled.argmax()]])
    return any(_changes(expression, columns, slice(k, k + 1), values, k) for k in probes)


def _reads_whole_column(expression: Expression) -> bool:
    """Whether the code is known to summarise a column, or to read a table of the caller's."""
    if expression.has_summary or any(map(_is_table, expression.constants.values())):
        return True
    code = compile_code(expression.source)
    rows = [callee.entry.rows for callee in expression.callees]
    summarised = [
        slots for name, slots in code.properties if attribute_entry(name).rows is Rows.ALL
    ]
    if Rows.WINDOW not in rows:
        summarised += [x.slots for x, y in zip(code.calls, rows, strict=True) if y is Rows.RELATED]
    return any(k in expression.columns for slots in summarised for k in slots)


def _is_table(value: Any) -> bool:
    return any(map(np.ndim, value.values())) if isinstance(value, Mapping) else is_frame(value)


def _changes(
    expression: Expression,
    columns: Columns,
    window: slice,
    among: Array | Labels,
    row: int,
    may_lack: bool = False,
) -> bool:
    """Whether `row` gets another value than it has in `among` if only the window's rows are used.

    With `may_lack`, a missing value is no change, since the window may be too short for a lag.
    """
    part = {name: _rows(column, window) for name, column in columns.items()}
    try:
        alone = classify(expression.symbol, expression.evaluate(part.__getitem__).value).values
    except DataError:
        return True
    place = row - window.start
    if alone.shape != (window.stop - window.start, *among.shape[1:]):
        return True
    if may_lack and missing_rows(alone)[place]:
        return False
    if isinstance(alone, Labels) and isinstance(among, Labels):
        return bool(alone.recoded(among.levels).codes[place] != among.codes[row])
    if isinstance(alone, Labels) or isinstance(among, Labels):
        return True
    return not np.allclose(alone[place], among[row], 1e-9, 0)


def _rows(column: Column, window: slice) -> Column:
    if isinstance(column, Labels):
        return replace(column, codes=column.codes[window])
    return column[window] if isinstance(column, np.ndarray) else column.iloc[window]


def one_row(expression: Expression, read: Callable[[str], Column], row: int) -> Columns:
    """Return a copy of the expression's inputs in one row, for `depends_across`."""
    parts = {name: _rows(read(name), slice(row, row + 1)) for name in expression.columns.values()}
    return {
        name: (as_series(x) if isinstance(x, Labels) else x).copy() for name, x in parts.items()
    }


def depends_across(expression: Expression, rows: Sequence[Columns]) -> bool:
    """Whether a row's value depends on other rows, judging by one row from each of several chunks.

    Probing each chunk is not enough, because an input may be constant within every chunk.
    """
    joined = {name: _joined([row[name] for row in rows]) for name in rows[0]}
    try:
        with held_warnings():
            values = evaluate(expression, joined.__getitem__, len(rows)).values
    except DataError:
        return True
    return depends_on_other_rows(expression, joined.__getitem__, values)


def _joined(parts: list[Any]) -> Column:
    import pandas as pd

    if not any(is_pandas(part, "Series") for part in parts):
        return np.concatenate(parts)
    series = [part if is_pandas(part, "Series") else as_series(part) for part in parts]
    joined: Column = pd.concat(series)
    return joined
