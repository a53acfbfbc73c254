"""Runs the calls and comparisons in a formula's code, so that missing values stay missing.

NumPy and pandas say that NaN > 0 is False. Here it is missing, as in R. Booleans and integers with
missing values are held in pandas' nullable types, so that `&`, `|` and a lag preserve them.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Container, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hatrix._errors import DataError
from hatrix._formula.callees import Callee, Missing, Rows, identify
from hatrix._formula.code import Call
from hatrix._formula.loops import Loops
from hatrix._formula.operands import Operands, dtype_kind, has_missing, with_false, with_nan
from hatrix._types import Mask

_NO_ROWS: Mask = np.zeros(1, bool)  # This broadcasts to any number of rows.
_RECOGNISES_MISSING = (Missing.TESTS, Missing.SKIPS, Missing.FILLS)


class Calls:
    """Runs the calls of one evaluation, and records what they did with missing values."""

    def __init__(
        self,
        operands: Operands,
        calls: Sequence[Call],
        callees: Sequence[Callee],
        column_slots: Container[int],
    ) -> None:
        self._operands, self._calls, self._callees = operands, calls, callees
        self._column_slots = column_slots
        self.loops = Loops()
        self.handlers: list[Call] = []  # The calls that dealt with missing values themselves.
        self.in_branches: set[int] = set()  # The slots that count only where np.where picks them.
        # These are the rows in which a user's function gave a value for a missing one, and that
        # value was discarded or was kept.
        self.discarded: list[Mask] = []
        self.kept: list[Mask] = []
        self.has_summary = False  # Whether a call summarised a column over its rows.

    def passed(self, number: int, argument: Any, first: int, stop: int) -> Any:
        """Check the row order of an argument, unless it is a lookup table or uses no column."""
        is_table = self._callees[number].entry.missing is Missing.LOOKS_UP
        if is_table or not self._has_column(range(first, stop)):
            return argument
        return _each(self._operands.result, argument)

    def called(self, number: int, owner: Any, /, *arguments: Any, **keywords: Any) -> Any:
        """Make a call. `owner` is the function itself, or the object whose method is called."""
        call, (entry, library) = self._calls[number], self._callees[number]
        to_float = entry.needs_floats and call.role == "number"
        owner, *given = (self._operands.widened(x, to_float) for x in (owner, *arguments))
        inputs = [owner, *given, *keywords.values()]
        if library != "pandas" and isinstance(function := _find(owner, call), np.ufunc):
            if function is np.log and len(given) + ("base" in keywords) == 2:
                base = keywords.pop("base") if "base" in keywords else given.pop()
                return self.called(number, owner, *given, **keywords) / np.log(with_nan(base))
            if len(given) > function.nin:  # NumPy would write the result into the next argument.
                raise DataError(
                    f"{function.__name__} takes {function.nin} argument{'s' * (function.nin > 1)}, "
                    f"not {len(given)}; remove the others, or nest several calls"
                )
        effect = entry.missing
        if effect in _RECOGNISES_MISSING and entry.rows is not Rows.ADJACENT:
            self.loops.tested(arguments)
        if self._deals_with_missing(call, effect, given, keywords):
            self.handlers.append(call)
            effect = effect if effect is Missing.COMBINES else Missing.FILLS
        elif effect is Missing.COMBINES:
            effect = Missing.HIDES

        match effect:
            case Missing.CHOOSES | Missing.BRANCHES:
                result = self._chosen(_find(owner, call), given, keywords)
                if effect is Missing.BRANCHES and len(call.arguments) == 3:
                    self._note_branches(call)
            case Missing.COMBINES:
                result = self._combined(_find(owner, call), given, keywords)
            case Missing.LOOPS:
                result = self._mapped(*given, **keywords)
            case Missing.ACCEPTS | Missing.SKIPS | Missing.TESTS | Missing.FILLS:
                if library == "numpy":
                    given = [_each(with_nan, x) for x in given]
                elif call.method == "fillna" and given and not _can_hold(owner, given[0]):
                    owner = with_nan(owner)
                result = _typed(_find(owner, call)(*given, **keywords))
            case _:
                if effect is Missing.LOOKS_UP:
                    inputs = inputs[: 1 if self._operands.has_same_rows(owner) else 2]
                is_own = not library or any(callable(x) and not isinstance(x, type) for x in given)
                result = _tried(call, owner, given, keywords)
                result = self._masked(inputs, result, is_own)
        if not library and effect is not Missing.HIDES:
            self.kept.append(self._made_up(self._missing_inputs(inputs), result))
        if entry.rows is Rows.ALL and self._has_column(call.slots):
            is_by_row = self._operands.has_same_rows(result) and not any(
                self._operands.has_same_rows(x) and x.ndim == 1 for x in (owner, *given[:1])
            )
            self.has_summary |= not is_by_row
        return result

    def part(self, owner: Any, path: str) -> Any:
        """Return a part such as `day.dt.year`, which stays an integer if a day is missing."""
        found = operator.attrgetter(path)(owner)
        if has_missing(found) and found.dtype.kind == "f":
            found = found.astype("Int64")
        return self._masked([owner], found)

    def compared(self, relation: str, left: Any, right: Any) -> Any:
        """Make a comparison, whose result is missing where either side is."""
        if left is right:  # `v != v` and `v is None` are tests for a missing value.
            self.loops.tested(left)
        checked = self._operands.checked
        result = getattr(operator, relation)(checked(left), checked(right))
        return result if type(result) is bool else self._masked([left, right], result)

    def _has_column(self, slots: Iterable[int]) -> bool:
        return any(k in self._column_slots for k in slots)

    def _deals_with_missing(
        self, call: Call, effect: Missing, given: list[Any], keywords: dict[str, Any]
    ) -> bool:
        """Whether the call decides for itself what a missing value means."""
        if effect in (Missing.TESTS, Missing.FILLS) or "fill_value" in keywords or "na" in keywords:
            return True
        if effect is Missing.REPLACES and given:
            old = given[0] if isinstance(given[0], dict | list | tuple) else given[:1]
            return any(pd.api.types.is_scalar(x) and pd.isna(x) for x in old)
        return any(
            self._callees[k].entry.missing is Missing.TESTS
            for argument in call.arguments
            if argument.is_lambda or effect is Missing.COMBINES
            for k in argument.calls
        )

    def _note_branches(self, call: Call) -> None:
        """Note the branches of `np.where` that are certain to give NaN for a missing input."""
        for branch in call.arguments[1:]:
            effects = {self._callees[k].entry.missing for k in branch.calls}
            if branch.is_arithmetic and effects <= {Missing.PROPAGATES}:
                self.in_branches.update(branch.slots)

    def _chosen(self, function: Any, given: list[Any], keywords: dict[str, Any]) -> Any:
        """Call a function such as `np.where`, whose first argument holds the conditions."""
        named = (keywords.pop(key) for key in ("cond", "condlist") if key in keywords)
        first, *choices = (*named, *given)
        keywords = {key: _each(with_nan, x) for key, x in keywords.items()}
        conditions = _each(with_false, first)
        result = function(conditions, *(_each(with_nan, x) for x in choices), **keywords)
        if isinstance(result, np.ndarray) and result.ndim == 1 and result.dtype.kind == "f":
            each = (x for choice in choices for x in (choice if type(choice) is list else [choice]))
            if choices and all(map(_is_integer, each)) and self._operands.has_same_rows(result):
                result = self._operands.series(result).convert_dtypes()
        return self._without(result, self._undecided(first if type(first) is list else [first]))

    def _undecided(self, conditions: Sequence[Any]) -> Mask:
        """Return the rows in which a condition is missing and no earlier one is true."""
        rows, is_open = _NO_ROWS, ~_NO_ROWS
        for condition in conditions:
            if self._operands.has_same_rows(condition) and condition.ndim == 1:
                missing = _missing_rows(condition)
                rows = rows | (missing & is_open)
                is_open = is_open & ~missing & ~np.asarray(_plain(condition), bool)
        return rows

    def _combined(self, function: Any, given: list[Any], keywords: dict[str, Any]) -> Any:
        """Call `and` or `or`. The result is missing where a missing condition would decide it."""
        if_false, if_true = (
            function(
                *(with_nan(x).fillna(fill) if has_missing(x) else x for x in given), **keywords
            )
            for fill in (0, 1)
        )
        return self._without(if_false, np.asarray(if_false != if_true, bool))

    def _mapped(self, function: Any, *columns: Any, **keywords: Any) -> Any:
        """Call Python's `map`, and watch what its function does with missing values."""
        if identify(function, "", False).entry.missing not in _RECOGNISES_MISSING:
            function = self.loops.watched(function)
        return map(function, *columns, **keywords)

    def _masked(self, inputs: list[Any], result: Any, is_own: bool = False) -> Any:
        """Apply the general rule, that a result is missing wherever an input is."""
        if not (rows := self._missing_inputs(inputs)).any():
            return _typed(result)
        if is_own and (made_up := self._made_up(rows, result)).any():
            self.discarded.append(made_up)
            result = self._operands.as_rows(result)
        return _typed(self._without(result, rows))

    def _missing_inputs(self, inputs: list[Any]) -> Mask:
        rows = _NO_ROWS
        for value in filter(self._operands.has_same_rows, inputs):
            if not isinstance(value, pd.DataFrame):  # The call may read only some of its columns.
                rows = _missing_rows(value) if rows is _NO_ROWS else rows | _missing_rows(value)
        return rows

    def _made_up(self, rows: Mask, result: Any) -> Mask:
        """Return those of the rows in which the result has a value."""
        if rows.any() and self._operands.has_same_rows(result := self._operands.as_rows(result)):
            return rows & ~_missing_rows(result)
        return _NO_ROWS

    def _without(self, values: Any, rows: Mask) -> Any:
        """Return the values with these rows set to missing."""
        if not rows.any() or not self._operands.has_same_rows(values):
            return values
        if isinstance(values, pd.DataFrame):
            return values.apply(self._without, rows=rows)
        if values.ndim != 1:
            return np.where(rows, np.nan, values.T).T
        series = self._operands.series(values)
        return (series.convert_dtypes() if series.dtype.kind in "biu" else series).mask(rows)


def _find(owner: Any, call: Call) -> Any:
    return operator.attrgetter(call.method)(owner) if call.method else owner


def _each(convert: Callable[[Any], Any], argument: Any) -> Any:
    """Convert an argument, or each item if it is a list of columns, as `np.select` takes."""
    if type(argument) in (list, tuple) and any(isinstance(x, pd.Series) for x in argument):
        return type(argument)(map(convert, argument))
    return convert(argument)


def _missing_rows(values: Any) -> Mask:
    # pandas is several times faster on a series' array than on the series.
    missing = np.asarray(pd.isna(values.array if isinstance(values, pd.Series) else values))
    return missing if missing.ndim == 1 else np.any(missing, axis=tuple(range(1, missing.ndim)))


def _plain(value: Any) -> Any:
    """Convert a nullable column to one of NumPy's types, which any function takes."""
    return with_nan(with_false(value))


def _is_integer(value: Any) -> bool:
    return isinstance(value, int) or dtype_kind(value) in "iu"


def _can_hold(column: Any, fill: Any) -> bool:
    """Whether a nullable column can take this fill value without becoming floats."""
    is_boolean = has_missing(column) and column.dtype.kind == "b"
    return isinstance(fill, bool | np.bool_ | pd.Series) if is_boolean else _is_integer(fill)


def _tried(call: Call, owner: Any, given: list[Any], keywords: dict[str, Any]) -> Any:
    """Make a call with nullable columns, and again with NumPy's types if it rejects them."""
    function = _find(owner, call)
    if isinstance(function, np.ufunc) and "e->e" in function.types and "?->?" not in function.types:
        # NumPy would compute this function of booleans in float16.
        given = [1.0 * x if dtype_kind(x) == "b" else x for x in given]
    elif function is np.take or function is np.choose:
        # Indices must be integers. The rows that are filled here are set to missing afterwards.
        given = [
            x.fillna(0).to_numpy(int) if has_missing(x) and _is_integer(x) else x for x in given
        ]
    try:
        return function(*given, **keywords)
    except (TypeError, ValueError):
        named = {key: _each(_plain, x) for key, x in keywords.items()}
        return _find(_plain(owner), call)(*(_each(_plain, x) for x in given), **named)


def _typed(value: Any) -> Any:
    """Restore booleans that a shift turned into objects, among which `&` reads NaN as False."""
    is_objects = isinstance(value, pd.Series) and value.dtype == object
    if is_objects and pd.api.types.infer_dtype(value) == "boolean":
        return value.astype("boolean" if has_missing(value) else bool)
    return value
