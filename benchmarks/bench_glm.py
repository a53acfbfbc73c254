"""GLMs at a tolerance of 1e-8. The coefficients must agree to 1e-5."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import rustystats
import statsmodels.api as sm
from glum import GeneralizedLinearRegressor
from scipy.special import expit
from sklearn.linear_model import LogisticRegression, PoissonRegressor

import hatrix as hx
from harness import Peer, correlated, estimates, estimator, orders, race, with_errors, with_ones

NEWTON = {"solver": "newton-cholesky", "tol": 1e-8}


def glum(family, **options):
    return GeneralizedLinearRegressor(family=family, alpha=0, gradient_tol=1e-8, **options)


def slow_peers(r, x, y, family):
    """Reported once each, for one memory order."""
    design = with_ones(x)
    r.send(x=design, y=y)
    frame = pl.DataFrame(x).with_columns(y=y)
    terms = {name: {"type": "linear"} for name in frame.columns[:-1]}
    kind = getattr(sm.families, family.title())()
    once = {"rounds": 1, "rtol": 1e-5}
    return [
        r.peer("R `glm.fit`", f"glm.fit(x, y, family = {family}())$coefficients", **once),
        Peer(
            "statsmodels",
            lambda: estimates(sm.GLM(y, design, kind).fit())[: x.shape[1] + 1],
            **once,
        ),
        Peer(
            "rustystats",
            lambda: rustystats.glm_dict("y", terms, frame, family=family).fit().params,
            **once,
        ),
    ]


@orders
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_million_by_50(benchmark, r, family, order):
    x, rng = correlated(1_000_000, 50, order)
    predictor = 0.2 + x @ (0.15 * rng.standard_normal(50))
    if family == "binomial":
        y, model = rng.binomial(1, expit(predictor)), LogisticRegression(C=np.inf, **NEWTON)
    else:
        y, model = rng.poisson(np.exp(predictor)), PoissonRegressor(alpha=0, **NEWTON)
    y = y.astype(float)
    peers = [
        estimator("scikit-learn", model, x, y, rounds=2, rtol=1e-5),
        estimator("glum", glum(family), x, y, rounds=2, rtol=1e-5),
        *(slow_peers(r, x, y, family) if order == "C" else []),
    ]
    workload = f"{'logistic' if family == 'binomial' else 'Poisson'}, 1,000,000 × 50, {order} order"
    race(benchmark, workload, with_errors(hx.glm, x, y, family=family), peers, target=6, rounds=5)


def test_poisson_with_200_levels(benchmark):
    x, rng = correlated(1_000_000, 5)
    level = rng.integers(0, 200, len(x))
    y = rng.poisson(np.exp(0.1 * x.sum(axis=1) + 0.3 * rng.standard_normal(200)[level]))
    frame = pd.DataFrame(x).add_prefix("x").assign(level=pd.Categorical(level))
    peers = [estimator("glum", glum("poisson", drop_first=True), frame, y, rounds=3, rtol=1e-5)]
    ours = with_errors(hx.glm, frame, y, family="poisson")
    race(benchmark, "Poisson, 1,000,000 × (5 + 200 levels)", ours, peers, rounds=3)
