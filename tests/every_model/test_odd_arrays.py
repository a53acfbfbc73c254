"""Odd shapes, strides, dtypes and values give the plain array's result, or a clear error."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hatrix as hx
from every_model.registry import ROW, XZ, X, Y, each, numbers, plain, quietly
from support import close

EXTREMES = [0, 1, 2, 3, 5, -1, 0.5, 7, 100, 1e-300, 1e30, -1e300, np.nan, np.inf]
VALUES = {
    "ordinary": lambda rng, shape: rng.uniform(0.5, 9, shape),
    "tied": lambda rng, shape: rng.integers(1, 4, shape).astype(float),
    "constant": lambda rng, shape: np.full(shape, 2.0),
    "extreme": lambda rng, shape: rng.choice(EXTREMES, shape),
    "one extreme": lambda rng, shape: np.where(
        rng.random(shape) < 0.1, rng.choice(EXTREMES), rng.uniform(0.5, 9, shape)
    ),
}
LAYOUTS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "reversed": lambda a: np.flip(np.flip(a).copy()),
    "strided": lambda a: np.repeat(a, 3, axis=0)[::3],
    "unaligned": lambda a: np.frombuffer(b"." + a.tobytes(), a.dtype, offset=1).reshape(a.shape),
}
KINDS = st.tuples(
    st.sampled_from(list(VALUES)),
    st.sampled_from(["f8", "f8", "f4", "f2", ">f8", "g", "i2", ">u4", "?"]),
    st.sampled_from(list(LAYOUTS)),
)


def odd_array(rng, shape, values, dtype, layout):
    with np.errstate(all="ignore"):
        array = LAYOUTS[layout](VALUES[values](rng, shape).astype(dtype))
    array.setflags(write=False)
    return array


def outcome(entry, x, y):
    try:
        with quietly():
            result = entry(x, y, missing="drop")
            assert str(result.summary() if hasattr(result, "summary") else result)
            return numbers(result)
    except hx.DataError as error:
        return str(error)
    except ValueError as error:
        if "its Jacobian is singular" not in str(error):  # the bootstrap's refusal of such a fit
            raise
        return str(error)


@each()
@settings(max_examples=10)
@given(
    n=st.sampled_from([12, 20, 7, 4, 3, 2, 1, 0]),
    columns=st.sampled_from([(), (), (1,), (2,), (3,), (0,), (2, 2)]),
    x_kind=KINDS,
    y_kind=KINDS,
    seed=st.integers(0, 99),
)
def test_odd_arrays(entry, n, columns, x_kind, y_kind, seed):
    rng = np.random.default_rng([seed, *entry.name.encode()])
    x, y = odd_array(rng, (n, *columns), *x_kind), odd_array(rng, (n,), *y_kind)
    actual, expected = (
        outcome(entry, x, y),
        outcome(entry, np.array(x, float, order="C"), np.array(y, float)),
    )
    assert isinstance(actual, str) == isinstance(expected, str)
    if isinstance(actual, str):
        assert len(actual.split()) > 3
        return
    assert not np.isinf(actual.get("coef", 0)).any()
    pvalue = np.asarray(actual.get("pvalue", 0))
    assert not ((pvalue < 0) | (pvalue > 1)).any()
    for name, values in expected.items():
        close(actual[name], values, 1e-6, 1e-9)


@each("shifts|nls|smoother", but="lasso lasso_path of-lasso cross_validate best_subset model_table")
@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_a_response_whose_squares_are_out_of_range(entry, unit):
    actual = outcome(entry, X, Y * unit)
    if isinstance(actual, str):
        assert "rescale" in actual
        return
    if entry.name in ("fit_groups", "fit_responses"):
        with pytest.warns(hx.HatrixWarning, match="1 out of range"):
            assert np.isnan(entry(X, Y * unit).coef).all()
        return
    for name, values in plain(entry).items():
        has_units = name in ("coef", "se", "fitted")
        close(actual[name] / (unit if has_units else 1), values, 1e-4, 1e-12)


@each("cross_validate", "shifts", but="of-lasso of-robust")
@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_losses_whose_squares_are_out_of_range(entry, unit):
    result, expected = entry(X, Y * unit), plain(entry)
    close(np.array([result.error, result.se]) / unit**2, [expected["error"], expected["se"]], 1e-6)


@each(but="use")
def test_one_predictor_value_whose_square_is_out_of_range(entry):
    actual = outcome(entry, np.where(ROW == 3, 1e300, X), Y)
    if not isinstance(actual, str):
        assert any(np.isfinite(values).all() for values in actual.values())
        assert not np.isinf(actual.get("coef", 0)).any()


@each("robust-mallows|robust-schweppe|robust-lts|robust-lms")
def test_a_far_predictor_is_resisted_or_refused(entry):
    near, far = (entry(np.where(ROW == 3, value, X), Y) for value in (1e12, 1e140))
    close(far.coef, near.coef, 1e-6)
    with pytest.raises(hx.DataError, match="row 3"):
        entry(np.where(ROW == 3, 1e160, X), Y)


def test_loess_scales_predictors_whose_squares_are_out_of_range():
    close(hx.loess(XZ * [1e200, 1], Y).fitted, hx.loess(XZ, Y).fitted, 1e-6)


def test_explained_squares_that_are_out_of_range():
    with pytest.raises(hx.DataError, match="rescale"):
        hx.ols([0, 1], [0, 1e300])


def test_the_default_powers_stay_in_range():
    with quietly():
        profile = hx.box_cox(hx.ols(X, np.where(ROW == 3, 1e-300, Y))).profile()
    assert np.isfinite(profile.loglik).all()
    assert 0 < profile.power.max() == -profile.power.min() < 2


def test_mm_where_the_scale_equation_is_flat():
    y = [2, 1, 2, 2, 3, 3, 2]
    with pytest.warns(hx.HatrixWarning, match="no standard errors"):
        assert np.isnan(hx.robust(np.empty((7, 0)), y, method="mm", seed=1, n_starts=20).se).all()


def test_subsets_of_one_row():
    with quietly():
        table = hx.best_subset(hx.ols([1.0], [2.0])).table()
    close(table[["rss", "adj_r2"]], [[0, np.nan]])


@pytest.mark.parametrize("method", ["bonferroni", "holm", "bh", "by"])
@settings(max_examples=20)
@given(n=st.integers(0, 9), kind=KINDS, seed=st.integers(0, 99))
def test_odd_pvalues(method, n, kind, seed):
    with np.errstate(all="ignore"):
        p = (odd_array(np.random.default_rng(seed), (n,), *kind) / 9).astype(kind[1])
    p = LAYOUTS[kind[2]](p)
    if ((p < 0) | (p > 1)).any():
        with pytest.raises(hx.DataError, match="from 0 to 1"):
            hx.adjust_pvalues(p, method)
        return
    adjusted, known = hx.adjust_pvalues(p, method), ~np.isnan(p)
    assert np.isnan(adjusted[~known]).all()
    close(adjusted[known], hx.adjust_pvalues(p[known].astype(float), method))
    assert (p[known].astype(float) <= adjusted[known]).all()
