"""Collinearity, units, weights and counts, put to every entry point."""

import numpy as np
import pandas as pd
import pytest

import hatrix as hx
from every_model.registry import PER_ROW, ROW, XZ, N, X, Y, Z, each, numbers, plain, quietly, same
from support import close

WEIGHTS, FREQ, CLUSTER = (PER_ROW[name] for name in ("weights", "freq", "cluster"))
REPEATS = np.repeat(ROW, FREQ.astype(int))
DUMMY = 1.0 * (ROW % 3 == 0)
REDUNDANT = {"complement": 1 - DUMMY, "copy": X, "constant": np.full(N, 3.0)}
BASE = np.c_[X, DUMMY]


@each("wald")
@pytest.mark.parametrize("kind", REDUNDANT)
def test_the_later_collinear_column_is_aliased(entry, kind):
    with pytest.warns(hx.RankWarning, match="x3"):
        fit = entry(np.c_[BASE, REDUNDANT[kind], Z], Y)
    full = entry(np.c_[BASE, Z], Y)
    assert (list(fit.aliased), fit.rank, fit.df_resid) == (["x3"], full.rank, full.df_resid)
    close(fit.coef, np.insert(full.coef, -1, np.nan), 1e-6)
    close(fit.se, np.insert(full.se, -1, np.nan), 1e-6)


@each("use|many|test", "matrix", but="of-ridge of-lasso fit_groups best_subset")
def test_an_aliased_column_changes_nothing_else(entry):
    with quietly():
        actual = numbers(entry(np.c_[BASE, 1 - DUMMY], Y))
    expected = numbers(entry(BASE, Y))
    for name in actual.keys() & {"coef", "se", "statistic", "pvalue"}:
        if np.shape(actual[name]) != np.shape(expected[name]):
            assert np.isnan(actual[name][..., -1]).all()
            actual[name] = actual[name][..., :-1]
    same(actual, expected)


def test_a_collinear_group_is_flagged():
    with pytest.warns(hx.HatrixWarning, match="collinear"):
        fits = hx.fit_groups(np.c_[X, np.where(ROW < 9, X, Z)], Y, by=ROW < 9)
    assert list(fits.status) == ["ok", "collinear"]
    close(fits.coef, [hx.ols(XZ[9:], Y[9:]).coef, [np.nan] * 3])


def test_an_aliased_column_improves_no_subset():
    with pytest.warns(hx.RankWarning):
        fit = hx.ols(np.c_[BASE, 1 - DUMMY], Y)
    with pytest.warns(hx.HatrixWarning, match="full rank"):
        table = hx.best_subset(fit).table()
    full = hx.best_subset(hx.ols(BASE, Y)).table()
    close(table.rss, [*full.rss, fit.rss])
    close(table.bic, [*full.bic, full.bic.iloc[-1]])


def in_plain_units(result, unit):
    """The numbers of a fit on one predictor, less those that depend on the origins."""
    found = dict(numbers(result))
    for name in found.keys() & {"coef", "se", "statistic", "pvalue"}:
        if np.ndim(found[name]):
            found[name] = found[name][..., -1] * (unit if name in ("coef", "se") else 1)
    return found


@each(but="no-x smoother nls of-nls of-loess model_table")
@pytest.mark.parametrize(("origin", "unit"), [(1.3e14, 5e11), (0, 1e-8)])
def test_the_units_of_x(entry, origin, unit):
    actual = entry(origin + unit * X, Y)
    factor = 1 if entry.has("scan") else unit
    same(in_plain_units(actual, factor), in_plain_units(plain(entry), 1), 1e-5)


@each("shifts")
def test_the_origin_of_y(entry):
    y = Y + 1e9 - 1e9  # what survives the shift
    same(in_plain_units(entry(X, y + 1e9), 1), in_plain_units(entry(X, y), 1), 1e-4)


@each("weights")
def test_zero_weights_delete_rows(entry):
    kept = ROW % 11 > 0
    x, y = np.where(kept, X, 1e4), np.where(kept, Y, 1e3)
    same(entry(x, y, weights=WEIGHTS * kept), entry(X[kept], Y[kept], weights=WEIGHTS[kept]))


@each("weights", but="use")
def test_negative_weights(entry):
    with pytest.raises(hx.DataError, match="negative in row 0"):
        entry(X, Y, weights=WEIGHTS - 2)
    with pytest.raises(hx.DataError, match=r"zero|no complete rows"):
        entry(X, Y, weights=0 * WEIGHTS)


@each("freq", but="use")
def test_freq_must_be_counts(entry):
    with pytest.raises(hx.DataError, match="whole"):
        entry(X, Y, freq=FREQ + 0.5)
    with pytest.raises(hx.DataError, match="negative"):
        entry(X, Y, freq=-FREQ)


@each("freq")
def test_freq_repeats_rows(entry):
    x = XZ if entry.has("matrix") and not entry.has("lack_of_fit") else X
    counts = FREQ * (ROW != 4)
    rows = np.repeat(ROW, counts.astype(int))
    same(entry(x, Y, freq=counts), entry(x[rows], Y[rows]))


@each("freq", "weights")
def test_freq_beside_weights(entry):
    expected = entry(X[REPEATS], Y[REPEATS], weights=WEIGHTS[REPEATS])
    same(entry(X, Y, freq=FREQ, weights=WEIGHTS), expected)


@each("freq", "cluster")
def test_freq_with_clusters(entry):
    expected = entry(X[REPEATS], Y[REPEATS], cluster=CLUSTER[REPEATS])
    same(entry(X, Y, freq=FREQ, cluster=CLUSTER), expected)


@each("freq", "sandwich|ridge")
@pytest.mark.parametrize("cov", ["HC0", "HC1", "HC2", "HC3"])
def test_freq_with_sandwiches(entry, cov):
    same(entry(X, Y, freq=FREQ, cov=cov), entry(X[REPEATS], Y[REPEATS], cov=cov))


@each("sandwich", "matrix")
@pytest.mark.parametrize("cov", ["HC2", "HC3"])
def test_a_row_of_leverage_one(entry, cov):
    with pytest.warns(hx.HatrixWarning, match=r"rows? 7\b"):
        se = entry(np.c_[X, ROW == 7], Y, cov=cov).se
    close(se[:2], entry(X[ROW != 7], Y[ROW != 7], cov=cov).se, 1e-6)


@each("cluster", "formula", but="cox quantile_path")
def test_a_negative_two_way_variance_is_repaired(entry):
    # Residuals cancel along each row and column of the 4 × 4 grid, but not within its cells.
    a, b = ROW % 4, ROW // 4 % 4
    x = ROW // 16 * 1.0
    y = 9 + x + (-1.0) ** (a + b) * (1 + x) + Z / 400
    with pytest.warns(hx.HatrixWarning, match="negative|semi"):
        vcov = entry("y ~ x", {"y": y, "x": x, "a": a, "b": b}, cluster=("a", "b")).vcov
    assert np.linalg.eigvalsh(vcov).min() > -1e-12


@each("ols|glm|gls|cox", but="chunked gls-unequal")
def test_compare(entry):
    data = pd.DataFrame({"y": Y, "x": X, "z": Z})
    small, large = entry("y ~ x", data), entry("y ~ x + z", data)
    table = hx.compare(large, small)
    close(table.to_numpy(float), hx.compare(small, large).to_numpy(float))
    assert (list(table.index), table.df.iloc[1]) == ([1, 0], 1)
    with pytest.raises(hx.DataError, match="different rows"):
        hx.compare(entry("y ~ x", data[1:]), large)
    with pytest.raises(hx.DataError, match="not nested"):
        hx.compare(entry("y ~ I(x**2)", data), large)
