"""What a fit remembers of how its data were read, and how that is saved."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from hatrix._data.encoder import Encoder, MatrixEncoder, TermEncoder, Use
from hatrix._data.layout import Term
from hatrix._data.offsets import Offsets
from hatrix._formula.expression import Expression
from hatrix._formula.formula import Symbol
from hatrix._formula.saved import expression_state, restore_expression
from hatrix._store.record import Record, State


@dataclass(eq=False)
class Recipe:
    """All that is needed to read new rows as the training rows were read. It holds no rows."""

    encoder: Encoder
    response_name: str
    formula: str | None
    offsets: Offsets | None
    # If the response was two labels, these are the ones that 0 and 1 stand for.
    outcomes: list[Any] | None
    response_expression: Expression | None

    def recipe(self) -> Recipe:
        """Return these fields alone, without those of a subclass."""
        return Recipe(
            self.encoder,
            self.response_name,
            self.formula,
            self.offsets,
            self.outcomes,
            self.response_expression,
        )


def recipe_state(recipe: Recipe) -> State:
    offsets, response = recipe.offsets, recipe.response_expression
    return {
        "formula": recipe.formula,
        "response_name": recipe.response_name,
        "response": response and expression_state(response),
        "outcomes": recipe.outcomes,
        "offset": offsets
        and {
            "variables": [expression_state(x) for x in offsets.terms],
            "column": offsets.column,
            "was_array": offsets.was_array,
        },
        "design": encoder_state(recipe.encoder),
    }


def restore_recipe(saved: Record) -> Recipe:
    offsets = None
    if saved.has("offset"):
        part = saved.part("offset")
        column = part.text("column") if part.has("column") else None
        offsets = Offsets(
            tuple(map(_expression, part.parts("variables"))), column, part.flag("was_array")
        )
    return Recipe(
        restore_encoder(saved.part("design")),
        saved.text("response_name"),
        saved.text("formula") if saved.has("formula") else None,
        offsets,
        saved.items("outcomes") if saved.has("outcomes") else None,
        _expression(saved.part("response")) if saved.has("response") else None,
    )


def _expression(saved: Record) -> Expression:
    return restore_expression(saved.state, saved.trusted)


def encoder_state(encoder: Encoder) -> State:
    state = {
        "names": list(encoder.names),
        "terms": [
            {
                "name": x.name,
                "start": x.columns.start,
                "stop": x.columns.stop,
                "variables": sorted(x.variables),
            }
            for x in encoder.terms
        ],
        "intercept": encoder.intercept,
        "is_selected": encoder.is_selected,
    }
    if isinstance(encoder, MatrixEncoder):
        picks = None if encoder.picks is None else list(encoder.picks)
        return state | {
            "matrix": {"inputs": list(encoder.inputs), "is_named": encoder.is_named, "picks": picks}
        }
    assert isinstance(encoder, TermEncoder)
    places = {symbol: k for k, symbol in enumerate(encoder.expressions)}
    return state | {
        "variables": [
            expression_state(x)
            | {"levels": encoder.levels.get(s), "shape": list(encoder.shapes[s])}
            for s, x in encoder.expressions.items()
        ],
        "blocks": [
            {
                "factors": [
                    {"variable": places[x.symbol], "coding": x.coding, "skip": int(x.skip)}
                    for x in block
                ]
            }
            for block in encoder.uses
        ],
        "unrepeatable": list(encoder.unrepeatable),
        "positions": list(encoder.positions),
    }


def restore_encoder(saved: Record) -> Encoder:
    names, intercept = tuple(saved.items("names", str)), saved.flag("intercept")
    terms = tuple(_term(x, len(names)) for x in saved.parts("terms"))
    is_selected = saved.flag("is_selected")
    if saved.has("matrix"):
        part = saved.part("matrix")
        inputs = tuple(part.items("inputs", str))
        picks = tuple(part.items("picks", int)) if part.has("picks") else None
        return MatrixEncoder(
            names, terms, intercept, part.flag("is_named"), inputs, picks, is_selected=is_selected
        )
    variables = [(_expression(x), x) for x in saved.parts("variables")]
    levels = {x.symbol: part.items("levels") for x, part in variables if part.has("levels")}
    symbols = [x.symbol for x, _ in variables]
    return TermEncoder(
        names,
        terms,
        intercept,
        {x.symbol: x for x, _ in variables},
        levels,
        {x.symbol: tuple(part.items("shape", int)) for x, part in variables},
        tuple(
            tuple(_use(x, symbols, levels) for x in block.parts("factors"))
            for block in saved.parts("blocks")
        ),
        tuple(saved.items("unrepeatable", str)),
        tuple(saved.items("positions", str)),
        is_selected=is_selected,
    )


def _term(saved: Record, width: int) -> Term:
    start, stop = saved.count("start"), saved.count("stop")
    saved.require(start <= stop <= width, "stop", "from start to the number of coefficients")
    return Term(saved.text("name"), range(start, stop), frozenset(saved.items("variables", str)))


def _use(saved: Record, symbols: list[Symbol], levels: dict[Symbol, list[Any]]) -> Use:
    symbol, coding = symbols[saved.count("variable")], None
    if symbol in levels:
        coding = np.ascontiguousarray(saved.array("coding", "if"))
        saved.require(len(coding) == len(levels[symbol]), "coding", "an array with a row a level")
    return Use(symbol, coding, saved.count("skip"))
