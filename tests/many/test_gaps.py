"""Models whose missing values make a shared column collinear."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import hatrix as hx

Z, G, Y = np.random.default_rng(2).standard_normal((3, 80))
SEEN = np.arange(80) % 2 == 0
SHARED = np.c_[SEEN, Z]
MANY = np.c_[np.where(SEEN, G, np.nan), G]


def least_squares(x, y):
    coef, rss = np.linalg.lstsq(x, y, rcond=None)[:2]
    return coef, np.sqrt(np.diag(np.linalg.inv(x.T @ x)) * rss / (len(x) - x.shape[1]))


def test_linear_scan():
    fits = hx.scan(MANY, Y, SHARED)
    coef, se = least_squares(np.c_[np.ones(80), Z, G][SEEN], Y[SEEN])
    assert_allclose([fits.coef[0], fits.se[0]], [coef[-1], se[-1]])
    assert fits.df_resid.tolist() == [37, 76]


def test_logistic_scan():
    x, y, coef = np.c_[np.ones(80), Z, G][SEEN], Y[SEEN] > 0, np.zeros(3)
    for _ in range(20):
        mean = expit(x @ coef)
        coef += np.linalg.solve(x.T * (mean * (1 - mean)) @ x, x.T @ (y - mean))
    assert_allclose(hx.scan(MANY, Y > 0, SHARED, "binomial").coef[0], coef[-1], 1e-6)


def test_responses():
    with pytest.warns(hx.HatrixWarning, match="in 1 of 2 models"):
        fits = hx.fit_responses(SHARED, MANY)
    expected = least_squares(np.c_[np.ones(80), Z][SEEN], G[SEEN])
    assert_allclose([fits.coef[0], fits.se[0]], np.insert(expected, 1, np.nan, axis=1))


def test_too_many_responses():
    with pytest.raises(hx.DataError, match="responses × coefficients"):
        hx.fit_responses(np.ones((3, 300)), np.broadcast_to(1.0, (3, 700_000)))
