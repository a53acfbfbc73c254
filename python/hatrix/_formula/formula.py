"""Parses the text of a formula into a response, terms and offsets."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple, TypeVar

from hatrix._errors import DataError
from hatrix._formula.algebra import Expansion
from hatrix._formula.code import compile_code, quote_dotted
from hatrix._formula.tokens import Symbol, Token, tokenize

__all__ = ["Formula", "Symbol", "dot_without", "parse_formula"]

_T = TypeVar("_T")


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
    # Only `.` and names that Python would misread need the columns. Without those, one parse
    # serves every table.
    return _parse(text, tuple(columns) if "." in text or not text.isascii() else ())


@lru_cache(maxsize=256)
def _parse(text: str, columns: tuple[str, ...]) -> Formula:
    try:
        return _read(text, columns)
    except SyntaxError as error:
        raise DataError(
            f"cannot read the formula {text!r}: {error.msg.rstrip('.')}. Put arithmetic inside "
            "I(...), written as in Python, and a column name that has spaces or signs between "
            "backticks, as in `unit price`."
        ) from None
    except RecursionError:
        raise DataError(
            "the formula is nested too deeply to parse; compute its longest term before the fit"
        ) from None


def _read(text: str, columns: tuple[str, ...]) -> Formula:
    known = frozenset(columns)
    tokens = list(tokenize(text, known))
    typed = [token.text for token in tokens]
    if typed.count("~") != 1 or typed[0] == "~":
        raise DataError(f"the formula {text!r} must have the form 'response ~ terms'")
    if "|" in typed:
        raise DataError(f"the formula {text!r} must be written without '|'; use C() for groups")
    left, right = tokens[: typed.index("~")], tokens[typed.index("~") + 1 :]
    response, cbind = _response(left, text)
    taken = {response.text}
    if response.is_code:
        slots = compile_code(quote_dotted(response.text, known)).slots
        taken = {slot.name for slot in slots if slot.role != "function"}

    expansion = Expansion(right, [name for name in columns if name not in taken])
    terms = expansion.terms()
    if (response,) in terms:
        raise DataError(f"the response {response.text!r} is also a predictor; remove it there")
    if any(len(term) > 1 and any(map(_is_offset, term)) for term in terms):
        raise DataError("offset() must stand alone in a formula, not in an interaction")
    symbols = dict.fromkeys(token.symbol for token in right if token.symbol)
    used = {symbol for term in terms for symbol in term}
    if any(map(_is_offset, [*expansion.subtracted, *(symbols.keys() - used)])):
        raise DataError("an offset cannot be subtracted as a term; write + offset(-z) instead")
    return Formula(
        response,
        tuple(term for term in terms if not _is_offset(term[0])),
        expansion.intercept,
        tuple(term[0] for term in terms if _is_offset(term[0])),
        tuple(x.text for x in symbols if not x.is_code and x not in used),
        cbind,
    )


def _response(tokens: list[Token], text: str) -> tuple[Symbol, tuple[Symbol, ...] | None]:
    """Return the one variable of the left side, and its arguments if it is a call of cbind."""
    while tokens[0].text == "(" and tokens[-1].text == ")" and len(tokens) > 2:
        tokens = tokens[1:-1]
    if len(tokens) == 1 and tokens[0].symbol:
        return tokens[0].symbol, tokens[0].cbind
    remedy = (
        "put arithmetic inside I(...), as in 'I(a - b) ~ x', and a name that has spaces or signs "
        "between backticks"
    )
    if any(token.text in ("+", "/") for token in tokens):
        remedy += ". For binomial counts, write 'cbind(successes, failures) ~ x' or pass trials="
    raise DataError(f"the formula {text!r} must have one response; {remedy}")


def _is_offset(symbol: Symbol) -> bool:
    return symbol.is_code and symbol.text.startswith("offset(")


def dot_without(formula: _T, *options: object) -> _T | str:
    """Rewrite a formula so that `.` leaves out the columns that these options name."""
    names = [name for name in options if isinstance(name, str)]
    if not (names and isinstance(formula, str)):
        return formula
    others = " - ".join([".", *(f"`{name}`" for name in names)])
    # The pattern skips quoted text, and captures a dot that stands alone.
    pattern = r"""`[^`]*`|'[^']*'|"[^"]*"|(?<![\w.`)\]])(\.)(?![\w.`])"""
    return re.sub(pattern, lambda match: f"({others})" if match[1] else match[0], formula)
