"""Nonlinear models that are given as formulas."""

import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import special

import hatrix as hx
from support import ROOT, close, dataset
from support import reference as from_r

R = from_r("nonlinear_formulas")
NIST = ROOT.parent / "shared" / "nist" / "certified.json"
PROBLEMS = json.loads(NIST.read_text())["nonlinear"] if NIST.exists() else {}
DATA = dataset("Puromycin")[:12].assign(w=lambda d: d.conc**-0.5, g=list("abcd") * 3)
FORMULA, START = "rate ~ v * conc / (k + conc)", {"v": 200, "k": 0.1}
NEW = pd.DataFrame({"note": ["a", "b"], "conc": [0.3, 0.9]}, index=[7, 2])
X = np.array(R["values"]["x"])
NUMPY = {
    "np.arcsin(x) + numpy.square(x) + math.exp(x)": np.arcsin(X) + X**2 + np.exp(X),
    "where((x > 0.2) & (x < 0.5), cbrt(x), clip(x, 0.2, 0.8))": [0.2, 0.4 ** (1 / 3), 0.8],
    "erf(x) + expit(x) + logit(x)": special.erf(X) + special.expit(X) + special.logit(X),
    "maximum(x, 0.5) + power(x, 3) + arctan2(1, x)": np.fmax(X, 0.5) + X**3 + np.arctan2(1, X),
}
VALUES = {text: values for text, values in R["values"].items() if text != "x"} | NUMPY


def saturating(x, v, k):
    return v * x / (k + x)


@pytest.mark.parametrize("name", [name for name in R if name != "values"])
def test_against_r(name, tmp_path):
    expected, data = R[name], dataset("Puromycin" if name == "indicator" else "airquality")
    reference = 60
    fit = hx.nls(expected["formula"], data, start=expected["start"])
    reference += 1  # The fit has its own copy.
    assert fit.names == list(expected["start"])
    fit.save(tmp_path / "fit")
    for found in (fit, hx.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        for figure in ("coef", "se", "sigma", "nobs"):
            close(getattr(found, figure), expected[figure], 1e-6)
        close(found.predict(data[:4]), expected["predicted"], 1e-6)
        close(found.predict_interval(data[:9]), fit.predict_interval(data[:9]))
        assert "Derivatives: complex step" in (text := str(found.summary()))
        assert ("Constants: reference = 60" in text) == (name == "constant")


@pytest.mark.parametrize("text", VALUES)
def test_operators_and_functions(text):
    data = {"x": X, "y": np.array(VALUES[text]) + 1 + np.array([1, -2, 1]) / 10}
    close(hx.nls(f"y ~ a + ({text})", data, {"a": 0}).fitted - 1, VALUES[text], 1e-9, 1e-12)


@pytest.mark.parametrize("text", [text for text in VALUES if "round" not in text])
def test_the_complex_step_passes_through_each_function(text):
    # Each x becomes x + a. The complex step is used only if it agrees with differences.
    moved = pd.Series([text]).str.replace(r"\bx\b", "(u + a)", regex=True)[0]
    data = {"u": X[[0, 2]], "y": np.array(VALUES[text])[[0, 2]]}
    fit = hx.nls(f"y ~ 99 * a + ({moved})", data, {"a": 0})
    assert "Derivatives: complex step" in str(fit.summary())


@pytest.mark.parametrize("start", ["start1", "start2"])
@pytest.mark.parametrize("name", [x for x in PROBLEMS if "[" not in PROBLEMS[x]["model"]])
def test_nist(name, start):
    problem = PROBLEMS[name]
    data = {key: np.array(problem[key], float).squeeze() for key in "xy"}
    first = {f"b{j}": float(value) for j, value in enumerate(problem[start], 1)}
    fit = hx.nls(f"y ~ {problem['model']}".replace("**", "^"), data, first)
    close(fit.coef, problem["coef"], 1e-6)
    close(fit.se, problem["se"], 3e-3 if name == "Lanczos1" else 1e-4)


def test_all_uses_agree_with_the_function():
    fit = hx.nls(FORMULA, DATA, START, weights="w")
    close(fit.profile_conf_int(), from_r("survival")["nls"]["profile"], 1e-5)
    larger = hx.nls(f"{FORMULA} + c", DATA, START | {"c": 1}, weights="w")
    close(hx.compare(larger, fit)["statistic"].iloc[1], from_r("survival")["nls"]["f"], 1e-6)
    other = hx.nls(model=saturating, x=DATA.conc, y=DATA.rate, start=START, weights=DATA.w)
    close(fit.predict_interval(NEW), other.predict_interval(NEW.conc))
    assert list(fit.predict_interval(NEW).index) == [7, 2]
    close(fit.with_cov("CR1", "g").se, other.with_cov("CR1", DATA.g).se)
    close(hx.cross_validate(fit, "g").error, hx.cross_validate(other, DATA.g).error)
    for method in ("pairs", "residual"):
        close(*(hx.bootstrap(x, method, 9, seed=1).draws for x in (fit, other)))


def test_plots():
    import matplotlib.pyplot as plt

    fit = hx.nls(FORMULA, DATA, START)
    ax = fit.plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("conc", "rate")
    x, y = ax.lines[-1].get_data()
    close(y, saturating(x, *fit.coef))
    assert hx.plot.profile(fit).size == 2
    for right in ("v * conc + k * w", 'v + k * (g == "a")'):
        assert hx.nls(f"rate ~ {right}", DATA, START).plot().get_xlabel() == "Fitted value"
    plt.close("all")


def test_ways_to_call_it():
    expected = hx.nls(saturating, DATA.conc, DATA.rate, START).coef
    odd = DATA.rename(columns={"rate": "rate ~ 1/s", "conc": "é.in"})
    dose, conc, exp = DATA.conc.to_numpy(), 5, 6  # noqa: F841
    for fit in (
        hx.nls(formula=FORMULA, data=DATA, start=START),
        hx.nls(FORMULA, data=DATA, start=pd.Series(START)),
        hx.nls(FORMULA, pl.DataFrame(DATA.to_dict("list")), START),
        hx.nls("`rate ~ 1/s` ~ v * é.in /\n (k + `é.in`)", odd, START),
        hx.nls("rate ~ v * dose / (k + exp(log(dose)))", DATA, START),
        hx.nls("rate ~ saturating(conc, k=k, v=v)", DATA, START),
    ):
        close(fit.coef, expected, 1e-7)
    close(hx.nls("rate ~ a", DATA, {"a": 1}).predict(NEW), [DATA.rate.mean()] * 2)
    small = {"x": np.array([10, 20, 30], np.int8), "y": [100, 400, 900]}
    close(hx.nls("y ~ a * x^2", small, {"a": 2}).coef, [1])


def test_missing_values():
    holed = DATA.assign(conc=DATA.conc.where(DATA.index != 3), state=None)
    fit = hx.nls(FORMULA, holed, START)
    close(fit.coef, hx.nls(FORMULA, DATA.drop(3), START).coef)
    assert "1 row dropped" in str(fit.summary())
    with pytest.raises(hx.DataError, match="'conc' has a missing value in row 3"):
        hx.nls(FORMULA, holed, START, missing="raise")
    with pytest.warns(hx.HatrixWarning, match="undefined in 1 rows"):
        assert hx.nls("log(rate - 50) ~ v * conc^k", DATA, {"v": 5, "k": 0.1}).nobs == 11
    hiding = hx.nls("rate ~ v + k * ifelse(w > 2, conc, 0)", DATA, START)
    assert hiding.predict_interval({"w": 1, "conc": [np.nan]}).isna().all(axis=None)
    with pytest.raises(hx.DataError, match="no column 'conc'"):
        fit.predict({"dose": [1]})


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("rate ~ v * conc", "start has 'k', which the formula does not use"),
        ("rate ~ v * cnoc / k", "'cnoc' in the formula is not a parameter.*did you mean 'conc'"),
        ("rate ~ v * conc / k + dataset", "'dataset' in the formula is not a parameter"),
        ("rate ~ v * X / k", "'X' has 3 rows"),
        ("rate / v ~ k * conc", "response has the parameter 'v'"),
        ("2 ~ v * conc^k", "uses no column"),
        ("~ rate - v * conc^k", "must have the form"),
        ("rate ~ v * (conc^k", "not a complete expression"),
        ("rate ~ v conc^k", "not a complete expression"),
        ("rate ~ v * conc %% k", "not a complete expression"),
        ("rate ~ 2(v + conc^k)", r"\* is missing"),
        ("rate ~ v[g] * conc^k", "has an index"),
        ("rate ~ v * (0 < conc < k)", "chains comparisons"),
        ("rate ~ v * pnorm(mean=k, conc)", "named arguments must come last"),
        ("rate ~ v * exp(k, conc)", "exp does not take these"),
        ("rate ~ v * conc^k / max(conc)", "calls 'max'.*compute the number first"),
        ("rate ~ v * conc^k / conc.mean()", "calls 'conc.mean'"),
        ("rate ~ v * (conc / np.mean(conc))^k", "depend on other rows"),
        ("np.cumsum(rate) ~ v * conc^k", "depend on other rows"),
        ("rate ~ v * g^k", "column 'g' has 'a' in row 0.*indicator"),
        ("rate ~ v + k * (g == 'z')", "never equals 'z'"),
        ("rate ~ v + k * (conc == 'z')", "is not text"),
        ("rate ~ v + conc * (k == 'z')", "compared with text"),
        ("rate ~ v * log(-k * conc)", "returns nan at the start"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(hx.DataError, match=message):
        hx.nls(formula, DATA, START)


def test_bad_calls():
    with pytest.raises(hx.DataError, match=r"'k' is both a parameter .* and a column"):
        hx.nls(FORMULA, DATA.assign(k=1), START)
    with pytest.raises(hx.DataError, match="one finite number"):
        hx.nls(FORMULA, DATA, {"v": [1, 2], "k": 1})
    for arguments in ([FORMULA, DATA], [FORMULA, DATA, [200, 0.1]], [saturating, X, X]):
        with pytest.raises(TypeError, match="dict of starting values"):
            hx.nls(*arguments)
    with pytest.raises(TypeError, match="leave jacobian= out"):
        hx.nls(FORMULA, DATA, START, jacobian=saturating)


def test_only_a_trusted_file_calls_other_functions(tmp_path):
    path, edited = tmp_path / "fit", tmp_path / "edited"
    fit = hx.nls("rate ~ v * special.erfcx(k * conc)", DATA, {"v": 100, "k": -0.5})
    fit.save(path)
    with pytest.raises(hx.DataError, match="trusted=True"):
        hx.load(path)
    close(hx.load(path, trusted=True).predict(NEW), fit.predict(NEW))

    hx.nls(FORMULA, DATA, START).save(path)
    with pytest.raises(ValueError, match="leave function= out"):
        hx.load(path, function=saturating)
    for text, message in [("print(conc)", "trusted=True"), ("(conc).real", "cannot read")]:
        with zipfile.ZipFile(path) as old, zipfile.ZipFile(edited, "w") as new:
            for name in old.namelist():
                new.writestr(name, old.read(name).replace(b"(k + conc)", text.encode()))
        with pytest.raises(hx.DataError, match=message):
            hx.load(edited)


def test_a_callers_function_replaces_a_known_one(tmp_path):
    plogis = saturating
    fit = hx.nls("rate ~ plogis(conc, v, k)", DATA, start=START)
    close(fit.coef, hx.nls(FORMULA, DATA, start=START).coef, 1e-7)
    fit.save(tmp_path / "fit")
    close(hx.load(tmp_path / "fit", trusted=True).predict(NEW), plogis(NEW.conc, *fit.coef))
