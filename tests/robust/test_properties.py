"""Estimating equations, breakdown, exact fits and large data."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse, stats

import hatrix as hx
from hatrix._design import Design
from hatrix._native import core
from support import close, close_cov, dataset, simulate, with_ones

METHODS = ["huber", "bisquare", "mallows", "schweppe", "lts", "lms", "mm"]


def fit_by(method, *inputs, **options):
    if method == "quantile":
        return hx.quantile(*inputs, q=0.3, **options)
    return hx.robust(*inputs, method=method, seed=1, **options)


def heavy_tailed(n, p, seed=0):
    x, _ = simulate(n, p, seed)
    return x, 1 + x.sum(axis=1) + np.random.default_rng(seed + 1).standard_t(2, n)


@pytest.mark.parametrize("n", [300, 70_000])
@pytest.mark.parametrize("method", ["huber", "mallows", "schweppe"])
def test_estimating_equations_and_sandwich(method, n):
    x, y = heavy_tailed(n, 3)
    fit = hx.robust(x, y, method=method)
    design, v = with_ones(x), fit.leverage_weights
    residuals = y - design @ fit.coef
    close(fit.scale, np.median(np.abs(residuals)) / 0.6745)
    limit = 1.345 * fit.scale * (v if method == "schweppe" else 1)
    factor = v if method == "mallows" else 1
    scores = design * (factor * np.clip(residuals, -limit, limit))[:, None]
    close(scores.sum(axis=0) / np.linalg.norm(scores, axis=0), np.zeros(4), atol=1e-7)
    bread = np.linalg.inv((design.T * factor * (np.abs(residuals) <= limit)) @ design)
    expected = bread @ scores.T @ scores @ bread * n / (n - 4)
    close_cov((fit.with_cov("HC1") if method == "huber" else fit).vcov, expected)
    assert (v < 1).any() == (method != "huber")


@pytest.mark.parametrize("method", ["mallows", "schweppe"])
@pytest.mark.parametrize("distance", [30, 1e6])
def test_the_influence_of_a_cluster_of_outlying_x_is_bounded(method, distance):
    x, y = simulate(200, 2)
    x[:8, 0] += distance
    assert abs(hx.robust(x, y).coef[1]) < 0.3
    assert abs(hx.robust(x, y, method=method).coef[1] - 1) < 0.35


def test_dummies_are_not_outlying():
    data = dataset("warpbreaks")
    assert (
        hx.robust("breaks ~ wool * tension", data, method="mallows").leverage_weights == 1
    ).all()


@pytest.mark.simulation
@pytest.mark.parametrize("method", ["lts", "lms", "mm"])
@pytest.mark.parametrize(("n", "p"), [(100, 1), (200, 4), (600, 15), (20_000, 4)])
def test_forty_percent_of_bad_leverage_points(method, n, p):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x = rng.standard_normal((n, p))
        y = 1 + x.sum(axis=1) + 0.3 * rng.standard_normal(n)
        bad = rng.permutation(n)[: 2 * n // 5]
        x[bad] += 10
        y[bad] = -40 + 3 * rng.standard_normal(len(bad))
        assert np.abs(hx.ols(x, y).coef - 1).max() > 1
        fit = hx.robust(x, y, method=method, seed=seed)
        assert np.abs(fit.coef - 1).max() < 0.3
        assert not fit.robust_weights[bad].any()


@pytest.mark.simulation
@pytest.mark.parametrize("method", ["huber", "mallows", "schweppe", "mm", "lts", "quantile"])
def test_intervals_cover(method):
    options = {"n_starts": 20} if method in ("mm", "lts") else {}
    covered = []
    for seed in range(300):
        x, y = simulate(400, 1, seed)
        low, high = fit_by(method, x, y, **options).conf_int()[1]
        covered.append(low < 1 < high)
    assert 0.91 <= np.mean(covered) <= 0.99


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("slope", [1, 0])
def test_an_exact_line_with_one_outlier(method, slope):
    x = np.arange(1.0, 17)
    with pytest.warns(hx.HatrixWarning, match="scale is zero"):
        fit = fit_by(method, x, np.r_[slope * x[:-1], 1000])
    close(fit.coef, [0, slope], atol=1e-9)
    assert (fit.scale, fit.converged) == (0, True)
    assert list(fit.robust_weights) == [1] * 15 + [0]
    assert np.isnan(fit.se).all()
    assert "scale is zero" in str(fit.summary())


@pytest.mark.parametrize("method", [*METHODS, "quantile"])
def test_the_size_of_an_outlier_and_the_units_are_immaterial(method):
    x, y = simulate(80, 2)
    y[7] = 1e4
    expected = fit_by(method, x, y)
    y[7] = 1e14
    fit = fit_by(method, x * [1e-9, 1e9] + [0, 1e12], 1e-6 * y)
    close(fit.coef[1:] * [1e-3, 1e15], expected.coef[1:], 1e-3 if method == "lms" else 1e-6)
    close(fit.statistic[1:], expected.statistic[1:], 1e-5)


@pytest.mark.parametrize("method", [*METHODS, "quantile"])
def test_freq_missing_rows_and_aliased_columns(method):
    x, y = heavy_tailed(120, 2)
    data = pd.DataFrame(
        {"y": y, "u": x[:, 0], "v": x[:, 1], "k": np.arange(120) % 4, "w": 1 + x[:, 0] ** 2}
    )
    data.loc[5, "u"] = np.nan
    fit = fit_by(method, "y ~ u + v", data, freq="k", weights="w")
    expected = fit_by(method, "y ~ u + v", data.loc[data.index.repeat(data.k)], weights="w")
    close(fit.coef, expected.coef, 1e-3 if method == "lms" else 1e-6)
    close(fit.se, expected.se, 1e-6)
    close(fit.residuals(), data.y[fit.rows] - fit.predict(data)[fit.rows], atol=1e-9)
    with pytest.warns(hx.RankWarning):
        aliased = fit_by(method, "y ~ u + I(u + 1) + v", data, freq="k", weights="w")
    close(aliased.coef, np.insert(fit.coef, 2, np.nan), 1e-3 if method == "lms" else 1e-6)


@pytest.mark.parametrize("method", ["huber", "lts", "mm", "quantile"])
def test_the_same_bits_at_any_thread_count(method):
    x, y = heavy_tailed(40_000, 6)
    results = set()
    for count in (1, 3):
        with hx.threads(count):
            results.add(fit_by(method, x, y).vcov.tobytes())
    assert len(results) == 1


def least_loss(design, y, q):
    """By the simplex method on the dual."""
    rhs = (1 - q) * design.sum(axis=0)
    dual = optimize.linprog(-y, A_eq=sparse.csr_array(design.T), b_eq=rhs, bounds=(0, 1))
    return -dual.fun - (1 - q) * y.sum()


@pytest.mark.filterwarnings("ignore:too few rows lie near")
@pytest.mark.parametrize("q", [0.01, 0.5, 0.9])
@pytest.mark.parametrize("kind", ["continuous", "sorted", "tied", "rare level"])
def test_preprocessing_gives_the_exact_optimum(kind, q):
    x, y = heavy_tailed(20_000, 3)
    if kind == "sorted":
        x, y = x[np.argsort(y)], np.sort(y) * np.exp(x[np.argsort(y), 0] / 3)
    elif kind == "tied":
        x, y = np.rint(x), np.rint(y)
    elif kind == "rare level":
        x[:, 2] = np.arange(20_000) % 5000 == 1
    fit = hx.quantile(x, y, q=q)
    assert fit.converged
    close(fit.loss, least_loss(with_ones(x), y, q))


def test_quantiles_alone_and_clustered():
    y = np.random.default_rng(0).standard_normal(1001)
    close(hx.quantile("y ~ 1", {"y": y}).coef, [np.median(y)])
    fit = hx.quantile(
        "y ~ 1", {"y": np.repeat(y, 4), "c": np.arange(4004) // 4}, q=0.25, cluster="c"
    )
    close(fit.se, [np.sqrt(0.25 * 0.75 / 1001) / stats.norm.pdf(stats.norm.ppf(0.25))], 0.2)


def test_reweighted_least_squares_leaves_out_the_outliers():
    stars = dataset("starsCYG", "robustbase")
    fit = hx.robust("log.light ~ log.Te", stars, method="lts", seed=1)
    assert not fit.robust_weights[[10, 19, 29, 33]].any()
    kept = stars[fit.robust_weights > 0]
    close(fit.reweighted().coef, np.polyfit(kept["log.Te"], kept["log.light"], 1)[::-1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "MM"}, "method must be one of"),
        ({"method": "lts", "c": 2}, "would ignore c"),
        ({"method": "mm", "scale": "proposal2"}, "would ignore scale"),
        ({"c": -1}, "positive"),
        ({"method": "lts", "cov": "HC1"}, "no smooth estimating equations"),
        ({"method": "mm", "seed": -1}, "seed must"),
    ],
)
def test_bad_options(mtcars, options, message):
    with pytest.raises(ValueError, match=message):
        hx.robust("mpg ~ wt", mtcars, **options)


def test_too_little_data_and_too_few_steps(mtcars):
    with pytest.raises(hx.DataError, match="more observations"):
        hx.quantile([1, 2], [1, 3])
    with pytest.raises(hx.DataError, match="twice as many"):
        hx.robust([1, 2, 3, 4], [1, 3, 2, 5], method="mm")
    with pytest.raises(ValueError, match="between 0 and 1"):
        hx.quantile("mpg ~ wt", mtcars, q=50)
    for model in (hx.robust, hx.quantile):
        with pytest.warns(hx.HatrixWarning) as caught:
            fit = model("mpg ~ wt", mtcars, max_iter=1)
        assert hx.ConvergenceWarning in [w.category for w in caught]
        assert not fit.converged
        assert "Did not converge" in str(fit.summary())


@pytest.mark.parametrize("n", [50, 20_000])
@pytest.mark.parametrize("size", [1e16, 9.97e36, -1e150])
def test_a_fill_value_in_y_does_not_move_a_quantile(size, n):
    x, y = simulate(n, 1)
    y[-1] = np.copysign(100, size)
    expected = hx.quantile(x, y)
    close(expected.loss, least_loss(with_ones(x), y, 0.5))
    y[-1] = size
    close(hx.quantile(x, y).table(), expected.table(), 1e-7)


@pytest.mark.parametrize("method", ["mm", "lts", "mallows", "schweppe"])
def test_a_fill_value_in_x_costs_no_digits(method):
    x, y = simulate(50, 2)
    x[-1, 0] = 1e5
    expected = fit_by(method, x, y)
    x[-1, 0] = 1e10
    close(fit_by(method, x, y).table()[["coef", "se"]], expected.table()[["coef", "se"]], 1e-3)


@pytest.mark.parametrize("noise", [1.0, 1e-6, 0.0])
def test_robust_distances_of_rows_near_a_plane_match_the_svd(noise):
    z = np.random.default_rng(0).standard_normal((300, 3))
    z[:, 2] = z[:, 0] - z[:, 1] + noise * z[:, 2]
    centre, whitener = core.robust_scatter(Design.of(z), len(z), 2.0, np.inf)
    close(centre, z.mean(axis=0))
    _, values, axes = np.linalg.svd(z - z.mean(axis=0), full_matrices=False)
    scaled = (z - z.mean(axis=0)) @ axes.T / np.maximum(values, 1e-7 * values[0])
    squares = (scaled**2).sum(axis=1)
    close((((z - centre) @ whitener) ** 2).sum(axis=1), 2 * squares / np.median(squares), 1e-6)
