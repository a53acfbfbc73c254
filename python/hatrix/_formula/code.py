"""Compiles the Python code inside a formula, with each name replaced by a slot."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Container, Iterable
from functools import lru_cache
from types import CodeType
from typing import Literal, NamedTuple

from hatrix._errors import DataError
from hatrix._formula.callees import (
    ABOUT_ORDER,
    ELEMENTWISE,
    KEEPS_MISSING,
    SUMMARIES,
    Callee,
    handles_missing,
    name_of,
    split_owner,
)

# How a name is used, which decides where it is looked up and what a column is converted to:
# called or holding what is called; the whole argument of C(); keeping its own type, as inside C()
# or in logic; or as a float64 number.
Role = Literal["function", "labels", "exact", "number"]

_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
DOTTED = re.compile(_QUOTED.pattern + r"|(?<![\w.])([^\W\d]\w*(?:\.\w+)+)")
_RELATIONS = {
    ast.Eq: "eq",
    ast.NotEq: "ne",
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
}
_LOGIC = (ast.BitAnd, ast.BitOr, ast.Invert)

# What a formula from a file may hold, unless the caller trusts the file.
_KNOWN_NODES = (
    *(ast.Expression, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple, ast.Call, ast.keyword),
    *(ast.BinOp, ast.operator, ast.UnaryOp, ast.unaryop, ast.Compare, ast.cmpop),
)
_KNOWN_ATTRIBUTES = frozenset(
    "log log2 log10 log1p exp exp2 expm1 sqrt cbrt square power abs sign floor ceil round sin cos "
    "tan arcsin arccos arctan sinh cosh tanh arcsinh maximum minimum clip where isnan pi e inf nan "
    "isin between isna notna fillna shift treatment SAS sum helmert diff poly".split()
)


class Slot(NamedTuple):
    name: str
    role: Role
    position: tuple[int, int]  # The line and column at which the name stands in the text.


class Code(NamedTuple):
    compiled: CodeType
    slots: tuple[Slot, ...]  # slot k is the variable `_k`
    callees: tuple[Callee, ...]
    handled: frozenset[str]  # names whose missing values the code deals with
    summarized: frozenset[str]  # names of which it takes a mean, a quantile or the like
    tables: frozenset[str]  # names that other names index, as in `base[id]`
    uses_order: bool
    is_elementwise: bool  # known to treat each row by itself
    is_known: bool  # has only arithmetic, comparisons, calls by name, and harmless attributes


def quote_dotted(text: str, columns: Container[str]) -> str:
    """Put backticks around names such as Sepal.Length, which Python would read as attributes."""
    return DOTTED.sub(
        lambda match: f"`{match[0]}`" if match[3] and match[3] in columns else match[0], text
    )


@lru_cache(maxsize=1024)
def compile_code(text: str) -> Code:
    quoted: dict[str, str] = {}

    def placeholder(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        key = f"_quoted_{len(quoted)}"
        quoted[key] = match[2]
        return key

    tree = ast.parse(_QUOTED.sub(placeholder, text).strip(), mode="eval")
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    called = set(map(name_of, calls))
    attributes = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    uses: list[ast.AST] = [*calls, *attributes]

    def names(nodes: Iterable[ast.AST]) -> frozenset[str]:
        return frozenset(quoted.get(x.id, x.id) for x in nodes if isinstance(x, ast.Name))

    def given_to(chosen: Callable[[ast.AST], object]) -> frozenset[str]:
        return names(node for use in uses if chosen(use) for node in ast.walk(use))

    branches = _branches(tree)
    only_chosen = names(branches) - names(set(ast.walk(tree)) - branches)
    handled = given_to(handles_missing) | only_chosen
    stacks = "axis=" in text and any(x.args and isinstance(x.args[0], ast.List) for x in calls)
    by_row = stacks or "axis=1" in text or "rolling" in called
    summarized = frozenset() if by_row else given_to(lambda x: SUMMARIES.fullmatch(name_of(x)))
    subscripts = [node for node in ast.walk(tree) if isinstance(node, ast.Subscript)]
    lookups = (x for x in subscripts if not isinstance(x.slice, ast.Tuple | ast.Slice))
    tables = names(x.value for x in lookups if names(ast.walk(x.slice)))
    is_plain = not subscripts and {x.attr for x in attributes} <= _KNOWN_ATTRIBUTES
    is_known = all(map(_is_known, ast.walk(tree)))
    rewriter = _Rewriter(text, quoted, tree)
    tree.body = rewriter.rewrite(tree.body, "number")
    return Code(
        compile(ast.fix_missing_locations(tree), "<formula>", "eval"),
        tuple(rewriter.slots),
        tuple(rewriter.callees),
        handled,
        summarized,
        tables,
        uses_order=bool(called & ABOUT_ORDER),
        is_elementwise=called <= ELEMENTWISE and is_plain,
        is_known=is_known,
    )


def _branches(tree: ast.AST) -> set[ast.AST]:
    """The nodes whose missing values matter only in the rows where `np.where` picks them."""
    found: set[ast.AST] = set()
    for call in ast.walk(tree):
        if isinstance(call, ast.Call) and name_of(call) == "where" and len(call.args) == 3:
            for nodes in (list(ast.walk(branch)) for branch in call.args[1:]):
                if all(map(_keeps_missing, nodes)):
                    found.update(nodes)
    return found


def _keeps_missing(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return name_of(node) in KEEPS_MISSING
    return _is_known(node) and not isinstance(node, (ast.Compare, *_LOGIC))


def _is_known(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute):
        return node.attr in _KNOWN_ATTRIBUTES
    return isinstance(node, _KNOWN_NODES)


class _Rewriter(ast.NodeTransformer):
    def __init__(self, text: str, quoted: dict[str, str], tree: ast.AST) -> None:
        self.slots: list[Slot] = []
        self.callees: list[Callee] = []
        self._methods: set[ast.expr] = set()
        self._text = text
        self._quoted = quoted
        self._role: Role = "number"
        self._local = {
            node.arg if isinstance(node, ast.arg) else node.id
            for node in ast.walk(tree)
            if isinstance(node, ast.arg)
            or (isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store))
        }

    def rewrite(self, node: ast.expr, role: Role) -> ast.expr:
        outer, self._role = self._role, role
        rewritten: ast.expr = self.visit(node)
        self._role = outer
        return rewritten

    def _slot(self, name: str, node: ast.expr) -> ast.Name:
        self.slots.append(Slot(name, self._role, (node.lineno, node.col_offset)))
        return ast.Name(f"_{len(self.slots) - 1}", ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self._local:
            return node
        return self._slot(self._quoted.get(node.id, node.id), node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        is_library = isinstance(node.value, ast.Name) and node.value.id in ("np", "contr")
        node.value = self.rewrite(node.value, "function" if is_library else self._role)
        owner, path = split_owner(node)
        is_part = "." in path and node not in self._methods
        return _helper("_part", owner, ast.Constant(path)) if is_part else node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = node.func.id if isinstance(node.func, ast.Name) else None
        first = node.args[0] if node.args else None
        if name == "Q" and isinstance(first, ast.Constant):
            return self._slot(str(first.value), node)
        number = len(self.callees)
        self.callees.append(callee := Callee.of(node, self._role == "number"))
        self._methods.add(node.func)
        node.func = self.rewrite(node.func, "function" if name else self._role)
        role = self._role
        if name == "C":
            role = "labels" if isinstance(first, ast.Name) else "exact"
        rewrite = self.rewrite if callee.kind == "looks up" else self._argument
        node.args = [rewrite(argument, role) for argument in node.args]
        call = _helper("_called", ast.Constant(number), split_owner(node.func)[0], *node.args)
        call.keywords = [ast.keyword(x.arg, rewrite(x.value, self._role)) for x in node.keywords]
        return call

    def _argument(self, node: ast.expr, role: Role) -> ast.expr:
        first = len(self.slots)
        argument = self.rewrite(node, role)
        if isinstance(argument, ast.Name | ast.Constant | ast.Starred):
            return argument
        slots: list[ast.expr] = [ast.Constant(k) for k in range(first, len(self.slots))]
        return _helper("_passed", argument, ast.Tuple(slots, ast.Load()))

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        node.value, node.slice = self.visit(node.value), self.rewrite(node.slice, "exact")
        if isinstance(node.slice, ast.Tuple | ast.Slice) or not isinstance(node.ctx, ast.Load):
            return node
        return _helper("_looked_up", node.value, node.slice)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        # Identifiers beyond 2^53 must be compared as they are.
        node.left, *node.comparators = (
            self.rewrite(side, "exact" if isinstance(side, ast.Name) else "number")
            for side in (node.left, *node.comparators)
        )
        if len(node.ops) > 1 or type(node.ops[0]) not in _RELATIONS:  # of single values only
            return node
        relation = ast.Constant(_RELATIONS[type(node.ops[0])])
        return _helper("_compared", relation, node.left, *node.comparators)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        if isinstance(node.op, ast.BitXor):
            raise DataError(
                f"in {self._text}, ^ is Python's exclusive or, not a power; write ** instead, "
                "as in I(x**2)"
            )
        node.left, node.right = (
            self._arithmetic(side, node.op) for side in (node.left, node.right)
        )
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        node.operand = self._arithmetic(node.operand, node.op)
        return node

    def _arithmetic(self, operand: ast.expr, operator: ast.AST) -> ast.expr:
        if isinstance(operator, _LOGIC):
            return self.rewrite(operand, "exact")
        return _helper("_counted", self.visit(operand), ast.Constant(self._role == "number"))


def _helper(name: str, *arguments: ast.expr) -> ast.Call:
    """A call of a function that `Expression.evaluate` supplies."""
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])
