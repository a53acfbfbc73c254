import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn import linear_model

import hatrix as hx
from support import close, dataset, reference, simulate

BOSTON = dataset("Boston", "MASS")
X, Y = BOSTON.drop(columns="medv").to_numpy(), BOSTON["medv"].to_numpy()
W, FOLD = 1.0 + np.arange(1, 507) % 3, np.arange(1, 507) % 5
CASES = {
    "plain": (Y, {}),
    "weighted": (Y, {"weights": W}),
    "factors": (Y, {"penalty_factor": [0, 2, 1, 1, 3, 0.5, *[1] * 7]}),
    "raw": (Y, {"standardize": False}),
    "binomial": (Y > 22, {"family": "binomial", "weights": W}),
    "binomial_net": (Y > 22, {"family": "binomial", "l1_ratio": 0.4}),
    "poisson": (Y.round(), {"family": "poisson", "offset": np.log(W)}),
}
MEANS = {"gaussian": lambda eta: eta, "binomial": expit, "poisson": np.exp}


def violations(x, y, path, l1_ratio=1.0, family="gaussian", weights=None):
    """The optimality conditions, written out on the standardised columns."""
    x = x.toarray() if sparse.issparse(x) else x
    w = np.full(len(y), 1 / len(y)) if weights is None else weights / weights.sum()
    centred = x - w @ x
    sd = np.sqrt(w @ centred**2)
    varies = sd > 1e-12
    worst = []
    for penalty, coef in zip(path.penalties, path.coef, strict=True):
        scores = w * (y - MEANS[family](coef[0] + x @ coef[1:]))
        assert not coef[1:][~varies].any()
        b = (coef[1:] * sd)[varies]
        gradient = (scores @ centred)[varies] / sd[varies] / penalty - (1 - l1_ratio) * b
        excess = np.where(b == 0, abs(gradient) - l1_ratio, abs(gradient - l1_ratio * np.sign(b)))
        worst.append(max(excess.max(), abs(scores.sum()) / penalty))
    return np.array(worst)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("name", CASES)
def test_against_glmnet(name, store):
    (y, options), expected = CASES[name], reference("shrinkage")[name]
    largest = hx.lasso_path(store(X), y, n_penalties=1, **options).penalties
    close(largest, expected["lambda"][:1], 1e-3 if name == "factors" else 1e-6)
    options = options | {"penalties": expected["lambda"], "tol": 1e-9}
    path = hx.lasso_path(store(X), y, **options)
    close(path.coef, expected["coef"], 1e-6, 1e-6)
    close(path.deviance, expected["deviance"], 1e-6)
    fit = hx.lasso(store(X), y, folds=FOLD, **options)
    close(fit.tuning()["error"], expected["error"], 1e-5)
    close(fit.tuning()["se"], expected["se"], 1e-4)
    close(fit.penalty, expected["minimum"])
    close(
        hx.lasso(store(X), y, penalty="cv-1se", folds=FOLD, **options).penalty, expected["one_se"]
    )
    close(hx.cross_validate(fit, FOLD).error, min(expected["error"]), 1e-5)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("shape", [(200, 12), (30, 90)])
def test_against_scikit_learn(shape, intercept):
    x, y = simulate(*shape)
    theirs = linear_model.ElasticNet(
        0.2, l1_ratio=0.3, fit_intercept=intercept, tol=1e-14, max_iter=10**6
    ).fit(x + 1, y)
    fit = hx.lasso(x + 1, y, penalty=0.2, l1_ratio=0.3, standardize=False, intercept=intercept)
    close(fit.coef[intercept:], theirs.coef_, 1e-5, 1e-7)
    close(fit.predict(x), theirs.predict(x), 1e-5, 1e-5)
    close(fit.predict(sparse.csr_array(x)), fit.predict(x))
    close(fit.residuals(), y - theirs.predict(x + 1), 0, 1e-5)


def test_an_orthonormal_design_gives_soft_thresholding():
    rng = np.random.default_rng(0)
    q = np.linalg.qr(np.c_[np.ones(64), rng.standard_normal((64, 10))])[0][:, 1:] * 8
    y = q @ np.linspace(-2, 2, 10) + rng.standard_normal(64)
    effects = y @ q / 64
    expected = np.sign(effects) * np.maximum(abs(effects) - 0.7, 0)
    close(hx.lasso(q, y, penalty=0.7).coef, np.r_[y.mean(), expected], atol=1e-14)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("l1_ratio", [1.0, 0.05])
@pytest.mark.parametrize("family", MEANS)
@pytest.mark.parametrize("shape", [(5000, 40), (70, 1500)])
def test_optimality_at_the_defaults(shape, family, l1_ratio, order):
    rng = np.random.default_rng(1)
    x = np.asarray(rng.standard_normal(shape) + 2 * rng.standard_normal((shape[0], 1)), order=order)
    x[:, 5], x[:, 6], x[:, 7] = 0.1, x[:, 0], x[:, 1] - x[:, 2]
    mean, weights = MEANS[family](x[:, :3] @ [1, -0.5, -0.4]), rng.lognormal(size=len(x))
    draws = {
        "gaussian": rng.normal,
        "binomial": lambda p: rng.binomial(1, p),
        "poisson": rng.poisson,
    }
    y, options = draws[family](mean), {"family": family, "l1_ratio": l1_ratio, "weights": weights}
    path = hx.lasso_path(x, y, n_penalties=30, **options)
    actual = violations(x, y, path, **options)
    assert len(actual) == 30
    assert actual.max() < 1e-5
    close(path.kkt_violation, actual, 0, 1e-5)


def test_a_loose_tolerance_is_reported_as_it_is():
    x, y = simulate(60, 200)
    path = hx.lasso_path(x, y, tol=0.2, n_penalties=20)
    assert path.kkt_violation.max() > 1e-3
    close(path.kkt_violation, violations(x, y, path), 1e-6, 1e-9)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_sparse_design_with_many_columns_in_the_model(family):
    rng = np.random.default_rng(2)
    x = sparse.random(2000, 3000, 0.01, "coo", random_state=2)
    y = x @ rng.standard_normal(3000) + rng.standard_normal(2000)
    y = y > 0 if family == "binomial" else y
    path = hx.lasso_path(x, y, family=family, n_penalties=12, min_ratio=0.05)
    assert path.df[-1] > 700
    assert violations(x, y, path, family=family).max() < 1e-5


def test_a_sparse_design_is_never_made_dense():
    n, p = 200_000, 100_000  # 160 GB
    x = sparse.csr_array((np.ones(n), (np.arange(n), np.arange(n) % p)))
    fit = hx.lasso(x, 100.0 * (np.arange(n) % p == 7), penalty=0.1)
    sd = np.sqrt((1 - 1 / p) / p)
    assert fit.selected == ["x8"]
    close(fit.coef[8], 100 - 0.1 / sd, 1e-7)


def test_terms_of_a_wide_formula():
    data = dataset("Cars93", "MASS").assign(Model=lambda d: np.arange(93) % 40)
    formula = "Price ~ C(Model) * Weight + C(Type, contr.sum) : Horsepower + Manufacturer"
    path = hx.lasso_path(formula, data, n_penalties=10)
    with pytest.warns(hx.RankWarning):
        design = hx.ols(formula, data)._sample.design
    x = hx._native.core.multiply(design, np.eye(len(path.names)))[:, 1:]
    assert x.shape[1] > 100
    assert violations(x, data["Price"].to_numpy(), path).max() < 1e-5


def test_where_a_wide_path_stops():
    x, y = simulate(40, 300)
    path = hx.lasso_path(x, y, min_ratio=1e-4)
    assert 30 < len(path.penalties) == len(path.coef) < 100
    assert "99.9%" in path.stop_reason
    whole = hx.lasso_path(x, y, penalties=path.penalties[0] * np.array([1e-4, 1e-2]))
    assert not whole.stop_reason
    assert whole.df[0] == 39
    assert violations(x, y, whole).max() < 1e-5
    with pytest.warns(hx.ConvergenceWarning, match="raise max_iter"):
        assert not hx.lasso(x, y, penalty=path.penalties[-1], max_iter=1).converged


@pytest.mark.parametrize("shape", [(50, 4), (10, 30)])
def test_a_constant_response(shape):
    fit = hx.lasso(simulate(*shape)[0], np.full(shape[0], 0.1), seed=1)
    close(fit.coef, np.r_[0.1, np.zeros(shape[1])])


def test_units_counts_and_no_penalty():
    x, y = simulate(80, 5)
    fit, counts = hx.lasso(x, y, penalty=0.3), np.arange(80) % 3
    moved = hx.lasso(x * [1e-30, 1, 1e30, 1, 1] + [0, 1e9, 0, 0, 0], y + 1e9, penalty=0.3)
    close(moved.coef[1:] * [1e-30, 1, 1e30, 1, 1], fit.coef[1:], 1e-5)
    repeated = hx.lasso(x.repeat(counts, 0), y.repeat(counts), seed=2)
    close(hx.lasso(x, y, freq=counts, seed=2).coef, repeated.coef)
    close(hx.lasso(x, y, penalty=0).coef, hx.ols(x, y).coef)
    left_out = hx.lasso(x, y, penalty=1e-9, penalty_factor={"x2": np.inf})
    close(np.delete(left_out.coef, 2), hx.ols(np.delete(x, 1, 1), y).coef, 1e-7)


@pytest.mark.parametrize("shape", [(300, 25), (20, 60)])
def test_lars(shape):
    x, y = simulate(*shape)
    y = y + x @ np.random.default_rng(3).normal(-1.5, 3, shape[1])
    path = hx.lars_path(x, y, standardize=False)
    knots, _, coef = linear_model.lars_path(x - x.mean(0), y - y.mean(), method="lasso")
    close(path.penalties[:-1], knots[: len(path.penalties) - 1], 1e-7)
    close(path.coef[:, 1:], coef.T, 1e-6, 1e-8)
    between = hx.lasso(x, y, penalty=path.penalties[4:6].mean(), standardize=False)
    close(between.coef, path.coef[4:6].mean(axis=0), 1e-7, 1e-10)


def test_lars_with_a_copy_and_a_constant():
    x, y = simulate(50, 4)
    path = hx.lars_path(np.c_[x, x[:, 0], np.ones(50)], y, weights=W[:50])
    close(
        path.coef[-1, 1:5] + np.r_[path.coef[-1, 5], 0, 0, 0], hx.ols(x, y, weights=W[:50]).coef[1:]
    )
    assert "max_knots" in hx.lars_path(x, y, max_knots=2).stop_reason


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": -1}, "at least 0"),
        ({"penalty": "aic"}, "cv-1se"),
        ({"l1_ratio": 2}, "from 0 to 1"),
        ({"penalty_factor": [1, 2]}, "each of the 13"),
        ({"family": "binomial"}, "from 0 to 1"),
        ({"folds": 1000}, "cannot fill"),
        ({"penalty": 1, "penalties": [1]}, "lasso_path"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        hx.lasso(X, Y, **options)


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("shape", [(500, 3), (200, 300)])
def test_a_missing_value_is_named(shape, store):
    x, y = simulate(*shape)
    x[1, 2] = np.nan
    with pytest.raises(hx.DataError, match=r"'x3'.* row 1"):
        hx.lasso(store(x), y)


@pytest.mark.parametrize("order", ["C", "F"])
def test_wide_columns_of_any_size_and_origin(order):
    x, y = simulate(83, 1203)
    rng = np.random.default_rng(2)
    x = np.asarray(
        (x + rng.uniform(-1e3, 1e3, 1203)) * 10.0 ** rng.integers(-10, 30, 1203), order=order
    )
    weights = rng.integers(3, size=83).astype(float)
    path = hx.lasso_path(x, y, weights=weights, n_penalties=15)
    assert np.count_nonzero(path.coef[-1]) > 20
    assert violations(x, y, path, weights=weights).max() < 1e-6


@pytest.mark.parametrize(
    ("family", "y", "folds", "kind"),
    [
        ("binomial", np.arange(506) == 7, 10, "event"),
        ("binomial", np.arange(506) != 7, "loo", "non-event"),
        ("binomial", FOLD == 2, FOLD, "event"),
        ("poisson", 3 * (np.arange(506) == 7), 10, "event"),
    ],
)
def test_a_fold_may_not_hold_every_event(family, y, folds, kind):
    with pytest.raises(hx.DataError, match=f"every {kind} of"):
        hx.lasso(X, y, family=family, folds=folds, seed=1)


@pytest.mark.parametrize("method", [hx.lasso, hx.lasso_path, hx.ridge_path])
def test_too_many_penalties_are_refused(method):
    with pytest.raises(hx.DataError, match="n_penalties"):
        method(X, Y, n_penalties=10**12)
