"""Groups with counts equal groups of repeated rows."""

import numpy as np
import pandas as pd
import pytest

import hatrix as hx
from every_model.registry import quietly
from support import close

# The counts of each group's rows. The model has two coefficients.
COUNTS = [[1, 2, 3, 0, 5, 1, 2], [1, 1], [2], [3], [1, 2], [40, 7], [0, 0], [1, 1, 1], [2] * 300]
STATUS = ["ok", *["too few rows"] * 2, "collinear", "ok", "ok", "too few rows", "ok", "ok"]
_RNG, _N = np.random.default_rng(0), sum(map(len, COUNTS))
DATA = pd.DataFrame(
    {
        "g": np.repeat(np.arange(len(COUNTS)), list(map(len, COUNTS))),
        "n": np.concatenate(COUNTS),
        "x": _RNG.random(_N),
        "y": _RNG.integers(1, 9, _N),
        "w": 1 + _RNG.random(_N),
        "m": 10,
    }
).sample(frac=1, random_state=1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "w"},
        {"offset": "w"},
        {"family": "poisson"},
        {"family": "binomial", "trials": "m"},
        {"family": "gamma", "link": "log", "weights": "w"},
    ],
    ids=str,
)
def test_counts_equal_repeated_rows(options):
    repeated = DATA.loc[DATA.index.repeat(DATA.n)]
    with pytest.warns(hx.HatrixWarning, match="4 of 9 models"):
        fits = hx.fit_groups("y ~ x", DATA, by="g", freq="n", tol=1e-12, **options)
    assert fits.status.tolist() == STATUS
    close(fits.nobs, list(map(sum, COUNTS)))
    for k in np.flatnonzero(fits.status == "ok"):
        with quietly():
            alone = hx.glm("y ~ x", repeated[repeated.g == k], tol=1e-12, **options)
        for name in ("coef", "se", "df_resid", "deviance", "dispersion"):
            close(getattr(fits, name)[k], getattr(alone, name), 1e-6, 1e-9)
