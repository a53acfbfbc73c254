"""Chunks of a row or two, and each source's own column types and missing values."""

from decimal import Decimal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pytest

import hatrix as hx
from support import close, with_ones

N = 38
RNG = np.random.default_rng(0)
K = RNG.integers(0, 20, N)
DATA = pd.DataFrame({"x": RNG.random(N), "y": 1 + RNG.random(N), "k": 1 + K % 3, "count": K})
DATA = DATA.assign(g=np.arange(N) % 13, h=np.array(list("abcdefghij"))[RNG.permutation(N) % 10])
DATA = DATA.assign(answer=np.where(K % 2, "yes", "no"), f=np.array(list("cab"))[K % 3], trials=25)

SOURCES = {
    "chunks": lambda d, size: hx.Chunks(lambda: (d[k : k + size] for k in range(0, N, size))),
    "arrow": lambda d, size: ds.dataset(pa.Table.from_pandas(d).to_batches(size)),
    "polars": lambda d, size: pl.from_pandas(d).lazy(),
    "dask": lambda d, size: dd.from_pandas(d, chunksize=size),
}
MODELS = {
    "two-way": lambda d: hx.ols("y ~ x", d, cluster=["g", "h"]),
    "a list of one": lambda d: hx.ols("y ~ x", d, cluster=["h"]),
    "clusters later": lambda d: hx.ols("y ~ x", d).with_cov("CR1", cluster=("g", "h")),
    "factor": lambda d: hx.ols("y ~ x * f", d, weights="x", freq="k", cov="HC3"),
    "labels": lambda d: hx.glm("answer ~ x", d, family="binomial", offset="y"),
    "trials": lambda d: hx.glm("count ~ x", d, family="binomial", trials="trials", cluster="g"),
    "ridge": lambda d: hx.ridge("y ~ x + f", d, penalty=0.5),
    "folds": lambda d: hx.lasso("count ~ x + f", d, folds="k", tol=1e-12),
}


@pytest.fixture(autouse=True)
def _plain_dask():
    """By default Dask turns every column of objects into text."""
    with dask.config.set({"scheduler": "synchronous", "dataframe.convert-string": False}):
        yield


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("size", [1, 2, 12])
@pytest.mark.parametrize("source", ["chunks", "arrow"])
def test_tiny_chunks(source, size, model):
    fit, expected = MODELS[model](SOURCES[source](DATA, size)), MODELS[model](DATA)
    close(fit.coef, expected.coef, 1e-7)
    if model not in ("ridge", "folds"):
        close(fit.se, expected.se, 1e-7)


@pytest.mark.parametrize("size", [2, 12])
def test_two_dask_collections_as_clusters(size):
    expected = hx.ols("y ~ x", DATA, cluster=["g", "h"]).se
    frame = SOURCES["dask"](DATA, size)
    close(hx.ols("y ~ x", frame, cluster=[frame.g, frame.h]).se, expected)
    x, y, g = (da.from_array(DATA[name].to_numpy(), size) for name in "xyg")
    close(hx.ols(x, y, cluster=(g, DATA.h.factorize()[0])).se, expected)
    with pytest.raises(hx.DataError, match="two names or as two collections"):
        hx.ols("y ~ x", frame, cluster=["g", frame.h])


COLUMNS = {
    "bool objects": pd.Series(K > 9, dtype=object),
    "boolean": pd.Series(K > 9, dtype="boolean"),
    "Int8": pd.Series(K * 6, dtype="Int8"),
    "float32": pd.Series(K, dtype="f4"),
    "decimal": pd.Series([Decimal(int(k)) / 4 for k in K]),
}


@pytest.mark.parametrize("gaps", [[3, 30], range(12)], ids=["two gaps", "an empty chunk"])
@pytest.mark.parametrize("kind", COLUMNS)
@pytest.mark.parametrize("source", SOURCES)
def test_column_types_with_gaps(source, kind, gaps):
    column, kept = COLUMNS[kind].copy(), np.delete(np.arange(N), gaps)
    x, v, y = (np.array(values[kept].tolist(), float) for values in (DATA.x, column, DATA.y))
    column.iloc[list(gaps)] = None
    data = SOURCES[source](DATA.assign(v=column), 12)
    expected = np.linalg.lstsq(with_ones(np.c_[x, v**2]), y, None)[0]
    close(hx.ols("y ~ x + I(v**2)", data).coef, expected)
    expected = np.linalg.lstsq(with_ones(x[:, None]) * v[:, None] ** 0.5, y * v**0.5, None)[0]
    close(hx.ols("y ~ x", data, weights="v").coef, expected)
