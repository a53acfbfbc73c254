"""Influence measures, GLS and plots."""

import io

import matplotlib.pyplot as plt
import numpy as np
import statsmodels.api as sm
from scipy.signal import lfilter

import hatrix as hx
from harness import Peer, correlated, orders, race, with_errors, with_ones


def problem(n, p, order="C"):
    x, rng = correlated(n, p, order)
    return x, x @ rng.standard_normal(p) + rng.standard_normal(n)


@orders
def test_cooks_distance(benchmark, order):
    x, y = problem(1_000_000, 50, order)
    design = with_ones(x)
    race(
        benchmark,
        f"fit, leverage and Cook's distance, 1,000,000 × 50, {order} order",
        lambda: hx.ols(x, y).influence().cooks_distance,
        [Peer("statsmodels", lambda: sm.OLS(y, design).fit().get_influence().cooks_distance[0], 1)],
        target=25,
    )


def test_dfbetas(benchmark):
    x, y = problem(5000, 10)

    def ours():
        measures = hx.ols(x, y).influence()
        return np.r_[measures.studentized, measures.dfbetas.ravel()]

    def theirs():
        measures = sm.OLS(y, with_ones(x)).fit().get_influence()
        return np.r_[measures.resid_studentized_external, measures.dfbetas.ravel()]

    workload = "DFBETAS and studentized residuals, 5,000 × 10"
    race(benchmark, workload, ours, [Peer("statsmodels", theirs, 1)])


def test_autoregressive(benchmark):
    x, rng = correlated(1_000_000, 10)
    y = x @ rng.standard_normal(10) + lfilter([1], [1, -0.6], rng.standard_normal(len(x)))
    design = with_ones(x)
    peer = Peer(
        "statsmodels `GLSAR`", lambda: sm.GLSAR(y, design, 1).iterative_fit(9).params, 1, 1e-2
    )
    race(benchmark, "AR(1) GLS, 1,000,000 × 10", with_errors(hx.gls, x, y, errors="ar1"), [peer])


def test_plot(benchmark):
    fit = hx.ols(*problem(1_000_000, 10))

    def draw():
        fit.plot()[0, 0].figure.savefig(io.BytesIO())
        plt.close()

    race(benchmark, "`fit.plot()` to PNG, 1,000,000 × 10", draw, [], rounds=3)
