"""Sums of squares, influence, collinearity and updates, against R and brute force."""

import pickle

import numpy as np
import pytest

import hatrix as hx
from support import close, dataset, reference, simulate, textbook_ols, with_ones

R = reference("toolbox")
SUMS = ["df", "sum_sq", "statistic", "pvalue"]


def prestige():
    return dataset("Prestige", "carData")


def fit_of(case):
    cars = dataset("mtcars").eval("copy = 2 * wt")
    if case == "plain":
        return hx.ols("prestige ~ education + income + type + income:type", prestige())
    if case == "weighted":
        return hx.ols("mpg ~ wt + C(cyl) + hp", cars, weights="qsec")
    if case == "no_intercept":
        return hx.ols("mpg ~ C(cyl) + wt - 1", cars)
    with pytest.warns(hx.RankWarning):
        return hx.ols("mpg ~ wt + copy + C(cyl) + hp", cars)


@pytest.mark.parametrize("case", ["plain", "weighted", "aliased", "no_intercept"])
def test_measures_and_sums_of_squares(case):
    fit, expected = fit_of(case), R[case]
    measures, kept = fit.influence(), ~np.isnan(fit.coef)
    for name in "leverage standardized studentized cooks_distance dffits covratio".split():
        close(getattr(measures, name), expected[name])
    leverage = np.array(expected["leverage"])
    close(measures.semi_studentized, expected["standardized"] * np.sqrt(1 - leverage))
    close(measures.dfbeta[:, kept], expected["dfbeta"], atol=1e-13)
    close(measures.dfbetas[:, kept], expected["dfbetas"], atol=1e-13)
    assert measures.table()["influential"].tolist() == expected["influential"]
    close(fit.residuals("partial"), expected["partial"], atol=1e-11)
    close(fit.anova().query("df > 0")[SUMS], expected["type1"])
    second = np.array(expected["type2"], float)
    close(fit.anova(2).query("df > 0")[SUMS], second[second[:, 0] > 0])
    test = fit.outlier_test()
    statistic, unadjusted, adjusted = expected["outlier"]
    close([test.statistic, test.unadjusted], [statistic, unadjusted])
    close(test.pvalue, min(adjusted or 1, 1))
    assert test.table().index[0] == test.row


def test_type_3_and_an_empty_cell(mtcars):
    close(hx.ols("mpg ~ C(cyl, Sum) * wt", mtcars).anova(3)[SUMS], R["type3"])
    with pytest.warns(hx.RankWarning):
        fit = hx.ols("mpg ~ C(cyl) * C(gear)", mtcars)
    close(fit.anova(2)[SUMS], R["empty_cell"])
    for undefined in (lambda: fit.anova(3), fit.vif, fit.condition_indices):
        with pytest.raises(hx.DataError, match="in terms of earlier columns"):
            undefined()


def test_partial_r2_is_the_fall_in_rss(mtcars):
    fit = hx.ols("mpg ~ wt + C(cyl)", mtcars)
    without = [hx.ols(f"mpg ~ {term}", mtcars).rss for term in ("C(cyl)", "wt")]
    close(fit.partial_r2()["partial_r2"], 1 - fit.rss / np.array(without))


def test_leave_one_out_equals_refits():
    x, y = simulate(25, 3)
    w = np.linspace(0.5, 2, 25)
    measures, design = hx.ols(x, y, weights=w).influence(), with_ones(x)
    refits = [textbook_ols(*(np.delete(a, i, 0) for a in (design, y, w)))[0] for i in range(25)]
    errors = y - np.einsum("ij,ij->i", design, refits)
    close(measures.coef_without, refits)
    close(measures.deleted, errors)
    close(measures.press, w @ errors**2)


def test_freq_gives_the_measures_of_one_copy():
    x, y = simulate(20, 2)
    freq = np.arange(20) % 3 + 1
    counted = hx.ols(x, y, freq=freq)
    repeated = hx.ols(x.repeat(freq, 0), y.repeat(freq))
    for name in ("leverage", "studentized", "cooks_distance", "covratio", "dfbetas"):
        close(
            getattr(counted.influence(), name).repeat(freq, 0), getattr(repeated.influence(), name)
        )
    close(counted.influence().press, repeated.influence().press)
    close(counted.outlier_test().unadjusted, repeated.outlier_test().unadjusted)
    columns = ["statistic", "pvalue", "size"]
    rest = ["lack of fit", "linearity"]
    close(counted.check().drop(rest)[columns], repeated.check().drop(rest)[columns])


def test_a_gross_outlier_keeps_its_studentized_residual():
    x, y = simulate(30, 2)
    y[4] += 1e10
    others = hx.ols(np.delete(x, 4, 0), np.delete(y, 4))
    band = others.predict_interval(x[[4]], "prediction")
    close(hx.ols(x, y).influence().studentized[4], ((y[4] - band["fit"]) / band["se"]).item(), 1e-6)


def test_undefined_measures_say_why(mtcars):
    with pytest.warns(hx.HatrixWarning, match="row 29, 30 has leverage 1"):
        measures = hx.ols("mpg ~ C(carb)", mtcars).influence()
    assert np.flatnonzero(np.isnan(measures.cooks_distance)).tolist() == [29, 30]
    perfect = hx.ols([1, 2, 3, 4, 5], [0.1, 0.2, 0.3, 0.4, 0.5])
    with pytest.warns(hx.HatrixWarning, match="perfect"):
        assert np.isnan(perfect.influence().studentized).all()
    with pytest.raises(hx.DataError, match="perfect"):
        perfect.outlier_test()


def test_overwritten_data_are_noticed():
    x, y = simulate(30, 2)
    fit = hx.ols(x, y)
    x[3, 1] = 7
    for method in (fit.influence, fit.check, lambda: fit.drop_rows([0]), lambda: hx.box_cox(fit)):
        with pytest.raises(hx.DataError, match="changed"):
            method()


def test_collinearity(mtcars):
    close(hx.ols("prestige ~ education + income + type", prestige()).vif(), R["vif"]["linear"])
    logistic = hx.glm("vs ~ wt + mpg + drat", mtcars, family="binomial")
    close(logistic.vif()["vif"], R["vif"]["logistic"], 1e-6)
    design = with_ones(mtcars[["wt", "disp"]])
    values = np.linalg.svd(design / np.linalg.norm(design, axis=0), compute_uv=False)
    table = hx.ols("mpg ~ wt + disp", mtcars).condition_indices()
    close(table["condition_index"], values[0] / values)


def test_extrapolation():
    x, y = simulate(50, 3)
    fit, new = hx.ols(x, y), 2 * simulate(200, 3, seed=1)[0]
    inverse = np.linalg.inv(with_ones(x).T @ with_ones(x))
    old, fresh = (np.einsum("ij,jk,ik->i", d, inverse, d) for d in map(with_ones, (x, new)))
    assert fit.extrapolates(new).tolist() == (fresh > old.max()).tolist()
    assert not fit.extrapolates(x).any()


def test_ellipse_has_the_points_of_equal_f():
    fit = fit_of("plain")
    pick = np.eye(len(fit.coef))[1:3]
    for point in [*fit.confidence_ellipse("education", "income")[::20], *R["ellipse"]]:
        close(fit.test(pick, point).pvalue, 0.05)


def test_added_variable(mtcars):
    points = fit_of("weighted").added_variable("hp")
    for column, response in (("x", "hp"), ("y", "mpg")):
        rest = hx.ols(f"{response} ~ wt + C(cyl)", mtcars, weights="qsec")
        close(points[column], rest.residuals())


def same_fit(actual, expected):
    for name in ("coef", "se", "vcov", "r2", "loglik", "nobs", "fitted"):
        close(getattr(actual, name), getattr(expected, name))
    close(actual.anova(2), expected.anova(2))
    close(actual.influence().cooks_distance, expected.influence().cooks_distance)


@pytest.mark.parametrize("cov", ["classical", "HC3"])
def test_updates_equal_refits(mtcars, cov):
    mtcars.loc[[3, 25], "wt"] = np.nan

    def fit_to(rows):
        return hx.ols("log(mpg) ~ wt * C(cyl)", rows, weights="qsec", cov=cov)

    grown = fit_to(mtcars[:20]).add_rows(mtcars[20:27], weights="qsec")
    grown = grown.add_rows(mtcars[27:], weights="qsec")
    same_fit(grown, fit_to(mtcars))
    assert str(grown.summary()) == str(fit_to(mtcars).summary())
    shrunk = pickle.loads(pickle.dumps(grown.drop_rows([30, 1]).drop_rows(7)))
    same_fit(shrunk, fit_to(mtcars.drop([1, 7, 30])))
    assert shrunk.rows.tolist() == [k for k in range(32) if k not in (1, 3, 7, 25, 30)]


def test_updates_that_would_lose_digits_or_rank(mtcars):
    x, y = simulate(40, 3)
    clean = hx.ols(x[1:], y[1:])
    x[0], y[0] = 1e7, -1e9
    same_fit(hx.ols(x, y).drop_rows([0]), clean)
    close(clean.add_rows(x[0], y[0]).coef, hx.ols(x, y).coef)
    with pytest.warns(hx.RankWarning):
        assert hx.ols("mpg ~ C(carb)", mtcars).drop_rows([30]).aliased == ["C(carb)[T.8]"]


def test_many_single_updates():
    x, y = simulate(1500, 4)
    fit = hx.ols(x[:10], y[:10])
    for row, value in zip(x[10:], y[10:], strict=True):
        fit = fit.add_rows(row, value)
    same_fit(fit, hx.ols(x, y))


def test_bad_updates(mtcars):
    fit = hx.ols("mpg ~ wt", mtcars, weights="hp")
    for call, message in [
        (lambda: fit.add_rows(mtcars), "pass weights="),
        (lambda: fit.drop_rows([32]), "did not use row 32"),
        (lambda: fit.drop_rows(range(32)), "every row"),
        (lambda: fit.drop_rows(mtcars.am == 1), "flatnonzero"),
        (lambda: hx.ols([1, 2, 3], [1, 3, 2]).add_rows([np.nan], [1]), "missing"),
    ]:
        with pytest.raises(hx.DataError, match=message):
            call()
