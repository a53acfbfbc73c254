"""Cox fits whose risks span many orders of magnitude, and those with no coefficients."""

import numpy as np
import pytest
from scipy.special import logsumexp

import hatrix as hx
from support import close, dataset

LUNG = dataset("cancer", "survival")


def brute_force(x, entry, time, event, coef):
    """Return the log-likelihood, information, expected counts and score residuals, without ties."""
    loglik, information, expected, scores = 0.0, 0.0, np.zeros(len(x)), np.zeros(len(x))
    for i in np.flatnonzero(event):
        logs = np.where((entry < time[i]) & (time >= time[i]), (x - x[i]) * coef, -np.inf)
        shares = np.exp(logs - logsumexp(logs))
        centred = x - shares @ x
        loglik -= logsumexp(logs)
        information += shares @ centred**2
        expected += shares
        scores -= shares * centred
        scores[i] += centred[i]
    return loglik, information, expected, scores


def check_maximum(x, entry, time, event):
    fit = hx.cox(x, time, event=event, entry=entry)
    loglik, information, expected, scores = brute_force(x, entry, time, event, fit.coef[0])
    assert fit.converged
    assert abs(scores.sum()) < 1e-6 * information**0.5
    close([fit.loglik, fit.se[0]], [loglik, information**-0.5], 1e-6)
    np.testing.assert_allclose(fit.residuals(), event - expected, atol=1e-8)
    np.testing.assert_allclose(fit.residuals("score")[:, 0], scores, atol=1e-6)


@pytest.mark.parametrize("trend", [0.3, 4, -4, 60, -60])
@pytest.mark.parametrize("stagger", [0, 1])
def test_a_covariate_that_drifts_with_time(trend, stagger):
    rng = np.random.default_rng(1)
    entry, u = rng.integers(0, 30, 600) + stagger * rng.random(600), rng.standard_normal(600)
    wait = rng.exponential(np.exp(-u))
    x = u + trend * np.floor(entry + 0.01 * stagger * (abs(trend) < 1))
    time = np.minimum(entry + wait, np.floor(entry) + 1 + stagger * (abs(trend) < 5) * 0.02)
    check_maximum(x, entry, time, entry + wait == time)


@pytest.mark.parametrize("size", [50, 2000, 20000])
def test_one_extreme_value_is_not_separation(size):
    rng = np.random.default_rng(2)
    x = np.r_[size, rng.standard_normal(50)]
    time = np.r_[1, 2 + rng.exponential(np.exp(-x[1:]))]
    check_maximum(x, np.zeros(51), time, np.ones(51))


def test_a_reference_level_with_no_events():
    data = LUNG.assign(
        g=np.where((LUNG.status == 1) & (LUNG.index % 5 == 0), 0, 1 + LUNG.index % 2)
    )
    with pytest.warns(hx.SeparationWarning):
        fit = hx.cox("time ~ age + C(g)", data, event="status")
    assert fit.separated == fit.names[1:]
    assert np.isfinite(fit.test_proportional_hazards().statistic["age"])


def test_a_model_that_is_only_an_offset(tmp_path):
    data = {"t": [1, 2, 3], "o": np.log([1, 2, 3]), "e": [1, 1, 0]}
    fit = hx.cox("t ~ offset(o)", data, event="e")
    assert fit.vcov.shape == (0, 0)
    close(fit.loglik, np.log(1 / 6 * 2 / 5))
    close(fit.residuals(), [1 - 1 / 6, 1 - 2 * 11 / 30, -3 * 11 / 30])
    assert "Events: 2" in str(fit.summary())
    fit.save(tmp_path / "fit")
    for each in (fit, hx.load(tmp_path / "fit")):
        close(each.survival({"o": [0.0]}, [1, 2]), np.exp([[-1 / 6, -11 / 30]]))


def test_a_search_may_end_with_no_terms():
    full = hx.cox("time ~ age", LUNG, event="status")
    null = hx.stepwise(full, criterion=100).fit
    assert null.terms == []
    close(hx.compare(null, full)["statistic"].iloc[1], 2 * (full.loglik - full.null_loglik))
    assert null.survival({"age": [50, 60]}, [100]).shape == (2, 1)


def test_what_ignores_the_clusters_says_so():
    fit = hx.cox("time ~ age + sex", LUNG, event="status", cluster="inst")
    assert "assume independent rows" in str(fit.summary())
    assert "assuming independent rows" in str(fit.test_proportional_hazards())


def test_a_column_that_the_strata_absorb():
    with pytest.warns(hx.RankWarning, match="constant in each stratum"):
        hx.cox("time ~ age + sex", LUNG, event="status", strata="sex")


def test_too_many_values_of_curves():
    time = np.arange(40_000.0)
    with pytest.raises(hx.DataError, match="limited to"):
        hx.kaplan_meier(time, time > 5, strata=time // 4).predict(time)
