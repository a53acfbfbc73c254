"""Reads a linear hypothesis, as text, arrays or names of terms, into R and r of R·β = r."""

from __future__ import annotations

import ast
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from hatrix._data.layout import Layout
from hatrix._errors import DataError, listing
from hatrix._inference.solution import Solution
from hatrix._types import Floats

_SLOT = "_hatrix_coefficient_"


def read_restrictions(hypothesis: Any, values: Any, names: Sequence[str]) -> tuple[Floats, Floats]:
    if isinstance(hypothesis, list | tuple) and hypothesis and isinstance(hypothesis[0], str):
        hypothesis = ", ".join(hypothesis)
    if isinstance(hypothesis, str):
        if values is not None:
            raise ValueError("a hypothesis in text holds its own values, as in 'x1 = 2'")
        rows = np.array(_parse(hypothesis, names))
        matrix, targets = rows[:, :-1], -rows[:, -1]
    else:
        matrix = _as_matrix(hypothesis, names)
        if matrix.ndim != 2 or matrix.shape[1] != len(names) or not len(matrix):
            raise DataError(
                f"R must have a row for each restriction and {len(names)} columns, for "
                f"{listing(names)}; got the shape {matrix.shape}"
            )
        targets = np.array(0.0 if values is None else values, float).ravel()
        if len(targets) not in (1, len(matrix)):
            raise DataError(f"r has {len(targets)} values but R has {len(matrix)} rows")
        targets = np.broadcast_to(targets, len(matrix))
    if not (np.isfinite(matrix).all() and np.isfinite(targets).all()):
        raise DataError("the hypothesis holds a number that is missing or infinite; replace it")
    balanced = matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300)
    balanced /= np.maximum(np.abs(balanced).max(axis=1, keepdims=True), 1e-300)
    if np.linalg.matrix_rank(balanced) < len(matrix):
        raise DataError(
            "the restrictions are not independent: one is empty, or follows from or contradicts "
            "the others; remove it"
        )
    return matrix, targets


def term_restrictions(terms: Any, layout: Layout, solution: Solution) -> Floats:
    """Return the R for which R·β = 0 is the model without those terms.

    With collinear columns, R holds only the combinations of the terms' coefficients that the data
    determine. It then has as many rows as the rank would fall by, whichever columns were aliased.
    """
    from scipy.linalg import null_space

    names = list(terms) if np.iterable(terms) and not isinstance(terms, str) else [terms]
    if not names or not all(isinstance(name, str) for name in names):
        raise TypeError(f"terms must be one or more of the names in fit.terms; got {terms!r}")
    columns = sorted({j for name in names for j in layout.term(name).columns})
    rows = np.eye(len(columns))
    if columns and solution.rank < len(solution.coef):
        null = solution.null_space()
        # The intercept that is tested is that of the columns before they were centred.
        rounding = 1e-9 * (np.abs(null[0]) + np.abs(solution.offsets) @ np.abs(null))
        null[0] -= solution.offsets @ null
        null[0, np.abs(null[0]) <= rounding] = 0.0
        part = null[columns]
        part /= np.maximum(np.abs(part).max(axis=0), 1e-300)
        rows = null_space(part.T, rcond=1e-8).T / solution.scale[columns]
    if not len(rows):
        raise DataError(
            f"{listing(names)} adds no column that the other terms do not explain, so there is "
            "nothing to test; test it together with the terms that it is collinear with"
        )
    matrix = np.zeros((len(rows), len(solution.coef)))
    matrix[:, columns] = rows
    matrix[:, np.isnan(solution.coef)] = 0.0
    return matrix


def check_estimable(matrix: Floats, solution: Solution, names: Sequence[str]) -> None:
    lacking = [
        names[j] for j in np.flatnonzero(matrix.any(axis=0) & np.isnan(solution.coef)).tolist()
    ]
    if lacking:
        raise DataError(
            f"the hypothesis involves {listing(lacking)}, which is aliased; "
            "remove it from the hypothesis or the model"
        )
    if solution.is_minimum_norm:
        working, null = solution.in_working_units(matrix), solution.null_space()
        if (np.abs(working @ null) > 1e-8 * (np.abs(working) @ np.abs(null))).any():
            raise DataError(
                "the data do not determine this hypothesis, because the design lacks full rank; "
                "test a combination that collinearity leaves unchanged, or remove columns"
            )


def _as_matrix(hypothesis: Any, names: Sequence[str]) -> Floats:
    """Convert a hypothesis to the matrix R.

    Named columns are matched to the coefficients by name, and those left out are zero.
    """
    labels = list(hypothesis.keys()) if hasattr(hypothesis, "keys") else []
    try:
        if not any(isinstance(label, str) for label in labels):
            return np.array(hypothesis, float, ndmin=2)
        columns = {names.index(label): np.ravel(hypothesis[label]) for label in labels}
        matrix = np.zeros((len(hypothesis) if hasattr(hypothesis, "columns") else 1, len(names)))
        matrix[:, list(columns)] = np.column_stack(list(columns.values()))
    except (TypeError, ValueError):
        raise DataError(
            f"R must be a table of numbers whose columns are the coefficients {listing(names)}"
        ) from None
    return matrix


def _replace_names(text: str, names: Sequence[str]) -> str:
    """Replace the coefficients' names by placeholders, as `C(g)[T.a, b]` is not valid Python."""

    def pattern(name: str) -> str:
        # The formula's parser changes the spacing of code, so `I(x**2)` is named `I(x ** 2)`.
        tokens = re.findall(r"\w+|\S", name) if "(" in name else [name]
        return r"\s*".join("['\"]" if x in "'\"" else re.escape(x) for x in tokens)

    def slot(match: re.Match[str]) -> str:
        found = match[1] or match[2]
        if found not in names:
            found = next((name for name in names if re.fullmatch(pattern(name), found)), "")
        return f" {_SLOT}{names.index(found)} " if found else match[0]

    # A name that looks like a number is only recognised between backticks.
    bare = [name for name in names if not re.fullmatch(r"[-+]?[\d.]*(e[-+]?\d+)?", name)]
    known = "|".join(map(pattern, sorted(bare, key=len, reverse=True))) or "(?!)"
    return re.sub(rf"`([^`]+)`|(?<![\w.])({known})(?![\w.])", slot, text)


def _parse(text: str, names: Sequence[str]) -> list[Floats]:
    """Return a vector (a, c) for each restriction in the text, such that a·β + c = 0."""
    code = _replace_names(text, names)
    problem = (
        f"cannot read the hypothesis {text!r}: write linear equations between commas, as in "
        f"'a = 2 * b, c = 0', in the coefficients {listing(names)}; to test whole terms, use "
        "fit.test(terms=...)"
    )
    rows: list[Floats] = []
    try:
        for equation in code.split(","):
            sides = [
                _linear(ast.parse(side.strip(), mode="eval").body, len(names))
                for side in re.split("==?", equation)
            ]
            rows += [a - b for a, b in pairwise(sides)] or sides
    except (SyntaxError, ValueError, IndexError):
        raise DataError(problem) from None
    return rows


def _linear(node: ast.expr, size: int) -> Floats:
    form = np.zeros(size + 1)
    match node:
        case ast.Constant(value=int() | float() as number):
            form[-1] = number
            return form
        case ast.Name(id=name) if name.startswith(_SLOT):
            form[:-1][int(name.removeprefix(_SLOT))] = 1.0
            return form
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            return (-1 if isinstance(node.op, ast.USub) else 1) * _linear(node.operand, size)
        case ast.BinOp():
            left, right = _linear(node.left, size), _linear(node.right, size)
            if isinstance(node.op, ast.Add | ast.Sub):
                return left + right if isinstance(node.op, ast.Add) else left - right
            if isinstance(node.op, ast.Mult) and not left[:-1].any():
                left, right = right, left
            if isinstance(node.op, ast.Mult) and not right[:-1].any():
                return left * float(right[-1])
            if isinstance(node.op, ast.Div) and not right[:-1].any() and right[-1]:
                return left / float(right[-1])
    raise ValueError("not linear")
