"""Covariances against their definitions, on data long enough for many panels and chunks."""

import numpy as np
import pytest
from scipy import stats

import hatrix as hx
from support import close, close_cov, simulate, textbook_ols, with_ones


@pytest.fixture(scope="module")
def large():
    x, y = simulate(30_011, 13)
    design = with_ones(x)
    residuals = y - design @ textbook_ols(design, y)[0]
    return hx.ols(x, y), design, residuals, np.linalg.inv(design.T @ design)


def test_hc3(large):
    fit, design, residuals, bread = large
    leverage = ((design @ bread) * design).sum(axis=1)
    scores = design * (residuals / (1 - leverage))[:, None]
    robust = fit.with_cov("HC3")
    expected = bread @ scores.T @ scores @ bread
    close_cov(robust.vcov, expected)
    close(robust.predict_interval().se, np.sqrt(((design @ expected) * design).sum(axis=1)))


@pytest.mark.parametrize("lags", [0, 7, 300])
def test_newey_west(large, lags):
    fit, design, residuals, bread = large
    scores = design * residuals[:, None]
    meat = scores.T @ scores
    for lag in range(1, lags + 1):
        cross = (1 - lag / (lags + 1)) * scores[lag:].T @ scores[:-lag]
        meat += cross + cross.T
    close_cov(fit.with_cov("HAC", lags=lags).vcov, bread @ meat @ bread)


@pytest.mark.parametrize("labels", [40, 25_000])
def test_cr1_with_few_and_many_clusters(large, labels):
    fit, design, residuals, bread = large
    cluster = np.random.default_rng(0).integers(0, labels, len(design))
    sums = np.zeros((labels, design.shape[1]))
    np.add.at(sums, cluster, design * residuals[:, None])
    count, (n, p) = len(set(cluster)), design.shape
    expected = bread @ sums.T @ sums @ bread * count / (count - 1) * (n - 1) / (n - p)
    robust = fit.with_cov("CR1", cluster)
    close_cov(robust.vcov, expected)
    margin = stats.t.ppf(0.975, count - 1) * np.sqrt(np.diag(expected))
    close(robust.conf_int()[:, 1] - robust.coef, margin)


def test_cr3_is_the_jackknife(large):
    fit, design, residuals, _ = large
    cluster = np.arange(len(design)) % 7
    changes = [textbook_ols(design[cluster != g], residuals[cluster != g])[0] for g in range(7)]
    close_cov(fit.with_cov("CR3", cluster).vcov, np.transpose(changes) @ changes)


def test_cr2_of_single_rows_is_hc2(large):
    fit, design, residuals, bread = large
    leverage = ((design @ bread) * design).sum(axis=1)
    meat = (design.T * residuals**2 / (1 - leverage)) @ design
    close_cov(fit.with_cov("CR2", np.arange(len(design))).vcov, bread @ meat @ bread)


def test_clusters_given_after_rows_were_dropped(mtcars):
    mtcars.loc[3, "wt"] = np.nan
    expected = hx.ols("mpg ~ wt", mtcars.drop(3), cluster="carb").se
    fit = hx.ols("mpg ~ wt", mtcars)
    for cluster in ("carb", mtcars.carb, mtcars.carb.drop(3), mtcars.carb.to_numpy()[fit.rows]):
        close(fit.with_cov("CR1", cluster).se, expected)
    with pytest.raises(hx.DataError, match="cluster is missing in row 5"):
        fit.with_cov("CR1", mtcars.carb.mask(mtcars.index == 5))
    mtcars["carb"] = mtcars.carb.to_numpy()[::-1]
    close(fit.with_cov("CR1", "carb").se, expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov": "hc3"}, "cov must be one of"),
        ({"cov": "CR2"}, "needs cluster="),
        ({"cov": "HC1", "cluster": "cyl"}, "would ignore cluster"),
        ({"cov": "HC1", "lags": 2}, "would ignore lags"),
        ({"cov": "HAC", "lags": -1}, "whole number"),
        ({"cov": "HAC", "lags": 32}, "below the number of rows"),
        ({"cov": "CR2", "cluster": ["cyl", "am"]}, "one way only"),
        ({"cluster": ["cyl", "am", "vs"]}, "one or two"),
    ],
)
def test_options_that_do_not_belong_together(mtcars, options, message):
    with pytest.raises(ValueError, match=message):
        hx.ols("mpg ~ wt", mtcars, **options)


@pytest.mark.simulation
def test_robust_intervals_cover_where_classical_ones_do_not():
    rng = np.random.default_rng(5)
    covered = np.zeros(2)
    for _ in range(1000):
        x = rng.standard_normal(150)
        fit = hx.ols(x, x * rng.standard_normal(150))
        covered += [fit.pvalue[1] > 0.05, fit.with_cov("HC3").pvalue[1] > 0.05]
    assert covered[0] < 800
    assert 925 < covered[1] < 970


def test_coefficients_that_the_clusters_cannot_judge(mtcars):
    with pytest.warns(hx.HatrixWarning, match="no standard error for 'Intercept', 'am'"):
        assert np.isnan(hx.ols("mpg ~ am", mtcars, cluster="am").se).all()
    with pytest.warns(hx.HatrixWarning, match="no standard error for 'I.carb == 8.'"):
        fit = hx.ols("mpg ~ wt + I(carb == 8)", mtcars, cluster="carb", cov="CR3")
    rest = hx.ols("mpg ~ wt", mtcars[mtcars.carb != 8], cluster="carb", cov="CR3")
    close(fit.se, [*rest.se, np.nan])


def test_a_fit_keeps_the_last_clusters_given(mtcars):
    fit = hx.ols("mpg ~ wt", mtcars, cluster="gear").with_cov("CR1", "carb").with_cov("CR2")
    close(fit.se, hx.ols("mpg ~ wt", mtcars, cluster="carb", cov="CR2").se)
