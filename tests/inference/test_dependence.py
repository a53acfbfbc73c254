"""Tests under few clusters, and what is derived from a clustered or HAC fit."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hatrix as hx

R = json.loads((Path(__file__).parents[1] / "reference" / "satterthwaite.json").read_text())
CHICKS = pd.DataFrame(R["data"])
KIND = "CR2-Satterthwaite"


def panel(clusters, size, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(clusters * size, 5)), columns=list("yabcd"))
    return data.assign(g=np.arange(clusters * size) // size)


@pytest.mark.parametrize("case", ["id", "id_w", "visit", "visit_w"])
def test_satterthwaite_equals_club_sandwich_before_and_after_saving(case, tmp_path):
    cluster, _, weights = case.partition("_")
    formula = "weight ~ Time + C(Diet)"
    fitted = hx.ols(formula, CHICKS, cov=KIND, cluster=cluster, weights=weights or None)
    fitted.save(tmp_path / "fit")
    for fit in (fitted, hx.load(tmp_path / "fit")):
        assert_allclose(fit.statistic_df, R[case]["df"], rtol=1e-7)
        assert_allclose(fit.pvalue, R[case]["pvalue"], rtol=1e-6)
        assert_allclose(fit.conf_int()[:, 0], R[case]["lower"], rtol=1e-7)
        joint = fit.test(terms="C(Diet)")
        assert_allclose([joint.statistic, joint.df[1], joint.pvalue], R[case]["joint"], rtol=1e-7)
        baseline = fit.predict_interval({"Time": [0], "Diet": ["1"]})
        assert_allclose(baseline["lower"], R[case]["lower"][0], rtol=1e-7)
        assert f"t on {min(R[case]['df']):.3g} to" in str(fit.summary())


@pytest.mark.parametrize("size", [3, 400])
def test_cr3_equals_leaving_out_each_cluster(size):
    rng = np.random.default_rng(size)
    X, y = rng.normal(size=(4 * size, size // 2)), rng.normal(size=4 * size)
    g = np.arange(4 * size) % 4
    full = np.linalg.lstsq(X, y, rcond=None)[0]
    changes = [np.linalg.lstsq(X[g != k], y[g != k], rcond=None)[0] - full for k in range(4)]
    fit = hx.ols(X, y, intercept=False, cov="CR3", cluster=g)
    assert_allclose(fit.se, np.linalg.norm(changes, axis=0), rtol=1e-9)


@pytest.mark.parametrize("kind", ["CR0", "CR1", "CR2", "CR3", KIND])
def test_a_joint_test_needs_more_clusters_than_restrictions(kind):
    fit = hx.ols("y ~ a + b + c + d", panel(4, 20), cov=kind, cluster="g")
    assert np.isnan(fit.f_test.pvalue)
    assert "too few clusters" in fit.f_test.reason
    assert fit.f_test.reason in str(fit.summary())
    with pytest.raises(hx.DataError, match="too few clusters"):
        fit.test(terms=list("abcd"))


@pytest.mark.parametrize("options", [{"cluster": "g"}, {"lags": 2}])
def test_classical_tables_say_that_they_ignore_dependence(options):
    data = panel(10, 5)
    fit = hx.ols("y ~ a + b", data, **options)
    with pytest.warns(hx.HatrixWarning, match="anova treats the rows as independent"):
        fit.anova()
    with pytest.warns(hx.HatrixWarning, match="compare treats the rows as independent"):
        hx.compare(hx.ols("y ~ a", data), fit)


def test_checks_do_not_advise_the_covariance_in_use():
    remedies = hx.ols("weight ~ Time", CHICKS, cluster="id").check()["remedy"]
    assert "already allow" in remedies["independence"]
    assert "already allow" in remedies["constant variance"]
    assert "as independent" in remedies["normality"]


def test_a_hac_fit_is_bootstrapped_by_blocks_or_warns():
    fit = hx.ols("y ~ a", panel(10, 5), lags=2)
    hx.bootstrap(fit, "block", 20, seed=1)
    with pytest.warns(hx.HatrixWarning, match="use method='block'"):
        hx.bootstrap(fit, n_resamples=20, seed=1)


@pytest.mark.parametrize("clusters", [3, 40])
def test_clusters_with_their_own_dummies_are_reweighted(clusters):
    data = panel(clusters, 6)
    fit = hx.ols("y ~ a + C(g)", data)
    with pytest.warns(hx.HatrixWarning, match="'bayesian' was used"):
        boot = hx.bootstrap(fit, n_resamples=99, seed=1, cluster="g")
    assert (boot.method, boot.n_failed) == ("bayesian", 0)
    within = data - data.groupby("g").transform("mean")
    w = boot.replicate(0)[0]
    assert_allclose(boot.draws[0, 1], (w * within.a) @ within.y / ((w * within.a) @ within.a))


@pytest.mark.parametrize("g", ["C(g)", "C(g, Treatment(2))"])
def test_sequential_anova_puts_an_interaction_after_its_margins(g):
    data = panel(3, 10)
    dummies, a = np.eye(3)[data.g], data[["a"]].to_numpy()
    small, large = (
        np.linalg.lstsq(np.c_[dummies, x], data.y, rcond=None)[1][0] for x in (a, a * dummies)
    )
    table = hx.ols(f"y ~ {g}:a + {g} + a", data).anova()
    assert_allclose(table["sum_sq"][f"{g}:a"], small - large)


def test_summary_says_that_r_squared_is_uncentred():
    assert "about zero" in str(hx.ols("y ~ 0 + a", panel(3, 5)).summary())


@pytest.mark.parametrize("options", [{"cluster": "g"}, {"cov": "HAC"}])
@pytest.mark.parametrize(
    "check",
    [
        hx.breusch_pagan,
        hx.brown_forsythe,
        hx.shapiro_wilk,
        hx.lack_of_fit,
        hx.box_cox,
        lambda fit: fit.outlier_test(),
    ],
)
def test_a_check_says_that_it_ignores_dependence(check, options):
    fit = hx.ols("exp(y) ~ g", panel(10, 5), **options)
    with pytest.warns(hx.HatrixWarning, match="treats the rows as independent"):
        check(fit)
