"""A sample whose rows are read again for each pass."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np

from hatrix._data.detached import DetachedSample, Elsewhere
from hatrix._data.gathering import Bound
from hatrix._data.recipe import Recipe
from hatrix._data.sample import Sample, Tally, add
from hatrix._design import Design
from hatrix._errors import DataError, calling_frame, held_warnings, warn
from hatrix._native import core
from hatrix._records import Units
from hatrix._stream.on_arrow import Dataset
from hatrix._stream.parts import Job, Part, merge_known, merge_parts
from hatrix._stream.reader import Look, Reader, changed_source_error
from hatrix._stream.sources import Chunk, Chunks, Lazy, Sequential, Source
from hatrix._table.frames import Frame
from hatrix._types import Floats

_T = TypeVar("_T")


class Head(NamedTuple):
    """The encoding, shifts and scales that the first usable chunk fixes for all chunks."""

    place: int
    content: int
    recipe: Recipe
    header: Design  # This is the design [X, y] in working units, with no rows.


def _head(reader: Reader, hashes: bool, chunk: Chunk) -> Head | None:
    def describe(sample: Sample) -> Head:
        design = sample.design_with_response()
        blocks = tuple(
            tuple((x[:0].copy(), coding) for x, coding in block) for block in design.blocks
        )
        return Head(
            chunk.place, 0, sample.recipe(), Design(blocks, 0).in_units(*core.working_units(design))
        )

    part = Job(reader, describe, -1, hashes).run(chunk)
    head: Head | None = part.value and part.value._replace(content=part.content)
    return head


class Stream(Elsewhere):
    def __init__(self, source: Source, reader: Reader, head: Head, header: Frame) -> None:
        self.source, self.reader, self.head, self._header = source, reader, head, header
        self.seen: Part | None = None

    @property
    def units(self) -> Units:
        """The shifts and scales of [X, y]."""
        shift, scale = self.head.header.shift, self.head.header.scale
        assert shift is not None
        assert scale is not None
        return Units(shift, scale)

    def need(self, columns: list[str]) -> None:
        for name in columns:
            if name not in self._header:
                raise self._header.no_such_column(name)
        if self.head.recipe.formula is not None:  # Without a formula, every column is needed.
            self.source.keep_columns(columns)

    def run(
        self,
        task: Callable[[Sample], _T],
        merge: Callable[[_T, _T], _T] = add,
        shows_bad_values: bool = False,
    ) -> _T:
        """Make one pass over the chunks, check that they have not changed, and merge results."""
        job = Job(self.reader, task, self.head.place, self.source.needs_hash, shows_bad_values)
        total = self.source.reduce(job.run, partial(merge_parts, merge))
        if total is None or total.value is None:
            raise changed_source_error()
        if self.source.has_fixed_cuts and total.head_content != self.head.content:
            raise changed_source_error()
        if self.seen is None:
            self.seen = total._replace(value=None)
            for text in total.warnings:
                warn(text)
        elif (total.content, total.tally[:4]) != (self.seen.content, self.seen.tally[:4]):
            raise changed_source_error()
        value: _T = total.value
        return value

    def sample(self) -> NoReturn:
        raise DataError(
            "this needs all rows in memory, but the data come in chunks; load them and fit again, "
            "or call predict on one chunk at a time"
        )

    def verify(self) -> NoReturn:
        self.sample()


class StreamedSample(DetachedSample):
    """A sample whose rows come in chunks."""

    is_streamed = True

    def __init__(self, stream: Stream, last_cluster: object = None) -> None:
        vars(self).update(vars(stream.head.recipe))
        self.elsewhere = self.stream = stream
        self.last_cluster = last_cluster  # This names any clusters that were given after the fit.

    @property
    def tally(self) -> Tally:
        """The counts of rows, which are a by-product of the first pass over the chunks."""
        if self.stream.seen is None:
            self.stream.run(_nothing)
        assert self.stream.seen is not None
        return self.stream.seen.tally

    def explain_bad_value(self) -> NoReturn:
        raise DataError("the squares of the data overflow float64; rescale the largest columns")

    def total(self, task: Callable[[Sample], _T], merge: Callable[[_T, _T], _T] = add) -> _T:
        return self.stream.run(task, merge)

    def with_clusters(self, cluster: object) -> StreamedSample:
        return StreamedSample(self.stream, cluster)


def merge_triangles(a: Floats, b: Floats) -> Floats:
    """Return the triangular QR factor of two chunks' rows, given the factor of each."""
    return np.asarray(np.linalg.qr(np.vstack([a, b]), "r"))


def _nothing(sample: Sample) -> int:
    return 0


def _quiet_look(reader: Reader, chunk: Chunk) -> Look | None:
    with held_warnings():
        return reader.look(chunk)


def open_stream(
    first: object,
    second: object,
    intercept: bool,
    missing: str | None,
    options: Mapping[str, object],
    cluster: object,
    two_level: bool,
) -> StreamedSample:
    text = first if isinstance(first, str) else None
    data, per_row = first if text is None else second, {**options, "cluster": cluster}
    if text is None and hasattr(data, "to_frame"):  # The data are a Dask series.
        label = getattr(data, "name", None)
        data = data.to_frame(label if isinstance(label, str) else "x1")
    beside = {
        x: value for x, value in per_row.items() if value is not None and not _is_names(value)
    }
    if isinstance(beside.get("trials"), Real):  # One number serves every chunk.
        del beside["trials"]
    source = _source(data, beside if text else {**beside, "y": second})
    named = {x: None if x in beside else value for x, value in per_row.items()}
    cluster, missing = named.pop("cluster"), missing or ("drop" if text else "raise")
    reader = Reader(None, None, intercept, missing, named, cluster, two_level)
    no_rows = DataError("the data have no complete rows; check the filter or files behind them")
    frame: Frame | None = None
    if text is not None or not hasattr(data, "rechunk"):
        if (frame := source.header()) is None:
            raise no_rows
        caller = calling_frame()[0]
        variables = ChainMap(caller.f_locals, caller.f_globals)
        takes_trials = two_level and "trials" in options
        bound = Bound.of(text, frame, variables, intercept, "offset" in options, takes_trials)
        reader = replace(
            reader,
            bound=bound,
            columns=frozenset(frame.names) if isinstance(data, Chunks) else None,
        )
        needed: list[Any] = [name for x in bound.all_expressions for name in x.columns.values()]
        needed += [*named.values(), *(cluster if isinstance(cluster, list | tuple) else [cluster])]
        needed = [name for name in needed if isinstance(name, str)]
        if text is not None:
            for name in needed:
                if name not in frame:
                    raise frame.no_such_column(name)
            source.keep_columns(needed)

    look = source.first(partial(_quiet_look, reader))
    if look is not None and (look.levels or look.probes):
        look = source.reduce(partial(_quiet_look, reader), partial(merge_known, Look.merged))
    if look is None:
        raise no_rows
    reader = reader.taught(look)
    if (head := source.first(partial(_head, reader, source.needs_hash))) is None:
        raise changed_source_error()
    return StreamedSample(Stream(source, reader, head, frame or Frame({})))


def _is_names(value: Any) -> bool:
    ways = value if isinstance(value, list | tuple) and 0 < len(value) <= 2 else [value]
    return all(isinstance(way, str) for way in ways)


def _source(data: Any, beside: Mapping[str, Any]) -> Source:
    if hasattr(data, "to_delayed"):
        from hatrix._stream.on_dask import Partitions

        return Partitions(data, beside)
    if "y" in beside:
        raise DataError("data in chunks need a formula, and a Dask y needs a Dask X")
    if beside:
        raise DataError(f"with data in chunks, {next(iter(beside))}= must be the name of a column")
    if isinstance(data, Chunks):
        return Sequential(data)
    if type(data).__name__ == "ParquetDataset":  # It does not disclose its filter.
        raise DataError(
            "a ParquetDataset cannot be read in chunks; open the files with "
            "pyarrow.dataset.dataset(path), or load them with its read()"
        )
    return Dataset(data) if hasattr(data, "to_batches") else Lazy(data)
