"""Finds the rows in which a comprehension or `map` makes a value out of a missing one.

A loop works on single Python values, for which `nan > 0` is simply False. Missing values cannot be
followed through it, so the rows in which it hides one are recorded, and the term is refused.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pandas as pd

from hatrix._types import Mask

_T = TypeVar("_T")


class Loops:
    """Watches the loops during one evaluation. The compiled code calls these methods."""

    def __init__(self) -> None:
        self._n_read = self._n_tested = 0  # These count only missing values.
        self._is_hidden: defaultdict[object, list[bool]] = defaultdict(list)

    def read(self, value: _T) -> _T:
        """Note that the body of a loop uses this value."""
        self._n_read += _is_missing(value)
        return value

    def tested(self, value: object) -> None:
        """Note that the code asks whether this value is missing."""
        self._n_tested += _is_missing(value)

    def start(self) -> tuple[int, int]:
        """Return the counts as they are before an element is computed."""
        return self._n_read, self._n_tested

    def element(self, loop: object, start: tuple[int, int], value: _T) -> _T:
        """Record whether the loop's next element came from a missing value that was not tested."""
        is_untested = self._n_read > start[0] and self._n_tested == start[1]
        self._is_hidden[loop].append(is_untested and not _is_missing(value))
        return value

    def watched(self, function: Callable[..., _T]) -> Callable[..., _T]:
        """Wrap the function that `map` applies, so that each call counts as an element."""

        def wrapper(*values: object) -> _T:
            return self.element(wrapper, self.start(), function(*self.read(values)))

        return wrapper

    def hidden_rows(self, n_rows: int) -> list[Mask]:
        """Return a mask for each loop that gave one element for each row of the data."""
        return [np.array(x) for x in self._is_hidden.values() if len(x) == n_rows]


def _is_missing(value: object) -> bool:
    """Whether a single value is missing, or any of the values in one row."""
    if isinstance(value, (float, np.floating)):
        return bool(value != value)
    if isinstance(value, (tuple, list)):
        return any(map(_is_missing, value))
    if isinstance(value, np.ndarray):
        return bool(np.any(pd.isna(value)))
    return value is None or value is pd.NA or value is pd.NaT
