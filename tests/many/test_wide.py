"""Matrices of over a thousand columns, which are read without panels when they are row-major."""

import numpy as np
import pytest

import hatrix as hx
from support import close, simulate, with_ones

LAYOUTS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "slice": lambda x: np.pad(x, ((0, 0), (3, 2)))[:, 3:-2],
    "upside down": lambda x: x[::-1].copy()[::-1],
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", ["f8", "f4", "i8", "i2", "i1", "u1"])
@pytest.mark.parametrize(("n", "p", "count"), [(16, 1, 1024), (75, 6, 1029), (301, 14, 1571)])
def test_responses_equal_numpy_s(layout, dtype, n, p, count):
    rng, x = np.random.default_rng(n), simulate(n, p)[0]
    responses = LAYOUTS[layout](rng.uniform(0, 100, (n, count)).astype(dtype))
    weights = rng.uniform(0.5, 2, n) if p > 1 else np.ones(n)
    weights[3 :: n // 3] *= p < 10  # rows that are left out
    used = weights > 0
    roots = np.sqrt(weights[used, None])
    coef, rss = np.linalg.lstsq(with_ones(x[used]) * roots, responses[used] * roots, None)[:2]
    fits = hx.fit_responses(x, responses, weights=weights if p > 1 else None)
    close(fits.coef, coef.T, atol=1e-11)
    close(fits.deviance, rss)


@pytest.mark.parametrize("layout", ["C", "F"])
@pytest.mark.parametrize(("n", "p", "count"), [(2049, 0, 3), (9001, 4, 130), (4500, 2, 1030)])
def test_long_responses_are_summed_over_parts_of_the_rows(layout, n, p, count):
    rng = np.random.default_rng(n)
    x, responses = rng.standard_normal((n, p)), LAYOUTS[layout](rng.uniform(0, 100, (n, count)))
    weights = rng.uniform(0.5, 2, n)
    roots = np.sqrt(weights[:, None])
    coef, rss = np.linalg.lstsq(with_ones(x) * roots, responses * roots, None)[:2]
    fits = hx.fit_responses(x, responses, weights=weights)
    close(fits.coef, coef.T, atol=1e-11)
    close(fits.deviance, rss)


def test_a_missing_value_stays_in_its_column():
    x = simulate(50, 2)[0]
    responses = np.random.default_rng(1).standard_normal((50, 1100)) + 1e6
    responses[0, 7] = responses[49, 1099] = np.nan
    fits = hx.fit_responses(x, responses)
    for j in (6, 7, 8, 1098, 1099):
        known = ~np.isnan(responses[:, j])
        expected = np.linalg.lstsq(with_ones(x[known]), responses[known, j] - 1e6, None)[0]
        close(fits.coef[j, 1:], expected[1:])
        assert fits.nobs[j] == known.sum()


def test_same_bits_at_any_thread_count():
    x, y = simulate(700, 3000)
    answers = []
    for count in (1, 3):
        with hx.threads(count):
            answers.append((hx.scan(x, y).coef, hx.lasso_path(x, y, n_penalties=12).coef))
    for one, three in zip(*answers, strict=True):
        np.testing.assert_array_equal(one, three)
