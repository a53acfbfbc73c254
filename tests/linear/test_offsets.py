"""Offsets in linear, robust and quantile fits.

R gives the values of the fits. Whatever takes a fit is then compared with the fit of y - offset.
"""

import pickle
from functools import partial

import numpy as np
import pytest

import hatrix as hx
from support import close, close_cov, dataset, reference

CARS = dataset("mtcars").assign(z=lambda d: -d.hp / 40, net=lambda d: d.mpg + d.hp / 40)
NEW = {"wt": [2.5, 3.5], "cyl": [4, 8], "qsec": [18, 17], "z": np.array([-2.0, -6.0])}
Z = CARS.z.to_numpy()
R = reference("offsets")
MODELS = {
    "ols": partial(hx.ols, weights="gear", freq="carb"),
    "svd": partial(hx.ols, method="svd"),
    "ar1": partial(hx.gls, errors="ar1"),
    "unequal": partial(hx.gls, errors="heteroskedastic", variance="disp"),
    "diagonal": partial(hx.gls, sigma=CARS.gear.to_numpy()),
    "dense": partial(hx.gls, sigma=np.eye(32) + 0.3 * np.eye(32, k=1) + 0.3 * np.eye(32, k=-1)),
    "huber": partial(hx.robust, weights="gear", freq="carb"),
    "mm": partial(hx.robust, method="mm", seed=1),
    "lts": partial(hx.robust, method="lts", seed=1),
    "quantile": partial(hx.quantile, q=0.5, weights="drat"),
}


def pair(name, terms="wt + qsec", data=CARS):
    """Return the fit with an offset, and the fit of the response less the offset."""
    return MODELS[name](f"mpg ~ {terms} + offset(z)", data), MODELS[name](f"net ~ {terms}", data)


@pytest.mark.parametrize(
    ("formula", "offset"),
    [("+ offset(z)", None), ("", "z"), ("", Z), ("+ offset(z / 4) + offset(z / 2)", Z / 4)],
)
def test_least_squares_against_r(formula, offset):
    fit, r = hx.ols(f"mpg ~ wt + C(cyl) {formula}", CARS, weights="gear", offset=offset), R["ols"]
    for name in ("coef", "se", "fitted", "r2", "adj_r2", "aic"):
        close(getattr(fit, name), r[name])
    close(fit.residuals(), r["residuals"])
    close(fit.residuals("partial"), r["partial"])
    close(fit.f_test.statistic, r["f"])
    close(fit.anova()["sum_sq"], r["sum_sq"])
    close(fit.influence().cooks_distance, r["cooks"])
    close(fit.influence().studentized, r["studentized"])
    given = NEW["z"] / (4 if formula else 1) if isinstance(offset, np.ndarray) else None
    for kind in ("confidence", "prediction"):
        close(fit.predict_interval(NEW, kind, offset=given).drop(columns="se"), r[kind])
    for kind, options in {"HC3": {}, "CR1": {"cluster": "carb"}, "HAC": {"lags": 2}}.items():
        close_cov(fit.with_cov(kind, **options).vcov, r[kind])
    assert "less the offset" in str(fit.summary())


def test_other_models_against_r():
    model = "mpg ~ wt + C(cyl) + offset(z)"
    close(hx.gls(model, CARS, errors="ar1").coef, R["ar1"]["coef"], 1e-6)
    for name, fit in [
        ("huber", hx.robust(model, CARS, tol=1e-12)),
        ("quantile", hx.quantile("mpg ~ wt + qsec", CARS, q=0.4, offset="z")),
    ]:
        close([fit.coef, fit.se], [R[name]["coef"], R[name]["se"]], 1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_fits_predictions_and_files(name, tmp_path):
    fit, net = pair(name)
    close([fit.coef, fit.se], [net.coef, net.se])
    close(fit.fitted, net.fitted + Z)
    close(fit.fitted + fit.residuals(), CARS.mpg)
    fit.save(tmp_path / "fit")
    bounds = ["fit", "lower", "upper"]
    expected = net.predict_interval(NEW)[bounds] + NEW["z"][:, None]
    for copy in (fit, hx.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        close(copy.predict_interval(NEW)[bounds], expected)
    assert np.isnan(fit.predict(NEW | {"z": [np.nan, 0]})).tolist() == [True, False]
    with pytest.raises(hx.DataError, match="'z'"):
        fit.predict({"wt": [1], "qsec": [1]})


@pytest.mark.parametrize("folds", [4, "loo"])
@pytest.mark.parametrize("name", ["ols", "ar1", "unequal", "dense", "huber", "quantile"])
def test_cross_validation(name, folds):
    found, net = (hx.cross_validate(fit, folds, seed=1) for fit in pair(name))
    close(found.error, net.error, 1e-7)
    close(found.predictions, net.predictions + Z, 1e-7)


@pytest.mark.parametrize(
    ("name", "method"),
    [("ols", "parametric")]
    + [
        (name, method)
        for name in ("ols", "huber", "quantile")
        for method in ("pairs", "residual", "wild", "bayesian", "block")
    ],
)
def test_bootstrap(name, method):
    fit, net = pair(name)
    found, expected = (hx.bootstrap(x, method, 59, seed=1) for x in (fit, net))
    close(found.draws, expected.draws, 1e-7)
    close(found.replicate_se, expected.replicate_se, 1e-7)
    close(found.acceleration, expected.acceleration, 1e-7)
    rows = CARS.iloc[np.repeat(np.arange(32), 1 if name == "quantile" else CARS.carb)]
    weights, response = found.replicate(3)
    close(response, expected.replicate(3)[1] + rows.z)
    if name == "ols":
        refit = hx.ols(rows[["wt", "qsec"]], response, weights=weights * rows.gear, offset=rows.z)
        close(refit.coef, found.draws[3])


@pytest.mark.parametrize(
    "use",
    [
        lambda fit: fit.anova(2),
        lambda fit: fit.partial_r2(),
        lambda fit: fit.influence().table(),
        lambda fit: fit.influence().coef_without,
        lambda fit: fit.added_variable("gear"),
        lambda fit: fit.check()[["statistic", "size"]],
        lambda fit: fit.with_cov("CR2", "carb").vcov,
        lambda fit: hx.lack_of_fit(fit).statistic,
        lambda fit: hx.brown_forsythe(fit, "am").statistic,
        lambda fit: hx.brown_forsythe(fit).statistic,
        lambda fit: hx.best_subset(fit).table()[["rss", "cp", "adj_r2"]],
        lambda fit: hx.permutation_test(fit, None, 99, 1).pvalue,
        lambda fit: hx.permutation_test(fit, "gear", 99, 1).pvalue,
        lambda fit: hx.wild_cluster_test(fit, "gear = 1", "carb", 99, seed=1).pvalue,
    ],
)
def test_whatever_takes_a_linear_fit(use):
    fit, net = pair("ols", "cyl + gear")
    close(use(fit), use(net), 1e-8, 1e-12)


@pytest.mark.parametrize("name", ["ols", "quantile"])
def test_stepwise_keeps_the_offset(name):
    fit, net = (hx.stepwise(x, "backward", "bic").fit for x in pair(name, "wt + qsec + drat + vs"))
    assert len(fit.terms) < 4
    close(fit.fitted, net.fitted + Z, 1e-7)
    assert f"mpg ~ {' + '.join(fit.terms)} + offset(z)\n" in str(fit.summary())


def test_derived_fits():
    fit, net = pair("lts")
    kept = fit.reweighted()
    close(kept.fitted, net.reweighted().fitted + Z[kept.rows])
    for name in ("ar1", "unequal", "dense"):
        fit, net = pair(name)
        close(fit.whitened().coef, fit.coef)
        close(fit.whitened().residuals(), net.whitened().residuals(), 1e-7)


def test_a_variance_depends_on_the_mean_with_the_offset():
    options = {"errors": "heteroskedastic", "form": "power", "tol": 1e-11}
    fit = hx.gls("mpg ~ wt + offset(z)", CARS, **options)
    fixed = hx.gls("net ~ wt", CARS.assign(m=fit.fitted), variance="m", **options)
    close(fit.coef, fixed.coef, 1e-7)
    widths = fixed.predict_interval(NEW | {"m": fit.predict(NEW)}, "prediction").se
    close(fit.predict_interval(NEW, "prediction").se, widths, 1e-7)


def test_compare_allows_offsets_that_nest():
    table = hx.compare(hx.ols("mpg ~ wt + z", CARS), hx.ols("mpg ~ wt + offset(z)", CARS))
    close(table[["statistic", "pvalue"]][1:], R["slope_of_one"])
    fits = [hx.glm(f"carb ~ {x}", CARS, family="poisson") for x in ("offset(log(hp))", "log(hp)")]
    close(hx.compare(*fits)[["statistic", "pvalue"]][1:], R["rate"], 1e-6)
    for name in ("ols", "ar1", "unequal", "dense"):
        (small, small_net), (large, large_net) = pair(name, "wt"), pair(name)
        close(hx.compare(small, large), hx.compare(small_net, large_net), 1e-7)
        with pytest.raises(hx.DataError, match="different offsets"):
            hx.compare(MODELS[name]("mpg ~ wt", CARS), large)


@pytest.mark.parametrize("first", [2, 20])  # Two rows fit perfectly, which forces a refit.
def test_rows_added_and_dropped(first):
    data = CARS.assign(z=CARS.z.mask(CARS.index == 25))
    kept = np.delete(np.arange(32), [1, 25, 30])
    expected = hx.ols("net ~ wt", CARS.iloc[kept], cov="HC1")
    head, tail = data[:first], data[first:]
    for fit in (
        hx.ols("mpg ~ wt + offset(z)", head).add_rows(tail),
        hx.ols("mpg ~ wt", head, offset="z").add_rows(tail),
        hx.ols("mpg ~ wt", head, offset=head.z).add_rows(tail, offset=tail.z),
    ):
        edited = fit.drop_rows([1, 30]).with_cov("HC1")
        close([edited.coef, edited.se], [expected.coef, expected.se])
        close(edited.r2, expected.r2)
        close(edited.fitted, expected.fitted + Z[kept])
        close(edited.residuals(), expected.residuals())


def test_refusals():
    with pytest.raises(hx.DataError, match="pass offset="):
        hx.ols(CARS.wt, CARS.mpg, offset=Z).add_rows([3.0], 20.0)
    with pytest.raises(hx.DataError, match="has no offset"):
        hx.ols("mpg ~ wt", CARS).add_rows(CARS, offset="z")
    with pytest.raises(hx.DataError, match="depends on"):
        hx.ols("mpg ~ wt + offset(lag(z))", CARS).add_rows(CARS)
    with pytest.raises(hx.DataError, match="make the offset a predictor"):
        hx.box_cox(pair("ols")[0])
    with pytest.raises(hx.DataError, match="overflow"):
        hx.ols([1, 2, 3], [1e308, 0, 1], offset=[-1e308, 0, 0])


def test_the_caller_may_overwrite_the_response_and_the_offset():
    y, z = CARS.mpg.to_numpy().copy(), Z.copy()
    fit = hx.ols(CARS.wt.to_numpy(), y, offset=z)
    y[:], z[:] = 0, 0
    close(hx.cross_validate(fit, "loo").predictions + fit.influence().deleted, CARS.mpg)


def test_a_large_offset_costs_no_digits():
    x, e = np.arange(40.0), np.arange(40) % 7 / 8
    z = 2.0**40 * np.cos(x).round()
    fit = hx.ols(x[:30], (z + x + e)[:30], offset=z[:30])
    fit = fit.add_rows(x[30:], (z + x + e)[30:], offset=z[30:])
    close(fit.coef, np.polyfit(x, x + e, 1)[::-1], 1e-12)


@pytest.mark.parametrize("cov", [{}, {"cov": "HC3"}, {"cluster": "carb"}])
def test_chunks(cov):
    data = CARS.assign(z=CARS.z.mask(CARS.index == 25), net=CARS.net.mask(CARS.index == 25))
    chunks = hx.Chunks(lambda: (data[k : k + 9] for k in range(0, 32, 9)))
    fit, whole = (hx.ols("mpg ~ wt + offset(z / 2)", x, offset="z", **cov) for x in (chunks, data))
    net = hx.ols("I(net - z / 2) ~ wt", chunks, **cov)
    close([fit.coef, fit.se], [whole.coef, whole.se])
    close(fit.r2, net.r2)
    close(pickle.loads(pickle.dumps(fit)).predict(NEW), whole.predict(NEW))
    close(*(hx.bootstrap(x, "wild", 19, seed=1).draws for x in (fit, net)))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("wt * offset(z)", "must stand alone"),
        ("offset(z) * wt", "must stand alone"),
        ("(wt + offset(z))^2", "must stand alone"),
        ("wt - offset(z)", r"write \+ offset\(-z\)"),
        ("wt + offset(z, hp)", r"offset\(\) takes 1 positional argument"),
    ],
)
def test_an_offset_is_neither_crossed_nor_removed(terms, message):
    with pytest.raises(hx.DataError, match=message):
        hx.ols(f"mpg ~ {terms}", CARS)
