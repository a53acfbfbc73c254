"""Expands the right side of a formula into terms, by R's rules.

From the tightest to the loosest, the operators are `^`, `:`, `%in%`, `*` and `/`, `+` and `-`.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import accumulate, chain
from math import comb

from hatrix._errors import DataError
from hatrix._formula.size import MOST_COLUMNS
from hatrix._formula.tokens import Symbol, Token

# The key identifies a term, so that a:b is b:a. The value has the variables in the written order.
Terms = dict[frozenset[Symbol], tuple[Symbol, ...]]

_ONE: frozenset[Symbol] = frozenset()  # This is the key of a 1 that was typed.
_CLOSERS = {"(": ")", "[": "]"}
_MOST_PAIRS = 25 * MOST_COLUMNS  # Many pairs of terms may have the same product.


class Expansion:
    """Reads the tokens from left to right. `dot` holds the columns that `.` stands for."""

    def __init__(self, tokens: Sequence[Token], dot: Iterable[str]) -> None:
        self._tokens = [*tokens, Token("")]
        self._position = 0
        self._dot = dot
        self._is_subtracted = False
        self._powers: list[set[tuple[Symbol, ...]]] = []
        self.intercept = True  # The last 0 or 1 decides this, wherever it stands.
        self.subtracted: list[Symbol] = []

    def terms(self) -> list[tuple[Symbol, ...]]:
        """Return the terms in the written order, without the intercept, or raise SyntaxError."""
        terms = [term for term in self._sum().values() if term] if self._next else []
        self._expect("")
        # Among the terms that `^` makes, main effects come before interactions, as in R.
        for crossed in reversed(self._powers):
            places = [k for k, term in enumerate(terms) if term in crossed]
            for k, term in zip(places, sorted((terms[k] for k in places), key=len), strict=True):
                terms[k] = term
        return terms

    @property
    def _next(self) -> str:
        return self._tokens[self._position].text

    def _take(self, *texts: str) -> str:
        """Pass over the next token and return it, if it is one of these."""
        if (text := self._next) not in texts:
            return ""
        self._position += 1
        return text

    def _expect(self, text: str) -> None:
        if self._next != text:
            raise self._unexpected()
        self._position += 1

    def _unexpected(self) -> SyntaxError:
        return SyntaxError(f"{self._next!r} is out of place" if self._next else "it ends too soon")

    def _sum(self) -> Terms:
        terms: Terms = {}
        sign = "+"
        while sign:
            signs = sign
            while sign := self._take("+", "-"):
                signs += sign
            flips = signs.count("-") % 2 == 1
            self._is_subtracted ^= flips
            part = self._product()
            self._is_subtracted ^= flips
            if "-" not in signs:
                _add(terms, part)
            elif "-" in signs[1:] and any(key and (key in terms or not flips) for key in part):
                raise DataError(f"R ignores a term after {' '.join(signs)!r}; write one sign")
            else:
                for key in part:
                    terms.pop(key, None)
            sign = self._take("+", "-")
        return terms

    def _product(self) -> Terms:
        terms, steps = self._nested(), []
        while sign := self._take("*", "/"):
            steps.append((sign, self._nested()))
        if steps:
            _check_crossing([terms, *(right for sign, right in steps if sign == "*")])
        for sign, right in steps:
            left = _operand(terms, sign)
            if _ONE not in right:  # As in R, a * 1 is a.
                _operand(right, sign)
            products = _interact(left if sign == "*" else _joined(left), right)
            if sign == "*":
                _add(terms, right)
            _add(terms, products)
        return terms

    def _nested(self) -> Terms:
        terms = self._interaction()
        while sign := self._take("%in%"):
            terms = _interact(_joined(_operand(self._interaction(), sign)), _operand(terms, sign))
        return terms

    def _interaction(self) -> Terms:
        terms = self._power()
        while sign := self._take(":"):
            terms = _interact(_operand(terms, sign), _operand(self._power(), sign))
        return terms

    def _power(self) -> Terms:
        start = self._position
        terms = base = self._atom()
        typed = self._tokens[start : self._position]
        if not (sign := self._take("^", "**")):
            return terms
        has_bracket = self._take("(")
        order = self._take("-") + self._next
        # `x^2` and `(x - 3)^2` would silently mean x.
        is_sum = any(token.text in ("+", "*", "/", ".") for token in typed)
        if not is_sum or any(token.is_number for token in typed):
            raise _power_error(typed[0].text if len(typed) == 1 else "(...)", sign, order)
        if not order.isdecimal() or int(order) == 0:
            raise _power_error("(...)", sign, order)
        self._position += 1
        if has_bracket:
            self._expect(")")
        highest, n_main = min(int(order), len(base)), sum(len(key) == 1 for key in base)
        for count in accumulate(comb(n_main, k + 1) for k in range(highest)):
            _check_count(count)
        for _ in range(highest - 1):
            terms = _interact(terms, base)
        self._powers.append(set(terms.values()))
        return terms

    def _atom(self) -> Terms:
        token = self._tokens[self._position]
        if bracket := self._take(*_CLOSERS):
            terms = self._sum()
            self._expect(_CLOSERS[bracket])
            return terms
        if self._take("."):
            return {frozenset([x]): (x,) for x in map(Symbol, self._dot)}
        if number := self._take("0", "1"):
            self.intercept = (number == "1") != self._is_subtracted
            return {_ONE: ()} if number == "1" else {}
        if token.is_number:
            has_power = any(x.text in ("^", "**") for x in self._tokens)
            raise DataError(
                f"a term has a number in it, {token.text}; put arithmetic in I()"
                + (", where ** is a power. Outside it, ^ is not a power" if has_power else "")
            )
        if token.symbol is None:
            raise self._unexpected()
        self._position += 1
        if self._is_subtracted:
            self.subtracted.append(token.symbol)
        return {frozenset([token.symbol]): (token.symbol,)}


def _power_error(base: str, sign: str, order: str) -> DataError:
    return DataError(
        f"in a formula, {base}{sign}{order} crosses terms and is not a power; write "
        f"I({base}**{order})" + (f" or poly({base}, {order})" if order.isdecimal() else "")
    )


def _operand(terms: Terms, sign: str) -> Terms:
    """Refuse an operand such as the 1 of `1/x`, for which R would drop the other side."""
    if not any(terms) or (_ONE in terms and sign in (":", "%in%")):
        raise DataError(
            f"in a formula, {sign!r} combines variables, and here it is given a number or no "
            "term; put arithmetic inside I(...), as in I(1 / x), and write 0 or 1 as a term of "
            "its own"
        )
    return terms


def _add(terms: Terms, more: Terms) -> None:
    for key, term in more.items():
        terms.setdefault(key, term)
    _check_count(len(terms))


def _joined(terms: Terms) -> Terms:
    """Return the one term that has all the variables of these."""
    term = tuple(dict.fromkeys(chain.from_iterable(terms.values())))
    return {frozenset(term): term}


def _interact(left: Terms, right: Terms) -> Terms:
    terms: Terms = {}
    if len(left) * len(right) > _MOST_PAIRS:
        _check_count(len(left) * len(right))
    for key, term in left.items():
        for other, more in right.items():
            if (both := key | other) not in terms:
                terms[both] = term + tuple(x for x in more if x not in key)
        _check_count(len(terms))
    return terms


def _check_crossing(operands: Iterable[Terms]) -> None:
    """Count the terms of a * b * ... without listing them. Those of new variables all differ."""
    seen: set[Symbol] = set()
    count = 1
    for terms in operands:
        count *= 1 + sum(bool(key) and seen.isdisjoint(key) for key in terms)
        seen.update(*terms)
    _check_count(count - 1)


def _check_count(n_terms: int) -> None:
    if n_terms > MOST_COLUMNS:
        raise DataError(
            f"the formula expands to more than {MOST_COLUMNS:,} terms, which is the limit; cross "
            "fewer variables, or limit the order of the interactions, as in (a + b + c)^2"
        )
