"""Columns as CSV readers leave them give the clean result, or a message that names the cell."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import hatrix as hx

N = 60
_X, _E = np.random.default_rng(3).normal(size=(2, N))
CLEAN = pd.DataFrame(
    {
        "x": _X.round(3),
        "y": np.exp(_X + _E).round(3),
        "w": 1 + np.arange(N) % 3,
        "dead": (np.arange(N) % 5 > 0).astype(int),
        "town": np.resize(["Gen\u00e8ve", "Bern", "St Gallen", "Chur"], N),
    }
)
each_reader = pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv], ids=["pandas", "polars"])


def spoiled(read, name, cell):
    data = CLEAN.astype({name: object})
    data.loc[41, name] = cell
    return read(io.BytesIO(data.to_csv(index=False).encode()))


@each_reader
@pytest.mark.parametrize("name", ["x", "y", "w"])
@pytest.mark.parametrize(
    ("cell", "remedy"), [("?", "na_values"), ("<0.1", "correct it"), ("1,5", "decimal=")]
)
def test_the_cell_that_is_no_number_is_named(read, name, cell, remedy):
    data = spoiled(read, name, cell)
    for fit in (
        lambda: hx.ols("y ~ x", data, weights="w"),
        lambda: hx.ols("log(y) ~ I(x / 2)", data, weights="w"),
        lambda: hx.glm("y ~ x", data, family="gamma", weights="w"),
        lambda: hx.cox("y ~ x", data, event="dead", weights="w"),
    ):
        with pytest.raises(hx.DataError, match=remedy) as caught:
            fit()
        assert f"{name!r}" in str(caught.value)
        assert f"{cell!r} in row 41" in str(caught.value)


@each_reader
@pytest.mark.parametrize("cell", ["?", " ", "Bern ", "BERN", "Gene\u0300ve", "St\u00a0Gallen"])
def test_doubtful_labels_are_named_in_every_role(read, cell):
    data = spoiled(read, "town", cell)
    for fit in (
        lambda: hx.ols("y ~ town", data),
        lambda: hx.ols("y ~ C(town)", data),
        lambda: hx.glm("y ~ x", data, family="gamma", cluster="town"),
        lambda: hx.cox("y ~ x", data, event="dead", strata="town"),
        lambda: hx.fit_groups("y ~ x", data, by="town"),
    ):
        with pytest.warns(hx.HatrixWarning) as caught:
            fit()
        assert any(f"{cell!r} in row 41" in str(x.message) for x in caught)


@pytest.mark.parametrize(
    "values",
    [
        pd.Categorical(["AA", "Aa", "aa", "NA"] * 15),
        ["-", "+", "++"] * 20,
        ["Na", "K", "none"] * 20,
        ["10-19", "20-29", "30-39"] * 20,
        ["March", "May", "June"] * 20,
    ],
)
def test_ordinary_labels_are_quiet(values):
    assert len(hx.ols("y ~ v", CLEAN.assign(v=values)).coef) == len(set(values))


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%Y-%m", "%FT%TZ"],
)
def test_dates_as_text(spelling):
    dates = pd.date_range("2019-01-01", periods=6, freq="40D").strftime(spelling)
    data = CLEAN.assign(day=np.resize(dates, N))
    with pytest.warns(hx.HatrixWarning, match="'day' holds dates"):
        hx.ols("y ~ day", data)
    assert len(hx.ols("y ~ C(day)", data).coef) == 6


def test_no_row_is_made_up_for_data_in_chunks():
    data = spoiled(pd.read_csv, "town", "?")
    with pytest.warns(hx.HatrixWarning, match=r"has '\?'( in row 41)?, which"):
        hx.ols("y ~ town", hx.Chunks(lambda: iter([data[:30], data[30:]])))


@pytest.mark.parametrize("twin", ["7", "007", "7.0"])
def test_a_label_that_is_both_number_and_text(twin):
    data = CLEAN.assign(g=pd.Series([7, 8, 9, twin, "A1"] * 12, dtype=object))
    for fit in (
        lambda: hx.ols("y ~ x", data, cluster="g"),
        lambda: hx.ols("y ~ C(g)", data),
        lambda: hx.cox("y ~ x", data, event="dead", strata="g"),
    ):
        with pytest.raises(hx.DataError, match=f"7 in row 0 and the text '{twin}' in row 3"):
            fit()


def test_a_word_in_a_dropped_row_shows_that_numbers_are_labels():
    data = CLEAN.assign(v=["4", "6", "other"] * 20, x=CLEAN.x.mask(CLEAN.w == 3))
    assert hx.ols("y ~ v + x", data).names == ["Intercept", "v[T.6]", "x"]


@pytest.mark.parametrize(
    "column",
    [
        lambda g: pl.Series([Decimal(10**18 + k) for k in g], dtype=pl.Decimal(38, 0)),
        lambda g: pl.Series([10**18 + k for k in g], dtype=pl.Int128),
        lambda g: pd.Series(g, dtype="Sparse[int]"),
    ],
)
def test_whole_numbers_of_unusual_types_stay_distinct(column):
    data = {"y": CLEAN.y.to_numpy(), "g": column(CLEAN.w.tolist())}
    np.testing.assert_allclose(hx.ols("y ~ 0 + C(g)", data).coef, CLEAN.groupby("w").y.mean())


def test_an_offset_is_not_counted_twice():
    new = CLEAN.head(3)
    linear = hx.ols("y ~ x + offset(log(w))", CLEAN)
    hazard = hx.cox("y ~ x + offset(log(w))", CLEAN, event="dead")
    for call in (linear.predict, linear.predict_interval, linear.add_rows, hazard.predict):
        with pytest.raises(hx.DataError, match="would count twice"):
            call(new, offset=np.log(new.w))
    with pytest.warns(hx.HatrixWarning, match="does not replace"):
        linear.predict(new, offset=0)
    with pytest.warns(hx.HatrixWarning, match="counts twice"):
        hx.ols("y ~ x + offset(w)", CLEAN, offset="w")


def test_methods_without_the_option_do_not_advise_missing():
    fit = hx.ols(_X, _E)
    for call in (lambda: fit.predict([np.inf]), lambda: fit.add_rows([1.0], [np.nan])):
        with pytest.raises(hx.DataError, match="in row 0") as caught:
            call()
        assert "missing=" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "advice"),
    [("y;x\n1;2\n3;5\n", "sep=';'"), ("Trial,,\ny,x,z\n1,2,3\n", "skiprows=")],
)
@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
def test_a_misread_header_gets_its_remedy(read, text, advice):
    with pytest.raises(hx.DataError, match=advice):
        hx.ols("y ~ x", read(io.BytesIO(text.encode())))
