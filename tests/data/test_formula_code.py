"""Python code in a formula means what it means outside it, or is refused."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import special, stats

import hatrix as hx
from support import close, dataset, with_ones

CARS = dataset("mtcars")
SORTED = CARS.sort_values("qsec")
SCORE = {4: 1, 6: 2, 8: 5}


def demean(values):
    return values - values.mean()


def assert_is_fit_on(fit, column, y):
    close(fit.coef, np.linalg.lstsq(with_ones(np.asarray(column, float)), y, None)[0])


@pytest.mark.parametrize("index", [SORTED.index, np.arange(32) % 5], ids=["sorted", "repeated"])
def test_a_frame_with_its_own_index(index):
    d = SORTED.set_axis(index)
    table = pd.Series(SCORE)

    def per_ton(values):
        return values / d.wt

    for term, column in {
        "I(hp / d.wt)": d.hp / d.wt,
        "per_ton(hp)": d.hp / d.wt,
        "I(center(hp) * wt)": demean(d.hp) * d.wt,
        "I(wt - table[cyl])": d.wt - d.cyl.map(table),
        "I(wt - wt.groupby(cyl).transform('mean'))": d.wt - d.wt.groupby(d.cyl).transform("mean"),
    }.items():
        assert_is_fit_on(hx.ols(f"mpg ~ {term}", d), column, d.mpg)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize(
    "term", ["wt.groupby(cyl).rolling(2).mean().droplevel(0)", "hp / SORTED.wt", "wt.sort_values()"]
)
def test_rows_in_another_order_are_refused(term, convert):
    with pytest.raises(hx.DataError, match="index"):
        hx.ols(f"mpg ~ I({term})", convert(CARS))


def test_a_result_with_the_default_index():
    def afresh(values):
        return pd.Series(np.sqrt(values.to_numpy()))

    assert_is_fit_on(hx.ols("mpg ~ afresh(hp)", CARS[5:]), np.sqrt(CARS.hp[5:]), CARS.mpg[5:])
    with pytest.raises(hx.DataError, match="another index"):
        hx.ols("mpg ~ I(hp.sort_index())", SORTED)


@pytest.mark.parametrize("size", [32, 33])
def test_a_lookup_array_as_long_as_the_data(size):
    base, data = np.sin(np.arange(size)), CARS.assign(id=SORTED.index)
    fit = hx.ols("mpg ~ I(wt - base[id])", data)
    assert_is_fit_on(fit, data.wt - base[data.id], data.mpg)
    close(fit.predict(data[3:6]), fit.fitted[3:6])


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_times_keep_their_zone(convert):
    hours = np.arange(32) % 24
    data = CARS.assign(t=pd.date_range("2020-01-01", periods=32, freq="h", tz="America/New_York"))
    assert_is_fit_on(hx.ols("mpg ~ I(t.dt.hour)", convert(data)), hours, data.mpg)


def test_missing_values_in_the_branch_not_taken():
    data = CARS.assign(sp=CARS.hp.where(CARS.am == 1))
    fit = hx.ols("mpg ~ np.where(am == 1, log(sp), 0)", data)
    assert_is_fit_on(fit, CARS.am * np.log(CARS.hp), CARS.mpg)
    assert hx.ols("mpg ~ np.where(vs == 1, sp, 0)", data).nobs == (CARS.am >= CARS.vs).sum()
    assert hx.ols("mpg ~ np.where(sp > 100, sp, 0)", data).nobs == CARS.am.sum()

    def impute(values):
        return values.fillna(0)

    with pytest.warns(hx.HatrixWarning, match="value in 19 rows that miss one of its inputs"):
        assert hx.ols("mpg ~ impute(sp)", data).nobs == 13


@pytest.mark.parametrize(
    "term",
    [
        "offset(log(hp / hp.mean()))",
        "offset(np.log(CARS.hp))",
        "I(g.cat.codes)",
        "I(hp / hp.size)",
        "I(hp / len(hp))",
        "demean(lag(hp, 1))",
        "I(hp.cumsum())",
        "I(hp.clip(upper=np.mean(hp, axis=0) + 9 * np.std(hp, axis=0)))",
    ],
)
def test_predict_refuses_what_other_rows_would_change(term):
    data = CARS.assign(g=pd.Categorical(CARS.cyl))
    fit = hx.glm(f"carb ~ wt + {term}", data, family="poisson")
    for each in (fit, hx.stepwise(fit, "backward", 1e-9).fit):
        with pytest.raises(hx.DataError, match="more than its own row"):
            each.predict(data)


@pytest.mark.parametrize(
    "term", ["cyl.map(SCORE)", "hp.astype(str).str.len()", "lag(hp, 2)", "hp.rolling(3).mean()"]
)
def test_predict_allows_what_they_would_not(term):
    fit = hx.ols(f"mpg ~ I({term})", CARS)
    close(fit.predict(CARS[-5:])[-3:], fit.fitted[-3:])


@pytest.mark.parametrize(
    ("term", "parts"),
    [
        ("demean(wt)", [CARS[:1], CARS[1:]]),
        ("demean(wt)", [CARS[k : k + 1] for k in range(32)]),
        ("wt:demean(cyl)", [part for _, part in CARS.groupby("cyl")]),
        ("stats.rankdata(cyl)", [part for _, part in CARS.groupby("cyl")]),
        ("I(wt * factors)", [CARS[:16], CARS[16:]]),
    ],
)
def test_chunks_refuse_it_however_they_are_cut(term, parts):
    factors = np.arange(16.0)  # noqa: F841 (the formula reads it)
    with pytest.raises(hx.DataError, match="whole column"):
        hx.ols(f"mpg ~ {term}", hx.Chunks(lambda: parts))


def test_a_mean_over_a_list_of_columns_is_by_row():
    fit = hx.ols("mpg ~ np.mean([wt, drat], axis=0)", CARS)
    close(fit.predict(CARS[:3]), fit.fitted[:3])


def test_chunks_allow_a_function_of_each_row():
    parts = [CARS[k : k + 3] for k in range(0, 32, 3)]
    fit = hx.ols("mpg ~ I(cyl.map(SCORE) * special.expit(wt))", hx.Chunks(lambda: parts))
    assert_is_fit_on(fit, CARS.cyl.map(SCORE) * special.expit(CARS.wt), CARS.mpg)


def test_a_row_with_numbers_for_labels():
    x = pd.DataFrame(CARS[["wt", "hp"]].to_numpy())
    fit = hx.ols(x, CARS.mpg)
    close(fit.predict(x[[1, 0]].iloc[0]), fit.fitted[:1])


def test_nested_labels_from_arrow():
    with pytest.raises(hx.DataError, match="convert them to text"):
        hx.ols("mpg ~ band", pa.Table.from_pandas(CARS.assign(band=pd.cut(CARS.wt, 3))))


DAYS = CARS.assign(day=pd.date_range("2020-01-01", periods=32), g=list("abcd") * 8)
HOLIDAYS = np.array(["2020-01-02", "2020-01-04"], "M8[D]")


@pytest.mark.parametrize(
    ("term", "value"),
    [
        ("I(day.isin(k))", HOLIDAYS),
        ("I(day.isin(k))", HOLIDAYS.astype("M8[ns]")),
        ("I(day.isin(k))", pd.DatetimeIndex(HOLIDAYS)),
        ("I(day > k)", HOLIDAYS[0]),
        ("I(day.diff() / k * wt)", np.timedelta64(6, "h")),
        ("C(g, levels=k)", DAYS.g[::-1].unique()),
        ("I(cyl.map(k))", pd.Series(SCORE)),
        ("k(wt)", special.expit),
    ],
)
def test_constants_are_saved(term, value, tmp_path):
    k = value  # noqa: F841 (the formula reads it)
    fit = hx.ols(f"mpg ~ {term}", DAYS)
    fit.save(tmp_path / "fit")
    close(hx.load(tmp_path / "fit", trusted=True).predict(DAYS)[fit.rows], fit.fitted)


def test_a_bound_method_is_not_saved_without_its_object(tmp_path):
    cdf = stats.norm.cdf  # noqa: F841 (the formula reads it)
    with pytest.raises(hx.DataError, match="cannot be saved"):
        hx.ols("mpg ~ cdf(wt)", CARS).save(tmp_path / "fit")
