import numpy as np
import pytest

import hatrix as hx
from support import close, dataset

DATA = dataset("mtcars").assign(w=1.0 + np.arange(32) % 3, fold=list("abcd") * 8)
FORMULA = "mpg ~ wt + hp"


def squared(y, mean):
    return (y - mean) ** 2


MODELS = {
    "ols": (hx.ols, {}, squared),
    "ridge": (hx.ridge, {"penalty": 3}, squared),
    "pcr": (hx.pcr, {"n_components": 1}, squared),
    "lasso": (hx.lasso, {"penalty": 0.5}, squared),
    "gamma": (hx.glm, {"family": "gamma"}, lambda y, m: 2 * (y / m - 1 - np.log(y / m))),
    "robust": (hx.robust, {}, lambda y, m: abs(y - m)),
    "quantile": (hx.quantile, {"q": 0.3}, lambda y, m: (y - m) * (0.3 - (y < m))),
}


@pytest.mark.parametrize("name", MODELS)
def test_against_refits(name):
    model, options, loss = MODELS[name]
    result = hx.cross_validate(model(FORMULA, DATA, weights="w", **options), "fold")
    expected = np.empty(32)
    for _, rest in DATA.groupby("fold"):
        expected[rest.index] = model(
            FORMULA, DATA.drop(rest.index), weights="w", **options
        ).predict(rest)
    close(result.predictions, expected, 1e-7)
    close(result.error, np.average(loss(DATA["mpg"], expected), weights=DATA["w"]), 1e-7)


def test_gls():
    sigma = 0.5 ** abs(np.subtract.outer(np.arange(32), np.arange(32)))
    keep = (DATA["fold"] != "b").to_numpy()
    result = hx.cross_validate(hx.gls(FORMULA, DATA, sigma=sigma), "fold")
    expected = hx.gls(FORMULA, DATA[keep], sigma=sigma[np.ix_(keep, keep)]).predict(DATA[~keep])
    close(result.predictions[~keep], expected)


def test_leave_one_out_with_counts():
    repeated = DATA.loc[DATA.index.repeat(DATA["w"])].reset_index(drop=True)
    errors = [
        repeated["mpg"][i] - hx.ols(FORMULA, repeated.drop(i)).predict(repeated[i : i + 1])[0]
        for i in repeated.index
    ]
    result = hx.cross_validate(hx.ols(FORMULA, DATA, freq="w"), "loo")
    squares = np.square(errors)
    close([result.error, result.se], [squares.mean(), squares.std(ddof=1) / np.sqrt(len(errors))])
    random = [
        hx.cross_validate(fit, 5, seed=1).error
        for fit in (hx.ols(FORMULA, DATA, freq="w"), hx.ols(FORMULA, repeated))
    ]
    close(*random)


@pytest.mark.parametrize("folds", ["loo", 4])
def test_a_level_that_occurs_once(folds):
    with pytest.warns(hx.RankWarning, match="merge rare levels"):
        result = hx.cross_validate(hx.ols("mpg ~ wt + C(carb)", DATA), folds, seed=0)
    assert np.isfinite(result.predictions).all()
