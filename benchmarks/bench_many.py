"""Many models in one call."""

import numpy as np
import pandas as pd
import polars as pl
import polars_ols
import pytest
import statsmodels.api as sm

import hatrix as hx
from harness import Peer, correlated, orders, race, with_ones


def estimates(model, *inputs, **options):
    def call():
        fits = model(*inputs, **options)
        return fits.coef, fits.se

    return call


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_groups(benchmark, is_shuffled):
    count, size = 100_000, 50
    x, rng = correlated(count * size, 5)
    y, keys = x.sum(axis=1) + rng.standard_normal(len(x)), np.arange(count).repeat(size)
    if is_shuffled:
        keys, workload = rng.permutation(keys), "the same, rows in random order"
        race(benchmark, workload, estimates(hx.fit_groups, x, y, by=keys), [], rounds=3)
        return
    design, response = with_ones(x).reshape(count, size, 6), y.reshape(count, size, 1)

    def batched():
        inverse = np.linalg.inv(design.mT @ design)
        coef = inverse @ (design.mT @ response)
        variance = ((response - design @ coef) ** 2).sum(axis=1) / (size - 6)
        return coef[..., 0], np.sqrt(variance * inverse.diagonal(0, 1, 2))

    frame = pd.DataFrame(with_ones(x), columns=list("oabcde")).assign(y=y, key=keys)
    table = pl.from_pandas(frame)

    def by_group():
        tables = (part.to_numpy() for _, part in frame.groupby("key"))
        fits = (sm.OLS(part[:, 6], part[:, :6]).fit() for part in tables)
        return np.array([(fit.params, fit.bse) for fit in fits]).transpose(1, 0, 2)

    def by_polars():
        fit = polars_ols.compute_least_squares("y", *"oabcde", mode="coefficients")
        found = table.group_by("key", maintain_order=True).agg(fit.first().alias("coef"))
        return [found["coef"].struct.unnest().to_numpy()]

    peers = [
        Peer("batched NumPy", batched),
        Peer("pandas and statsmodels", by_group, 1),
        Peer("polars-ols", by_polars, 1),
    ]
    ours = estimates(hx.fit_groups, x, y, by=keys)
    race(benchmark, "100,000 groups of 50 × 5", ours, peers, target=4)


@orders
def test_scan(benchmark, order):
    z, rng = correlated(5000, 10)
    features = np.asarray(rng.integers(3, size=(5000, 50_000), dtype=np.int8), order=order)
    y = z.sum(axis=1) + rng.standard_normal(5000)

    def blocked():
        q = np.linalg.qr(with_ones(z))[0]
        residuals = y - q @ (q.T @ y)
        left, parts = np.c_[q, residuals].T.copy(), []
        for first in range(0, features.shape[1], 500):
            block = features[:, first : first + 500].astype(float)
            along = left @ block
            parts.append(
                [along[-1], np.einsum("ij,ij->j", block, block) - (along[:-1] ** 2).sum(0)]
            )
        products, squares = np.hstack(parts)
        variance = (residuals @ residuals - products**2 / squares) / (5000 - 12)
        return products / squares, np.sqrt(variance / squares)

    workload = f"scan, 5,000 × 50,000 int8, 10 covariates, {order} order"
    ours = estimates(hx.scan, features, y, z)
    race(benchmark, workload, ours, [Peer("blocked NumPy", blocked)], target=3, rounds=5)


@orders
def test_responses(benchmark, order):
    x, rng = correlated(2000, 20)
    responses = np.asarray(rng.standard_normal((2000, 10_000)) + x[:, :1], order=order)
    design = with_ones(x)

    def by_qr():
        q, r = np.linalg.qr(design)
        inverse, effects = np.linalg.inv(r), q.T @ responses
        rss = np.einsum("ij,ij->j", responses, responses) - (effects**2).sum(axis=0)
        se = np.sqrt(np.outer(rss / (2000 - 21), (inverse**2).sum(axis=1)))
        return (inverse @ effects).T, se

    workload = f"10,000 responses, 2,000 × 20, {order} order"
    ours = estimates(hx.fit_responses, x, responses)
    race(benchmark, workload, ours, [Peer("NumPy QR", by_qr)], target=2)
