"""Binomial responses given as cbind(successes, failures), and one number of trials for all rows."""

from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import hatrix as hx
from support import close, dataset, reference

GIRLS = dataset("menarche", "MASS").astype(float).assign(w=2.0 - np.arange(25) % 2)
GIRLS.loc[4, ["Menarche", "Total"]] = 0
GIRLS.loc[8, "Total"] = GIRLS.loc[11, "Menarche"] = np.nan
MODEL = "cbind(Menarche, Total - Menarche) ~ Age"
DOSES = pd.DataFrame({"x": [1, 2, 3, 4], "s": [1, 4, 6, 9], "f": [9, 6, 4, 1]})
binomial = partial(hx.glm, family="binomial", tol=1e-11)


def agrees(fit, case):
    for name, value in reference("binomial_counts")[case].items():
        close(getattr(fit, name), value, 1e-6)


def in_chunks(data, size):
    return hx.Chunks(lambda: (data[k : k + size] for k in range(0, len(data), size)))


@pytest.mark.parametrize(
    "source", [GIRLS, in_chunks(GIRLS, 4), pl.from_pandas(GIRLS).lazy(), dd.from_pandas(GIRLS, 3)]
)
def test_against_r(source, tmp_path):
    agrees(binomial(MODEL, source, weights="w"), "weighted")
    agrees(binomial(MODEL, source, family="quasibinomial"), "quasibinomial")
    binomial(MODEL, source).save(tmp_path / "fit")
    fit = hx.load(tmp_path / "fit")
    agrees(fit, "binomial")
    close(fit.predict({"Age": [13]}), [1 / (1 + np.exp(-fit.coef @ [1, 13]))])
    assert MODEL in str(fit.summary())
    assert "2 rows dropped for missing values; 1 row dropped for zero" in str(fit.summary())


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("cbind(s, f) ~ .", {}),
        ("cbind( s,10-s )~x", {}),
        ("cbind(yes=s, no=f) ~ x", {}),
        ("cbind(np.maximum(s, 0), I(f)) ~ x", {}),
        ("cbind(n.dead, 10 - n.dead) ~ x", {"s": "n.dead"}),
        ("cbind(`was hit`, `not, hit` * 1) ~ .", {"s": "was hit", "f": "not, hit"}),
        ("cbind(s, cbind) ~ x", {"f": "cbind"}),
    ],
)
def test_spellings(formula, names):
    agrees(binomial(formula, DOSES.rename(columns=names)), "ten_trials")


def test_kinds_of_columns():
    s, f = DOSES.s.to_numpy(), DOSES.f.to_numpy()
    agrees(binomial("cbind(s, f) ~ x", DOSES[["x"]]), "ten_trials")
    small = {"x": DOSES.x, "s": (14 * s).astype(np.int8), "f": (14 * f).astype(np.int8)}
    close(binomial("cbind(s, f) ~ x", small).coef, binomial("cbind(s, f) ~ x", DOSES).coef)
    hits = binomial("cbind(hit, ~hit) ~ 1", {"hit": np.array([True, False, False, False])})
    close(hits.coef, [-np.log(3)])


def test_one_number_of_trials():
    for data in (
        DOSES,
        in_chunks(DOSES, 3),
        pl.from_pandas(DOSES).lazy(),
        dd.from_pandas(DOSES, 2),
    ):
        agrees(binomial("s ~ x", data, trials=10), "ten_trials")
    agrees(binomial(DOSES.x, DOSES.s, trials=np.float64(10)), "ten_trials")
    for trials, message in [(8, "9 successes in 8"), (10.5, "whole"), (-1, "negative")]:
        with pytest.raises(hx.DataError, match=message):
            binomial("s ~ x", DOSES, trials=trials)


def test_groups():
    data = pd.concat([DOSES.assign(g=0), DOSES.assign(g=1, s=DOSES.f, f=DOSES.s)])
    coef = np.array(reference("binomial_counts")["ten_trials"]["coef"])
    for formula, options in [("cbind(s, f) ~ .", {}), ("s ~ x", {"trials": 10})]:
        fits = hx.fit_groups(formula, data, by="g", family="binomial", **options)
        close(fits.coef, [coef, -coef], 1e-6)


def test_whatever_takes_the_fit_sees_the_trials():
    fit, plain = binomial(MODEL, GIRLS), binomial("Menarche ~ Age", GIRLS, trials="Total")
    for use in (
        lambda x: x.residuals(),
        lambda x: x.with_cov("HC3").se,
        lambda x: hx.bootstrap(x, "parametric", 19, seed=1).draws,
        lambda x: hx.cross_validate(x, 3, seed=1).error,
        lambda x: hx.compare(hx.stepwise(x, "backward", 1e12).fit, plain),
    ):
        close(use(fit), use(plain), 0)


def test_fractions():
    fit = binomial("cbind(s + 0.5, 10.25 - s) ~ x", DOSES, family="quasibinomial")
    agrees(fit, "fractions")
    for formula in ("cbind(s + 0.5, f) ~ x", "cbind(s, f + 0.5) ~ x"):
        with pytest.warns(hx.HatrixWarning, match="whole counts"):
            binomial(formula, DOSES)


def test_the_callers_own_cbind_wins():
    def cbind(a, b):
        return a - b

    close(hx.ols("cbind(s, f) ~ x", DOSES).coef, np.polyfit(DOSES.x, DOSES.s - DOSES.f, 1)[::-1])


@pytest.mark.parametrize(
    "model", [hx.ols, hx.glm, hx.quantile, hx.loess, partial(hx.lasso, family="binomial")]
)
def test_other_models_refuse_it(model):
    with pytest.raises(hx.DataError, match="family='binomial'"):
        model("cbind(s, f) ~ x", DOSES)


@pytest.mark.parametrize(
    ("response", "options", "message"),
    [
        ("cbind(s)", {}, "two columns"),
        ("cbind(s, f, s)", {}, "two columns"),
        ("cbind(s, f)", {"trials": 10}, "leave trials= out"),
        ("cbind(s, 8 - s)", {}, "failures, '8 - s', is -1 in row 3"),
        ("cbind(s - 2, f)", {}, "successes, 's - 2', is -1 in row 0"),
        ("cbind(s, g)", {}, "no column 'g'"),
        ("cbind(s, text)", {}, "failures, 'text'"),
        ("cbind(s, gap)", {"missing": "raise"}, "'gap', has a missing value in row 1"),
        ("cbind(s, far)", {}, "'far', is infinite in row 1"),
        ("cbind(0 * s, 0 * f)", {}, "trials of zero"),
    ],
)
def test_bad_counts(response, options, message):
    data = DOSES.assign(text=list("abab"), gap=[1, np.nan, 1, 1], far=[1, np.inf, 1, 1])
    with pytest.raises(hx.DataError, match=message):
        binomial(f"{response} ~ x", data, **options)


def test_chunks_refuse_failures_that_depend_on_the_whole_column():
    with pytest.raises(hx.DataError, match="whole column"):
        binomial("cbind(s, s.max() - s) ~ x", in_chunks(DOSES, 2))
