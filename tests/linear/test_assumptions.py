"""Tests of assumptions, Box–Cox, association and treatment effects."""

import numpy as np
import pytest
from scipy import stats

import hatrix as hx
from support import close, dataset, reference, simulate

R = reference("toolbox")
FORMULAS = {"cars": "dist ~ speed", "mtcars": "mpg ~ wt + hp", "quakes": "stations ~ mag + depth"}


def outcome(test):
    return [test.statistic, test.pvalue]


@pytest.mark.parametrize("name", FORMULAS)
def test_against_r(name):
    fit, expected = hx.ols(FORMULAS[name], dataset(name)), R[name]
    for alternative in ("greater", "less", "two-sided"):
        close(outcome(hx.durbin_watson(fit, alternative)), expected[alternative], 1e-6)
    close(outcome(hx.durbin_watson(fit, exact=False)), expected["normal"])
    close(outcome(hx.breusch_pagan(fit)), expected["koenker"])
    close(outcome(hx.breusch_pagan(fit, studentize=False)), expected["plain"])
    close(outcome(hx.brown_forsythe(fit)), expected["levene"])
    close(outcome(hx.shapiro_wilk(fit)), expected["shapiro"], 1e-6)
    close(outcome(fit.check().loc["linearity"]), expected["reset"], 1e-8)
    result = hx.box_cox(fit)
    close(result.profile([-1, 0, 0.01, 0.5, 2])["loglik"], expected["profile"])
    close(result.power, expected["power"], 0, 1e-5)
    fall = result.profile([result.power])["loglik"][0] - result.profile(result.conf_int())["loglik"]
    close(2 * fall, [stats.chi2.ppf(0.95, 1)] * 2, 1e-6)


def test_groups(mtcars):
    close(outcome(hx.lack_of_fit(hx.ols("dist ~ speed", dataset("cars")))), R["lack_of_fit"])
    close(outcome(hx.brown_forsythe(hx.ols("mpg ~ wt", mtcars), "cyl")), R["levene_by"])


def test_durbin_watson_with_two_residual_degrees_of_freedom():
    """The residuals are then uniform on a circle."""
    fit = hx.ols(np.ones(3), [1.0, 2.0, 4.5], intercept=False)
    test = hx.durbin_watson(fit)
    close(test.pvalue, 2 / np.pi * np.arcsin(np.sqrt((test.statistic - 1) / 2)))


def test_weights_act_as_scaled_rows():
    x, y = simulate(700, 2)
    w = np.linspace(1, 9, 700)
    scaled = np.sqrt(w)[:, None] * np.column_stack([np.ones(700), x, y])
    weighted, plain = hx.ols(x, y, weights=w), hx.ols(scaled[:, :3], scaled[:, 3], intercept=False)
    for test in (hx.durbin_watson, hx.shapiro_wilk):
        close(outcome(test(weighted)), outcome(test(plain)))
    close(hx.durbin_watson(weighted).pvalue, hx.durbin_watson(weighted, exact=True).pvalue, 0.01)


def test_box_cox_without_an_intercept():
    x, y = dataset("cars").to_numpy(float).T
    rss = [hx.ols(x, stats.boxcox(y, k), intercept=False).rss for k in (0.3, 1.2)]
    expected = -25 * np.log(rss) + np.array([-0.7, 0.2]) * np.log(y).sum()
    profile = hx.box_cox(hx.ols(x, y, intercept=False)).profile([0.3, 1.2])["loglik"]
    close(np.diff(profile), np.diff(expected))


def test_undefined_checks_say_why(mtcars):
    perfect = hx.ols(np.arange(9), np.arange(9) / 10)
    tests = (hx.durbin_watson, hx.breusch_pagan, hx.brown_forsythe, hx.shapiro_wilk, hx.box_cox)
    for test in (*tests, hx.lack_of_fit):
        with pytest.raises(hx.DataError, match="perfect"):
            test(perfect)
        with pytest.raises(TypeError, match=r"hx\.ols"):
            test(hx.glm("am ~ wt", mtcars, family="binomial"))
    assert set(perfect.check()["verdict"][:-1]) == {"undefined"}
    with pytest.raises(hx.DataError, match="no two rows"):
        hx.lack_of_fit(hx.ols(*simulate(20, 2)))
    with pytest.raises(hx.DataError, match="cannot lack fit"):
        hx.lack_of_fit(hx.ols("mpg ~ C(cyl)", mtcars))
    with pytest.raises(hx.DataError, match="positive response"):
        hx.box_cox(hx.ols("am ~ wt", mtcars))
    assert "row 29 has leverage 1" in hx.ols("mpg ~ C(carb)", mtcars).check()["remedy"]["influence"]


def test_the_checklist_weighs_size_as_well_as_significance():
    rng = np.random.default_rng(1)
    x, noise = rng.uniform(-1, 1, 200_000), rng.standard_normal(200_000)

    def verdicts(y):
        return hx.ols(x, y).check()["verdict"]

    assert "problem" not in set(verdicts(x + noise))
    for name, slight, gross in [
        ("linearity", x + 0.1 * x**2 + noise, x + x**2 + noise),
        ("constant variance", x + noise * (1 + 0.03 * x), x + noise * (1 + 0.7 * x)),
        ("independence", x + noise + 0.02 * np.roll(noise, 1), x + noise + np.roll(noise, 1)),
    ]:
        assert (verdicts(slight)[name], verdicts(gross)[name]) == ("minor", "problem")
    assert verdicts(x + np.exp(noise))["normality"] == "problem"
    with pytest.warns(hx.HatrixWarning, match="5,000 rows"):
        hx.shapiro_wilk(hx.ols(x, noise))


def test_correlations(mtcars):
    def found(*inputs, **options):
        result = hx.correlation(*inputs, **options)
        return [result.estimate, result.pvalue]

    x, y, longley = mtcars.wt, mtcars.qsec, dataset("longley")
    close([*found(x, y), *hx.correlation(x, y).conf_int()], R["pearson"])
    close(found(x + 1e6, y * 1e-200), R["pearson"][:2], 1e-8)
    close(found(x, y, "spearman"), R["spearman"])
    close(found(x, y, "kendall"), R["kendall"])
    close(found(longley.Unemployed, longley["Armed.Forces"], "kendall"), R["kendall_exact"])
    fit = hx.ols("qsec ~ wt + hp + C(cyl)", mtcars)
    partial = hx.correlation(x, y, given=mtcars[["hp", "cyl"]].astype({"cyl": "category"}))
    close([partial.statistic, partial.pvalue], [fit.statistic[1], fit.pvalue[1]])
    a, b, c = (stats.kendalltau(*pair)[0] for pair in ((x, y), (x, mtcars.hp), (y, mtcars.hp)))
    close(found(x, y, "kendall", mtcars.hp)[0], (a - b * c) / np.sqrt((1 - b * b) * (1 - c * c)))
    assert found(x, -2 * x) == [-1, 0]
    assert hx.correlation([1, 2, np.nan, 4], [1, 3, 2, 2], missing="drop").nobs == 3
    for inputs, message in [
        ((x, x * 0), "y is constant"),
        ((x, y, "pearson", 3 * y), "exactly"),
        (([1, 2], [3, 4]), "at least 3"),
        ((x.where(x < 5), y), "missing"),
    ]:
        with pytest.raises(hx.DataError, match=message):
            hx.correlation(*inputs)


@pytest.mark.parametrize("method", R["adjusted"])
def test_adjusted_pvalues(method):
    p = [0.01, 0.2, None, 0.03, 0.03, 0.0004, 0.9]
    close(hx.adjust_pvalues(p, method), R["adjusted"][method])
    with pytest.raises(hx.DataError, match="position 1"):
        hx.adjust_pvalues([0.5, 1.5], method)


def test_treatment_effects(mtcars):
    arms = mtcars.am.map({0: "control", 1: "drug"})
    for name, covariates in (("neyman", None), ("lin", mtcars[["wt", "hp"]])):
        effect = hx.treatment_effect(mtcars.mpg, arms, covariates)
        close([effect.estimate, effect.se, effect.df, effect.pvalue, effect.conf_int()[0]], R[name])
    with pytest.raises(hx.DataError, match="two values"):
        hx.treatment_effect(mtcars.mpg, mtcars.cyl)
    with pytest.raises(hx.DataError, match="lacks a level"):
        hx.treatment_effect(mtcars.mpg, arms, mtcars[["gear"]].astype("category"))
