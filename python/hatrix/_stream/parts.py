"""Runs a task on one chunk, and records counts and hashes that show whether the data changed."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hatrix._data.gathering import Gathered
from hatrix._data.sample import Sample, Tally
from hatrix._errors import DataError, held_warnings
from hatrix._native import core
from hatrix._stream.reader import Reader
from hatrix._stream.sources import Chunk, naming

_T = TypeVar("_T")


class Part(NamedTuple):
    value: Any  # This is the task's result, or None if no row was usable.
    tally: Tally
    content: int
    head_content: int
    warnings: list[str]

    @staticmethod
    def empty(n_rows: int, lacking: int) -> Part:
        return Part(None, Tally(0, 0, lacking, n_rows - lacking, False, False, 0.0, 0.0), 0, 0, [])


class Job(NamedTuple):
    reader: Reader
    task: Callable[[Sample], Any]
    head: int  # This is the position of the first usable chunk, whose hash is also kept separately.
    hashes: bool
    # If set, the task returns an array that is finite only if all the chunk's numbers are.
    shows_bad_values: bool = False

    def run(self, chunk: Chunk) -> Part:
        with naming(chunk), held_warnings() as warnings:
            if (gathered := self.reader.gather(chunk)) is None:
                return Part.empty(0, 0)
            part = self._screened(*gathered, chunk.place)
        return part._replace(warnings=[f"in chunk {chunk.place}: {text}" for text in warnings])

    def _screened(self, rows: Gathered, found: Any, place: int) -> Part:
        # Most chunks have no missing value, so the search for one is skipped at first. The hash or
        # the task's result reveals one at no extra cost.
        if (self.hashes or self.shows_bad_values) and rows.is_whole_if_finite:
            with suppress(DataError, core.NonFiniteData):
                part = self._part(self.reader.sample(rows, found), place, screens=True)
                if self.hashes or np.isfinite(part.value).all():
                    return part
        rows.select(self.reader.missing, search=True)
        if not rows.n_used:
            return Part.empty(rows.source.n_rows, rows.n_incomplete)
        return self._part(self.reader.sample(rows, found), place, screens=False)

    def _part(self, sample: Sample, place: int, screens: bool) -> Part:
        # The response needs no copy, since nothing here outlives the task.
        content, sample.owns_response = 0, True
        sample.chunk = place
        if self.hashes:
            design = sample.design.with_column(sample.response)
            for values in sample.options.values():
                design = design.with_used(values)
            content = core.content_hash(design, screens)
        value = self.task(sample)
        return Part(value, sample.tally, content, content * (place == self.head), [])


def merge_parts(merge: Callable[[Any, Any], Any], a: Part, b: Part) -> Part:
    pairs = zip(a.tally, b.tally, strict=True)
    tally = Tally._make(x or y if isinstance(x, bool) else x + y for x, y in pairs)
    value = merge_known(merge, a.value, b.value)
    content = (a.content + b.content) % 2**64
    return Part(value, tally, content, a.head_content + b.head_content, a.warnings or b.warnings)


def merge_known(merge: Callable[[_T, _T], _T], a: _T | None, b: _T | None) -> _T | None:
    """Merge two results, of which either may be None."""
    return b if a is None else a if b is None else merge(a, b)
