"""What a function does in a formula depends on the function, and not on how it is spelled."""

import functools
import math
import types

import numpy as np
import pandas as pd
import pytest

import hatrix as hx
from hatrix._formula.callees import _TABLE
from support import close, dataset, with_ones

CARS = dataset("mtcars").set_axis(np.arange(32) + 100)
D = CARS[["mpg", "wt", "drat", "am", "cyl"]].assign(
    x=(CARS.qsec - 18).mask(CARS.carb == 3), w=CARS.qsec - 18, sp=CARS.hp.where(CARS.am == 1)
)
LAG = D.w.shift()
LAG_IS_POSITIVE = (LAG > 0).astype(float).mask(LAG.isna())


def fit_with(term, data=D, **names):
    scope = {"hx": hx, "pd": pd, "math": math, "data": data, "formula": f"mpg ~ {term}", **names}
    return eval("hx.ols(formula, data)", scope)


def assert_is_fit_on(fit, column):
    column = np.asarray(column, float)
    rows = np.flatnonzero(~np.isnan(column))
    assert fit.rows.tolist() == rows.tolist()
    close(fit.coef, np.linalg.lstsq(with_ones(column[rows]), D.mpg.iloc[rows], None)[0])


def positive(values):
    return (values > 0) * 1.0


@pytest.mark.parametrize("name", ["positive", "where", "map", "tanh", "mean", "mine.positive"])
def test_a_users_function_keeps_a_value_missing(name):
    names = {name: positive, "mine": types.SimpleNamespace(positive=positive)}
    with pytest.warns(hx.HatrixWarning, match="value in 3 rows .* count as missing"):
        assert_is_fit_on(fit_with(f"{name}(x)", **names), positive(D.x).mask(D.x.isna()))


@pytest.mark.parametrize(
    "function",
    [
        lambda v: [float(each > 0) for each in v],
        lambda v: pd.Series(np.where(v > 0, 1.0, 0.0)),
        functools.wraps(np.sqrt)(lambda v: positive(v)),
    ],
    ids=["list", "new series", "wrapper"],
)
def test_it_does_so_whatever_it_returns_or_wraps(function):
    with pytest.warns(hx.HatrixWarning, match="first in row 0; they count as missing"):
        assert_is_fit_on(fit_with("f(lag(w))", f=function), LAG_IS_POSITIVE)


@pytest.mark.parametrize(
    ("term", "function", "column"),
    [
        ("diff(x)", positive, D.x > 0),
        ("fillna(x)", lambda v: v.fillna(0), D.x.fillna(0)),
        ("mend(x, fill_value=1)", lambda v, fill_value: v.fillna(fill_value), D.x.fillna(1)),
    ],
)
def test_one_named_like_a_method_that_fills_keeps_its_rows_and_warns(term, function, column):
    names = {term.partition("(")[0]: function}
    with pytest.warns(hx.HatrixWarning, match="value in 3 rows .* are kept"):
        fit = fit_with(term, **names)
    assert_is_fit_on(fit, column)
    close(fit.predict(D[:5]), fit.fitted[:5])


def test_a_users_own_difference_predicts_within_the_new_data():
    fit = fit_with("diff(w)", diff=lambda v: v.diff())
    assert_is_fit_on(fit, D.w.diff())
    close(fit.predict(D[4:8]), [np.nan, *fit.fitted[4:7]])


@pytest.mark.parametrize("name", ["f", "average", "rank", "max", "treatment", "diff"])
def test_a_trial_decides_whether_a_users_function_predicts(name):
    fit = fit_with(f"{name}(wt, drat)", **{name: lambda a, b: (a + b) / 2})
    close(fit.predict(D[:3]), with_ones((D.wt + D.drat)[:3] / 2) @ fit.coef)
    fit = fit_with(f"{name}(wt)", **{name: lambda v: v - v.mean()})
    with pytest.raises(hx.DataError, match="more than its own row"):
        fit.predict(D)


@pytest.mark.parametrize(
    ("template", "name", "column"),
    [
        ("np.where(am == 1, {}(sp), 0)", "log", np.log(D.sp).fillna(0)),
        ("{}(am == 1, sp, 0)", "where", D.sp.fillna(0)),
        ("{}(x)", "isnan", D.x.isna()),
        ("{}(x)", "nan_to_num", D.x.fillna(0)),
        ("{}(x, [0])", "digitize", (D.x >= 0).astype(float).mask(D.x.isna())),
        ("{}(lag(cyl), [4])", "isin", (D.cyl == 4).astype(float).shift()),
        ("{}([wt, drat], 0)", "mean", (D.wt + D.drat) / 2),
        ("x.replace({}, 0)", "nan", D.x.fillna(0)),
    ],
)
@pytest.mark.parametrize("spelling", ["np.{}", "numpy.{}", "ln"])
def test_an_alias_is_the_library_function(template, name, column, spelling):
    value = getattr(np, name)
    fit = fit_with(template.format(spelling.format(name)), numpy=np, ln=value)
    assert_is_fit_on(fit, column)
    close(fit.predict(D[:20])[fit.rows[:10]], fit.fitted[:10])


def test_a_quoted_column_is_a_column():
    assert_is_fit_on(fit_with("I(Q('x').fillna(0))"), D.x.fillna(0))


@pytest.mark.parametrize(
    "term",
    [
        "pd.concat([wt, drat], axis='columns').max(axis='columns')",
        "sum([wt, drat])",
        "wt.groupby(cyl).transform(lambda v: v.rolling(2).mean())",
    ],
)
def test_a_summary_across_columns_or_over_a_window_predicts(term):
    fit = fit_with(f"I({term})")
    close(fit.predict(D[10:])[-3:], fit.fitted[-3:])


@pytest.mark.parametrize(
    "term",
    [
        "wt.clip(upper=9 * middle(wt))",
        "np.mean([wt.clip(upper=9 * wt.mean()), drat], axis=0)",
        "wt.clip(upper=9 * wt.mean()).rolling(2).mean()",
    ],
)
def test_a_summary_of_a_column_does_not_whatever_surrounds_it(term):
    with pytest.raises(hx.DataError, match="more than its own row"):
        fit_with(f"I({term})", middle=np.median).predict(D)


def test_a_test_for_one_column_does_not_fill_another():
    fit = fit_with("np.logical_and(sp.notna(), x > 0)")
    assert_is_fit_on(fit, ((D.am == 1) & (D.x > 0)).astype(float).mask((D.am == 1) & D.x.isna()))
    fit = fit_with("np.logical_or(sp.isna(), lag(w) > 0)")
    assert_is_fit_on(fit, LAG_IS_POSITIVE.mask(D.am == 0, 1))


HIDING = [
    "[1 if v > 0 else 0 for v in lag(w)]",
    "list(int(v > 0) for v in lag(w).to_numpy())",
    "[max(a, b) for a, b in zip(w, lag(w))]",
    "[max(pair) for pair in zip(w, lag(w))]",
    "[0 if pd.isna(a) else int(b > 0) for a, b in zip(w, lag(w))]",
    "[int(lag(w).iloc[i] > 0) for i in range(len(w))]",
    "list(map(lambda v: v > 0, lag(w)))",
    "list(map(positive, lag(w)))",
]


@pytest.mark.parametrize("code", HIDING)
def test_a_loop_that_hides_a_missing_value_is_refused(code):
    message = "hides a missing value in row 0; compute the column before the fit"
    with pytest.raises(hx.DataError, match=message):
        fit_with(f"I({code})", positive=positive)


@pytest.mark.parametrize(
    ("code", "column"),
    [
        ("[1 if v > 0 else 0 for v in x]", positive(D.x).mask(D.x.isna())),
        ("[2 * v for v in lag(w)]", 2 * LAG),
        ("[0 if pd.isna(v) else v for v in lag(w)]", LAG.fillna(0)),
        ("[0 if math.isnan(v) else v for v in lag(w)]", LAG.fillna(0)),
        ("[v if v == v else 0 for v in lag(w)]", LAG.fillna(0)),
        ("[0 if m else v for v, m in zip(lag(w), lag(w).isna())]", LAG.fillna(0)),
        ("[pair[0] for pair in zip(w, lag(w))]", D.w),
        ("[np.nanmax(pair) for pair in zip(w, lag(w))]", np.fmax(D.w, LAG)),
        ("list(map(np.nan_to_num, lag(w)))", LAG.fillna(0)),
        ("list(map(lambda v: 0 if v != v else v, lag(w)))", LAG.fillna(0)),
    ],
)
def test_a_loop_that_makes_up_no_value_is_fitted(code, column):
    assert_is_fit_on(fit_with(f"I({code})"), column)


def test_a_hidden_value_in_a_row_of_zero_weight_does_no_harm():
    fit = hx.ols(f"mpg ~ I({HIDING[0]})", D, weights=1.0 * LAG.notna())
    assert_is_fit_on(fit, LAG_IS_POSITIVE)


def test_a_hidden_value_in_a_row_that_another_variable_drops_does_no_harm():
    fit = fit_with(f"lag(wt) + I({HIDING[0]})")
    columns = with_ones(np.c_[D.wt.shift(), LAG_IS_POSITIVE][1:])
    close(fit.coef, np.linalg.lstsq(columns, D.mpg[1:], None)[0])
    close(fit.predict(D)[1:], fit.fitted)
    fit = fit_with(f"I({HIDING[0]})", D.assign(mpg=D.mpg.mask(LAG.isna())))
    assert_is_fit_on(fit, LAG_IS_POSITIVE)
    with pytest.raises(hx.DataError, match="hides a missing value in row 0"):
        fit.predict(D)


def test_the_attributes_that_a_file_may_use_without_trust():
    safe = [name for names, entry in _TABLE.items() if entry.is_safe for name in names.split()]
    assert set(safe) == set(
        "log log2 log10 log1p exp exp2 expm1 sqrt cbrt square power abs sign floor ceil round sin "
        "cos tan arcsin arccos arctan sinh cosh tanh arcsinh maximum minimum clip where isnan pi e "
        "inf nan isin between isna notna fillna shift treatment SAS sum helmert diff poly".split()
    )


def test_a_vectorized_function_is_the_users_own():
    with pytest.warns(UserWarning, match="they count as missing"):
        fit = fit_with("f(x)", f=np.vectorize(lambda v: 0.0 if np.isnan(v) else v))
    assert_is_fit_on(fit, D.x)


def test_a_users_transform_may_name_its_columns():
    from formulaic import FactorValues
    from formulaic.transforms import stateful_transform

    @stateful_transform
    def powers(v, _state=None):
        return FactorValues(np.c_[v, v**2], column_names=("a", "b"))

    fit = fit_with("f(wt)", f=powers)
    assert fit.names == ["Intercept", "f(wt)[a]", "f(wt)[b]"]
    close(fit.coef, np.polyfit(D.wt, D.mpg, 2)[::-1])
