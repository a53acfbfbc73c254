"""Sums the scores by cluster over data in chunks. A cluster may span several chunks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hatrix._data.sample import Sample
from hatrix._inference.scores import Scores
from hatrix._native import core
from hatrix._stream.groupings import Grouping, read_clusters
from hatrix._stream.stream import StreamedSample
from hatrix._types import Floats, Integers


class _Sums(NamedTuple):
    # For each grouping, this holds the clusters that occur and a row of summed scores for each.
    ways: list[tuple[Integers, Floats]]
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
            sums.append(
                (present, core.cluster_scores(scores.design, values, codes, len(present)).T)
            )
        weight = len(values) if scores.weights is None else scores.weights.sum()
        return _Sums(sums, float(np.sum(scores.values**2)), float(weight))

    def merged(self, other: _Sums) -> _Sums:
        ways = []
        for (keys, sums), (other_keys, other_sums) in zip(self.ways, other.ways, strict=True):
            present = np.union1d(keys, other_keys)
            totals = np.zeros((len(present), sums.shape[1]))
            totals[np.searchsorted(present, keys)] = sums
            totals[np.searchsorted(present, other_keys)] += other_sums
            ways.append((present, totals))
        return _Sums(ways, self.squares + other.squares, self.weight + other.weight)


def streamed_meats(
    sample: StreamedSample, scores_of: Callable[[Sample], Scores], basis: Floats
) -> tuple[list[tuple[Floats, int]], float]:
    """Return each grouping's meat and number of clusters, and the mean square of the scores."""
    sums = sample.total(partial(_Sums.of, scores_of, read_clusters(sample)), _Sums.merged)
    whitened = [totals[:, : len(basis)] @ basis for _, totals in sums.ways]
    return [(z.T @ z, len(z)) for z in whitened], sums.squares / sums.weight
