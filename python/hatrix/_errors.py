"""Errors and warnings."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class DataError(ValueError):
    """The data cannot give the answer that was asked for. The message says why, and what to do."""


class HatrixWarning(UserWarning):
    """The base of every warning that hatrix gives."""


class RankWarning(HatrixWarning):
    """The data do not determine some coefficients or predictions."""


class ConvergenceWarning(HatrixWarning):
    """An iterative fit stopped before it converged."""


class SeparationWarning(HatrixWarning):
    """The likelihood keeps rising as some coefficients go to infinity."""


# This makes tracebacks show the public names, such as hatrix.DataError.
for _kind in (DataError, HatrixWarning, *HatrixWarning.__subclasses__()):
    _kind.__module__ = "hatrix"


_held: ContextVar[list[str] | None] = ContextVar("hatrix_warnings", default=None)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect this thread's warnings in a list instead of issuing them."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def calling_frame() -> tuple[FrameType, int]:
    """Return the nearest stack frame outside hatrix, and how far it is above the caller."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "hatrix":
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[HatrixWarning] = HatrixWarning) -> None:
    """Issue a warning that points to the line of the user's own code."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    warnings.warn(message, category, stacklevel=calling_frame()[1] + 1)


def infinity_error(what: str, row: int) -> DataError:
    return DataError(f"{what} is infinite in row {row}; correct the value, or remove the row")


def changed_data_error() -> DataError:
    return DataError(
        "the data have changed since this fit, which keeps no copy of them; fit again, or fit on a "
        "copy if you mean to overwrite them"
    )


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Quote the first few items for a message."""
    shown = list(items)
    rest = f" and {len(shown) - limit:,} more" if len(shown) > limit else ""
    return ", ".join(map(repr, shown[:limit])) + rest
