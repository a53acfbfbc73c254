"""Cox regression with Efron's ties, about a third censored."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

import hatrix as hx
from harness import Peer, correlated, orders, race, with_errors


def problem(n, order="C", whole_days=True):
    x, rng = correlated(n, 20, order)
    death = rng.exponential(365 * np.exp(-x @ (0.15 * rng.standard_normal(20))))
    censoring = rng.exponential(800, n)
    time = np.minimum(death, censoring)
    return x, np.ceil(time) if whole_days else time, death <= censoring


@orders
@pytest.mark.parametrize("whole_days", [True, False])
def test_cox(benchmark, r, whole_days, order):
    x, time, event = problem(200_000, order, whole_days)
    r.send(x=x, time=time, event=event)
    r.evaluate("library(survival); y <- Surv(time, event); 0")
    bare = "coxph.fit(x, y, NULL, NULL, NULL, coxph.control(), NULL, 'efron', NULL, resid = FALSE)"
    peers = [r.peer("R `coxph.fit`", f"{bare}$coefficients", rounds=5)]
    if whole_days and order == "C":
        frame, y = pd.DataFrame(x).assign(time=time, event=event), Surv.from_arrays(event, time)
        peers += [
            r.peer("R `coxph`", "coef(coxph(y ~ x))", rounds=1),
            Peer("lifelines", lambda: CoxPHFitter().fit(frame, "time", "event").params_, 1, 1e-3),
            Peer("scikit-survival", lambda: CoxPHSurvivalAnalysis(ties="efron").fit(x, y).coef_, 1),
        ]
    workload = f"200,000 × 20, {'whole days' if whole_days else 'continuous times'}, {order} order"
    ours = with_errors(hx.cox, x, time, event=event)
    race(benchmark, workload, ours, peers, target=8 if whole_days else None)


@pytest.mark.parametrize("n", [200_000, 2_000_000])
def test_robust_variance(benchmark, n):
    x, time, event = problem(n)
    ours = with_errors(hx.cox, x, time, event=event, cov="HC0")
    race(benchmark, f"{n:,} × 20, with the robust variance", ours, [], rounds=3)


@pytest.mark.parametrize("n", [20_000, 200_000])
def test_curves_of_matched_pairs(benchmark, n):
    x, time, event = problem(n)
    pairs = np.arange(n) // 2
    fit = hx.cox(x, time, event=event, strata=pairs)
    workload = f"{n:,} × 20, survival curves in matched pairs"
    race(benchmark, workload, lambda: fit.survival(x, [100, 365], strata=pairs), [], rounds=3)
