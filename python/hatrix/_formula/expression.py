"""Evaluates one variable of a formula: on the training data, and again on new data."""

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
from hatrix._formula.code import compile_code, quote_dotted
from hatrix._formula.formula import Symbol
from hatrix._formula.transforms import is_stateful, known_names, with_state
from hatrix._store.values import ModuleName
from hatrix._table.columns import Column, is_pandas, missing_rows, try_numbers
from hatrix._table.frames import Frame, check_index, is_frame
from hatrix._types import Floats, Mask


class Evaluated(NamedTuple):
    value: Any
    lacking: Mask | None = None  # rows that miss an input
    overruled: Sequence[Mask] = ()  # rows where a function made a value of a missing one


@dataclass(eq=False)
class Expression:
    """A symbol, with all that it took from the caller and learned from the training data."""

    symbol: Symbol
    source: str  # the symbol's code, with dotted column names quoted
    columns: dict[int, str] = field(default_factory=dict)  # by slot
    constants: dict[int, Any] = field(default_factory=dict)
    states: dict[int, dict[str, Any]] = field(default_factory=dict)

    @property
    def calls_own_function(self) -> bool:
        """Whether it calls a function of the caller's, of which nothing is known."""
        slots = compile_code(self.source).slots if self.symbol.is_code else ()
        return any(
            slots[k].role == "function" and callable(x) and not hasattr(builtins, slots[k].name)
            for k, x in self.constants.items()
        )

    @property
    def uses_order(self) -> bool:
        return self.symbol.is_code and compile_code(self.source).uses_order

    def evaluate(self, read: Callable[[str], Column], counts: Floats | None = None) -> Evaluated:
        if not self.symbol.is_code:
            return Evaluated(read(self.symbol.text))
        from hatrix._formula.calls import Calls
        from hatrix._formula.operands import Operands

        code = compile_code(self.source)
        inputs = {name: _finite(read(name), name) for name in dict.fromkeys(self.columns.values())}
        if code.uses_order and counts is not None and (counts > 1).any():
            raise DataError(
                f"{self.symbol.text} depends on the order of rows, which freq leaves unclear; "
                "compute the column before the fit"
            )
        lacking = np.zeros(len(next(iter(inputs.values()), ())), bool)
        for name in inputs.keys() - code.handled:
            lacking |= missing_rows(inputs[name])

        operands = Operands(inputs.values())
        calls = Calls(operands, code.callees, self.columns)
        scope: dict[str, Any] = {
            "_called": calls.called,
            "_part": calls.part,
            "_passed": calls.passed,
            "_compared": calls.compared,
            "_counted": operands.counted,
            "_looked_up": operands.looked_up,
        }
        for k, (name, role, _) in enumerate(code.slots):
            if k in self.columns:
                scope[f"_{k}"] = operands.of(inputs[name], role)
                continue
            value = self.constants[k] if k in self.constants else known_names()[name]
            if isinstance(value, ModuleName):
                value = import_module(value.name)
            if is_stateful(value):
                value = with_state(value, self.states.setdefault(k, {}), counts)
            scope[f"_{k}"] = value
        try:
            with np.errstate(all="ignore"):
                result = operands.result(eval(code.compiled, scope))
        except (Warning, MemoryError):
            raise
        except Exception as error:
            raise DataError(f"cannot evaluate {self.symbol.text}: {error}") from error
        return Evaluated(result, lacking if inputs else None, calls.overruled)


class Scope:
    """Where the names of a formula are looked up when it is fitted.

    A name that is called is a known transform first. Any other name is a column first. Then come
    the caller's variables: one with a value for each row counts as a column, and any other is
    copied, so that changing it later does not change the fit's predictions.
    """

    def __init__(self, frame: Frame, variables: Mapping[str, Any]) -> None:
        self._frame = frame
        self._variables = variables

    def column(self, name: str) -> Column:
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
            elif role == "function":
                raise DataError(
                    f"{symbol.text} calls {name!r}, which is not defined; define it before the "
                    f"fit, or use one of {', '.join(known_names())}"
                )
            else:
                raise self._frame.no_such_column(name)
        return expression


def _snapshot(value: Any) -> Any:
    if isinstance(value, ModuleType):
        return ModuleName(value.__name__)
    if is_pandas(value, "Series"):
        return value.copy()
    return copy.copy(value) if isinstance(value, list | dict | set | np.ndarray) else value


def _finite(column: Column, name: str) -> Column:
    numbers = try_numbers(column)
    if numbers is not None and numbers.dtype.kind == "f" and np.isinf(numbers).any():
        raise infinity_error(f"column {name!r}", int(np.argwhere(np.isinf(numbers))[0, 0]))
    return column
