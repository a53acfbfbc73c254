"""The sources of chunks, each of which can run a task on every chunk."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from hatrix._errors import DataError
from hatrix._table.frames import Frame, is_frame

_T = TypeVar("_T")
_BATCH_ROWS = 2**17


@dataclass(frozen=True)
class Chunks:
    """Data that come a frame at a time, for `hx.ols`, `hx.glm`, `hx.ridge` and `hx.lasso`.

    Parameters
    ----------
    factory : callable
        Returns a fresh iterator of frames with the same columns, once for each pass.

    Examples
    --------
    >>> chunks = hx.Chunks(lambda: (mtcars[k : k + 10] for k in range(0, 32, 10)))
    >>> hx.ols("mpg ~ wt", chunks).coef.round(3)
    array([37.285, -5.344])
    """

    factory: Callable[[], Iterable[Any]]

    def __post_init__(self) -> None:
        if not callable(self.factory):
            raise TypeError("Chunks takes a function that gives the frames, such as lambda: frames")


class Chunk(NamedTuple):
    place: int
    data: Any  # This is a data frame, or some rows of X.
    beside: dict[str, Any]  # This holds y and any per-row options that are not columns of `data`.

    def frame(self) -> Frame:
        if not is_frame(self.data):
            raise DataError(f"a chunk must be a data frame; got {type(self.data).__name__}")
        return Frame(self.data)


@contextmanager
def naming(chunk: Chunk) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"in chunk {chunk.place}: {error}") from None


def _header(chunk: Chunk) -> Frame | None:
    with naming(chunk):
        frame = chunk.frame()
    return frame.without_rows() if frame.n_rows else None


class Source(ABC):
    # If set, the first chunk has the same rows on every pass.
    has_fixed_cuts = True
    # If set, a change in the data can only be detected by hashing the rows.
    needs_hash = True

    @abstractmethod
    def first(self, task: Callable[[Chunk], _T | None]) -> _T | None:
        """Run the task on the chunks in turn, and return the first result that is not None."""

    @abstractmethod
    def reduce(self, task: Callable[[Chunk], _T], merge: Callable[[_T, _T], _T]) -> _T | None:
        """Run the task on every chunk, and merge the results.

        The order of merging depends only on the number of chunks.
        """

    def header(self) -> Frame | None:
        """Return a table with the source's columns and no rows, or None if they are unknown.

        A source that has a schema reads no data for this.
        """
        return self.first(_header)

    def keep_columns(self, names: list[str]) -> None:  # noqa: B027
        """Note that later passes need only these columns and those named in earlier calls."""


class Sequential(Source):
    """A source that this process reads itself, one chunk at a time."""

    def __init__(self, data: Any) -> None:
        self._data = data
        self._columns: list[str] | None = None

    def keep_columns(self, names: list[str]) -> None:
        self._columns = list(dict.fromkeys([*(self._columns or ()), *names]))

    def _frames(self) -> Iterable[Any]:
        frames = self._data.factory()
        if is_frame(frames) or not isinstance(frames, Iterable):
            raise DataError("the factory of Chunks must return an iterator of frames")
        return frames

    def _chunks(self) -> Iterator[Chunk]:
        return (Chunk(k, frame, {}) for k, frame in enumerate(self._frames()))

    def first(self, task: Callable[[Chunk], _T | None]) -> _T | None:
        return next((found for found in map(task, self._chunks()) if found is not None), None)

    def reduce(self, task: Callable[[Chunk], _T], merge: Callable[[_T, _T], _T]) -> _T | None:
        total = None
        for part in map(task, self._chunks()):
            total = part if total is None else merge(total, part)
        return total


class Lazy(Sequential):
    """A polars LazyFrame."""

    has_fixed_cuts = False

    def __init__(self, data: Any) -> None:
        if not hasattr(data, "collect_batches"):
            raise DataError("this polars is too old to stream a LazyFrame; upgrade it, or collect")
        super().__init__(data)
        self._places = {name: k for k, name in enumerate(data.collect_schema().names())}

    def header(self) -> Frame:
        return Frame(dict.fromkeys(self._places, ()))

    def _frames(self) -> Iterable[Any]:
        import polars as pl

        data = self._data
        if self._columns is not None:
            # Columns are chosen by position, since polars reads a name such as "*" as a pattern.
            data = data.select(pl.nth([self._places[name] for name in self._columns]))
        frames: Iterable[Any] = data.collect_batches(chunk_size=_BATCH_ROWS)
        return frames
