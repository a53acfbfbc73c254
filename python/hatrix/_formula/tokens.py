"""Splits the text of a formula into operators, numbers and variables."""

from __future__ import annotations

import ast
import keyword
import re
from collections.abc import Container, Iterator
from typing import NamedTuple

from hatrix._errors import DataError
from hatrix._formula.code import QUOTED, WORD, quote_dotted

_START = re.compile(rf"(?P<sign>\*\*|%in%|[-+*/:^~|()\[\]])|(?P<word>`[^`]*`|{WORD})|\{{")
_NUMBER = re.compile(r"[0-9.]+")
_BRACKET = re.compile(QUOTED.pattern + r"|([(\[{])|([)\]}])")
# A call, an index or an attribute continues the code before it.
_TRAILER = re.compile(r"\s*\(|\[|\.\w+")
_SPACE = re.compile(r"\s*")
_ALIAS = re.compile(r"_hatrix_(\d+)_")


class Symbol(NamedTuple):
    """One variable of a formula: a column's name, or Python code."""

    text: str
    is_code: bool = False


class Token(NamedTuple):
    text: str  # This is the token as it was typed.
    symbol: Symbol | None = None  # This is None for an operator, a bracket, a number or the dot.
    cbind: tuple[Symbol, ...] | None = None  # The arguments, if the token is a call of cbind.

    @property
    def is_number(self) -> bool:
        return self.text != "." and bool(_NUMBER.fullmatch(self.text))


def tokenize(text: str, columns: Container[str]) -> Iterator[Token]:
    """Yield the tokens of a formula, or raise SyntaxError."""
    bare = {match[2] for match in QUOTED.finditer(quote_dotted(QUOTED.sub(" ", text), columns))}
    stop = 0
    while (start := _SPACE.match(text, stop).end()) < len(text):  # type: ignore[union-attr]
        if not (match := _START.match(text, start)):
            raise SyntaxError(f"{text[start]!r} is not an operator of formulas")
        stop = match.end()
        if match["sign"] or _NUMBER.fullmatch(match[0]):
            yield Token(match[0])
        elif not match["word"]:
            stop = _closed(text, start)
            yield _code(text[start:stop], text[start + 1 : stop - 1], columns, bare)
        else:
            while trailer := _TRAILER.match(text, stop):
                stop = trailer.end() if trailer[0][0] == "." else _closed(text, stop)
            if stop == match.end():
                yield Token(match[0], Symbol(match[0].strip("`")))
            else:
                yield _code(text[start:stop], text[start:stop], columns, bare)


def _closed(text: str, start: int) -> int:
    """Return the position after the bracket that closes the first one from `start`."""
    depth = 0
    for match in _BRACKET.finditer(text, start):
        depth += bool(match[3]) - bool(match[4])
        if depth == 0:
            return match.end()
    raise SyntaxError("a bracket is not closed")


def _code(typed: str, code: str, columns: Container[str], bare: Container[str]) -> Token:
    """Return code in a standard spelling, so that `I(x+1)` and `I(x + 1)` are one variable.

    The names in `bare` need backticks in Python, but were typed without them and stay so.
    """
    names: list[str] = []

    def hide(match: re.Match[str]) -> str:
        if (name := match[2]) is None:
            return match[0]
        if name.isascii() and name.isidentifier() and not keyword.iskeyword(name):
            return name
        names.append(name)
        return f"_hatrix_{len(names) - 1}_"

    def symbol(node: ast.expr, is_code: bool) -> Symbol:
        def show(match: re.Match[str]) -> str:
            name = names[int(match[1])]
            return f"`{name}`" if is_code and name not in bare else name

        return Symbol(_ALIAS.sub(show, ast.unparse(node).replace("\n", " ")), is_code)

    tree = ast.parse(QUOTED.sub(hide, quote_dotted(code, columns)).strip(), mode="eval").body
    if any(map(_is_ambiguous, ast.walk(tree))):
        raise DataError(
            f"in {typed}, Python would apply & or | before the comparison, and R after it; add "
            "parentheses, as in I((x > 0) & (z < 1))"
        )
    cbind = None
    match tree:
        case ast.Call(ast.Name("cbind"), positional, named):  # As in R, they may have names.
            nodes = [*positional, *(x.value for x in named)]
            if any(isinstance(x, ast.Starred) for x in nodes):
                nodes = []
            cbind = tuple(symbol(x, not isinstance(x, ast.Name)) for x in nodes)
    return Token(typed, symbol(tree, True), cbind)


def _is_ambiguous(node: ast.AST) -> bool:
    """Whether this is a comparison with `&` or `|` on one side, outside parentheses."""
    if not isinstance(node, ast.Compare):
        return False
    left, right = node.left, node.comparators[-1]
    bare = [
        *node.comparators[:-1],
        *[left] * (left.col_offset == node.col_offset),
        *[right] * (right.end_col_offset == node.end_col_offset),
    ]
    return any(isinstance(x, ast.BinOp) and isinstance(x.op, ast.BitAnd | ast.BitOr) for x in bare)
