"""Formula text to terms, by formulaic's parser."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

from hatrix._errors import DataError


class Symbol(NamedTuple):
    """One variable of a formula: a column's name, or Python code."""

    text: str
    is_code: bool = False


class Formula(NamedTuple):
    response: Symbol | None
    terms: tuple[tuple[Symbol, ...], ...]  # as written, without the intercept
    intercept: bool


def parse_formula(text: str, columns: list[str]) -> Formula:
    # Only `.` needs the columns; leaving them out lets one parse serve every table.
    return _parse(text, tuple(columns) if "." in text else ())


@lru_cache(maxsize=256)
def _parse(text: str, columns: tuple[str, ...]) -> Formula:
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    parser = DefaultFormulaParser()
    context = {"__formulaic_variables_available__": list(columns)}
    try:
        parsed = parser.get_terms(text, context=context)
        _refuse_powers(parser.get_ast(text, context=context))
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).partition("\n")[0]
        raise DataError(
            f"cannot read the formula {text!r}: {reason} Put arithmetic inside I(...), and a "
            "column name that has spaces or signs between backticks, as in `unit price`."
        ) from None
    except RecursionError:
        raise DataError(
            "the formula has too many terms to parse; write 'y ~ .', or pass (X, y) instead"
        ) from None

    sides = [getattr(parsed, side, None) for side in ("lhs", "rhs")]
    if any(side is None or isinstance(side, tuple) for side in sides):
        raise DataError(f"the formula {text!r} must have the form 'response ~ terms', without '|'")
    left, right = ([_symbols(term) for term in side or ()] for side in sides)
    if len(left) != 1 or len(left[0]) != 1:
        raise DataError(
            f"the formula {text!r} must have one response; put arithmetic inside I(...), as in "
            "'I(a + b) ~ x'"
        )
    (response,) = left[0]
    if (response,) in right:
        raise DataError(f"the response {response.text!r} is also a predictor; remove it there")
    return Formula(response, tuple(term for term in right if term), () in right)


def _symbols(term: Any) -> tuple[Symbol, ...]:
    symbols = []
    for factor in term.factors:
        if factor.eval_method.value != "literal":
            symbols.append(Symbol(factor.expr, factor.eval_method.value == "python"))
        elif factor.expr != "1":
            raise DataError(f"the term '{term}' has a number in it; put arithmetic inside I(...)")
    return tuple(symbols)


def _refuse_powers(root: Any) -> None:
    """`(a + b)^2` means all interactions of two, so `x^2` would silently mean `x`."""
    pending = [root]
    while pending:
        node = pending.pop()
        if not hasattr(node, "operator"):
            continue
        base = node.args[0] if node.args else None
        if node.operator.symbol in ("^", "**") and not hasattr(base, "operator"):
            power = node.args[1]
            raise DataError(
                f"in a formula, {base}{node.operator.symbol}{power} crosses {base} with itself "
                f"and is not a power; write I({base}**{power}) or poly({base}, {power})"
            )
        pending.extend(node.args)
