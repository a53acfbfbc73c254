"""Arrays, frames and missing values of every kind give the fit of the plain float64 numbers."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

import hatrix as hx
from support import close, simulate, textbook_ols, with_ones


def unaligned(x):
    view = np.zeros(x.nbytes + 1, np.uint8)[1:].view(x.dtype).reshape(x.shape)
    view[:] = x
    return view


def read_only(x):
    x.setflags(write=False)
    return x


LAYOUTS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "reversed": lambda x: x[::-1, ::-1].copy()[::-1, ::-1],
    "strided": lambda x: np.repeat(np.repeat(x, 2, axis=0), 3, axis=1)[::2, ::3],
    "swapped": lambda x: x.astype(x.dtype.newbyteorder()),
    "unaligned": unaligned,
    "read-only": read_only,
    "lists": np.ndarray.tolist,
    "objects": lambda x: x.astype(object),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "dtype", ["f8", "f4", "f2", "g", "i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1", "?"]
)
def test_dtypes_and_layouts(dtype, layout):
    x, y = simulate(301, 11)
    x = (x > 0 if dtype == "?" else np.abs(9 * x) if "u" in dtype else 9 * x).astype(dtype)
    given = LAYOUTS[layout](x.copy())
    fit = hx.ols(given, y[:, None])
    close(fit.coef, textbook_ols(with_ones(x.astype(float)), y)[0])
    np.testing.assert_array_equal(given, x)


@pytest.mark.parametrize("order", ["C", "F"])
def test_frames_that_share_one_array(order):
    x, y = simulate(700, 12)
    frame = pd.DataFrame(np.asarray(x, order=order), copy=False).add_prefix("v")
    for columns in (list(range(12)), [0, 2, 4, 5, 1], [11, 10, 9, 3]):
        formula = "y ~ " + " + ".join(f"v{j}" for j in columns)
        close(hx.ols(formula, frame).coef, textbook_ols(with_ones(x[:, columns]), y)[0])


VALUES = {
    "y": [1.0, 3.0, None, 4.0, 7.0, 5.0, 9.0, 8.0, 2.0, 6.0, 4.5, 1.5],
    "k": [2, None, 1, 4, 3, 7, 5, 9, 1, 2, 8, 3],
    "flag": [True, False, True, None, False, True, True, False, False, True, False, True],
    "g": ["b", "a", "b", "a", None, "b", "a", "b", "a", "a", "b", "b"],
    "price": [Decimal(k * k % 7) / 4 if k != 5 else None for k in range(12)],
}
TABLES = {
    "dict": lambda: VALUES,
    "pandas": lambda: pd.DataFrame(VALUES),
    "nullable": lambda: pd.DataFrame(VALUES).convert_dtypes(),
    "objects": lambda: pd.DataFrame(VALUES, dtype=object).replace({None: pd.NA}),
    "arrow-backed": lambda: pa.table(VALUES).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda: pl.DataFrame(VALUES),
    "polars categorical": lambda: pl.DataFrame(VALUES).cast({"g": pl.Categorical}),
    "pyarrow": lambda: pa.table(VALUES),
    "chunked": lambda: pa.concat_tables([pa.table(VALUES)[:5], pa.table(VALUES)[5:]]),
    "dict of arrow": lambda: {name: pa.array(values) for name, values in VALUES.items()},
}


@pytest.mark.parametrize("kind", TABLES)
def test_every_table_with_every_missing_value(kind):
    table, rows = TABLES[kind](), [0, 6, 7, 8, 9, 10, 11]
    design = [
        [1, VALUES["k"][i], VALUES["flag"][i], VALUES["g"][i] == "b", VALUES["price"][i]]
        for i in rows
    ]
    expected = textbook_ols(np.array(design, float), np.array(VALUES["y"], float)[rows])[0]
    fit = hx.ols("y ~ k + flag + g + price", table)
    assert fit.names == ["Intercept", "k", "flag", "g[T.b]", "price"]
    close(fit.rows, rows)
    close(fit.coef, expected)
    close(hx.ols("y ~ I(k) + I(flag) + I(g == 'b') + I(price)", table).coef, expected)
    assert hx.ols("y ~ C(k > 3) + C(flag)", table).names[1:] == [
        "C(k > 3)[T.True]",
        "C(flag)[T.True]",
    ]
    close(np.flatnonzero(np.isnan(fit.predict(table))), [1, 3, 4, 5])
    with pytest.raises(hx.DataError, match=r"column 'k' has a missing value in row 1.*'drop'"):
        hx.ols("y ~ k", table, missing="raise")


@pytest.mark.parametrize(
    "make",
    [
        lambda g: pd.DataFrame({"g": pd.Categorical(g, ["z", "none", "a"])}),
        lambda g: pl.DataFrame({"g": pl.Series(g, dtype=pl.Enum(["z", "none", "a"]))}),
        lambda g: pa.table({"g": pa.array(pd.Categorical(g, ["z", "none", "a"]))}),
    ],
)
def test_declared_levels_keep_their_order_and_empty_ones_go(make):
    fit = hx.ols(make(["a", "z", "a", "z"]), [1, 2, 3, 6])
    assert fit.names == ["Intercept", "g[T.a]"]
    close(fit.coef, [4, -2])


def test_one_mask_serves_all_inputs():
    x, y = simulate(40, 2)
    weights, cluster = np.linspace(1, 2, 40), np.arange(40) % 6
    keep = np.arange(4, 40)
    expected = hx.ols(x[keep], y[keep], weights=weights[keep], cluster=cluster[keep])
    fit = hx.ols(
        np.ma.masked_where(x == x[0, 1], x),
        [None if i == 1 else v for i, v in enumerate(y)],
        weights=pd.array(np.where(np.arange(40) == 2, np.nan, weights), "Float64"),
        cluster=[np.nan if i == 3 else f"c{c}" for i, c in enumerate(cluster)],
        missing="drop",
    )
    close(fit.rows, keep)
    close(fit.se, expected.se)


def test_large_cluster_identifiers_with_a_gap_stay_apart():
    x, y = simulate(30, 1)
    labels = pl.Series([None] + [2**62 + i % 5 for i in range(1, 30)])
    expected = hx.ols(x[1:], y[1:], cluster=np.arange(1, 30) % 5)
    close(hx.ols(x, y, cluster=labels, missing="drop").se, expected.se)


@pytest.mark.parametrize("method", ["auto", "qr"])
@pytest.mark.parametrize("n", [20, 9000])
def test_bad_values_in_arrays_are_named(n, method):
    x, y = simulate(n, 3)
    x[n - 3, 1] = np.nan
    with pytest.raises(hx.DataError, match=f"column 'x2' of X has a missing value in row {n - 3}"):
        hx.ols(x, y, method=method)
    y[n - 3] = -np.inf
    for missing in ("raise", "drop"):
        with pytest.raises(hx.DataError, match=f"y is infinite in row {n - 3}"):
            hx.ols(x, y, method=method, missing=missing)


def test_rows_go_by_position(mtcars):
    shuffled = mtcars.set_axis([7, 7, 3, 1] * 8)
    fit = hx.ols("mpg ~ log(wt) + C(cyl)", shuffled, weights=shuffled.hp)
    expected = hx.ols("mpg ~ log(wt) + C(cyl)", mtcars, weights="hp")
    close(fit.fitted, expected.fitted)
    close(fit.predict(shuffled), expected.fitted)


def test_indexes_that_disagree(mtcars):
    other = mtcars.sort_values("mpg")
    for call in (
        lambda: hx.ols(mtcars[["wt"]], other.mpg),
        lambda: hx.ols(mtcars.wt, other[["mpg"]]),
        lambda: hx.ols("mpg ~ wt", mtcars, weights=other.hp),
        lambda: hx.ols("mpg ~ wt", mtcars, cluster=other[["cyl", "gear"]]),
        lambda: hx.ols("mpg ~ wt", {"mpg": mtcars.mpg, "wt": other.wt}),
        lambda: hx.ols(mtcars.wt.to_numpy(), mtcars.mpg, weights=other.hp),
    ):
        with pytest.raises(hx.DataError, match="index"):
            call()


def test_new_columns_are_matched_by_name(mtcars):
    fit = hx.ols(X=mtcars[["wt", "hp"]], y=mtcars.mpg)
    assert fit.names == ["Intercept", "wt", "hp"]
    close(fit.predict(mtcars[["hp", "qsec", "wt"]]), fit.fitted)
    close(fit.predict(mtcars[["wt", "hp"]].to_numpy()), fit.fitted)
    close(fit.predict({"hp": 110, "wt": [2.62, 2.875]}), fit.fitted[:2])
    assert fit.predict(mtcars[:0]).shape == (0,)
    with pytest.raises(hx.DataError, match="no column 'hp'"):
        fit.predict(mtcars[["wt", "qsec"]])
    with pytest.raises(hx.DataError, match="3 columns but the fit had 2"):
        fit.predict(np.ones((2, 3)))
    with pytest.raises(hx.DataError, match="no column 'wt'"):
        hx.ols(mtcars.wt, mtcars.mpg).predict(mtcars[["hp"]])


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (np.empty((0, 2)), [], "no rows"),
        (np.ones((3, 2)), [1, 2], "y has 2 rows but X has 3"),
        (np.ones((3, 2)), np.ones((3, 2)), "one value for each row"),
        (np.ones((3, 2, 2)), [1, 2, 3], "one or two dimensions"),
        ([[1, 2], [3]], [1, 2], "ragged"),
        ([1, 2, 3], ["1", "2", "3"], "'1' in row 0"),
        ([1j, 2, 3], [1, 2, 3], "not a real number"),
        (np.arange(3).astype("M8[D]"), [1, 2, 3], "not a real number"),
        (sparse.eye(3, format="csr"), [1, 2, 3], "toarray"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), [1], "several columns named 'a'"),
        ("y ~ x", np.ones((3, 2)), "must be a pandas or polars frame"),
        ("y ~ x", {"y": [1, 2], "x": [1]}, "column 'x' has 1 rows"),
        ("y ~ x", {"y": [1, 2], "x": [None, None]}, "column 'x' is missing in 2 of the 2"),
        (np.broadcast_to(1.0, (50_000, 50_000)), np.ones(50_000), "the limit is 10,000"),
    ],
)
def test_inputs_that_cannot_be_fitted(x, y, message):
    with pytest.raises(hx.DataError, match=message):
        hx.ols(x, y)


def test_a_series_with_labels_is_one_row(mtcars):
    row = mtcars.iloc[0]
    for inputs in [
        (mtcars[["wt", "hp"]], mtcars.mpg),
        (mtcars.wt, mtcars.mpg),
        ("mpg ~ log(wt)", mtcars),
    ]:
        fit = hx.ols(*inputs)
        close(fit.predict(row), fit.fitted[:1])
        with pytest.raises(hx.DataError, match="no column 'wt'"):
            fit.predict(row.rename({"wt": "weight"}).to_dict())
    plain = hx.ols(mtcars[["wt", "hp"]].to_numpy(), mtcars.mpg)
    close(plain.predict(pd.Series({"x2": row.hp, "x1": row.wt})), plain.fitted[:1])


def test_shares_that_sum_to_one_in_float32():
    shares = np.random.default_rng(0).dirichlet([1, 1, 1], 200).astype(np.float32)
    with pytest.warns(hx.RankWarning, match="'x3'"):
        hx.ols(shares, np.arange(200))
