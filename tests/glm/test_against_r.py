"""`hx.glm` beside R. The expected values come from tests/reference/glm.R."""

import numpy as np
import pytest

import hatrix as hx
from support import close, dataset, reference

R = reference("glm")
POWER_LINKS = ["identity", "log", "inverse", "sqrt", "inverse_squared"]
BINARY_LINKS = ["logit", "probit", "cloglog"]


def esoph():
    data = dataset("esoph")
    age, alcohol = (
        data[x].str.extract(r"(\d+)")[0].astype(int).rank(method="dense")
        for x in ("agegp", "alcgp")
    )
    return data.assign(age=age, alcohol=alcohol, n=data.ncases + data.ncontrols)


def models():
    cars, warp, births = dataset("mtcars"), dataset("warpbreaks"), dataset("birthwt", "MASS")
    for link in POWER_LINKS:
        for family in ("gaussian", "gamma", "inverse_gaussian"):
            yield f"{family} {link}", "mpg ~ wt + hp", cars, family, link, {"weights": "gear"}
        for family in ("poisson", "quasipoisson"):
            yield f"{family} {link}", "breaks ~ wool + tension", warp, family, link, {}
    for link in [*BINARY_LINKS, "log", "identity"]:
        yield f"binomial {link}", "low ~ smoke + ht + ui", births, "binomial", link, {}
    for link in BINARY_LINKS:
        for name, family in (("trials", "binomial"), ("quasibinomial", "quasibinomial")):
            yield f"{name} {link}", "ncases ~ age + alcohol", esoph(), family, link, {"trials": "n"}
    claims = dataset("Insurance", "MASS")
    yield "offset", "Claims ~ C(District) + offset(log(Holders))", claims, "poisson", None, {}
    yield (
        "no intercept",
        "Claims ~ 0 + C(District)",
        claims,
        "poisson",
        None,
        {"offset": np.log(claims.Holders)},
    )
    yield (
        "tweedie 1.5",
        "Days ~ Eth + Sex + Age",
        dataset("quine", "MASS"),
        hx.Tweedie(1.5),
        None,
        {},
    )
    yield "tweedie 2.5", "mpg ~ wt + hp", cars, hx.Tweedie(2.5), None, {}


MODELS = {name: rest for name, *rest in models()}


@pytest.mark.parametrize("name", MODELS)
def test_families_and_links(name):
    formula, data, family, link, options = MODELS[name]
    fit, expected = hx.glm(formula, data, family=family, link=link, **options), R[name]
    assert fit.converged
    for field in "coef se deviance null_deviance dispersion df_resid loglik aic bic".split():
        close(getattr(fit, field), expected[field], 1e-6)
    close(np.log(fit.pvalue + 1e-300), np.log(np.add(expected["pvalue"], 1e-300)), 1e-6, 1e-6)
    close(fit.fitted[:4], expected["fitted"], 1e-6)
    for kind, values in expected["residuals"].items():
        close(fit.residuals(kind)[:4], values, 1e-6, 1e-7)
    influence = fit.influence()
    for field, values in expected["influence"].items():
        close(getattr(influence, field)[:4], values, 1e-5, 1e-6 * np.abs(values).max())
    close(fit.with_cov("HC0").se, expected["HC0"], 1e-6)
    close(fit.with_cov("HC3").se, expected["HC3"], 1e-6)
    close(fit.with_cov("CR1", np.arange(1, fit.nobs + 1) % 7).se, expected["CR1"], 1e-6)
    close(fit.with_cov("HAC", lags=2).se, expected["HAC"], 1e-6)

    new = {"new": data[:4], "offset": options["offset"][:4] if "offset" in options else None}
    on_link, on_response = (fit.predict_interval(**new, scale=x) for x in ("link", "response"))
    close(on_link[["fit", "se"]].T, [expected["link"], expected["link_se"]], 1e-6)
    close(on_response[["fit", "se"]].T, [expected["fitted"], expected["response_se"]], 1e-6)
    assert ((on_response.lower < on_response.fit) & (on_response.fit < on_response.upper)).all()

    newton = hx.glm(formula, data, family=family, link=link, information="observed", **options)
    close(newton.coef, expected["coef"], 1e-6)


@pytest.mark.parametrize("link", ["log", "sqrt", "identity"])
def test_negative_binomial(link):
    data = dataset("quine", "MASS")
    fit = hx.glm("Days ~ Eth + Sex + Age", data, family="negative_binomial", link=link)
    for field, values in R[f"negative_binomial {link}"].items():
        close(getattr(fit, field), values, 2e-6)
    fixed = hx.glm(
        "Days ~ Eth + Sex + Age", data, family="negative_binomial", link=link, theta=fit.theta
    )
    close(fixed.coef, fit.coef, 1e-6)
    close(fixed.aic, fit.aic - 2)


def test_negative_binomial_fits_are_compared_with_their_own_theta():
    data = dataset("quine", "MASS")
    fits = [
        hx.glm(f, data, family="negative_binomial")
        for f in ("Days ~ Eth", "Days ~ Eth + Sex + Age")
    ]
    close(hx.compare(*fits)[["df", "statistic", "pvalue"]].iloc[1], R["negative_binomial_lr"], 1e-6)


@pytest.mark.parametrize("name", [*BINARY_LINKS, "trials", "poisson"])
def test_firth(name, mtcars):
    if name == "trials":
        fit = hx.glm("ncases ~ age + alcohol", esoph(), family="binomial", trials="n", firth=True)
    elif name == "poisson":
        fit = hx.glm("carb ~ wt + hp", mtcars, family="poisson", firth=True)
    else:  # separated
        fit = hx.glm("vs ~ qsec + wt", mtcars, family="binomial", link=name, firth=True)
    for field, values in R[f"firth {name}"].items():
        close(getattr(fit, field), values, 1e-6)


@pytest.fixture
def births():
    return hx.glm(
        "low ~ age + C(race) + smoke + age:smoke", dataset("birthwt", "MASS"), family="binomial"
    )


@pytest.fixture
def fuel(mtcars):
    return hx.glm("mpg ~ wt + C(cyl) + hp", mtcars, family="gamma", link="log")


def test_analysis_of_deviance(births, fuel):
    expected = R["tests"]
    close(births.anova()[["df", "deviance", "pvalue"]][:-1], expected["sequential"], 1e-6)
    close(fuel.anova()[:-1], expected["sequential_f"], 1e-6)
    for kind in (2, 3):
        close(
            births.anova(kind)[["statistic", "df", "pvalue"]][:-1], expected[f"type_{kind}"], 1e-6
        )
    close(births.anova().loc["Residual"][:2], [births.df_resid, births.deviance])


def test_wald_likelihood_ratio_and_score(births, fuel, mtcars):
    def numbers(test):
        return [np.ravel(test.df)[0], test.statistic, test.pvalue]

    expected, columns = R["tests"], ["df", "statistic", "pvalue"]
    extra = "C(race)[T.2] = C(race)[T.3] = age:smoke = 0"
    close(numbers(births.test(extra, method="lr")), expected["lr"], 1e-6)
    close(numbers(births.test(extra, method="score")), expected["score"], 1e-6)
    close(numbers(births.test("age = smoke, age:smoke = 0.1")), expected["wald"], 1e-6)
    simple = hx.glm("low ~ age + smoke", dataset("birthwt", "MASS"), family="binomial")
    close(hx.compare(births, simple)[columns].iloc[1], expected["lr"], 1e-6)
    lighter = hx.glm("mpg ~ wt", mtcars, family="gamma", link="log")
    close(hx.compare(lighter, fuel)[columns].iloc[1], expected["f"], 1e-6)
    close(numbers(fuel.test(np.eye(5)[2:], method="lr")), expected["f"], 1e-6)


def test_profile_intervals(births, fuel):
    close(births.profile_conf_int(0.9), R["profiles"]["births"], 1e-6, 1e-7)
    close(fuel.profile_conf_int(0.9), R["profiles"]["fuel"], 1e-6, 1e-7)
