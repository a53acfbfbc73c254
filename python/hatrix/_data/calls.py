"""Calls and comparisons in a formula's code, which never turn a missing value into data.

NumPy and pandas say that NaN > 0 is False. Here it is unknown, as in R. Truth values and whole
numbers with gaps have pandas' nullable types, so that `&`, `|` and a lag carry the gaps along.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Container, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hatrix._data.code import Callee
from hatrix._data.operands import Operands, has_gaps, with_nan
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
        name, is_method, kind = self._callees[number]
        widened = partial(self._operands.widened, to_float=name in ("pow", "power", "square"))
        owner, given = widened(owner), [widened(x) for x in arguments]
        if kind in ("carries", "chooses"):
            function = getattr(owner, name) if is_method else owner
            if kind == "chooses" and given:
                choices = (_each(with_nan, x) for x in given[1:])
                result = function(_each(_plain, given[0]), *choices, **keywords)
                conditions = given[0] if name == "select" else given[:1]
                return self._without(result, self._undecided(conditions))
            given = [_each(with_nan, x) for x in given] if owner is np else given
            return _typed(function(*given, **keywords))
        function = getattr(_filled(owner), name) if is_method else owner
        if kind == "looks up":
            return self._with_gaps_of([owner], function(*given, **keywords))
        named = {key: _each(_plain, x) for key, x in keywords.items()}
        result = function(*(_each(_plain, x) for x in given), **named)
        kept = self._with_gaps_of([owner, *given, *keywords.values()], result)
        if kept is not result and not is_method:
            self.overruled.append(_gaps(kept) & ~_gaps(result))
        return kept

    def compared(self, relation: str, left: Any, right: Any) -> Any:
        checked = self._operands.checked
        result = getattr(operator, relation)(checked(left), checked(right))
        return self._with_gaps_of([left, right], result)

    def _undecided(self, conditions: Sequence[Any]) -> Mask:
        """The rows in which a condition is unknown before any is true."""
        rows, is_open = np.zeros(1, bool), np.ones(1, bool)
        for condition in conditions:
            if self._operands.has_same_rows(condition) and condition.ndim == 1:
                rows = rows | (_gaps(condition) & is_open)
                is_open = is_open & ~_gaps(condition)
                is_open &= ~np.asarray(_plain(condition), bool)
        return rows

    def _with_gaps_of(self, inputs: list[Any], result: Any) -> Any:
        if self._operands.has_same_rows(result):
            for value in filter(self._operands.has_same_rows, inputs):
                result = self._without(result, _gaps(value))
        return _typed(result)

    def _without(self, values: Any, rows: Mask) -> Any:
        if not rows.any() or not self._operands.has_same_rows(values):
            return values
        if isinstance(values, pd.DataFrame):
            return values.astype(float).mask(np.broadcast_to(rows[:, None], values.shape))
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


def _filled(value: Any) -> Any:
    is_truth = isinstance(value, pd.Series) and value.dtype.kind == "b"
    return value.fillna(False).astype(bool) if is_truth else value


def _plain(value: Any) -> Any:
    """In NumPy's types, which any function takes."""
    return with_nan(_filled(value))


def _typed(value: Any) -> Any:
    """pandas holds shifted truth values as objects, and `&` reads a NaN among those as False."""
    is_objects = isinstance(value, pd.Series) and value.dtype == object
    if is_objects and pd.api.types.infer_dtype(value) == "boolean":
        return value.astype("boolean" if has_gaps(value) else bool)
    return value
