"""Resampling, the fit included. Draws differ, so answers agree only to Monte Carlo error."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.linear_model import LogisticRegression
from wildboottest.wildboottest import wildboottest

import hatrix as hx
from harness import Peer, alone, correlated, orders, race, with_ones

B, BATCH = 1000, 100
MONTE_CARLO = 0.15


def problem(n, order="C"):
    x, rng = correlated(n, 10, order)
    return x, 1 + x[:, 1:] @ rng.standard_normal(9) + rng.standard_normal(n), rng


def batched_pairs(design, y, rng):
    n, p = design.shape
    i, j = np.triu_indices(p)
    products = np.hstack([design[:, i] * design[:, j], design * y[:, None]])
    counts, grams, draws = np.empty((BATCH, n)), np.empty((BATCH, p, p)), []
    for _ in range(B // BATCH):
        for row in counts:
            row[:] = np.bincount(rng.integers(n, size=n), minlength=n)
        sums = counts @ products
        grams[:, i, j] = grams[:, j, i] = sums[:, :-p]
        draws.append(np.linalg.solve(grams, sums[:, -p:, None])[..., 0])
    return np.vstack(draws).std(axis=0)


def batched_wild(design, y, rng):
    solver = np.linalg.solve(design.T @ design, design.T)
    scores = (solver * (y - design @ (solver @ y))).T
    total, draws = scores.sum(axis=0), []
    for _ in range(B // BATCH):
        bits = np.unpackbits(rng.integers(256, size=(BATCH, len(y) // 8), dtype=np.uint8), axis=1)
        draws.append(2 * (bits.astype(float) @ scores) - total)
    return np.vstack(draws).std(axis=0)


def batched_freedman_lane(design, y, rng):
    """The mean of F under the null, for the first slope."""
    q = np.linalg.qr(np.roll(design, -2, axis=1))[0]  # the tested column comes last
    reduced = y - q[:, :-1] @ (q[:, :-1].T @ y)
    shuffled, null = np.tile(reduced, (BATCH, 1)), []
    for _ in range(B // BATCH):
        effects = rng.permuted(shuffled, axis=1, out=shuffled) @ q
        rss = reduced @ reduced - (effects**2).sum(axis=1)
        null.append(effects[:, -1] ** 2 / rss * (len(y) - q.shape[1]))
    return [np.mean(null)]


def loop(fit, design, y, rng):
    picks = (rng.integers(len(y), size=len(y)) for _ in range(B))
    return np.std([fit(design[rows], y[rows]) for rows in picks], axis=0)


def errors(model, *inputs, method, n_resamples=B, **options):
    return lambda: hx.bootstrap(model(*inputs, **options), method, n_resamples, seed=1).se


@orders
@pytest.mark.parametrize(
    ("method", "batched", "target"), [("pairs", batched_pairs, 3), ("wild", batched_wild, 6)]
)
def test_bootstrap(benchmark, order, method, batched, target):
    x, y, rng = problem(100_000, order)
    design = with_ones(x)
    peers = [Peer("batched NumPy", lambda: batched(design, y, rng), rtol=MONTE_CARLO)]
    if method == "pairs" and order == "C":

        def refits():
            return loop(lambda a, b: sm.OLS(b, a).fit().params, design, y, rng)

        peers.append(Peer("statsmodels loop", refits, rounds=1, rtol=MONTE_CARLO))
    workload = f"{method}, 100,000 × 10, B = 1,000, {order} order"
    race(benchmark, workload, errors(hx.ols, x, y, method=method), peers, target=target, rounds=5)


@orders
def test_freedman_lane(benchmark, order):
    x, y, rng = problem(100_000, order)
    design = with_ones(x)
    race(
        benchmark,
        f"Freedman–Lane, the same, {order} order",
        lambda: [hx.permutation_test(hx.ols(x, y), "x1", B, seed=1).null.mean()],
        [Peer("batched NumPy", lambda: batched_freedman_lane(design, y, rng), rtol=0.25)],
        target=6,
        rounds=5,
    )


def test_wild_cluster(benchmark):
    x, y, rng = problem(100_000)
    cluster = rng.integers(200, size=len(y))
    frame = pd.DataFrame(with_ones(x)).add_prefix("x")

    def ours():
        test = hx.wild_cluster_test(hx.ols(x, y), "x1 = 0", cluster, seed=1)
        return [test.statistic, test.pvalue]

    def theirs():
        model = sm.OLS(pd.Series(y), frame)
        table = wildboottest(model, 9999, pd.Series(cluster), "x1", seed=1, show=False)
        return table.loc["x1", ["statistic", "p-value"]].to_numpy(float)

    peers = [Peer("wildboottest", theirs, rtol=MONTE_CARLO)]
    race(benchmark, "wild cluster test, 200 clusters, B = 9,999", ours, peers, target=20, rounds=5)


def test_logistic(benchmark):
    x, rng = correlated(10_000, 10)
    y = (rng.logistic(size=len(x)) < x @ rng.standard_normal(10) / 3).astype(float)
    model = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-8)

    def refit(a, b):
        return np.r_[model.fit(a, b).intercept_, model.coef_[0]]

    race(
        benchmark,
        "logistic pairs, 10,000 × 10, B = 1,000",
        errors(hx.glm, x, y, method="pairs", family="binomial"),
        [Peer("scikit-learn loop", lambda: loop(refit, x, y, rng), rounds=1, rtol=MONTE_CARLO)],
        target=15,
        rounds=3,
    )


@pytest.mark.parametrize(
    ("method", "count"), [("pairs", 1000), ("pairs", 10_000), ("wild", 10_000)]
)
def test_scale(benchmark, method, count):
    x, y, _ = problem(1_000_000)
    ours = errors(hx.ols, x, y, method=method, n_resamples=count)
    alone(benchmark, f"{method}, 1,000,000 × 10, B = {count:,}", ours)
