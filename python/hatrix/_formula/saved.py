"""Converts a formula's variable to the plain data that a file holds, and back.

docs/saving.md lists the keys. They do not depend on how the code is compiled.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hatrix._formula.code import compile_code, quote_dotted
from hatrix._formula.expression import Expression
from hatrix._formula.formula import Symbol
from hatrix._formula.transforms import is_stateful, known_names
from hatrix._store.record import State
from hatrix._store.values import UntrustedError
from hatrix._types import Floats

_SCALINGS = ("center", "scale", "standardize")


def expression_state(expression: Expression) -> State:
    """Return the variable's text, the columns and constants it uses, and what it has learned."""
    slots = compile_code(expression.source).slots if expression.symbol.is_code else ()
    transforms = []
    for k in _stateful_slots(expression):
        name, learned = slots[k].name, expression.states.get(k, {})
        if learned and k not in expression.constants:
            learned = {
                key: x if x is None else np.array(x, float)[()] for key, x in learned.items()
            }
        transforms.append({"name": name, "learned": learned})
    return {
        "text": expression.symbol.text,
        "is_code": expression.symbol.is_code,
        "columns": list(dict.fromkeys(expression.columns.values())),
        "constants": {slots[k].name: value for k, value in expression.constants.items()},
        "transforms": transforms,
    }


def restore_expression(state: Mapping[str, object], trusted: bool) -> Expression:
    """Rebuild a variable from the result of `expression_state`, without running its code.

    A malformed state raises ValueError. Unless `trusted` is set, code that does more than
    arithmetic and the known transforms raises UntrustedError.
    """
    symbol = Symbol(_field(state, "text", str), _field(state, "is_code", bool))
    columns, constants = _field(state, "columns", list), _field(state, "constants", dict)
    transforms = _field(state, "transforms", list)
    if not all(isinstance(name, str) for name in columns):
        raise ValueError(f"the columns of {symbol.text} must be given by their names")
    if symbol.is_code:
        expression = _bind(symbol, columns, constants, trusted)
        slots = compile_code(expression.source).slots
    else:
        expression, slots = Expression(symbol, symbol.text, {0: symbol.text}), ()
    stateful = _stateful_slots(expression)
    if (
        set(columns) != set(expression.columns.values())
        or set(constants) != {slots[k].name for k in expression.constants}
        or [_field(x, "name", str) for x in transforms] != [slots[k].name for k in stateful]
    ):
        raise ValueError(f"{symbol.text} is saved with other names than it uses")
    for k, transform in zip(stateful, transforms, strict=True):
        learned = dict(_field(transform, "learned", dict))
        is_known = learned and k not in expression.constants
        expression.states[k] = _checked(slots[k].name, learned) if is_known else learned
    return expression


def _bind(
    symbol: Symbol, columns: list[str], constants: dict[str, Any], trusted: bool
) -> Expression:
    """Look up each name of the code, in the same order of precedence as when it was fitted."""
    expression = Expression(symbol, quote_dotted(symbol.text, columns))
    try:
        code = compile_code(expression.source)
    except SyntaxError:
        raise ValueError(f"{symbol.text} is not a Python expression") from None
    undefined = []
    for k, (name, role, _) in enumerate(code.slots):
        if role == "function" and name in known_names():
            continue
        if role != "function" and name in columns:
            expression.columns[k] = name
        elif name in constants:
            expression.constants[k] = constants[name]
        elif name not in known_names():
            undefined.append(name)
    if not trusted and (undefined or not code.is_known):
        raise UntrustedError(expression.source)
    if undefined:
        raise ValueError(f"{symbol.text} is saved without a value for {undefined[0]!r}")
    return expression


def _stateful_slots(expression: Expression) -> list[int]:
    """Return the slots of the transforms that learn from data, in the order of the text."""
    slots = compile_code(expression.source).slots if expression.symbol.is_code else ()
    stateful = [
        k
        for k, slot in enumerate(slots)
        if k not in expression.columns
        and is_stateful(expression.constants.get(k, known_names().get(slot.name)))
    ]
    return sorted(stateful, key=lambda k: slots[k].position)


def _checked(name: str, learned: dict[str, Any]) -> dict[str, Any]:
    """Return a known transform's saved values, or refuse them if they are malformed."""
    if name in _SCALINGS:
        return {key: _optional_numbers(learned, key, (0, 1)) for key in ("mean", "scale")}
    if name == "poly":
        centers, norms = (_numbers(learned, key, (1,)) for key in ("centers", "squared_norms"))
        if len(norms) != len(centers) + 1:
            raise ValueError("a saved polynomial must have one more squared norm than centers")
        return {"centers": centers, "squared_norms": norms}
    knots = _numbers(learned, "knots", (1,)).tolist()
    if len(knots) < 2:
        raise ValueError("a saved spline must have at least two knots")
    state: dict[str, Any] = {"knots": knots}
    if name in ("cr", "cs", "cc"):
        state["constraints"] = _optional_numbers(learned, "constraints", (2,))
    return state


def _field(state: object, key: str, kind: type) -> Any:
    if not isinstance(state, Mapping) or not isinstance(state.get(key), kind):
        raise ValueError(f"a formula's saved variable needs {key!r}, of type {kind.__name__}")
    return state[key]


def _numbers(learned: dict[str, Any], key: str, dimensions: tuple[int, ...]) -> Floats:
    values = np.asarray(learned.get(key))
    if values.dtype.kind not in "iuf" or values.ndim not in dimensions:
        raise ValueError(f"a saved transform lacks {key!r}, or has it in the wrong type or shape")
    return values.astype(float)


def _optional_numbers(
    learned: dict[str, Any], key: str, dimensions: tuple[int, ...]
) -> Floats | None:
    return None if key in learned and learned[key] is None else _numbers(learned, key, dimensions)
