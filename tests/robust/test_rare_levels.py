"""A high-breakdown fit follows the good rows of a level, however few rows the level has."""

import numpy as np
import pandas as pd
import pytest

import hatrix as hx


def levels(n, count, size, shift, seed):
    """Return data with `count` rare levels, the reference among them, each a fifth outliers."""
    rng = np.random.default_rng(seed)
    rows = np.arange(n)
    level, x = np.minimum(rows // size, count), rng.standard_normal(n)
    mean = x + 3 * (level % 3)
    is_bad = (level < count) & (rows % size < size // 5)
    data = pd.DataFrame({"x": x, "g": level, "y": mean + rng.standard_normal(n) + shift * is_bad})
    return data, mean


@pytest.mark.parametrize("method", ["mm", "lts", "lms"])
@pytest.mark.parametrize(
    ("n", "count", "shift"), [(6000, 1, 40), (6000, 4, 1e7), (3000, 12, -60), (500, 15, 40)]
)
def test_rare_levels(method, n, count, shift):
    for seed in range(3):
        data, mean = levels(n, count, 15, shift, seed)
        fit = hx.robust("y ~ x + C(g)", data, method=method, seed=seed, n_starts=100)
        assert np.abs(fit.fitted - mean).max() < 4


def test_a_rare_level_with_its_own_slope():
    for seed in range(6):
        data, mean = levels(8000, 2, 20, 60, seed)
        fit = hx.robust("y ~ x * C(g)", data, method="mm", seed=seed, n_starts=100)
        assert np.abs(fit.fitted - mean).max() < 4


def test_the_number_of_starts_is_limited():
    data = levels(50, 1, 10, 0, 0)[0]
    with pytest.raises(hx.DataError, match="limit of 1,000,000"):
        hx.robust("y ~ x", data, method="lts", n_starts=1_000_001)
