from itertools import combinations

import numpy as np
import pytest

import hatrix as hx
from support import close, dataset, reference, simulate

BIRTHS = dataset("birthwt", "MASS").astype({"race": "category"})
TERMS = "age + lwt + race + smoke + ht + ui + ftv + age:smoke + race:smoke + lwt:ht"
STEPS = {
    "both": (lambda: hx.ols("mpg ~ .", dataset("mtcars")), "both", "aic"),
    "backward": (lambda: hx.ols(f"bwt ~ {TERMS}", BIRTHS), "backward", "bic"),
    "forward": (lambda: hx.ols(f"bwt ~ {TERMS}", BIRTHS), "forward", 1),
    "cp": (lambda: hx.ols(f"bwt ~ {TERMS}", BIRTHS), "both", "cp"),
    "logistic": (lambda: hx.glm(f"low ~ {TERMS}", BIRTHS, family="binomial"), "both", "aic"),
}


@pytest.mark.parametrize("name", STEPS)
def test_against_step(name):
    (model, direction, criterion), expected = STEPS[name], reference("shrinkage")[name]
    result = hx.stepwise(model(), direction, criterion)
    moves = [set(move[2:].split(":")) for move in expected["moves"][1:]]
    assert [set(term.split(":")) for term in result.steps["term"][1:]] == moves
    close(result.steps["deviance"], expected["deviance"], 1e-7)
    close(result.fit.aic, expected["aic"], 1e-7)
    assert "chosen on these data" in str(result.fit.summary())
    if criterion == "aic":
        close(result.steps["criterion"].iloc[-1], expected["aic"], 1e-7)


def test_by_f_tests(mtcars):
    result = hx.stepwise(hx.ols("mpg ~ .", mtcars), "forward", "f")
    assert result.steps["term"].tolist() == ["", "wt", "cyl"]
    close(result.steps["criterion"][2], hx.ols("mpg ~ wt + cyl", mtcars).pvalue[2])
    back = hx.stepwise(hx.ols("mpg ~ .", mtcars, cov="HC3"), "backward", "f", keep="cyl")
    assert "cyl" in back.terms
    direct = hx.ols("mpg ~ " + " + ".join(back.terms), mtcars, cov="HC3")
    close(back.fit.se, direct.se)
    close(back.fit.predict(mtcars[back.terms]), direct.fitted)


def test_arrays_collinear_columns_and_more_columns_than_rows():
    x, y = simulate(40, 3)
    noise = np.random.default_rng(5).standard_normal((40, 80))
    with pytest.warns(hx.RankWarning):
        wide = hx.ols(np.c_[noise, x], y)
    chosen = hx.stepwise(wide, "forward", 12)
    assert chosen.terms == ["x81", "x82", "x83"]
    close(chosen.fit.predict(np.c_[noise, x]), hx.ols(x, y).fitted)
    assert hx.stepwise(chosen.fit).terms == chosen.terms
    with pytest.raises(hx.DataError, match="forward"):
        hx.stepwise(wide)
    with pytest.warns(hx.RankWarning):
        copied = hx.ols(np.c_[x, x[:, 0] + x[:, 1]], y)
    assert not hx.stepwise(copied, "backward").fit.aliased


def test_against_leaps():
    fit, expected = hx.ols("medv ~ .", dataset("Boston", "MASS")), reference("shrinkage")["subsets"]
    result = hx.best_subset(fit)
    table = result.table()
    assert table["terms"].tolist() == [list(np.array(fit.terms)[row]) for row in expected["which"]]
    for name in ("rss", "cp", "adj_r2"):
        close(table[name], expected[name])
    close([result.best("bic").bic, result.best(4).aic], [table["bic"].min(), table["aic"][4]])


def test_subsets_with_factors_and_interactions_by_brute_force():
    fit = hx.ols(f"bwt ~ {TERMS}", BIRTHS, weights="age")
    fits = [
        hx.ols("bwt ~ " + " + ".join(terms), BIRTHS, weights="age")
        for size in range(1, 11)
        for terms in combinations(fit.terms, size)
        if all(set(term.split(":")) <= set(terms) for term in terms)
    ]
    result = hx.best_subset(fit)
    close(
        result.table()["rss"], [min(x.rss for x in fits if len(x.terms) == k) for k in range(1, 11)]
    )
    close(result.best("aic").aic, min(x.aic for x in fits))
    close(hx.best_subset(fit, 4).best("aic").aic, min(x.aic for x in fits if len(x.terms) <= 4))


def test_forty_terms_and_a_pair_that_only_works_together():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((300, 40))
    x[:, 1] = x[:, 0] + 0.02 * x[:, 1]
    y = 50 * (x[:, 1] - x[:, 0]) + x[:, 2:6].sum(axis=1) / 2 + rng.standard_normal(300)
    result = hx.best_subset(hx.ols(x, y))
    assert result.exact
    assert result.table()["terms"][2] == ["x1", "x2"]
    greedy = hx.best_subset(hx.ols(x, y), method="greedy")
    assert (greedy.table()["rss"] >= result.table()["rss"] * (1 - 1e-12)).all()
    assert greedy.table()["rss"][2] > 1.1 * result.table()["rss"][2]


def test_200_terms():
    x, y = simulate(400, 200)
    fit = hx.ols(x, x[:, [3, 150]].sum(axis=1) + np.sin(y) / 10)
    with pytest.raises(hx.DataError, match="limited to 50 terms"):
        hx.best_subset(fit, method="exact")
    with pytest.warns(hx.HatrixWarning, match="greedy"):
        result = hx.best_subset(fit, 5)
    assert not result.exact
    assert result.best(2).terms == ["x4", "x151"]
