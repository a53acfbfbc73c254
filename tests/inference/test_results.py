"""What every parametric fit has."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hatrix as hx
from support import close, simulate


@pytest.fixture
def fit(mtcars):
    return hx.ols("mpg ~ wt + C(cyl, contr.treatment(base=8))", mtcars)


def test_a_fit_is_immutable(fit):
    for name in ("coef", "rss", "names", "anything"):
        with pytest.raises(AttributeError):
            setattr(fit, name, 0)
    for name in ("coef", "se", "vcov", "pvalue", "fitted", "rows"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(fit, name)[0] = 0
    fit.names.clear()
    fit.residuals()[:] = 0
    assert fit.names[0] == "Intercept"
    assert fit.residuals().all()
    assert (fit.with_cov("HC1").cov, fit.cov) == ("HC1", "classical")
    close(fit.with_cov("HC1").with_cov("classical").se, fit.se)


def test_a_fit_pickles(mtcars):
    fit = hx.ols("mpg ~ np.log(wt) + poly(hp, 2) + C(cyl)", mtcars, cov="HC1")
    again = pickle.loads(pickle.dumps(fit))
    assert str(again.summary()) == str(fit.summary())
    close(again.predict(mtcars), fit.fitted)
    close(again.with_cov("CR1", "gear").se, fit.with_cov("CR1", "gear").se)


def test_simultaneous_intervals(fit, mtcars):
    def multiplier(table):
        return (table.upper - table.fit) / table.se

    scheffe = np.sqrt(4 * stats.f.ppf(0.9, 4, 28))
    close(fit.conf_int(0.9, "bonferroni")[:, 1], fit.coef + stats.t.isf(0.1 / 8, 28) * fit.se)
    close(fit.conf_int(0.9, "scheffe")[:, 0], fit.coef - scheffe * fit.se)
    for kind, adjust, expected in [
        ("confidence", "bonferroni", stats.t.isf(0.1 / 12, 28)),
        ("confidence", "working-hotelling", scheffe),
        ("confidence", "scheffe", scheffe),
        ("prediction", "bonferroni", stats.t.isf(0.1 / 12, 28)),
        ("prediction", "scheffe", np.sqrt(6 * stats.f.ppf(0.9, 6, 28))),
    ]:
        close(multiplier(fit.predict_interval(mtcars[:6], kind, 0.9, adjust)), [expected] * 6)


@pytest.mark.parametrize("level", [0, 1, 95, "0.95", np.nan])
def test_bad_levels(fit, level):
    with pytest.raises(ValueError, match="between 0 and 1"):
        fit.conf_int(level)


def test_a_single_restriction_is_the_t_test(fit):
    name = fit.names[2]
    for text in (f"{name} = 0", f"`{name}`", f"-{name} / 2 == 0"):
        close(fit.test(text).statistic, fit.statistic[2] ** 2)
        close(fit.test(text).pvalue, fit.pvalue[2])


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("weight = 0", "cannot read"),
        ("wt * wt = 1", "cannot read"),
        ("_1 = 0", "cannot read"),
        ("wt > 0", "cannot read"),
        ("", "cannot read"),
        ("wt = 0, 2 * wt = 1", "not independent"),
        ("1 = 0", "not independent"),
        ([1, 0], "4 columns"),
        ([1, 0, np.nan, 0], "missing or infinite"),
    ],
)
def test_bad_hypotheses(fit, hypothesis, message):
    with pytest.raises(hx.DataError, match=message):
        fit.test(hypothesis)


def test_more_restrictions_than_clusters(mtcars):
    fit = hx.ols("mpg ~ wt + hp + qsec", mtcars, cluster="cyl")
    with pytest.raises(hx.DataError, match="too few clusters"):
        fit.test("wt = hp = qsec = 0")
    assert np.isnan(fit.f_test.pvalue)


def test_summary_text(mtcars):
    mtcars.loc[[1, 2], "hp"] = np.nan
    text = str(hx.ols("mpg ~ wt + hp", mtcars, cluster="carb").summary())
    assert "Observations: 30; 2 rows dropped for missing values" in text
    assert "CR1, 6 clusters, t on 5 degrees of freedom" in text
    rows = str(hx.ols("mpg ~ wt", mtcars).summary()).splitlines()
    assert rows[6].split() == ["wt", "-5.344", "0.5591", "-9.559", "1.29e-10", "***"]


def test_names_stay_text_in_html():
    levels = ["a", "<script>alert(1)</script>", "$5 & $6_%"] * 4
    data = pd.DataFrame({"y": np.arange(12.0) ** 2, "<b>": levels})
    html = hx.ols("y ~ `<b>`", data).summary()._repr_html_()
    assert "<script>" not in html
    assert "<b>" not in html
    assert "&lt;script&gt;" in html
    assert "<span>$</span>5" not in html  # the baseline level has no row
    assert "&lt;b&gt;[T.a]" in html
    data["<b>"] = data["<b>"].replace("a", "!")
    assert "<span>$</span>5 &amp; " in hx.ols("y ~ `<b>`", data).summary()._repr_html_()


def test_compare_refuses_fits_that_are_not_nested(mtcars):
    small = hx.ols("mpg ~ wt", mtcars)
    gaps = mtcars.assign(hp=mtcars.hp.mask(mtcars.index == 4))
    for other, message in [
        (hx.ols("mpg ~ hp + qsec", mtcars), "not nested: 'wt'"),
        (hx.ols("mpg ~ wt + hp", gaps), "different rows"),
        (hx.ols("log(mpg) ~ wt + hp", mtcars), "different responses"),
        (hx.ols("mpg ~ wt + hp", mtcars, weights="gear"), "different weights"),
        (hx.ols("mpg ~ wt + hp", mtcars.assign(wt=mtcars.drat)), "not nested"),
    ]:
        with pytest.raises(hx.DataError, match=message):
            hx.compare(small, other)
    large = hx.ols("mpg ~ wt + hp", gaps)
    close(hx.compare(hx.ols("mpg ~ wt", gaps.dropna()), large).pvalue.iloc[1], large.pvalue[2])


def swap_rows(x, y):
    x[[100, 4000]] = x[[4000, 100]]


def nudge(x, y):
    x[4321, 1] *= 1 + 1e-12


@pytest.mark.parametrize(
    "change", [swap_rows, nudge, lambda x, y: y.sort(), lambda x, y: np.negative(x, out=x)]
)
@pytest.mark.parametrize("method", ["auto", "qr"])
def test_overwritten_data_are_noticed(change, method):
    x, y = simulate(5000, 3)
    expected = hx.ols(x.copy(), y.copy(), method=method)
    fit = hx.ols(x, y, method=method)
    change(x, y)
    uses = [fit.residuals, fit.predict, lambda: fit.fitted, lambda: fit.with_cov("HC0")]
    for use in [*uses, lambda: hx.compare(fit, expected)]:
        with pytest.raises(hx.DataError, match="data have changed"):
            use()
    assert str(fit.summary()) == str(expected.summary())
    close(fit.predict(x[:3]), expected.predict(x[:3]))


def test_overwritten_weights_and_frames(mtcars):
    weights = mtcars.hp.to_numpy(float, copy=True)
    fit = hx.ols("mpg ~ wt", mtcars, weights=weights)
    expected = hx.ols("mpg ~ wt", mtcars.copy(), weights="hp", cov="HC3")
    weights[:] = 1
    mtcars["wt"] = 0.0
    close(fit.with_cov("HC3").se, expected.se)
    close(fit.loglik, expected.loglik)


def test_hypotheses_by_label_and_as_typed(mtcars):
    fit = hx.ols("mpg ~ wt + I(wt**2)", mtcars)
    for hypothesis in (
        "I(wt**2) = 0",
        {"I(wt ** 2)": 1},
        pd.DataFrame({"I(wt ** 2)": [1], "wt": 0}),
    ):
        close(fit.test(hypothesis).pvalue, fit.pvalue[2])
    numbered = hx.ols(pd.DataFrame(mtcars[["wt", "hp"]].to_numpy()), mtcars.mpg)
    close(numbered.test("`1` = 0").pvalue, numbered.pvalue[2])
