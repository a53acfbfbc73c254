"""Calls and comparisons in a formula's code, which never turn a missing value into data.

NumPy and pandas say that NaN > 0 is False. Here it is unknown, as in R. Truth values and whole
numbers with gaps have pandas' nullable types, so that `&`, `|` and a lag carry the gaps along.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Container, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hatrix._formula.callees import Callee
from hatrix._formula.operands import Operands, dtype_kind, filled, has_gaps, with_nan
from hatrix._types import Mask


class Calls:
    def __init__(self, operands: Operands, callees: Sequence[Callee], columns: Container[int]):
        self._operands, self._callees, self._columns = operands, callees, columns
        self.overruled: list[Mask] = []  # rows with a gap, to which a function gave a value

    def passed(self, argument: Any, slots: tuple[int, ...]) -> Any:
        """An argument that is made from no column, such as knots, has nothing to do with rows."""
        has_column = any(k in self._columns for k in slots)
        return _each(self._operands.result, argument) if has_column else argument

    def called(self, number: int, owner: Any, /, *arguments: Any, **keywords: Any) -> Any:
        """`owner` is the function, or for a method the object that has it."""
        callee = self._callees[number]
        owner, *given = (
            self._operands.widened(x, callee.needs_floats) for x in (owner, *arguments)
        )
        if callee.kind == "chooses":
            return self._chosen(callee.find(owner), given, keywords)
        if callee.kind == "carries":
            if owner is np:
                given = [_each(with_nan, x) for x in given]
            elif callee.path == "fillna" and given and not _can_hold(owner, given[0]):
                owner = with_nan(owner)
            return _typed(callee.find(owner)(*given, **keywords))
        result = _tried(callee, owner, given, keywords)
        others = () if callee.kind == "looks up" else (*given, *keywords.values())
        kept = self._with_gaps_of([owner, *others], result)
        is_own = not callee.path or any(callable(x) and not isinstance(x, type) for x in given)
        if is_own and self._operands.has_same_rows(result) and kept is not result:
            self.overruled.append(_gaps(kept) & ~_gaps(result))
        return kept

    def part(self, owner: Any, path: str) -> Any:
        """Such as `day.dt.year`, which pandas would give as floats if a day were missing."""
        found = operator.attrgetter(path)(owner)
        if has_gaps(found) and found.dtype.kind == "f":
            found = found.astype("Int64")
        return self._with_gaps_of([owner], found)

    def _chosen(self, function: Any, given: list[Any], keywords: dict[str, Any]) -> Any:
        named = (keywords.pop(key) for key in ("cond", "condlist") if key in keywords)
        first, *choices = (*named, *given)
        keywords = {key: _each(with_nan, x) for key, x in keywords.items()}
        result = function(_each(filled, first), *(_each(with_nan, x) for x in choices), **keywords)
        if isinstance(result, np.ndarray) and result.ndim == 1 and result.dtype.kind == "f":
            each = (x for choice in choices for x in (choice if type(choice) is list else [choice]))
            if choices and all(_is_whole(x) for x in each) and self._operands.has_same_rows(result):
                result = self._operands.series(result).convert_dtypes()
        return self._without(result, self._undecided(first if type(first) is list else [first]))

    def compared(self, relation: str, left: Any, right: Any) -> Any:
        checked = self._operands.checked
        result = getattr(operator, relation)(checked(left), checked(right))
        return self._with_gaps_of([left, right], result)

    def _undecided(self, conditions: Sequence[Any]) -> Mask:
        """The rows in which a condition is unknown before any is true."""
        rows, is_open = np.zeros(1, bool), np.ones(1, bool)
        for condition in conditions:
            if self._operands.has_same_rows(condition) and condition.ndim == 1:
                gaps = _gaps(condition)
                rows = rows | (gaps & is_open)
                is_open = is_open & ~gaps & ~np.asarray(_plain(condition), bool)
        return rows

    def _with_gaps_of(self, inputs: list[Any], result: Any) -> Any:
        if self._operands.has_same_rows(result):
            for value in filter(self._operands.has_same_rows, inputs):
                if not isinstance(value, pd.DataFrame):  # whose gaps may be in columns not read
                    result = self._without(result, _gaps(value))
        return _typed(result)

    def _without(self, values: Any, rows: Mask) -> Any:
        if not rows.any() or not self._operands.has_same_rows(values):
            return values
        if isinstance(values, pd.DataFrame):
            return values.apply(self._without, rows=rows)
        if values.ndim != 1:
            return np.where(rows, np.nan, values.T).T
        series = self._operands.series(values)
        return (series.convert_dtypes() if series.dtype.kind in "biu" else series).mask(rows)


def _each(convert: Callable[[Any], Any], argument: Any) -> Any:
    """Columns may come in a list, as for `np.select`."""
    if type(argument) in (list, tuple) and any(isinstance(x, pd.Series) for x in argument):
        return type(argument)(map(convert, argument))
    return convert(argument)


def _gaps(values: Any) -> Mask:
    missing = np.asarray(pd.isna(values))
    return np.asarray(missing.any(axis=tuple(range(1, missing.ndim))))


def _plain(value: Any) -> Any:
    """In NumPy's types, which any function takes."""
    return with_nan(filled(value))


def _is_whole(value: Any) -> bool:
    return isinstance(value, int) or dtype_kind(value) in "iu"


def _can_hold(column: Any, fill: Any) -> bool:
    is_truth = has_gaps(column) and column.dtype.kind == "b"
    return isinstance(fill, bool | np.bool_ | pd.Series) if is_truth else _is_whole(fill)


def _tried(callee: Callee, owner: Any, given: list[Any], keywords: dict[str, Any]) -> Any:
    """With nullable columns as they are, or else, as much code needs, in NumPy's types."""
    function = callee.find(owner)
    if isinstance(function, np.ufunc) and "e->e" in function.types and "?->?" not in function.types:
        given = [
            1.0 * x if dtype_kind(x) == "b" else x for x in given
        ]  # or it would work in float16
    elif function is np.take or function is np.choose:
        given = [x.fillna(0).to_numpy(int) if has_gaps(x) and _is_whole(x) else x for x in given]
    try:
        return function(*given, **keywords)
    except (TypeError, ValueError):
        named = {key: _each(_plain, x) for key, x in keywords.items()}
        return callee.find(_plain(owner))(*(_each(_plain, x) for x in given), **named)


def _typed(value: Any) -> Any:
    """pandas holds shifted truth values as objects, and `&` reads a NaN among those as False."""
    is_objects = isinstance(value, pd.Series) and value.dtype == object
    if is_objects and pd.api.types.infer_dtype(value) == "boolean":
        return value.astype("boolean" if has_gaps(value) else bool)
    return value
