"""The sources of chunks, each of which can run a task on every chunk."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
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

    def keep_columns(self, names: list[str]) -> None:  # noqa: B027
        """Note that later passes need only these columns and those named in earlier calls."""


class Sequential(Source):
    """A source that this process reads itself, one chunk at a time."""

    def __init__(self, data: Any) -> None:
        self._data = data
        self._columns: list[str] | None = None
        self.has_fixed_cuts = not hasattr(data, "collect_batches")

    def keep_columns(self, names: list[str]) -> None:
        self._columns = list(dict.fromkeys([*(self._columns or ()), *names]))

    def _frames(self) -> Iterable[Any]:
        data = self._data
        if isinstance(data, Chunks):
            frames = data.factory()
            if is_frame(frames) or not isinstance(frames, Iterable):
                raise DataError("the factory of Chunks must return an iterator of frames")
            return frames
        if hasattr(data, "collect_batches"):
            chosen = data if self._columns is None else data.select(self._columns)
            return chosen.collect_batches(chunk_size=_BATCH_ROWS)  # type: ignore[no-any-return]
        raise DataError("this polars is too old to stream a LazyFrame; upgrade it, or collect")

    def _chunks(self) -> Iterator[Chunk]:
        return (Chunk(k, frame, {}) for k, frame in enumerate(self._frames()))

    def first(self, task: Callable[[Chunk], _T | None]) -> _T | None:
        return next((found for found in map(task, self._chunks()) if found is not None), None)

    def reduce(self, task: Callable[[Chunk], _T], merge: Callable[[_T, _T], _T]) -> _T | None:
        total = None
        for part in map(task, self._chunks()):
            total = part if total is None else merge(total, part)
        return total
