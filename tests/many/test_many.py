"""Each of many models equals the single fit, which other tests compare with R."""

import pickle

import numpy as np
import pandas as pd
import pytest

import hatrix as hx
from support import close, simulate, textbook_ols, with_ones


def same(fits, k, single, columns=slice(None), rtol=1e-7):
    for name in ("coef", "se", "statistic", "pvalue"):
        close(getattr(fits, name)[k], getattr(single, name)[columns], rtol, 1e-200)
    close(fits.conf_int(0.9)[k], single.conf_int(0.9)[columns], rtol)
    assert (fits.nobs[k], fits.df_resid[k]) == (single.nobs, single.df_resid)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("is_weighted", [True, False])
@pytest.mark.parametrize("order", ["sorted", "shuffled"])
def test_linear_groups_of_any_size(intercept, is_weighted, order):
    sizes, rng = [7, 31, 32, 33, 256, 257, 3000], np.random.default_rng(1)
    x, y = simulate(sum(sizes), 4)
    x[:, 0] = x[:, 0] + 1e3 * intercept
    keys = np.repeat([-5, 0, 2, 3, 7, 8, 100], sizes)
    keys = keys if order == "sorted" else rng.permutation(keys)
    w = rng.random(len(y)) + 0.1 if is_weighted else None
    fits = hx.fit_groups(x, y, by=keys, weights=w, intercept=intercept)
    assert fits.keys.tolist() == [-5, 0, 2, 3, 7, 8, 100]
    for k, key in enumerate(fits.keys):
        rows = keys == key
        design = with_ones(x[rows]) if intercept else x[rows]
        close(
            [fits.coef[k], fits.se[k]],
            textbook_ols(design, y[rows], w if w is None else w[rows]),
            1e-8,
        )


@pytest.mark.parametrize(
    "family", ["gaussian", "binomial", "poisson", "gamma", "negative_binomial"]
)
def test_groups_from_a_formula(family):
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"x": rng.random(900), "f": rng.choice(list("ab"), 900)})
    data["g"], data["h"] = rng.choice(["u", "v", None], 900), rng.integers(2, size=900) * 10**15
    counts = rng.negative_binomial(2, 0.4, 900)
    data["y"] = {"binomial": counts > 2, "gamma": counts + 0.5}.get(family, counts)
    data.loc[3, "x"] = np.nan
    fits = hx.fit_groups("y ~ x + f", data, by=["g", "h"], family=family)
    assert len(fits) == 4
    for k, (g, h) in enumerate(fits.keys):
        single = hx.glm("y ~ x + f", data[(data.g == g) & (data.h == h)], family=family)
        same(fits, k, single)
        close(fits.table().loc[(g, h, "x"), "coef"], single.coef[1])
    close(fits.table("holm").adjusted[1::3], hx.adjust_pvalues(fits.pvalue[:, 1], "holm"))


def test_keys_of_any_type():
    x, y = simulate(60, 1)
    days = pd.to_datetime(["2020-01-02", "2020-01-01"] * 30)
    for keys in (
        days,
        np.tile([2.5, 1.5], 30),
        np.tile([True, False], 30),
        np.tile([127, -128], 30).astype(np.int8),
        pd.Categorical(["a", "b"] * 30, ["z", "b", "a"]),
    ):
        fits = hx.fit_groups(x, y, by=keys)
        assert list(fits.keys) == [keys[1], keys[0]]
        close(fits.coef[0], textbook_ols(with_ones(x[1::2]), y[1::2])[0])


def test_bad_groups_leave_the_rest():
    x = np.r_[1, 2, [3] * 6, 1, 2, 3, 3, 4, 5, 1, 2, 3, 4, 5, 6]
    y = np.r_[0, 1, [0, 1] * 3, 0, 0, 0, 1, 1, 1, 0, 1, 0, 1, 1, 0]
    with pytest.warns(hx.HatrixWarning, match="3 of 4 models") as caught:
        fits = hx.fit_groups(x, y, by=np.repeat([0, 1, 2, 3], [2, 6, 6, 6]), family="binomial")
    assert len(caught) == 1
    assert fits.status.tolist() == ["too few rows", "collinear", "separated", "ok"]
    assert np.isnan([fits.coef[:3], fits.pvalue[:3]]).all()
    same(fits, 3, hx.glm(x[-6:], y[-6:], family="binomial"))
    with pytest.raises(hx.DataError, match="missing value in row 1"):
        hx.fit_groups([1, np.nan, 3, 4], [1, 2, 3, 5], by=[0, 0, 0, 0])


@pytest.mark.parametrize("is_weighted", [True, False])
def test_responses(is_weighted):
    x, y = simulate(300, 3)
    rng = np.random.default_rng(3)
    responses, w = (
        y[:, None] + rng.standard_normal((300, 200)),
        1 + x[:, 0] ** 2 if is_weighted else None,
    )
    responses[:, 1] += 1e7
    responses[:, 2] = x[:, 0] + 1e-6 * rng.standard_normal(300)
    responses[::7, 3], responses[2:, 4], x[5, 1] = np.nan, np.nan, np.nan
    with pytest.warns(hx.HatrixWarning, match="1 too few rows"):
        fits = hx.fit_responses(x, responses, weights=w, missing="drop")
    for k in (0, 1, 2, 3, 199):
        same(fits, k, hx.ols(x, responses[:, k], weights=w, missing="drop"))
    close(pickle.loads(pickle.dumps(fits)).se, fits.se)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize(("dtype", "order"), [("int8", "C"), ("int8", "F"), ("float32", "C")])
def test_scan(tmp_path, family, dtype, order):
    (z, y), rng = simulate(400, 2), np.random.default_rng(4)
    y = y if family == "gaussian" else y + 3 * rng.standard_normal(400) > 1
    g = np.memmap(tmp_path / "g", dtype, "w+", shape=(400, 120), order=order)
    g[:] = rng.integers(3, size=g.shape)
    g[:, 1], z[:, 1] = 2, g[:, 2]
    if dtype == "float32":
        g[::9, 3] = np.nan
    with pytest.warns(hx.HatrixWarning, match="2 of 120"):
        fits = hx.scan(g, y, z, family)
    assert fits.status[:4].tolist() == ["ok", "constant", "collinear", "ok"]
    for k in (0, 3, 119):
        same(fits, k, hx.glm(np.c_[z, g[:, k]], y, family=family, missing="drop"), -1, 1e-6)
    close(fits.table().adjusted, hx.adjust_pvalues(fits.pvalue, "bh"))


@pytest.mark.parametrize("kind", ["scan", "responses"])
def test_max_t_against_refits(kind):
    rng = np.random.default_rng(5)
    z, v, many = rng.standard_normal((20, 1)), rng.standard_normal(20), rng.standard_normal((20, 4))
    many += 3 + v[:, None] * [0.8, 0.4, 0, 0] + z
    base = with_ones(z)

    def t_value(x, y, order):
        fitted = base @ np.linalg.lstsq(base, y, rcond=None)[0]
        coef, se = textbook_ols(np.c_[base, x], fitted + (y - fitted)[order])
        return abs(coef[-1] / se[-1])

    def t_values(order):
        return [t_value(*((c, v) if kind == "scan" else (v, c)), order) for c in many.T]

    null = np.array([max(t_values(rng.permutation(20))) for _ in range(2000)])
    expected = (null[:, None] >= t_values(np.arange(20))).mean(axis=0)
    if kind == "scan":
        found = hx.scan(many, v, z).max_t_pvalues(seed=1)
    else:
        found = hx.fit_responses(np.c_[v, z], many).max_t_pvalues("x1", seed=1)
    assert (np.abs(found - expected) < 4 * np.sqrt(expected * (1 - expected) / 1600) + 1e-3).all()


def test_refusals():
    x, y = simulate(30, 3)
    fits = hx.scan(x, y)
    x[4, 1] = np.inf
    for call, message in [
        (lambda: hx.scan(x, y), "column 1 of features is infinite in row 4"),
        (fits.max_t_pvalues, "changed"),
        (lambda: hx.scan(x[:20], y), "20 rows"),
        (lambda: hx.fit_responses(y, x[:20]), "20 rows"),
        (lambda: hx.scan(np.r_[np.nan, y[1:] ** 2], y).max_t_pvalues(), "same rows"),
    ]:
        with pytest.raises(hx.DataError, match=message):
            call()


@pytest.mark.parametrize("tol", [0.5, 1e-3])
def test_a_loose_tolerance_does_not_hide_separation(tol):
    x, y = [1, 2, 3, 3, 4, 5] * 2, [0, 0, 0, 1, 1, 1, 0, 1, 0, 1, 1, 0]
    with pytest.warns(hx.HatrixWarning, match="1 separated"):
        fits = hx.fit_groups(x, y, by=np.repeat([0, 1], 6), family="binomial", tol=tol)
    assert fits.status.tolist() == ["separated", "ok"]


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("by", ["g", ["name", "g"]])
@pytest.mark.parametrize("lost", [0, 1, 2])
def test_a_group_without_usable_rows_keeps_its_place(family, by, lost):
    rng = np.random.default_rng(6)
    data = pd.DataFrame({"x": rng.random(60), "y": rng.poisson(4, 60), "g": np.arange(60) // 20})
    data["name"] = ["a"] * 59 + [None]
    for gaps in (data.assign(x=data.x.where(data.g != lost), w=1), data.assign(w=data.g != lost)):
        with pytest.warns(hx.HatrixWarning, match="1 of 3.*1 too few rows"):
            fits = hx.fit_groups("y ~ x", gaps, by=by, family=family, weights="w")
        assert (fits.nobs[lost], fits.status[lost]) == (0, "too few rows")
        assert len(fits.table().reset_index()) == 6
        rows = data if by == "g" else data.dropna()
        for k in {0, 1, 2} - {lost}:
            same(fits, k, hx.glm("y ~ x", rows[rows.g == k], family=family))


def test_keys_in_several_parts():
    x, y = simulate(60, 1)
    data = pd.DataFrame({"x": x[:, 0], "y": y, "g": np.arange(60) % 2, "h": list("abc") * 20})
    expected = hx.fit_groups("y ~ x", data, by=["g", "h"]).table()
    for by in ([data.g, data.h], data[["g", "h"]]):
        assert hx.fit_groups(data[["x"]], y, by=by).table().equals(expected)
    assert hx.fit_groups("y ~ x", data, by=["g", data.h]).table().equals(expected)
    with pytest.raises(hx.DataError, match="'hh'"):
        hx.fit_groups("y ~ x", data, by=["g", "hh"])


def test_an_aliased_shared_column_with_missing_values():
    rng = np.random.default_rng(5)
    a, b, y = rng.standard_normal((3, 60))
    others = rng.standard_normal((60, 2))
    others[3, 1] = np.nan
    shared, events = np.c_[a, 2 * a, b], y > 0
    with pytest.warns(hx.RankWarning, match="x2"):
        responses = hx.fit_responses(shared, others)
    with pytest.warns(hx.RankWarning, match="x2"):
        scanned = hx.scan(others, events, shared, "binomial")
    for j, column in enumerate(others.T):
        rows = ~np.isnan(column)
        expected = np.linalg.lstsq(np.c_[np.ones(60), a, b][rows], column[rows], rcond=None)[0]
        close(responses.coef[j], np.insert(expected, 2, np.nan))
        single = hx.glm(np.c_[a, b, column][rows], events[rows], family="binomial")
        close([scanned.coef[j], scanned.se[j]], [single.coef[-1], single.se[-1]], 1e-6)
