"""Parses the text of a formula into terms, with formulaic's parser."""

from __future__ import annotations

import ast
import keyword
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from hatrix._errors import DataError
from hatrix._formula.code import DOTTED, compile_code, quote_dotted

_T = TypeVar("_T")


class Symbol(NamedTuple):
    """One variable of a formula: a column's name, or Python code."""

    text: str
    is_code: bool = False


class Formula(NamedTuple):
    """A parsed formula. Each term is a tuple of the variables that interact in it."""

    response: Symbol | None
    terms: tuple[tuple[Symbol, ...], ...]  # These are in the written order, without the intercept.
    intercept: bool
    offsets: tuple[Symbol, ...] = ()
    removed: tuple[str, ...] = ()  # These columns are named only to be left out.
    cbind: tuple[Symbol, ...] | None = None  # The arguments, if the response is a call of cbind.


def parse_formula(text: str, columns: list[str]) -> Formula:
    """Parse a formula for a table that has these columns."""
    # Only `.` and dotted names need the columns; without them, one parse serves every table.
    return _parse(text, tuple(columns) if "." in text else ())


class _Aliases:
    """Replaces column names that are not Python identifiers while formulaic parses."""

    def __init__(self) -> None:
        self._names: list[str] = []
        self._unquoted: set[str] = set()

    def of(self, name: str) -> str:
        if name.isascii() and name.isidentifier() and not keyword.iskeyword(name):
            return name
        if name not in self._names:
            self._names.append(name)
        return f"_hatrix_{self._names.index(name)}_"

    def hide(self, text: str, columns: tuple[str, ...]) -> str:
        def alias(match: re.Match[str]) -> str:
            if match[3] in columns:
                self._unquoted.add(match[3])
                return self.of(match[3])
            return match[0] if match[2] is None else self.of(match[2])

        return DOTTED.sub(alias, text)

    def show(self, text: str, quoted: bool) -> str:
        def name(match: re.Match[str]) -> str:
            known = self._names[int(match[1])]
            return f"`{known}`" if quoted and known not in self._unquoted else known

        return re.sub(r"_hatrix_(\d+)_", name, text)

    def symbols(self, term: Any) -> tuple[Symbol, ...]:
        symbols = []
        for factor in term.factors:
            is_code = factor.eval_method.value == "python"
            if factor.eval_method.value != "literal":
                symbols.append(Symbol(self.show(factor.expr, quoted=is_code), is_code))
            elif factor.expr != "1":
                raise DataError(f"a term has a number in it, {factor.expr}; put arithmetic in I()")
        return tuple(symbols)


@lru_cache(maxsize=256)
def _parse(text: str, columns: tuple[str, ...]) -> Formula:
    from formulaic.errors import FormulaicError

    try:
        return _read(text, columns)
    except (FormulaicError, SyntaxError) as error:
        reason = re.sub(r"_hatrix_\d+_", "...", str(error).partition("\n")[0])
        raise DataError(
            f"cannot read the formula {text!r}: {reason} Put arithmetic inside I(...), and a "
            "column name that has spaces or signs between backticks, as in `unit price`."
        ) from None
    except RecursionError:
        raise DataError(
            "the formula has too many terms to parse; write 'y ~ .', or pass (X, y) instead"
        ) from None


def _read(text: str, columns: tuple[str, ...]) -> Formula:
    from formulaic.parser import DefaultFormulaParser

    parser, aliases = DefaultFormulaParser(), _Aliases()
    plain = aliases.hide(text, columns)
    context: dict[str, Any] = {"__formulaic_variables_available__": list(map(aliases.of, columns))}
    tree = parser.get_ast(plain, context=context)
    if getattr(getattr(tree, "operator", None), "symbol", "") != "~" or len(tree.args) != 2:
        raise DataError(f"the formula {text!r} must have the form 'response ~ terms'")
    if any(node.operator.symbol == "|" for node in _nodes(tree) if hasattr(node, "operator")):
        raise DataError(f"the formula {text!r} must be written without '|'; use C() for groups")
    left_terms = list(tree.args[0].to_terms(context=context))
    left = [aliases.symbols(term) for term in left_terms]
    if len(left) != 1 or len(left[0]) != 1:
        raise DataError(
            f"the formula {text!r} must have one response; put arithmetic inside I(...), as in "
            "'I(a + b) ~ x'"
        )
    (response,) = left[0]
    taken = {response.text}
    if response.is_code:
        slots = compile_code(quote_dotted(response.text, columns)).slots
        taken = {slot.name for slot in slots if slot.role != "function"}
    context["__formulaic_variables_used_lhs__"] = []
    context["__formulaic_variables_available__"] = [
        aliases.of(x) for x in columns if x not in taken
    ]

    right = [aliases.symbols(term) for term in parser.get_terms(plain, context=context).rhs]
    if (response,) in right:
        raise DataError(f"the response {response.text!r} is also a predictor; remove it there")
    # Among the terms that `^` makes, main effects come before interactions, as in R.
    for node in _nodes(tree):
        if hasattr(node, "operator") and node.operator.symbol in ("^", "**"):
            _check_crossing(node, aliases)
            crossed = {aliases.symbols(term) for term in node.to_terms(context=context)}
            places = [k for k, term in enumerate(right) if term in crossed]
            for k, term in zip(places, sorted((right[k] for k in places), key=len), strict=True):
                right[k] = term

    offsets = [x for term in right for x in term if _is_offset(x)]
    if any(len(term) > 1 and any(map(_is_offset, term)) for term in right):
        raise DataError("offset() must stand alone in a formula, not in an interaction")
    typed = {x.token for x in _nodes(tree.args[1]) if _kind(x) == "python"}
    if sum(code.startswith("offset(") for code in typed) > len(offsets):
        raise DataError("an offset cannot be subtracted as a term; write + offset(-z) instead")
    terms = tuple(term for term in right if term and term[0] not in offsets)
    names = [
        aliases.show(x.token, quoted=False) for x in _nodes(tree.args[1]) if _kind(x) == "name"
    ]
    used = {symbol.text for term in terms for symbol in term}
    removed = tuple(name for name in names if name not in used)
    cbind = _cbind_arguments(left_terms[0].factors[0].expr, aliases) if response.is_code else None
    return Formula(response, terms, () in right, tuple(offsets), removed, cbind)


def _is_offset(symbol: Symbol) -> bool:
    return symbol.is_code and symbol.text.startswith("offset(")


def _cbind_arguments(code: str, aliases: _Aliases) -> tuple[Symbol, ...] | None:
    """Return the arguments if the code is one call of cbind. As in R, they may have names."""
    match ast.parse(code.strip(), mode="eval").body:
        case ast.Call(ast.Name("cbind"), positional, named):
            nodes = [*positional, *(x.value for x in named)]
            if any(isinstance(node, ast.Starred) for node in nodes):
                return ()
            parts = [(ast.unparse(node), not isinstance(node, ast.Name)) for node in nodes]
            return tuple(Symbol(aliases.show(text, is_code), is_code) for text, is_code in parts)
    return None


def _nodes(root: Any) -> Iterator[Any]:
    pending = [root]
    while pending:
        node = pending.pop()
        yield node
        pending.extend(getattr(node, "args", ()))


def _kind(node: Any) -> str:
    return str(node.operator.symbol if hasattr(node, "operator") else node.kind.value)


def _check_crossing(power: Any, aliases: _Aliases) -> None:
    """Refuse `x^2` and `(x - 3)^2`, which would silently mean x, since `^` crosses terms."""
    base, exponent = power.args
    kinds = {_kind(node) for node in _nodes(base)}
    if "value" in kinds or not kinds & {"+", "*", "/", "."}:
        x = aliases.show(base.token, quoted=True) if hasattr(base, "token") else "(...)"
        raise DataError(
            f"in a formula, {x}{power.operator.symbol}{exponent} crosses terms and is not a "
            f"power; write I({x}**{exponent}) or poly({x}, {exponent})"
        )


def dot_without(formula: _T, *options: object) -> _T | str:
    """Rewrite a formula so that `.` leaves out the columns that these options name."""
    names = [name for name in options if isinstance(name, str)]
    if not (names and isinstance(formula, str)):
        return formula
    others = " - ".join([".", *(f"`{name}`" for name in names)])
    # The pattern skips quoted text, and captures a dot that stands alone.
    pattern = r"""`[^`]*`|'[^']*'|"[^"]*"|(?<![\w.`)\]])(\.)(?![\w.`])"""
    return re.sub(pattern, lambda match: f"({others})" if match[1] else match[0], formula)
