"""Compiles the Python code inside a formula.

Each use of a name becomes a numbered variable, called a slot, because one name can be a function
in one place and a column in another. Calls, comparisons and arithmetic are rewritten to go through
the helpers that `Expression.evaluate` supplies. Nothing here depends on what a name refers to.
"""

from __future__ import annotations

import ast
import re
import unicodedata
from collections.abc import Container
from functools import lru_cache
from types import CodeType
from typing import Literal, NamedTuple

from hatrix._errors import DataError
from hatrix._formula.callees import attribute_entry

# A name's role decides where it is looked up, and what a column of that name is converted to.
# A "function" is called, or is `np` or `contr` before a dot. "labels" are the whole argument of
# C(). An "exact" column keeps its type, as in a comparison. A "number" is converted to float64.
Role = Literal["function", "labels", "exact", "number"]

# This matches a string literal (group 1) or a name between backticks (2).
QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
WORD = r"(?:[\w.]|[^\x00-\x7f\s])+"  # A name may have dots, and marks that combine with a letter.
_NAME = re.compile(f"{QUOTED.pattern}|({WORD})")
_RELATIONS = {
    ast.Eq: "eq",
    ast.NotEq: "ne",
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
    ast.Is: "is_",
    ast.IsNot: "is_not",
}
_LOGIC = (ast.BitAnd, ast.BitOr, ast.Invert)

# A file that is not trusted may hold only this syntax, and the attributes that are marked safe.
_SAFE_NODES = (
    *(ast.Expression, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple, ast.Call, ast.keyword),
    *(ast.BinOp, ast.operator, ast.UnaryOp, ast.unaryop, ast.Compare, ast.cmpop),
)


class Slot(NamedTuple):
    """One use of a name."""

    name: str
    role: Role
    position: tuple[int, int]  # The line and column at which the name stands in the text.


class Argument(NamedTuple):
    """A positional argument of a call, with the numbers of the slots and calls inside it."""

    slots: range
    calls: range
    is_lambda: bool
    is_arithmetic: bool  # Whether it consists only of names, constants, arithmetic and calls.


class Call(NamedTuple):
    """One call in the code."""

    root: int | None  # The slot of `a` in `a.b.c(x)`, or None if `a` is not a name to look up.
    names: tuple[str, ...]  # The names a, b and c. The first is empty if `a` is not a name.
    method: str  # The path from the owner, as "str.len" in `s.str.len()`. Empty for `f(x)`.
    slots: range  # All the slots in the call, with those of its owner.
    arguments: tuple[Argument, ...]
    role: Role


class Code(NamedTuple):
    """The compiled code of one variable."""

    compiled: CodeType
    slots: tuple[Slot, ...]  # Slot k is the variable `_k` in the compiled code.
    calls: tuple[Call, ...]  # A call comes after the calls inside it.
    properties: tuple[tuple[str, range], ...]  # Attributes not called, and their owners' slots.
    tables: frozenset[str]  # Names that are indexed by other names, as `base` is in `base[id]`.
    is_plain: bool  # Whether it has no subscript, and only attributes that are marked safe.
    is_known: bool  # Whether a file that is not trusted may hold it.


def quote_dotted(text: str, columns: Container[str]) -> str:
    """Put backticks around the names of columns that Python would misread.

    It would take Sepal.Length for an attribute, and would normalise nº to no.
    """

    def quote(match: re.Match[str]) -> str:
        word = match[3]
        if not word or word[0] in ".0123456789":
            return match[0]
        if "." in word and word in columns:
            return f"`{word}`"
        name, dot, rest = word.partition(".")
        is_read = name.isidentifier() and unicodedata.is_normalized("NFKC", name)
        return word if is_read or name not in columns else f"`{name}`{dot}{rest}"

    return _NAME.sub(quote, text)


@lru_cache(maxsize=1024)
def compile_code(text: str) -> Code:
    """Compile one variable's code, in which names may stand between backticks."""
    try:
        return _compile(text)
    except RecursionError:
        raise DataError(
            f"the term {text[:40]}... is too long to compile; compute the column before the fit"
        ) from None


def _compile(text: str) -> Code:
    quoted: dict[str, str] = {}

    def placeholder(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        key = f"_quoted_{len(quoted)}"
        quoted[key] = match[2]
        return key

    tree = ast.parse(QUOTED.sub(placeholder, text).strip(), mode="eval")
    nodes = list(ast.walk(tree))
    subscripts = [node for node in nodes if isinstance(node, ast.Subscript)]
    tables = frozenset(
        quoted.get(node.value.id, node.value.id)
        for node in subscripts
        if isinstance(node.value, ast.Name)
        and not isinstance(node.slice, ast.Tuple | ast.Slice)
        and any(isinstance(x, ast.Name) for x in ast.walk(node.slice))
    )
    unsafe = [node for node in nodes if not _is_safe(node)]
    rewriter = _Rewriter(text, quoted, tree)
    tree.body = rewriter.rewrite(tree.body, "number")
    return Code(
        compile(ast.fix_missing_locations(tree), "<formula>", "eval"),
        tuple(rewriter.slots),
        tuple(rewriter.calls),
        tuple(rewriter.properties),
        tables,
        is_plain=not any(isinstance(x, ast.Subscript | ast.Attribute) for x in unsafe),
        is_known=not unsafe,
    )


def _is_safe(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute):
        return attribute_entry(node.attr).is_safe
    return isinstance(node, _SAFE_NODES)


def _is_arithmetic(argument: ast.expr) -> bool:
    nodes = list(ast.walk(argument))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    return all(
        (_is_safe(node) or node in called) and not isinstance(node, (ast.Compare, *_LOGIC))
        for node in nodes
    )


def _split_owner(node: ast.expr) -> tuple[ast.expr, str]:
    """Split `x.dt.year` into x and "dt.year", and `x.abs` into x and "abs"."""
    if not isinstance(node, ast.Attribute):
        return node, ""
    if isinstance(inner := node.value, ast.Attribute) and inner.attr in ("dt", "str", "cat"):
        return inner.value, f"{inner.attr}.{node.attr}"
    return inner, node.attr


class _Rewriter(ast.NodeTransformer):
    """Replaces names by slots, and operations by calls of helpers."""

    def __init__(self, text: str, quoted: dict[str, str], tree: ast.AST) -> None:
        self.slots: list[Slot] = []
        self.calls: list[Call] = []
        self.properties: list[tuple[str, range]] = []
        self._text = text
        self._quoted = quoted
        self._role: Role = "number"
        nodes = list(ast.walk(tree))
        self._called = {x.func for x in nodes if isinstance(x, ast.Call)}
        self._local = {x.arg for x in nodes if isinstance(x, ast.arg)} | {
            x.id for x in nodes if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store)
        }
        # The values that a comprehension reads to make an element are shown to `Loops`. Of a row
        # such as `t` in `t[0]` or `t.x`, only the part that is taken counts as read.
        bodies = [x.elt for x in nodes if isinstance(x, ast.ListComp | ast.GeneratorExp)]
        self._watched = {x for body in bodies for x in ast.walk(body) if self._is_read(x)}
        self._watched -= {x.value for x in nodes if isinstance(x, ast.Subscript | ast.Attribute)}
        self._watched -= self._called

    def _is_read(self, node: ast.AST) -> bool:
        if not isinstance(getattr(node, "ctx", None), ast.Load):
            return False
        name = node.value if isinstance(node, ast.Attribute) else node
        is_local = isinstance(name, ast.Name) and name.id in self._local
        return is_local or isinstance(node, ast.Subscript)

    def visit(self, node: ast.AST) -> ast.expr:
        rewritten: ast.expr = super().visit(node)
        return _helper("_read", rewritten) if node in self._watched else rewritten

    def rewrite(self, node: ast.expr, role: Role) -> ast.expr:
        outer, self._role = self._role, role
        rewritten = self.visit(node)
        self._role = outer
        return rewritten

    def _slot(self, name: str, node: ast.expr) -> ast.Name:
        self.slots.append(Slot(name, self._role, (node.lineno, node.col_offset)))
        return ast.Name(f"_{len(self.slots) - 1}", ast.Load())

    def _slots_since(self, first: int) -> range:
        return range(first, len(self.slots))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self._local:
            return node
        return self._slot(self._quoted.get(node.id, node.id), node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        first = len(self.slots)
        is_library = isinstance(node.value, ast.Name) and node.value.id in ("np", "contr")
        node.value = self.rewrite(node.value, "function" if is_library else self._role)
        if node in self._called:
            return node
        self.properties.append((node.attr, self._slots_since(first)))
        owner, path = _split_owner(node)
        return _helper("_part", owner, ast.Constant(path)) if "." in path else node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        base, attributes = node.func, list[str]()
        while isinstance(base, ast.Attribute):
            attributes.insert(0, base.attr)
            base = base.value
        names = (base.id if isinstance(base, ast.Name) else "", *attributes)
        head = node.args[0] if node.args else None
        if names == ("Q",) and isinstance(head, ast.Constant):
            return self._slot(str(head.value), node)

        first, role = len(self.slots), self._role
        if names == ("C",):
            role = "labels" if isinstance(head, ast.Name) else "exact"
        is_name = isinstance(node.func, ast.Name)
        owner, method = _split_owner(self.rewrite(node.func, "function" if is_name else self._role))
        given = [self._argument(x, role) for x in node.args]
        named = [self._argument(x.value, self._role) for x in node.keywords]
        number = ast.Constant(len(self.calls))
        root = first if names[0] and names[0] not in self._local else None
        arguments = tuple(argument for _, argument in given)
        self.calls.append(
            Call(root, names, method, self._slots_since(first), arguments, self._role)
        )

        def passed(value: ast.expr, argument: Argument) -> ast.expr:
            if not argument.slots or isinstance(value, ast.Name | ast.Starred):
                return value
            ends = map(ast.Constant, (argument.slots.start, argument.slots.stop))
            return _helper("_passed", number, value, *ends)

        call = _helper("_called", number, owner, *(passed(*x) for x in given))
        call.keywords = [
            ast.keyword(keyword.arg, passed(*x))
            for keyword, x in zip(node.keywords, named, strict=True)
        ]
        return call

    def _argument(self, node: ast.expr, role: Role) -> tuple[ast.expr, Argument]:
        first_slot, first_call = len(self.slots), len(self.calls)
        is_lambda, is_arithmetic = isinstance(node, ast.Lambda), _is_arithmetic(node)
        rewritten = self.rewrite(node, role)
        calls = range(first_call, len(self.calls))
        return rewritten, Argument(self._slots_since(first_slot), calls, is_lambda, is_arithmetic)

    def visit_ListComp(self, node: ast.ListComp | ast.GeneratorExp) -> ast.expr:
        self.generic_visit(node)
        loop = ast.Constant(f"{node.lineno}:{node.col_offset}")
        node.elt = _helper("_element", loop, _helper("_start"), node.elt)
        return node

    visit_GeneratorExp = visit_ListComp

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        node.value, node.slice = self.visit(node.value), self.rewrite(node.slice, "exact")
        if isinstance(node.slice, ast.Tuple | ast.Slice) or not isinstance(node.ctx, ast.Load):
            return node
        return _helper("_looked_up", node.value, node.slice)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        # A column keeps its type here, because float64 would merge identifiers beyond 2^53.
        node.left, *node.comparators = (
            self.rewrite(side, "exact" if isinstance(side, ast.Name) else "number")
            for side in (node.left, *node.comparators)
        )
        if len(node.ops) > 1 or type(node.ops[0]) not in _RELATIONS:
            return node  # `a < b < c` and `a in b` work only on single values.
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
        return _helper("_for_arithmetic", self.visit(operand), ast.Constant(self._role == "number"))


def _helper(name: str, *arguments: ast.expr) -> ast.Call:
    """Return a call of one of the functions that `Expression.evaluate` supplies."""
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])
