"""Arrow, polars and Dask give the pandas answer, and read only the columns that are used."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import hatrix as hx

K = np.arange(240)
DATA = pd.DataFrame({"x": np.sin(K), "y": 3 * np.sin(K) + np.cos(7 * K), "k": K * 7 % 30})
LINE = np.polyfit(DATA.x, DATA.y, 1)[::-1]


def merged():
    keys = pd.DataFrame({"k": range(30), "w": 1.0 + np.arange(30)})
    return dd.from_pandas(DATA, 5).merge(dd.from_pandas(keys, 4), on="k", broadcast=False)


def test_inputs_from_one_shuffled_frame_stay_aligned():
    frame = merged()
    assert_allclose(hx.ols(frame[["x"]], frame.y).coef, LINE)
    weighted = np.polyfit(DATA.x, DATA.y, 1, w=np.sqrt(1 + DATA.k))[::-1]
    assert_allclose(hx.ols("y ~ x", frame, weights=frame.w).coef, weighted)


@pytest.mark.filterwarnings("error")
def test_arrays_from_separate_shuffles_give_a_warning():
    frame = merged()
    with pytest.raises(hx.HatrixWarning, match="same shuffle"):
        hx.ols(frame[["x"]].to_dask_array(), frame.y.to_dask_array())


def test_dask_settings_stay_as_they_are(monkeypatch):
    frame, changes, original = dd.from_pandas(DATA, 3), [], dask.config.set.__init__

    def recorded(self, arg=None, **options):
        changes.extend(arg or ())
        original(self, arg, **options)

    monkeypatch.setattr(dask.config.set, "__init__", recorded)
    hx.ols("y ~ x", frame)
    assert not [name for name in changes if name.startswith("optimization")]


@pytest.mark.parametrize("name", [None, "row"])
def test_a_stored_index_is_no_predictor(tmp_path, name):
    DATA[["x", "y"]].set_axis(pd.Index(K**2, name=name)).to_parquet(tmp_path / "a.parquet")
    table = pq.read_table(tmp_path)
    for data in (table, ds.dataset(tmp_path), hx.Chunks(lambda: table.to_batches(50))):
        assert_allclose(hx.ols("y ~ .", data).coef, LINE)
        if name:
            assert hx.ols("y ~ row", data).names == ["Intercept", "row"]
    if name:
        assert hx.ols(table.select(["row"]), DATA.y).names == ["Intercept", "row"]
    else:
        assert_allclose(hx.ols("y ~ .", pl.scan_parquet(tmp_path / "a.parquet")).coef, LINE)


def test_unused_columns_are_not_read(tmp_path):
    DATA.assign(code=[*K[1:], "none"]).to_csv(tmp_path / "a.csv")
    nested = pa.Table.from_pandas(DATA.assign(bins=pd.cut(K, 4)))
    parts = dd.from_pandas(DATA, 2)
    broken = parts.assign(z=parts.x.map_partitions(lambda x: 1 / 0, meta=("z", float)))
    for data in (pl.scan_csv(tmp_path / "a.csv"), ds.dataset(nested), broken):
        assert_allclose(hx.ols("y ~ x", data).coef, LINE)


def test_text_alone():
    table = pa.table({"event": ["a", "b", "b", "b", "a", "a"] * 5, "f": list("uuuvvv") * 5})
    fit = hx.glm("event ~ f", ds.dataset(table), family="binomial")
    assert_allclose(fit.coef, np.log([2, 1 / 4]), 1e-6)


def test_more_levels_than_one_chunk_can_code():
    frames = [pd.DataFrame({"y": k, "f": pd.Categorical(k)}) for k in (K[:120], K[120:])]
    table = pa.concat_tables([pa.Table.from_pandas(x) for x in frames] * 2)
    table = table.set_column(0, "y", pa.array(np.r_[K + 1.0, K - 1.0]))
    assert_allclose(hx.ols("y ~ 0 + f", table).coef, K, atol=1e-9)


@pytest.mark.parametrize("name", ["*", "^.*$"])
def test_names_that_look_like_patterns(name):
    frame = pl.DataFrame({name: ["a", "a", "b", "b"], "y": [1, 3, 6, 8], "z": [0] * 4})
    for data in (frame, frame.lazy()):
        assert_allclose(hx.ols(f"y ~ `{name}`", data).coef, [2, 5])


def test_a_parquet_dataset_is_named(tmp_path):
    DATA.to_parquet(tmp_path / "a.parquet")
    with pytest.raises(hx.DataError, match=r"ParquetDataset.*pyarrow\.dataset\.dataset"):
        hx.ols("y ~ x", pq.ParquetDataset(tmp_path))


def test_clusters_that_recur_over_many_chunks():
    data, design = DATA.assign(g=K * 11 % 97), np.c_[np.ones(240), DATA.x]
    sums = pd.DataFrame(design * (DATA.y.to_numpy() - design @ LINE)[:, None]).groupby(data.g).sum()
    half = sums.to_numpy() @ np.linalg.inv(design.T @ design)
    chunks = hx.Chunks(lambda: (data[k : k + 7] for k in range(0, 240, 7)))
    expected = half.T @ half * 97 / 96 * 239 / 238
    assert_allclose(hx.ols("y ~ x", chunks, cluster="g").se, np.sqrt(np.diag(expected)))
