"""Models that are Python functions: what they are given, and profiles with no end."""

import math
import warnings

import numpy as np
import pytest

import hatrix as hx
from support import close, dataset

DATA = dataset("Puromycin")
R_COEF = [166.604, 208.630, 0.057972]  # R's nls(rate ~ top[state] * conc / (half + conc))


def by_text(d, plain, treated, half):
    return np.where(d["state"] == "treated", treated, plain) * d["conc"] / (half + d["conc"])


def by_position(d, plain, treated, half):
    return np.array([plain, treated])[d["state"]] * d["conc"] / (half + d["conc"])


def by_mask(d, plain, treated, half):
    return (plain * ~d["state"] + treated * d["state"]) * d["conc"] / (half + d["conc"])


@pytest.mark.parametrize("as_dict", [False, True])
@pytest.mark.parametrize(
    ("model", "state"),
    [
        (by_text, DATA["state"]),
        (by_text, DATA["state"].astype("category")),
        (by_position, (DATA["state"] == "treated").astype(int)),
        (by_mask, DATA["state"] == "treated"),
    ],
)
def test_columns_keep_the_types_that_the_model_needs(model, state, as_dict, tmp_path):
    x = DATA[["conc"]].assign(state=state)
    fit = hx.nls(model, dict(x) if as_dict else x, DATA["rate"], [160, 200, 0.05])
    close(fit.coef, R_COEF, 1e-4)
    fit.save(tmp_path / "fit")
    close(hx.load(tmp_path / "fit", function=model).predict(x[-3:]), model(x[-3:], *R_COEF), 1e-4)


def test_missing_and_unseen_text():
    fit = hx.nls(by_text, DATA[["conc", "state"]], DATA["rate"], [160, 200, 0.05])
    found = fit.predict({"conc": [1.0, 1.0], "state": ["treated", None]})
    assert np.isnan(found).tolist() == [False, True]
    with pytest.raises(hx.DataError, match="'Treated'"):
        fit.predict({"conc": [1.0], "state": ["Treated"]})
    with pytest.raises(hx.DataError, match="'state' holds"):
        hx.nls(lambda d, a: a * d["state"], DATA[["state"]], DATA["rate"], [1.0])


def test_integers_are_floats_if_the_model_allows():
    x = np.arange(1, 6) * 10**6
    close(hx.nls(lambda x, a: a * x**4, x, 2 * x**4.0 + 1e15, [1]).coef, [2], 1e-6)


def assigned(x, a):
    values = np.zeros(len(x))
    values[:] = np.exp(a) * x
    return values


@pytest.mark.parametrize("model", [assigned, lambda x, a: math.exp(a) * x])
def test_a_model_that_casts_its_parameters_needs_no_warning_filter(model):
    x, y, seen = np.array([1.0, 2, 3]), np.array([2.0, 5, 6]), []

    def watched(x, a):
        seen.append(list(warnings.filters))
        return model(x, a)

    hx.nls(model, x, y, [1])  # SciPy adds filters of its own when it is first imported.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        close(hx.nls(watched, x, y, [1]).coef, [np.log(x @ y / (x @ x))], 1e-7)
    assert not caught
    assert all(filters == before for filters in seen)


def test_a_profile_that_levels_off_has_no_end():
    # As the midpoint grows, the curve tends to an exponential, which the t test does not reject.
    chick = dataset("ChickWeight").query("Chick == 1")
    start = {"top": 900, "mid": 35, "scale": 11}
    fit = hx.nls("weight ~ top / (1 + exp((mid - Time) / scale))", chick, start, max_iter=100)
    limit = hx.nls("weight ~ a * exp(Time / scale)", chick, {"a": 40, "scale": 12})
    assert (limit.rss - fit.rss) / fit.sigma**2 < 2.262**2
    assert np.isinf(fit.profile_conf_int()).tolist() == [[0, 1], [0, 1], [0, 0]]


def test_profiles_say_that_they_ignore_dependence():
    fit = hx.nls("rate ~ v * conc / (k + conc)", DATA, {"v": 200, "k": 0.1}, lags=2)
    for call in (fit.profile_conf_int, lambda: fit.profile("k")):
        with pytest.warns(hx.HatrixWarning, match="independent"):
            call()
