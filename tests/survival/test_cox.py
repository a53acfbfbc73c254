import numpy as np
import pytest

import hatrix as hx
from support import close, dataset, reference

LUNG = dataset("cancer", "survival")
HEART = dataset("heart", "survival").assign(
    w=lambda d: 0.5 + d.id % 4 / 2,
    era=lambda d: d.year > 3.5,
    o=lambda d: d.id % 5 / 10,
    band=lambda d: d.id % 3,
)
OPTIONS = [("entry", "start"), ("strata", "era"), ("weights", "w"), ("cluster", "id")]


def simulated(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, 3))
    return x, rng.exponential(np.exp(-x @ [0.5, -0.5, 0])), rng.random(n) < 0.7


@pytest.mark.parametrize("terms", ["0 + celltype + age", "celltype + age - 1"])
def test_a_formula_cannot_remove_the_baseline(terms):
    veteran = dataset("veteran", "survival")
    order = ["squamous", "smallcell", "adeno", "large"]
    veteran = veteran.assign(celltype=veteran.celltype.astype("category").cat.set_categories(order))
    by_coxph = [0.99187668587113, 1.15517702040810, 0.23534507204291, 0.00589723096892]
    close(hx.cox(f"time ~ {terms}", veteran, event="status").coef, by_coxph, 1e-6)


@pytest.mark.parametrize("code", range(16))
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_against_coxph(ties, code):
    options = dict(option for k, option in enumerate(OPTIONS) if code >> k & 1)
    fit = hx.cox("stop ~ age + transplant + C(band)", HEART, event="event", ties=ties, **options)
    expected, some = reference("survival")[f"{ties} {code}"], [0, 3, 29, 171]
    baseline = fit.baseline_hazard()[["time", "cumulative_hazard"]]
    new = {"age": 5, "transplant": 1, "band": 1, "era": True}
    actual = {
        "coef": fit.coef,
        "se": fit.se,
        "loglik": [fit.null_loglik, fit.loglik],
        "bic": fit.bic,
        "score": fit.score_test.statistic,
        "wald": fit.wald_test.statistic,
        "concordance": fit.concordance,
        "zph": fit.test_proportional_hazards()["statistic"],
        "martingale": fit.residuals()[some],
        "deviance": fit.residuals("deviance")[some],
        "score_residuals": fit.residuals("score")[some],
        "dfbeta": fit.residuals("dfbeta")[some],
        "schoenfeld": fit.residuals("schoenfeld")[[0, 2, 39, 74]],
        "baseline": baseline.iloc[[0, 19, -1]],
        "survival": fit.survival(new, [0.5, 16, 300])[0],
    }
    for name, value in actual.items():
        np.testing.assert_allclose(value, expected[name], 1e-6, 1e-9, err_msg=name)


def test_offsets_transforms_and_predictions():
    fit, expected = hx.cox("stop ~ age + offset(o)", HEART, event="event"), reference("survival")
    close([*fit.coef, fit.null_loglik, fit.loglik], np.r_[*expected["offset"].values()], 1e-7)
    fit, expected = hx.cox("time ~ age + sex + ph.ecog", LUNG, event="status"), expected["lung"]
    for transform in ("km", "rank", "identity", "log"):
        close(fit.test_proportional_hazards(transform)["statistic"], expected[transform], 1e-6)
    close(fit.residuals("scaled_schoenfeld")[[0, 49]], expected["scaled"], 1e-6)
    table = fit.predict_interval(LUNG[:3], scale="link")
    close(table[["fit", "se"]].T, [expected["link"]["fit"], expected["link"]["se.fit"]], 1e-6)
    close(fit.predict(LUNG[:3]), np.exp(expected["link"]["fit"]), 1e-6)


def test_on_paper():
    # With r = exp(β), the likelihood is r/(2r + 1) · 1/(r + 1), which is largest at r² = 1/2.
    fit = hx.cox([1, 0, 1], [1, 2, 3], event=[1, 1, 0])
    r = 0.5**0.5
    close(fit.coef, [np.log(r)], 1e-8)
    close(fit.se, [(2 * r / (2 * r + 1) ** 2 + r / (r + 1) ** 2) ** -0.5], 1e-8)
    close(
        fit.baseline_hazard()["cumulative_hazard"],
        np.cumsum([1 / (2 * r + 1), 1 / (r + 1), 0]),
        1e-8,
    )
    # Two tied events among three: r/(r + 2)² by Breslow, and r/((r + 2)(r + 3)/2) by Efron.
    for ties, r in (("breslow", 2), ("efron", 6**0.5)):
        close(hx.cox([1, 0, 0], [1, 1, 2], event=[1, 1, 0], ties=ties).coef, [np.log(r)], 1e-8)


def test_a_shifted_covariate_and_uneven_units():
    x, time, event = simulated(300)
    fit = hx.cox(x, time, event=event, cov="HC0")
    moved = (x + np.array([2000, 0, 0])) * [1, 1e-12, 1e12]
    other = hx.cox(moved, time, event=event, cov="HC0")
    close(other.statistic, fit.statistic, 1e-8)
    close(other.survival(moved[:3], [0.2, 1]), fit.survival(x[:3], [0.2, 1]), 1e-8)
    with pytest.warns(hx.HatrixWarning, match="out of range"):
        other.baseline_hazard()


def test_times_that_differ_by_rounding_are_tied():
    x, event = [0.5, 1, 0, 2, 1, 0], [1, 1, 1, 0, 1, 1]
    tied, near = (
        hx.cox(x, [t, 0.3, 0.3, 0.5, 0.7, 0.1], event=event, cov="HC0") for t in (0.3, 0.1 + 0.2)
    )
    close(np.r_[near.coef, near.se, near.residuals()], np.r_[tied.coef, tied.se, tied.residuals()])


def test_splitting_rows_changes_nothing_even_if_the_risks_grow_enormously():
    x, time, event = simulated(200)
    whole = hx.cox(x, time, event=event, cov="HC0")
    starts = np.arange(0, time.max(), 0.5)
    rows, parts = np.nonzero(starts < time[:, None])
    stop = np.minimum(starts[parts] + 0.5, time[rows])
    options = {"event": event[rows] & (stop == time[rows]), "entry": starts[parts], "cluster": rows}
    for growth in (0, 25, -25):  # an offset that all rows at risk share
        split = hx.cox(x[rows], stop, offset=growth * np.minimum(parts, 2), **options)
        close(np.r_[split.coef, split.se], np.r_[whole.coef, whole.se], 1e-7)
        close(split.residuals("schoenfeld"), whole.residuals("schoenfeld"), 1e-6, 1e-9)


@pytest.mark.parametrize("n", [30, 20_000])
def test_a_group_with_no_events(n):
    x, time, event = simulated(n)
    x[:, 1] = np.arange(n) < 4
    with pytest.warns(hx.SeparationWarning, match="'x2' goes to infinity"):
        fit = hx.cox(x, time, event=event & (x[:, 1] == 0))
    assert fit.separated == ["x2"]
    assert not fit.converged
    assert np.isnan(fit.pvalue).tolist() == [False, True, False]
    close(fit.coef[[0, 2]], hx.cox(x[4:, [0, 2]], time[4:], event=event[4:]).coef, 1e-5)
    assert "is infinite" in str(fit.summary())


@pytest.mark.parametrize("n", [10, 300])
def test_a_covariate_that_orders_the_times(n):
    time = simulated(n)[1]
    with pytest.warns(hx.SeparationWarning):
        hx.cox(time, time, event=np.ones(n))


def test_aliased_columns_and_nested_fits():
    x, time, event = simulated(100)
    strata = np.arange(100) % 4
    full, small = (hx.cox(x[:, :k] + 3 * k, time, event=event, strata=strata) for k in (3, 1))
    with pytest.warns(hx.RankWarning, match="'x4', 'x5'"):
        fit = hx.cox(np.c_[x, x[:, 0] - x[:, 1], strata / 10], time, event=event, strata=strata)
    close(fit.se[:3], full.se)
    close(hx.compare(full, small)["statistic"].iloc[1], 2 * (full.loglik - small.loglik))
    assert hx.stepwise(full, "forward", 8).terms == ["x1", "x2"]
    close(full.survival(x[:4], [1], strata=strata[:4])[2], full.survival(x[2], [1], strata=2)[0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": [1, -2, 3]}, "negative in row 1"),
        ({"entry": [0, 2, 0]}, "row 1 enters at 2"),
        ({"event": [0, 1, 2]}, "0, 1, 2"),
        ({"event": ["a", "d", "d"]}, "== 'dead'"),
        ({"event": [0, 0, 0]}, "no row has an event"),
        ({"event": [0, np.nan, 1]}, "event has a missing value in row 1"),
        ({"X": [1, 1, 1]}, "no column varies"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(hx.DataError, match=message):
        hx.cox(**{"X": [1, 0, 1], "y": [1, 2, 3], "event": [1, 1, 0]} | changes)


@pytest.mark.parametrize("method", ["pairs", "bayesian"])
def test_bootstrap(method):
    data = LUNG.assign(w=1 + LUNG.index % 2)
    options = {"event": "status", "strata": "sex", "weights": "w"}
    fit = hx.cox("time ~ age + I(age > 70)", data, cov="HC1", **options)
    boot = hx.bootstrap(fit, method, 2000, seed=1)
    counts = boot.replicate(5)[0]
    drawn = data.assign(w=data.w * counts)
    if method == "pairs":
        drawn = data.loc[data.index.repeat(counts)]
    close(boot.draws[5], hx.cox("time ~ age + I(age > 70)", drawn, **options).coef, 1e-7)
    close(np.median(boot.replicate_se, axis=0), fit.se, 0.1)
    for kind in ("t", "bca"):
        close(
            (boot.conf_int(method=kind) - fit.conf_int()) / fit.se[:, None],
            np.zeros((2, 2)),
            0,
            0.6,
        )
    with pytest.raises(ValueError, match="pairs"):
        hx.bootstrap(fit, "wild")


def test_cross_validation():
    x, time, event = simulated(60)
    fold = np.arange(60) % 3

    def loglik(coef, rows):
        eta, t = x[rows] @ coef, time[rows]
        return np.sum((eta - np.log((t >= t[:, None]) @ np.exp(eta)))[event[rows]])

    coefs = [hx.cox(x[fold != k], time[fold != k], event=event[fold != k]).coef for k in range(3)]
    total = sum(loglik(b, slice(None)) - loglik(b, fold != k) for k, b in enumerate(coefs))
    close(hx.cross_validate(hx.cox(x, time, event=event), fold).error, -2 * total / 60, 1e-7)


def test_kaplan_meier():
    curves = {
        "km": (hx.kaplan_meier(LUNG.time, LUNG.status, strata=LUNG.sex), "log"),
        "km_entry": (hx.kaplan_meier(HEART.stop, HEART.event, entry=HEART.start), "log-log"),
    }
    for name, (curve, scale) in curves.items():
        expected = reference("survival")[name]
        for column in ("time", "n_risk", "survival"):
            close(curve.table()[column], expected[column])
        close(curve.conf_int(scale=scale).T, [expected["lower"], expected["upper"]])
        close(curve.median, np.atleast_1d(expected["median"]))


def test_the_event_coding_is_read_from_all_rows():
    assert (hx.kaplan_meier([1, 2, 3], [1, 1, 2], weights=[1, 1, 0]).survival == 1).all()
    assert (hx.kaplan_meier([1, 2, np.nan], [1, 1, 2], missing="drop").survival == 1).all()
    with pytest.raises(hx.DataError, match="no row has an event"):
        hx.cox("time ~ age", LUNG.assign(age=LUNG.age.where(LUNG.status == 1)), event="status")


@pytest.mark.parametrize(("origin", "unit"), [(1.7e12, 1), (1.7e9, 0.01)])
def test_times_from_a_distant_origin(origin, unit):
    times = origin + unit * np.array([1, 2, 3])
    close(hx.cox([1, 0, 1], times, event=[1, 1, 0]).coef, [np.log(0.5) / 2], 1e-8)  # on paper
    curve = hx.kaplan_meier(times, [1, 1, 0])
    close(curve.predict([-np.inf, origin, *times, np.inf]), np.array([3, 3, 2, 1, 1, 1]) / 3)


def test_a_dot_leaves_out_the_outcome():
    data = HEART[["start", "stop", "event", "age", "year"]].rename(columns={"event": "is . dead"})
    options = {"event": "is . dead", "entry": "start"}
    fit = hx.cox("stop ~ .", data, **options)
    assert fit.names == ["age", "year"]
    assert len(fit.predict({"age": [1, 2], "year": 3})) == 2
    assert hx.cox("stop ~ age * .", data, **options).names == ["age", "year", "age:year"]
    assert hx.cox("stop ~ . - year + I(year * 2.)", data, **options).rank == 2
    lung = LUNG[["time", "status", "age", "sex", "ph.ecog"]]
    assert hx.cox("time ~ .", lung, event="status").names == ["age", "sex", "ph.ecog"]


def test_ways_to_give_strata():
    close(hx.kaplan_meier([1, 2, 5], [1, 1, 1], strata=["a", "b", "a"]).median, [3, 2])
    fit = hx.cox("time ~ age", LUNG, event="status", strata="sex")
    close(fit.survival(None, [300], strata=2), fit.survival(LUNG.assign(sex=2), [300]))
    fit = hx.cox("stop ~ age", HEART, event="event", strata=["era", "band"])
    curves = fit.survival({"age": [0, 0], "era": [True, True], "band": [1, np.nan]}, [30])
    assert np.isnan(curves[:, 0]).tolist() == [False, True]
