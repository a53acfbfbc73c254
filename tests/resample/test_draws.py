"""The laws of the draws themselves."""

import numpy as np
import pytest
from scipy import stats

import hatrix as hx
from hatrix._native import core
from hatrix._records import Scheme
from support import close, simulate


def assert_counts_follow(values, law):
    edges = np.unique(law.ppf(np.linspace(0.01, 0.99, 30)))
    observed = np.bincount(np.searchsorted(edges, np.ravel(values)), minlength=len(edges) + 1)
    expected = np.diff(np.r_[0, law.cdf(edges), 1]) * np.size(values)
    assert not observed[expected == 0].any()
    assert stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue > 1e-4


@pytest.mark.parametrize("n", [5, 256, 300, 5000])
def test_pairs_are_multinomial(n):
    counts = core.draws(Scheme("pairs", 1, n), 0, 3000)
    assert (counts.sum(axis=1) == n).all()
    for rows in (slice(0, 1), slice(n - 1, n), slice(0, n // 2), slice(n // 3, n - 2)):
        share = (rows.stop - rows.start) / n
        assert_counts_follow(counts[:, rows].sum(axis=1), stats.binom(n, share))
    assert stats.chisquare(counts.sum(axis=0)).pvalue > 1e-4


@pytest.mark.parametrize(
    ("kind", "values", "chances"),
    [
        ("rademacher", [-1, 1], [0.5, 0.5]),
        ("mammen", [(1 - 5**0.5) / 2, (1 + 5**0.5) / 2], [(5 + 5**0.5) / 10, (5 - 5**0.5) / 10]),
        ("webb", np.r_[-np.sqrt([1.5, 1, 0.5]), np.sqrt([0.5, 1, 1.5])], [1 / 6] * 6),
    ],
)
def test_multipliers(kind, values, chances):
    draws = core.draws(Scheme(kind, 1, 600), 0, 2000)
    found, counts = np.unique(draws, return_counts=True)
    close(found, values, 1e-15)
    assert stats.chisquare(counts, np.multiply(chances, draws.size)).pvalue > 1e-4
    for table in (draws, draws.T):
        correlations = np.corrcoef(table)[np.triu_indices(len(table), 1)]
        assert np.abs(correlations).max() < 6 / np.sqrt(table.shape[1])


@pytest.mark.parametrize(
    ("kind", "mean", "size", "law"),
    [
        ("bayesian", 1, 1, stats.expon()),
        ("normal", 1, 1, stats.norm()),
        ("poisson", 0.7, 1, stats.poisson(0.7)),
        ("poisson", 11, 1, stats.poisson(11)),
        ("poisson", 1e6, 1, stats.poisson(1e6)),
        ("binomial", 0.25, 16, stats.binom(16, 0.25)),
        ("binomial", 0.6, 32, stats.binom(32, 0.6)),
        ("binomial", 0.001, 2**20, stats.binom(2**20, 0.001)),
        ("negative_binomial", 4, 1, stats.nbinom(1.5, 1.5 / 5.5)),
        ("gamma", 3, 0.4, stats.gamma(0.4, scale=3 / 0.4)),
        ("gamma", 3, 20, stats.gamma(20, scale=3 / 20)),
        ("inverse_gaussian", 2, 3, stats.invgauss(2 / 3, scale=3)),
    ],
)
def test_samplers(kind, mean, size, law):
    rows = 300_000
    scheme = Scheme(
        kind, 1, rows, 1.5, None, np.full(rows, float(mean)), np.full(rows, float(size))
    )
    assert_counts_follow(core.draws(scheme, 0, 1) * (size if kind == "binomial" else 1), law)


def test_tweedie_moments_and_zeros():
    scheme = Scheme("tweedie", 1, 300_000, 1.3, None, np.full(300_000, 2.0), np.full(300_000, 0.5))
    y = core.draws(scheme, 0, 1)
    close([y.mean(), y.var(), (y == 0).mean()], [2, 2 * 2**1.3, np.exp(-0.5 * 2**0.7 / 0.7)], 0.015)


def test_permutations_are_uniform_within_strata():
    scheme = Scheme("permutation", 1, 7, pool=np.arange(7.0), strata=np.array([0, 4, 7]))
    found, counts = np.unique(core.draws(scheme, 0, 20_000), axis=0, return_counts=True)
    assert len(found) == 24 * 6
    assert (np.sort(found[:, :4]) == np.arange(4)).all()
    assert stats.chisquare(counts).pvalue > 1e-4
    close(np.unique(core.draws(scheme._replace(kind="enumeration"), 0, 144), axis=0), found)


def test_blocks_start_anywhere_that_they_fit():
    counts = core.draws(Scheme("block", 1, 10, 4), 0, 20_000)
    assert (counts.sum(axis=1) == 10).all()
    covering = 2 * np.convolve(np.ones(7), np.ones(4)) + np.convolve(np.ones(7), [1, 1, 0, 0])
    close(counts.mean(axis=0), covering / 7, 0.04)


@pytest.mark.parametrize(
    ("method", "cov"), [("residual", "classical"), ("parametric", "classical"), ("wild", "HC0")]
)
def test_the_limits_of_linear_schemes(method, cov):
    x, y = simulate(25, 4)
    fit = hx.ols(x, y, weights=np.arange(1, 26))
    boot = hx.bootstrap(fit, method, 100_000, seed=1)
    if method != "residual":  # whose centring changes the variance, with weights
        close(boot.se, fit.with_cov(cov).se, 0.01)
    close(boot.bias / boot.se, np.zeros(5), atol=0.015)
    plain = hx.ols(x, y)
    close(hx.bootstrap(plain, method, 100_000, seed=1).se, plain.with_cov(cov).se, 0.01)
