import json
import math

import numpy as np
import pandas as pd
import pytest

import hatrix as hx
from support import ROOT, close, close_cov, dataset, reference

NIST = ROOT.parent / "shared" / "nist" / "certified.json"
PROBLEMS = json.loads(NIST.read_text())["nonlinear"] if NIST.exists() else {}
TREATED = dataset("Puromycin")[:12]
X, Y = TREATED["conc"].to_numpy(), TREATED["rate"].to_numpy()


def saturating(x, v, k):
    return v * x / (k + x)


def real_only(model):
    return lambda x, *b: model(x, *map(float, np.real(b)))


@pytest.mark.parametrize("wrap", [lambda model: model, real_only])
@pytest.mark.parametrize("start", ["start1", "start2"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_nist(name, start, wrap):
    problem = PROBLEMS[name]
    names = ", ".join(f"b{j + 1}" for j in range(len(problem["coef"])))
    model = eval(f"lambda x, {names}: {problem['model']}", vars(np))
    x, y, first = (np.array(problem[key], float).squeeze() for key in ("x", "y", start))
    fit = hx.nls(wrap(model), x, y, first)
    assert fit.converged
    close(fit.coef, problem["coef"], 1e-6)
    # Lanczos1's residuals are so small that rounding the data to float64 moves their third digit.
    close(fit.se, problem["se"], 3e-3 if name == "Lanczos1" else 1e-4)


@pytest.mark.parametrize(
    ("model", "jacobian", "derivatives"),
    [
        (saturating, None, "complex step"),
        (lambda x, v, k: abs(v) * x / (k + x), None, "central differences"),
        (lambda x, v, k: v * x / (math.fabs(k) + x), None, "central differences"),
        (saturating, lambda x, v, k: np.c_[x / (k + x), -v * x / (k + x) ** 2], "given"),
    ],
)
def test_against_r(model, jacobian, derivatives):
    expected, weights = reference("survival")["nls"], X**-0.5
    fit = hx.nls(model, X, Y, {"k": 0.1, "v": 200}, jacobian=jacobian, weights=weights)
    assert f"Derivatives: {derivatives}" in str(fit.summary())
    for name in ("coef", "se", "sigma", "aic"):
        close(getattr(fit, name), expected[name], 1e-6)
    close(fit.with_cov("HC0").se, expected["hc0"], 1e-6)
    close(fit.profile_conf_int(), expected["profile"], 1e-5)
    larger = hx.nls(
        lambda x, v, k, c: c + saturating(x, v, k), X, Y, [200, 0.1, 1], weights=weights
    )
    close(hx.compare(larger, fit)["statistic"].iloc[1], expected["f"], 1e-6)


@pytest.mark.parametrize("wrap", [lambda model: model, real_only])
@pytest.mark.parametrize("start", [[0, 0], [3, -2]])
def test_a_parameter_at_zero(start, wrap):
    x = np.linspace(-1, 1, 21)
    y = 1 + 0.01 * x**3
    fit, linear = hx.nls(wrap(lambda x, a, b: a + b * x**2), x, y, start), hx.ols(x**2, y)
    close(fit.coef, [1, 0], 0, 1e-10)
    close_cov(fit.vcov, linear.vcov, 1e-8)
    close(fit.profile_conf_int(), linear.conf_int(), 1e-7)
    close(
        fit.predict_interval([2.0], "prediction"),
        linear.predict_interval([4.0], "prediction"),
        1e-7,
    )


def test_fixed_and_bounded_parameters():
    free = hx.nls(saturating, X, Y, [200, 0.1])
    fixed = hx.nls(saturating, X, Y, [200, 0.1], bounds={"k": (0.05, 0.05)})
    linear = hx.ols(X / (0.05 + X), Y, intercept=False)
    close([fixed.coef, fixed.se], [[*linear.coef, 0.05], [*linear.se, np.nan]], 1e-8)
    close(hx.compare(fixed, free)["statistic"][1], (linear.rss / free.rss - 1) * 10, 1e-8)
    with pytest.warns(hx.HatrixWarning, match="'k' lies on a bound"):
        bounded = hx.nls(
            real_only(saturating), X, Y, {"v": 200, "k": 0.01}, bounds=(0, [np.inf, 0.05])
        )
    close(bounded.coef, fixed.coef, 1e-8)
    assert bounded.converged


@pytest.mark.parametrize("wrap", [lambda model: model, real_only])
def test_a_singular_jacobian(wrap):
    with pytest.warns(hx.RankWarning, match="'a', 'b'"):
        fit = hx.nls(
            wrap(lambda x, a, k, b: a * b * x / (k + x)), X, Y, {"a": 9, "k": 0.1, "b": 20}
        )
    close(fit.se, [np.nan, hx.nls(saturating, X, Y, [200, 0.1]).se[1], np.nan], 1e-6)


def test_layouts_of_x(mtcars):
    frame = mtcars[["wt", "hp"]].astype(float)
    frame.loc[3, "hp"] = np.nan
    expected = hx.ols(frame, mtcars.mpg, intercept=False, missing="drop")
    for model, x in [
        (lambda x, a, b: a * x.wt + b * x.hp, frame),
        (lambda x, a, b: a * x["wt"] + b * x["hp"], dict(frame)),
        (lambda x, a, b: a * x[0] + b * x[1], frame.to_numpy().T),
        (lambda x, *b: x @ b, frame.to_numpy()),
    ]:
        fit = hx.nls(model, x, mtcars.mpg, [1, 1], missing="drop")
        close(fit.se, expected.se, 1e-8)
        close(fit.predict_interval(x), expected.predict_interval(frame), 1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": lambda x, v, k: v * np.log(k - x)}, "nan at the start in row 4"),
        ({"model": lambda x, v, k: x[:3]}, "each of the 12 rows"),
        ({"start": {"v": 1, "q": 2}}, "make them agree"),
        ({"bounds": {"k": (1, None)}}, "outside its bounds"),
        ({"jacobian": lambda x, v, k: np.c_[x / (k + x), v * x]}, "column for 'k'"),
        ({"x": np.where(X > 1, np.nan, X)}, "missing value in row 10"),
        ({"y": pd.Series(Y, index=np.arange(12) + 1), "x": pd.Series(X)}, "index"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(hx.DataError, match=message):
        hx.nls(**{"model": saturating, "x": X, "y": Y, "start": [200, 0.1]} | changes)


def test_a_minimum_at_infinity_is_not_converged():
    with pytest.warns(hx.HatrixWarning):
        fit = hx.nls(saturating, X, X**1.2, [1, 1], bounds=(0, np.inf))
    assert not fit.converged or fit.unidentified


@pytest.mark.parametrize("method", ["pairs", "wild", "residual", "parametric"])
def test_bootstrap_and_cross_validation(method):
    rng = np.random.default_rng(0)
    x, weights = rng.uniform(0, 1, 80), 1.0 + np.arange(80) % 2
    y = saturating(x, 200, 0.1) + rng.normal(0, 5 / weights**0.5)
    fit = hx.nls(saturating, x, y, [200, 0.1], weights=weights)
    boot = hx.bootstrap(fit, method, 99, seed=1)
    counts, response = boot.replicate(3)
    refit = hx.nls(saturating, x, response, [200, 0.1], weights=weights, freq=counts)
    close(boot.draws[3], refit.coef, 1e-7)
    close([boot.se, np.median(boot.replicate_se, axis=0)], [fit.se] * 2, 0.3)
    rest = hx.nls(saturating, x[40:], y[40:], [200, 0.1], weights=weights[40:])
    close(hx.cross_validate(fit, np.arange(80) // 40).predictions[:40], rest.predict(x[:40]), 1e-7)


def peak(x, a, place, width):
    return a * np.exp(-(((x - place) / width) ** 2) / 2)


def peak_slopes(x, a, place, width):
    u, shape = (x - place) / width, peak(x, 1, place, width)
    return np.c_[shape, a * shape * u / width, a * shape * u**2 / width]


@pytest.mark.parametrize("origin", [2000, 6000, 1e5, 1.7e9])
@pytest.mark.parametrize(
    ("model", "jacobian"), [(peak, None), (real_only(peak), None), (peak, peak_slopes)]
)
def test_a_narrow_peak_far_from_zero(origin, model, jacobian):
    x, truth = np.arange(40) / 8, [2, 2.5, 0.5]
    slopes, noise = peak_slopes(x, *truth), np.sin(np.arange(40) ** 2) / 20
    noise -= slopes @ np.linalg.lstsq(slopes, noise, None)[0]  # so that the truth is the minimum
    fit = hx.nls(model, x + origin, peak(x, *truth) + noise, [1, origin + 2, 1], jacobian=jacobian)
    assert fit.converged
    close(fit.coef - [0, origin, 0], truth, 1e-6)
    close(fit.se, np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes)) * (noise @ noise) / 37), 1e-5)


def test_a_model_that_raises_outside_its_domain():
    def model(x, a, b):
        return np.array([a * math.log(value - b) for value in x])

    x = np.linspace(0.1, 5, 30)
    close(hx.nls(model, x, 2 * np.log(x - 0.09), [1, -3]).coef, [2, 0.09], 1e-7)
    with pytest.raises(hx.DataError, match="at the start"):
        hx.nls(model, x, x, [1, 3])


def test_new_rows_in_another_container():
    fit = hx.nls(saturating, TREATED["conc"], Y, [200, 0.1])
    close(fit.predict(TREATED[["conc"]]), saturating(X, *fit.coef))
    with pytest.raises(hx.DataError, match="2 columns"):
        fit.predict({"u": X, "v": X})
    table = pd.DataFrame({"u": X, "v": X**2})
    y = 2 * X + 3 * X**2
    for model, x in [
        (lambda x, a, b: a * x["u"] + b * x["v"], table),
        (lambda x, a, b: a * x[:, 0] + b * x[:, 1], table.to_numpy()),
    ]:
        fit = hx.nls(model, x, y, [1, 1])
        for rows in (slice(1, 3), slice(5)):
            close(fit.predict(table[rows]), y[rows])
            close(fit.predict(table.to_numpy()[rows]), y[rows])


@pytest.mark.parametrize("start", [[1], [1, 1, 1], {"v": 1}])
def test_a_start_of_the_wrong_length(start):
    with pytest.raises(hx.DataError, match="the model takes"):
        hx.nls(saturating, X, Y, start)


def test_crossed_bounds():
    with pytest.raises(hx.DataError, match="above its upper"):
        hx.nls(saturating, X, Y, [200, 0.1], bounds=[(100, 300), (0, 1)])


def test_a_narrow_peak_on_a_trend():
    def model(x, a, place, width):
        return peak(x, a, place, width) + 0.1 * (x - place)

    x, truth = 1e5 + np.arange(40) / 8, [2, 1e5 + 2.5, 0.5]
    fit = hx.nls(model, x, model(x, *truth), [1, 1e5 + 2, 1])
    assert fit.converged
    close(fit.coef, truth, 1e-8)


def test_a_huge_parameter_that_starts_at_zero():
    fit = hx.nls(lambda x, a, b: a + b * x, X * 1e-20, Y, [1, 0])
    close(fit.coef, np.polyfit(X, Y, 1)[::-1] * [1, 1e20], 1e-8)


def test_an_unused_parameter_gives_one_warning():
    with pytest.warns(hx.RankWarning, match="'c'") as caught:
        fit = hx.nls(lambda x, a, b, c: a + b * x, X, Y, [1, 1, 1])
    assert len(caught) == 1
    close(fit.coef[:2], np.polyfit(X, Y, 1)[::-1], 1e-8)


def test_a_parameter_too_small_for_a_complex_step():
    fit = hx.nls(lambda x, a, b: a + b * x, X * 1e150, Y * 1e-135, [1e-133, 1e-283])
    close(fit.coef * [1e135, 1e285], np.polyfit(X, Y, 1)[::-1], 1e-7)
