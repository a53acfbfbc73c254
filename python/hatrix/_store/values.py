"""Converts values to JSON and arrays, and back. Reading builds nothing but plain data.

A value that JSON can hold is written as it is. Any other value is written as an object with one
key, which starts with "$".
"""

from __future__ import annotations

import datetime
import math
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import reduce
from importlib import import_module
from typing import Any

import numpy as np

from hatrix._errors import DataError
from hatrix._table.columns import is_pandas

_SEQUENCES: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset}
_DTYPES = {np.dtype(code).newbyteorder("<").str for code in "?bBhHiIqQfd"}
# pandas 2.2 renamed these units of a period.
_RENAMED_UNITS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


@dataclass(frozen=True)
class ModuleName:
    """Stands in for a module, which cannot be pickled."""

    name: str


class UntrustedError(DataError):
    def __init__(self, what: str) -> None:
        super().__init__(
            f"the saved fit would run {what}, which is not a known transform; if you trust "
            "whoever made the file, pass trusted=True"
        )


class Writer:
    def __init__(self) -> None:
        self.arrays: list[bytes] = []

    def value(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biufUS":
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"$float": repr(value)}
        if value is None or type(value) in (bool, int, float, str):
            return value
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "mM":
            return {"$ticks": self.value([value.dtype.str[1:], np.asarray(value).astype(np.int64)])}
        if isinstance(value, np.ndarray):
            return self._array(value)
        if type(value).__name__ in _SEQUENCES:
            items = sorted(value, key=repr) if isinstance(value, set | frozenset) else value
            return {f"${type(value).__name__}": [self.value(x) for x in items]}
        if isinstance(value, list):
            return [self.value(x) for x in value]
        if isinstance(value, dict):
            if all(type(key) is str and not key.startswith("$") for key in value):
                return {key: self.value(x) for key, x in value.items()}
            return {"$dict": [[self.value(x) for x in item] for item in value.items()]}
        return self._other(value)

    def _array(self, array: np.ndarray[Any, Any]) -> Any:
        if (dtype := array.dtype.newbyteorder("<")).str not in _DTYPES:
            return {"$objects": self.value(array.tolist())}
        order: Any = "F" if np.isfortran(array) else "C"
        self.arrays.append(array.astype(dtype, copy=False).tobytes(order))
        return {"$array": [len(self.arrays) - 1, dtype.str, array.shape, order]}

    def _other(self, value: Any) -> Any:
        if isinstance(value, range):
            return {"$range": [value.start, value.stop, value.step]}
        if isinstance(value, bytes | Decimal):
            return {"$bytes": value.hex()} if isinstance(value, bytes) else {"$decimal": str(value)}
        if isinstance(value, datetime.date):
            return {"$time" if isinstance(value, datetime.datetime) else "$date": value.isoformat()}
        if isinstance(value, datetime.time):
            return {"$clock": value.isoformat()}
        if isinstance(value, datetime.timedelta):
            import pandas as pd

            return {"$span": pd.Timedelta(value).isoformat()}
        if is_pandas(value, "Interval"):
            return {"$interval": self.value([value.left, value.right, value.closed])}
        if is_pandas(value, "Period"):
            return {"$period": [str(value), value.freqstr]}
        if is_pandas(value, "Series"):
            return {"$series": self.value([value.tolist(), value.index.tolist()])}
        if is_pandas(value, "Index") or _is_pandas_array(value):
            return {"$index": self.value([list(value)])}
        if isinstance(value, ModuleName):
            return {"$import": [value.name, ""]}
        if (address := _address(value)) is None:
            raise DataError(
                f"the fit's formula or levels hold a {type(value).__name__}, which cannot be "
                "saved; compute that column before the fit, or use a function that can be imported"
            )
        return {"$import": address}


def _is_pandas_array(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.api.extensions.ExtensionArray)


def _address(function: Any) -> list[str] | None:
    """Return the module and name by which this function can be imported, or None."""
    modules, name = [getattr(function, "__module__", None)], getattr(function, "__qualname__", "")
    if isinstance(function, np.ufunc):
        modules, name = ["numpy", "scipy.special"], function.__name__
    for module in filter(None, modules if callable(function) else ()):
        with suppress(KeyError, AttributeError):
            if reduce(getattr, name.split("."), sys.modules[module]) == function:
                return [module, name]
    return None


class Reader:
    def __init__(self, read_array: Callable[[int], bytes], trusted: bool) -> None:
        self._read_array, self._trusted = read_array, trusted
        self._seen: set[int] = set()

    def value(self, stored: Any) -> Any:
        if isinstance(stored, list):
            return [self.value(x) for x in stored]
        if not isinstance(stored, dict):
            return stored
        if not any(key.startswith("$") for key in stored):
            return {key: self.value(x) for key, x in stored.items()}
        ((tag, content),) = stored.items()
        if tag in ("$array", "$import", "$range"):
            return getattr(self, f"_{tag[1:]}")(*content)
        return _LEAVES[tag[1:]](self.value(content))

    def _array(self, place: int, dtype: str, shape: list[int], order: Any) -> Any:
        if dtype not in _DTYPES or place in self._seen:
            raise ValueError("an array has an unknown type, or is used twice")
        self._seen.add(place)
        stored = np.frombuffer(self._read_array(place), dtype).reshape(shape, order=order)
        return stored.astype(stored.dtype.newbyteorder("="), order=order)

    def _range(self, start: int, stop: int, step: int) -> range:
        if len(values := range(start, stop, step)) > 10**7:
            raise ValueError("a range is too long")
        return values

    def _import(self, module: str, name: str) -> Any:
        if not self._trusted:
            raise UntrustedError(f"{module}.{name}".rstrip("."))
        try:
            found = import_module(module)
            return reduce(getattr, name.split("."), found) if name else ModuleName(module)
        except (ImportError, AttributeError):
            raise DataError(f"the fit needs {module}.{name}; define or install it first") from None


def _pandas(name: str) -> Callable[[Any], Any]:
    def build(content: Any) -> Any:
        arguments = [content] if isinstance(content, str) else content
        return getattr(import_module("pandas"), name)(*arguments)

    return build


def _interval(content: Any) -> Any:
    left, right, closed = content
    # A timestamp is saved with its offset from UTC, and pandas wants both ends in one zone.
    if getattr(left, "tzinfo", None) is not None:
        right = right.tz_convert(left.tzinfo)
    return import_module("pandas").Interval(left, right, closed)


def _period(content: Any) -> Any:
    """Build a period, spelling its frequency as the installed pandas does."""
    pandas, (text, frequency) = import_module("pandas"), content
    names = _RENAMED_UNITS
    if pandas.__version__.startswith("2.1."):
        names = {new: old for old, new in names.items()}
    unit = frequency.partition("-")[0].lstrip("0123456789")
    return pandas.Period(text, frequency.replace(unit, names.get(unit, unit), 1))


def _times(content: Any) -> Any:
    unit, ticks = content
    if not re.fullmatch(r"[mM]8(\[\w+\])?", unit):
        raise ValueError("a date or time span has an unknown unit")
    return np.asarray(ticks, np.int64).astype(unit)[()]


_LEAVES: dict[str, Callable[[Any], Any]] = {
    **_SEQUENCES,
    "dict": dict,
    "float": float,
    "bytes": bytes.fromhex,
    "decimal": Decimal,
    "date": datetime.date.fromisoformat,
    "clock": datetime.time.fromisoformat,
    "objects": lambda items: np.array(items, object),
    "time": _pandas("Timestamp"),
    "span": _pandas("Timedelta"),
    "interval": _interval,
    "period": _period,
    "series": _pandas("Series"),
    "index": _pandas("Index"),
    "ticks": _times,
}
