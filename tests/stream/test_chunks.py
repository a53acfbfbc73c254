"""Data in chunks give the answer of the same data in memory."""

import os
import pickle
import signal
from itertools import pairwise

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow.dataset as ds
import pytest
from distributed import Client, LocalCluster

import hatrix as hx
from support import close, close_cov, simulate, textbook_ols, with_ones

FORMULA = "y ~ x + log(u) + f"


def make_data(n=1200):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.standard_normal(n) + 1e4, "u": rng.random(n) + 0.5})
    data["f"] = np.r_[rng.choice(["m", "z"], n - 40), ["a"] * 40]  # the baseline comes last
    data["y"] = data.u * (3 + rng.standard_normal(n) ** 2) + 0.1 * (data.x - 1e4)
    data["count"], data["answer"] = rng.poisson(data.y), np.where(data.y > 4, "yes", "no")
    data["g"], data["h"], data["k"] = (rng.integers(1, k, size=n) for k in (30, 20, 4))
    data.loc[[*range(100), 500], "x"] = np.nan  # so the first chunks have no complete row
    return data


DATA = make_data()


def chunks(data=DATA, size=90):
    cuts = [0, *range(0, len(data), size), len(data), len(data)]
    return hx.Chunks(lambda: (data[a:b] for a, b in pairwise(cuts)))


def same(fit, expected, rtol=1e-9):
    assert (fit.names, fit.nobs, fit.cov) == (expected.names, expected.nobs, expected.cov)
    close(fit.coef, expected.coef, rtol)
    close_cov(fit.vcov, expected.vcov, rtol)
    close(fit.predict_interval(DATA[-50:]), expected.predict_interval(DATA[-50:]), rtol)


@pytest.mark.parametrize("kind", ["chunks", "arrow", "polars", "dask"])
def test_sources(kind, tmp_path):
    import polars as pl  # here, since it crashes on import under ThreadSanitizer

    DATA.to_parquet(tmp_path / "data.parquet", row_group_size=250)
    source = {
        "chunks": chunks(),
        "arrow": ds.dataset(tmp_path),
        "polars": pl.scan_parquet(tmp_path / "data.parquet"),
        "dask": dd.from_pandas(DATA, npartitions=13),
    }[kind]
    fit, expected = (hx.ols(FORMULA, x, weights="u", cov="HC3") for x in (source, DATA))
    same(fit, expected)
    same(fit.with_cov("CR1", "g"), expected.with_cov("CR1", "g"))
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(expected.summary())
    for call in (fit.residuals, fit.influence, lambda: hx.robust(FORMULA, source)):
        with pytest.raises(hx.DataError, match="all rows in memory"):
            call()


@pytest.mark.parametrize(
    "options",
    [
        {"method": "qr"},
        {"cov": "HC1", "freq": "k"},
        {"cov": "HC2"},
        {"cluster": ["g", "h"], "freq": "k"},
    ],
)
def test_least_squares(options):
    same(hx.ols(FORMULA, chunks(), **options), hx.ols(FORMULA, DATA, **options))


def test_ill_conditioned_and_aliased():
    x = np.arange(21.0)
    data = pd.DataFrame({f"x{k}": x**k for k in range(1, 8)}).assign(y=sum(x**k for k in range(8)))
    fit = hx.ols("y ~ .", chunks(data, 4))
    assert fit.method == "qr"
    close(fit.coef, np.ones(8), 1e-12)
    with pytest.warns(hx.RankWarning, match="copy"):
        assert hx.ols("y ~ x1 + copy", chunks(data.assign(copy=2 * x), 4)).rank == 2


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("answer ~ x + f", {"family": "binomial", "cluster": "g"}),
        ("answer ~ x + u", {"family": "binomial", "link": "probit", "information": "observed"}),
        ("count ~ x + f + offset(log(u))", {"family": "poisson", "cov": "HC3", "freq": "k"}),
        ("count ~ 0 + u", {"family": "negative_binomial", "theta": 5}),
        ("y ~ u + f", {"family": "gamma", "weights": "u"}),
    ],
)
def test_glm(formula, options):
    fit, expected = (hx.glm(formula, x, **options) for x in (chunks(size=300), DATA))
    same(fit, expected, 1e-6)
    fit = pickle.loads(pickle.dumps(fit))
    close(
        [fit.deviance, fit.null_deviance, fit.aic],
        [expected.deviance, expected.null_deviance, expected.aic],
    )


def test_hard_glms():
    data = pd.DataFrame({"x": range(5), "y": [1, 4, 8, 9, 9], "n": 10})
    fit = hx.glm("y ~ x", chunks(data, 2), family="binomial", link="log", trials="n")
    close(fit.coef, [-1.070385, 0.252625], 1e-5)
    zeros = DATA.assign(count=DATA["count"] * (DATA.f != "z"))
    with pytest.warns(hx.SeparationWarning):
        assert hx.glm("count ~ u + f", chunks(zeros, 600), family="poisson").separated == ["f[T.z]"]


@pytest.mark.parametrize(
    "options", [{}, {"penalty": "gcv", "cov": "HC0"}, {"intercept": False, "penalty": 3}]
)
def test_ridge(options):
    same(*(hx.ridge("y ~ u + g + f", x, weights="u", **options) for x in (chunks(), DATA)), 1e-8)


def test_lasso():
    for options in ({"penalty": 0.01}, {"folds": "h", "weights": "u"}):
        fit, expected = (hx.lasso(FORMULA + " + g", x, **options) for x in (chunks(), DATA))
        close(fit.coef, expected.coef, 1e-6)
        close(fit.tuning(), expected.tuning(), 1e-6)
    fit, expected = (hx.lasso(FORMULA, x, seed=1) for x in (chunks(), DATA))
    close(fit.tuning().error, expected.tuning().error, 0.02)


@pytest.mark.parametrize("method", ["wild", "bayesian"])
def test_bootstrap(method):
    fit, expected = (hx.ols(FORMULA, x, weights="u") for x in (chunks(), DATA))
    close(hx.bootstrap(fit, method, 4000, 1).se, expected.with_cov("HC0").se, 0.07)
    close(*(hx.bootstrap(x, method, 50, 1, cluster="g").draws for x in (fit, expected)), 1e-7)


def test_a_partitioned_and_filtered_dataset(tmp_path):
    DATA.to_parquet(tmp_path, partition_cols=["k"], row_group_size=150)
    dataset, formula = ds.dataset(tmp_path, partitioning="hive"), FORMULA + " + C(k)"
    same(hx.ols(formula, dataset), hx.ols(formula, DATA))
    same(hx.ols(formula, dataset.filter(ds.field("u") > 1)), hx.ols(formula, DATA[DATA.u > 1]))


def test_refusals():
    frames, passes = iter([DATA[:600], DATA[600:]] * 9), iter(range(99))

    def drifting():
        return [DATA[:600], DATA[600:].assign(y=DATA.y[600:] + next(passes))]

    for formula, source, options, message in [
        ("y ~ center(u)", chunks(), {}, "whole column"),
        ("y ~ bs(u, df=4)", chunks(), {}, "whole column"),
        ("I(y - y.mean()) ~ u", chunks(), {}, "whole column"),
        ("y ~ u", hx.Chunks(lambda: [DATA, DATA.drop(columns="k")]), {}, "chunk 1.*'k'"),
        ("y ~ u", hx.Chunks(lambda: [DATA, DATA.assign(u="a")]), {}, "one type"),
        ("y ~ u", hx.Chunks(lambda: frames), {}, "changed"),
        ("y ~ u", hx.Chunks(drifting), {"cov": "HC1"}, "changed"),
        ("y ~ u", hx.Chunks(list), {}, "no complete rows"),
        ("y ~ u", chunks(), {"weights": DATA.u}, "name of a column"),
        ("y ~ u", chunks(), {"cov": "HAC"}, "all rows in memory"),
        ("y ~ x", chunks(), {"missing": "raise"}, "chunk 1.*row 0"),
    ]:
        with pytest.raises(hx.DataError, match=message):
            hx.ols(formula, source, **options)


def test_arrays(tmp_path):
    x, y = simulate(1000, 4)
    weights, expected = 1 + y**2, textbook_ols(with_ones(x), y, 1 + y**2)
    np.save(tmp_path / "x", x)
    for source in (np.load(tmp_path / "x.npy", mmap_mode="r"), da.from_array(x, (300, 3))):
        response = y if isinstance(source, np.ndarray) else da.from_array(y, 170)
        fit = hx.ols(source, response, weights=weights)
        close([fit.coef, fit.se], expected)
    frame = dd.from_pandas(DATA, npartitions=3)
    same(hx.ols(frame[["u", "f"]], frame.y), hx.ols(DATA[["u", "f"]], DATA.y))


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_cluster_survives_a_killed_worker(tmp_path):
    x, y = simulate(4000, 3)
    y, marker = y > 1, tmp_path / "killed"

    def dies_once(block, block_id=None):
        if block_id == (5, 0) and not marker.exists():
            marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
        return block

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path),
    )
    with cluster, Client(cluster) as client:
        workers = client.run(os.getpid).values()
        parts, response = da.from_array(x, (400, 3)), da.from_array(y, 400)
        calm = hx.glm(parts, response, family="binomial", cov="HC1")
        fit = hx.glm(parts.map_blocks(dies_once, meta=x[:0]), response, family="binomial")
    assert int(marker.read_text()) in workers
    close(fit.coef, calm.coef, 0)
    close(calm.se, hx.glm(x, y, family="binomial", cov="HC1").se, 1e-7)


def test_dask_over_parquet_files(tmp_path):
    """Dask's optimiser would cut each choice of columns differently."""
    dd.from_pandas(DATA, npartitions=6).to_parquet(tmp_path)
    for model in (
        lambda d: hx.ols(d[["u", "g", "h", "k", "count"]], d.y, cluster="g"),
        lambda d: hx.ols(d.u, d.y),
        lambda d: hx.ols("y ~ u", d, weights=d.k).with_cov("CR1", "h"),
    ):
        fit, expected = model(dd.read_parquet(tmp_path)), model(DATA)
        assert fit.names == expected.names
        close([fit.coef, fit.se], [expected.coef, expected.se])


def test_dask_computes_only_the_columns_needed():
    calls, frame = [], dd.from_pandas(DATA, npartitions=4)
    costly = frame.u.map_partitions(lambda u: calls.append(0) or u, meta=("u", float))
    hx.ols("y ~ u + f", frame.assign(costly=costly), cov="HC1")
    assert len(calls) <= 1  # to learn the names


@pytest.mark.parametrize("first", [None, "g"])
def test_the_last_clusters_outlast_another_covariance(first):
    fit = hx.ols(FORMULA, chunks(size=600), cluster=first).with_cov("CR1", "h")
    for other in ("HC1", "classical"):
        same(fit.with_cov(other).with_cov("CR1"), hx.ols(FORMULA, DATA, cluster="h"))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("I(count * (f != 'z')) ~ u + f", {"family": "poisson", "tol": 1e-3}),
        ("I(count * (f != 'z')) ~ u + f", {"family": "poisson", "tol": 0.5}),
        ("I(count * (f != 'z')) ~ u + f", {"family": "poisson", "max_iter": 12}),
        ("I(y * (f != 'z')) ~ f", {"link": "log"}),
    ],
)
def test_separation_under_other_limits_and_links(formula, options):
    with pytest.warns(hx.SeparationWarning):
        assert hx.glm(formula, chunks(size=600), **options).separated == ["f[T.z]"]


@pytest.mark.parametrize("options", [{"penalty": 0.1}, {}, {"folds": "h"}])
def test_a_lasso_that_needs_the_columns(options):
    with pytest.raises(hx.DataError, match="all rows in memory"):
        hx.lasso("count ~ u + g", chunks(size=600), family="poisson", **options)


def test_dask_columns_with_numbers_for_names():
    data = DATA[["y", "u", "g"]].rename(columns={"u": 0, "g": 1})
    close(hx.ols("y ~ .", dd.from_pandas(data, npartitions=3)).coef, hx.ols("y ~ .", data).coef)


@pytest.mark.parametrize("is_sorted", [False, True])
def test_the_pilots_of_large_chunks_save_passes(is_sorted):
    rng = np.random.default_rng(3)
    x = rng.standard_normal(120_000)
    x = np.sort(x) if is_sorted else x
    y, passes = 1.0 * (rng.logistic(size=len(x)) < 2 * x), []

    def fitted(size):
        def frames():
            passes.append(size)
            return ({"x": x[k : k + size], "y": y[k : k + size]} for k in range(0, len(x), size))

        return hx.glm("y ~ x", hx.Chunks(frames), family="binomial")

    large, small = fitted(40_000), fitted(20_000)
    residuals = y - 1 / (1 + np.exp(-large.coef[0] - large.coef[1] * x))
    assert np.abs([residuals.sum(), residuals @ x]).max() < 1e-5
    close(large.se, small.se, 1e-8)
    assert passes.count(40_000) < passes.count(20_000)


def test_parquet_with_gaps_at_any_thread_count_and_rewritten(tmp_path):
    import pyarrow as pa
    import pyarrow.dataset as ds
    import pyarrow.parquet as pq

    x, y = np.random.default_rng(4).standard_normal((2, 1000))
    x[[5, 450]], y[100:200] = np.nan, np.nan
    path, rows = tmp_path / "a.parquet", ~np.isnan(x + y)
    pq.write_table(pa.table({"x": x, "y": y}), path, row_group_size=100)
    fits = []
    for count in (1, 3):
        with hx.threads(count):
            fits.append(hx.ols("y ~ x", ds.dataset(tmp_path)))
    close(fits[0].coef, np.polyfit(x[rows], y[rows], 1)[::-1])
    assert (fits[0].nobs, fits[0].coef.tolist()) == (898, fits[1].coef.tolist())
    x[777] = np.inf
    pq.write_table(pa.table({"x": x, "y": y}), path, row_group_size=100)
    with pytest.raises(hx.DataError, match="changed"):
        fits[0].with_cov("HC1")
    with pytest.raises(hx.DataError, match=r"chunk 7.*row 77"):
        hx.ols("y ~ x", ds.dataset(tmp_path))
