"""Robust and quantile regression, with errors from the t law on 2 degrees of freedom."""

import statsmodels.api as sm
from sklearn.linear_model import HuberRegressor

import hatrix as hx
from harness import Peer, correlated, estimator, orders, race, with_errors, with_ones


def problem(order):
    x, rng = correlated(500_000, 20, order)
    return x, 1 + x @ rng.standard_normal(20) + rng.standard_t(2, len(x))


@orders
def test_huber(benchmark, r, order):
    x, y = problem(order)
    design = with_ones(x)
    r.send(x=design, y=y)
    peers = [
        # At its default tolerance, which is looser than hatrix's.
        r.peer("R `rlm`", "coef(MASS::rlm(x, y))", rounds=3, rtol=1e-3),
        # It estimates the scale in another way, so its answer is only close.
        estimator("scikit-learn", HuberRegressor(alpha=0), x, y, rounds=1, rtol=0.2),
        Peer("statsmodels", lambda: sm.RLM(y, design).fit().params, rounds=1, rtol=1e-4),
    ]
    race(
        benchmark,
        f"Huber, 500,000 × 20, {order} order",
        with_errors(hx.robust, x, y),
        peers,
        target=6,
    )


@orders
def test_median(benchmark, r, order):
    x, y = problem(order)
    r.send(x=with_ones(x), y=y)
    r.evaluate("suppressMessages(library(quantreg)); set.seed(1); 0")
    code = "suppressWarnings(rq.fit(x, y, method = 'pfn'))$coefficients"
    peers = [r.peer('R `rq.fit(method="pfn")`', code, rounds=5, rtol=1e-4)]
    race(
        benchmark,
        f"median, 500,000 × 20, {order} order",
        with_errors(hx.quantile, x, y),
        peers,
        target=2,
        rounds=5,
    )
