"""Sums the scores by cluster over data in chunks. A cluster may span several chunks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from hatrix._data.sample import Sample
from hatrix._inference.scores import Scores
from hatrix._native import core
from hatrix._stream.groupings import Grouping, read_clusters
from hatrix._stream.piles import piled
from hatrix._stream.stream import StreamedSample
from hatrix._types import Floats, Integers


@dataclass(frozen=True, eq=False)
class _Clusters:
    """The sorted codes of some clusters, and a row of summed scores for each."""

    codes: Integers
    sums: Floats

    def __len__(self) -> int:
        return len(self.codes)

    def merged(self, other: _Clusters) -> _Clusters:
        codes = np.sort(np.concatenate([self.codes, other.codes]), kind="stable")
        codes = codes[np.diff(codes, prepend=-1) > 0]
        sums = np.zeros((len(codes), self.sums.shape[1]))
        sums[np.searchsorted(codes, self.codes)] = self.sums
        sums[np.searchsorted(codes, other.codes)] += other.sums
        return _Clusters(codes, sums)


class _Sums(NamedTuple):
    ways: list[list[_Clusters]]  # For each grouping, this holds partial sums yet to be merged.
    squares: float  # This is the sum of the squares of `Scores.values`.
    weight: float

    @staticmethod
    def of(scores_of: Callable[[Sample], Scores], grouping: Grouping, part: Sample) -> _Sums:
        scores, ways, sums = scores_of(part), grouping.codes(part), []
        values = scores.values if part.freq is None else scores.values * part.freq
        if len(ways) == 2:
            ways.append(ways[0].astype(np.int64) * len(grouping.levels[1]) + ways[1])
        for way in ways:
            present, codes = np.unique(way, return_inverse=True)
            totals = core.cluster_scores(scores.design, values, codes, len(present)).T
            sums.append([_Clusters(present, totals)])
        weight = len(values) if scores.weights is None else scores.weights.sum()
        return _Sums(sums, float(np.sum(scores.values**2)), float(weight))

    def merged(self, other: _Sums) -> _Sums:
        ways = [piled(a, b, _Clusters.merged) for a, b in zip(self.ways, other.ways, strict=True)]
        return _Sums(ways, self.squares + other.squares, self.weight + other.weight)


def streamed_meats(
    sample: StreamedSample, scores_of: Callable[[Sample], Scores], basis: Floats
) -> tuple[list[tuple[Floats, int]], float]:
    """Return each grouping's meat and number of clusters, and the mean square of the scores."""
    sums = sample.total(partial(_Sums.of, scores_of, read_clusters(sample)), _Sums.merged)
    whitened = [reduce(_Clusters.merged, x[::-1]).sums[:, : len(basis)] @ basis for x in sums.ways]
    return [(z.T @ z, len(z)) for z in whitened], sums.squares / sums.weight
