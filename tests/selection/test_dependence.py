"""Searches and folds on fits whose rows are not independent."""

import numpy as np
import pytest

import hatrix as hx

X, Y = np.random.default_rng(0).standard_normal((2, 60))
GROUP = np.arange(60) % 12


def test_folds_keep_clusters_whole():
    fit = hx.ols(X, Y, cluster=GROUP)
    folds = hx.cross_validate(fit, 4, seed=1).folds
    assert (folds.reshape(5, 12) == folds[:12]).all()
    assert np.bincount(folds).tolist() == [15] * 4
    for dividing in ("loo", 13):
        with pytest.warns(hx.HatrixWarning, match="divide clusters"):
            hx.cross_validate(fit, dividing)
    assert "divide clusters" in repr(hx.cross_validate(fit, np.arange(60) // 30))


def test_folds_of_a_series_are_blocks():
    fit = hx.ols(X, Y, cov="HAC")
    assert hx.cross_validate(fit, 3).folds.tolist() == [0] * 20 + [1] * 20 + [2] * 20
    with pytest.warns(hx.HatrixWarning, match="serial dependence"):
        hx.cross_validate(fit, "loo")
    assert "serial dependence" in repr(hx.cross_validate(fit, GROUP))


@pytest.mark.parametrize("search", [hx.stepwise, hx.best_subset])
@pytest.mark.parametrize("options", [{"cluster": GROUP}, {"cov": "HAC"}])
def test_a_search_says_that_it_assumes_independence(search, options):
    with pytest.warns(hx.HatrixWarning, match="assume independent rows"):
        search(hx.ols(X, Y, **options))


def test_a_fold_that_holds_every_event():
    event = GROUP == 0
    for fit in (hx.cox(X, np.exp(Y), event=event), hx.glm(X, event, family="binomial")):
        with pytest.raises(hx.DataError, match="without fold 0"):
            hx.cross_validate(fit, GROUP)
