"""Reads the keys of a saved fit, and checks the type and shape of each."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from hatrix._types import Array, Floats, Integers, Mask

# A fit is saved from a dict that holds dicts, lists, numbers, text and arrays.
State = dict[str, Any]


class Record:
    """One JSON object of a saved fit. A key of the wrong type or shape raises a ValueError.

    In a shape, None stands for any length.
    """

    def __init__(self, state: Mapping[str, Any], trusted: bool, path: str = "") -> None:
        self.state, self.trusted, self._path = state, trusted, path

    def has(self, key: str) -> bool:
        """Return whether an optional key is present and not null."""
        return self.state.get(key) is not None

    def require(self, condition: bool, key: str, expected: str) -> None:
        if not condition:
            raise ValueError(f"{self._path}{key} must be {expected}")

    def _get(self, key: str, kind: type, expected: str) -> Any:
        self.require(isinstance(self.state.get(key), kind), key, expected)
        return self.state[key]

    def part(self, key: str) -> Record:
        return Record(self._get(key, dict, "an object"), self.trusted, f"{self._path}{key}.")

    def parts(self, key: str) -> list[Record]:
        states = self.items(key, dict)
        return [Record(x, self.trusted, f"{self._path}{key}[{k}].") for k, x in enumerate(states)]

    def items(self, key: str, kind: type = object) -> list[Any]:
        """Return a list whose items are all of that kind."""
        items: list[Any] = self._get(key, list, "a list")
        self.require(all(isinstance(x, kind) for x in items), key, f"a list of {kind.__name__}")
        return items

    def flag(self, key: str) -> bool:
        return bool(self._get(key, bool, "true or false"))

    def count(self, key: str) -> int:
        count = int(self._get(key, Integral, "a whole number"))
        self.require(count >= 0, key, "zero or more")
        return count

    def number(self, key: str) -> float:
        number: float = self._get(key, Real, "a number")
        return number

    def text(self, key: str, choices: Collection[str] | None = None) -> str:
        text: str = self._get(key, str, "a string")
        self.require(choices is None or text in choices, key, f"one of {sorted(choices or ())}")
        return text

    def floats(self, key: str, *shape: int | None) -> Floats:
        return self.array(key, "f", *shape).astype(float, copy=False)

    def integers(self, key: str, *shape: int | None, below: int | None = None) -> Integers:
        """Return an array of integers. If `below` is given, each must be from 0 to `below` - 1."""
        values = self.array(key, "i", *shape)
        is_inside = below is None or bool(((values >= 0) & (values < below)).all())
        self.require(is_inside, key, f"from 0 to below {below}")
        return values

    def mask(self, key: str, length: int) -> Mask:
        return self.array(key, "b", length)

    def array(self, key: str, kinds: str, *shape: int | None) -> Array:
        """Return an array whose dtype is of one of NumPy's `kinds`.

        If no shape is given, any shape is accepted.
        """
        array: Array = self._get(key, np.ndarray, "an array")
        self.require(array.dtype.kind in kinds, key, f"an array of NumPy's kind {kinds!r}")
        lengths = zip(shape, array.shape, strict=False)
        fits = array.ndim == len(shape) and all(x in (None, y) for x, y in lengths)
        self.require(fits or not shape, key, f"of the shape {shape}")
        return array
