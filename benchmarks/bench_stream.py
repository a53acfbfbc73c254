"""Data beyond memory."""

import dask.array as da
import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
from dask_glm.algorithms import lbfgs, newton
from distributed import Client, LocalCluster, wait
from sklearn.linear_model import LogisticRegression

import hatrix as hx
from harness import Peer, correlated, race, with_ones


def test_parquet(benchmark, tmp_path):
    """Fifty files with the same million rows, so that the answer is known."""
    x, rng = correlated(1_000_000, 20, "F")
    y = x.sum(axis=1) + rng.standard_normal(len(x))
    table = pa.table({"y": y, **{f"x{j}": x[:, j] for j in range(20)}})
    pq.write_table(table, tmp_path / "0.parquet", row_group_size=2**17)
    for k in range(1, 50):
        (tmp_path / f"{k}.parquet").write_bytes((tmp_path / "0.parquet").read_bytes())
    dataset, expected = ds.dataset(tmp_path), np.linalg.lstsq(with_ones(x), y)[0]

    def read(**options):
        paging = ds.ParquetFragmentScanOptions(**options)
        assert sum(map(len, dataset.to_batches(fragment_scan_options=paging))) == 50_000_000
        return expected

    peers = [
        Peer("pyarrow, only reading", lambda: read(pre_buffer=False, use_buffered_stream=True)),
        Peer("the same with its default buffering", read, rounds=1),
    ]
    try:
        race(
            benchmark,
            "least squares, 50,000,000 × 20 from Parquet",
            lambda: hx.ols("y ~ .", dataset).coef,
            peers,
            target=0.77,
            rounds=3,
        )
    finally:
        for path in tmp_path.iterdir():
            path.unlink()


def test_dask(benchmark):
    x, rng = correlated(2_000_000, 20)
    y = (x @ np.linspace(-0.5, 0.5, 20) + rng.logistic(size=len(x)) > 0).astype(float)
    exact = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12, fit_intercept=False)
    exact = exact.fit(with_ones(x), y).coef_[0]
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster) as client:
        arrays = [
            da.from_array(values, (250_000, -1)[: values.ndim]) for values in (with_ones(x), y)
        ]
        design, response = client.persist(arrays)
        wait([design, response])
        race(
            benchmark,
            "logistic, 2,000,000 × 20 on 2 Dask workers",
            lambda: hx.glm(design, response, family="binomial", intercept=False).coef,
            [
                Peer("dask-glm, Newton", lambda: newton(design, response)),
                Peer(
                    "dask-glm, L-BFGS",
                    lambda: lbfgs(design, response, lamduh=0, tol=1e-8),
                ),
            ],
            target=5,
            error=lambda coef: np.abs(coef - exact).max(),
            rounds=3,
        )
