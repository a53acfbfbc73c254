"""Runs a task on each partition of a Dask frame or array, and merges the results in a tree."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np

from hatrix._errors import DataError, warn
from hatrix._stream.sources import Chunk, Source
from hatrix._table.frames import Frame
from hatrix._threads import get_threads, threads

_T = TypeVar("_T")
_FAN_IN = 8


class Partitions(Source):
    def __init__(self, data: Any, beside: Mapping[str, Any]) -> None:
        if hasattr(data, "rechunk") and data.ndim == 2 and data.numblocks[1] > 1:
            data = data.rechunk({1: -1})
        self._data, self._parts = data, _delayed_parts(data, prunes=not beside)
        self._columns: list[str] = []
        # Dask moves a choice of columns ahead of a shuffle, which it then repeats for each choice,
        # with the rows in another order. Inputs share one shuffle only if their graphs stay whole.
        shuffles = _shuffles(self._parts) if beside else set()
        self._prunes = not shuffles
        if beside and self._prunes:
            self._parts = _delayed_parts(data, prunes=True)
        self._shuffles = shuffles
        self._beside = {name: self._parts_of(values, name) for name, values in beside.items()}

    def _parts_of(self, values: Any, name: str) -> list[Any]:
        if name == "cluster" and isinstance(values, list | tuple) and 0 < len(values) <= 2:
            ways = (self._way_parts(way) for way in values)
            return [list(parts) for parts in zip(*ways, strict=True)]
        parts = _delayed_parts(_cut_like(values, self._data, name), self._prunes)
        if len(parts) != len(self._parts):
            raise DataError(f"{name} is partitioned unlike the data; repartition it to match")
        if _shuffles(parts) != self._shuffles:
            warn(
                f"{name} and the data do not come from the same shuffle in Dask, so their rows may "
                "not correspond; keep them in one frame and name its columns in a formula, or "
                "persist the frame before taking arrays from it"
            )
        return parts

    def _way_parts(self, way: Any) -> list[Any]:
        if isinstance(way, str):
            raise DataError("with Dask data, give two clusters as two names or as two collections")
        return self._parts_of(way, "cluster")

    def header(self) -> Frame:
        return Frame(dict.fromkeys(self._data.columns, ()))

    def keep_columns(self, names: list[str]) -> None:
        if (columns := list(dict.fromkeys([*self._columns, *names]))) != self._columns:
            wanted = set(columns)
            labels = [label for label in self._data.columns if str(label) in wanted]
            self._columns, self._parts = columns, _delayed_parts(self._data[labels], self._prunes)

    def _task(self, task: Callable[[Chunk], Any], k: int, count: int) -> Any:
        from dask.delayed import delayed

        # The task is wrapped in a partial, so that Dask does not search its data for graph keys.
        run = partial(_run, task, k, count, tuple(self._beside))
        parts = (self._parts[k], *(x[k] for x in self._beside.values()))
        return delayed(run, name=None, pure=False)(*parts)

    def first(self, task: Callable[[Chunk], _T | None]) -> _T | None:
        each = (self._task(task, k, 1).compute() for k in range(len(self._parts)))
        return next((found for found in each if found is not None), None)

    def reduce(self, task: Callable[[Chunk], _T], merge: Callable[[_T, _T], _T]) -> _T | None:
        from dask.delayed import delayed

        level = [self._task(task, k, len(self._parts)) for k in range(len(self._parts))]
        merged = delayed(partial(_merged, merge), pure=False)
        while len(level) > 1:
            level = [merged(*level[k : k + _FAN_IN]) for k in range(0, len(level), _FAN_IN)]
        total: _T = level[0].compute()
        return total


def _delayed_parts(collection: Any, prunes: bool) -> list[Any]:
    """Return the collection's partitions, with the same boundaries whichever columns are read.

    With `prunes`, a frame computes only what its columns need.
    """
    if hasattr(collection, "rechunk"):
        return list(collection.to_delayed().ravel())
    # Dask's full optimisation merges files into one partition, and merges more of them when fewer
    # columns are read.
    if prunes and (pruned := collection.simplify()).npartitions == collection.npartitions:
        collection = pruned
    return list(collection.to_delayed(optimize_graph=False))


def _shuffles(parts: list[Any]) -> set[str]:
    """Return the names of the steps behind the partitions that leave rows in no fixed order."""
    names = {str(key[0] if isinstance(key, tuple) else key) for key in parts[0].dask}
    return {name for name in names if name.startswith(("diskshuffle", "shuffle-barrier"))}


def _cut_like(values: Any, data: Any, name: str) -> Any:
    cuts = data.chunks[0] if hasattr(data, "rechunk") else (np.nan,)
    if not np.isnan(cuts).any() and not hasattr(values, "map_partitions"):
        from dask.array.core import asarray

        values = asarray(values)
        if not np.isnan(values.shape[0]):
            if values.shape[0] != sum(cuts):
                raise DataError(
                    f"{name} has {values.shape[0]:,} rows but X has {sum(cuts):,}; give one value "
                    "for each row"
                )
            return values.rechunk({0: cuts})
    if not hasattr(values, "to_delayed"):
        raise DataError(f"with Dask data, {name} must be a column's name or a Dask collection")
    return values


def _run(
    task: Callable[[Chunk], _T], k: int, count: int, names: tuple[str, ...], *parts: Any
) -> _T:
    with threads(_thread_share(count)):
        return task(Chunk(k, parts[0], dict(zip(names, parts[1:], strict=True))))


def _merged(merge: Callable[[_T, _T], _T], *parts: _T) -> _T:
    return reduce(merge, parts)


def _thread_share(tasks: int) -> int:
    """Return the number of threads that one task may use if all the tasks run at once."""
    available = get_threads()
    with suppress(ImportError, ValueError):
        from distributed import get_worker

        available = get_worker().state.nthreads
    return max(available // tasks, 1)
