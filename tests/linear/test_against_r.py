"""`hx.ols` beside R. The expected values come from tests/reference/linear.R."""

import numpy as np
import pytest

import hatrix as hx
from support import close, close_cov, dataset, reference

R = reference("linear")
MODELS = {
    "mtcars": ("mpg ~ wt + hp + C(cyl) + wt:C(cyl)", ("mtcars",), None),
    "no_intercept": ("mpg ~ 0 + C(am) + wt", ("mtcars",), None),
    "prestige": ("prestige ~ education + log(income) + type", ("Prestige", "carData"), None),
    "weighted": ("prestige ~ education + women", ("Prestige", "carData"), "income"),
    "polynomial": ("Ozone ~ poly(Temp, 3) + `Solar.R` + I(Wind**2)", ("airquality",), None),
    "splines": ("Ozone ~ bs(Temp, df=5) + ns(Wind, df=3)", ("airquality",), None),
    "salaries": (
        "salary ~ C(rank, contr.sum) + discipline + scale(yrs.service) + sex + discipline:sex",
        ("Salaries", "carData"),
        None,
    ),
}


@pytest.fixture(params=MODELS)
def case(request):
    formula, source, weights = MODELS[request.param]
    data = dataset(*source)
    return (
        lambda **options: hx.ols(formula, data, weights=weights, **options),
        data,
        R[request.param],
    )


@pytest.mark.parametrize("method", ["auto", "qr", "svd", "cholesky"])
def test_estimates(case, method):
    make, _, expected = case
    fit = make(method=method)
    for name in ("coef", "se", "statistic", "pvalue", "nobs", "df_resid", "sigma", "rss"):
        close(getattr(fit, name), expected[name])
    for name in ("r2", "adj_r2", "loglik", "aic", "bic"):
        close(getattr(fit, name), expected[name])
    close_cov(fit.vcov, expected["vcov"])
    close(fit.conf_int(0.9), expected["conf_int"])
    close([fit.f_test.statistic, *fit.f_test.df], expected["f"])
    close(fit.condition_number, expected["condition_number"])
    close(fit.fitted[:6], expected["fitted"])
    close(fit.residuals()[:6], expected["residuals"])
    close(fit.residuals("pearson")[:6], expected["pearson"])


def test_predictions(case):
    make, data, expected = case
    fit = make()
    new = data.iloc[fit.rows[[1, 10, 19]]]
    confidence = fit.predict_interval(new)
    close(confidence[["fit", "lower", "upper"]], expected["confidence"])
    close(confidence["se"], expected["confidence_se"])
    close(fit.predict(new), confidence["fit"])
    prediction = fit.predict_interval(new, "prediction", 0.9, weights=2)
    close(prediction[["fit", "lower", "upper"]], expected["prediction"])
    assert confidence.index.equals(new.index)


@pytest.mark.parametrize("kind", ["HC0", "HC1", "HC2", "HC3"])
def test_heteroskedastic_covariances(case, kind):
    make, _, expected = case
    close_cov(make(cov=kind).vcov, expected[kind])
    close(make().with_cov(kind).se, np.sqrt(np.diag(expected[kind])))


def test_newey_west(case):
    make, _, expected = case
    close_cov(make(cov="HAC", lags=4).vcov, expected["HAC"])
    close_cov(make(cov="HAC").vcov, expected["HAC_automatic"])


@pytest.mark.parametrize("kind", ["CR1", "CR2", "CR3"])
def test_cluster_covariances(kind):
    chicks, firms = dataset("ChickWeight"), dataset("PetersenCL", "sandwich")[:1500]
    fit = hx.ols("weight ~ Time * C(Diet)", chicks, cov=kind, cluster="Chick")
    close_cov(fit.vcov, R["chicks"][kind])
    assert fit.test("Time = 0").df == (1, 49)
    weighted = hx.ols("weight ~ Time + C(Diet)", chicks, weights=1 / (1 + chicks.Time))
    close_cov(weighted.with_cov(kind, "Chick").vcov, R["chicks_weighted"][kind])
    close_cov(hx.ols("y ~ x", firms, cov=kind, cluster="year").vcov, R["years"][kind])


def test_cr2_with_a_dummy_for_each_cluster(mtcars):
    fit = hx.ols("mpg ~ wt + hp + C(gear)", mtcars, cov="CR2", cluster="gear")
    close_cov(fit.vcov[1:3, 1:3], R["fixed_effects"])


def test_two_way_clustering():
    data = dataset("PetersenCL", "sandwich")
    pair = data[["firm", "year"]]
    for cluster in (["firm", "year"], pair, pair.to_numpy(), (data.firm, data.year)):
        fit = hx.ols("y ~ x", data, cluster=cluster)
        close_cov(fit.vcov, R["two_way"])
        assert fit.f_test.df == (1, 9)


def test_negative_two_way_variance_is_repaired(mtcars):
    assert np.diag(R["two_way_unrepaired"]).min() < 0
    with pytest.warns(hx.HatrixWarning, match="negative variance"):
        fit = hx.ols("mpg ~ wt + disp + drat", mtcars, cluster=["am", "vs"])
    close_cov(fit.vcov, R["two_way_repaired"], 1e-7)


def test_linear_hypotheses(mtcars):
    fit = hx.ols("mpg ~ wt + hp + qsec", mtcars)
    tests = [
        ("joint", fit.test("hp = 0, qsec = 0")),
        ("joint", fit.test("hp = qsec = 0")),
        ("joint", fit.test([[0, 0, 1, 0], [0, 0, 0, 1]])),
        ("general", fit.test("2 * wt = hp - 8, Intercept / 10 + qsec = 3")),
        ("general", fit.test([[0, 2, -1, 0], [1, 0, 0, 10]], [-8, 30])),
        ("robust", fit.with_cov("HC3").test(["hp = qsec", "wt = -3"])),
        ("overall", fit.with_cov("HC1").f_test),
    ]
    for name, test in tests:
        close([test.statistic, test.pvalue, *test.df], R["hypotheses"][name])


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_nested_comparison_in_any_order(mtcars, order):
    formulas = ["mpg ~ wt", "mpg ~ poly(wt, 2) + hp", "mpg ~ wt + I(wt**2) + hp + C(cyl)"]
    table = hx.compare(*(hx.ols(formulas[k], mtcars) for k in order))
    close(table[["df_resid", "rss", "df", "sum_sq", "statistic", "pvalue"]], R["anova"])
    assert [order[k] for k in table.index] == [0, 1, 2]


def test_splines_beyond_the_data():
    cars, new = dataset("cars"), {"speed": [1, 10, 30]}
    close(hx.ols("dist ~ ns(speed, df=4)", cars).predict(new), R["extrapolation"]["ns"])
    with pytest.warns(hx.HatrixWarning, match="boundary knots"):
        close(hx.ols("dist ~ bs(speed, df=5)", cars).predict(new), R["extrapolation"]["bs"])


@pytest.mark.parametrize("method", ["auto", "qr", "cholesky"])
def test_aliased_columns(mtcars, method):
    with pytest.warns(hx.RankWarning, match=r"'I\(1 - am\)', 'I\(wt \+ hp\)'"):
        fit = hx.ols("mpg ~ wt + am + I(1 - am) + hp + I(wt + hp)", mtcars, method=method)
    assert (fit.aliased, fit.rank, fit.df_resid) == (["I(1 - am)", "I(wt + hp)"], 4, 28)
    close(fit.table().dropna().iloc[:, :4], R["aliased"])
    assert np.isnan(fit.vcov[3]).all()
