"""Smoothers. An error is the largest distance from the exact curve."""

import fastlowess
import numpy as np
import pytest
from statsmodels.nonparametric.kernel_regression import KernelReg

import hatrix as hx
from harness import Peer, race


def wave(n):
    rng = np.random.default_rng(0)
    x = rng.random(n)
    return x, np.sin(8 * x) + 0.3 * rng.standard_normal(n)


def distance_from(exact):
    return lambda values: np.abs(values - exact).max()


def test_loess(benchmark, r):
    x, y = wave(1_000_000)
    r.send(x=x, y=y)
    code = "fitted(loess(y ~ x, span = 0.3, trace.hat = 'approximate'))[1:1000]"
    race(
        benchmark,
        "loess, 1,000,000 points, span 0.3",
        lambda: hx.loess(x, y, 0.3).fitted[:1000],
        [r.peer("R `loess`", code, rounds=3)],
        target=3,
        error=distance_from(hx.loess(x, y, 0.3, surface="direct").predict(x[:1000])),
    )


def test_robust_loess(benchmark, r):
    x, y = wave(100_000)
    r.send(x=x, y=y)
    order = np.argsort(x)[::100]
    model = fastlowess.Lowess(
        fraction=0.3, iterations=3, delta=0.01, boundary_policy="noboundary", scaling_method="mar"
    )
    race(
        benchmark,
        "robust linear loess, 100,000 points",
        lambda: hx.loess(x, y, 0.3, 1, robust=True).fitted[order],
        [
            r.peer("R `lowess`", "lowess(x, y, 0.3)$y[seq(1, length(x), 100)]"),
            Peer("fastlowess", lambda: np.asarray(model.fit(x, y).y)[order]),
        ],
        target=2,
        error=distance_from(hx.loess(x, y, 0.3, 1, True, "direct").fitted[order]),
    )


@pytest.mark.parametrize("is_binned", [False, True])
def test_local_linear(benchmark, r, is_binned):
    (x, y), places = wave(100_000), np.linspace(0, 1, 1000)
    r.send(x=x, y=y)
    model = KernelReg(y, x, "c", bw=[0.02], rng=0)
    code = "KernSmooth::locpoly(x, y, bandwidth = 0.02, gridsize = 1000, range.x = 0:1)$y"
    peer = Peer("statsmodels `KernelReg`", lambda: model.fit(places)[0], 2)
    race(
        benchmark,
        "the same, against binning"
        if is_binned
        else "local linear, 100,000 points, at 1,000 places",
        lambda: hx.local_polynomial(x, y, 1, 0.02).predict(places),
        [r.peer("R `locpoly`", code) if is_binned else peer],
        target=None if is_binned else 15,
        error=distance_from(model.fit(places)[0]) if is_binned else None,
    )


def test_spline(benchmark, r):
    x, y = wave(20_000)
    r.send(x=x, y=y)
    race(
        benchmark,
        "spline by GCV, 20,000 knots; errors are from sin 8x",
        lambda: hx.smoothing_spline(x, y).fitted[:1000],
        [
            r.peer(
                "R `smooth.spline`", "predict(smooth.spline(x, y, all.knots = TRUE), x[1:1000])$y"
            )
        ],
        target=2,
        error=distance_from(np.sin(8 * x[:1000])),
    )


@pytest.mark.parametrize("n", [100_000, 1_000_000])
@pytest.mark.parametrize(
    "name", ["nadaraya_watson", "gasser_muller", "local_polynomial", "loess", "smoothing_spline"]
)
def test_selection(benchmark, name, n):
    x, y = wave(n)
    options = {"span": "gcv"} if name == "loess" else {}
    workload = f"`{name}` with selection, {n:,} points"
    race(benchmark, workload, lambda: getattr(hx, name)(x, y, **options).fitted, [], rounds=1)
