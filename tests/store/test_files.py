"""What a save does to the file that it replaces, and the levels that a file can hold."""

import datetime
import os
import zipfile

import numpy as np
import pandas as pd
import pytest

import hatrix as hx

Y = np.arange(12.0) ** 2
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_permissions_are_kept(mode, tmp_path):
    (path := tmp_path / "fit").touch()
    path.chmod(mode)
    hx.ols(np.arange(12), Y).save(path)
    assert path.stat().st_mode & 0o777 == mode


@posix
def test_a_pipe_is_refused(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    with pytest.raises(OSError, match="Not a regular file"):
        hx.ols(np.arange(12), Y).save(path)
    assert path.is_fifo()


def test_lack_of_memory_is_not_damage(tmp_path, monkeypatch):
    def read(*_):
        raise MemoryError

    hx.ols(np.arange(12), Y).save(tmp_path / "fit")
    monkeypatch.setattr(zipfile.ZipFile, "read", read)
    with pytest.raises(MemoryError):
        hx.load(tmp_path / "fit")


@pytest.mark.parametrize(
    "levels",
    [
        pd.interval_range(pd.Timestamp("2022-03-01", tz="America/Chicago"), periods=3, freq="MS"),
        pd.date_range("2021-10-31 01:00", periods=3, freq="60min", tz="Europe/Paris"),
        pd.to_timedelta([-1500, 1, 10**15]),
        pd.Index([datetime.time(8), datetime.time(12, 30), datetime.time(23, 0, 1)]),
        *(pd.period_range("2020", periods=3, freq=x) for x in ("Y", "Q-MAR", "W-SAT", "15min")),
    ],
)
def test_levels_load_again(levels, tmp_path):
    data = pd.DataFrame({"y": Y, "v": levels.repeat(4)})
    hx.ols("y ~ C(v)", data).save(tmp_path / "fit")
    means = Y.reshape(3, 4).mean(axis=1).repeat(4)
    np.testing.assert_allclose(hx.load(tmp_path / "fit").predict(data), means)


@pytest.mark.parametrize("spelling", ["15T", "15min"])
def test_periods_of_any_pandas(spelling, tmp_path):
    levels = pd.period_range("2020", periods=3, freq="15min")
    data = pd.DataFrame({"y": Y, "v": levels.repeat(4)})
    hx.ols("y ~ C(v)", data).save(tmp_path / "a")
    with zipfile.ZipFile(tmp_path / "a") as old, zipfile.ZipFile(tmp_path / "b", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(levels.freqstr.encode(), spelling.encode()))
    np.testing.assert_allclose(hx.load(tmp_path / "b").predict(data)[0], Y[:4].mean())
