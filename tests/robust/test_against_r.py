"""`hx.robust` and `hx.quantile` beside R. The values come from tests/reference/robust.R."""

import numpy as np
import pytest

import hatrix as hx
from support import close, dataset, reference

R = reference("robust")
MODELS = {
    "stackloss": ("stack.loss ~ .", "stackloss", "datasets"),
    "duncan": ("prestige ~ income + education + type", "Duncan", "carData"),
    "hills": ("time ~ dist + climb", "hills", "MASS"),
    "stars": ("log.light ~ log.Te", "starsCYG", "robustbase"),
    "engel": ("foodexp ~ income", "engel", "quantreg"),
}
VARIANTS = {
    "huber": {},
    "bisquare": {"method": "bisquare"},
    "proposal2": {"scale": "proposal2"},
    "tuned": {"method": "bisquare", "c": 3.5, "scale": "proposal2"},
    "weighted": {},
    "mm": {"method": "mm", "seed": 1},
    "mm_weighted": {"method": "mm", "seed": 1},
}


def inputs(name):
    return MODELS[name][0], dataset(*MODELS[name][1:])


def weights_for(data):
    return 1 + np.arange(1, len(data) + 1) % 3


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", MODELS)
def test_m_and_mm_estimates(name, variant):
    formula, data = inputs(name)
    weights = weights_for(data) if "weighted" in variant else None
    fit, expected = hx.robust(formula, data, weights=weights, **VARIANTS[variant]), R[name][variant]
    for field in ("coef", "se", "scale"):
        close(getattr(fit, field), expected[field], 1e-6)
    close(fit.robust_weights[:21], expected["robust_weights"], atol=1e-6)
    close(fit.pvalue, expected.get("pvalue", fit.pvalue), 1e-3)
    close(fit.residuals() + fit.fitted, data[formula.split()[0]])


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("name", MODELS)
def test_searches_do_as_well_as_r(name, seed):
    formula, data = inputs(name)
    squares = np.sort(hx.robust(formula, data, method="lts", seed=seed).residuals() ** 2)
    assert squares[: R[name]["lts"]["h"]].sum() <= R[name]["lts"]["criterion"] * (1 + 1e-9)
    sizes = np.sort(np.abs(hx.robust(formula, data, method="lms", seed=seed).residuals()))
    assert sizes[(len(data) - 1) // 2] <= R[name]["lms"] * (1 + 1e-6)


@pytest.mark.parametrize("q", R["quantiles"])
@pytest.mark.parametrize("variant", ["plain", "weighted", "boston"])
def test_quantiles(q, variant):
    formula, data = inputs("engel")
    if variant == "boston":
        formula, data = "medv ~ lstat + rm + crim + dis", dataset("Boston", "MASS")
    weights = weights_for(data) if variant == "weighted" else None
    fit = hx.quantile(formula, data, q=float(q), weights=weights)
    for field, values in R["quantiles"][q][variant].items():
        close(getattr(fit, field), values, 1e-6 if field == "se" else 1e-9)


@pytest.mark.filterwarnings("ignore:too few rows lie near")
@pytest.mark.parametrize("name", MODELS)
def test_least_loss_where_the_solution_may_not_be_unique(name):
    close([hx.quantile(*inputs(name), q=q).loss for q in (0.1, 0.5, 0.8)], R[name]["losses"])
