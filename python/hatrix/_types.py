"""Type aliases, and the lazily computed attribute that results use."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Generic, Self, TypeAlias, TypeVar, overload

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]
Floats = np.ndarray[Any, np.dtype[np.float64]]
Integers = np.ndarray[Any, np.dtype[np.signedinteger[Any]]]
Mask = np.ndarray[Any, np.dtype[np.bool_]]

# A level of a factor is any value that the user's column holds, such as text, a number or a date.
Level = Hashable
Seed: TypeAlias = "int | np.random.Generator | None"  # In quotes, so that np.random loads late.
# The columns of a table by name, from which a data frame is made.
TableColumns = dict[str, Array | Sequence[float]]
# The keyword arguments that construct a fit. Their types differ from one name to the next.
Fields = dict[str, Any]

_T = TypeVar("_T")
_Owner = TypeVar("_Owner")


class lazy(Generic[_T]):
    """An attribute that is computed on first use. Arrays are made read-only, as results are.

    Unlike `functools.cached_property` on Python 3.11 it holds no lock, which would serialise fits
    in different threads and could stay locked in a forked child.
    """

    def __init__(self, compute: Callable[[_Owner], _T]) -> None:
        self._compute: Callable[..., _T] = compute
        self.__doc__ = compute.__doc__

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> Self: ...
    @overload
    def __get__(self, instance: object, owner: type | None = None) -> _T: ...
    def __get__(self, instance: object, owner: type | None = None) -> Self | _T:
        if instance is None:
            return self
        value = self._compute(instance)
        if isinstance(value, np.ndarray):
            value.setflags(write=False)
        instance.__dict__[self._name] = value
        return value
