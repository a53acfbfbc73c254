"""The lasso and ridge. Peers run at their defaults, and each one's optimality is reported."""

import numpy as np
import pytest
from sklearn.linear_model import LassoCV, RidgeCV, lasso_path

import hatrix as hx
from harness import Peer, correlated, orders, race


def problem(n, p, order):
    """Standardised, so that every package solves the same problem."""
    x, rng = correlated(n, p, order)
    x -= x.mean(axis=0)
    x /= x.std(axis=0)
    y = x[:, :20] @ rng.standard_normal(20) + 3 * rng.standard_normal(n)
    return x, y - y.mean()


def grid(x, y, ratio):
    return np.abs(y @ x).max() / len(y) * np.geomspace(1, ratio, 100)


def violation(x, y, penalties, slopes):
    slopes = np.reshape(slopes, (100, -1))
    gradients = (y - slopes @ x.T) @ x / len(y) / penalties[:, None]
    return np.where(slopes == 0, abs(gradients) - 1, abs(gradients - np.sign(slopes))).max()


@orders
@pytest.mark.parametrize(("n", "p", "ratio"), [(100_000, 200, 1e-3), (1000, 20_000, 1e-2)])
def test_path(benchmark, r, adelie, n, p, ratio, order):
    x, y = problem(n, p, order)
    penalties = grid(x, y, ratio)
    r.send(x=x, y=y, lambda_=penalties)
    r.evaluate("suppressMessages(library(glmnet)); glmnet.control(fdev = 0, devmax = 1); 0")
    peers = [r.peer("glmnet", "as.vector(glmnet(x, y, lambda = lambda_)$beta)", rounds=3)]
    if n > p:
        peers.append(Peer("scikit-learn", lambda: lasso_path(x, y, alphas=penalties)[1].T.ravel()))
    elif adelie:
        peers.append(adelie(x, y, penalties))
    race(
        benchmark,
        f"lasso path, {n:,} × {p:,}, {order} order",
        lambda: hx.lasso_path(x, y, penalties=penalties).coef[:, 1:],
        peers,
        target=2,
        error=lambda slopes: violation(x, y, penalties, slopes),
    )


@orders
def test_cross_validation(benchmark, r, order):
    x, y = problem(100_000, 200, order)
    penalties, fold = grid(x, y, 1e-3), np.arange(len(y)) % 10
    splits = [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(10)]
    model = LassoCV(alphas=penalties, cv=splits, n_jobs=-1)
    r.send(x=x, y=y, lambda_=penalties, fold=fold + 1)
    r.evaluate("suppressMessages(library(glmnet)); 0")
    code = "cv.glmnet(x, y, lambda = lambda_, foldid = fold)$cvm"
    race(
        benchmark,
        f"10-fold lasso, 100,000 × 200, {order} order",
        lambda: hx.lasso(x, y, penalties=penalties, folds=fold).tuning()["error"],
        [
            Peer("`LassoCV`", lambda: model.fit(x, y).mse_path_.mean(axis=1), 2, 1e-2),
            r.peer("`cv.glmnet`", code, rounds=1, rtol=1e-2),
        ],
        target=25,
    )


@orders
def test_ridge(benchmark, order):
    x, y = problem(100_000, 200, order)
    penalties = np.geomspace(1e-2, 1e6, 100)
    race(
        benchmark,
        f"ridge by leave-one-out, 100 penalties, 100,000 × 200, {order} order",
        lambda: hx.ridge(x, y, penalties=penalties).coef[1:],
        [Peer("`RidgeCV`", lambda: RidgeCV(penalties).fit(x, y).coef_, 1)],
        target=25,
    )


def test_best_subset(benchmark, r):
    x, y = problem(1000, 40, "C")
    r.send(x=x, y=y)
    code = "summary(leaps::regsubsets(x, y, nvmax = 40))$rss"
    race(
        benchmark,
        "best subsets, 1,000 × 40",
        lambda: hx.best_subset(hx.ols(x, y)).table()["rss"],
        [r.peer("`leaps`", code, rounds=2)],
    )
