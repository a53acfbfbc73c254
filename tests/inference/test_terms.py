"""Tests of whole terms."""

from functools import partial
from itertools import permutations

import numpy as np
import pytest

import hatrix as hx
from support import close, dataset, reference

R = reference("terms")
CARS = dataset("mtcars").assign(big=lambda d: 1.0 * (d.cyl == 8), one=1.0)
BIRTHS = dataset("birthwt", "MASS").assign(third=lambda d: 1.0 * (d.race == 3))
aliasing = pytest.mark.filterwarnings("ignore::hatrix.RankWarning")


def agrees(test, name, df, rtol=1e-9):
    close([test.statistic, test.pvalue], R[name], rtol)
    assert test.df == df


def test_linear_fits(tmp_path):
    fit = hx.ols("mpg ~ wt * C(cyl) + C(gear)", CARS)
    for terms in ("C(gear)", ["C(gear)"], ("C(gear)", "C( gear )"), np.array(fit.names[-2:])):
        agrees(fit.test(terms=terms), "linear", (2, 24))
    fit.with_cov("HC1").save(tmp_path / "fit")
    agrees(hx.load(tmp_path / "fit").test(terms=["C(cyl)", "wt:C(cyl)"]), "HC1", (4, 24))


@pytest.mark.parametrize("method", ["wald", "lr", "score"])
def test_generalised_linear_fits(method):
    fit = hx.glm("low ~ lwt + smoke + C(race)", BIRTHS, family="binomial", tol=1e-12)
    agrees(fit.test(terms="C(race)", method=method), method, 2, 1e-6)


def test_cox():
    fit = hx.cox("time ~ karno + celltype", dataset("veteran", "survival"), event="status")
    agrees(fit.test(terms="celltype"), "cox", 3, 1e-6)


@pytest.mark.parametrize(
    "model",
    [
        partial(hx.gls, errors="ar1"),
        hx.robust,
        partial(hx.quantile, q=0.45),
        partial(hx.ridge, penalty=2),
        partial(hx.ols, cluster="carb"),
    ],
)
def test_it_is_the_quadratic_form_in_the_covariance(model):
    fit = model("mpg ~ qsec + poly(wt, 2)", CARS)
    b = fit.coef[2:]
    close(fit.test(terms="poly(wt, 2)").statistic, b @ np.linalg.solve(fit.vcov[2:, 2:], b) / 2)


def test_a_nonlinear_parameter():
    fit = hx.nls(lambda x, a, b: a * np.exp(-b * x), CARS.wt, CARS.mpg, {"a": 40, "b": 0.3})
    close(fit.test(terms="b").pvalue, fit.pvalue[1])
    with pytest.raises(hx.DataError, match="it has 'a', 'b'"):
        fit.test(terms="c")


@aliasing
@pytest.mark.parametrize("method", ["auto", "svd"])
@pytest.mark.parametrize("order", list(permutations(["wt", "C(cyl)", "I(10**9 + 10**6 * big)"])))
def test_the_order_of_collinear_terms_plays_no_part(order, method):
    fit = hx.ols(f"mpg ~ {' + '.join(order)}", CARS, method=method)
    agrees(fit.test(terms="C(cyl)"), "collinear", (1, 28))
    assert fit.test(terms=order).df == (3, 28)
    with pytest.raises(hx.DataError, match="nothing to test"):
        fit.test(terms=[name for name in order if "big" in name])


@aliasing
def test_other_aliased_columns():
    fit = hx.ols("mpg ~ C(cyl) * C(gear)", CARS)
    agrees(fit.test(terms="C(cyl):C(gear)"), "empty_cell", (3, 24))
    fit = hx.glm("low ~ lwt + C(race) + third", BIRTHS, family="binomial")
    agrees(fit.test(terms="C(race)", method="lr"), "collinear_lr", 1, 1e-6)
    fit = hx.ols("mpg ~ wt + I(2 * wt)", CARS)
    close(fit.test(terms="Intercept").pvalue, fit.pvalue[0])
    for formula in ("mpg ~ wt + one", "mpg ~ wt + I(wt + 1)"):
        with pytest.raises(hx.DataError, match="nothing to test"):
            hx.ols(formula, CARS).test(terms="Intercept")
    fit = hx.cox("mpg ~ wt + C(cyl) + big", CARS, event="one")
    close(fit.test(terms="C(cyl)").pvalue, fit.pvalue[1])


def test_all_principal_components_of_a_collinear_design():
    fit = hx.pcr("mpg ~ big + wt + C(cyl)", CARS, n_components=3)
    agrees(fit.test(terms="C(cyl)"), "collinear", (1, 28))


def test_refusals():
    fit = hx.ols("mpg ~ wt + C(cyl)", CARS)
    for arguments in ({}, {"hypothesis": "wt = 0", "terms": "wt"}, {"terms": "wt", "r": 1}):
        with pytest.raises(TypeError, match="either a hypothesis"):
            fit.test(**arguments)
    for terms in ([], 1, [1]):
        with pytest.raises(TypeError, match=r"fit\.terms"):
            fit.test(terms=terms)
    with pytest.raises(hx.DataError, match=r"no term 'cyl'; it has 'wt', 'C\(cyl\)'"):
        fit.test(terms="cyl")
    with pytest.raises(hx.DataError, match="terms="):
        fit.test("C(cyl)")
    with pytest.warns(hx.SeparationWarning):
        separated = hx.glm("vs ~ C(cyl)", CARS, family="binomial")
    with pytest.raises(hx.DataError, match="no Wald test"):
        separated.test(terms="C(cyl)")
    fall = separated.null_deviance - separated.deviance
    close(separated.test(terms="C(cyl)", method="lr").statistic, fall, 1e-6)
