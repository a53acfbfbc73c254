"""Permutation and wild cluster tests against brute force, and their size."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hatrix as hx
from hatrix._native import core
from hatrix._options import seed_key
from hatrix._records import Scheme
from support import close, simulate


def frame(n, seed=0):
    x, y = simulate(n, 3, seed)
    return pd.DataFrame(
        {"y": y, "a": x[:, 0], "b": x[:, 1], "z": x[:, 2], "w": np.linspace(1, 3, n)}
    )


@pytest.mark.parametrize("cov", ["classical", "HC1", "HC3"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_freedman_lane_within_strata_by_brute_force(cov, weights):
    data = frame(9).assign(s=list("pqrpqrpqr"))
    fit = hx.ols("y ~ a + z + b", data, weights=weights, cov=cov)
    reduced = hx.ols("y ~ z", data, weights=weights)
    roots = np.sqrt(data.w.to_numpy()) if weights else 1
    null, squares = [], []
    for orders in product(*(permutations(range(k, 9, 3)) for k in range(3))):
        y = reduced.fitted + reduced.residuals("pearson")[np.ravel(orders, order="F")] / roots
        refit = hx.ols(
            data[["a", "z", "b"]].to_numpy(), y, weights=data.w if weights else None, cov=cov
        )
        null.append(refit.test([[0, 1, 0, 0], [0, 0, 0, 1]]).statistic)
        squares.append(refit.statistic[[1, 3]] ** 2)
    null, squares = np.array(null), np.array(squares)

    test = hx.permutation_test(fit, ["a", "b"], strata="s")
    assert (test.exact, test.n_resamples, test.mc_error) == (True, 216, 0)
    close(test.statistic, null[0])
    close(np.sort(test.null), np.sort(null), 1e-7)
    close(test.pvalue, np.mean(null >= null[0]))
    table = test.table()
    close(table.statistic, fit.statistic[[1, 3]])
    close(table.pvalue, np.mean(squares >= squares[0], axis=0))
    best = squares[0].argmax()
    first = np.mean(squares.max(axis=1) >= squares[0, best])
    close(table.adjusted.iloc[[best, 1 - best]], [first, max(first, table.pvalue.iloc[1 - best])])


def test_the_global_test_permutes_y_and_counts_ties():
    group, y = np.array([0, 0, 0, 1, 1, 1, 1]), np.array([0.1, 0.2, 0.7, 0.3, 0.6, 0.9, 1.1])
    gaps = [abs(sum(p[:3]) * 4 - sum(p[3:]) * 3) for p in permutations([1, 2, 7, 3, 6, 9, 11])]
    for lift in (0, 1e3):
        close(
            hx.permutation_test(hx.ols(group, y + lift)).pvalue, np.mean(np.array(gaps) >= gaps[0])
        )
    for gap in (0, 1e-7):  # only the order itself and its reverse fit as well
        line = hx.ols(np.arange(6), np.arange(6) + gap * np.array([1, -2, 0, 0, 2, -1]))
        close(hx.permutation_test(line).pvalue, 2 / 720)


def test_sampled_permutations():
    data = frame(3000).assign(g=np.arange(3000) % 4)
    fit = hx.ols("y ~ a + b + z + C(g)", data)
    assert hx.permutation_test(fit, "a", 99, seed=1).pvalue == 1 / 100
    with hx.threads(3):
        test = hx.permutation_test(fit, "C(g)", 4999, seed=1)
    classical = fit.test(np.eye(7)[4:])
    close(test.statistic, classical.statistic)
    assert test.pvalue == (1 + np.sum(test.null >= test.statistic)) / 5000
    assert abs(test.pvalue - classical.pvalue) < 4 * test.mc_error
    assert stats.kstest(test.null, stats.f(3, 2993).cdf).pvalue > 1e-3
    with hx.threads(1):
        assert (
            hx.permutation_test(fit, "C(g)", 50, seed=1).null.tobytes() == test.null[:50].tobytes()
        )


def test_permutations_that_do_not_apply(mtcars):
    fit = hx.ols("mpg ~ wt", mtcars)
    for call, message in [
        (lambda: hx.permutation_test(fit, "hp"), "no term 'hp'"),
        (lambda: hx.permutation_test(fit, "Intercept"), "fit.test"),
        (lambda: hx.permutation_test(fit.with_cov("CR1", "cyl")), "wild_cluster_test"),
        (lambda: hx.permutation_test(hx.robust("mpg ~ wt", mtcars)), "hx.bootstrap"),
        (lambda: hx.permutation_test(fit, n_resamples=10**10), "limit"),
        (lambda: hx.permutation_test(fit, strata=[None] * 32), "strata is missing"),
        (lambda: hx.permutation_test(hx.ols([1, 2, 3], [4, 4, 4])), "nothing to permute"),
        (lambda: hx.wild_cluster_test(fit, "wt = 0"), "pass cluster="),
        (
            lambda: hx.wild_cluster_test(hx.ols("mpg ~ am", mtcars), "am = 0", "am"),
            "no standard error",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("weights", [None, "w"])
def test_wild_cluster_test_by_brute_force(joint, weights):
    data = frame(70).assign(c=np.arange(70) ** 2 % 13)
    hypothesis = "a = 0.8, b = 1.7" if joint else "a - b = -0.3"
    known = 0.8 * data.a + 1.7 * data.b if joint else -0.3 * data.a
    reduced = hx.ols(
        f"y ~ z {'' if joint else '+ I(a + b)'}", data.assign(y=data.y - known), weights=weights
    )
    codes, null = pd.factorize(data.c)[0], []
    for signs in product([1, -1], repeat=7):
        y = known + reduced.fitted + reduced.residuals() * np.array(signs)[codes]
        refit = hx.ols("y ~ a + b + z", data.assign(y=y), weights=weights, cluster="c")
        null.append(refit.test(hypothesis).statistic)

    fit = hx.ols("y ~ a + b + z", data, weights=weights)
    test = hx.wild_cluster_test(fit, hypothesis, cluster="c")
    power = 1 if joint else 2
    assert (test.exact, test.n_resamples) == (True, 128)
    close(test.statistic**power, null[0])
    close(np.sort(test.null**power), np.sort(null), 1e-7)
    close(test.pvalue, np.mean(np.array(null) >= null[0] * (1 - 1e-9)))
    if not joint:
        assert np.sign(test.statistic) == np.sign(fit.coef[1] - fit.coef[2] + 0.3)


@pytest.mark.parametrize("hypothesis", ["a = 0", "a = 0, b = 0"])
def test_wild_replicates_of_more_clusters_than_a_panel_holds(hypothesis):
    data = frame(1300).assign(c=np.arange(1300) % 600)
    fit = hx.ols("y ~ a + b + z", data, cluster="c")
    reduced = hx.ols("y ~ z" if "b" in hypothesis else "y ~ b + z", data)
    null = hx.wild_cluster_test(fit, hypothesis, n_resamples=130, seed=1, multiplier="webb").null
    for k in (0, 47, 48, 129):
        multipliers = core.draws(Scheme("webb", seed_key(1), 600), k, 1)[0]
        y = reduced.fitted + reduced.residuals() * multipliers[data.c]
        refit = hx.ols("y ~ a + b + z", data.assign(y=y), cluster="c")
        close(null[k] ** (1 if "b" in hypothesis else 2), refit.test(hypothesis).statistic)


@pytest.mark.parametrize("multiplier", ["rademacher", "mammen", "webb"])
def test_the_interval_inverts_the_test(multiplier):
    fit = hx.ols("y ~ a + b + z", frame(300), cluster=np.arange(300) % 15)

    def test(value):
        return hx.wild_cluster_test(
            fit, [0, -2, 0, 0], None, 999, 1, r=value, multiplier=multiplier
        )

    low, high = test(0).conf_int(0.9)
    assert low < -2 * fit.coef[1] < high
    assert min(test(low + 1e-6).pvalue, test(high - 1e-6).pvalue) > 0.1
    assert max(test(low - 1e-6).pvalue, test(high + 1e-6).pvalue) <= 0.1


def test_too_few_clusters_for_an_interval(mtcars):
    fit = hx.ols("mpg ~ wt", mtcars, cluster="cyl")
    close(hx.wild_cluster_test(fit, "wt = 0").conf_int(), [-np.inf, np.inf])
    webb = hx.wild_cluster_test(fit, "wt = 0", multiplier="webb")
    assert (webb.exact, webb.n_resamples) == (True, 216)


def assert_size(pvalues):
    rejected = int(np.sum(np.array(pvalues) <= 0.1))
    assert stats.binomtest(rejected, len(pvalues), 0.1).pvalue > 0.001


@pytest.mark.simulation
def test_size_of_permutation_tests():
    rng, pvalues = np.random.default_rng(8), []
    for seed in range(600):
        x = rng.standard_normal((80, 4)) + rng.standard_normal((80, 1))
        skewed = hx.ols(x, x[:, 0] + rng.exponential(size=80))
        unequal = hx.ols(x, x[:, 0] + x[:, 1] * rng.standard_normal(80), cov="HC3")
        test = hx.permutation_test(skewed, ["x2", "x3", "x4"], 199, seed)
        robust = hx.permutation_test(unequal, "x2", 199, seed)
        pvalues.append([test.pvalue, test.adjusted_pvalues.min(), robust.pvalue])
    for column in np.transpose(pvalues):
        assert_size(column)


@pytest.mark.simulation
def test_size_with_few_unequal_clusters():
    rng, cluster = np.random.default_rng(9), np.repeat(np.arange(8), np.arange(3, 27, 3))
    pvalues, usual = [], []
    for seed in range(800):
        x, noise = rng.standard_normal((2, len(cluster))) + rng.standard_normal((2, 8))[:, cluster]
        fit = hx.ols(x, noise * (1 + np.abs(x) / 2), cluster=cluster)
        pvalues.append(
            hx.wild_cluster_test(fit, "x1 = 0", None, 399, seed, multiplier="webb").pvalue
        )
        usual.append(fit.pvalue[1])
    assert np.mean(np.array(usual) <= 0.1) > 0.17
    assert 0.08 < np.mean(np.array(pvalues) <= 0.1) < 0.145
