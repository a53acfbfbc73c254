"""A formula's variable is saved by names, and format 1's numbered records convert to that."""

import numpy as np
import pandas as pd
import pytest
from formulaic.transforms import stateful_transform

import hatrix as hx
from hatrix._formula.expression import Scope
from hatrix._formula.formula import Symbol
from hatrix._formula.saved import expression_state, restore_expression
from hatrix._formula.variables import evaluate
from hatrix._store.format1_formulas import upgrade_expression
from hatrix._table.frames import Frame
from support import close

X = np.array([1.0, 2, 4, 5, 7, 8, 10, 11])
DATA = pd.DataFrame({"x": X, "z": X**2, "a b": -X, "c.d": 3 * X, "scale": X + 1})


@stateful_transform
def from_first(values, _state=None):
    return values - _state.setdefault("first", values[0])


VARIABLES = {"a": 2.0, "b": 3.0, "c": 5.0, "from_first": from_first, "x": np.cos}


def values_of(expression, data):
    frame = Frame(data)
    return evaluate(expression, frame.column, frame.n_rows).values


def fitted(text):
    expression = Scope(Frame(DATA), VARIABLES).bind(Symbol(text, True))
    return expression, values_of(expression, DATA)


def record(text, columns, constants=(), states=()):
    return {
        "symbol": {"text": text, "is_code": True},
        "source": text.replace("c.d", "`c.d`"),
        "columns": columns,
        "constants": dict(constants),
        "states": dict(states),
    }


def centered(mean):
    return {"ddof": 1, "center": mean, "scale": None}


# The numbers are those that the release which wrote format 1 gave to these names.
@pytest.mark.parametrize(
    ("old", "expected"),
    [
        (record("I(a * Q('a b') + b)", {2: "a b"}, {1: 2, 3: 3}), 3 - 2 * X),
        (record("I(`a b` * a + c.d / b)", {1: "a b", 3: "c.d"}, {2: 2, 4: 3}), -X),
        (record("I(x * (a if b else c))", {1: "x"}, {2: 3, 3: 2, 4: 5}), 2 * X),
        (record("I(x * {a: b, c: 1}[2])", {1: "x"}, {2: 2, 3: 5, 4: 3}), 3 * X),
        (record("x.apply(lambda v, w=a, *, u=b: v * w + u)", {0: "x"}, {1: 3, 2: 2}), 2 * X + 3),
        (record("I([a * v for v in x if b])", {2: "x"}, {1: 2, 3: 3}), 2 * X),
        (record("x.clip(upper=c, *[a])", {0: "x"}, {1: 2, 2: 5}), X.clip(2, 5)),
        (record("x(x)", {1: "x"}, {0: np.cos}), np.cos(X)),
        (
            record("center(center(x) ** 2)", {2: "x"}, (), {0: centered(11.5), 1: centered(6)}),
            (X - 6) ** 2 - 11.5,
        ),
        (
            record(
                "I(center(x) if center(z).any() else 0)",
                {2: "z", 4: "x"},
                (),
                {1: centered(47.5), 3: centered(6)},
            ),
            X - 6,
        ),
        (record("from_first(x)", {1: "x"}, {0: from_first}, {0: {"first": 1}}), X - 1),
    ],
    ids=lambda x: x["source"] if isinstance(x, dict) else "",
)
def test_numbered_records_are_converted(old, expected):
    restored = restore_expression(upgrade_expression(old), trusted=True)
    close(values_of(restored, DATA[2:5]), expected[2:5])


@pytest.mark.parametrize(
    ("text", "learned"),
    [
        ("center(x)", {"mean": 6, "scale": None}),
        ("scale(scale)", {"mean": 7, "scale": X.std(ddof=1)}),
        ("standardize(x, center=False)", {"mean": None, "scale": np.sqrt(47.5)}),
        ("poly(x, 1)", {"centers": [6], "squared_norms": [8, 92]}),
        ("poly(x, 2, raw=True)", {}),
        ("bs(x, df=4)", {"knots": [1] * 4 + [6] + [11] * 4}),
        ("ns(x, 2)", {"knots": [1] * 4 + [6] + [11] * 4}),
        ("cr(x, 3)", {"knots": [1, 6, 11], "constraints": None}),
        ("cs(x, 2, constraints=[1, 2, 3])", {"knots": [1, 6, 11], "constraints": [[1, 2, 3]]}),
        ("cc(x, knots=[6], constraints=[1, 2])", {"knots": [1, 6, 11], "constraints": [[1, 2]]}),
    ],
)
def test_learned_values_have_the_documented_keys(text, learned):
    expression, values = fitted(text)
    state = expression_state(expression)
    np.testing.assert_equal(
        state["transforms"], [{"name": text.partition("(")[0], "learned": learned}]
    )
    close(values_of(restore_expression(state, trusted=False), DATA[2:5]), values[2:5])


def test_transforms_are_listed_from_left_to_right():
    state = expression_state(fitted("I(center(x) if scale(z).any() else from_first(x))")[0])
    assert [x["name"] for x in state["transforms"]] == ["center", "scale", "from_first"]


@pytest.mark.parametrize("text", ["open(x)", "x.to_csv()", "x[0]", "(lambda: x)()"])
def test_unknown_code_needs_trust(text):
    state = expression_state(fitted("center(x)")[0]) | {"text": text}
    with pytest.raises(hx.DataError, match="trusted=True"):
        restore_expression(state, trusted=False)


@pytest.mark.parametrize(
    "change",
    [
        {"text": 1},
        {"text": "poly(x,"},
        {"is_code": False},
        {"columns": []},
        {"columns": ["x", "z"]},
        {"columns": [["x"]]},
        {"constants": {"a": 1}},
        {"transforms": []},
        {"transforms": [None]},
        {"transforms": [{"name": "poly", "learned": {"centers": [6.0]}}]},
        {"transforms": [{"name": "poly", "learned": {"centers": ["6"], "squared_norms": [8, 9]}}]},
        {"transforms": [{"name": "poly", "learned": {"centers": [6.0], "squared_norms": [8]}}]},
    ],
)
def test_a_malformed_state_is_refused(change):
    with pytest.raises(ValueError, match=r"saved|must be|not a Python"):
        restore_expression(expression_state(fitted("poly(x, 1)")[0]) | change, trusted=True)
