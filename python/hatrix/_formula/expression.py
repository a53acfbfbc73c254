"""Evaluates one variable of a formula, first on the training data and later on new data."""

from __future__ import annotations

import builtins
import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from hatrix._errors import DataError, infinity_error
from hatrix._formula.callees import Callee, Entry, Rows, attribute_entry, identify
from hatrix._formula.code import Call, compile_code, quote_dotted
from hatrix._formula.formula import Symbol
from hatrix._formula.transforms import is_stateful, known_names, with_state
from hatrix._store.values import ModuleName
from hatrix._table.columns import Column, as_numbers, is_pandas, missing_rows, try_numbers
from hatrix._table.frames import Frame, check_index, is_frame
from hatrix._types import Floats, Mask, lazy

_R_FUNCTIONS = {
    "factor": "C(x)",
    "relevel": "C(x, Treatment('level'))",
    "c": "a list, such as [1, 2]",
    "ifelse": "np.where(condition, a, b)",
    "pmin": "np.minimum(a, b)",
    "pmax": "np.maximum(a, b)",
}


class Evaluated(NamedTuple):
    """The value of a variable's code, and masks of the rows in which its inputs were missing."""

    value: object
    lacking: Mask | None = None  # An input is missing, and the code does not deal with that.
    discarded: Sequence[Mask] = ()  # A user's function gave a value, which was set to missing.
    kept: Sequence[Mask] = ()  # A user's function gave a value, which was kept.
    hidden: Sequence[Mask] = ()  # A comprehension or `map` gave a value without a test.
    expects_missing: bool = False  # Whether the code deals with missing values anywhere.


@dataclass(eq=False)
class Expression:
    """A formula's variable, with all that it took from the caller and learned from the data.

    The keys of the three dictionaries are the numbers of the slots in the compiled code.
    """

    symbol: Symbol
    source: str  # The symbol's text, with backticks around column names that have dots.
    columns: dict[int, str] = field(default_factory=dict)
    constants: dict[int, Any] = field(default_factory=dict)
    states: dict[int, dict[str, Any]] = field(default_factory=dict)

    # Evaluation sets this when it sees the code summarise a column, as `x - x.mean()` does.
    has_summary = False

    @lazy
    def callees(self) -> tuple[Callee, ...]:
        """What is known about the function in each call of the code."""
        calls = compile_code(self.source).calls if self.symbol.is_code else ()
        return tuple(map(self._callee, calls))

    @property
    def calls_own_function(self) -> bool:
        """Whether the code calls a function that the user supplied."""
        return any(callee.library is None for callee in self.callees)

    @property
    def uses_order(self) -> bool:
        """Whether the code depends on the order of the rows, as a lag does."""
        return any(x.entry.rows in (Rows.ADJACENT, Rows.WINDOW) for x in self.callees)

    def _callee(self, call: Call) -> Callee:
        name, *attributes = call.names
        if call.root is not None and call.root not in self.columns:
            function = self._value(call.root, name)
            for attribute in attributes:
                function = getattr(function, attribute, None)
            return identify(function, call.names[-1], follows_dot=bool(attributes))
        if attributes:  # This is a method of a column, or of a value that the code computes.
            return Callee(attribute_entry(attributes[-1]), "pandas")
        return Callee(Entry(), None)

    def _value(self, slot: int, name: str) -> Any:
        """Return the constant, module or known transform that a slot stands for."""
        value = self.constants[slot] if slot in self.constants else known_names()[name]
        return import_module(value.name) if isinstance(value, ModuleName) else value

    def evaluate(self, read: Callable[[str], Column], counts: Floats | None = None) -> Evaluated:
        """Run the code on the columns that `read` gives by name.

        A transform that has not yet learned its parameters counts each row `counts` times.
        """
        if not self.symbol.is_code:
            return Evaluated(read(self.symbol.text))
        # These modules import pandas, which a formula of plain columns does not need.
        from hatrix._formula.calls import Calls
        from hatrix._formula.operands import Operands

        code = compile_code(self.source)
        inputs = {name: _finite(read(name), name) for name in dict.fromkeys(self.columns.values())}
        if counts is not None and self.uses_order and (counts > 1).any():
            raise DataError(
                f"{self.symbol.text} depends on the order of rows, which freq leaves unclear; "
                "compute the column before the fit"
            )
        operands = Operands(inputs.values())
        calls = Calls(operands, code.calls, self.callees, self.columns)
        scope: dict[str, Any] = {
            "_called": calls.called,
            "_part": calls.part,
            "_passed": calls.passed,
            "_compared": calls.compared,
            "_for_arithmetic": operands.for_arithmetic,
            "_looked_up": operands.looked_up,
            "_start": calls.loops.start,
            "_read": calls.loops.read,
            "_element": calls.loops.element,
        }
        for k, (name, role, _) in enumerate(code.slots):
            if k in self.columns:
                scope[f"_{k}"] = operands.of(inputs[name], role)
            elif is_stateful(value := self._value(k, name)):
                scope[f"_{k}"] = with_state(value, self.states.setdefault(k, {}), counts)
            else:
                scope[f"_{k}"] = value
        try:
            with np.errstate(all="ignore"):
                result = operands.result(eval(code.compiled, scope))
        except (Warning, MemoryError):
            raise
        except Exception as error:
            reason = self._text_for_numbers(error, inputs) or error
            raise DataError(f"cannot evaluate {self.symbol.text}: {reason}") from error
        self.has_summary |= calls.has_summary
        if not inputs:
            return Evaluated(result)

        required = {name for k, name in self.columns.items() if k not in calls.in_branches}
        required -= {self.columns.get(k) for call in calls.handlers for k in call.slots}
        lacking = np.zeros(len(next(iter(inputs.values()))), bool)
        for name in required:
            lacking |= missing_rows(inputs[name])
        hidden = calls.loops.hidden_rows(len(lacking))
        expects_missing = bool(calls.handlers) or len(required) < len(inputs)
        return Evaluated(result, lacking, calls.discarded, calls.kept, hidden, expects_missing)

    def _text_for_numbers(self, error: Exception, inputs: dict[str, Column]) -> DataError | None:
        """Return the error for a column of text, if that is why plain arithmetic has failed."""
        code = compile_code(self.source)
        is_plain = code.is_known and not self.calls_own_function
        if not is_plain or not isinstance(error, TypeError | DataError):
            return None
        is_ordered = "<" in self.source or ">" in self.source
        for role in ("number", "exact") if is_ordered else ("number",):
            for name in (x for k, x in self.columns.items() if code.slots[k].role == role):
                try:
                    as_numbers(inputs[name], f"column {name!r}")
                except DataError as reason:
                    return reason
        return None


class Scope:
    """Looks up the names of a formula when it is fitted.

    A name that is called is sought first among the known transforms, and any other name among the
    columns. The caller's variables come next. One with a value for each row counts as a column.
    Any other is copied, so that changing it later does not change the fit's predictions.
    """

    def __init__(self, frame: Frame, variables: Mapping[str, object]) -> None:
        self._frame = frame
        self._variables = variables

    def column(self, name: str) -> Column:
        """Return the data's column of this name, or else the caller's variable."""
        if name in self._frame or not self._is_column(name):
            return self._frame.column(name)
        return self._frame.aligned(self._variables[name], f"the variable {name!r}")

    def _is_column(self, name: str) -> bool:
        value = self._variables.get(name)
        shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", None)
        return (
            isinstance(shape, tuple) and shape[:1] == (self._frame.n_rows,) and not is_frame(value)
        )

    def bind(self, symbol: Symbol) -> Expression:
        """Decide for each name in a variable whether it is a column, constant or transform."""
        expression = Expression(symbol, quote_dotted(symbol.text, self._frame))
        if not symbol.is_code:
            expression.columns[0] = symbol.text
            return expression
        code = compile_code(expression.source)
        for k, (name, role, _) in enumerate(code.slots):
            if role == "function" and name in known_names():
                continue
            is_column = name in self._frame or (self._is_column(name) and name not in code.tables)
            if role != "function" and is_column:
                expression.columns[k] = name
            elif name in self._variables:
                value, frame = self._variables[name], self._frame
                if is_frame(value):
                    check_index(value, f"the variable {name!r}", frame.index, frame.what)
                expression.constants[k] = _snapshot(value)
            elif name in known_names():
                continue
            elif hasattr(builtins, name):
                expression.constants[k] = getattr(builtins, name)
            elif role == "function" and name in ("strata", "cluster", "Surv"):
                remedy = "event= and entry=" if name == "Surv" else f"{name}="
                raise DataError(f"{symbol.text} is not part of a formula here; pass {remedy}")
            elif role == "function" and name in _R_FUNCTIONS:
                raise DataError(
                    f"{symbol.text} calls {name!r}, which is not defined; in place of R's "
                    f"function, write {_R_FUNCTIONS[name]}"
                )
            elif role == "function":
                raise DataError(
                    f"{symbol.text} calls {name!r}, which is not defined; define it before the "
                    f"fit, or use one of {', '.join(known_names())}"
                )
            else:
                raise self._frame.no_such_column(name)
        return expression


def _snapshot(value: Any) -> Any:
    """Return a copy of a caller's variable that later changes to the original do not affect."""
    if isinstance(value, ModuleType):
        return ModuleName(value.__name__)
    if is_pandas(value, "Series"):
        return value.copy()
    return copy.copy(value) if isinstance(value, list | dict | set | np.ndarray) else value


def _finite(column: Column, name: str) -> Column:
    """Return the column, or refuse it if it holds an infinity."""
    numbers = try_numbers(column)
    if numbers is not None and numbers.dtype.kind == "f" and np.isinf(numbers).any():
        raise infinity_error(f"column {name!r}", int(np.argwhere(np.isinf(numbers))[0, 0]))
    return column
