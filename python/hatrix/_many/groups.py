"""One model for each group of rows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import DataError
from hatrix._formula.formula import dot_without
from hatrix._glm.family import Family, Tweedie
from hatrix._glm.glm import GeneralizedLinear
from hatrix._glm.model import check_trials
from hatrix._glm.separation import LOOSEST_TOL, can_separate
from hatrix._many.result import ManyFits, finished
from hatrix._native import core
from hatrix._options import check_limits
from hatrix._reading import pair_inputs, read_sample
from hatrix._table.columns import Column, Labels, as_labels, is_pandas, try_numbers
from hatrix._table.frames import Frame, is_frame
from hatrix._types import Array, Integers

if TYPE_CHECKING:
    import pandas as pd

_MOST_WAYS = 8


def fit_groups(
    formula: Any = None,
    data: Any = None,
    *,
    X: Any = None,
    y: Any = None,
    by: Any,
    family: str | Tweedie = "gaussian",
    link: str | None = None,
    weights: Any = None,
    freq: Any = None,
    trials: Any = None,
    offset: Any = None,
    tol: float = 1e-8,
    max_iter: int = 200,
    intercept: bool = True,
    missing: str | None = None,
) -> ManyFits:
    """Fit one linear model or GLM to each group of rows. Other arguments are as for `hx.glm`.

    Factor levels and transforms are learned from all the rows, so that columns mean the same in
    every group. Where the data could be separated, a `tol` above 1e-6 counts as 1e-6.

    Parameters
    ----------
    by : str or array; a list of them, or a data frame
        Each row's key, of any type, in any order. The models are in the order of the sorted keys.
        A key whose rows are all dropped keeps its place, with the status "too few rows".

    Returns
    -------
    ManyFits

    Examples
    --------
    >>> hx.fit_groups("mpg ~ wt", mtcars, by="cyl").coef.round(2)
    array([[39.57, -5.65],
           [28.41, -2.78],
           [23.87, -2.19]])
    """
    chosen, limits = Family.named(family, link, None), check_limits(tol, max_iter)
    check_trials(trials, chosen)
    if can_separate(chosen):
        # Separation can be recognised only in a fit that has been iterated at least this far.
        limits = min(limits[0], LOOSEST_TOL), limits[1]
    first, second = pair_inputs(formula, data, X, y)
    ways = _read_ways(by, second if isinstance(first, str) else first)
    sample = read_sample(
        dot_without(first, *(way for _, way in ways)),
        second,
        intercept=intercept,
        missing=missing,
        options={"weights": weights, "freq": freq, "trials": trials, "offset": offset},
        two_level=chosen.is_binomial,
        beside=[("by", way) for _, way in ways],
    )
    codes, keys = _read_keys(sample, ways)
    if len(keys) * len(sample.encoder.names) > 200_000_000:
        raise DataError("groups × coefficients is limited to 200,000,000; fit the groups in parts")
    nobs = None if sample.freq is None else np.bincount(codes, sample.freq, len(keys))
    if nobs is not None:
        sample, codes = _split_rows(sample, codes, nobs)
    try:
        if chosen.is_linear and sample.offsets is None:
            design = sample.design.with_column(sample.response)
            found = core.fit_groups(design, sample.total_weights, codes, len(keys))
        else:
            found = core.fit_groups(
                sample.design,
                GeneralizedLinear(chosen, *limits).problem(sample, chosen, checks=True),
                codes,
                len(keys),
            )
    except core.NonFiniteData:
        sample.explain_bad_value()
    if nobs is not None:
        found.nobs[:] = nobs
    names = sample.encoder.names
    is_free = not chosen.has_fixed_dispersion
    return finished(ManyFits(keys, names, found, len(names), is_free))


def _split_rows(sample: Sample, codes: Integers, nobs: Array) -> tuple[Sample, Integers]:
    """Split rows until each group with more observations than coefficients has more rows too.

    The compiled code takes `freq` as weights, and counts rows to decide that a group has too few.
    """
    freq = sample.options["freq"]
    needed = np.minimum(nobs, len(sample.encoder.names) + 1)
    lacking = needed - np.bincount(codes, minlength=len(nobs))
    if not (lacking > 0).any():
        return sample, codes
    pieces = np.clip(lacking[codes] + 1, 1, freq)
    rows = np.repeat(np.arange(len(freq)), pieces.astype(np.int64))
    split = sample.restricted(rows)
    split.options["freq"] = (freq / pieces)[rows]
    return split, codes[rows]


def _read_ways(by: Any, data: Any) -> list[tuple[Any, Any]]:
    """Return the name and the values of each variable by which the rows are grouped."""
    if by is None:
        raise TypeError("by= must be a column name, or an array with a key for each row")
    if is_frame(by) and (frame := Frame(by, "by")).names:
        return [(x, by[x] if is_pandas(by, "DataFrame") else frame.column(x)) for x in frame.names]
    is_several = isinstance(by, list | tuple) and 0 < len(by) <= _MOST_WAYS
    if is_several and all(isinstance(x, str) for x in by):
        # The strings are either the names of columns, or the keys of a very small data set.
        table = Frame(data) if is_frame(data) else None
        is_several = table is not None and (len(by) != table.n_rows or all(x in table for x in by))
    elif is_several:
        is_several = all(isinstance(x, str) or hasattr(x, "__len__") for x in by)
        is_several &= not any(isinstance(x, tuple | bytes) for x in by)
    ways = by if is_several else [by]
    return [(x if isinstance(x, str) else getattr(x, "name", None), x) for x in ways]


def _read_keys(sample: Sample, ways: list[tuple[Any, Any]]) -> tuple[Integers, pd.Index[Any]]:
    """Return each used row's group number, and the keys, which include those of dropped rows."""
    import pandas as pd

    columns = [_keys_of(sample.source.column(way, "by")) for _, way in ways]
    keyed: Any = slice(None)
    if sample.design.selection is not None:
        keyed = np.ones(sample.source.n_rows, bool)
        for column in columns:
            keyed &= not isinstance(column, Labels) or column.codes >= 0
    parts, names = [_coded(x, keyed) for x in columns], [name for name, _ in ways]
    keys: pd.Index[Any]
    if len(parts) == 1:
        codes, keys = parts[0][0], pd.Index(parts[0][1], name=names[0], tupleize_cols=False)
    else:
        codes = np.zeros(len(parts[0][0]), np.int32)
        for own, levels in parts:
            codes, present = _coded_integers(codes.astype(np.int64) * len(levels) + own)
        examples = np.empty(len(present), np.int64)
        examples[codes] = np.arange(len(codes))
        places: list[Any] = [own[examples] for own, _ in parts]
        keys = pd.MultiIndex([x for _, x in parts], places, names=names)
    if sample.design.selection is not None:
        codes = codes[sample.used(keyed.cumsum()) - 1]
    return codes, keys


def _keys_of(column: Column) -> Array | Labels:
    numbers = try_numbers(column)
    return (
        numbers if numbers is not None and numbers.dtype.kind in "iu" else as_labels(column, "by")
    )


def _coded(column: Array | Labels, rows: Any) -> tuple[Integers, Any]:
    """Number the distinct values in those rows from 0. Return the numbers and the values."""
    if not isinstance(column, Labels):
        return _coded_integers(column[rows])
    codes, present = _coded_integers(column.codes[rows])
    return codes, [column.levels[k] for k in present.tolist()]


def _coded_integers(values: Array) -> tuple[Integers, Array]:
    """Number distinct integers from 0, in order. Return the numbers and the distinct values.

    Values that are already in order, or that have a narrow range, are not sorted.
    """
    if (np.diff(values[:: max(len(values) // 100, 1)] * 1.0) >= 0).all():  # They may be sorted.
        starts = np.r_[0, np.flatnonzero(values[1:] != values[:-1]) + 1]
        if ((present := values[starts])[1:] > present[:-1]).all():
            sizes = np.diff(starts, append=len(values))
            return np.arange(len(starts), dtype=np.int32).repeat(sizes), present
    low, high = int(values.min()), int(values.max())
    if high - low > min(4 * len(values), 2**31 - 2) or high >= 2**63:
        present, codes = np.unique(values, return_inverse=True)
        return codes.astype(np.int32), present
    steps = values if low == 0 else np.subtract(values, low, dtype=np.int64)
    seen = np.zeros(high - low + 1, bool)
    seen[steps] = True
    numbered = steps.astype(np.int32) if seen.all() else (seen.cumsum(dtype=np.int32) - 1)[steps]
    return numbered, np.flatnonzero(seen) + low
