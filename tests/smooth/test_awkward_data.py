"""Smoothers on flat series, isolated points and formulas with interactions."""

import numpy as np
import pytest

import hatrix as hx


@pytest.mark.parametrize("n", [365, 4000])
@pytest.mark.parametrize("baseline", [0.0, 7.3])
def test_a_robust_scale_of_zero_keeps_the_outbreak(n, baseline):
    x = np.linspace(0, 365, n)
    y = baseline + np.round(50 * np.exp(-(((x - 200) / 12) ** 2)))
    with pytest.warns(hx.HatrixWarning, match="robust scale is zero"):
        fit = hx.loess(x, y, 0.1, robust=True)
    assert np.abs(fit.fitted - y).max() < 3
    assert 0 < fit.sigma < 1


def test_a_curve_made_flat_says_so():
    x = np.arange(60.0)
    with pytest.warns(hx.HatrixWarning, match="the curve is flat"):
        fit = hx.loess(x, 2 + 9.0 * (x == 30), robust=True)
    assert fit.fitted == pytest.approx(2)


@pytest.mark.parametrize("degree", [0, 1])
def test_leave_one_out_error_with_an_isolated_point(degree):
    rng = np.random.default_rng(0)
    x, y = np.r_[19.0, np.linspace(0, 10, 40)], rng.standard_normal(41)
    errors = []
    for i in range(41):
        gaps, others = np.delete(x, i) - x[i], np.delete(y, i)
        curve = np.polyfit(gaps, others, degree, w=np.exp(-(gaps**2) / 4))
        errors.append(y[i] - curve[-1])
    fit = hx.local_polynomial(x, y, degree, 1.0)
    assert fit.loo == pytest.approx(np.mean(np.square(errors)), rel=1e-6)


def test_an_interaction_adds_no_predictor():
    data = dict(zip("xuvy", np.random.default_rng(0).random((4, 80)), strict=True))
    for crossed, added in (("x*u", "x + u"), ("x*u*v", "x + u + v")):
        fit, plain = hx.loess(f"y ~ {crossed}", data), hx.loess(f"y ~ {added}", data)
        assert np.array_equal(fit.predict(data), plain.predict(data))
    with pytest.raises(hx.DataError, match=r"join them with \+"):
        hx.loess("y ~ x + x:u", data)
