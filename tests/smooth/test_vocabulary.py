"""Smoothers take formulas, counts and missing values as the other models do."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import hatrix as hx
from support import close, dataset, reference, wave

X, Y = wave(70)
DATA = pd.DataFrame({"x": X, "y": Y, "z": wave(70, 1)[0], "w": 1 + X, "n": np.arange(70) % 4})
USED, REPEATED = DATA[DATA.n > 0], DATA.loc[DATA.index.repeat(DATA.n)]
FIRST_COPIES = ~REPEATED.index.duplicated()
NEW = pd.DataFrame({"z": [0.4, 0.6], "note": ["a", "b"], "x": [0.7, 0.2]}, index=[5, 3])
SMOOTHERS = [
    hx.loess,
    hx.smoothing_spline,
    hx.local_polynomial,
    hx.nadaraya_watson,
    hx.gasser_muller,
]
SETTINGS = {
    "loess": partial(hx.loess, "y ~ x", span=0.3),
    "loess-gcv": partial(hx.loess, "y ~ x", span="gcv"),
    "loess-robust": partial(hx.loess, "y ~ x", robust=True),
    "loess-surface": partial(hx.loess, "y ~ x + z"),
    "spline-gcv": partial(hx.smoothing_spline, "y ~ x"),
    "spline-loo": partial(hx.smoothing_spline, "y ~ x", penalty="loo"),
    "spline-df": partial(hx.smoothing_spline, "y ~ x", df=6),
    "local-cv": partial(hx.local_polynomial, "y ~ x"),
    "local-plugin": partial(hx.local_polynomial, "y ~ x", bandwidth="plugin"),
    "mean": partial(hx.nadaraya_watson, "y ~ x", bandwidth=0.1),
    "gasser-muller": partial(hx.gasser_muller, "y ~ x", bandwidth="gcv"),
}


@pytest.mark.parametrize("smoother", SMOOTHERS)
def test_every_way_to_pass_the_data(smoother):
    expected = smoother(X, Y).predict(NEW.x.to_numpy())
    close(smoother(x=X, y=Y).predict(NEW.x.to_numpy()), expected)
    for fit in (
        smoother("y ~ x", DATA),
        smoother("y ~ x", data=DATA),
        smoother(formula="y ~ x", data=DATA),
        smoother(x="y ~ x", y=DATA),
        smoother(DATA[["x"]], DATA.y),
        smoother(DATA.x, DATA.y),
    ):
        close(fit.predict(NEW), expected)
        assert list(fit.predict_interval(NEW).index) == [5, 3]
    for arguments in ({}, {"formula": "y ~ x"}, {"x": X, "y": Y, "data": DATA}):
        with pytest.raises(TypeError, match="formula, data"):
            smoother(**arguments)
    for formula in ("y ~ 1", "y ~ C(n)"):
        with pytest.raises(hx.DataError, match=r"predictor|column"):
            smoother(formula, DATA)


def test_counts_against_loess_on_repeated_rows():
    fit = hx.loess("dist ~ speed", dataset("cars"), 0.5, freq=1 + np.arange(50) % 3)
    band, expected = fit.predict_interval({"speed": [6, 14.5, 24]}), reference("smooth_counts")
    for name, value in {"df": fit.df, "sigma": fit.sigma, **band[["fit", "se"]]}.items():
        close(value, expected["loess"][name])


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("name", SETTINGS)
def test_counts_equal_repeated_rows(name, weights, tmp_path):
    fit = SETTINGS[name](DATA, freq="n", weights=weights)
    expected = SETTINGS[name](REPEATED, weights=weights)
    fit.save(tmp_path / "fit")
    close(fit.rows, USED.index)
    for found in (fit, hx.load(tmp_path / "fit")):
        for figure in ("nobs", "df", "df_resid", "rss", "sigma", "gcv", "loo"):
            close(getattr(found, figure), getattr(expected, figure))
        for values in {"fitted", "leverage", "robust_weights"} & set(dir(fit)):
            close(getattr(found, values), getattr(expected, values)[FIRST_COPIES])
        close(found.residuals("pearson"), expected.residuals("pearson")[FIRST_COPIES])
        close(found.tuning(), expected.tuning())
        close(found.predict_interval(NEW), expected.predict_interval(NEW))
        bands = (x.predict_interval(kind="prediction") for x in (found, expected))
        close(next(bands), next(bands)[FIRST_COPIES])
        assert str(found.summary()).split("\n\n")[1] == str(expected.summary()).split("\n\n")[1]
    for folds in (4, "loo", "n"):
        errors = [hx.cross_validate(x, folds, seed=1) for x in (fit, expected)]
        close([errors[0].error, errors[0].se], [errors[1].error, errors[1].se])
        assert len(errors[0].predictions) == len(USED)


def test_too_many_copies_are_refused():
    with pytest.raises(hx.DataError, match="smaller counts"):
        hx.loess(X, Y, freq=np.full(70, 1e9))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("loess", "span 0.3, degree 2\nThe span was given"),
        ("loess-gcv", "span was chosen by generalised"),
        ("spline-df", "degrees of freedom asked for\nEffective degrees of freedom: 6\n"),
        ("local-cv", "bandwidth was chosen by leave-one-out"),
        ("local-plugin", "bandwidth was chosen by the plug-in rule"),
    ],
)
def test_summary(name, words, tmp_path):
    holed = DATA.assign(y=DATA.y.where(DATA.index > 1))
    fit = SETTINGS[name](holed)
    fit.save(tmp_path / "fit")
    text = str(fit.summary())
    assert words in text
    assert "Observations: 68; 2 rows dropped for missing values" in text
    assert f"Residual standard error: {fit.sigma:.4g} on" in text
    assert str(hx.load(tmp_path / "fit").summary()) == text
    with pytest.raises(hx.DataError, match="row 0"):
        SETTINGS[name](holed, missing="raise")


def test_summary_as_html():
    html = hx.loess("`<b>` ~ x", DATA.rename(columns={"y": "<b>"})).summary()._repr_html_()
    assert "&lt;b&gt;" in html
    assert "The span was given<br>" in html
    assert "<table>" not in html
