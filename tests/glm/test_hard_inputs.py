"""GLMs on separated, extreme, infeasible and large data."""

import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import hatrix as hx
from support import close, close_cov, dataset, simulate, with_ones


def separated(*inputs, **options):
    with pytest.warns(hx.SeparationWarning) as caught:
        fit = hx.glm(*inputs, **options)
    assert all(repr(name) in str(caught[0].message) for name in fit.separated[:8])
    assert not fit.converged
    assert "separation" in str(fit.summary())
    assert [
        name for name, p in zip(fit.names, fit.pvalue, strict=True) if np.isnan(p)
    ] == fit.separated
    return fit


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("x", [[1, 2, 3, 3, 4, 5], [1, 2, 3, 4, 5, 6]])
def test_separation_by_a_slope(x, link):
    y = [0, 0, 0, 1, 1, 1]
    fit = separated(x, y, family="binomial", link=link)
    assert fit.separated == ["Intercept", "x1"]
    with pytest.raises(hx.DataError, match="no Wald test"):
        fit.test("x1 = 0")
    close(fit.test("x1 = 0", method="lr").statistic, (8 if x[3] == 3 else 12) * np.log(2), 1e-6)
    low, high = fit.profile_conf_int()[1]
    assert (0 < low < 2, high) == (True, np.inf)
    assert np.isfinite(hx.glm(x, y, family="binomial", link=link, firth=True).se).all()


@pytest.mark.parametrize(
    ("empty", "named"), [("b", ["g[T.b]"]), ("a", ["Intercept", "g[T.b]", "g[T.c]"])]
)
@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "negative_binomial"])
def test_a_level_with_only_zeros(empty, named, family):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": list("abc") * 40, "x": rng.standard_normal(120)})
    data["y"] = rng.negative_binomial(2, 0.3, 120) * (data.g != empty)
    fit = separated("y ~ g + x", data, family=family)
    assert fit.separated == named
    rest = hx.glm("y ~ g + x", data[data.g != empty], family=family)
    close(fit.coef[-1], rest.coef[-1], 1e-6)
    close(fit.se[-1] / np.sqrt(fit.dispersion), rest.se[-1] / np.sqrt(rest.dispersion), 1e-6)


def test_three_separated_rows_in_a_million():
    rng = np.random.default_rng(1)
    x = np.c_[rng.standard_normal((1_000_000, 2)), np.zeros(1_000_000)]
    y = rng.random(1_000_000) < special.expit(4 * x[:, 0])
    rows = [5, 400_000, 999_999]
    x[rows, 2], y[rows] = 1, True
    assert separated(x, y, family="binomial").separated == ["x3"]
    y[5] = False
    assert hx.glm(x, y, family="binomial").converged


def test_extreme_rows_are_not_separation():
    rng = np.random.default_rng(2)
    x = rng.standard_normal(200)
    y = rng.random(200) < special.expit(x)
    expected = hx.glm(x, y, family="binomial").coef
    close(hx.glm(np.r_[x, 1e9], np.r_[y, 1], family="binomial").coef, expected, 1e-6)
    # A dummy for two rows that are fitted almost exactly, but which pull it opposite ways.
    design = np.c_[np.r_[x, 25, -25], np.r_[np.zeros(200), 1, 1]]
    fit = hx.glm(design, np.r_[y, 1, 0], family="binomial")
    close(fit.coef, [*expected, -expected[0]], 1e-6, 1e-2)


def test_logistic_that_defeats_plain_scoring():
    fit = hx.glm([0, 0.001, 100, -1], [1, 0, 0, 10], trials=[51, 50, 1, 15], family="binomial")
    close(fit.coef, [-4.603050221, -5.296345454], 1e-8)


def test_log_binomial():
    fit = hx.glm(range(5), [1, 4, 8, 9, 9], trials=[10] * 5, family="binomial", link="log")
    close(fit.coef, [-1.070385, 0.252625], atol=1e-6)
    assert fit.converged


def test_an_optimum_on_the_boundary_is_found_and_flagged():
    x, hits = np.arange(5), np.array([1, 4, 8, 9, 10])
    with pytest.warns(hx.ConvergenceWarning, match="boundary"):
        fit = hx.glm(x, hits, trials=[10] * 5, family="binomial", link="log")
    best = optimize.minimize_scalar(
        lambda slope: -stats.binom.logpmf(hits, 10, np.exp(slope * (x - 4))).sum(),
        bounds=(0.01, 1),
        options={"xatol": 1e-10},
    )
    close(fit.coef, [-4 * best.x, best.x], 1e-6)
    assert fit.converged
    assert "boundary" in str(fit.summary())
    counts = np.array([0, 0, 1, 5, 9])
    with pytest.warns(hx.ConvergenceWarning, match="boundary"):
        line = hx.glm(x, counts, family="poisson", link="identity")
    close(line.coef, [0, counts.sum() / x.sum()], atol=1e-6)
    assert line.converged


def score(design, y, mean):
    return design.T @ (y - mean) / np.sqrt((design**2).T @ mean)


@pytest.mark.parametrize("slope", [0.001, 0.008, -0.01])
def test_poisson_with_a_predictor_that_reaches_3000(slope):
    x = np.linspace(0, 3000, 200)
    y = np.random.default_rng(3).poisson(np.exp(2 + slope * x))
    fit = hx.glm(x, y, family="poisson")
    close(score(with_ones(x), y, np.exp(with_ones(x) @ fit.coef)), [0, 0], atol=1e-6)


@pytest.mark.parametrize("gap", [1.0, 1e-6])
@pytest.mark.parametrize("n", [500, 100_000])
def test_large_and_ill_conditioned_designs(n, gap):
    z, _ = simulate(n, 3)
    y = np.random.default_rng(4).poisson(np.exp(0.2 * z.sum(axis=1)))
    x = np.c_[1e6 + z[:, 0], z[:, 1], z[:, 1] + gap * z[:, 2]]
    z = with_ones(np.c_[x[:, 0] - 1e6, x[:, 1], (x[:, 2] - x[:, 1]) / gap])
    fit = hx.glm(x, y, family="poisson")
    close(score(z, y, fit.fitted), np.zeros(4), atol=1e-6)
    se = np.sqrt(np.diag(np.linalg.inv((z.T * fit.fitted) @ z)))
    close(fit.se[[1, 3]], se[[1, 3]] / [1, gap], 1e-7)
    with hx.threads(1):
        assert hx.glm(x, y, family="poisson").se.tobytes() == fit.se.tobytes()


def test_aliased_columns(mtcars):
    with pytest.warns(hx.RankWarning, match=r"I\(2 \* wt\)"):
        fit = hx.glm("carb ~ wt + I(2 * wt) + hp", mtcars, family="poisson", cov="HC1")
    expected = hx.glm("carb ~ wt + hp", mtcars, family="poisson", cov="HC1")
    close(fit.table().dropna(), expected.table(), 1e-7)
    close(fit.profile_conf_int()[[0, 1, 3]], expected.profile_conf_int(), 1e-6)
    close(fit.anova().deviance.iloc[[0, 2]], expected.anova().deviance[:2], 1e-6)
    close(fit.predict(mtcars), expected.fitted, 1e-7)


def test_offsets_in_predictions():
    data = dataset("Insurance", "MASS").assign(size=lambda d: np.log(d.Holders))
    rate = data.Claims.sum() / data.Holders.sum()
    new = pd.DataFrame({"Holders": [10.0, np.nan], "size": [np.log(10), np.nan]})
    by_name = hx.glm("Claims ~ 1", data, family="poisson", offset="size")
    in_formula = hx.glm("Claims ~ offset(log(Holders))", data, family="poisson")
    by_array = hx.glm("Claims ~ 1", data, family="poisson", offset=data["size"].to_numpy())
    for fit in (by_name, in_formula, pickle.loads(pickle.dumps(in_formula))):
        close(fit.predict(new), [10 * rate, np.nan])
        close(fit.null_deviance, fit.deviance)
    close(by_array.predict(new, offset=0), [rate, rate])
    with pytest.raises(hx.DataError, match="pass offset="):
        by_array.predict(new)
    with pytest.raises(hx.DataError, match="no offset"):
        hx.ridge("Claims ~ offset(size)", data)


def test_responses_of_labels(mtcars):
    expected = hx.glm("am ~ wt", mtcars, family="binomial").coef
    text = mtcars.am.map({0: "automatic", 1: "manual"})
    unused = pd.Categorical(text, ["automatic", "other", "manual"])
    for y, event in ((text, "'manual'"), (unused, "'manual'"), (mtcars.am == 1, "True")):
        for inputs in (("y ~ wt", mtcars.assign(y=y)), (mtcars.wt, y)):
            fit = hx.glm(*inputs, family="binomial")
            close(fit.coef, expected)
            assert f"The event is {event}" in str(fit.summary())
    with pytest.raises(hx.DataError, match="two levels"):
        hx.glm("C(cyl) ~ wt", mtcars, family="binomial")


@pytest.mark.parametrize(
    "family", ["gaussian", "binomial", "poisson", "gamma", "inverse_gaussian", "negative_binomial"]
)
def test_freq_repeats_rows_and_zero_weights_delete_them(family):
    data = dataset("quine", "MASS").assign(
        k=np.arange(146) % 4, w=np.arange(146) % 5, c=np.arange(146) // 9
    )
    data["y"] = data.Days > 10 if family == "binomial" else data.Days + 1
    options = {"family": family, "weights": "w"}
    fit = hx.glm("y ~ Eth + Age", data, freq="k", **options)
    rows = data.loc[data.index.repeat(data.k)]
    expected = hx.glm("y ~ Eth + Age", rows[rows.w > 0], **options)
    for field in "coef se deviance null_deviance df_resid loglik bic theta".split():
        close(getattr(fit, field), getattr(expected, field), 1e-6)
    for cov in (("HC3",), ("CR1", "c")):
        close_cov(fit.with_cov(*cov).vcov, expected.with_cov(*cov).vcov, 1e-6)


def test_observed_information_is_the_hessian():
    data = dataset("birthwt", "MASS")
    design, signs = with_ones(data[["age", "smoke"]].to_numpy()), 2 * data.low.to_numpy() - 1
    fit = hx.glm(
        "low ~ age + smoke", data, family="binomial", link="probit", information="observed"
    )
    margin = signs * (design @ fit.coef)
    ratio = stats.norm.pdf(margin) / stats.norm.cdf(margin)
    bread = np.linalg.inv((design.T * ratio * (ratio + margin)) @ design)
    close_cov(fit.vcov, bread, 1e-7)
    close_cov(fit.with_cov("HC0").vcov, bread @ (design.T * ratio**2) @ design @ bread, 1e-7)


def test_probit_far_in_the_tail():
    rng = np.random.default_rng(5)
    x = np.r_[rng.standard_normal(50_000), -60]
    signs = np.r_[np.sign(x[:-1] + rng.standard_normal(50_000)), 1]
    fit = hx.glm(x, signs > 0, family="binomial", link="probit")
    margin = signs * (with_ones(x) @ fit.coef)
    assert margin[-1] < -40
    close(fit.deviance, -2 * special.log_ndtr(margin).sum())
    ratio = np.exp(stats.norm.logpdf(margin) - special.log_ndtr(margin))
    close(with_ones(x).T @ (signs * ratio), [0, 0], atol=1e-5)


def test_firth_adds_a_half_to_each_cell_and_profiles_its_own_likelihood():
    x, hits, trials = np.array([0.0, 1.0]), np.array([0, 7]), np.array([9, 12])
    fit = hx.glm(x, hits, trials=trials, family="binomial", firth=True)
    logits = np.log((hits + 0.5) / (trials - hits + 0.5))
    close(fit.coef, [logits[0], logits[1] - logits[0]], 1e-7)

    def penalised(slope):
        def negative(intercept):
            p = special.expit(intercept + slope * x)
            return -2 * np.sum((hits + 0.5) * np.log(p) + (trials - hits + 0.5) * np.log1p(-p))

        return optimize.minimize_scalar(negative, bounds=(-15, 5), options={"xatol": 1e-10}).fun

    least = penalised(fit.coef[1])
    close(
        [penalised(end) - least for end in fit.profile_conf_int()[1]],
        [stats.chi2.isf(0.05, 1)] * 2,
        1e-6,
    )
    close(fit.test("x1 = 0", method="lr").statistic, penalised(0) - least, 1e-6)


def test_counts_that_are_not_overdispersed(mtcars):
    with pytest.warns(hx.ConvergenceWarning, match="not overdispersed"):
        fit = hx.glm("gear ~ wt", mtcars, family="negative_binomial")
    poisson = hx.glm("gear ~ wt", mtcars, family="poisson")
    assert fit.theta == np.inf
    close([*fit.se, fit.loglik], [*poisson.se, poisson.loglik], 1e-7)


def test_a_fit_that_stops_early_says_so(mtcars):
    with pytest.warns(hx.ConvergenceWarning, match="max_iter"):
        fit = hx.glm("am ~ wt", mtcars, family="binomial", max_iter=2)
    assert (fit.converged, fit.n_iter) == (False, 2)
    assert "Did not converge" in str(fit.summary())


def test_exact_fits():
    x = np.arange(6.0)
    close(hx.glm(x, 2**x, family="poisson").coef, [0, np.log(2)], atol=1e-9)
    close(hx.glm(x, 2**x, family="gamma", link="log").coef, [0, np.log(2)], atol=1e-9)
    close(hx.glm(x, 1 + 2 * x).coef, [1, 2])


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([0, 1, 2, 1], {"family": "binomial"}, "is 2 in row 2.*trials="),
        ([0, 1, 4, 1], {"family": "binomial", "trials": [3] * 4}, "row 2 has 4 successes in 3"),
        ([0, 1, 1, 1], {"family": "binomial", "trials": [1, 1.5, 2, 2]}, "whole counts"),
        ([0, -1, 2, 1], {"family": "poisson"}, "is -1 in row 1"),
        ([1, 0, 2, 1], {"family": "gamma"}, "above zero"),
        ([1, np.nan, 2, 1], {"family": "poisson"}, "missing value in row 1"),
        ([1, 1, 2, 1], {"family": "poisson", "offset": [0, 0, -np.inf, 0]}, "offset is infinite"),
        ([1, 1, 2, 1], {"family": "poisson", "link": "logit"}, "link of the poisson family"),
        ([1, 1, 2, 1], {"family": "Poisson"}, "must be one of"),
        ([1, 1, 2, 1], {"family": "gamma", "firth": True}, "binomial or Poisson"),
        ([1, 1, 2, 1], {"family": "poisson", "trials": [3] * 4}, "trials= needs"),
        ([1, 1, 2, 1], {"family": "poisson", "theta": 2}, "theta"),
        ([1, 1, 2, 1], {"family": "gamma", "start": [-1, 0]}, "feasible start"),
        (
            [1, 1, 2, 3],
            {"family": "poisson", "cov": "CR2", "cluster": [1, 1, 2, 2]},
            "linear models",
        ),
        ([1, 1, 2, 1], {"tol": 0}, "tol must"),
    ],
)
def test_bad_inputs(y, options, message):
    with pytest.raises(ValueError, match=message):
        hx.glm([1, 2, 3, 5], y, **options)


@pytest.mark.parametrize("n", [50, 100_000])
def test_a_missing_predictor_and_changed_data(n):
    x, y = simulate(n, 2)
    fit = hx.glm(x, y + 5 * np.sin(np.arange(n)) > 1, family="binomial")
    assert len(fit.residuals()) == n
    x[n - 7, 1] = np.nan
    with pytest.raises(hx.DataError, match=f"'x2' of X has a missing value in row {n - 7}"):
        hx.glm(x, y > 1, family="binomial")
    for use in (fit.residuals, fit.influence, fit.anova, fit.profile_conf_int):
        with pytest.raises(hx.DataError, match="data have changed"):
            use()


@pytest.mark.parametrize("terms", ["u + C(g) + v", "0 + C(g)", "0 + C(g) + u", "C(g) + C(h)"])
@pytest.mark.parametrize("largest_share", [0.0, 0.7])
def test_many_levels_give_the_fit_of_their_dummies(terms, largest_share):
    rng = np.random.default_rng(6)
    x, _ = simulate(9000, 2)
    g = np.where(rng.random(9000) < largest_share, 5, rng.integers(0, 60, 9000))
    data = pd.DataFrame({"u": x[:, 0], "v": x[:, 1], "g": g, "h": rng.integers(0, 30, 9000)})
    data = data.assign(y=rng.poisson(np.exp(1 + 0.2 * data.u + g / 60)), w=rng.integers(0, 3, 9000))
    dummies = formulaic.model_matrix(terms, data).to_numpy(float)
    for model, options in [
        (hx.glm, {"family": "poisson"}),
        (hx.ols, {}),
        (hx.ols, {"method": "qr"}),
        (hx.robust, {}),
    ]:
        fit = model(f"y ~ {terms}", data, weights="w", **options)
        expected = model(dummies, data.y, weights=data.w, intercept=False, **options)
        close(fit.table()[["coef", "se"]], expected.table()[["coef", "se"]], 1e-6, 1e-8)
        close(fit.fitted, expected.fitted, 1e-6)


def test_wide_offsets():
    x, y, offset = [-3, 0, -3, -1, -1, 1], [0, 0, 1, 1, 1, 1], [40, 20, 10, -20, -30, 40]
    fit = hx.glm(x, y, family="binomial", link="cloglog", offset=offset)
    rate = np.exp(with_ones(x) @ fit.coef + offset)
    slopes = np.where(y, rate * np.exp(-rate) / -np.expm1(-rate), -rate)
    close(with_ones(x).T @ slopes, [0, 0], atol=1e-6)
    offset = [-40, 20, -30, -40, 0, 40]
    separated([-3, 2, 1, 0, 0, 3], [1, 1, 1, 1, 1, 0], family="binomial", offset=offset)


@pytest.mark.parametrize("family", ["poisson", "gaussian"])
@pytest.mark.parametrize("link", ["log", "inverse", "inverse_squared"])
def test_a_mean_of_zero_has_no_finite_predictor(family, link):
    fit = separated([0, 0, 0, 1, 1, 1], [5, 6, 7, 0, 0, 0], family=family, link=link)
    assert fit.separated == ["x1"]


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("seed", range(6))
def test_profiles_under_complete_separation(link, seed):
    x = np.random.default_rng(seed).normal(size=(20, 2)).round(1)
    y, options = x @ [1, 0.5] > 0.01, {"family": "binomial", "link": link}
    low, high = separated(x, y, **options).profile_conf_int()[1]
    assert high == np.inf
    at_bound = hx.glm(x[:, 1], y, offset=low * x[:, 0], **options)
    close(at_bound.deviance, stats.chi2.isf(0.05, 1), 1e-5)


def test_a_profile_that_is_flat_on_both_sides():
    x = np.transpose(
        [[1, 1, 0, -1, -1, 2, 0, 0], [-2, 0, -1, -1, -1, 0, -1, 1], [0, 0, -1, 1, 0, 0, 1, 0]]
    )
    fit = separated(x, [0, 1, 0, 0, 0, 1, 0, 1], family="binomial", link="probit")
    close(fit.profile_conf_int()[1], [-np.inf, np.inf])


@pytest.mark.parametrize("kind", ["plain", "probit", "outlier", "separated"])
def test_wide_fits_that_reuse_their_information(kind):
    from scipy.stats import logistic, norm

    rng = np.random.default_rng(7)
    x, law = rng.standard_normal((40_000, 35)), norm if kind == "probit" else logistic
    y = 1.0 * (rng.random(len(x)) < law.cdf(x.sum(axis=1) / 6))
    if kind == "outlier":  # outside the pilot's rows
        x[100, 0], y[100] = 1e4, 0.0
    if kind == "separated":
        x[:, 3] = y * (rng.random(len(x)) < 0.01)
        with pytest.warns(hx.SeparationWarning):
            assert hx.glm(x, y, family="binomial").separated == ["x4"]
        return
    fit = hx.glm(x, y, family="binomial", link="probit" if kind == "probit" else "logit")
    design = np.c_[np.ones(len(x)), x]
    eta = design @ fit.coef
    ratio = law.pdf(eta) / (law.cdf(eta) * law.sf(eta))
    covariance = np.linalg.inv(design.T * (ratio * law.pdf(eta)) @ design)
    close(fit.se, np.sqrt(np.diag(covariance)), 1e-9)
    assert np.abs(covariance @ ((y - law.cdf(eta)) * ratio @ design) / fit.se).max() < 2e-8
