"""Replicates against brute-force refits on the same draws, and intervals against R."""

import io
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hatrix as hx
from hatrix import _progress
from support import close, dataset, reference, simulate, textbook_ols, with_ones

SCHEMES = {
    "pairs": {},
    "bayesian": {"method": "bayesian"},
    "block": {"method": "block", "block_length": 7},
    "residual": {"method": "residual"},
    "parametric": {"method": "parametric"},
    "rademacher": {"method": "wild"},
    "mammen": {"method": "wild", "multiplier": "mammen"},
    "webb": {"method": "wild", "multiplier": "webb"},
    "cluster pairs": {"cluster": "c"},
    "cluster bayesian": {"method": "bayesian", "cluster": "c"},
    "cluster wild": {"method": "wild", "cluster": "c"},
}


def frame(n=601):
    x, y = simulate(n, 2)
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"u": 50 + x[:, 0], "v": x[:, 1], "y": y, "w": rng.uniform(0.5, 2, n)})
    counts = rng.negative_binomial(3, 3 / (3 + np.exp(0.5 + 0.3 * x[:, 1])))
    return data.assign(c=rng.integers(0, 40, n), count=counts, hit=y + 3 * rng.normal(size=n) > 1)


def sandwich_errors(design, scores, curvature, counts, cluster):
    """HC1 or CR1, where a row or cluster that was drawn k times counts k times."""
    n, p = design.shape
    bread = np.linalg.inv((design.T * curvature * counts) @ design)
    parts, factor = design * (scores * np.sqrt(counts))[:, None], n / (n - p)
    if cluster is not None:
        parts = pd.DataFrame(parts).groupby(cluster.to_numpy()).sum().to_numpy()
        factor = len(parts) / (len(parts) - 1) * (n - 1) / (n - p)
    return np.sqrt(factor * ((parts @ bread) ** 2).sum(axis=0))


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("weighted", [False, True])
def test_linear_replicates_and_their_errors(name, weighted):
    data = frame()
    design, w = with_ones(data[["u", "v"]]), data.w.to_numpy() if weighted else np.ones(len(data))
    fit = hx.ols("y ~ u + v", data, weights="w" if weighted else None)
    boot = hx.bootstrap(fit, n_resamples=250, seed=3, **SCHEMES[name])
    identity = boot.transform(lambda b: b)
    for k in (0, 7, 249):
        counts, y = boot.replicate(k)
        coef, se = textbook_ols(design, y, w * counts)
        close(boot.draws[k], coef)
        if name not in ("residual", "parametric"):
            cluster = data.c if "cluster" in name else None
            se = sandwich_errors(design, w * (y - design @ coef), w, counts, cluster)
        close(boot.replicate_se[k], se, 1e-8)
        close(identity.replicate_se[k], se, 1e-6)


@pytest.mark.parametrize("name", ["pairs", "bayesian", "block", "parametric", "cluster pairs"])
@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("hit", {"family": "binomial", "link": "probit"}),
        ("hit", {"family": "binomial", "firth": True}),
        ("count", {"family": "poisson", "offset": "w"}),
        ("count", {"family": "negative_binomial"}),
        ("w", {"family": "gamma", "link": "log"}),
    ],
)
def test_glm_replicates(name, response, options):
    data = frame()
    fit = hx.glm(f"{response} ~ u + v", data, **options)
    boot = hx.bootstrap(fit, n_resamples=6, seed=3, **SCHEMES[name])
    for k in (0, 5):
        counts, y = boot.replicate(k)
        refit = hx.glm("y ~ u + v", data.assign(y=y), weights=counts, **options)
        close(boot.draws[k], refit.coef, 1e-6, 1e-7)
        if options["family"] == "poisson":
            mean = refit.predict(data)
            cluster = data.c if "cluster" in name else None
            expected = sandwich_errors(with_ones(data[["u", "v"]]), y - mean, mean, counts, cluster)
            close(boot.replicate_se[k], expected, 1e-6)


@pytest.mark.parametrize("name", ["pairs", "block", "residual", "rademacher", "cluster pairs"])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (hx.robust, {}),
        (hx.robust, {"method": "bisquare", "scale": "proposal2"}),
        (hx.robust, {"method": "mm", "seed": 1}),
        (hx.quantile, {}),
    ],
)
def test_robust_replicates(name, model, options):
    data = frame()
    fit = model("y ~ u + v", data, weights="w", **options)
    boot = hx.bootstrap(fit, n_resamples=40, seed=3, **SCHEMES[name])
    for k in (0, 39):
        counts, y = boot.replicate(k)
        refit = model("y ~ u + v", data.assign(y=y), weights="w", freq=counts, **options)
        close(boot.draws[k], refit.coef, 1e-6)
    close(np.median(boot.replicate_se, axis=0), fit.se, 0.3)


def test_bayesian_replicates_of_robust_fits_solve_their_equations():
    data = frame()
    design = with_ones(data[["u", "v"]])
    fit = hx.robust("y ~ u + v", data, method="schweppe")
    boot = hx.bootstrap(fit, "bayesian", 2, seed=1)
    counts, y = boot.replicate(1)
    residuals = y - design @ boot.draws[1]
    order = np.argsort(np.abs(residuals))
    median = np.abs(residuals)[order][np.searchsorted(np.cumsum(counts[order]), counts.sum() / 2)]
    limit = 1.345 * median / 0.6745 * fit.leverage_weights
    close(design.T @ (counts * np.clip(residuals, -limit, limit)), np.zeros(3), atol=1e-4)
    boot = hx.bootstrap(hx.quantile("y ~ u + v", data, q=0.8), "bayesian", 2, seed=1)
    close(boot.draws[1], hx.quantile("y ~ u + v", data, q=0.8, weights=counts).coef)


def test_intervals_are_those_of_boot_ci():
    cases = reference("resample")
    boot = hx.bootstrap(hx.ols("dist ~ speed", dataset("cars")), n_resamples=500, seed=1)
    for name, result in (("slope", boot), ("ratio", boot.transform(lambda b: b[0] / b[1]))):
        close(result.draws[:3, -1], cases[name]["first_draws"])
        for method in ("normal", "basic", "percentile", "t", "bca"):
            close(result.conf_int(0.9, method)[-1], cases[name][method], 1e-6)


@pytest.mark.parametrize("name", ["pairs", "rademacher", "residual", "block", "cluster wild"])
@pytest.mark.parametrize("model", [hx.ols, hx.robust])
def test_one_seed_gives_the_same_draws(name, model):
    fit = model("y ~ u + v", frame(5000))
    with hx.threads(1):
        few = hx.bootstrap(fit, n_resamples=29, seed=5, **SCHEMES[name])
    with hx.threads(3):
        many = hx.bootstrap(
            fit, n_resamples=500 if model is hx.ols else 40, seed=5, **SCHEMES[name]
        )
    assert few.draws.tobytes() == many.draws[:29].tobytes()
    other = hx.bootstrap(fit, n_resamples=29, seed=np.random.default_rng(6), **SCHEMES[name])
    assert not np.isin(other.draws, many.draws).any()


def test_freq_missing_rows_and_aliased_columns():
    data = frame(200).assign(k=np.arange(200) % 3)
    data.loc[4, "u"] = np.nan
    with pytest.warns(hx.RankWarning):
        fit = hx.ols("y ~ u + I(2 * u) + v", data, freq="k")
    plain = hx.ols("y ~ u + v", data.loc[data.index.repeat(data.k)])
    for options in SCHEMES.values():
        boot, expected = (hx.bootstrap(x, n_resamples=399, seed=1, **options) for x in (fit, plain))
        assert boot.n_failed == 0
        for method in ("percentile", "t", "bca"):
            bounds = np.insert(expected.conf_int(0.8, method), 2, np.nan, axis=0)
            close(boot.conf_int(0.8, method), bounds, 1e-7)


def test_replicates_that_lose_rank_or_separate_are_counted():
    data = frame(60).assign(rare=np.arange(60) < 2, hit=np.arange(60) % 2 == 0)
    for fit, fails in [
        (hx.ols("y ~ v + rare", data), lambda counts: not counts[:2].any()),
        (hx.quantile("y ~ v + rare", data), lambda counts: not counts[:2].any()),
        (hx.glm("hit ~ v + rare", data, family="binomial"), lambda counts: not counts[:2].all()),
    ]:
        with pytest.warns(hx.HatrixWarning, match="of 200 replicates"):
            boot = hx.bootstrap(fit, n_resamples=200, seed=1)
        expected = [fails(boot.replicate(k)[0]) for k in range(200)]
        assert list(np.isnan(boot.draws).all(axis=1)) == expected
        assert boot.n_failed == sum(expected)
        close(boot.se, np.nanstd(boot.draws, axis=0, ddof=1))


@pytest.mark.parametrize("method", ["bca", "t"])
def test_equal_draws_give_the_point(method):
    boot = hx.bootstrap(hx.ols(np.arange(30), 1 + 2 * np.arange(30)), n_resamples=99, seed=1)
    with pytest.warns(hx.HatrixWarning, match="all draws are equal"):
        close(boot.conf_int(method=method), [[1, 1], [2, 2]])


def test_transforms(mtcars):
    boot = hx.bootstrap(hx.ols("mpg ~ wt + hp", mtcars), n_resamples=999, seed=1)
    calls = []

    def ratio(b):
        calls.append(1)
        return b[1] / b[0]

    close(boot.transform(ratio).draws[:, 0], boot.draws[:, 1] / boot.draws[:, 0])
    assert len(calls) < 30
    close(
        boot.transform(lambda b: float(b[1])).conf_int(method="t"),
        boot.conf_int(method="t")[1:2],
        1e-6,
    )
    close(boot.transform(np.sum).draws[:, 0], boot.draws.sum(axis=1))
    close(
        boot.transform(lambda b: b - b.mean()).draws, boot.draws - boot.draws.mean(axis=1)[:, None]
    )
    chained = boot.transform(lambda b: b[1:], ["wt", "hp"]).transform(np.exp)
    close(np.log(chained.conf_int(method="bca")), boot.conf_int(method="bca")[1:], 1e-3)
    with pytest.warns(hx.HatrixWarning, match="not finite"):
        assert boot.transform(lambda b: np.log(b[1] + 5)).n_failed == (boot.draws[:, 1] < -5).sum()


def test_monte_carlo_errors_match_the_spread_over_seeds(mtcars):
    fit = hx.ols("mpg ~ wt", mtcars)
    tables = [hx.bootstrap(fit, n_resamples=999, seed=k).table().loc["wt"] for k in range(150)]
    runs = pd.DataFrame(tables)
    close(runs.mc_error_se.mean(), runs.se.std(), 0.2)
    close(runs.mc_error_ends.mean(), max(runs.lower.std(), runs.upper.std()), 0.25)


def test_a_clustered_fit_draws_its_clusters_and_pickles():
    data = frame()
    boot = hx.bootstrap(hx.ols("y ~ v", data, cluster="c"), n_resamples=99, seed=1)
    assert (pd.Series(boot.replicate(0)[0]).groupby(data.c).nunique() == 1).all()
    close(pickle.loads(pickle.dumps(boot)).conf_int(0.9, "t"), boot.conf_int(0.9, "t"))


def test_changed_data_are_noticed():
    x, y = simulate(100, 2)
    fit = hx.ols(x, y)
    boot = hx.bootstrap(fit, n_resamples=99, seed=1)
    x[3, 0] += 1
    for use in (lambda: hx.bootstrap(fit), lambda: boot.replicate_se, lambda: boot.acceleration):
        with pytest.raises(hx.DataError, match="data have changed"):
            use()


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (hx.ols, {"n_resamples": 10**10}, "limit of 200,000,000"),
        (hx.ols, {"n_resamples": 0}, "whole number"),
        (hx.ols, {"method": "residual", "cluster": "cyl"}, "use 'pairs' or 'bayesian'"),
        (hx.ols, {"multiplier": "webb"}, "would ignore"),
        (hx.ols, {"method": "block", "block_length": 32}, "below the number of rows"),
        (hx.ols, {"cluster": ["cyl", "am"]}, "one way only"),
        (hx.glm, {"method": "wild"}, "use 'pairs' or 'parametric'"),
        (lambda *a: hx.glm(*a, family="quasipoisson"), {"method": "parametric"}, "no distribution"),
        (hx.robust, {"method": "parametric"}, "use method='pairs'"),
        (hx.robust, {"method": "wild", "multiplier": "mammen"}, "rademacher"),
        (lambda *a: hx.robust(*a, method="lts", seed=1), {}, "method='mm'"),
        (lambda *a: hx.quantile(*a, q=0.3), {"method": "wild"}, "use method='pairs'"),
    ],
)
def test_schemes_that_do_not_apply(mtcars, make, options, message):
    with pytest.raises(ValueError, match=message):
        hx.bootstrap(make("mpg ~ wt", mtcars), **options)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_bar_appears_in_a_terminal(mtcars, monkeypatch, is_terminal):
    class Stream(io.StringIO):
        def isatty(self):
            return is_terminal

    fit, stream = hx.ols("mpg ~ wt", mtcars), Stream()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr("tqdm.tqdm.monitor_interval", 0)
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 1e9)
    hx.bootstrap(fit, n_resamples=99)
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", -1)
    hx.bootstrap(fit, n_resamples=99, progress=False)
    assert not stream.getvalue()
    hx.bootstrap(fit, n_resamples=99)
    assert ("/99" in stream.getvalue()) == is_terminal


@pytest.mark.simulation
@pytest.mark.parametrize(
    ("errors", "options", "method"),
    [
        ("equal", {"method": "residual"}, "t"),
        ("equal", {"method": "parametric"}, "normal"),
        ("unequal", {}, "t"),
        ("unequal", {}, "bca"),
        ("unequal", {"method": "bayesian"}, "percentile"),
        ("unequal", {"method": "wild"}, "t"),
        ("unequal", {"method": "wild", "multiplier": "mammen"}, "basic"),
        ("clustered", {"cluster": np.arange(400) // 8}, "t"),
        ("clustered", {"method": "wild", "cluster": np.arange(400) // 8}, "t"),
        ("serial", {"method": "block", "block_length": 12}, "percentile"),
    ],
)
def test_coverage(errors, options, method):
    rng, covered = np.random.default_rng(7), 0
    for seed in range(400):
        x, noise = rng.standard_normal((2, 400))
        if errors == "unequal":
            noise *= 0.3 + np.abs(x)
        elif errors == "clustered":
            x, noise = (v + np.repeat(rng.standard_normal(50), 8) for v in (x, noise))
        elif errors == "serial":
            x, noise = (v + np.roll(v, 1) for v in (x, noise))
        boot = hx.bootstrap(hx.ols(x, x + noise), n_resamples=399, seed=seed, **options)
        low, high = boot.conf_int(0.9, method)[1]
        covered += low < 1 < high
    assert stats.binomtest(int(covered), 400, 0.9).pvalue > 0.001


@pytest.mark.parametrize("method", ["pairs", "wild"])
@pytest.mark.parametrize("width", [11, 12, 16, 17, 30])
def test_replicates_of_every_width(method, width):
    x, y = simulate(333, width)
    boot = hx.bootstrap(hx.ols(x, y), method, 13, seed=2)
    for k in range(13):
        counts, response = boot.replicate(k)
        close(boot.draws[k], textbook_ols(with_ones(x), response, counts)[0], 1e-8)
