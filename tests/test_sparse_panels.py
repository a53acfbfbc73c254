"""Designs with a sparse part, against brute force on the dense matrix."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import hatrix as hx
from hatrix._design import Design
from hatrix._native import core
from support import close, close_cov

every_formula = pytest.mark.parametrize(
    "formula",
    [
        "f + g + x",
        "0 + f",
        "x + f + f:x + g",
        "z + x:f",
        "a * b + x",
        "g + g:C(a, Sum)",
        "C(g, Sum) + f",
        "common + f + x",
        "f + g + f:x + f:z + x:z:g",
    ],
)


def simulate(n=3000):
    rng = np.random.default_rng(0)
    levels = {"f": 40, "g": 12, "a": 4, "b": 10, "common": 30, "cluster": 150}
    data = pd.DataFrame({name: rng.integers(0, count, n) for name, count in levels.items()})
    # One dummy is mostly ones, so it is shifted and stays dense.
    data.loc[rng.random(n) < 0.7, "common"] = 5
    data["x"], data["z"] = rng.normal(size=n), rng.normal(2, 1, n)
    data["y"] = np.sin(data.f) / 2 + data.g / 20 + data.x / 3 + rng.normal(size=n)
    data["count"] = rng.poisson(3 * np.exp(data.y / 3))
    data["w"] = rng.uniform(0.5, 2, n)
    return data.astype(dict.fromkeys(levels, "category"))


def column(name, data):
    """Build a column such as `x`, `f[T.3]` or `C(a, Sum)[S.1]` from its name."""
    if name == "Intercept":
        return np.ones(len(data))
    if not (match := re.fullmatch(r"(?:C\()?(\w+).*\[([TS]\.)?(\d+)\]", name)):
        return data[name].to_numpy()
    factor, coding, level = data[match[1]], match[2], int(match[3])
    is_last = (factor == factor.cat.categories[-1]).to_numpy()
    return (factor == level).to_numpy(float) - (is_last if coding == "S." else 0)


def dense(names, data):
    products = [[column(part, data) for part in name.split(":")] for name in names]
    return np.column_stack([np.prod(parts, axis=0) for parts in products])


def least_squares(x, y, w):
    """Return the coefficients, the inverse of X'WX and the leverages."""
    q, r = np.linalg.qr(x * np.sqrt(w)[:, None])
    root = np.linalg.inv(r)
    return root @ (q.T @ (y * np.sqrt(w))), root @ root.T, np.sum(q**2, axis=1)


@every_formula
@pytest.mark.parametrize("n", [1000, 5000])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_least_squares_with_dropped_rows(formula, n, is_weighted):
    data = simulate(n)
    data.loc[::17, "y"] = np.nan
    kept = data.dropna()
    fit = hx.ols(f"y ~ {formula}", data, weights="w" if is_weighted else None)
    x, y = dense(fit.names, kept), kept.y.to_numpy()
    w = kept.w.to_numpy() if is_weighted else np.ones(len(y))
    coef, bread, leverage = least_squares(x, y, w)
    residuals = y - x @ coef
    variance = w @ residuals**2 / (len(y) - len(coef))

    close(fit.coef, coef, atol=1e-12)
    close_cov(fit.vcov, variance * bread)
    close(fit.influence().leverage, leverage)
    close(fit.predict(kept), x @ coef, atol=1e-12)
    close(fit.predict_interval(kept)["se"], np.sqrt(variance * leverage / w))


@every_formula
@pytest.mark.parametrize("cov", ["HC0", "HC3", "CR0"])
def test_sandwiches(formula, cov):
    data = simulate()
    fit = hx.ols(
        f"y ~ {formula}", data, weights="w", cov=cov, cluster="cluster" if cov == "CR0" else None
    )
    x, y, w = dense(fit.names, data), data.y.to_numpy(), data.w.to_numpy()
    coef, bread, leverage = least_squares(x, y, w)
    scores = x * (w * (y - x @ coef) / (1 - leverage if cov == "HC3" else 1))[:, None]
    if cov == "CR0":
        scores = np.eye(150)[data.cluster.cat.codes].T @ scores
    expected = bread @ scores.T @ scores @ bread

    close_cov(fit.vcov, expected)
    close(fit.predict_interval(data)["se"], np.sqrt(np.sum(x @ expected * x, axis=1)))


@every_formula
def test_poisson_regression(formula):
    data = simulate()
    fit = hx.glm(f"count ~ {formula}", data, family="poisson", weights="w")
    x, y, w = dense(fit.names, data), data["count"].to_numpy(), data.w.to_numpy()
    mean = y + 0.5
    for _ in range(12):
        coef, bread, _ = least_squares(x, np.log(mean) + y / mean - 1, w * mean)
        mean = np.exp(x @ coef)

    close(fit.coef, coef, 1e-6, atol=1e-8)
    close_cov(fit.vcov, bread, 1e-6)
    close(fit.fitted, mean, 1e-6)


def test_aliased_columns():
    data = simulate()
    data["pair"] = (data.f.cat.codes // 2).astype("category")
    with pytest.warns(hx.RankWarning):
        fit = hx.ols("y ~ f + pair + x", data, cov="HC3")
    kept = ~np.isnan(fit.coef)
    x, y = dense(np.array(fit.names)[kept], data), data.y.to_numpy()
    coef, bread, leverage = least_squares(x, y, np.ones(len(y)))
    scores = x * ((y - x @ coef) / (1 - leverage))[:, None]

    assert list(np.flatnonzero(~kept)) == list(range(40, 59))
    close(fit.coef[kept], coef)
    close_cov(fit.vcov[np.ix_(kept, kept)], bread @ scores.T @ scores @ bread)
    close(fit.influence().leverage, leverage)


def test_slopes_in_a_variable_with_a_large_offset_keep_their_digits():
    data = simulate()
    data["x"] = np.round(data.x * 256) / 256
    fit = hx.ols("y ~ 0 + f + f:x", data.assign(x=data.x + 2**14), cov="HC3")
    x, y = dense(fit.names, data), data.y.to_numpy()
    coef, bread, leverage = least_squares(x, y, np.ones(len(y)))
    scores = x * ((y - x @ coef) / (1 - leverage))[:, None]

    close(fit.coef[40:], coef[40:])
    close(fit.se[40:], np.sqrt(np.diag(bread @ scores.T @ scores @ bread))[40:])
    close(fit.influence().leverage, leverage)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_slopes_in_extreme_units(unit):
    data = simulate()
    fit = hx.ols("y ~ x:f", data.assign(x=data.x * unit))
    coef, *_ = least_squares(dense(fit.names, data), data.y.to_numpy(), np.ones(len(data)))
    close(fit.coef[1:], coef[1:] / unit)


def test_a_nearly_exact_fit_is_refined_from_its_residuals():
    data = simulate()
    x = dense(hx.ols("y ~ f + g + x:f", data).names, data)
    residuals = data.y - x @ np.linalg.lstsq(x, data.y, rcond=None)[0]
    fit = hx.ols("y ~ f + g + x:f", data.assign(y=x @ np.arange(x.shape[1]) + 1e-4 * residuals))
    close(fit.coef, np.arange(x.shape[1]), atol=1e-12)
    close(fit.sigma, 1e-4 * np.sqrt(residuals @ residuals / (len(x) - x.shape[1])))


def test_cross_validated_lasso():
    data = simulate()
    options = {"penalties": [0.1, 0.01], "folds": np.arange(len(data)) % 3}
    fit = hx.lasso("y ~ f + g + x", data, **options)
    expected = hx.lasso(dense(fit.names[1:], data), data.y, **options)
    close(fit.tuning()["error"], expected.tuning()["error"], 1e-6)


@pytest.mark.parametrize("n", [200, 3000])
def test_the_kernels_on_sparse_matrices_between_other_columns(n):
    data, rng = simulate(n), np.random.default_rng(1)
    first, second = (
        sparse.csr_array(rng.normal(size=(n, p)) * (rng.random((n, p)) < 0.2)) for p in (30, 3)
    )
    codes, y = data.g.to_numpy(np.int32), data.y.to_numpy()
    dummies = (codes, np.arange(-1, 11, dtype=np.int32))
    rows = np.flatnonzero(np.arange(n) % 7)
    design = Design(((), ((first, None),), (dummies,), ((second, None),)), n, rows)
    x = np.c_[np.ones(n), first.toarray(), np.eye(12)[codes, 1:], second.toarray()][rows]
    w = data.w.to_numpy()[rows]
    coef, bread, _ = least_squares(x, y[rows], w)
    for method in ("cholesky", "qr"):
        close(core.least_squares(design.with_column(y), w, method).solved.coef, coef)

    shift, scale = np.zeros(45), 2.0 ** rng.integers(-2, 3, 45)
    shift[[4, 33]] = 0.5
    design, x = design.in_units(shift, scale), (x - shift) * scale
    close(core.materialize(design, None), x)
    close(core.multiply(design, bread), x @ bread, atol=1e-12)
    close(core.multiply(design, bread[:20, :3]), x[:, :20] @ bread[:20, :3], atol=1e-12)
    close(core.quadratic_forms(design, bread[:20], None), np.sum((x[:, :20] @ bread[:20]) ** 2, 1))
    close_cov(core.row_meat(design, np.eye(45), None, None, w, 0).meat, x.T * w @ x)


def test_a_malformed_sparse_matrix_is_refused():
    matrix = sparse.eye_array(3, format="csr")
    with pytest.raises(ValueError, match="malformed"):
        core.fingerprint(Design((((matrix, None),),), 4))
    matrix.indices[1] = 3
    with pytest.raises(ValueError, match="out of range"):
        core.fingerprint(Design((((matrix, None),),), 3))


def test_the_fingerprint_sees_a_change_in_a_sparse_interaction():
    data = simulate()
    x, codes = data.x.to_numpy(copy=True), data.f.to_numpy(np.int32)
    design = Design((((x, None), (codes, np.arange(40, dtype=np.int32))),), len(x))
    before = core.fingerprint(design)
    x[[1234, 1235]] *= -1
    assert core.fingerprint(design) != before


def test_a_missing_value_is_not_hidden_by_a_zero_dummy():
    x, codes = np.array([1, np.nan, np.inf, 2]), np.array([3, 0, 0, 0], np.int32)
    design = Design((((x, None), (codes, np.arange(-1, 30, dtype=np.int32))),), 4)
    close(core.multiply(design, np.ones((30, 1)))[:, 0], [1, np.nan, np.nan, 0])


def test_the_same_bits_at_any_thread_count():
    data = simulate(60_000)

    def results(threads):
        with hx.threads(threads):
            linear = hx.ols("y ~ f + g + x:f", data, cov="HC3")
            poisson = hx.glm("count ~ f + g + x:f", data, family="poisson", cluster="cluster")
            return np.r_[linear.coef, linear.se, poisson.coef, poisson.se]

    assert np.array_equal(results(1), results(3))
