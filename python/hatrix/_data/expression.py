"""Evaluates one variable of a formula: on the training data, and again on new data."""

from __future__ import annotations

import builtins
import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from hatrix._data.code import Role, compile_code, quote_dotted
from hatrix._data.columns import Column, as_series, missing_rows, read_column, try_numbers
from hatrix._data.formula import Symbol
from hatrix._data.frames import Frame, is_frame
from hatrix._data.transforms import is_stateful, known_names, with_state
from hatrix._errors import DataError
from hatrix._types import Floats, Mask


@dataclass(frozen=True)
class ModuleName:
    """Stands in for a module, which cannot be pickled."""

    name: str


class Evaluated(NamedTuple):
    value: Any
    lacking: Mask | None = None  # rows that miss an input
    undecided: Mask | None = None  # rows where a comparison met a missing value


@dataclass(eq=False)
class Expression:
    """A symbol, with all that it took from the caller and learned from the training data."""

    symbol: Symbol
    source: str  # the symbol's code, with dotted column names quoted
    columns: dict[int, str] = field(default_factory=dict)  # by slot
    constants: dict[int, Any] = field(default_factory=dict)
    states: dict[int, dict[str, Any]] = field(default_factory=dict)

    def evaluate(self, read: Callable[[str], Column], counts: Floats | None = None) -> Evaluated:
        if not self.symbol.is_code:
            return Evaluated(read(self.symbol.text))
        code = compile_code(self.source)
        inputs = {name: _finite(read(name), name) for name in dict.fromkeys(self.columns.values())}
        if code.uses_order and counts is not None and (counts > 1).any():
            raise DataError(
                f"{self.symbol.text} depends on the order of rows, which freq leaves unclear; "
                "compute the column before the fit"
            )
        gaps = {name: missing_rows(column) for name, column in inputs.items()}
        none = np.zeros_like(next(iter(gaps.values()), np.zeros(0, bool)))
        lacking, undecided = none.copy(), none
        for name in gaps.keys() - code.handled:
            lacking |= gaps[name]

        def compared(operand: Any) -> Any:
            if np.ndim(operand) and len(operand) == len(undecided):
                undecided[missing_rows(read_column(operand, self.symbol.text))] = True
            return operand

        scope: dict[str, Any] = {"_counted": _counted, "_compared": compared}
        for k, (name, role) in enumerate(code.slots):
            if k in self.columns:
                # Whole numbers and truth values cannot hold the NaN that such code looks for.
                needs_nan = role == "exact" and name in code.handled and gaps[name].any()
                scope[f"_{k}"] = _operand(inputs[name], "number" if needs_nan else role)
                continue
            value = self.constants[k] if k in self.constants else known_names()[name]
            if isinstance(value, ModuleName):
                value = import_module(value.name)
            if is_stateful(value):
                value = with_state(value, self.states.setdefault(k, {}), counts)
            scope[f"_{k}"] = value
        try:
            with np.errstate(all="ignore"):
                result = eval(code.compiled, scope)
        except (Warning, MemoryError):
            raise
        except Exception as error:
            raise DataError(f"cannot evaluate {self.symbol.text}: {error}") from error
        return Evaluated(result, lacking, undecided) if inputs else Evaluated(result)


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
        for k, (name, role) in enumerate(compile_code(expression.source).slots):
            if role == "function" and name in known_names():
                continue
            if role != "function" and (name in self._frame or self._is_column(name)):
                expression.columns[k] = name
            elif name in self._variables:
                expression.constants[k] = _snapshot(self._variables[name])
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
    return copy.copy(value) if isinstance(value, list | dict | set | np.ndarray) else value


def _finite(column: Column, name: str) -> Column:
    numbers = try_numbers(column)
    if numbers is not None and numbers.dtype.kind == "f" and np.isinf(numbers).any():
        raise infinity_error(f"column {name!r}", int(np.argwhere(np.isinf(numbers))[0, 0]))
    return column


def infinity_error(what: str, row: int) -> DataError:
    return DataError(
        f"{what} is infinite in row {row}; remove the row, or set the value to NaN and pass "
        "missing='drop'"
    )


def _operand(column: Column, role: Role) -> Any:
    """A private copy of the column, wide enough that arithmetic does not overflow."""
    if role == "labels":
        return column
    numbers = try_numbers(column)
    if numbers is not None and numbers.ndim != 1:
        return numbers.astype(float)
    if numbers is None:
        return as_series(column).copy()
    if role == "exact":
        series = as_series(column)
        if series.dtype == object:
            series = series.convert_dtypes()
        if series.dtype.kind == "b":
            return series.fillna(False).astype(bool)
        if series.dtype.kind in "iu":
            return series.fillna(0).astype(np.uint64 if numbers.dtype == np.uint64 else np.int64)
    return as_series(read_column(numbers.astype(float), "a column"))


def _counted(value: Any) -> Any:
    return value.astype(np.int64) if getattr(value, "dtype", None) == np.bool_ else value
