"""Every token of a formula has R's meaning, or is refused with a remedy."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hatrix as hx
from hatrix._formula.formula import parse_formula
from support import close, textbook_ols, with_ones

CASES = json.loads((Path(__file__).parents[1] / "reference" / "formulas.json").read_text())
DATA = pd.DataFrame(CASES.pop("data"))
SPLINES = CASES.pop("splines")


def test_random_formulas_have_r_s_terms_and_columns():
    refusals = []
    for text, expected in CASES.items():
        try:
            formula = parse_formula(text, list(DATA))
        except hx.DataError as error:
            refusals.append(str(error))
            continue
        terms = sorted(sorted(x.text for x in term) for term in formula.terms)
        assert terms == sorted(sorted(x.split(":")) for x in expected["terms"].split()), text
        assert formula.intercept == expected["intercept"], text
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hx.HatrixWarning)  # Some have collinear columns.
            assert hx.ols(text, DATA).rss == pytest.approx(expected["rss"], rel=1e-7), text
    assert all("I(" in message for message in refusals)
    assert len(refusals) < len(CASES) / 5


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        *[(f"{left} ~ a", r"I\(a - b\)") for left in ("y - z", "y - 1", "-y", "y * y", "y^2")],
        ("y + z ~ a", "trials="),
        *[(f"y ~ {right}", r"I\(1 / x\)") for right in ("1/x", "x:1", "(1 + x):a", "x*(-z)")],
        ("y ~ x + z + -z", "one sign"),
        ("y ~ x - -z", "one sign"),
        ("y ~ (x + z)^0.5", "not a power"),
        ("y ~ x^-1", r"I\(x\*\*-1\)"),
        ("y ~ x + offset(z) - offset(z)", "cannot be subtracted"),
        ("y ~ I(x > 2 & (z > 0))", "add parentheses"),
        ("y ~ np.maximum(x, z, y)", "takes 2 arguments, not 3"),
        ("y ~ sqrt(x, z)", "takes 1 argument, not 2"),
        ("y ~ ifelse(x > 2, 1, 0)", "np.where"),
        *[(f"y ~ {name}(x, 10**7)", "the limit is") for name in ("bs", "ns", "cr", "cc", "poly")],
        ("y ~ ns(x, 2.5)", "whole number"),
        ("y ~ poly(x, z)", "one variable"),
        ("y ~ log(x", "not closed"),
        ("y ~ x)", "out of place"),
        ("y ~ 'x'", "backticks"),
        *[
            (f"y ~ {term}", "column 'a' .*'[pqr]' in row 0")
            for term in ("log(a)", "I(a / 2)", "I(a > 2)", "center(a)", "I((b == 'u') * exp(a))")
        ],
        pytest.param("y ~ I(x" + " + x" * 2000 + ")", "before the fit", id="long sum"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(hx.DataError, match=message):
        hx.ols(formula, DATA)


@pytest.mark.parametrize("term", ["log(x, 3)", "log(x, base=3)", "log (x, 3)"])
def test_a_logarithm_takes_a_base(term):
    fit = hx.ols(f"y ~ {term}", DATA)
    close(fit.coef, textbook_ols(with_ones(np.log(DATA[["x"]]) / np.log(3)), DATA.y)[0])
    close(fit.predict(DATA[:3]), fit.fitted[:3])


@pytest.mark.parametrize(("name", "twin"), [("ª1", "a1"), ("m²", "m2"), ("ﬂow", "flow")])
def test_names_in_code_are_read_as_typed(name, twin, tmp_path):
    data = {"y": DATA.y, name: DATA.x, twin: DATA.z}
    fit = hx.ols(f"y ~ log({name}) + {name}.abs()", data)
    assert fit.names[1:] == [f"log({name})", f"{name}.abs()"]
    close(fit.coef, textbook_ols(with_ones(np.c_[np.log(DATA.x), DATA.x]), DATA.y)[0])
    fit.save(tmp_path / "fit")
    close(hx.load(tmp_path / "fit").predict(data), fit.fitted)


@pytest.mark.parametrize("level", ["[0, 5)", "}", "a ~ b", "`"])
def test_a_quoted_level_may_hold_any_sign(level):
    data = DATA.assign(b=DATA.b.replace("u", level))
    means = DATA.groupby("b").y.mean()
    close(hx.ols(f"y ~ I(b == '{level}')", data).coef, [means.v, means.u - means.v])


def test_too_many_terms_or_columns():
    data = {f"f{j}": DATA.b for j in range(30)}
    with pytest.raises(hx.DataError, match="1,073,741,824 columns"):
        hx.ols("y ~ " + ":".join(data), data | {"y": DATA.y})
    for right in (".:.", ".^40", "*".join(data)):
        with pytest.raises(hx.DataError, match="more than 200,000 terms"):
            parse_formula(f"y ~ {right}", [f"x{j}" for j in range(5000)])


def test_awkward_knots_give_r_s_fit():
    data = DATA.assign(x=DATA.x.clip(lower=2.2), z=DATA.z.mask(DATA.z.abs() < 0.6, 0))
    with pytest.warns(hx.HatrixWarning, match="leaves out 2 of its 3 knots"):
        fits = [hx.ols("y ~ ns(x, df=4)", data)]
    fits += [hx.ols(f"y ~ {term}", data) for term in ("ns(z, df=6)", "bs(z, knots=[1, -1])")]
    with pytest.warns(hx.HatrixWarning, match="leaves out 1 of its 2 knots"):
        fits.append(hx.ols("y ~ bs(z, knots=[9, 0])", data))
    close([fit.rss for fit in fits], SPLINES)
