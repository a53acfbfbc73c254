"""Converts a formula's variable from file format 1 to format 2.

Format 1 refers to the names in a variable's code by number, and holds formulaic's own dictionaries.
This module describes files that already exist, so it must not change, and it imports nothing from
the rest of hatrix.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

# This matches a string literal, in group 1, or a name between backticks, in group 2.
_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")


def upgrade_expression(old: dict[str, Any]) -> dict[str, Any]:
    """Return the format-2 state for a decoded "expression" record of format 1."""
    symbol, constants, states = old["symbol"], old["constants"], old["states"]
    names = list(enumerate(_numbered_names(old["source"]))) if symbol["is_code"] else []
    return {
        "text": symbol["text"],
        "is_code": symbol["is_code"],
        "columns": list(dict.fromkeys(old["columns"].values())),
        "constants": {name: constants[k] for k, (name, _) in names if k in constants},
        "transforms": [
            {"name": name, "learned": states[k] if k in constants else _learned(states[k])}
            for k, (name, _) in sorted(names, key=lambda item: item[1][1])
            if k in states
        ],
    }


def _numbered_names(source: str) -> list[tuple[str, tuple[int, int]]]:
    """Return each use of a name, with its line and column, in the order of format 1's numbers.

    That order is depth first through the syntax tree. `Q("a")` counts as the name `a`. A name that
    a lambda, a comprehension or `:=` defines has no number anywhere in the code.
    """
    quoted: dict[str, str] = {}

    def placeholder(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        key = f"_quoted_{len(quoted)}"
        quoted[key] = match[2]
        return key

    tree = ast.parse(_QUOTED.sub(placeholder, source).strip(), mode="eval")
    nodes = list(ast.walk(tree))
    local = {x.arg for x in nodes if isinstance(x, ast.arg)}
    local |= {x.id for x in nodes if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store)}

    def visit(node: ast.AST) -> Iterator[tuple[str, tuple[int, int]]]:
        match node:
            case ast.Name(id=name) if name not in local:
                yield quoted.get(name, name), (node.lineno, node.col_offset)
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=column), *_]):
                yield str(column), (node.lineno, node.col_offset)
            case _:
                for child in ast.iter_child_nodes(node):
                    yield from visit(child)

    return list(visit(tree))


def _learned(state: dict[str, Any]) -> dict[str, Any]:
    """Translate the dictionary of a known transform, whose keys show which kind it is."""
    learned: dict[str, Any]
    if "center" in state:
        learned = {"mean": state["center"], "scale": state["scale"]}
    elif "alpha" in state:
        learned = {
            "centers": [x for _, x in sorted(state["alpha"].items())],
            "squared_norms": [x for _, x in sorted(state["norms2"].items())],
        }
    else:
        learned = {key: state[key] for key in ("knots", "constraints") if key in state}
    return {key: None if x is None else np.array(x, float)[()] for key, x in learned.items()}
