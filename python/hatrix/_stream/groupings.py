"""Numbers the clusters and folds so that every chunk uses the same codes."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import DataError
from hatrix._options import check_count, seed_key
from hatrix._stream.reader import Levels, changed_source_error
from hatrix._stream.stream import Stream, StreamedSample
from hatrix._table.columns import Labels
from hatrix._types import Array, Integers, Seed


class Grouping(NamedTuple):
    # This names the columns. None stands for the clusters that were given with the fit.
    given: object
    what: str
    levels: list[dict[Any, int]]  # For each grouping, this gives the code of each level.

    @staticmethod
    def read(stream: Stream, given: object, what: str) -> Grouping:
        ways = given if isinstance(given, list | tuple) else [given]
        if given is not None and not all(isinstance(way, str) for way in ways):
            raise DataError(f"with data in chunks, {what}= must be the name of a column")
        stream.need([way for way in ways if isinstance(way, str) and way])
        found = stream.run(partial(_levels, Grouping(given, what, [])), _merge_levels)
        numbered = [{level: k for k, level in enumerate(way.ordered(what))} for way in found]
        grouping = Grouping(given, what, numbered)
        if any(len(levels) < 2 for levels in grouping.levels):
            raise DataError(f"{what} has one value in all rows; it needs at least two")
        return grouping

    def labels(self, sample: Sample) -> list[Labels]:
        if self.given is None:
            return list(sample.cluster_labels)
        sample.read_clusters(self.given, self.what)  # This raises an error if a label is missing.
        return sample.source.clusters(self.given, self.what)

    def codes(self, sample: Sample) -> list[Integers]:
        codes = []
        for way, levels in zip(self.labels(sample), self.levels, strict=True):
            table = np.array([*(levels.get(level, -1) for level in way.levels), -1], np.int32)
            codes.append(sample.used(table[way.codes]))
        if any((x < 0).any() for x in codes):
            raise changed_source_error()
        return codes


def read_clusters(sample: StreamedSample, cluster: object = None) -> Grouping:
    """Read the clusters that `cluster` names, or by default those last given for this sample."""
    given = sample.last_cluster if cluster is None else cluster
    grouping = Grouping.read(sample.stream, given, "cluster")
    if not grouping.levels:
        raise ValueError("a cluster covariance needs cluster=, the name of a column")
    return grouping


def _levels(grouping: Grouping, sample: Sample) -> list[Levels]:
    return [Levels.of(way, sample.design.selection) for way in grouping.labels(sample)]


def _merge_levels(a: list[Levels], b: list[Levels]) -> list[Levels]:
    return list(map(Levels.merged, a, b))


class StreamedFolds(NamedTuple):
    n_folds: int
    grouping: Grouping | None
    seed: int

    @staticmethod
    def read(stream: Stream, folds: object, seed: Seed) -> StreamedFolds:
        if isinstance(folds, str) and folds == "loo":
            stream.sample()
        if isinstance(folds, str) or np.ndim(cast("Array", folds)):
            grouping = Grouping.read(stream, folds, "folds")
            return StreamedFolds(len(grouping.levels[0]), grouping, 0)
        return StreamedFolds(check_count("folds", folds, 2), None, seed_key(seed))

    def split(self, sample: Sample) -> tuple[Sample, Integers]:
        if self.grouping is not None:
            return sample, self.grouping.codes(sample)[0]
        if (repeats := sample.repeats("cross-validation")) is not None:
            sample = sample.restricted(repeats)
            del sample.options["freq"]
        rng = np.random.default_rng([self.seed, sample.chunk or 0])
        order = rng.permutation(sample.design.n_rows) + rng.integers(self.n_folds)
        return sample, (order % self.n_folds).astype(np.int32)
