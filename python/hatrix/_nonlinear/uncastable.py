"""Finds out whether a model would cast complex parameters to real numbers.

Such a cast spoils the complex step, and NumPy reports it only by a warning. A warning cannot be
caught without changing the filters of every thread, so the model is tried on numbers that raise an
error when they are cast.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# Like all ufuncs, these functions never cast a complex argument to a real type.
_SAFE = {np.where, np.clip, np.sum, np.dot, np.polyval, np.real, np.imag, np.iscomplexobj, np.sinc}


class Uncastable(NDArrayOperatorsMixin):
    """A complex number or array that allows arithmetic, and no conversion."""

    __pandas_priority__ = 5000  # A pandas series then leaves arithmetic to this class.

    def __init__(self, value: Any) -> None:
        self.value = value

    def __array__(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("the model converts its parameters")

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **kwargs: Any) -> Any:
        return _apply(getattr(ufunc, method), args, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return _apply(function, args, kwargs) if function in _SAFE else NotImplemented

    def __getitem__(self, key: Any) -> Any:
        return Uncastable(self.value[key])

    @property
    def real(self) -> Any:
        return np.real(self.value)

    @property
    def imag(self) -> Any:
        return np.imag(self.value)


def _plain(x: Any) -> Any:
    if isinstance(x, tuple | list):
        return tuple(map(_plain, x))
    return x.value if isinstance(x, Uncastable) else x


def _apply(function: Any, args: Any, kwargs: dict[str, Any]) -> Any:
    result = function(*_plain(args), **{name: _plain(x) for name, x in kwargs.items()})
    return Uncastable(result) if np.iscomplexobj(result) else result
