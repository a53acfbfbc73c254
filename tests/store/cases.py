"""A fit of every kind, and everything that a user can read from one after loading it.

To freeze the files of a released format, run this script with that release installed:

    python tests/store/cases.py tests/store/format2 ols glm

It writes the named cases, or else all, and beside each what that release read from the file. It
never replaces a file.
"""

import json
import sys
import warnings
from pathlib import Path
from statistics import fmean  # noqa: F401

import numpy as np
import pandas as pd
from scipy import sparse, special  # noqa: F401
from scipy.special import expit  # noqa: F401

import hatrix as hx

STEPS = np.arange(60)
DATA = pd.DataFrame({"x": 1 + STEPS / 20, "u": 2 + np.sin(STEPS), "f": list("abc") * 20})
DATA["y"] = 3 + np.log(DATA.x) + DATA.u + np.cos(STEPS**2)
DATA["k"], DATA["g"] = (STEPS * 7) % 5, STEPS // 6
MORE = DATA.assign(
    twice=2 * DATA.x,
    yes=np.where(np.cos(STEPS**3) + DATA.u > 2, "yes", "no"),
    count=(STEPS**3 % 11) * (STEPS % 4),
    gap=DATA.u.mask(STEPS % 13 == 1),
    day=pd.to_datetime(DATA.k, unit="D"),
    lone=np.where(STEPS == 9, "one", "rest"),
    **{"unit price": DATA.u**2, "a.b": np.cos(STEPS)},
)
NEW = MORE[5:8].assign(x=[1.3, 2.2, 3.1], twice=[2.6, 4.4, 6.2])
KNOT, KNOTS, CONTRASTS = 2.0, [1.8, 2.9], np.array([[1.0, 0], [-1, 1], [0, -1]])
FIRST_DAY = pd.Timestamp("1970-01-02")
WIDE = np.cos(np.outer(STEPS[:8] + 1, STEPS[:12] + 1) ** 1.3)


def curve(x, a, b):
    return a * x**b


def plane(x, a, b, c):
    return a * x["x"] ** b + c * x["u"]


def matrix(d):
    return d[["x", "u"]].to_numpy()


def thinned(d):
    return sparse.csr_array(d[["x", "u", "k"]].to_numpy() * (d[["k"]].to_numpy() > 1))


def chunks(d):
    return hx.Chunks(lambda: (d[k : k + 25] for k in range(0, len(d), 25)))


MODELS = {
    "ols": lambda d: hx.ols(
        "y ~ bs(x, df=4) + C(f, contr.sum) * center(u) + I(x > KNOT)", d, cluster="g"
    ),
    "array": lambda d: hx.ols(matrix(d), d.y.to_numpy(), weights=d.u.to_numpy()),
    "ols_frame": lambda d: hx.ols(d[["x", "u"]], d.y, freq=d.k, cov="HAC", lags=2),
    "ols_series": lambda d: hx.ols(d.x, d.y, intercept=False),
    "ols_aliased": lambda d: hx.ols("log(y) ~ x + twice + gap + f:u", d, cov="HC1"),
    "ols_svd": lambda d: hx.ols("y ~ x + twice + u", d, method="svd"),
    "ols_withheld": lambda d: hx.ols("y ~ x + lone", d, cov="CR2", cluster="g"),
    "ols_two_way": lambda d: hx.ols("y ~ x + u", d, cluster=["g", "k"]),
    "ols_selected": lambda d: hx.stepwise(hx.ols("y ~ x + C(k) + f + poly(u, 2)", d)).fit,
    "ols_selected_array": lambda d: hx.stepwise(hx.ols(d[["x", "k", "u"]].to_numpy(), d.y)).fit,
    "ols_updated": lambda d: hx.ols("y ~ x + f", d[:40]).add_rows(d[40:]),
    "ols_streamed": lambda d: hx.ols("y ~ x + f", chunks(d)).with_cov("CR1", cluster="g"),
    "two_transforms": lambda d: hx.ols(
        "y ~ I(center(x) * scale(u)) + poly(center(x), 2):standardize(u)", d
    ),
    "splines": lambda d: hx.ols(
        "y ~ ns(x, knots=KNOTS) + cr(u, df=3) + cc(`a.b`, df=3) + cs(g, df=3)", d
    ),
    "codings": lambda d: hx.ols(
        "y ~ C(f, CONTRASTS) + C(k, Treatment(2)) + C(g // 4, contr.poly) + np.sqrt(`unit price`)",
        d,
    ),
    "constants": lambda d: hx.ols(
        "y ~ I(day > FIRST_DAY) + np.where(a.b > 0, x, KNOT) + f.isin(['a']) + gap.fillna(KNOT)", d
    ),
    "dates": lambda d: hx.ols("y ~ C(day) + poly(x, 2, raw=True)", d),
    "lagged": lambda d: hx.ols("y ~ lag(u) + Q('unit price')", d),
    "unrepeatable": lambda d: hx.ols("y ~ I(x - x.mean())", d),
    "own_function": lambda d: hx.ols("y ~ expit(x) + I(u * fmean([1, 3])) + special.erf(k)", d),
    "gls_known": lambda d: hx.gls("y ~ poly(x, 2)", d, sigma="u"),
    "gls_dense": lambda d: hx.gls("y ~ x", d, sigma=0.5 ** abs(STEPS[:, None] - STEPS)),
    "gls_ar1": lambda d: hx.gls("y ~ x", d, errors="ar1"),
    "gls_unequal": lambda d: hx.gls("y ~ x", d, errors="heteroskedastic", variance="u"),
    "gls_fitted": lambda d: hx.gls("y ~ x", d, errors="heteroskedastic", form="power", cov="HC0"),
    "glm": lambda d: hx.glm("k ~ ns(x, 3) + f + offset(np.log(u))", d, family="poisson", cov="HC3"),
    "glm_labels": lambda d: hx.glm(
        "yes ~ x + u", d, family="binomial", link="probit", information="observed"
    ),
    "glm_trials": lambda d: hx.glm(
        "k ~ x", d, family="quasibinomial", trials=d.g + 5, offset="a.b"
    ),
    "glm_separated": lambda d: hx.glm("yes ~ x + lone", d, family="binomial"),
    "glm_firth": lambda d: hx.glm("yes ~ x + lone", d, family="binomial", firth=True),
    "glm_theta": lambda d: hx.glm("count ~ x + u", d, family="negative_binomial"),
    "glm_fixed_theta": lambda d: hx.glm("count ~ x", d, family="negative_binomial", theta=2.5),
    "glm_infinite_theta": lambda d: hx.glm("I(k + 9) ~ x", d, family="negative_binomial"),
    "glm_tweedie": lambda d: hx.glm("count ~ x", d, family=hx.Tweedie(1.5), offset=d.u / 9),
    "glm_gaussian": lambda d: hx.glm("y ~ x", d, weights="u"),
    "glm_unconverged": lambda d: hx.glm("y ~ x", d, family="gamma", max_iter=1),
    "glm_streamed": lambda d: hx.glm("k ~ x + f", chunks(d), family="poisson", cov="HC1"),
    "robust": lambda d: hx.robust("y ~ x + scale(u)", d, method="mallows", seed=1),
    "robust_huber": lambda d: hx.robust("y ~ x + u", d, scale="proposal2", c=1.2, cluster="g"),
    "robust_bisquare": lambda d: hx.robust("y ~ x + u", d, method="bisquare", weights="u"),
    "robust_schweppe": lambda d: hx.robust("y ~ x + u", d, method="schweppe"),
    "robust_mm": lambda d: hx.robust("y ~ x + u", d, method="mm", seed=1),
    "robust_lts": lambda d: hx.robust("y ~ x + u", d, method="lts", seed=1, n_starts=50),
    "robust_lms": lambda d: hx.robust("y ~ x + u", d, method="lms", seed=1),
    "quantile": lambda d: hx.quantile("y ~ x + u", d, q=0.4),
    "ridge": lambda d: hx.ridge("y ~ x + u + f", d),
    "ridge_wide": lambda d: hx.ridge(WIDE, d.y[:8].to_numpy(), penalty=2, standardize=False),
    "ridge_streamed": lambda d: hx.ridge("y ~ x + u", chunks(d), penalty="gcv", cov="HC0"),
    "pcr": lambda d: hx.pcr("y ~ x + u + k", d, n_components=2),
    "pcr_tuned": lambda d: hx.pcr("y ~ x + u + k", d, folds="g"),
    "lasso": lambda d: hx.lasso("y ~ x + u + f", d, folds="g", n_penalties=8),
    "lasso_sparse": lambda d: hx.lasso(thinned(d), d.y, penalty=0.02, l1_ratio=0.5),
    "lasso_logistic": lambda d: hx.lasso(
        "yes ~ 0 + x + u", d, family="binomial", penalty=0.01, penalty_factor=[1, 2]
    ),
    "lasso_streamed": lambda d: hx.lasso("y ~ x + u", chunks(d), folds="g", n_penalties=5),
    "cox": lambda d: hx.cox("y ~ x + u", d, event=d.k > 0, strata="f"),
    "cox_clustered": lambda d: hx.cox(
        "y ~ x + f + offset(a.b)", d, event=d.k > 0, entry=d.u / 2, ties="breslow", cluster="g"
    ),
    "cox_separated": lambda d: hx.cox("y ~ x + I(k > 0)", d, event=d.k > 0),
    "nls": lambda d: hx.nls(curve, d.x.to_numpy(), d.y.to_numpy(), [4, 0.5]),
    "nls_frame": lambda d: hx.nls(
        plane, d[["x", "u"]], d.y, [4, 0.5, 1], bounds={"c": (1, 1)}, cov="HC1"
    ),
    "kernel": lambda d: hx.local_polynomial("y ~ x", d, bandwidth=0.4),
    "kernel_tuned": lambda d: hx.nadaraya_watson(d.u, d.y, kernel="epanechnikov"),
    "kernel_gasser": lambda d: hx.gasser_muller("y ~ log(x)", d, bandwidth=0.2),
    "loess": lambda d: hx.loess("y ~ x + u", d, robust=True),
    "loess_tuned": lambda d: hx.loess("y ~ u", d, span="gcv", degree=1, surface="interpolate"),
    "spline": lambda d: hx.smoothing_spline("y ~ x", d, weights="u"),
    # Format 1 has no file of the following.
    "ols_offset": lambda d: hx.ols("y ~ x + offset(log(u))", d, offset="a.b"),
    "glm_counts": lambda d: hx.glm("cbind(k, 5 - k) ~ x", d, family="binomial"),
    "cox_counts": lambda d: hx.cox("y ~ x", d, event=d.k > 1, freq="k"),
    "nls_formula": lambda d: hx.nls("log(y) ~ a * x^b + KNOT * u / 9", d, start={"a": 1, "b": 1}),
    "loess_counts": lambda d: hx.loess("y ~ x", d, freq="k"),
}
NEW_ROWS = {
    "array": matrix(NEW),
    "ols_selected_array": NEW[["x", "k", "u"]].to_numpy(),
    "ridge_wide": WIDE[:2] / 2,
    "lasso_sparse": thinned(NEW),
    "nls": NEW.x.to_numpy(),
}
LOAD_OPTIONS = {
    "nls": {"function": curve},
    "nls_frame": {"function": plane},
    "own_function": {"trusted": True},
    "unrepeatable": {"trusted": True},
}
_CALLS = {
    "predict": lambda fit, new: fit.predict(new),
    "link": lambda fit, new: fit.predict(new, scale="link"),
    "offset": lambda fit, new: fit.predict(new, offset=0.5),
    "slope": lambda fit, new: fit.predict(new, derivative=1),
    "band": lambda fit, new: fit.predict_interval(new),
    "prediction": lambda fit, new: fit.predict_interval(new, "prediction"),
    "test": lambda fit, new: fit.test(np.eye(len(fit.coef))[-1:]),
    "classical": lambda fit, new: fit.with_cov("classical").se,
    "ellipse": lambda fit, new: fit.confidence_ellipse(*fit.names[:2], n_points=4),
    "bias": lambda fit, new: fit.bias(np.ones(len(fit.coef))),
    "survival": lambda fit, new: fit.survival(new, [5, 6]),
    "type 2": lambda fit, new: fit.anova(2),
    "path": lambda fit, new: [fit.path.table(), fit.path.coef, fit.path.stop_reason],
    "model_table": lambda fit, new: hx.model_table([fit]),
    "repr": lambda fit, new: repr(fit),
}


def fit_case(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hx.HatrixWarning)
        return MODELS[name](MORE)


def load_case(path, name):
    return hx.load(path, **LOAD_OPTIONS.get(name, {}))


def _plain(value):
    if isinstance(value, hx.HypothesisTest):
        value = [value.statistic, value.pvalue, value.df]
    if isinstance(value, pd.DataFrame):
        value = [list(value.columns), value.to_numpy()]
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | dict):
        return [_plain(x) for x in (value.items() if isinstance(value, dict) else value)]
    return value if isinstance(value, int | float) else str(value)


def readings(fit, name):
    """Each public attribute, method and call above that works without the rows."""

    def member(key):
        value = getattr(fit, key)
        return value() if callable(value) else value

    new, found = NEW_ROWS.get(name, NEW), {}
    members = [x for x in dir(fit) if x[0] != "_" and x not in ("plot", "save")]
    calls = {x: lambda fit, new, x=x: member(x) for x in members}
    for key, call in (calls | {f"call {x}": call for x, call in _CALLS.items()}).items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", hx.HatrixWarning)
                found[key] = _plain(call(fit, new))
        except (AttributeError, TypeError, ValueError):
            pass
    return found


if __name__ == "__main__":
    for case in sys.argv[2:] or MODELS:
        file = Path(sys.argv[1]) / f"{case}.hatrix"
        if not file.exists():
            fit_case(case).save(file)
        if not (beside := file.with_suffix(".json")).exists():
            lines = (
                f"{json.dumps(key)}: {json.dumps(value)}"
                for key, value in readings(load_case(file, case), case).items()
            )
            beside.write_text("{\n" + ",\n".join(lines) + "\n}\n")
