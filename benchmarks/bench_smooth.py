"""Smoothers. An error is the largest distance from the exact curve."""

import fastlowess
import numpy as np
import pytest
from statsmodels.nonparametric.kernel_regression import KernelReg

import hatrix as hx
from harness import Peer, alone, race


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


@pytest.mark.parametrize("surface", ["interpolate", "direct"])
def test_loess_of_four_predictors(benchmark, surface):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((10_000, 4))
    y = np.sin(x[:, 0] + x[:, 1]) + 0.3 * rng.standard_normal(len(x))
    workload = f"loess in four predictors, 10,000 points, {surface}"
    alone(benchmark, workload, lambda: hx.loess(x, y, surface=surface).fitted)


@pytest.mark.parametrize("at_defaults", [False, True])
def test_robust_loess(benchmark, r, at_defaults):
    x, y = wave(100_000)
    r.send(x=x, y=y)
    order = np.argsort(x)[::100]
    error = distance_from(hx.loess(x, y, 0.3, 1, True, "direct").fitted[order])

    def ours():
        return hx.loess(x, y, 0.3, 1, robust=True).fitted[order]

    def by_r(delta):
        code = f"lowess(x, y, 0.3, delta = {delta})$y[seq(1, length(x), 100)]"
        return r.peer(f"R `lowess`, delta {delta:g},", code)

    def by_fastlowess(delta):
        model = fastlowess.Lowess(
            fraction=0.3,
            iterations=3,
            delta=delta,
            boundary_policy="noboundary",
            scaling_method="mar",
        )
        return Peer(f"fastlowess, delta {delta:g},", lambda: np.asarray(model.fit(x, y).y)[order])

    def matched(make):
        """At the widest step of interpolation whose error is within three times ours."""
        peers = map(make, (0.01, 0.007, 0.005, 0.004, 0.003, 0.002, 0.0015, 0.001, 0.0005))
        return next(peer for peer in peers if error(peer.run()[1]) <= 3 * error(ours()))

    workload = "robust linear loess, 100,000 points"
    peers = (
        [by_r(0.01), by_fastlowess(0.01)]
        if at_defaults
        else [matched(by_r), matched(by_fastlowess)]
    )
    race(
        benchmark,
        workload + (", peers at their usual accuracy" if at_defaults else ", matched accuracy"),
        ours,
        peers,
        target=None if at_defaults else 2,
        error=error,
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
    alone(benchmark, workload, lambda: getattr(hx, name)(x, y, **options).fitted)
