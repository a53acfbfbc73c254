"""The cost of reading a source grows in proportion to its clusters and its columns."""

import time

import numpy as np
import pandas as pd
import pyarrow as pa

import hatrix as hx


def growth(call, size):
    """Return the ratio of the CPU times for eight times the size and for the size itself."""
    times = []
    with hx.threads(1):
        for count in (size, size, 8 * size):
            start = time.process_time()
            call(count)
            times.append(time.process_time() - start)
    return times[2] / times[1]


def test_clusters_across_chunks():
    k = np.arange(800_000)
    data = pd.DataFrame({"x": np.sin(k), "y": np.cos(3 * k), "g": k // 3})

    def fit(rows):
        chunks = hx.Chunks(lambda: (data[first : first + 4000] for first in range(0, rows, 4000)))
        return hx.ols("y ~ x", chunks, cluster="g").se

    assert growth(fit, 100_000) < 16


def test_columns_of_an_arrow_table():
    values = np.random.default_rng(0).standard_normal((8001, 40))
    table = pa.table({f"x{j}": column for j, column in enumerate(values[1:])})
    assert growth(lambda count: hx.scan(table.select(range(count)), values[0]), 1000) < 16
