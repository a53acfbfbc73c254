import numpy as np
import pytest
from sklearn import linear_model

import hatrix as hx
from support import close, close_cov, dataset, reference, simulate, with_ones

SHAPES = [(60, 5), (300, 70), (20, 45), (70, 200)]


def textbook(x, y, penalty, weights):
    """The smoother matrix that takes y to the coefficients, on standardised columns."""
    variances = np.average((x - np.average(x, 0, weights)) ** 2, 0, weights)
    design = with_ones(x)
    gram = design.T * weights @ design + np.diag(np.r_[0, penalty * variances])
    return np.linalg.solve(gram, design.T * weights), design


@pytest.mark.parametrize("shape", SHAPES)
def test_against_the_formulas(shape):
    x, y = simulate(*shape)
    x, weights = x * np.arange(1, shape[1] + 1) + 3, 1.0 + np.arange(len(y)) % 3
    fit = hx.ridge(x, y, penalty=7, weights=weights)
    smoother, design = textbook(x, y, 7, weights)
    residuals, leverage = y - design @ smoother @ y, np.diag(design @ smoother)
    variance = weights @ residuals**2 / (len(y) - leverage.sum())
    close(fit.coef, smoother @ y, 1e-8, 1e-11)
    close(fit.residuals(), residuals, 1e-7, 1e-9)
    close([fit.df, fit.sigma**2], [leverage.sum(), variance], 1e-8)
    close_cov(fit.vcov, variance * smoother / weights @ smoother.T, 1e-8)
    beta = np.cos(np.arange(shape[1] + 1))
    close(fit.bias(beta), smoother @ design @ beta - beta, 1e-7, 1e-8)
    path = hx.ridge_path(x, y, penalties=[1, 7], weights=weights)
    close(path.coef[1], fit.coef)
    loo = np.average((residuals / (1 - leverage)) ** 2, weights=weights)
    close([path.loo[1], hx.cross_validate(fit, "loo").error], [loo, loo], 1e-7)
    close(path.gcv[1], np.average(residuals**2, weights=weights) / (1 - leverage.mean()) ** 2, 1e-7)
    if shape[0] > shape[1]:
        meat = smoother * (residuals / (1 - leverage)) ** 2 @ smoother.T
        close_cov(fit.with_cov("HC3").vcov, meat, 1e-8)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
def test_against_scikit_learn(shape, intercept):
    x, y = simulate(*shape)
    grid = np.geomspace(1e-3, 1e3, 13)
    theirs = linear_model.RidgeCV(grid, fit_intercept=intercept).fit(x, y)
    fit = hx.ridge(x, y, penalties=grid, standardize=False, intercept=intercept)
    close([fit.penalty, fit.tuning()["error"].min()], [theirs.alpha_, -theirs.best_score_], 1e-7)
    close(fit.predict(x + 1), theirs.predict(x + 1), 1e-7)


def test_leave_one_out_is_that_of_refits_as_the_penalty_vanishes():
    x, y = simulate(12, 30)
    counts = np.ones(12, int)
    for counts[3] in (1, 2):
        path = hx.ridge_path(x, y, penalties=[1e-9], standardize=False, freq=counts)
        errors = [
            y[i]
            - hx.ridge(x, y, penalty=1e-9, standardize=False, freq=counts - np.eye(12)[i]).predict(
                x[i]
            )[0]
            for i in range(12)
        ]
        close(path.loo, [np.average(np.square(errors), weights=counts)], 1e-7)


@pytest.mark.parametrize("rule", ["loo", "gcv"])
def test_the_search_finds_the_minimum(rule, mtcars):
    fit = hx.ridge("mpg ~ .", mtcars, penalty=rule)
    fine = hx.ridge_path("mpg ~ .", mtcars, penalties=np.geomspace(1, 100, 2000))
    close(fit.penalty, fine.penalties[getattr(fine, rule).argmin()], 0.01)


def test_folds_are_standardised_by_themselves():
    x, y = simulate(60, 5)
    fold = np.arange(60) % 4
    squares = 0
    for k in range(4):
        smoother = textbook(x[fold != k], None, 9, np.ones(45))[0]
        squares += np.sum((y - with_ones(x) @ smoother @ y[fold != k])[fold == k] ** 2)
    close(hx.ridge(x, y, penalty="cv", penalties=[9], folds=fold).tuning()["error"], [squares / 60])


def test_constant_and_duplicated_columns():
    x, y = simulate(40, 3)
    fit = hx.ridge(np.c_[x, x[:, 0], np.full(40, 0.1)], y, penalty=2)
    close([fit.coef[1], fit.coef[5]], [fit.coef[4], 0], atol=1e-14)
    close(hx.ridge(x, y, penalty=0).se, hx.ols(x, y).se)
    close(hx.ridge(x, np.full(40, 3.0)).coef, [3, 0, 0, 0])
    close(hx.ridge(np.ones(40), y).coef, [y.mean(), 0])


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("method", ["pairs", "wild", "residual", "parametric"])
@pytest.mark.parametrize("shape", [(200, 3), (15, 20)])
def test_bootstrap(shape, method, standardize):
    x, y = simulate(*shape)
    options = {"penalty": 5, "standardize": standardize, "weights": 1.0 + np.arange(len(y)) % 2}
    fit = hx.ridge(x, y, **options)
    boot = hx.bootstrap(fit, method, 200, seed=1)
    counts, response = boot.replicate(7)
    close(boot.draws[7], hx.ridge(x, response, freq=counts, **options).coef, 1e-8)
    assert np.isfinite([boot.conf_int(method=kind) for kind in ("t", "basic")]).all()
    if shape[0] > shape[1]:
        close(np.median(boot.replicate_se, axis=0), fit.se, 0.25)


def test_bootstrap_where_only_a_tiny_penalty_gives_full_rank():
    x, y = simulate(8, 12)
    fit = hx.ridge(x, y, penalty=1e-10, standardize=False, intercept=False)
    boot = hx.bootstrap(fit, "pairs", 20, seed=1)
    assert boot.n_failed == 0
    root = np.sqrt(boot.replicate(7)[0])
    rows = np.vstack([root[:, None] * x, 1e-5 * np.eye(12)])
    close(boot.draws[7], np.linalg.lstsq(rows, np.r_[root * y, np.zeros(12)], rcond=None)[0])


@pytest.mark.parametrize(("name", "standardize"), [("pca", True), ("pca_raw", False)])
def test_pca(name, standardize):
    data, expected = dataset("USArrests"), reference("shrinkage")[name]
    result = hx.pca(data, standardize=standardize)
    signs = np.sign(result.loadings[0] * expected["rotation"][0])
    close(result.sdev, expected["sdev"])
    close(result.loadings * signs, expected["rotation"])
    close(result.scores[:4] * signs, expected["scores"])
    close(result.transform(data.iloc[:4, ::-1]), result.scores[:4])
    close((data - result.center) / result.scale @ result.loadings, result.scores, atol=1e-12)


def test_pca_of_wide_data():
    x = simulate(8, 30)[0]
    close(hx.pca(x, standardize=False).variance, np.linalg.eigvalsh(np.cov(x.T))[:-8:-1])
    with pytest.raises(hx.DataError, match="have 7 components"):
        hx.pca(x, n_components=8)


def test_pcr():
    data, expected = dataset("Boston", "MASS"), reference("shrinkage")["pcr"]
    close(hx.pcr("medv ~ .", data, n_components=4).fitted[:5], expected["fitted"])
    fit = hx.pcr("medv ~ .", data, folds=np.arange(1, 507) % 5)
    close(fit.tuning()["error"][1:], expected["error"])
    assert fit.n_components == np.argmin(expected["error"]) + 1
    close(hx.pcr("medv ~ .", data, n_components=13).se, hx.ols("medv ~ .", data).se)


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_predictors_whose_squares_leave_float64(unit):
    x, y = simulate(40, 3)
    for penalty in ("loo", 1.0):
        with pytest.raises(hx.DataError, match="standardize=True"):
            hx.ridge(x * unit, y, penalty=penalty, standardize=False)
    expected = textbook(x, y, 1.0, np.ones(40))[0] @ y
    close(hx.ridge(x * unit, y, penalty=1.0).coef[1:] * unit, expected[1:])
    squares = np.linalg.eigvalsh(np.cov(x.T))[::-1]
    close(hx.pca(x * unit, standardize=False).variance_ratio, squares / squares.sum())
