"""A Cox fit with counts equals the fit on repeated rows."""

import numpy as np
import pytest

import hatrix as hx
from support import close, dataset, reference

DATA = dataset("heart", "survival").assign(
    n=np.arange(172) % 4, w=lambda d: 0.5 + d.id % 4 / 2, era=lambda d: d.year > 3.5
)
REPEATED = DATA.loc[DATA.index.repeat(DATA.n)]
FIRST_COPIES = ~REPEATED.index.duplicated()
FORMULA = "stop ~ age + surgery"
OPTIONS = {
    "plain": {},
    "breslow": {"ties": "breslow"},
    "weighted": {"weights": "w", "offset": "w"},
    "robust": {"cov": "HC1", "strata": "era"},
    "clustered": {"entry": "start", "cluster": "id", "weights": "w", "cov": "CR1"},
}


def both(options, formula=FORMULA):
    return (
        hx.cox(formula, DATA, event="event", freq="n", **options),
        hx.cox(formula, REPEATED, event="event", **options),
    )


def test_against_coxph_on_repeated_rows():
    fit, expected = (
        both({"entry": "start", "cluster": "id"})[0],
        reference("survival_counts")["cox"],
    )
    for name in ("coef", "se", "loglik", "bic", "concordance"):
        close(getattr(fit, name), expected[name], 1e-6)
    for transform in ("km", "rank"):
        close(fit.test_proportional_hazards(transform)["statistic"], expected[transform], 1e-6)


@pytest.mark.parametrize("name", OPTIONS)
def test_figures_and_residuals(name, tmp_path):
    fit, expected = both(OPTIONS[name])
    fit.save(tmp_path / "fit")
    for found in (fit, hx.load(tmp_path / "fit")):
        for figure in "coef vcov pvalue nobs n_events loglik null_loglik bic concordance".split():
            close(getattr(found, figure), getattr(expected, figure), 1e-8)
        for test in ("lr_test", "wald_test", "score_test"):
            close(getattr(found, test).statistic, getattr(expected, test).statistic, 1e-8)
        close(found.baseline_hazard(), expected.baseline_hazard(), 1e-8)
        assert "Observations: 258 in 129 rows" in str(found.summary())
    close(fit.fitted, expected.fitted[FIRST_COPIES], 1e-8)
    close(fit.survival(None, [30, 300]), expected.survival(None, [30, 300])[FIRST_COPIES], 1e-8)
    for kind in ("martingale", "deviance", "score", "dfbeta"):
        close(fit.residuals(kind), expected.residuals(kind)[FIRST_COPIES], 1e-8, 1e-12)
    for kind in ("schoenfeld", "scaled_schoenfeld"):
        close(fit.residuals(kind), expected.residuals(kind), 1e-8, 1e-12)
    for transform in ("km", "rank", "identity", "log"):
        close(*(x.test_proportional_hazards(transform) for x in (fit, expected)), 1e-7)


@pytest.mark.parametrize("name", OPTIONS)
def test_resampling_and_comparison(name):
    fits, smaller = both(OPTIONS[name]), both(OPTIONS[name], "stop ~ age")
    for method in ("pairs", "bayesian"):
        close(*(hx.bootstrap(x, method, 39, seed=1).conf_int(0.8, "t") for x in fits), 1e-6)
    for folds in (3, "n"):
        close(*(hx.cross_validate(x, folds, seed=1).fold_errors for x in fits), 1e-7)
    smaller, fits = ([x.with_cov("classical") for x in pair] for pair in (smaller, fits))
    close(*map(hx.compare, smaller, fits), 1e-7)


def test_only_events_are_repeated():
    many = np.where(DATA.event, 1, 10**9)
    fit = hx.cox(FORMULA, DATA, event="event", freq=many)
    close(fit.coef, hx.cox(FORMULA, DATA, event="event", weights=many).coef)
    with pytest.raises(hx.DataError, match="smaller counts"):
        hx.cox(FORMULA, DATA, event="event", freq=many[::-1])
