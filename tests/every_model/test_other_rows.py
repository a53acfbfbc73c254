"""Hard inputs to likelihoods, penalties, smoothers and resampling that reach several functions."""

import multiprocessing
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product

import numpy as np
import pytest

import hatrix as hx
from every_model.registry import (
    ENTRIES,
    PER_ROW,
    ROW,
    XZ,
    N,
    X,
    Y,
    Z,
    each,
    numbers,
    plain,
    quietly,
    same,
)
from support import close

LIKELIHOODS = {
    "glm": hx.glm,
    "chunked": partial(ENTRIES["chunked-glm"], link=None, tol=1e-8),
    "fit_groups": ENTRIES["fit_groups"],
    "scan": hx.scan,
    "lasso": partial(hx.lasso, penalty=1e-6, tol=1e-3),
    "lasso_path": partial(hx.lasso_path, penalties=[1e-6], tol=1e-3),
}

LASSOS = LIKELIHOODS["lasso"], LIKELIHOODS["lasso_path"]


def likelihoods(names):
    return pytest.mark.parametrize(
        "model", [pytest.param(LIKELIHOODS[x], id=x) for x in names.split()]
    )


def by_family(names):
    pairs = product(names.split(), ["binomial", "poisson"])
    return [pair for pair in pairs if pair != ("scan", "poisson")]  # which it does not offer


SEPARATED = {
    "binomial": (np.array([1.0, 2, 3, 3, 4, 5]), np.array([0.0, 0, 0, 1, 1, 1])),
    "poisson": (np.array([0.0, 0, 0, 1, 1, 1]), np.array([2.0, 1, 3, 0, 0, 0])),
}


@pytest.mark.parametrize(("name", "family"), by_family("glm chunked fit_groups scan"))
def test_separation_gets_no_wald_test(name, family):
    model, (x, y) = LIKELIHOODS[name], SEPARATED[family]
    with pytest.warns(hx.HatrixWarning, match="(?i)separat"):
        fit = model(x, y, family=family)
    assert np.isnan(np.ravel(fit.pvalue)[-1])


@likelihoods("glm chunked fit_groups scan lasso lasso_path")
def test_a_logistic_fit_that_defeats_plain_scoring(model):
    counts = [1, 50, 0, 50, 0, 1, 10, 5]
    x, y = np.repeat([0, 0, 0.001, 0.001, 100, 100, -1, -1], counts), np.repeat([1, 0] * 4, counts)
    slope = np.ravel(model(x, y, family="binomial").coef)[-1]
    close(slope, -5.296345454, 1e-3 if model in LASSOS else 1e-6)


@likelihoods("glm chunked fit_groups")
def test_log_binomial(model):
    y = np.array([1.0, 4, 8, 9, 9])
    fit = model(np.arange(5.0), y, family="binomial", link="log", trials=np.full(5, 10))
    close(np.ravel(fit.coef), [-1.070385, 0.252625], 1e-5)


@likelihoods("glm chunked fit_groups lasso lasso_path")
def test_poisson_with_a_predictor_that_reaches_3000(model):
    x = np.linspace(0, 3000, N)
    y = np.round(np.exp(1 + x / 1000) + Z / 10)
    expected = hx.glm(x / 3000, y, family="poisson").coef[1] / 3000
    close(np.ravel(model(x, y, family="poisson").coef)[-1], expected, 1e-5)


@pytest.mark.parametrize(("name", "family"), by_family(" ".join(LIKELIHOODS)))
def test_a_response_outside_the_family(name, family):
    for value in [-1, 2] if family == "binomial" else [-1]:
        with pytest.raises(hx.DataError, match="row 3"):
            LIKELIHOODS[name](X, np.where(ROW == 3, value, ROW % 2.0), family=family)


@likelihoods("glm chunked fit_groups lasso lasso_path")
def test_an_offset_takes_its_share_of_the_slope(model):
    data = {"y": np.round(Y), "x": X, "o": X / 100}
    plain = model("y ~ x", data, family="poisson")
    fit = model("y ~ x + offset(o)", data, family="poisson")
    close(np.ravel(fit.coef), np.ravel(plain.coef) - [0, 0.01], 1e-4)
    if hasattr(fit, "predict"):
        close(fit.predict(data), plain.predict(data), 1e-5)
        null = hx.glm("y ~ 1", data, family="poisson", offset="o")
        close(fit.null_deviance, null.deviance, 1e-6)


@each("robust|quantile", but="robust-huber robust-mallows robust-schweppe")
def test_an_exact_line_with_one_outlier(entry):
    x = np.arange(1.0, 17)
    with quietly():
        close(entry(x, np.r_[x[:-1], 1000]).coef, [0, 1], 1e-7, 1e-7)


@each("robust")
def test_zero_scale_is_flagged(entry):
    x = np.arange(1.0, 17)
    with pytest.warns(hx.HatrixWarning, match="scale"):
        fit = entry(x, np.r_[x[:-1], 1000])
    close(fit.coef, [0, 1], 1e-6, 1e-6)


@each("cox|kaplan_meier")
def test_times_that_differ_by_rounding_are_tied(entry):
    times = np.round(Y) / 10
    same(entry(X, np.where(ROW % 2, times, times + 0.2 - 0.2)), entry(X, times), 1e-10)


@each("penalised")
def test_a_constant_column_gets_no_coefficient(entry):
    with quietly():
        coef = entry(np.c_[X, np.full(N, 0.1), Z], Y, weights=PER_ROW["weights"] / 7).coef
    close(coef, np.insert(entry(XZ, Y, weights=PER_ROW["weights"] / 7).coef, 2, 0, -1), 1e-6, 1e-12)


@each("lasso|lasso_path|lars_path")
def test_a_copied_column_shares_one_coefficient(entry):
    with quietly():
        coef = np.atleast_2d(entry(np.c_[XZ, X], Y, weights=PER_ROW["weights"]).coef)[-1]
    expected = np.atleast_2d(entry(XZ, Y, weights=PER_ROW["weights"]).coef)[-1]
    close(coef[:3] + np.array([0, coef[3], 0]), expected, 1e-6)


@each("penalised")
def test_a_constant_response_has_no_slopes(entry):
    with quietly():
        coef = entry(XZ, np.full(N, 0.1), weights=PER_ROW["weights"]).coef
    close(coef, np.broadcast_to([0.1, 0, 0], coef.shape), 1e-12, 1e-14)


def test_more_columns_than_rows_at_a_small_penalty():
    x = np.random.default_rng(0).normal(size=(12, 40))
    exact = hx.lars_path(x, Y[:12])
    with quietly():
        path = hx.lasso_path(x, Y[:12], min_ratio=1e-4)
    assert path.stop_reason
    assert path.penalties[-1] > 1e-4 * exact.penalties[0]
    knots = [np.interp(-path.penalties, -exact.penalties, coef) for coef in exact.coef.T]
    close(path.coef, np.transpose(knots), 1e-3, 1e-4)


@each("smoother")
def test_a_smoother_ignores_the_units_and_order_of_x(entry):
    automatic, order = entry.functions[0], np.argsort(X)
    expected = automatic(X, Y).fitted
    close(automatic(1000 * X, Y).fitted, expected, 1e-4)
    close(automatic(X[order], Y[order]).fitted, expected[order], 1e-4)


@each("smoother", but="gasser_muller")  # whose weights depend on the order within a tie
def test_nearly_tied_x(entry):
    x = X // 8
    close(entry.functions[0](x + 1e-13 * ROW, Y).fitted, entry.functions[0](x, Y).fitted, 1e-4)


@pytest.mark.parametrize("smoother", [hx.nadaraya_watson, hx.local_polynomial])
def test_a_window_with_no_data(smoother):
    fit = smoother(X, Y, bandwidth=20, kernel="epanechnikov")
    with pytest.warns(hx.HatrixWarning):
        values = fit.predict([X[0], 500])
    close(values, [fit.fitted[0], np.nan])


def test_the_last_interval_of_gasser_muller_is_infinite():
    fit = hx.gasser_muller(X, Y, bandwidth=20, kernel="epanechnikov")
    close(fit.predict([500]), [Y[X.max() == X].mean()])


@each("ols|glm-gamma|robust-huber|quantile|cox", but="chunked")
def test_replicates_that_lose_rank_are_counted(entry):
    with quietly():
        fit = entry(np.c_[X, np.isin(ROW, [3, 20])], Y)
    with pytest.warns(hx.HatrixWarning, match="resamples|replicates"):
        result = hx.bootstrap(fit, n_resamples=60, seed=1)
    assert 0 < result.n_failed < 30
    assert np.isfinite(result.se).all()


@pytest.mark.parametrize(
    "resample",
    [
        hx.bootstrap,
        hx.permutation_test,
        partial(hx.wild_cluster_test, hypothesis="x1 = 0", cluster=ROW),
    ],
)
def test_too_many_draws_are_refused(resample):
    with pytest.raises(hx.DataError, match="200,000,000"):
        resample(hx.ols(X, Y), n_resamples=10**10)


def test_a_resampled_pvalue_is_never_zero():
    fit = hx.ols(X, X + Y / 100)
    assert hx.permutation_test(fit, n_resamples=19, seed=1).pvalue == 1 / 20
    assert hx.wild_cluster_test(fit, "x1 = 0", ROW, 19, seed=1).pvalue == 1 / 20


def test_fits_from_several_threads():
    entries = [entry for entry in ENTRIES.values() for _ in range(2)]
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda entry: numbers(entry(X, Y)), entries))
    for entry, result in zip(entries, results, strict=True):
        same(result, plain(entry), 1e-12)


def _all_numbers():
    return [numbers(entry(X, Y)) for entry in ENTRIES.values()]


def _send_all_numbers(queue):
    queue.put(_all_numbers())


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_fits_in_a_forked_child():
    expected, context = list(map(plain, ENTRIES.values())), multiprocessing.get_context("fork")
    queue = context.Queue()
    child = context.Process(target=_send_all_numbers, args=(queue,), daemon=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of forking beside threads
        child.start()
    for actual, wanted in zip(queue.get(timeout=60), expected, strict=True):
        same(actual, wanted, 1e-12)
    child.join()
