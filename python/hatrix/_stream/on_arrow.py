"""Reads pyarrow datasets. The row groups of Parquet files are processed in parallel."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from functools import partial, reduce
from typing import Any, TypeVar

from hatrix._stream.reader import changed_source_error
from hatrix._stream.sources import Chunk, Sequential
from hatrix._table.columns import read_column
from hatrix._table.frames import Frame, stored_index
from hatrix._threads import get_threads, threads

_T = TypeVar("_T")
# The number of threads is reduced if the row groups that they decode at once would hold more
# numbers than this.
_MOST_DECODED = 2**25


class Dataset(Sequential):
    def __init__(self, data: Any) -> None:
        super().__init__(data)
        self._first_stamps = self._stamps()
        self.needs_hash = self._first_stamps is None

    def header(self) -> Frame:
        schema = self._data.schema
        return Frame(dict.fromkeys(schema.names, ()), index_names=stored_index(schema))

    def _stamps(self) -> list[tuple[int, ...]] | None:
        """Return each file's inode, size and times, which any write changes; None unless local."""
        from pyarrow.fs import LocalFileSystem

        is_local = isinstance(getattr(self._data, "filesystem", None), LocalFileSystem)
        try:
            found = [os.stat(path) for path in self._data.files] if is_local else []
        except (OSError, ValueError):
            return None
        return [(x.st_ino, x.st_size, x.st_mtime_ns, x.st_ctime_ns) for x in found] or None

    def _check_stamps(self) -> None:
        if not self.needs_hash and self._stamps() != self._first_stamps:
            raise changed_source_error()

    def _frames(self) -> Iterator[dict[str, Any]]:
        if groups := self._row_groups():
            return (self._decoded(group, True) for group in groups)
        batches = self._data.to_batches(
            columns=self._columns, batch_readahead=2, fragment_readahead=1
        )
        return map(_as_columns, batches)

    def _row_groups(self) -> list[Any]:
        """Return the Parquet row groups, or an empty list if the dataset cannot be split so.

        They are read one by one because Arrow's own scanner reads ahead however slowly its batches
        are used.
        """
        try:
            files = list(self._data.get_fragments())
        except ValueError:  # The dataset has a filter.
            return []
        if not all(hasattr(file, "split_by_row_group") for file in files):
            return []
        return [group for file in files for group in file.split_by_row_group()]

    def _decoded(self, group: Any, use_threads: bool) -> dict[str, Any]:
        from pyarrow.dataset import ParquetFragmentScanOptions

        read = partial(
            group.to_table,
            self._data.schema,
            self._columns,
            batch_size=2**30,
            use_threads=use_threads,
        )
        table = None
        # A local file is decoded one page at a time, while the page is in the CPU's cache. That
        # overrides the dataset's own scan options. An encrypted file needs those, so it is read in
        # the usual way.
        if not self.needs_hash and self._data.format.default_fragment_scan_options.equals(
            ParquetFragmentScanOptions()
        ):
            with suppress(OSError):
                paged = ParquetFragmentScanOptions(pre_buffer=False, use_buffered_stream=True)
                table = read(fragment_scan_options=paged)
        table = read() if table is None else table
        return _as_columns(next(iter(table.combine_chunks().to_batches()), None))

    def reduce(self, task: Callable[[Chunk], _T], merge: Callable[[_T, _T], _T]) -> _T | None:
        self._check_stamps()
        try:
            if not (groups := self._row_groups()):
                return super().reduce(task, merge)
            return reduce(merge, self._summaries(task, groups))
        finally:
            self._check_stamps()

    def _summaries(self, task: Callable[[Chunk], _T], groups: list[Any]) -> Iterator[_T]:
        rows = max(part.num_rows for group in groups for part in group.row_groups)
        numbers = max(rows * len(self._columns or self._data.schema), 1)
        workers = max(min(get_threads(), len(groups), _MOST_DECODED // numbers), 1)
        share = get_threads() // workers

        def summarize(place: int) -> _T:
            with threads(share):
                return task(Chunk(place, self._decoded(groups[place], share > 1), {}))

        waiting: deque[Future[_T]] = deque()
        pool = ThreadPoolExecutor(workers)
        try:
            for place in range(len(groups)):
                waiting.append(pool.submit(copy_context().run, summarize, place))
                if len(waiting) > 2 * workers:
                    yield waiting.popleft().result()
            yield from (future.result() for future in waiting)
        finally:
            pool.shutdown(cancel_futures=True)


def _as_columns(batch: Any) -> dict[str, Any]:
    """Convert a batch to a dict of columns.

    Plain numbers go straight to NumPy, without a copy or a frame library's overhead.
    """
    from pyarrow import types

    if batch is None:
        return {}
    return {
        name: x.to_numpy()
        if types.is_floating(x.type) and not x.null_count
        else read_column(x, name)
        for name, x in zip(batch.schema.names, batch.columns, strict=True)
    }
