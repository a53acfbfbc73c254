"""Compiles the Python code inside a formula, with each name replaced by a slot."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Container, Iterable
from functools import lru_cache
from types import CodeType
from typing import Literal, NamedTuple

from hatrix._errors import DataError

# How a name is used, which decides where it is looked up and what a column is converted to:
# called or holding what is called; the whole argument of C(); keeping its own type, as inside C()
# or in logic; or as a float64 number.
Role = Literal["function", "labels", "exact", "number"]

_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
DOTTED = re.compile(_QUOTED.pattern + r"|(?<![\w.])([^\W\d]\w*(?:\.\w+)+)")
_LOGIC = (ast.BitAnd, ast.BitOr, ast.Invert)
# Code that gives a column to one of these decides for itself what its missing values mean.
_TESTS_MISSING = {"isna", "isnan", "isnull", "notna", "notnull", "isfinite"}
_ABOUT_ORDER = {"lag", "shift", "diff", "pct_change", "rolling", "cumsum", "ffill", "bfill"}
_FILLS = {"fillna", "nan_to_num", "interpolate", "combine_first", "fmax", "fmin"}
_HANDLES_MISSING = _FILLS | _TESTS_MISSING | _ABOUT_ORDER
_SUMMARIES = re.compile(
    "(nan)?(mean|median|std|var|sum|a?min|a?max|quantile|percentile)|average|mode|rank|qcut"
    "|unique|factorize|value_counts|groupby|zscore|interpolate|codes|categories"
)
_KEEPS_MISSING = {"log", "log2", "log10", "log1p", "exp", "sqrt", "abs"}
_ELEMENTWISE = _KEEPS_MISSING | set(
    "C I Q offset Treatment treatment center scale standardize poly bs ns cr cs cc".split()
)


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


class Code(NamedTuple):
    compiled: CodeType
    slots: tuple[Slot, ...]  # slot k is the variable `_k`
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
    calls = [(_callee(node), node) for node in ast.walk(tree) if isinstance(node, ast.Call)]
    called = {name for name, _ in calls}
    attributes = [(node.attr, node) for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    uses: list[tuple[str, ast.AST]] = [*calls, *attributes]

    def names(nodes: Iterable[ast.AST]) -> frozenset[str]:
        return frozenset(quoted.get(x.id, x.id) for x in nodes if isinstance(x, ast.Name))

    def given_to(chosen: Callable[[str], object]) -> frozenset[str]:
        return names(node for name, use in uses if chosen(name) for node in ast.walk(use))

    branches = _branches(tree)
    only_chosen = names(branches) - names(set(ast.walk(tree)) - branches)
    handled = given_to(_HANDLES_MISSING.__contains__) | only_chosen
    by_row = "axis=1" in text or "rolling" in called
    summarized = frozenset() if by_row else given_to(_SUMMARIES.fullmatch)
    subscripts = [node for node in ast.walk(tree) if isinstance(node, ast.Subscript)]
    lookups = (x for x in subscripts if not isinstance(x.slice, ast.Tuple | ast.Slice))
    tables = names(x.value for x in lookups if names(ast.walk(x.slice)))
    is_plain = not subscripts and {name for name, _ in attributes} <= _KNOWN_ATTRIBUTES
    is_known = all(map(_is_known, ast.walk(tree)))
    rewriter = _Rewriter(text, quoted, tree, given_to(_TESTS_MISSING.__contains__))
    tree.body = rewriter.rewrite(tree.body, "number")
    return Code(
        compile(ast.fix_missing_locations(tree), "<formula>", "eval"),
        tuple(rewriter.slots),
        handled,
        summarized,
        tables,
        uses_order=bool(called & _ABOUT_ORDER),
        is_elementwise=called <= _ELEMENTWISE and is_plain,
        is_known=is_known,
    )


def _branches(tree: ast.AST) -> set[ast.AST]:
    """The nodes whose missing values matter only in the rows where `np.where` picks them."""
    found: set[ast.AST] = set()
    for call in ast.walk(tree):
        if isinstance(call, ast.Call) and _callee(call) == "where" and len(call.args) == 3:
            for nodes in (list(ast.walk(branch)) for branch in call.args[1:]):
                if all(map(_keeps_missing, nodes)):
                    found.update(nodes)
    return found


def _keeps_missing(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return _callee(node) in _KEEPS_MISSING
    return _is_known(node) and not isinstance(node, (ast.Compare, *_LOGIC))


def _is_known(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute):
        return node.attr in _KNOWN_ATTRIBUTES
    return isinstance(node, _KNOWN_NODES)


def _callee(call: ast.Call) -> str:
    return str(getattr(call.func, "attr", None) or getattr(call.func, "id", ""))


class _Rewriter(ast.NodeTransformer):
    def __init__(
        self, text: str, quoted: dict[str, str], tree: ast.AST, tested: frozenset[str]
    ) -> None:
        self.slots: list[Slot] = []
        self._tested = tested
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

    def _slot(self, name: str, role: Role) -> ast.Name:
        self.slots.append(Slot(name, role))
        return ast.Name(f"_{len(self.slots) - 1}", ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self._local:
            return node
        return self._slot(self._quoted.get(node.id, node.id), self._role)

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        is_library = isinstance(node.value, ast.Name) and node.value.id in ("np", "contr")
        node.value = self.rewrite(node.value, "function" if is_library else self._role)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = node.func.id if isinstance(node.func, ast.Name) else None
        first = node.args[0] if node.args else None
        if name == "Q" and isinstance(first, ast.Constant):
            return self._slot(str(first.value), self._role)
        node.func = self.rewrite(node.func, "function" if name else self._role)
        role = self._role
        if name == "C":
            role = "labels" if isinstance(first, ast.Name) else "exact"
        node.args = [self.rewrite(argument, role) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        node.value, node.slice = self.visit(node.value), self.rewrite(node.slice, "exact")
        if isinstance(node.slice, ast.Tuple | ast.Slice) or not isinstance(node.ctx, ast.Load):
            return node
        return ast.Call(ast.Name("_looked_up", ast.Load()), [node.value, node.slice], [])

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        node.left = self._operand(node.left)
        node.comparators = [self._operand(side) for side in node.comparators]
        return node

    def _operand(self, node: ast.expr) -> ast.expr:
        # Identifiers beyond 2^53 must be compared as they are.
        operand = self.rewrite(node, "exact" if isinstance(node, ast.Name) else "number")
        if isinstance(node, ast.Name) and self._quoted.get(node.id, node.id) in self._tested:
            return operand
        # NaN > 0 is False, where it should be unknown: `_compared` notes such rows.
        return ast.Call(ast.Name("_compared", ast.Load()), [operand], [])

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
        # NumPy adds truth values as `or`: (a > 0) + (b > 0) must be able to reach 2.
        return ast.Call(ast.Name("_counted", ast.Load()), [self.visit(operand)], [])
