"""Defines the transforms that a formula can call without the user importing them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from inspect import isfunction, signature
from typing import Any

import numpy as np

from hatrix._errors import DataError
from hatrix._formula import learning
from hatrix._formula.learning import Basis
from hatrix._table.columns import Labels, as_labels, as_numbers, as_vector, read_column
from hatrix._types import Array, Floats

__all__ = ["MOST_REPEATED_ROWS", "Basis", "Categorical", "as_basis"]

_LEARNING: dict[str, object] = {
    "center": learning.center,
    "scale": learning.scale,
    "standardize": learning.standardize,
    "poly": learning.poly,
    "bs": learning.b_spline,
    "ns": learning.natural_spline,
    "cr": learning.cubic_spline,
    "cs": learning.cubic_spline,
    "cc": learning.cyclic_spline,
}

_USERS_STATE = "_state"

# This limits the computations that honour `freq` by actually repeating the rows.
MOST_REPEATED_ROWS = 100_000_000


@dataclass(frozen=True, eq=False)
class Categorical:
    """The result of `C(...)`: a factor, with the contrasts and levels that were asked for."""

    labels: Labels
    contrasts: Any = None
    levels: list[Any] | None = None


def categorical(
    values: Any, contrasts: Any = None, *, levels: Iterable[Any] | None = None
) -> Categorical:
    """Treat the values as a factor. This is `C` in a formula."""
    what = "the argument of C()"
    labels = as_labels(as_vector(read_column(values, what), what), what)
    return Categorical(labels, contrasts, None if levels is None else list(levels))


def offset(values: object) -> object:
    return values


def _lag(values: Any, offset: int = 1) -> Any:
    return values.shift(offset)


@cache
def known_names() -> dict[str, Any]:
    """Return the transforms and modules that every formula can use, by name."""
    from formulaic.transforms import TRANSFORMS

    borrowed = "contr Treatment Sum Helmert Diff Poly"
    elementwise = "log log2 log10 log1p exp exp2 expm1 sqrt abs sin cos"
    return {
        **{name: TRANSFORMS[name] for name in borrowed.split()},
        **{name: getattr(np, name) for name in elementwise.split()},
        "np": np,
        "C": categorical,
        "I": lambda values: values,
        "offset": offset,
        "lag": _lag,
        **_LEARNING,
    }


def is_stateful(function: object) -> bool:
    """Whether the function learns something from the training data, such as a mean or knots."""
    if not isfunction(function):
        return False
    if not hasattr(function, "__wrapped__"):
        return function in _LEARNING.values()
    # A user's function under formulaic's `stateful_transform` has this documented parameter.
    return _USERS_STATE in signature(function, follow_wrapped=False).parameters


def with_state(
    function: Callable[..., Any], state: dict[str, Any], counts: Floats | None
) -> Callable[..., Any]:
    """Wrap a transform so that it keeps what it learns in `state`, and sees no missing value.

    If `state` is empty, the first call learns from the data, and counts each row `counts` times.
    """
    is_ours = function in _LEARNING.values()
    apply = partial(function, state) if is_ours else partial(function, **{_USERS_STATE: state})

    def transform(column: Any, /, *args: Any, **options: Any) -> Any:
        import pandas as pd

        what = "the transform's first argument"
        x = as_numbers(as_vector(read_column(column, what), what), what).astype(float, copy=False)
        if np.isinf(x).any():
            raise ValueError(f"{what} is infinite in row {np.isinf(x).argmax()}")
        present = ~np.isnan(x)
        if not state:
            if not present.any():
                raise ValueError(f"{what} has no values")
            if counts is not None:
                apply(_repeat(x[present], counts[present]), *args, **options)
        if not len(x[present]):  # Only the shape of the result is needed.
            result = as_basis(apply(np.array([np.nan]), *args, **options))
        else:
            result = as_basis(apply(x[present], *args, **options))
        values = result.values if isinstance(result, Basis) else result
        if not present.all() or not len(x):
            known, values = values, np.full((len(x), *values.shape[1:]), np.nan, order="F")
            values[present] = known[: present.sum()]
        if isinstance(result, Basis):
            return Basis(values, result.fields, result.spans_intercept)
        return pd.Series(
            values, column.index if isinstance(column, pd.Series) else None, copy=False
        )

    return transform


def _repeat(values: Floats, counts: Floats) -> Floats:
    if counts.sum() > MOST_REPEATED_ROWS:
        raise DataError(
            f"with freq, a transform is learned from at most {MOST_REPEATED_ROWS:,} repeated "
            "rows; compute the column before the fit"
        )
    return np.repeat(values, counts.astype(np.int64))


def as_basis(result: Any) -> Basis | Array:
    """Read a transform's result as one column, or as a basis whose columns have names."""
    if isinstance(result, Basis):
        return result
    # formulaic's wrapper of a result may name its columns.
    if hasattr(result, "__wrapped__"):
        from formulaic.utils.cast import as_columns

        is_matrix = isinstance(result, np.ndarray) and result.ndim == 2
        result = (as_columns(result) if is_matrix else result).__wrapped__
    if hasattr(result, "keys") and getattr(result, "ndim", 2) == 2:
        fields = list(result.keys())
        values = np.array([np.asarray(result[key], float) for key in fields]).T
    else:
        values = as_numbers(read_column(result, "the result"), "the result")
        if values.ndim != 2:
            return values
        fields = list(range(values.shape[1]))
    return Basis(values, tuple(map(str, fields)))
