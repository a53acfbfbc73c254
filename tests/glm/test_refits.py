"""Firth's highest maximum, and analysis of deviance on awkward designs."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import hatrix as hx
from support import close, dataset, with_ones

CARS = dataset("mtcars")


def penalised_deviance(coef, design, y):
    predictor = design @ coef
    weights = special.expit(predictor) * special.expit(-predictor)
    log_determinant = np.linalg.slogdet(design.T * weights @ design)[1]
    return 2 * np.sum(np.logaddexp(0, predictor) - y * predictor) - log_determinant


def test_firth_finds_the_higher_of_two_maxima():
    # The row at 17.8 makes a lower maximum near (0.25, -0.11).
    x = np.array([-1.6, -2.2, 0.8, -1.5, 17.8, -1.1, 0.2, 0.1])
    y = np.array([1, 1, 0, 1, 0, 1, 0, 0])
    best = optimize.brute(penalised_deviance, [(-5, 5)] * 2, (with_ones(x[:, None]), y), Ns=41)
    close(hx.glm(x, y, family="binomial", firth=True).coef, best, atol=1e-3)


def test_firth_profile_ends_on_the_highest_branch():
    design, y = with_ones(CARS[["wt", "qsec", "gear"]].to_numpy()), CARS["am"].to_numpy()
    fit = hx.glm(design[:, 1:], y, family="binomial", firth=True)
    bounds, least = fit.profile_conf_int(), penalised_deviance(fit.coef, design, y)
    centres = design.mean(axis=0)

    def rise(slopes, j, value):
        coef = np.insert(slopes, j, value)
        coef[0] -= centres[1:] @ coef[1:]
        return penalised_deviance(coef, design, y) - least

    for j, value in [(1, bounds[1, 0]), (3, bounds[3, 1])]:
        starts = [np.delete([a, -3 * k, 0, 2 * k], j) for a in (-8, 0, 8) for k in (1, 3, 6)]
        found = [optimize.minimize(rise, x, (j, value), "BFGS").fun for x in starts]
        close(min(found), stats.chi2.ppf(0.95, 1), atol=1e-3)


def poisson_deviance(*factors):
    """Return the deviance of `carb` on these factors, by proportional fitting."""
    y, mean = CARS["carb"].to_numpy(), np.ones(len(CARS))
    for codes in [CARS.groupby(factor).ngroup().to_numpy() for factor in factors] * 300:
        mean *= (np.bincount(codes, y) / np.bincount(codes, mean))[codes]
    return 2 * special.xlogy(y, y / mean).sum()


@pytest.mark.parametrize("baseline", [4, 6, 8])
def test_type_2_with_an_empty_cell(baseline):
    with pytest.warns(hx.RankWarning):
        fit = hx.glm(f"carb ~ C(cyl, Treatment({baseline})) * C(gear)", CARS, family="poisson")
    table, both = fit.anova(type=2)[:3], poisson_deviance("cyl", "gear")
    assert table["df"].tolist() == [2, 2, 3]
    falls = [poisson_deviance("gear") - both, poisson_deviance("cyl") - both]
    close(table["deviance"], [*falls, both - poisson_deviance(["cyl", "gear"])], 1e-6)
    with pytest.raises(hx.DataError, match="full rank"):
        fit.anova(type=3)


def test_type_2_of_a_term_that_an_aliased_column_can_replace():
    with pytest.warns(hx.RankWarning):
        fit = hx.glm("carb ~ I(cyl * 100) + C(cyl) + C(am)", CARS, family="poisson")
    table = fit.anova(type=2)
    assert table["df"].tolist()[:3] == [0, 1, 1]
    without = hx.glm("carb ~ cyl + C(am)", CARS, family="poisson").deviance
    close(table["deviance"].iloc[1], without - poisson_deviance("cyl", "am"), 1e-6)


@pytest.mark.parametrize("baseline", [4, 8])
def test_an_interaction_written_first_is_added_last(baseline):
    cyl = f"C(cyl, Treatment({baseline}))"
    table = hx.glm(f"carb ~ C(am):{cyl} + C(am) + {cyl}", CARS, family="poisson").anova()
    close(table["deviance"], [0.0948117, 14.8912948, 1.5053707, 10.551880], 1e-6)  # R's anova


@pytest.mark.parametrize("options", [{"cluster": "carb"}, {"lags": 2}])
def test_likelihood_methods_say_that_they_ignore_dependence(options):
    fit = hx.glm("am ~ wt", CARS, family="binomial").with_cov(
        "HAC" if "lags" in options else "CR1", **options
    )
    for call in (fit.anova, fit.profile_conf_int, lambda: fit.test("wt = 0", method="score")):
        with pytest.warns(hx.HatrixWarning, match="independent"):
            call()
