"""Formulas: the columns that they make, and the mistakes that they catch."""

import formulaic
import numpy as np
import pandas as pd
import pytest

import hatrix as hx
from support import close, textbook_ols, with_ones


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "y": rng.standard_normal(400),
            "x": rng.uniform(1, 5, 400),
            "z": rng.standard_normal(400),
            "a": rng.choice(["p", "q", "r"], 400),
            "b": rng.choice(["u", "v"], 400),
            "k": rng.integers(1, 4, 400),
            "prix d'été": rng.uniform(1, 2, 400),
        }
    )


@pytest.mark.parametrize(
    "terms",
    [
        "1",
        "a * b * C(k)",
        "a:b",
        "0 + a:b + x",
        "x + a - 1",
        "a / x",
        "b + a:b:C(k)",
        "x:a + x",
        "(x + z + a)^2",
        "a * poly(x, 2) + poly(z, 2, raw=True)",
        "bs(x, df=4, include_intercept=True):b",
        "bs(x, df=5, degree=2) + cr(z, df=3, constraints='center')",
        "0 + cc(x, df=4) + cr(z, knots=[0.5, -0.5], constraints=[1, 2, 3, 4])",
        "cc(x, 3, constraints='center') + scale(z, 2, 3) + scale(k, center=False)",
        "bs(x, 5, lower_bound=2, upper_bound=4, extrapolation='clip')",
        "C(a, contr.sum) * C(k, contr.helmert)",
        "C(a, Treatment('q')) + C(k, contr.poly) + C(b, levels=['v', 'u'])",
        "C(a, contr.diff) + C(k, [[1, 0], [0, 2], [-1, 1]])",
        "C(k // 2) + {x * z} + np.sin(center(x)) + standardize(z)",
        "`prix d'été` + log(x)",
    ],
)
def test_columns_and_names_are_formulaic_s(data, terms):
    fit = hx.ols(f"y ~ {terms}", data)
    matrix = formulaic.model_matrix(terms, data)
    assert sorted(fit.names) == sorted(matrix.columns)
    close(fit.coef, textbook_ols(matrix[fit.names].to_numpy(float), data.y.to_numpy())[0])
    close(fit.predict(data[7:9]), fit.fitted[7:9])


def test_terms_keep_their_written_order(data):
    assert hx.ols("y ~ x:b + z + x", data).names == ["Intercept", "x:b[T.v]", "z", "x"]
    assert hx.ols("y ~ . - a", data[["x", "y", "a", "z"]]).names == ["Intercept", "x", "z"]
    assert hx.ols("y ~ b", data, intercept=False).names == ["b[u]", "b[v]"]


def test_arithmetic_is_in_float64():
    x = np.array([10, 20, 30, 50, 120], np.int8)
    data = {"x": x, "u": x > 15, "v": x > 40, "y": x.astype(float) ** 2}
    close(hx.ols("y ~ 0 + I(x**2)", data).coef, [1])
    close(hx.ols("log(y) ~ 0 + log(x)", data).coef, [2])
    for term in ("I(u + v)", "I((x > 15) + (x > 40))", "I(2 - ~u - ~(u & v))"):
        close(hx.ols(f"{term} ~ 1", data).coef, [6 / 5])


@pytest.mark.parametrize(
    "term",
    ["center(x)", "scale(x)", "poly(x, 2)", "bs(x, df=4)", "ns(x, df=3)", "I(x > 3)", "C(x > 3)"],
)
def test_a_missing_value_costs_only_its_row(data, term):
    data.loc[3, "x"] = np.nan
    fit = hx.ols(f"y ~ {term}", data)
    expected = hx.ols(f"y ~ {term}", data.drop(3))
    close(fit.coef, expected.coef)
    close(fit.predict(data[2:5]), np.insert(expected.fitted[2:4], 1, np.nan))
    close(fit.predict(data[3:4]), [np.nan])
    assert fit.predict(data[:0]).shape == (0,)


def test_code_that_handles_missing_values_keeps_its_rows(data):
    data.loc[3, "x"] = np.nan
    assert hx.ols("y ~ I(x.fillna(0)) + np.isnan(x)", data).nobs == 400
    assert set(range(400)) - set(hx.ols("y ~ lag(x)", data).rows) == {0, 4}


def test_a_transform_outside_its_domain(data):
    with pytest.warns(hx.HatrixWarning, match=r"'log\(z\)' is undefined"):
        assert hx.ols("y ~ log(z)", data).nobs == (data.z > 0).sum()
    with pytest.raises(hx.DataError, match=r"'log\(k - 1\)' is infinite in row"):
        hx.ols("y ~ log(k - 1)", data)


def test_unseen_levels(data):
    data.loc[data.a == "r", "x"] = np.nan
    fit = hx.ols("y ~ x + a", data)
    assert fit.names == ["Intercept", "x", "a[T.q]"]
    new = {"x": [1.0, 1.0], "a": ["q", "r"]}
    with pytest.raises(hx.DataError, match=r"'a' has level 'r' in row 1.*'p', 'q'.*unseen='nan'"):
        fit.predict(new)
    close(fit.predict(new, unseen="nan"), [fit.coef.sum(), np.nan])


def test_a_factor_with_one_level_has_no_column(data):
    assert hx.ols("y ~ b * x", data[data.b == "u"]).names == ["Intercept", "x"]


def test_the_callers_names(data):
    expected = textbook_ols(with_ones(np.c_[data.k == 2, data.k == 3, data.x**2]), data.y)[0]
    scope = {"hx": hx, "data": data, "C": 1.0, "I": np.eye(2), "x": np.ones(400), "power": 2}
    fit = eval("hx.ols('y ~ C(k) + I(x**power)', data)", scope)
    scope["power"] = 3
    close(fit.coef, expected)
    close(fit.predict(data), fit.fitted)
    close(hx.ols("y ~ C(C) + I(I**2)", data.assign(C=data.k, I=data.x)).coef, expected)


def test_the_callers_vectors_and_functions(data):
    def square(values):
        values *= values  # must not reach the caller's frame
        return values

    outside, before = data.z.to_numpy(), data.copy()
    fit = hx.ols("y ~ square(x) + outside", data)
    close(fit.coef, textbook_ols(with_ones(np.c_[square(data.x.copy()), outside]), data.y)[0])
    pd.testing.assert_frame_equal(data, before)
    with pytest.raises(hx.DataError, match="no column 'outside'"):
        fit.predict(data)


def test_a_term_that_depends_on_the_whole_column_does_not_predict(data):
    fit = hx.ols("y ~ I(x - x.mean())", data)
    close(fit.coef[0], data.y.mean())
    with pytest.raises(hx.DataError, match="center"):
        fit.predict(data[:5])
    clipped = hx.ols("y ~ np.maximum(x, 2) + a.isin(['p'])", data)
    close(clipped.predict(data[:5]), clipped.fitted[:5])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x^2", r"I\(x\*\*2\)"),
        ("y ~ z + x**2", r"I\(x\*\*2\)"),
        ("y ~ log(x)^2", "not a power"),
        ("y ~ I(x^2)", r"write \*\*"),
        ("y ~ x + (x - 3)^2", "not a power"),
        ("y ~ x + z - zz", "no column 'zz'"),
        ("y ~ xx", "no column 'xx'; did you mean 'x'"),
        ("y ~ log(Z)", "no column 'Z'; did you mean 'z'"),
        ("y ~ prix", "write it as `prix d'été`"),
        ("y ~ unit price", "backticks"),
        ("y ~ factor(k)", "'factor', which is not defined"),
        ("y ~ x +", "cannot read"),
        ("x + z", "response ~ terms"),
        ("y ~ x | a", "without '|'"),
        ("y + z ~ x", "one response"),
        ("y ~ y + x", "also a predictor"),
        ("y ~ 2:x", "has a number"),
        ("y ~ 0", "no columns"),
        ("a ~ x", "not a real number"),
        ("y ~ log(a)", r"cannot evaluate log\(a\)"),
        ("y ~ poly(k, 3)", "distinct values"),
        ("y ~ C(a, Treatment('s'))", "levels are 'p', 'q', 'r'"),
        ("y ~ C(a, levels=['p', 'q'])", "meets 'r'"),
        ("y ~ I(3)", "each of the 400 rows"),
    ],
)
def test_mistakes_get_a_remedy(data, formula, message):
    with pytest.raises(hx.DataError, match=message):
        hx.ols(formula, data)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,5", " 2 ", "3,25", "n/a"] * 1000, "column 'v' holds numbers as text"),
        ([1.5, "2.5", 3, 4] * 1000, "column 'v' mixes text"),
        ([f"id{i}" for i in range(4000)], "column 'v' has 4,000 levels"),
        (pd.date_range("2020-01-01", periods=4000), "column 'v' holds datetime"),
    ],
)
def test_columns_that_are_not_meant_as_factors(values, message):
    with pytest.raises(hx.DataError, match=message):
        hx.ols("y ~ v", pd.DataFrame({"y": np.arange(4000.0), "v": values}))


def test_an_interaction_too_wide_to_hold():
    rows = np.arange(40_000)
    with pytest.raises(hx.DataError, match=r"columns, most of them from 'C\(a\):C\(b\)'"):
        hx.ols("y ~ C(a):C(b)", {"y": rows, "a": rows % 900, "b": rows % 899})


@pytest.mark.parametrize("response", ["scale(`y.1`)", "np.exp(y.a)", "`y.1`"])
def test_the_dot_leaves_out_the_response_and_nothing_else(data, response):
    name = "y.a" if "y.a" in response else "y.1"
    frame = data[["x", "z", "y"]].set_axis([0, 1, name], axis=1)
    assert hx.ols(f"{response} ~ .", frame).names == ["Intercept", "0", "1"]


@pytest.mark.parametrize("name", ["yield", "x", "e", "area m²", "dose µg", "1", "a + b"])
def test_backticks_inside_calls(data, name):
    frame = pd.DataFrame({"y": data.y, name: data.x, "wage": data.z})
    fit = hx.ols(f"y ~ exp(`{name}`) + I(`{name}` * `wage`) + `{name}`", frame)
    columns = np.c_[np.exp(data.x), data.x * data.z, data.x]
    close(fit.coef, textbook_ols(with_ones(columns), data.y)[0])


def test_crossing_puts_main_effects_first(data):
    assert hx.ols("y ~ (x + z + k)^2", data).names[1:] == ["x", "z", "k", "x:z", "x:k", "z:k"]


@pytest.mark.parametrize("dtype", ["float64", "Int64"])
def test_missing_values_pass_through_comparisons_and_lags(data, dtype):
    data["k"] = data.k.mask(data.index < 10).astype(dtype)
    data.loc[20, "x"] = np.nan
    assert len(hx.ols("y ~ C(k.fillna(0))", data).names) == 4
    for term, lost in [
        ("C(k.isna())", []),
        ("C(lag(k))", range(11)),
        ("I(lag(k) > 1)", range(11)),
        ("I(k.fillna(0) * (x > 2))", [20]),
        ("I(k.isna() | (k > 2))", []),
        ("np.where(k > 1, x, 0)", [*range(10), 20]),
    ]:
        assert set(range(400)) - set(hx.ols(f"y ~ {term}", data).rows) == set(lost)


@pytest.mark.parametrize(
    "term",
    ["x.clip(upper=x.quantile(0.99))", "I(x > 1.6 * np.mean(x))", "capped(x)", "log(data['x'])"],
)
def test_hidden_uses_of_the_whole_column_do_not_predict(data, term):
    def capped(values):
        return np.minimum(values, np.quantile(values, 0.99))

    with pytest.raises(hx.DataError, match="more than its own row"):
        hx.ols(f"y ~ {term}", data).predict(data)


def test_a_dot_can_be_crossed():
    data = dict(zip("yabc", np.random.default_rng(0).standard_normal((4, 30)), strict=True))
    assert list(hx.ols("y ~ .^2", data).names) == ["Intercept", "a", "b", "c", "a:b", "a:c", "b:c"]
    assert list(hx.ols("y ~ (. - c)^2", data).names) == ["Intercept", "a", "b", "a:b"]
    data["c"] = np.arange(30) % 2
    assert hx.fit_groups("y ~ .", data, by="c").names == ["Intercept", "a", "b"]
    with pytest.raises(hx.DataError, match="pass strata="):
        hx.cox("y ~ a + strata(b)", data, event="c")
