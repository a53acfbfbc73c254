"""A loaded fit is the fit that was saved, and a file is only data."""

import json
import pickle
import re
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hatrix as hx
from store.cases import DATA, MODELS, NEW, fit_case, load_case, readings
from support import ROOT, close

FIXTURES = Path(__file__).parent / "format1"
FROZEN = sorted(FIXTURES.parent.glob("format*/*.hatrix"))
each_frozen = pytest.mark.parametrize("path", FROZEN, ids=lambda x: f"{x.parent.name}-{x.stem}")


def same(actual, expected, rtol, where=""):
    """Text must be equal, and numbers close."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            same(actual.get(key, "is gone"), value, rtol, key)
    elif isinstance(expected, list) and isinstance(actual, list):
        for pair in zip(actual, expected, strict=True):
            same(*pair, rtol, where)
    elif isinstance(expected, float):
        assert actual == pytest.approx(expected, rel=rtol, abs=rtol / 100, nan_ok=True), where
    else:
        assert actual == expected, where


@pytest.mark.parametrize("name", MODELS)
def test_round_trips(name, tmp_path):
    fit = fit_case(name)
    fit.save(tmp_path / "first")
    load_case(tmp_path / "first", name).save(tmp_path / "second")
    loaded, expected = load_case(tmp_path / "second", name), readings(fit, name)
    frozen = json.loads(next(x for x in FROZEN if x.stem == name).with_suffix(".json").read_text())
    for other in (loaded, pickle.loads(pickle.dumps(fit)), pickle.loads(pickle.dumps(loaded))):
        assert type(other) is type(fit)
        same(readings(other, name), {key: expected[key] for key in frozen}, 1e-13)
    if hasattr(fit, "coef"):
        for call in (loaded.residuals, lambda: loaded.fitted, lambda: hx.cross_validate(loaded)):
            with pytest.raises(hx.DataError, match="saved fit does not keep"):
                call()
        with zipfile.ZipFile(tmp_path / "first") as archive:
            lengths = {member.file_size for member in archive.infolist()}
        assert name.startswith("cox") or 8 * len(DATA) not in lengths


@each_frozen
def test_released_files_open_whole(path):
    """These files are never rewritten. Beside each is all that its own release read from it."""
    loaded = readings(load_case(path, path.stem), path.stem)
    expected = json.loads(path.with_suffix(".json").read_text())
    if re.search("separated|unconverged|aliased|selected|nls_frame|lms|splines|two_tr", path.stem):
        del expected["call model_table"]  # Their releases printed these tables without the caveats.
    if "summary" in expected:  # Summaries have since gained two caveats, and the reason for a NaN.
        caveats = "(The likelihood-ratio and score|With no intercept,) .*\n"
        for side in (loaded, expected):
            text = re.sub(caveats, "", side["summary"])
            side["summary"] = re.sub("test: (nan|not defined).*", "test: none", text)
    same(loaded, expected, 1e-9)


@each_frozen
def test_released_files_match_a_fresh_fit(path):
    name = path.stem
    loaded, fresh = readings(load_case(path, name), name), readings(fit_case(name), name)
    keys = {"names", "nobs", "coef", "se", "aic", "sigma", "call predict"} & loaded.keys()
    if "separated" in name:  # where such a fit stops is a matter of rounding
        keys = {"names", "nobs", "separated"}
    same(loaded, {key: fresh[key] for key in keys}, 1e-5)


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


def keys_of(value):
    """The keys of a document. Those of a variable's constants are the user's own names."""
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item)}
    if not isinstance(value, dict):
        return set()
    return {*value, *keys_of([x for key, x in value.items() if key != "constants"])}


def document_of(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("fit.json"))


def test_every_key_is_documented(tmp_path):
    page = (ROOT / "docs" / "saving.md").read_text("utf-8")
    documented = set(re.findall(r'[`"](\$?\w+)[`"]', page[page.index("## The file format") :]))
    for name in MODELS:
        fit_case(name).save(tmp_path / name)
        assert keys_of(document_of(tmp_path / name)) <= documented, name


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d["counts"].update(nobs="60"), "counts.nobs must be a whole number"),
        (lambda d: d["statistics"].pop("deviance"), "statistics.deviance must be a number"),
        (lambda d: d["estimate"]["basis"]["$array"][2].insert(0, 1), "basis must be of the shape"),
        (lambda d: d["recipe"]["design"]["names"].append("x"), "coef must be as long as the names"),
        (lambda d: d.update(kind="later"), "'later', which this hatrix does not know"),
        (lambda d: d["recipe"]["response"].update(text="k.to_csv()", is_code=True), "trusted=True"),
    ],
)
def test_loading_checks_each_key(change, message, tmp_path):
    fit_case("glm").save(good := tmp_path / "good")
    change(document := document_of(good))
    with pytest.raises(hx.DataError, match=message):
        hx.load(rewritten(good, tmp_path / "bad", lambda _: json.dumps(document)))


def test_an_unknown_key_is_ignored(tmp_path):
    (fit := fit_case("glm")).save(good := tmp_path / "good")
    (document := document_of(good))["statistics"]["later"] = [1, 2]
    later = rewritten(good, tmp_path / "later", lambda _: json.dumps(document))
    assert str(hx.load(later).summary()) == str(fit.summary())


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


@given(st.sampled_from(FROZEN), st.floats(0, 0.999), st.integers(1, 255))
def test_a_changed_byte_is_noticed_or_harmless(tmp_path_factory, good, place, bits):
    path, name = tmp_path_factory.getbasetemp() / "changed", good.stem
    content = bytearray(good.read_bytes())
    content[int(place * len(content))] ^= bits
    path.write_bytes(content)
    try:
        fit = load_case(path, name)
    except hx.DataError:
        return
    same(readings(fit, name), readings(load_case(good, name), name), 0)


def test_a_failed_save_names_the_path_given(tmp_path):
    path = tmp_path / "absent" / "fit.hatrix"
    with pytest.raises(FileNotFoundError) as caught:
        hx.ols("y ~ x", DATA).save(path)
    assert caught.value.filename == str(path)
