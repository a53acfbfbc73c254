"""Least squares on collinear, badly scaled, weighted and tiny data."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hatrix as hx
from support import close, close_cov, simulate, textbook_ols, with_ones

COVARIANCES = ["classical", "HC0", "HC1", "HC2", "HC3", "CR1", "CR2", "CR3", "HAC"]


def covariance_options(kind, cluster):
    return {"cov": kind, "cluster": cluster if kind.startswith("CR") else None}


@pytest.mark.parametrize("n", [30, 20_000])
@pytest.mark.parametrize(
    "make",
    [
        lambda x: 1 - x[:, 0],
        lambda x: x[:, 1],
        lambda x: np.full(len(x), 0.1),
        lambda x: np.zeros(len(x)),
        lambda x: 0.1 * x[:, 1] + 1e9,
        lambda x: 1e-12 * (x[:, 0] / 3 - x[:, 1] / 7),
    ],
    ids=["complement", "copy", "constant", "zero", "shifted copy", "tiny combination"],
)
def test_the_later_collinear_column_is_aliased(make, n):
    x, y = simulate(n, 3)
    x[:, 0] = x[:, 0] > 0
    with pytest.warns(hx.RankWarning, match="'x3'"):
        fit = hx.ols(np.column_stack([x[:, :2], make(x), x[:, 2]]), y)
    coef, se = textbook_ols(with_ones(x), y)
    close(fit.coef, np.insert(coef, 3, np.nan))
    close(fit.se, np.insert(se, 3, np.nan))
    close(fit.with_cov("HC3").se, np.insert(hx.ols(x, y, cov="HC3").se, 3, np.nan))
    assert fit.df_resid == n - 4


def test_a_small_difference_of_large_columns_is_aliased():
    rng = np.random.default_rng(0)
    start, length = rng.uniform(1e8, 1e9, 200), rng.uniform(0, 1, 200)
    with pytest.warns(hx.RankWarning, match="'x3'"):
        hx.ols(np.column_stack([start, start + length, length]), rng.standard_normal(200))


def test_predictions_that_break_the_collinearity_warn():
    x, y = simulate(40, 1)
    with pytest.warns(hx.RankWarning):
        fit = hx.ols(np.column_stack([x, 2 * x + 1]), y)
    close(fit.predict([[100.0, 201.0]]), [textbook_ols(with_ones(x), y)[0] @ [1, 100]])
    with pytest.warns(hx.RankWarning, match="first row 1"):
        fit.predict([[1.0, 3.0], [1.0, 3.1]])


@pytest.mark.parametrize("kind", COVARIANCES)
@pytest.mark.parametrize(
    ("offset", "unit", "lift"),
    [(1.3e14, 6e11, 0), (1.7e15, 64, 0), (0, 1e-8, 0), (0, 1e-200, 0), (0, 1e200, 0), (0, 1, 1e9)],
)
def test_units_do_not_change_the_tests(offset, unit, lift, kind):
    rng = np.random.default_rng(3)
    x = rng.integers(0, 100, (300, 2)).astype(float)
    y = np.round(64 * (0.01 * x.sum(axis=1) + rng.standard_normal(300))) / 64
    options = covariance_options(kind, np.arange(300) % 20) | {"lags": 3 if kind == "HAC" else None}
    plain = hx.ols(x, y, **options)
    moved = x * [unit, 1] + [offset, 0]
    fit = hx.ols(moved, y + lift, **options)
    close(fit.statistic[1:], plain.statistic[1:])
    close(fit.f_test.statistic, plain.f_test.statistic)
    close(fit.test("x1 = 0, x2 = 0").statistic, plain.f_test.statistic)
    close(fit.residuals(), plain.residuals(), atol=1e-12)
    close(fit.predict_interval(moved[:5]).se, plain.predict_interval(x[:5]).se)


@pytest.mark.parametrize("size", [1e-170, 1e170])
def test_a_rare_column_of_extreme_size(size):
    x, y = simulate(5000, 2)
    x[3:, 1] = 0
    close(hx.ols(x * [1, size], y).coef * [1, 1, size], textbook_ols(with_ones(x), y)[0])


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_weights_and_responses_of_extreme_size(size):
    x, y = simulate(50, 2)
    weights = np.linspace(1, 2, 50)
    close(hx.ols(x, y, weights=size * weights).se, textbook_ols(with_ones(x), y, weights)[1])
    with pytest.raises(hx.DataError, match="rescale"):
        hx.ols(x, y, weights=size * weights, cov="HC3")
    with pytest.raises(hx.DataError, match="rescale"):
        hx.ols(x, y * size)


def grouped_frame(n=60):
    x, y = simulate(n, 2)
    labels = {"g": np.array(list("abc"))[np.arange(n) % 3], "c": np.arange(n) // 5}
    return pd.DataFrame({"y": y, "u": x[:, 0], "v": x[:, 1], "w": np.linspace(1, 3, n), **labels})


def assert_same_fit(fit, expected):
    assert (fit.names, fit.nobs, fit.df_resid) == (expected.names, expected.nobs, expected.df_resid)
    for name in ("coef", "pvalue", "r2", "adj_r2", "sigma", "loglik", "bic"):
        close(getattr(fit, name), getattr(expected, name), 1e-8)
    close_cov(fit.vcov, expected.vcov)


@pytest.mark.parametrize("kind", COVARIANCES)
def test_zero_weights_delete_rows(kind):
    data = grouped_frame()
    data.loc[(data.g == "a") | (data.c == 2), "w"] = 0
    options = {"weights": "w", **covariance_options(kind, "c")}
    fit = hx.ols("y ~ poly(u, 2) + g", data, **options)
    assert_same_fit(fit, hx.ols("y ~ poly(u, 2) + g", data[data.w > 0], **options))
    close(fit.rows, np.flatnonzero(data.w > 0))


@pytest.mark.parametrize("kind", COVARIANCES)
@pytest.mark.parametrize("weights", [None, "w"])
def test_freq_repeats_rows(kind, weights):
    data = grouped_frame().assign(k=np.random.default_rng(0).integers(0, 5, 60))
    formula, options = "y ~ bs(u, df=4) + center(v) + g", covariance_options(kind, "c")
    data.loc[[data.u.idxmin(), data.u.idxmax()], "k"] = 2
    assert_same_fit(
        hx.ols(formula, data, freq="k", weights=weights, **options),
        hx.ols(formula, data.loc[data.index.repeat(data.k)], weights=weights, **options),
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, 1, -2, 1]}, "weights is negative in row 2"),
        ({"freq": [1, -1, 1, 1]}, "freq is negative in row 1"),
        ({"freq": [1, 1, 1, 1.5]}, "whole counts, but row 3"),
        ({"weights": [0, 0, 0, 0]}, "every row has a weight"),
        ({"weights": [1, np.inf, 1, 1]}, "weights is infinite in row 1"),
        ({"weights": [1, 1]}, "weights has 2 rows but X has 4"),
        ({"weights": "w"}, "no data frame"),
        ({"cluster": [1, 1, 1, 1]}, "one cluster"),
    ],
)
def test_bad_row_options(options, message):
    with pytest.raises(hx.DataError, match=message):
        hx.ols([1, 2, 3, 5], [1, 3, 2, 4], **options)


@pytest.mark.parametrize("kind", ["HC2", "HC3"])
def test_a_row_of_leverage_one(kind):
    data = grouped_frame()
    data.loc[0, "u"], data.loc[17, "g"] = np.nan, "once"
    with pytest.warns(hx.HatrixWarning, match="row 17 has leverage 1"):
        fit = hx.ols("y ~ u + g", data, cov=kind)
    close(fit.se, [*hx.ols("y ~ u + g", data.drop(17), cov=kind).se, np.nan])
    assert list(fit.predict_interval(data[16:19]).se.isna()) == [False, True, False]
    assert np.isnan(fit.f_test.statistic)


def test_as_many_rows_as_columns_or_fewer():
    line = hx.ols([1, 3], [2, 8])
    close(line.coef, [-1, 3])
    assert line.df_resid == 0
    assert np.isnan([*line.se, *line.pvalue, line.sigma, line.adj_r2]).all()
    assert "No residual degrees of freedom" in str(line.summary())
    with pytest.warns(hx.RankWarning, match="fewer rows than columns"):
        close(hx.ols([[1.0, 2.0]], [5.0]).coef, [5, np.nan, np.nan])


def test_perfect_and_constant_responses():
    x = np.arange(10.0)
    exact = hx.ols(x, 3 + 2 * x)
    assert (exact.rss, exact.r2, exact.pvalue[1]) == (0, 1, 0)
    assert "perfect" in str(exact.summary())
    flat = hx.ols(x, np.full(10, 0.1))
    close(flat.coef, [0.1, 0])
    assert np.isnan(flat.r2)


def test_a_zero_column_alone():
    with pytest.warns(hx.RankWarning):
        fit = hx.ols(np.zeros(4), [1, 2, 3, 4], intercept=False, cov="HC1")
    assert (fit.rank, fit.rss) == (0, 30)
    assert "NaN" in str(fit.summary())


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(
    ("n", "p", "rank"), [(20, 50, 50), (20, 3000, 3000), (60, 8, 5), (9, 30, 4)]
)
def test_svd_gives_the_minimum_norm(n, p, rank, intercept):
    rng = np.random.default_rng(4)
    x, y = rng.standard_normal((n, min(rank, p))), rng.standard_normal(n)
    x = 3 + (x if rank == p else x @ rng.standard_normal((rank, p)))
    design = with_ones(x) if intercept else x
    inverse = np.linalg.pinv(design, 1e-10)
    fit = hx.ols(x, y, method="svd", intercept=intercept)
    close(fit.coef, inverse @ y, atol=1e-11)
    close(fit.predict(x + 1), (design + np.r_[[0] * intercept, [1] * p]) @ inverse @ y, atol=1e-10)
    assert (fit.rank, fit.aliased) == (np.linalg.matrix_rank(design), [])
    if fit.df_resid:
        close_cov(fit.vcov, fit.sigma**2 * inverse @ inverse.T)
        close(fit.se, fit.sigma * np.linalg.norm(inverse, axis=1))
        with pytest.raises(hx.DataError, match="do not determine"):
            fit.test("x1 = 0")


def test_svd_splits_a_copied_timestamp_evenly():
    x, y = simulate(50, 1)
    stamps = 1.5e14 + 1e13 * x
    intercept, slope = textbook_ols(with_ones(stamps), y)[0]
    fit = hx.ols(np.column_stack([stamps, stamps]), y, method="svd")
    close(fit.coef, [intercept, slope / 2, slope / 2])


@given(st.integers(0, 2**32), st.integers(8, 600), st.integers(1, 5), st.integers(-40, 40))
def test_row_order_and_units_are_immaterial(seed, n, p, power):
    x, y = simulate(n, p, seed)
    order = np.random.default_rng(seed).permutation(n)
    coef, se = textbook_ols(with_ones(x), y)
    close(hx.ols(x[order] * 10.0**power, y[order]).statistic, coef / se, atol=1e-9)
