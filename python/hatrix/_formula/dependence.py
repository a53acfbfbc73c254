"""Finds code such as `x - x.mean()`, which gives a row another value among other rows.

Such a term would silently be computed from the new data in a prediction, or from each chunk.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hatrix._errors import DataError, held_warnings
from hatrix._formula.code import compile_code
from hatrix._formula.expression import Expression
from hatrix._formula.variables import classify, evaluate
from hatrix._table.columns import Column, Labels, as_series, is_pandas, missing_rows, try_numbers
from hatrix._table.frames import is_frame
from hatrix._types import Array

Columns = dict[str, Column]


def needs_probing(expression: Expression) -> bool:
    """Whether only its values can show that it treats each row by itself."""
    if not expression.symbol.is_code:
        return False
    has_arrays = any(
        hasattr(x, "__len__") and not isinstance(x, str) for x in expression.constants.values()
    )
    return has_arrays or not compile_code(expression.source).is_elementwise


def depends_on_other_rows(
    expression: Expression, read: Callable[[str], Column], values: Array | Labels
) -> bool:
    """Code about the order of rows, such as a lag, may depend on the rows just before."""
    if not expression.symbol.is_code:
        return False
    code = compile_code(expression.source)
    names = set(expression.columns.values())
    if not names or names & code.summarized or any(map(_is_table, expression.constants.values())):
        return True
    if not needs_probing(expression) or not len(complete := np.flatnonzero(~missing_rows(values))):
        return False
    columns = {name: read(name) for name in names}
    if code.uses_order:
        last = complete[-1]
        windows = [slice(first, len(values)) for first in (1, last // 2) if 0 < first < last]
        return any(_changes(expression, columns, x, values, last, may_lack=True) for x in windows)
    probes = set(complete[:: max(len(complete) // 3, 1)])
    for numbers in map(try_numbers, columns.values()):
        if numbers is not None and numbers.ndim == 1:
            known, filled = numbers[complete], np.nan_to_num(numbers[complete])
            probes.update(complete[[known.argmax(), filled.argmin(), filled.argmax()]])
    return any(_changes(expression, columns, slice(k, k + 1), values, k) for k in probes)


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
    """Whether the row gets another value when there are only the window's rows."""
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
    """A private copy of the expression's inputs in that row, for `depends_across`."""
    parts = {name: _rows(read(name), slice(row, row + 1)) for name in expression.columns.values()}
    return {
        name: (as_series(x) if isinstance(x, Labels) else x).copy() for name, x in parts.items()
    }


def depends_across(expression: Expression, rows: Sequence[Columns]) -> bool:
    """The same for rows of several chunks, in each of which an input may have been constant."""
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
