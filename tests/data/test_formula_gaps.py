"""No part of a formula's code turns a missing value into data, or wraps a whole number around."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import hatrix as hx
from support import close, dataset, with_ones

CARS = dataset("mtcars").set_axis(np.arange(32)[::-1])
D = CARS[["mpg", "wt"]].assign(
    x=(CARS.qsec - 18).mask(CARS.carb == 3),
    u=CARS.hp.astype("Int64").mask(CARS.carb == 1),
    f=(CARS.am == 1).astype("boolean").mask(CARS.gear == 5),
    s=pd.array(["a", "b", None, "c"] * 8, "string"),
    day=pd.date_range("2000-01-01", periods=32, freq="100D"),
)
X, U, F = (D[name].astype(float) for name in "xuf")
WEEK, YEAR = D.day.dt.isocalendar().week.astype(float), D.day.dt.year.astype(float)
BASE = np.sin(np.arange(400))


def known(values, *inputs):
    """As floats, and missing wherever an input is."""
    lacking = np.any([pd.isna(x) for x in inputs], axis=0)
    return np.where(lacking, np.nan, np.asarray(values, float))


def sign(values):
    return np.where(values > 0, 1, -1)


CASES = {
    "I(x.shift(1).gt(0))": known(X.shift() > 0, X.shift()),
    "I((x > 0).shift(1))": known(X.shift() > 0, X.shift()),
    "I(x.gt(0).shift(2) * wt)": known(X.shift(2) > 0, X.shift(2)) * D.wt,
    "I((x > 0).astype(int))": known(X > 0, X),
    "I(~lag(wt > 3))": known(D.wt.shift() <= 3, D.wt.shift()),
    "I(lag(x > 0) & (wt > 0))": known(X.shift() > 0, X.shift()),
    "I(x.diff().between(0, 9))": known(X.diff().between(0, 9), X.diff()),
    "I((x > 0).rolling(2).sum())": known(1 * (X > 0) + (X.shift() > 0), X, X.shift()),
    "np.digitize(lag(x), [-1, 1])": known(np.digitize(X.shift(), [-1, 1]), X.shift()),
    "np.where(lag(f), wt, 0)": F.shift() * D.wt,
    "np.where(s == 'a', wt, 0)": known(np.tile([1, 0, 0, 0], 8) * D.wt, D.s),
    "I(s.shift(1).isin(['a']))": known(np.tile([0, 1, 0, 0], 8), D.s.shift()),
    "np.select([lag(x) > 1, lag(x) > 0], [2, 1])": known(
        1 * (X.shift() > 1) + (X.shift() > 0), X.shift()
    ),
    "I(wt.where(lag(x) > 0, 0))": known(D.wt * (X.shift() > 0), X.shift()),
    "center(lag(x) > 0)": known(X.shift() > 0, X.shift()) - (X.shift().dropna() > 0).mean(),
    "I((x.diff() > 0).expanding().mean())": pd.Series(known(X.diff() > 0, X.diff()))
    .expanding()
    .mean(),
    "I(lag(s).str.contains('a'))": known(np.tile([0, 1, 0, 0], 8), D.s.shift()),
    "I(lag(day).dt.year.astype(str) == '2001')": known(YEAR.shift() == 2001, YEAR.shift()),
    "np.select(condlist=[x < 0, x < 1], choicelist=[1, 2])": known((X < 1) * (2 - (X < 0)), X),
    "np.log(x, where=x > 0, out=np.zeros(32))": known(np.log(X.where(X > 0, 1)), X),
    "I(lag(day).dt.isocalendar().week)": WEEK.shift(),
    "I(pd.get_dummies(lag(s)).b)": known(np.tile([0, 0, 1, 0], 8), D.s.shift()),
    "np.exp(wt > 3)": np.where(D.wt > 3, np.e, 1),
    # Code that deals with its gaps keeps the rows.
    "I(x.isna() | (x > 0))": ~(X <= 0),
    "I(np.isnan(u) | (u > 150))": ~(U <= 150),
    "np.logical_or(x.isna(), x > 0)": ~(X <= 0),
    "np.where(u.isna(), 5, np.where(u > 150, 1, 2))": np.where(U.isna(), 5, 2 - (U > 150)),
    "np.select([x.isna(), x > 0], [5, 1])": np.where(X.isna(), 5, X > 0),
    "I(~f.fillna(False))": F != 1,
    "I(log(lag(wt)).fillna(0))": np.log(D.wt.shift(fill_value=1)),
    "I((x > 0).fillna(0))": X > 0,
    "I(x.diff().replace(np.nan, 0))": X.diff().fillna(0),
    "I(x.add(lag(x), fill_value=0))": X.add(X.shift(), fill_value=0),
    "I(lag(x).apply(lambda v: 0 if pd.isna(v) else v))": X.shift().fillna(0),
    # Missing whole numbers are not zeros.
    "C(pd.qcut(u, 2, labels=False))": known(U.median() < U, U),
    "C(pd.cut(u, 2))": known((U.min() + U.max()) / 2 < U, U),
    "I(u.gt(u.median()) & (wt > 0))": known(U.median() < U, U),
    "I(BASE[u] - BASE[u].mean())": np.sin(U) - np.sin(U).mean(),
    "I(BASE[np.minimum(u, 200)])": np.sin(U.clip(upper=200)),
    "I(BASE[np.where(u > 200, 200, u)])": np.sin(U.clip(upper=200)),
    "np.take(BASE, np.digitize(x, [0]))": known(np.sin(1.0 * (X >= 0)), X),
    # pandas gives the parts of a date as 32-bit numbers.
    "I(day.dt.isocalendar().week - 26)": WEEK - 26,
    "I(day.dt.isocalendar().week.sub(26))": WEEK - 26,
    "I(day.dt.year ** 6 / 1e19)": YEAR**6 / 1e19,
    "I(np.power(day.dt.year, 6) / 1e19)": YEAR**6 / 1e19,
}


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("term", CASES)
def test_against_the_column_made_by_hand(term, convert):
    column = np.asarray(CASES[term], float)
    rows = np.flatnonzero(~np.isnan(column))
    fit = hx.ols(f"mpg ~ {term}", convert(D))
    assert fit.rows.tolist() == rows.tolist()
    close(fit.coef, np.linalg.lstsq(with_ones(column[rows]), D.mpg.iloc[rows], None)[0])


def test_levels_keep_their_names():
    assert hx.ols("mpg ~ C(u // 200)", D).names[1].endswith("[T.1]")
    assert hx.ols("mpg ~ C(np.where(lag(x) > 0, 7, 3))", D).names[1].endswith("[T.7]")


@pytest.mark.parametrize(
    "code", ["np.sign(u - 200)", "np.where(u < 200, -1, u // u)", "sign(u - 200)"]
)
@pytest.mark.filterwarnings("ignore:.*miss one of its inputs")
def test_a_gap_changes_no_name(code):
    assert hx.ols(f"mpg ~ C({code})", D).names[1].endswith("[T.1]")


@pytest.mark.parametrize("form", ["arrow", "pandas on arrow", "polars"])
def test_levels_keep_their_order(form):
    levels, codes = ["low", "mid", "high"], CARS.gear.to_numpy() - 3
    table = pa.Table.from_pandas(
        D[["mpg"]].assign(g=pd.Categorical.from_codes(codes, levels, True))
    )
    data = {
        "arrow": table,
        "pandas on arrow": table.to_pandas(types_mapper=pd.ArrowDtype),
        "polars": pl.DataFrame(
            {"mpg": D.mpg, "g": pl.Series(np.take(levels, codes), dtype=pl.Enum(levels))}
        ),
    }[form]
    assert hx.ols("mpg ~ g", data).names == ["Intercept", "g[T.mid]", "g[T.high]"]
    fit = hx.ols("mpg ~ I(g >= 'mid')", data)
    close(fit.coef[1], D.mpg[codes > 0].mean() - D.mpg[codes == 0].mean())


def test_gaps_in_other_columns_of_a_frame():
    assert hx.ols("mpg ~ I(D.eval('2 * wt'))", D).nobs == 32


def test_a_function_of_a_lag():
    with pytest.warns(hx.HatrixWarning, match="value in 4 rows that miss one of its inputs"):
        assert hx.ols("mpg ~ sign(lag(x))", D).nobs == 28
    with pytest.warns(hx.HatrixWarning, match="first in row 0"):
        assert hx.ols("mpg ~ I(lag(day).dt.year.apply(lambda v: v in (2001, 2002)))", D).nobs == 31


@pytest.mark.parametrize("around", ["ns({}, 2)", "C({}.round())", "np.where(wt > 0, {}, 0)"])
def test_an_argument_in_another_order_is_refused(around):
    with pytest.raises(hx.DataError, match="another index"):
        hx.ols("mpg ~ " + around.format("wt.sort_values()"), D)


def test_knots_as_many_as_the_new_rows():
    edges = D.wt.quantile([0, 0.5, 1])  # noqa: F841 (the formula reads it)
    fit = hx.ols("mpg ~ pd.cut(wt, edges.drop_duplicates(), include_lowest=True)", D)
    close(fit.predict(D[:3]), fit.fitted[:3])


@pytest.mark.parametrize(
    "formula", ["mpg ~ lag(wt)", "I(mpg.diff()) ~ wt", "I(mpg - mpg.mean()) ~ wt"]
)
def test_added_rows_cannot_see_the_others(formula):
    with pytest.raises(hx.DataError, match="other rows than its own"):
        hx.ols(formula, D[:20]).add_rows(D[20:21])


def test_a_function_that_only_new_data_show_to_read_other_rows():
    def clipped(values):
        return values.clip(upper=values.mean() + 3 * values.std())

    fit = hx.ols("mpg ~ clipped(wt)", D)
    with pytest.raises(hx.DataError, match="more than its own row"):
        fit.predict({"wt": [3.0] * 20 + [30.0]})
