"""Containers, missing values, formulas and changed data, put to every entry point."""

import inspect
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import hatrix as hx
from every_model.registry import (
    BINOMIAL,
    ENTRIES,
    PER_ROW,
    REFUSED,
    ROW,
    TAKE_NO_DATA,
    TAKE_NO_ROWS,
    XZ,
    N,
    X,
    Y,
    Z,
    each,
    numbers,
    plain,
    quietly,
    same,
)
from support import close

FRAME = pd.DataFrame({"y": Y, "x": X, "z": Z})
KEPT = ROW != 4
GAPS = {
    "nan": lambda v: np.where(KEPT, v, np.nan),
    "None": lambda v: [*v[:4], None, *v[5:]],
    "NA": lambda v: pd.Series(v, dtype="Float64").where(KEPT),
    "null": lambda v: pa.array(v, mask=~KEPT),
    "masked": lambda v: np.ma.array(v, mask=~KEPT),
}
OPTIONS = [
    pytest.param(entry, option, id=f"{entry.name}-{option}")
    for entry in ENTRIES.values()
    for option in PER_ROW
    if entry.has(option) and not entry.has("use")
] + [pytest.param(BINOMIAL, "trials", id="glm-trials")]


def test_every_public_callable_is_registered():
    registered = {f.__name__ for entry in ENTRIES.values() for f in entry.functions} | {"Chunks"}
    public = {name: getattr(hx, name) for name in hx.__all__}
    # The other classes are results, errors and warnings, which a user does not construct.
    wanted = {name for name, x in public.items() if callable(x) and not inspect.isclass(x)}
    assert wanted | {"Chunks", "Tweedie"} == registered | TAKE_NO_DATA | TAKE_NO_ROWS


@each()
def test_types_and_layouts(entry):
    expected, index = plain(entry), ROW[::-1] // 2
    for x, y in [
        (X.astype(np.int8), Y[:, None]),
        (X.astype(np.float32), Y.astype(">f8")),
        (X[::-1].copy()[::-1], Y.tolist()),
        (pd.Series(X, index).astype("Int64"), pd.Series(Y, index)),
        (np.array([Decimal(value) for value in X]), pl.Series(Y)),
    ]:
        same(entry(x, y), expected)


@each("matrix", but="lack_of_fit")
def test_matrices_of_any_layout(entry):
    columns = np.column_stack([X, Z, ROW % 3 == 0])
    with quietly():
        expected = entry(columns, Y)
        same(entry(np.asfortranarray(columns[::-1, ::-1], ">i2")[::-1, ::-1], Y), expected)
        if not entry.has("chunked"):
            frame = pd.DataFrame({"a": X.astype("f4"), "b": Z.astype("u1"), "c": ROW % 3 == 0})
            same(entry(frame, Y), expected)


@each(but="no-x")
def test_a_missing_predictor(entry):
    expected = entry(X[KEPT], Y[KEPT])
    for gap in list(GAPS.values())[: 1 if entry.has("use") else None]:
        with pytest.raises(hx.DataError, match="row 4"):
            entry(gap(X), Y)
        same(entry(gap(X), Y, missing="drop"), expected)


@each(but="no-y use fit_responses")
def test_a_missing_response(entry):
    expected = entry(X[KEPT], Y[KEPT])
    for gap in GAPS.values():
        with pytest.raises(hx.DataError, match="row 4"):
            entry(X, gap(Y))
        same(entry(X, gap(Y), missing="drop"), expected)


@pytest.mark.parametrize("gap", GAPS.values(), ids=GAPS)
def test_each_of_many_responses_has_its_own_rows(gap):
    same(hx.fit_responses(X, gap(Y)), hx.fit_responses(X[KEPT], Y[KEPT]))


@pytest.mark.parametrize(("entry", "option"), OPTIONS)
def test_options_join_the_row_mask(entry, option):
    values = PER_ROW[option]
    expected = entry(X[KEPT], Y[KEPT], **{option: values[KEPT]})
    for gap in GAPS.values():
        with pytest.raises(hx.DataError, match="row 4"):
            entry(X, Y, **{option: gap(values)})
    same(entry(X, Y, missing="drop", **{option: GAPS["NA"](values)}), expected)
    with pytest.raises(hx.DataError):
        entry(X, Y, **{option: values[:-1]})
    if not entry.has("no-y") and not entry.has("chunked"):
        with pytest.raises(hx.DataError, match="index"):
            entry(X, pd.Series(Y), **{option: pd.Series(values, ROW[::-1])})


@pytest.mark.parametrize(("name", "option"), REFUSED.items())
def test_an_option_is_never_ignored(name, option):
    with pytest.raises(ValueError, match=r"robust covariance|all rows in memory"):
        ENTRIES[name](X, Y, **{option: PER_ROW[option]})


@each(but="use")
def test_bad_data(entry):
    text = np.array([f"{value},5" for value in X.astype(int)])
    cases = [(X[:0], Y[:0], "no (complete )?rows")]
    if not entry.has("no-x"):
        cases += [(np.r_[X[:-1], np.inf], Y, "infinit"), (text, Y, ",5")]
    if not entry.has("no-y"):
        cases += [(X, np.r_[Y[:-1], np.inf], "infinit")]
    if not entry.has("no-x") and not entry.has("no-y"):
        cases += [(X[:-1], Y, "rows|length"), (pd.Series(X), pd.Series(Y, ROW[::-1]), "index")]
    for x, y, message in cases:
        with pytest.raises(hx.DataError, match=message):
            entry(x, y, missing="drop")


@each("wald|many", but="scan cox")
def test_too_few_rows_give_no_finite_test(entry):
    for n in (1, 2, 3):
        try:
            with quietly():
                fit = entry(XZ[:n], Y[:n])
        except hx.DataError:
            continue
        with quietly():
            assert not np.isfinite(fit.pvalue).any()


@each("fit", "formula")
def test_rows_go_by_position(entry):
    fit, expected = entry("y ~ x", FRAME.set_axis(ROW[::-1] // 2)), entry(X, Y)
    close(fit.rows, ROW)
    close(fit.residuals(), expected.residuals(), 1e-6, 1e-9)


@each("formula", but="use")
def test_formulas(entry):
    data = FRAME.assign(**{"é x": X.astype(np.int8)})
    same(entry("y ~ I(`é x`**2 / 100)", data), entry(X**2 / 100, Y))
    for formula, message in [("y ~ x^2", r"I\(x\*\*2\)"), ("y ~ xx", "did you mean")]:
        with pytest.raises(hx.DataError, match=message):
            entry(formula, data)


@each("formula", "matrix", but="use chunked")
def test_the_callers_variables_hide_no_transform_or_column(entry):
    C = I = x = "the caller's own"  # noqa: E741, F841
    model, data = entry.functions[0], FRAME.assign(g=ROW % 2)
    settings = {"cox": {"event": np.ones(N)}, "fit_groups": {"by": np.zeros(N)}}.get(entry.name, {})
    # Called from here, since a formula sees the variables of its direct caller.
    fit = model("y ~ I(x) + C(g)", data, **entry.model.keywords, **settings)
    same(fit, entry(np.c_[X, ROW % 2], Y))


@each("formula", but="use")
def test_text_that_is_not_a_factor(entry):
    with pytest.raises(hx.DataError, match="price"):
        entry("y ~ price", FRAME.assign(price=[f" {value:.0f},5" for value in X]))
    rows = np.arange(12_000)
    with pytest.raises(hx.DataError, match="person"):
        entry("y ~ person", {"y": 1.0 + rows, "person": np.char.add("id", rows.astype(str))})


@each("formula", "matrix", but="lack_of_fit")
def test_levels_without_rows_get_no_column(entry):
    labels = np.where(KEPT, np.where(ROW % 2, "a", "d"), "c")
    data = FRAME.assign(f=pd.Categorical(labels, list("abcd")), x=GAPS["nan"](X))
    with quietly():
        same(entry("y ~ x + f", data), entry(np.c_[X, labels == "d"][KEPT], Y[KEPT]))


@each("formula", "fit", but="smoother")
@pytest.mark.parametrize("term", ["center(x)", "poly(x, 2)", "bs(x, df=3)"])
def test_a_basis_is_learned_once(entry, term):
    data = FRAME.assign(x=GAPS["nan"](X))
    with quietly():
        fit = entry(f"y ~ {term}", data)
    close(fit.rows, ROW[KEPT])
    close(fit.predict(data[2:7]), np.insert(fit.fitted[2:6], 2, np.nan), 1e-8)


@each("formula", "matrix", "fit|chunked")
def test_prediction_goes_by_name(entry):
    data = FRAME.assign(f=list("ab") * (N // 2))
    fit = entry("y ~ x + z + f", data)
    expected = fit.predict(data)[7:9] if entry.has("chunked") else fit.fitted[7:9]
    close(fit.predict(data[["f", "z", "x"]][7:9]), expected)
    new = {"x": [1], "z": [1], "f": ["new"]}
    with pytest.raises(hx.DataError, match="'new'"):
        fit.predict(new)
    assert np.isnan(fit.predict(new, unseen="nan")).all()


@each("fit", "matrix|loess")
def test_a_frame_of_predictors_is_matched_by_name(entry):
    fit = entry(FRAME[["x", "z"]], Y)
    close(fit.predict(FRAME[["z", "x"]]), fit.fitted, 1e-8)


@pytest.mark.parametrize("name", ["glm", "lasso", "lasso_path", "fit_groups", "scan", "chunked"])
def test_a_binomial_response_of_labels(name):
    model = {
        "glm": hx.glm,
        "lasso": ENTRIES["lasso"],
        "lasso_path": ENTRIES["lasso_path"],
        "fit_groups": ENTRIES["fit_groups"],
        "scan": hx.scan,
        "chunked": lambda *data, family: ENTRIES["chunked-glm"](*data, family=family, link=None),
    }[name]
    event = np.median(Y) < Y
    expected = model(X, 1.0 * event, family="binomial")
    for y in (event, np.where(event, "sick", "healthy")):
        fit = model(X, y, family="binomial")
        same(fit, expected)
    if hasattr(fit, "summary"):
        assert "sick" in str(fit.summary())


def original_or_refused(ask, expected):
    try:
        actual = ask()
    except hx.DataError as error:
        assert "changed" in str(error)  # noqa: PT017
    else:
        same(actual, expected)


def overwrites(entry):
    for target in range(2):
        data = X.copy(), Y.copy()
        fit = entry.model(*data)
        data[target][[3, 5]] = 1, 100
        yield fit


@each(but="chunked")
def test_overwritten_data(entry):
    expected = plain(entry)
    for fit in overwrites(entry):
        original_or_refused(lambda fit=fit: numbers(entry.then(fit)), expected)


ASKED_LATER = {
    "fitted": lambda fit: fit.fitted,
    "residuals": lambda fit: fit.residuals(),
    "predict": lambda fit: fit.predict(X[:9]),
    "predict_interval": lambda fit: fit.predict_interval(X[:9]),
    "influence": lambda fit: fit.influence().dfbetas,
    "anova": lambda fit: fit.anova(),
    "leverage": lambda fit: fit.leverage,
    "scores": lambda fit: fit.scores,
    "concordance": lambda fit: fit.concordance,
    "baseline_hazard": lambda fit: fit.baseline_hazard(),
    "null_deviance": lambda fit: fit.null_deviance,
    "profile_conf_int": lambda fit: fit.profile_conf_int(),
    "loglik": lambda fit: fit.loglik,
    "with_cov": lambda fit: fit.with_cov("CR1", PER_ROW["cluster"]).se,
}


@each("fit|pca")
def test_overwritten_data_and_what_is_computed_later(entry):
    kept = entry(X, Y)
    for name, ask in ASKED_LATER.items():
        if hasattr(kept, name) and (name != "with_cov" or entry.has("cluster")):
            expected = {name: np.asarray(ask(kept), float), "nobs": N}
            for fit in overwrites(entry):
                original_or_refused(lambda: {name: ask(fit), "nobs": N}, expected)  # noqa: B023


@each("formula", "matrix", "fit|chunked")
def test_markup_stays_text(entry):
    data = FRAME.assign(**{"<script>": X, "f": ["#", "%&_$"] * (N // 2)})
    fit = entry("y ~ `<script>` + f", data)
    table = hx.model_table([fit])
    for html in (fit.summary()._repr_html_(), table.to_html()):
        assert "&lt;script&gt;" in html
        assert "<script>" not in html
        assert "%&_$" not in html
    assert r"\%\&\_\$" in table.to_latex()
