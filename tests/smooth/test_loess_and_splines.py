import numpy as np
import pytest
from scipy.interpolate import CubicSpline, make_smoothing_spline

import hatrix as hx
from support import close, dataset, reference, wave

CYCLE, AIR = dataset("mcycle", "MASS"), dataset("airquality").dropna()
TIMES = {"times": [0, 14.6, 30.1, 60]}
CASES = {
    "quadratic": ("accel ~ times", {"span": 0.3}),
    "linear": ("accel ~ times", {"span": 0.2, "degree": 1}),
    "constant": ("accel ~ times", {"span": 0.2, "degree": 0}),
    "wide": ("accel ~ times", {"span": 2}),
    "robust": ("accel ~ times", {"span": 0.3, "robust": True}),
    "two": ("Ozone ~ Wind + Temp", {"span": 0.5}),
    "four": ("Ozone ~ Wind + Temp + Solar.R + Day", {"span": 1.5, "degree": 1}),
}


@pytest.mark.parametrize("name", CASES)
def test_against_loess(name):
    (formula, options), expected = CASES[name], reference("smooth")[name]
    data, new = (CYCLE, TIMES) if "accel" in formula else (AIR, AIR[:3])
    fit = hx.loess(formula, data, **options)
    band, rtol = fit.predict_interval(new), 1e-5 if name == "robust" else 1e-8
    close(fit.fitted[:5], expected["fitted"], rtol)
    close(band["fit"], expected["fit"], rtol)
    close([fit.sigma, fit.df], [expected["sigma"], expected["df"]], rtol)
    close(band["se"], expected["se"], 0.1 if name == "robust" else rtol)  # see docs/accuracy.md


def test_weighted_loess():
    cars = dataset("cars")
    fit = hx.loess(cars.speed, cars.dist, weights=1 / cars.speed)
    close(fit.fitted, reference("smooth")["weighted"]["fitted"])


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("span", [0.02, 0.3])
@pytest.mark.parametrize("warp", [lambda x: x, lambda x: np.exp(6 * x), lambda x: x + (x > 0.5)])
def test_interpolation_is_within_its_tolerance(warp, span, robust):
    x, y = wave(12_000)
    quick, exact = (hx.loess(warp(x), y, span, 2, robust, way) for way in ("auto", "direct"))
    assert 0 < np.abs(quick.fitted - exact.fitted).max() < 1e-3 * y.std()
    close([quick.df, quick.sigma], [exact.df, exact.sigma], 1e-3)


@pytest.mark.parametrize("columns", [2, 3])
def test_interpolation_of_a_surface(columns):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((3000, columns))
    y = np.sin(x[:, 0] + x[:, 1]) + x[:, -1] + rng.standard_normal(3000) / 3
    quick, exact = (hx.loess(x, y, 0.4, surface=way) for way in ("auto", "direct"))
    assert 0 < np.abs(quick.fitted - exact.fitted).max() < 2e-2 * y.std()
    close(quick.df, exact.df, 0.1)


@pytest.mark.parametrize("n", [40, 4000])
@pytest.mark.parametrize("columns", [1, 2])
def test_a_neighbourhood_with_one_x(columns, n):
    level, y = np.arange(n) % 4, wave(n)[1]
    x = np.column_stack([level, level**2][:columns])
    means = np.bincount(level, y) / (n / 4)
    for span in (0.2, 0.3):
        fit = hx.loess(x, y, span, surface="direct")
        close(fit.fitted, means[level])
    close(hx.loess(x, y, 0.2).predict(x[:4] + 0.1), means)


@pytest.mark.parametrize("penalty", [1e-7, 1e-3, 10])
def test_spline_against_scipy(penalty):
    x, y = wave(60)
    x, weights = np.linspace(2, 5, 60) + x / 30, 1.0 + np.arange(60) % 3
    fit, theirs = (
        hx.smoothing_spline(x, y, penalty, weights=weights),
        make_smoothing_spline(x, y, weights, penalty),
    )
    places = np.linspace(x[0], x[-1], 17)
    close(
        [fit.predict(places), fit.predict(places, 1)],
        [theirs(places), theirs(places, 1)],
        1e-7,
        1e-9,
    )
    close(fit.predict([x[-1] + 3]), [theirs(x[-1]) + 3 * theirs(x[-1], 1)], 1e-7)
    units = [make_smoothing_spline(x, unit, weights, penalty) for unit in np.eye(60)]
    close(fit.leverage, [unit(at) for unit, at in zip(units, x, strict=True)], 1e-8)
    variances = np.array([unit(places) for unit in units]).T ** 2 @ (1 / weights)
    if penalty > 1e-7:
        close(fit.predict_interval(places)["se"], fit.sigma * np.sqrt(variances), 1e-6)


def test_spline_against_r():
    expected = reference("smooth")["spline"]
    fit = hx.smoothing_spline("accel ~ times", CYCLE, expected["penalty"])
    # R rounds a third to 0.333 in its penalty.
    close(
        [fit.df, fit.gcv, *fit.predict(TIMES)],
        [expected["df"], expected["gcv"], *expected["fit"]],
        1e-3,
        1e-3,
    )
    close(hx.smoothing_spline("accel ~ times", CYCLE).df, expected["chosen"], 5e-3)
    close(
        hx.smoothing_spline("accel ~ times", CYCLE, df=expected["df"]).penalty,
        expected["penalty"],
        2e-3,
    )


def test_the_limits_of_a_spline():
    x, y = wave(30)
    order, places = np.argsort(x), np.linspace(x.min(), x.max(), 50)
    through = CubicSpline(x[order], y[order], bc_type="natural")
    close(hx.smoothing_spline(x, y, 0).predict(places), through(places), 1e-8)
    for line in (hx.smoothing_spline(x, y, 1e30), hx.smoothing_spline(x, y, df=2)):
        close(line.predict_interval(places), hx.ols(x, y).predict_interval(places), 1e-6)


def test_a_million_knots():
    x, y = wave(1_000_000)
    fit = hx.smoothing_spline(x, y, 1.0)
    # The same problem, with knots pooled in bins so narrow that it matters to 8 digits only.
    bins = (x * 3000).astype(int)
    counts = np.bincount(bins)
    pooled = hx.smoothing_spline(
        *(np.bincount(bins, v) / counts for v in (x, y)), 1.0, weights=counts
    )
    close(fit.fitted[:100], pooled.predict(x[:100]), 0, 2e-5)
    residuals = fit.residuals()
    close([residuals.mean(), residuals @ x / len(x)], [0, 0], 0, 1e-10)
    close(fit.df, 1e6**0.25 / 8**0.5 + 1, 0.01)


SMOOTHERS = {
    "nadaraya_watson": hx.nadaraya_watson,
    "gasser_muller": hx.gasser_muller,
    "local": lambda x, y: hx.local_polynomial(x, y, 2, "gcv", "epanechnikov"),
    "plugin": lambda x, y: hx.local_polynomial(x, y, 1, "plugin"),
    "loess": lambda x, y: hx.loess(x, y, "gcv"),
    "spline": hx.smoothing_spline,
    "spline_loo": lambda x, y: hx.smoothing_spline(x, y, "loo"),
}


@pytest.mark.parametrize("name", SMOOTHERS)
def test_selection_ignores_units_and_order(name):
    x, y = wave(300)
    y -= np.sin(8 * x)
    x[:50] = x[50:100]
    x[100:110] = x[110:120] + 1e-13
    y += np.sin(8 * x)
    fit, order = SMOOTHERS[name](x, y), np.argsort(y)
    close(
        SMOOTHERS[name](1000 * x[order], 5 * y[order] + 7).fitted, 5 * fit.fitted[order] + 7, 1e-4
    )
    assert np.sqrt(np.mean((fit.fitted - np.sin(8 * x)) ** 2)) < 0.11


@pytest.mark.parametrize(
    "smoother",
    [
        lambda x, y: hx.local_polynomial(x, y, 1, 0.1),
        lambda x, y: hx.smoothing_spline(x, y, 1e-3),
    ],
)
def test_cross_validation(smoother):
    x, y = wave(40)
    refits = [smoother(np.delete(x, i), np.delete(y, i)).predict(x[i])[0] for i in range(40)]
    fit = smoother(x, y)
    close(hx.cross_validate(fit, "loo").predictions, refits, 1e-8)
    close(
        hx.cross_validate(fit, np.arange(40) % 2).predictions[::2],
        smoother(x[1::2], y[1::2]).predict(x[::2]),
    )
    y[0] += 1
    close(hx.cross_validate(fit, "loo").predictions, refits, 1e-8)
    x[0] += 1
    with pytest.raises(hx.DataError, match="changed"):
        hx.cross_validate(fit)
