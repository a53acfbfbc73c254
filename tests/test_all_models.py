"""Every model treats its input alike. Clean input is compared with R in each model's own tests."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import hatrix as hx
from support import close


def cox(x, y, **options):
    n = len(y["y"]) if isinstance(x, str) else len(y)
    return hx.cox(x, y, event=np.ones(n), **options)


def groups(x, y, **options):
    return hx.fit_groups(
        x, y, by=np.zeros(len(y["y"]) if isinstance(x, str) else len(y)), **options
    )


WITH_TERMS = {
    "ols": hx.ols,
    "glm": partial(hx.glm, family="gamma", link="log"),
    "robust": hx.robust,
    "quantile": partial(hx.quantile, q=0.47),
    "ridge": hx.ridge,
    "lasso": partial(hx.lasso, penalty=0.01, tol=1e-9),
    "pcr": partial(hx.pcr, n_components=1),
    "cox": cox,
}
SMOOTHERS = {
    "nadaraya_watson": partial(hx.nadaraya_watson, bandwidth=9),
    "gasser_muller": partial(hx.gasser_muller, bandwidth=9),
    "local_polynomial": partial(hx.local_polynomial, bandwidth="gcv"),
    "loess": hx.loess,
    "spline": hx.smoothing_spline,
}
FORMULAS = WITH_TERMS | SMOOTHERS | {"groups": groups}
WEIGHTED = FORMULAS | {
    "scan": lambda x, y, **options: hx.scan(np.cos(np.asarray(y, float)), y, x, **options),
    "nls": lambda x, y, **options: hx.nls(lambda x, a, b: a + b * x, x, y, [1, 1], **options),
}
MODELS = WEIGHTED | {"gls": partial(hx.gls, errors="heteroskedastic", form="exponential")}
each = lambda models: pytest.mark.parametrize("model", models.values(), ids=models)  # noqa: E731

RNG = np.random.default_rng(3)
X = RNG.permutation(120)[:90].astype(float)
Y = 5 + X / 50 + np.sin(X / 20) + RNG.random(90)


def answer(fit):
    return fit.coef if hasattr(fit, "coef") else fit.fitted


def frozen(values):
    copy = values.copy()
    copy.setflags(write=False)
    return copy


@each(MODELS)
def test_types_and_layouts(model):
    expected, index = answer(model(frozen(X), frozen(Y))), np.arange(90)[::-1] // 2
    for x, y in [
        (X.astype(np.int8), Y[:, None]),
        (X.astype(np.float32), Y.astype(">f8")),
        (X[::-1].copy()[::-1], Y.tolist()),
        (pd.Series(X, index).astype("Int64"), pd.Series(Y, index)),
    ]:
        close(answer(model(x, y)), expected, 1e-7)


@each(MODELS)
@pytest.mark.parametrize("gap", [np.nan, None, pd.NA, np.ma.masked])
def test_missing_values(model, gap):
    x = (
        np.ma.array(X, mask=np.arange(90) == 4)
        if gap is np.ma.masked
        else np.array([*X[:4], gap, *X[5:]])
    )
    with pytest.raises(hx.DataError, match="row 4"):
        model(x, Y)
    close(
        answer(model(x, Y, missing="drop")), answer(model(np.delete(X, 4), np.delete(Y, 4))), 1e-6
    )


@each(MODELS)
def test_bad_data(model):
    for x, y in [
        (np.r_[X[:-1], np.inf], Y),
        (X[:-1], Y),
        (X[:0], Y[:0]),
        (pd.Series(X), pd.Series(Y, np.arange(90)[::-1])),
        (np.array([f"{value},5" for value in X.astype(int)]), Y),
    ]:
        with pytest.raises(hx.DataError):
            model(x, y, missing="drop")


@each(WEIGHTED)
def test_weights(model):
    weights = np.r_[0, 0, 1 + np.arange(88) % 3]
    close(
        answer(model(X, Y, weights=weights)), answer(model(X[2:], Y[2:], weights=weights[2:])), 1e-6
    )
    with pytest.raises(hx.DataError, match="negative"):
        model(X, Y, weights=weights - 1)


@each(FORMULAS)
def test_formulas(model):
    data = pd.DataFrame({"y": Y, "é x": X.astype(np.int8), "x": X})
    close(answer(model("y ~ I(`é x`**2 / 100)", data)), answer(model(X**2 / 100, Y)), 1e-6)
    for formula, message in [("y ~ x^2", r"I\(x\*\*2\)"), ("y ~ xx", "did you mean")]:
        with pytest.raises(hx.DataError, match=message):
            model(formula, data)


@each(WITH_TERMS)
def test_prediction(model):
    data = pd.DataFrame({"y": Y, "x": X, "f": pd.Categorical(list("<$") * 45, list("<z$"))})
    fit = model("y ~ center(x) + f", data)
    assert [name for name in fit.names if name[0] == "f"] == ["f[T.$]"]
    close(fit.predict(data[["f", "x"]][7:9]), fit.fitted[7:9])
    with pytest.raises(hx.DataError, match="'new'"):
        fit.predict({"x": [1], "f": ["new"]})
    assert np.isnan(fit.predict({"x": [1], "f": ["new"]}, unseen="nan")).all()
    assert "T.$" not in fit.summary()._repr_html_()


@each(WITH_TERMS | SMOOTHERS | {"nls": MODELS["nls"], "gls": MODELS["gls"]})
def test_overwritten_data(model):
    x, y = X.copy(), Y.copy()
    fit, message = model(x, y), None
    x[3], y[5] = 0, 1
    try:
        close(fit.residuals(), model(X, Y).residuals(), 1e-9, 1e-12)
    except hx.DataError as error:
        message = str(error)
    assert message is None or "changed" in message


VALUES = st.sampled_from([0, 1, 2, 3, 5, -1, 0.5, 7, 100, 1e-300, 1e30, -1e300, np.nan, np.inf])


@each(MODELS | {"responses": hx.fit_responses})
@settings(max_examples=40)
@given(st.data())
def test_odd_arrays_give_a_result_or_a_clear_error(model, data):
    n, columns = (
        data.draw(st.integers(0, 12)),
        data.draw(st.sampled_from([(), (), (1,), (0,), (3,)])),
    )
    values = data.draw(st.sampled_from([VALUES, st.integers(1, 9), st.floats(0.5, 9)]))
    x, y = (
        data.draw(arrays.arrays(float, shape, elements=values, fill=st.nothing()))
        for shape in ((n, *columns), n)
    )
    with np.errstate(all="ignore"):
        x = np.asarray(
            x.astype(data.draw(st.sampled_from(["f8", "f4", ">f8", "i2"]))),
            order=data.draw(st.sampled_from("CF")),
        )
    x, y = frozen(x)[::-1], frozen(y)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            fit = model(x, y, missing="drop")
        except hx.DataError:
            return
        assert not np.isinf(answer(fit)).any()
        assert str(fit.summary() if hasattr(fit, "summary") else fit)
