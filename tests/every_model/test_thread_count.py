"""Each threaded kernel, on data just large enough to be shared. ThreadSanitizer runs these."""

import numpy as np
import pytest
from scipy import sparse

import hatrix as hx
from every_model.registry import numbers
from support import simulate

N = 24_000
X, Y = simulate(N, 12)
RNG = np.random.default_rng(1)
COUNTS = RNG.negative_binomial(4, 1 / (1 + np.exp(X[:, 0] / 4)))
EVENTS = 1.0 * (X[:, 0] + RNG.logistic(size=N) > 0)
GROUPS = RNG.integers(0, 400, N)
T = RNG.random(N)
CURVE = np.sin(8 * T) + RNG.standard_normal(N)
WIDE = simulate(500, 600)
SPARSE = sparse.random(N, 200, 0.1, random_state=1)
SHORT = {"n_penalties": 3, "min_ratio": 0.3}


def small(n=3000):
    return hx.ols(X[:n, :5], Y[:n])


def cox(n):
    return hx.cox(X[:n], np.exp(Y[:n] / 30 + T[:n]), event=EVENTS[:n])


def resampled(fit, method, count):
    return {"se": hx.bootstrap(fit, method, count, seed=1).se}


CALLS = {
    "many columns": lambda: hx.ols(X.reshape(-1, 288), Y[:1000]),
    "leverage": lambda: {"leverage": hx.ols(X, Y).influence().leverage},
    "gls": lambda: hx.gls(X, Y, errors="ar1"),
    "logistic": lambda: hx.glm(X, EVENTS, family="binomial", cov="HC3"),
    "firth": lambda: hx.glm(X, EVENTS, family="binomial", firth=True),
    "negative binomial": lambda: hx.glm(X, COUNTS, family="negative_binomial"),
    "cox": lambda: cox(N).with_cov("CR0", cluster=GROUPS),
    "ridge": lambda: hx.ridge(X, Y, penalties=[1, 10, 100]),
    "lasso folds": lambda: hx.lasso(X, Y, seed=1),
    "logistic lasso": lambda: hx.lasso_path(X, EVENTS, family="binomial", **SHORT),
    "wide lasso folds": lambda: hx.lasso(*WIDE, folds=3, seed=1, **SHORT),
    "sparse lasso": lambda: hx.lasso_path(SPARSE, Y, **SHORT),
    "groups": lambda: hx.fit_groups(X, Y, by=GROUPS),
    "logistic groups": lambda: hx.fit_groups(X[:, :3], EVENTS, by=GROUPS % 40, family="binomial"),
    "long responses": lambda: hx.fit_responses(np.c_[T, CURVE], X),
    "logistic scan": lambda: hx.scan(X[:4000], EVENTS[:4000], family="binomial"),
    "loess": lambda: hx.loess(T, CURVE, 0.3, robust=True),
    "loess surface": lambda: hx.loess(X[:5000, :2], Y[:5000], 0.3),
    "local polynomial": lambda: hx.local_polynomial(T, CURVE, bandwidth=0.02),
    "gasser_muller": lambda: hx.gasser_muller(T, CURVE, 0.02),
    "spline": lambda: hx.smoothing_spline(T, CURVE),
    "pairs": lambda: resampled(small(), "pairs", 200),
    "wild": lambda: resampled(small(N), "wild", 500),
    "residual": lambda: resampled(small(), "residual", 500),
    "refits": lambda: resampled(hx.glm(X[:2000], EVENTS[:2000], family="binomial"), "pairs", 16),
    "cox refits": lambda: resampled(cox(2000), "pairs", 16),
    "permutations": lambda: hx.permutation_test(small(), "x1", 500, seed=1),
}


@pytest.mark.parametrize("name", CALLS)
def test_same_bits_at_any_thread_count(name):
    answers = []
    for count in (1, 3):
        with hx.threads(count):
            answers.append(numbers(CALLS[name]()))
    assert any(np.isfinite(values).all() for values in answers[0].values())
    np.testing.assert_equal(*answers)
