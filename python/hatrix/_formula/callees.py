"""The table of what is known about the functions and methods that a formula's code can call.

A function is found in the table by identity, so the name under which it was imported does not
matter. A method is found by its name. Whatever is not in the table gets the default `Entry`: its
result is missing wherever an argument is, and a trial shows whether it reads other rows.
"""

from __future__ import annotations

import builtins
import math
from collections.abc import Hashable
from contextlib import suppress
from enum import Enum, auto
from functools import cache
from typing import NamedTuple

import numpy as np

from hatrix._formula.transforms import known_names


class Missing(Enum):
    """What a function does with missing values."""

    HIDES = auto()  # It may turn them into data, so its result is set to missing in those rows.
    PROPAGATES = auto()  # It gives NaN for NaN, as arithmetic does.
    ACCEPTS = auto()  # It can be given them, and its result is left as it is.
    SKIPS = auto()  # It accepts them, and recognises them even among single values.
    TESTS = auto()  # It tells whether a value is missing, so those rows are kept.
    FILLS = auto()  # It fills or moves them on purpose, so those rows are kept.
    REPLACES = auto()  # It fills them if they are among the values that it is told to replace.
    COMBINES = auto()  # It joins conditions, and one that tests for them can settle the result.
    CHOOSES = auto()  # Its result is missing where the condition or the chosen value is.
    BRANCHES = auto()  # It chooses, and a column may be missing where its branch is not taken.
    LOOKS_UP = auto()  # It looks values up in a table, whose own missing entries do not count.
    LOOPS = auto()  # It calls another function for each value.


class Rows(Enum):
    """Which rows of the data a function reads to give the value of one row."""

    UNKNOWN = auto()  # Only a trial can tell.
    OWN = auto()  # It reads that row alone.
    ADJACENT = auto()  # It reads the rows before or after, so their order matters.
    WINDOW = auto()  # It reads a moving window of adjacent rows.
    RELATED = auto()  # It may read any row, unless the code confines it to a moving window.
    ALL = auto()  # It reads the whole column, unless it is applied across several columns.


class Entry(NamedTuple):
    """One row of the table."""

    missing: Missing = Missing.HIDES
    rows: Rows = Rows.UNKNOWN
    is_safe: bool = False  # Whether a file that is not trusted may use the name after a dot.
    needs_floats: bool = False  # Whether it would overflow if it were given integers.


# Each name stands for the method or attribute of that name, and for the function of that name in
# NumPy, pandas, `math` and Python's built-ins.
_TABLE = {
    "log log2 log10 log1p exp sqrt abs": Entry(Missing.PROPAGATES, Rows.OWN, is_safe=True),
    "exp2 expm1 cbrt sign floor ceil round maximum minimum": Entry(rows=Rows.OWN, is_safe=True),
    "sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh": Entry(rows=Rows.OWN, is_safe=True),
    "square power": Entry(rows=Rows.OWN, is_safe=True, needs_floats=True),
    "pow": Entry(needs_floats=True),
    "clip between pi e inf nan treatment SAS helmert poly": Entry(is_safe=True),
    "isna isnan notna": Entry(Missing.TESTS, is_safe=True),
    "isnull notnull isfinite": Entry(Missing.TESTS),
    "isinstance": Entry(Missing.SKIPS),
    "fillna": Entry(Missing.FILLS, is_safe=True),
    "nan_to_num combine_first fmax fmin": Entry(Missing.FILLS),
    "interpolate": Entry(Missing.FILLS, Rows.RELATED),
    "replace": Entry(Missing.REPLACES),
    "logical_and logical_or": Entry(Missing.COMBINES),
    "where": Entry(Missing.BRANCHES, is_safe=True),
    "mask select": Entry(Missing.CHOOSES),
    "isin": Entry(Missing.LOOKS_UP, is_safe=True),
    "map": Entry(Missing.LOOKS_UP),
    "shift diff": Entry(Missing.FILLS, Rows.ADJACENT, is_safe=True),
    "lag pct_change cumsum ffill bfill": Entry(Missing.FILLS, Rows.ADJACENT),
    "rolling": Entry(Missing.FILLS, Rows.WINDOW),
    "groupby": Entry(Missing.ACCEPTS, Rows.RELATED),
    "expanding ewm": Entry(rows=Rows.ALL),
    "sum": Entry(Missing.ACCEPTS, Rows.ALL, is_safe=True),
    "mean average median mode std var min max amin amax": Entry(Missing.ACCEPTS, Rows.ALL),
    "quantile percentile rank qcut zscore": Entry(Missing.ACCEPTS, Rows.ALL),
    "unique factorize value_counts codes categories": Entry(Missing.ACCEPTS, Rows.ALL),
    "nansum nanmean nanmedian nanstd nanvar nanmin nanmax": Entry(Missing.SKIPS, Rows.ALL),
    "nanquantile nanpercentile": Entry(Missing.SKIPS, Rows.ALL),
}
_LIBRARIES = ("numpy", "pandas", "scipy", "formulaic", "math", "builtins")


class Callee(NamedTuple):
    """What is known about the function or method in one call."""

    entry: Entry
    library: str | None  # The package that defines it, or None for the user's own function.


@cache
def _entries() -> dict[Hashable, Entry]:
    """Return the table with a key for each function and for each method's name."""
    import pandas as pd

    entries: dict[Hashable, Entry] = dict.fromkeys(
        known_names().values(), Entry(Missing.ACCEPTS, Rows.OWN)
    )
    for names, entry in _TABLE.items():
        for name in names.split():
            functions = [getattr(x, name, None) for x in (np, pd, pd.Series, math, builtins)]
            entries |= dict.fromkeys([name, *filter(callable, functions)], entry)
    return entries | {known_names()["lag"]: entries["lag"], map: Entry(Missing.LOOPS)}


def attribute_entry(name: str) -> Entry:
    """Return the table's entry for a method or attribute of a column."""
    return _entries().get(name, Entry())


def identify(function: object, name: str, follows_dot: bool) -> Callee:
    """Look up a function that the code calls as `name`.

    A user's function that shares an entry's name treats missing values and the order of rows as
    that entry does, so that a user's `fillna` or `shift` works. Nothing else is assumed about it.
    """
    library = library_of(function)
    with suppress(KeyError, TypeError):  # A callable object need not be hashable.
        return Callee(_entries()[function], library or "hatrix")
    entry = attribute_entry(name)
    if library and (follows_dot or entry == Entry()):
        return Callee(entry, library)
    if entry.rows not in (Rows.ADJACENT, Rows.WINDOW):
        entry = entry._replace(rows=Rows.UNKNOWN)
    if entry.missing in (Missing.CHOOSES, Missing.BRANCHES, Missing.LOOKS_UP) and not follows_dot:
        entry = entry._replace(missing=Missing.HIDES)  # Its arguments may mean something else.
    return Callee(entry, None)


def library_of(function: object) -> str | None:
    """Return the library that defines a function, or None if it is the user's own."""
    if isinstance(function, np.vectorize):
        return None
    module = (
        getattr(function, "__globals__", {}).get("__name__")  # A wrapper may copy `__module__`.
        or getattr(function, "__module__", None)
        or type(getattr(function, "__self__", function)).__module__
    )
    package = module.partition(".")[0]
    return package if callable(function) and package in _LIBRARIES else None
