"""Generalised least squares, against nlme and the textbook formula."""

import numpy as np
import pytest
from scipy import linalg, signal, stats

import hatrix as hx
from support import close, dataset, reference, simulate, textbook_ols, with_ones

UNEQUAL = {"errors": "heteroskedastic"}
CASES = {
    "ar1": ("Employed ~ GNP + Population", ["longley"], {"errors": "ar1"}),
    "ar1_hartnagel": (
        "fconvict ~ tfr + partic + degrees",
        ["Hartnagel", "carData"],
        {"errors": "ar1"},
    ),
    "exponential": ("dist ~ speed", ["cars"], {**UNEQUAL, "variance": "speed"}),
    "power": ("dist ~ speed", ["cars"], {**UNEQUAL, "variance": ["speed"], "form": "power"}),
    "of_fitted": ("mpg ~ wt", ["mtcars"], UNEQUAL),
    "power_of_fitted": ("mpg ~ wt", ["mtcars"], {**UNEQUAL, "form": "power"}),
    "by_level": ("mpg ~ wt", ["mtcars"], {**UNEQUAL, "variance": "size"}),
}


@pytest.mark.parametrize("case", CASES)
def test_against_nlme(case):
    """nlme finds its optimum from numerical derivatives, to about five digits."""
    (formula, source, options), expected = CASES[case], reference("toolbox")[case]
    data = dataset(*source)
    if case == "by_level":
        data["size"] = data.cyl.astype("category")
    fit = hx.gls(formula, data, **options)
    assert fit.converged
    for name in ("coef", "se", "loglik", "aic", "bic"):
        close(getattr(fit, name), expected[name], 1e-4)
    close(fit.residuals("normalized"), expected["normalized"], 0, 1e-4)
    if case.startswith("ar1"):
        close([fit.rho, fit.sigma], [expected["errors"], expected["sigma"]], 1e-4)
    elif case != "by_level":
        close(*fit.variance_coef.values(), expected["errors"], 1e-4)
    close(fit.whitened().se, fit.se)


def test_a_given_covariance():
    x, y = simulate(40, 3)
    sigma = 3 * linalg.toeplitz(0.8 ** np.arange(40)) + np.diag(np.arange(40.0))
    y[5], used, before = np.nan, np.arange(40) != 5, sigma.copy()
    fit = hx.gls(x, y, sigma=sigma, missing="drop")
    assert np.array_equal(sigma, before)
    root = np.linalg.cholesky(sigma[np.ix_(used, used)])
    coef, se = textbook_ols(*(np.linalg.solve(root, a[used]) for a in (with_ones(x), y)))
    close(fit.coef, coef)
    close(fit.se, se)
    close(fit.predict(x), with_ones(x) @ coef)
    law = stats.multivariate_normal(fit.fitted, root @ root.T * fit.rss / 39)
    close(fit.loglik, law.logpdf(y[used]))
    smaller = hx.gls(x[:, :2], y, sigma=sigma, missing="drop")
    close(hx.compare(smaller, fit)["pvalue"][1], fit.pvalue[3], 1e-8)


def test_a_diagonal_is_weighted_least_squares(mtcars):
    weighted = hx.ols("mpg ~ wt", mtcars, weights=1 / mtcars.hp, cov="HC3")
    fit = hx.gls("mpg ~ wt", mtcars, sigma="hp", cov="HC3")
    for name in ("coef", "se", "sigma", "aic"):
        close(getattr(fit, name), getattr(weighted, name))
    close(*(f.predict_interval(kind="prediction") for f in (fit, weighted)))


@pytest.mark.parametrize("rho", [-0.9, 0.0, 0.9995])
def test_long_series(rho):
    x, _ = simulate(60_000, 2)
    noise = signal.lfilter([1], [1, -rho], np.random.default_rng(1).standard_normal(len(x)))
    y = 1e6 + x @ [1, 2] + noise
    fit = hx.gls(x, y, errors="ar1")
    close(fit.rho, rho, 0, 4 * np.sqrt((1 - rho**2) / len(y)))

    def refit(r):
        rows = np.column_stack([with_ones(x), y - 1e6])
        rows = np.vstack([rows[0] * np.sqrt(1 - r * r), rows[1:] - r * rows[:-1]])
        plain = hx.ols(rows[:, :3], rows[:, 3], intercept=False)
        return plain, plain.loglik + np.log(1 - r * r) / 2

    plain, loglik = refit(fit.rho)
    close([*fit.coef[1:], *fit.se, fit.loglik], [*plain.coef[1:], *plain.se, loglik], 1e-8)
    assert all(refit(fit.rho + step)[1] < loglik for step in (-1e-5, 1e-5))


def test_prediction_intervals_follow_the_variance():
    cars = dataset("cars")
    for options in ({}, {"variance": "speed", "form": "power"}):
        fit = hx.gls("dist ~ speed", cars, **UNEQUAL, **options)
        weighted = hx.ols("dist ~ speed", cars, weights=fit.weights)
        close(
            fit.predict_interval(cars, "prediction"),
            weighted.predict_interval(kind="prediction"),
            1e-6,
        )


def test_refusals(mtcars):
    lopsided = np.eye(32) + np.eye(32, k=1)
    for options, message in [
        ({}, "one of sigma="),
        ({"sigma": np.ones((32, 32))}, "positive definite"),
        ({"sigma": lopsided}, "symmetric"),
        ({"sigma": np.eye(31)}, "32 × 32"),
        ({"sigma": "am"}, "row 3"),
        ({"errors": "ar1", "cov": "HC3"}, "uncorrelated"),
        ({**UNEQUAL, "variance": "am", "form": "power"}, "zero in row 3"),
    ]:
        with pytest.raises(ValueError, match=message):
            hx.gls("mpg ~ wt", mtcars, **options)
    x, y = simulate(30_000, 1)
    with pytest.raises(hx.DataError, match="20,000 rows"):
        hx.gls(x, y, sigma=np.broadcast_to(1.0, (30_000, 30_000)))
    with pytest.raises(ValueError, match="whitened"):
        hx.bootstrap(hx.gls("mpg ~ wt", mtcars, errors="ar1"))
    with pytest.warns(hx.ConvergenceWarning):
        assert not hx.gls("mpg ~ wt", mtcars, **UNEQUAL, max_iter=1).converged
