"""A loaded fit is the fit that was saved, and a file is only data."""

import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hatrix as hx
from support import close

FIXTURES = Path(__file__).parent / "format1"
STEPS = np.arange(60)
DATA = pd.DataFrame({"x": 1 + STEPS / 20, "u": 2 + np.sin(STEPS), "f": list("abc") * 20})
DATA["y"] = 3 + np.log(DATA.x) + DATA.u + np.cos(STEPS**2)
DATA["k"], DATA["g"] = (STEPS * 7) % 5, STEPS // 6
NEW, KNOT = DATA[5:8].assign(x=[1.3, 2.2, 3.1]), 2.0


def curve(x, a, b):
    return a * x**b


MODELS = {
    "ols": lambda d: hx.ols(
        "y ~ bs(x, df=4) + C(f, contr.sum) * center(u) + I(x > KNOT)", d, cluster="g"
    ),
    "array": lambda d: hx.ols(d[["x", "u"]].to_numpy(), d.y.to_numpy(), weights=d.u.to_numpy()),
    "gls_known": lambda d: hx.gls("y ~ poly(x, 2)", d, sigma="u"),
    "gls_ar1": lambda d: hx.gls("y ~ x", d, errors="ar1"),
    "gls_unequal": lambda d: hx.gls("y ~ x", d, errors="heteroskedastic", variance="u"),
    "glm": lambda d: hx.glm("k ~ ns(x, 3) + f + offset(np.log(u))", d, family="poisson", cov="HC3"),
    "robust": lambda d: hx.robust("y ~ x + scale(u)", d, method="mallows", seed=1),
    "quantile": lambda d: hx.quantile("y ~ x + u", d, q=0.4),
    "ridge": lambda d: hx.ridge("y ~ x + u + f", d),
    "pcr": lambda d: hx.pcr("y ~ x + u + k", d, n_components=2),
    "lasso": lambda d: hx.lasso("y ~ x + u + f", d, folds="g", n_penalties=8),
    "cox": lambda d: hx.cox("y ~ x + u", d, event=d.k > 0, strata="f"),
    "nls": lambda d: hx.nls(curve, d.x.to_numpy(), d.y.to_numpy(), [4, 0.5]),
    "kernel": lambda d: hx.local_polynomial("y ~ x", d, bandwidth=0.4),
    "loess": lambda d: hx.loess("y ~ x + u", d, robust=True),
    "spline": lambda d: hx.smoothing_spline("y ~ x", d, weights="u"),
}


def numbers(name, fit):
    new = {"array": NEW[["x", "u"]].to_numpy(), "nls": NEW.x.to_numpy()}.get(name, NEW)
    parts = [fit.predict(new)]
    parts += [getattr(fit, x) for x in ("coef", "se", "pvalue", "aic", "sigma") if hasattr(fit, x)]
    if name != "lasso":
        parts.append(fit.predict_interval(new))
    if hasattr(fit, "test") and name != "pcr":
        parts.append(fit.test(np.eye(len(fit.coef))[-1:]).pvalue)
    if name == "cox":
        parts.append(fit.survival(new, [5, 6]))
    return np.concatenate([np.ravel(part) for part in parts])


def text(fit):
    return str(fit.summary() if hasattr(fit, "summary") else fit)


def load(path, name):
    return hx.load(path, function=curve if name == "nls" else None)


@pytest.mark.parametrize("name", MODELS)
def test_round_trips(name, tmp_path):
    fit = MODELS[name](DATA)
    fit.save(tmp_path / "first")
    load(tmp_path / "first", name).save(tmp_path / "second")
    loaded = load(tmp_path / "second", name)
    for other in (loaded, pickle.loads(pickle.dumps(fit)), pickle.loads(pickle.dumps(loaded))):
        assert (type(other), text(other)) == (type(fit), text(fit))
        close(numbers(name, other), numbers(name, fit), 1e-13)
    if hasattr(fit, "coef"):
        for call in (loaded.residuals, lambda: loaded.fitted, lambda: hx.cross_validate(loaded)):
            with pytest.raises(hx.DataError, match="saved fit does not keep"):
                call()
        with zipfile.ZipFile(tmp_path / "first") as archive:
            lengths = {member.file_size for member in archive.infolist()}
        assert name == "cox" or 8 * len(DATA) not in lengths


@pytest.mark.parametrize("name", MODELS)
def test_files_of_format_1_open(name):
    """These files are never rewritten. Each must match a fresh fit, which other tests verify."""
    loaded, fit = load(FIXTURES / f"{name}.hatrix", name), MODELS[name](DATA)
    close(numbers(name, loaded), numbers(name, fit), 1e-5, 1e-9)
    assert text(loaded).splitlines()[:2] == text(fit).splitlines()[:2]


def test_levels_of_any_type(tmp_path):
    days = pd.to_datetime(DATA.k, unit="D")
    for levels in (days, days.dt.date, days.dt.to_period("D"), pd.cut(DATA.u, 3), DATA.k > 2):
        data = DATA.assign(f=levels)
        fit = hx.ols("y ~ C(f)", data)
        fit.save(tmp_path / "fit")
        close(
            hx.load(tmp_path / "fit").predict(data),
            data.groupby("f", observed=True).y.transform("mean"),
        )


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            data = old.read(name)
            new.writestr(name, change(data.decode()) if name == "fit.json" else data)
    return target


@pytest.mark.parametrize(
    "code", ["open({}, 'w')", "u.to_csv({})", "np.save({}, u)", "u.__class__", "(lambda: 1)()"]
)
def test_a_file_runs_no_code(code, tmp_path):
    call = json.dumps(code.format(repr(str(tmp_path / "ran"))))
    path = rewritten(
        FIXTURES / "ols.hatrix", tmp_path / "fit", lambda x: x.replace('"center(u)"', call)
    )
    with pytest.raises(hx.DataError, match="trusted=True"):
        hx.load(path)
    assert [x.name for x in tmp_path.iterdir()] == ["fit"]


def test_own_functions_need_trust_and_a_failed_save_changes_nothing(tmp_path):
    from statistics import fmean  # noqa: F401

    fit = hx.ols("y ~ I(x * fmean([1, 3]))", DATA)
    fit.save(tmp_path / "fit")
    with pytest.raises(hx.DataError, match="fmean"):
        hx.load(tmp_path / "fit")
    with pytest.raises(hx.DataError, match="cannot be saved"):
        (lambda twice: hx.ols("y ~ twice(x)", DATA))(lambda x: 2 * x).save(tmp_path / "fit")
    close(hx.load(tmp_path / "fit", trusted=True).predict(NEW), fit.predict(NEW))
    assert len(list(tmp_path.iterdir())) == 1


def test_bad_files(tmp_path):
    path, good = tmp_path / "fit", FIXTURES / "glm.hatrix"
    for content in (b"", good.read_bytes()[:-30], pickle.dumps([1])):
        path.write_bytes(content)
        with pytest.raises(hx.DataError, match="not a saved hatrix fit"):
            hx.load(path)
    with pytest.raises(hx.DataError, match="upgrade hatrix"):
        hx.load(rewritten(good, path, lambda x: x.replace('"hatrix": 1', '"hatrix": 99')))
    with path.open("wb") as file:
        file.truncate(4_000_000_001)
    with pytest.raises(hx.DataError, match="limited to"):
        hx.load(path)
    path.unlink()


@given(st.sampled_from(list(MODELS)), st.floats(0, 0.999), st.integers(1, 255))
def test_a_changed_byte_is_noticed_or_harmless(tmp_path_factory, name, place, bits):
    path, good = tmp_path_factory.getbasetemp() / "changed", FIXTURES / f"{name}.hatrix"
    content = bytearray(good.read_bytes())
    content[int(place * len(content))] ^= bits
    path.write_bytes(content)
    try:
        fit = load(path, name)
    except hx.DataError:
        return
    close(numbers(name, fit), numbers(name, load(good, name)), 0)


def test_a_failed_save_names_the_path_given(tmp_path):
    path = tmp_path / "absent" / "fit.hatrix"
    with pytest.raises(FileNotFoundError) as caught:
        hx.ols("y ~ x", DATA).save(path)
    assert caught.value.filename == str(path)
