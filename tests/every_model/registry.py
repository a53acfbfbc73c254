"""Every entry point behind one call, so that a kind of input can be put to them all.

An entry takes `(x, y)` or `(formula, data)` and per-row options. A function that takes a fit is an
entry together with the model that makes the fit. Clean input is compared with R elsewhere.
"""

import inspect
import warnings
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import hatrix as hx
from support import close

N = 48
_RNG = np.random.default_rng(3)
X = _RNG.permutation(np.r_[_RNG.permutation(120)[: N - 4], 7, 7, 90, 90]).astype(float)
Z = _RNG.integers(0, 40, N).astype(float)
Y = 5 + X / 50 + np.sin(X / 20) + Z / 30 + _RNG.random(N) * (1 + X / 100)
XZ = np.column_stack([X, Z])
ROW = np.arange(N)
PER_ROW = {
    "weights": 1.0 + ROW % 3,
    "freq": 1.0 + (ROW % 5 == 0) + (ROW % 7 == 0),
    "cluster": ROW % 8.0,
    "offset": ROW % 4 / 10,
    "trials": 12.0 + ROW % 3,
    "event": 1.0 * (ROW % 5 > 0),
    "entry": ROW % 3 * 2.0,
    "strata": ROW % 2.0,
    "by": ROW % 2.0,
}
for _values in (X, Z, Y, XZ, *PER_ROW.values()):
    _values.setflags(write=False)

TAKE_NO_DATA = {"get_threads", "load", "set_threads", "show_config", "threads", "Tweedie"}
TAKE_NO_ROWS = {"adjust_pvalues"}  # has tests of its own in this folder
_NUMBERS = "coef se statistic pvalue df df_resid estimate sdev survival error power".split()


def numbers(result):
    """All that a result estimates, by name."""
    if isinstance(result, dict):
        return result
    names = [*_NUMBERS, "fitted"] if isinstance(result, hx.Smoother) else _NUMBERS
    found = {name: getattr(result, name, None) for name in names}
    if "fitted" in found and result.nobs > len(result.rows):  # as it would be for repeated rows
        found["fitted"] = np.repeat(result.fitted, result._sample.freq.astype(int))
    return {k: np.asarray(v, float) for k, v in found.items() if v is not None and not callable(v)}


def same(actual, expected, rtol=1e-6):
    actual, expected = numbers(actual), numbers(expected)
    assert actual.keys() == expected.keys()
    assert any(np.isfinite(values).any() for values in expected.values())
    for name, values in expected.items():
        close(actual[name], values, rtol * (100 if name == "pvalue" else 1), 1e-11)


@contextmanager
def quietly():
    """For where hatrix may warn about something else. Other libraries' warnings stay errors."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hx.HatrixWarning)
        yield


@dataclass(frozen=True)
class Entry:
    name: str
    functions: tuple
    traits: frozenset  # the per-row options that it takes, and words that tests select by
    model: Callable
    then: Callable = lambda fit: fit

    def __call__(self, x, y, **options):
        return self.then(self.model(x, y, **options))

    def has(self, trait):
        return trait in self.traits or trait == self.name


ENTRIES = {}
# Options that the function has, but refuses under the entry's settings.
REFUSED = {
    "gls-ar1": "cluster",
    "robust-lts": "cluster",
    "robust-lms": "cluster",
    "chunked-lasso": "offset",
}


@cache
def plain(entry):
    """The numbers that clean input gives."""
    return numbers(entry(X, Y))


def each(*traits, but=""):
    """Run a test on the entries with all of `traits`, where "a|b" is either, and none of `but`."""
    chosen = [
        entry
        for entry in ENTRIES.values()
        if all(any(map(entry.has, trait.split("|"))) for trait in traits)
        and not any(map(entry.has, but.split()))
    ]
    assert chosen
    return pytest.mark.parametrize("entry", chosen, ids=lambda entry: entry.name)


def add(name, function, traits="", call=None, **settings):
    parameters = inspect.signature(function).parameters.keys()
    words = {function.__name__, *traits.split(), *parameters & (PER_ROW.keys() - {"trials"})}
    words |= {"formula", "matrix"} if "formula" in parameters and function != hx.nls else set()
    words -= {REFUSED.get(name), "matrix" if "smoother" in words else None}
    model = partial(call or function, **settings)
    ENTRIES[name] = Entry(name, (function,), frozenset(words), model)


def count(x, y):
    return len(y["y"] if isinstance(x, str) else y)


def follow(y, rule):
    """Another input that is a function of y, so that it loses and repeats the same rows."""
    values = np.ravel(np.ma.filled(y, 0) if isinstance(y, np.ma.MaskedArray) else y)
    values = pd.Series(values.tolist(), dtype=object).fillna(0).to_numpy(float)
    return rule(np.clip(np.nan_to_num(values), -1e6, 1e6))


def _cox(x, y, **options):
    return hx.cox(x, y, **{"event": np.ones(count(x, y))} | options)


def _groups(x, y, **options):
    return hx.fit_groups(x, y, **{"by": np.zeros(count(x, y))} | options)


def _kaplan_meier(x, y, event=None, **options):
    return hx.kaplan_meier(y, np.ones(len(y)) if event is None else event, **options)


def _scan(x, y, **options):
    return hx.scan(follow(y, lambda y: np.cos(9 * y)), y, x, **options)


def _treatment(x, y, **options):
    return hx.treatment_effect(y, follow(y, lambda y: np.cos(99 * y) > 0), x, **options)


def _partial(x, y, **options):
    return hx.correlation(follow(y, lambda y: np.cos(2 * y)), y, given=x, **options)


def _nls(x, y, **options):
    return hx.nls(lambda x, a, b: a + b * x, x, y, [1, 1], **options)


def _nls_formula(x, y, **options):
    options.setdefault("missing", "raise")
    return hx.nls("y ~ p + q * x", {"x": x, "y": y}, {"p": 1, "q": 1}, **options)


def _in_chunks(function, x, y, **options):
    if isinstance(x, str):
        formula, columns = x, dict(y)
    else:
        columns = {f"x{k + 1}": v for k, v in enumerate(x.T)} if np.ndim(x) == 2 else {"x1": x}
        formula, columns = f"y ~ {' + '.join(columns) or 1}", columns | {"y": y}
        options.setdefault("missing", "raise")
    for name in options.keys() & PER_ROW.keys():
        if not isinstance(options[name], str | tuple):
            columns[name], options[name] = options[name], name
    cuts = [slice(30), slice(30, None)]
    chunks = hx.Chunks(lambda: ({k: v[cut] for k, v in columns.items()} for cut in cuts))
    return function(formula, chunks, **options)


# "fit": has residuals. "wald": has the tests of an unpenalised fit. "shifts": a constant added to y
# changes only the intercept. "sandwich": takes HC covariances.
LINEAR = "fit wald shifts"
GAMMA = {"family": "gamma", "link": "log", "tol": 1e-12}
LASSO = {"penalty": 0.01, "tol": 1e-10}
add("ols", hx.ols, f"{LINEAR} sandwich")
add("ols-qr", hx.ols, f"{LINEAR} sandwich", method="qr")
add("gls-ar1", hx.gls, LINEAR, errors="ar1")
add("gls-unequal", hx.gls, LINEAR, errors="heteroskedastic")
add("glm-gaussian", hx.glm, f"{LINEAR} sandwich")
add("glm-gamma", hx.glm, "fit wald sandwich", **GAMMA)
add("glm-quasipoisson", hx.glm, "fit wald sandwich", family="quasipoisson", tol=1e-12)
for _method in ("huber", "bisquare", "mallows", "schweppe", "lts", "lms", "mm"):
    _draws = {} if _method in ("huber", "bisquare") else {"seed": 1}
    _draws |= {"n_starts": 20} if _method in ("lts", "lms", "mm") else {}
    add(f"robust-{_method}", hx.robust, LINEAR, method=_method, **_draws)
add("quantile", hx.quantile, LINEAR, q=0.47)
add("quantile_path", hx.quantile_path, "shifts", q=[0.47, 0.61])
add("cox", hx.cox, "fit wald", _cox)
add("kaplan_meier", hx.kaplan_meier, "no-x", _kaplan_meier)
add("nls", hx.nls, "fit sandwich", _nls)
add("nls-formula", hx.nls, "fit sandwich", _nls_formula)
add("ridge", hx.ridge, "fit penalised shifts")
add("ridge_path", hx.ridge_path, "penalised shifts", penalties=[9, 1])
add("lasso", hx.lasso, "fit penalised shifts", **LASSO)
add("lasso_path", hx.lasso_path, "penalised shifts", penalties=[0.1, 0.01], tol=1e-10)
add("lars_path", hx.lars_path, "penalised shifts")
add("pcr", hx.pcr, "fit penalised shifts", n_components=1)
add("pca", hx.pca, "no-y matrix", lambda x, y, **options: hx.pca(x, **options))
SMOOTH = "fit smoother"
add("nadaraya_watson", hx.nadaraya_watson, SMOOTH, bandwidth=9)
add("gasser_muller", hx.gasser_muller, SMOOTH, bandwidth=9)
add("local_polynomial", hx.local_polynomial, SMOOTH, bandwidth="gcv")
add("loess", hx.loess, SMOOTH)
add("smoothing_spline", hx.smoothing_spline, SMOOTH)
add("fit_groups", hx.fit_groups, "many shifts", _groups)
add("fit_responses", hx.fit_responses, "many shifts matrix")
add("scan", hx.scan, "many matrix", _scan)
for _method in ("pearson", "spearman", "kendall"):
    add(f"correlation-{_method}", hx.correlation, "test shifts", method=_method)
add("correlation-given", hx.correlation, "test matrix", _partial)
add("treatment_effect", hx.treatment_effect, "test matrix", _treatment)
for _function, _traits, _settings in [
    (hx.ols, "wald shifts sandwich", {}),
    (hx.glm, "wald sandwich", GAMMA),
    (hx.ridge, "penalised shifts", {"penalty": 2.0}),
    (hx.lasso, "penalised shifts", LASSO),
]:
    _call = partial(_in_chunks, _function)
    add(f"chunked-{_function.__name__}", _function, f"chunked {_traits}", _call, **_settings)
# It needs trials=, so it joins only the tests that give them.
BINOMIAL = Entry("glm-trials", (hx.glm,), frozenset(), partial(hx.glm, family="quasibinomial"))


def add_use(function, models, use=None, label="", without=""):
    for name in models.split():
        base = ENTRIES[name]
        words = base.traits & {"formula", "matrix", "weights", "freq", "shifts"} - {without}
        words |= {"use", function.__name__, f"of-{base.functions[0].__name__}"}
        title = f"{function.__name__}{label}({name})"
        functions = (function, *base.functions)
        ENTRIES[title] = Entry(title, functions, frozenset(words), base.model, use or function)


def _bootstrap(method, fit):
    result = hx.bootstrap(fit, method, 19, seed=1)
    return {"coef": result.estimate, "se": result.se}


def first_slope(fit):
    return fit.names[:2][-1]


def _wild(fit):
    # Clusters follow the fitted values, so that repeats of a row stay together.
    cluster = np.unique(fit.residuals().round(4), return_inverse=True)[1] % 6
    return hx.wild_cluster_test(fit, f"{first_slope(fit)} = 0", cluster, 19, seed=1)


def _stepwise(fit):
    chosen = hx.stepwise(fit).fit
    return {"statistic": chosen.statistic[-1:], "rank": np.array(chosen.rank)}


def _best_subset(fit):
    return dict(hx.best_subset(fit).table()[["rss", "cp", "adj_r2"]].astype(float))


def _model_table(fit):
    text, name = hx.model_table([fit], 3).to_text(), first_slope(fit)
    line = next(line for line in text.splitlines() if line.startswith(name))
    cells = line.removeprefix(name).split()
    has_none = cells[0] in ("aliased", "separated")
    return {"coef": np.array([np.nan if has_none else float(cells[0].rstrip("*."))])}


def _box_cox(fit):
    return {"profile": np.diff(hx.box_cox(fit).profile().loglik[::10])}


REFITTED = "ols glm-gamma robust-huber quantile cox ridge nls nls-formula"
add_use(hx.bootstrap, REFITTED, partial(_bootstrap, "pairs"))
for _method in ("residual", "wild", "bayesian", "parametric"):
    add_use(hx.bootstrap, "ols", partial(_bootstrap, _method), label=f"-{_method}")
add_use(hx.permutation_test, "ols", lambda fit: hx.permutation_test(fit, None, 19, 1))
add_use(hx.wild_cluster_test, "ols", _wild)
add_use(hx.stepwise, "ols glm-gamma cox", _stepwise)
add_use(hx.best_subset, "ols", _best_subset)
add_use(hx.cross_validate, "ols ridge", partial(hx.cross_validate, folds="loo"), label="-loo")
add_use(
    hx.cross_validate,
    "ols glm-gamma lasso robust-huber loess",
    partial(hx.cross_validate, folds=3, seed=1),
)
add_use(hx.box_cox, "ols", _box_cox, without="shifts")
for _function in (hx.durbin_watson, hx.breusch_pagan, hx.brown_forsythe, hx.shapiro_wilk):
    add_use(_function, "ols")
add_use(hx.lack_of_fit, "ols")
add_use(hx.model_table, "ols glm-gamma", _model_table)


def _against_the_mean(fit):
    table = hx.compare(fit, hx.stepwise(fit, "backward", 1e12).fit)
    return dict(table[["df", "statistic", "pvalue"]].iloc[1])


add_use(hx.compare, "ols glm-gamma", _against_the_mean)
