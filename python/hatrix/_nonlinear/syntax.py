"""Compiles one side of a nonlinear formula, which is arithmetic as R writes it.

Python's parser reads the text, after R's operators have been replaced by those of Python that have
the same precedence. Only arithmetic, comparisons and calls of named functions are let through.
"""

from __future__ import annotations

import ast
import inspect
import re
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from hatrix._errors import DataError
from hatrix._nonlinear.elementary import Elementary, condition, known_functions

_TOKEN = re.compile(
    r"""(?P<literal>"[^"]*"|'[^']*'|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"""
    r"|`(?P<quoted>[^`]+)`|(?P<name>(?:[^\W\d]|\.)[\w.]*)|&&|\|\||!=|\S|\s+"
)
_OPERATORS = {"^": "**", "&": " and ", "&&": " and ", "|": " or ", "||": " or ", "!": " not "}
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.Mod, ast.FloorDiv)
_CONDITIONS: dict[type, np.ufunc] = {
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
}
_MODULE = re.compile(r"^(np|numpy|math)\.")


class Operand(NamedTuple):
    """A name that stands for numbers, or with a `level`, the indicator ``name == "level"``."""

    name: str
    level: str | None = None


class Compiled(NamedTuple):
    function: Elementary  # It takes a function for each of `calls`, then a value for each operand.
    calls: tuple[str, ...]  # These are the functions that are called and are not known ones.
    operands: tuple[Operand, ...]


def split_sides(formula: str) -> tuple[str, str]:
    """Return the text on the left and on the right of the tilde."""
    tildes = [match.start() for match in _TOKEN.finditer(formula) if match[0] == "~"]
    if len(tildes) == 1:
        left, right = formula[: tildes[0]].strip(), formula[tildes[0] + 1 :].strip()
        if left and right:
            return left, right
    raise DataError(f"the formula {formula!r} must have the form 'y ~ a * exp(-b * x)'")


@lru_cache(maxsize=256)
def compile_side(text: str, own: frozenset[str] = frozenset()) -> Compiled:
    """Compile the text, and run none of it. The functions in `own` replace any known ones."""
    compiler = _Compiler(text, own)
    try:
        tree = ast.parse(_TOKEN.sub(compiler.translate, text).strip(), mode="eval")
        body = compiler.visit(tree.body)
        arguments = ", ".join([*compiler.calls.values(), *compiler.operands.values()])
        function = eval(f"lambda {arguments}: {ast.unparse(body)}", compiler.known)
    except SyntaxError as error:
        if error.msg.startswith("positional argument"):
            raise compiler.error("named arguments must come last") from None
        raise compiler.error("it is not a complete expression") from None
    except RecursionError:
        raise DataError("the formula is too long to parse; give the model as a function") from None
    return Compiled(function, tuple(compiler.calls), tuple(compiler.operands))


class _Compiler(ast.NodeVisitor):
    """Builds a new syntax tree, in which every name is one that it made itself."""

    def __init__(self, text: str, own: frozenset[str]) -> None:
        self._text, self._own = text, own
        self._names: dict[str, str] = {}  # This maps each placeholder to the name in the text.
        self.known: dict[str, Any] = {"__builtins__": {}}
        self.calls: dict[str, str] = {}
        self.operands: dict[Operand, str] = {}

    def error(self, reason: str) -> DataError:
        return DataError(
            f"cannot read {self._text!r} in the formula: {reason}. Use numbers, names, + - * / ^, "
            "comparisons and functions, and put a name that has spaces or signs between backticks"
        )

    def translate(self, token: re.Match[str]) -> str:
        """Return a token as Python reads it. A name such as `lambda` needs a placeholder."""
        name = token["quoted"] or token["name"]
        if token[0] == "#":
            raise self.error("it has a comment")
        if name is None or token[0] in ("and", "or", "not"):
            return " " if token[0].isspace() else _OPERATORS.get(token[0], token[0])
        self._names[key := f"n{len(self._names)}"] = name
        return f" {key} "

    def generic_visit(self, node: ast.AST) -> ast.expr:
        if isinstance(node, ast.Subscript):
            raise self.error('it has an index; write a[g] as a1 * (g == "u") + a2 * (g == "v")')
        raise self.error("it is more than arithmetic")

    def _operand(self, operand: Operand) -> ast.expr:
        return ast.Name(self.operands.setdefault(operand, f"x{len(self.operands)}"))

    def _known(self, function: Elementary) -> ast.expr:
        self.known[key := f"k{len(self.known)}"] = function
        return ast.Name(key)

    def _condition(self, operator: ast.AST, *operands: ast.expr) -> ast.expr:
        if type(operator) not in _CONDITIONS:
            return self.generic_visit(operator)
        test = partial(condition, _CONDITIONS[type(operator)])
        return ast.Call(self._known(test), list(operands), [])

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._operand(Operand(self._names[node.id]))

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        if not isinstance(node.value, int | float):
            raise self.error('text can only be compared with a column, as in (g == "a")')
        return ast.Constant(float(node.value))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        if not isinstance(node.op, _ARITHMETIC):
            return self.generic_visit(node)
        left, right = self.visit(node.left), self.visit(node.right)
        if isinstance(node.op, ast.Pow) and isinstance(right, ast.Constant):
            right = node.right  # NumPy squares faster if the exponent stays an integer.
        return ast.BinOp(left, node.op, right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        if isinstance(node.op, ast.UAdd | ast.USub):
            return ast.UnaryOp(node.op, self.visit(node.operand))
        return self._condition(node.op, self.visit(node.operand))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        operands: list[ast.expr] = [self.visit(x) for x in node.values]
        return reduce(partial(self._condition, node.op), operands)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        if len(node.ops) > 1:
            raise self.error("it chains comparisons; write a < x < b as a < x & x < b")
        operator, sides = node.ops[0], (node.left, node.comparators[0])
        match sides, operator:
            case (
                (ast.Name(key), ast.Constant(str(level)))
                | (ast.Constant(str(level)), ast.Name(key)),
                ast.Eq() | ast.NotEq(),
            ):
                indicator = self._operand(Operand(self._names[key], level))
                is_equal = isinstance(operator, ast.Eq)
                return indicator if is_equal else self._condition(ast.Not(), indicator)
        return self._condition(operator, *map(self.visit, sides))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if not isinstance(node.func, ast.Name):
            raise self.error("a * is missing before a parenthesis")
        name, given = self._names[node.func.id], [self.visit(x) for x in node.args]
        named = {self._names.get(x.arg or "", ""): self.visit(x.value) for x in node.keywords}
        if len(named) < len(node.keywords) or not all(map(str.isidentifier, named)):
            raise self.error(f"{name} has an argument with a repeated or unknown name")
        if name not in self._own and (function := known_functions().get(_MODULE.sub("", name))):
            if not _accepts(function, len(given), named):
                raise self.error(f"{name} does not take these arguments")
            callee = self._known(function)
        else:
            callee = ast.Name(self.calls.setdefault(name, f"f{len(self.calls)}"))
        return ast.Call(callee, given, [ast.keyword(key, x) for key, x in named.items()])


def _accepts(function: Elementary, count: int, named: dict[str, Any]) -> bool:
    if isinstance(function, np.ufunc):  # It would take one more argument as the place to write to.
        return count == function.nin and not named
    try:
        inspect.signature(function).bind(*range(count), **named)
    except TypeError:
        return False
    return True
