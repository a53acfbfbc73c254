import math

import numpy as np
import pytest
from scipy import stats

import hatrix as hx
from support import close, dataset, reference, wave

KERNELS = {
    "gaussian": lambda u: np.exp(-(u**2) / 2),
    "epanechnikov": lambda u: np.maximum(1 - u**2, 0),
    "tricube": lambda u: np.maximum(1 - abs(u) ** 3, 0) ** 3,
    "uniform": lambda u: 1.0 * (abs(u) <= 1),
}


def local_rows(x, weights, places, kernel, h, degree, derivative=0):
    """The smoother's matrix, from the definition."""
    rows = []
    for place in places:
        roots = np.sqrt(weights * KERNELS[kernel]((x - place) / h))
        solver = np.linalg.pinv(np.vander((x - place) / h, degree + 1, True) * roots[:, None])
        rows.append(solver[derivative] * roots * math.factorial(derivative) / h**derivative)
    return np.array(rows)


def integral(kernel, u):
    if kernel == "gaussian":
        return stats.norm.cdf(u)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    u = np.clip(u, -1, 1)
    area = [v * (KERNELS[kernel](np.multiply.outer(v, nodes + 1) / 2) @ weights) for v in (u, 1.0)]
    return (1 + area[0] / area[1]) / 2


def gasser_muller_rows(x, weights, places, kernel, h):
    distinct, codes = np.unique(x, return_inverse=True)
    edges = np.r_[-np.inf, (distinct[1:] + distinct[:-1]) / 2, np.inf]
    masses = np.diff(integral(kernel, (edges - places[:, None]) / h))
    return masses[:, codes] * weights / np.bincount(codes, weights)[codes]


@pytest.mark.parametrize("degree", [-1, 0, 1, 2, 3])
@pytest.mark.parametrize("kernel", KERNELS)
def test_small_data_against_the_definition(kernel, degree):
    x, y = wave(150)
    x, weights = x.round(2), 1.0 + np.arange(150) % 3
    if degree < 0:
        fit = hx.gasser_muller(x, y, 0.1234, kernel, weights=weights)
        matrix = gasser_muller_rows(x, weights, x, kernel, 0.1234)
    else:
        fit = hx.local_polynomial(x, y, degree, 0.1234, kernel, weights=weights)
        matrix = local_rows(x, weights, x, kernel, 0.1234, degree)
    residuals, leverage, variances = y - matrix @ y, np.diag(matrix), matrix**2 @ (1 / weights)
    left = 150 - 2 * leverage.sum() + weights @ variances
    sigma = np.sqrt(weights @ residuals**2 / left)
    close(fit.fitted, matrix @ y, 0, 1e-10)
    close([fit.df, fit.sigma], [leverage.sum(), sigma])
    close(fit.loo, np.average((residuals / (1 - leverage)) ** 2, weights=weights))
    close(fit.gcv, np.average(residuals**2, weights=weights) / (1 - leverage.mean()) ** 2)
    band = fit.predict_interval(x, "prediction", weights=2)
    close(band["upper"] - band["fit"], stats.t.ppf(0.975, left) * sigma * np.sqrt(variances + 0.5))


@pytest.mark.parametrize("degree", [-1, 0, 1, 3])
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("h", [0.003, 0.2])
def test_large_data_against_the_definition(kernel, degree, h):
    x, y = wave(20_000)
    x, weights = x**2, 1.0 + np.arange(len(x)) % 3
    places, derivative = np.r_[x[:12], x.min(), x.max()], min(max(degree, 0), 2)
    if degree < 0:
        fit = hx.gasser_muller(x, y, h, kernel, weights=weights)
        matrix = slopes = gasser_muller_rows(x, weights, places, kernel, h)
    else:
        fit = hx.local_polynomial(x, y, degree, h, kernel, weights=weights)
        matrix = local_rows(x, weights, places, kernel, h, degree)
        slopes = local_rows(x, weights, places, kernel, h, degree, derivative)
    close(fit.fitted[:12], matrix[:12] @ y, 0, 1e-8)
    close(fit.leverage[:12], np.diag(matrix)[:12], 1e-6)
    close(fit.predict(places, derivative) * h**derivative, slopes @ y * h**derivative, 0, 1e-8)
    se = fit.sigma * np.sqrt(matrix**2 @ (1 / weights))
    close(fit.predict_interval(places)["se"], se, 1e-2 if degree < 0 else 1e-6)


@pytest.mark.parametrize("degree", range(4))
def test_polynomials_are_reproduced(degree):
    x, curve = wave(300)[0] + 1e6, np.polynomial.Polynomial([1, -2, 3, 4][: degree + 1])
    fit, places = hx.local_polynomial(x, curve(x - 1e6), degree, 0.05), np.array([-0.125, 0.5, 1])
    for order in range(degree + 1):
        close(fit.predict(places + 1e6, order), curve.deriv(order)(places), 1e-6, 1e-9)


def test_against_kernsmooth():
    data, expected = dataset("mcycle", "MASS"), reference("smooth")["locpoly"]
    fit = hx.local_polynomial(data.times, data.accel, 2, 2.0)
    close(fit.predict(expected["x"], 1), expected["y"], 2e-2)  # R cuts the kernel off at 4
    close(
        hx.local_polynomial(data.times, data.accel, 1, "plugin").bandwidth, expected["plugin"], 0.03
    )


@pytest.mark.parametrize("n", [200, 5000])
@pytest.mark.parametrize("rule", ["cv", "gcv"])
def test_the_search_finds_the_minimum(rule, n):
    x, y = wave(n)
    fit, score = hx.local_polynomial(x, y, bandwidth=rule), "loo" if rule == "cv" else "gcv"
    grid = [getattr(hx.local_polynomial(x, y, 1, h), score) for h in np.geomspace(0.01, 0.1, 40)]
    assert getattr(fit, score) <= min(grid) * (1 + 1e-6)
    close(fit.tuning()["error"].min(), getattr(fit, score), 1e-6)


def test_an_empty_window():
    x, y = np.r_[0:10, 100:110], np.arange(20.0)
    for kernel in ("epanechnikov", "gaussian"):
        with pytest.warns(hx.HatrixWarning, match="at 1 places, first at position 1"):
            values = hx.local_polynomial(x, y, 1, 1.1, kernel).predict([4, 55, np.nan])
        close(values, [4, np.nan, np.nan])
    # The far point's weight is 1e-196, and yet the line goes through it.
    close(hx.local_polynomial([0, 30], [1, 4], 1, 1.0).predict([1.0]), [1.1])


@pytest.mark.simulation
def test_the_error_falls_at_the_optimal_rate():
    sizes, errors = [500, 2000, 8000, 32_000], []
    for n in sizes:
        samples = (wave(n, seed) for seed in range(8))
        fits = ((x, hx.local_polynomial(x, y, bandwidth="plugin").fitted) for x, y in samples)
        errors.append(np.mean([np.mean((f - np.sin(8 * x)) ** 2) for x, f in fits]))
    close(np.polyfit(np.log(sizes), np.log(errors), 1)[0], -0.8, 0, 0.1)


def tied_wave():
    rng = np.random.default_rng(3)
    x = rng.random(60).round(2)
    return x, np.sin(8 * x) + 0.3 * rng.standard_normal(60), rng.uniform(0.3, 3, 60)


def test_gasser_muller_averages_x_that_differ_by_rounding():
    x, y, weights = tied_wave()
    tied, near = (hx.gasser_muller(v, y, weights=weights) for v in (x, x + 1e-14 * np.arange(60)))
    close(near.bandwidth, tied.bandwidth, 1e-8)
    close(near.leverage, tied.leverage, 1e-8)
    close(near.predict_interval(), tied.predict_interval(), 1e-8)


@pytest.mark.parametrize("penalty", [0, 1e-20, 1e-14, 1e-11, 1e-3])
def test_the_band_of_a_rough_spline(penalty):
    (x, y, weights), places = tied_wave(), [-1e4, -0.1, 0.3333, 0.505, 1.2]
    columns = np.array(
        [
            hx.smoothing_spline(x, unit, penalty, weights=weights).predict(places)
            for unit in np.eye(60)
        ]
    )
    fit = hx.smoothing_spline(x, y, penalty, weights=weights)
    close(fit.predict_interval(places)["se"] / fit.sigma, np.sqrt(1 / weights @ columns**2), 1e-4)
