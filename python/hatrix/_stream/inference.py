"""Robust covariances and the bootstrap of a streamed fit, from each chunk's part of their sums."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import DataError
from hatrix._glm.fit import GLMFit
from hatrix._glm.model import read_model
from hatrix._inference.clusters import cluster_covariance
from hatrix._inference.covariance import Covariance
from hatrix._inference.fit import ParametricFit
from hatrix._inference.sandwich import check_room, row_covariance, row_sums, warn_saturated
from hatrix._inference.scores import Scores
from hatrix._linear.fit import LinearFit
from hatrix._native import core
from hatrix._records import (
    Scheme,
)
from hatrix._resample.linear import Linear
from hatrix._resample.rows import Rows
from hatrix._stream.groupings import Grouping
from hatrix._stream.stream import Stream, StreamedSample
from hatrix._types import Floats, Integers

_MOST_SUMMARY_NUMBERS = 2**23
_Sums = tuple[Integers, Floats]  # the clusters that occur, and a row for each


_Fit = TypeVar("_Fit", bound=ParametricFit)


def _on_rows(fit: _Fit, sample: Sample) -> _Fit:
    """The whole fit's estimates with one chunk's rows, so that it gives that chunk's scores."""
    design = sample.design.with_column(sample.response)
    changes: dict[str, Any] = {"_cache": {}} if isinstance(fit, LinearFit) else {}
    if isinstance(fit, GLMFit):
        design, changes = sample.design, {"_model": read_model(sample, fit._family, (1, 1), False)}
    return replace(
        fit, _sample=sample, _solution=replace(fit._solution, training=design), **changes
    )


def _row_part(
    fit: ParametricFit, kind: str, sample: Sample, place: int
) -> tuple[Floats, Floats, list[str]]:
    meat, unknown, saturated = row_sums(_on_rows(fit, sample)._scores(), kind)
    return meat, unknown, [f"{row} of chunk {place}" for row in sample.rows[saturated].tolist()]


def _cluster_part(
    fit: ParametricFit, grouping: Grouping, sample: Sample, _: int
) -> tuple[list[_Sums], Floats]:
    scores = _on_rows(fit, sample)._scores()
    values = scores.values if sample.freq is None else scores.values * sample.freq
    ways = grouping.codes(sample)
    if len(ways) == 2:
        ways.append(ways[0].astype(np.int64) * len(grouping.levels[1]) + ways[1])
    sums = []
    for way in ways:
        present, codes = np.unique(way, return_inverse=True)
        totals = core.cluster_scores(scores.solution.design, values, codes, len(present))
        sums.append((present, totals[: len(fit._solution.coef)].T))
    weight = len(values) if scores.weights is None else scores.weights.sum()
    return sums, np.array([np.sum(scores.values**2), weight])


def _merge_clusters(
    a: tuple[list[_Sums], Floats], b: tuple[list[_Sums], Floats]
) -> tuple[list[_Sums], Floats]:
    merged = []
    for (keys, sums), (other_keys, other_sums) in zip(a[0], b[0], strict=True):
        present = np.union1d(keys, other_keys)
        totals = np.zeros((len(present), sums.shape[1]))
        totals[np.searchsorted(present, keys)] = sums
        totals[np.searchsorted(present, other_keys)] += other_sums
        merged.append((present, totals))
    return merged, a[1] + b[1]


def _clusters(stream: Stream, cluster: Any) -> Grouping:
    grouping = Grouping.read(stream, cluster, "cluster")
    if not grouping.levels:
        raise ValueError("a cluster covariance needs cluster=, the name of a column")
    return grouping


def covariance(fit: ParametricFit, stream: Stream, kind: str) -> Covariance:
    if kind in ("CR2", "CR3", "HAC"):
        raise DataError(f"{kind} needs all rows in memory; load them, or use HC0 to HC3 or CR1")
    check_room(kind, fit.nobs - fit.rank)
    light, bread = fit._detached(), getattr(fit, "_bread", None)
    frame = Scores(fit._sample, fit._solution, np.empty(0), None, fit._classical().df, bread)
    if kind.startswith("HC"):
        meat, unknown, saturated = stream.run(partial(_row_part, light, kind))
        warn_saturated(saturated, kind)
        return row_covariance(frame, kind, meat, unknown)
    assert isinstance(fit._sample, StreamedSample)
    cluster = fit._sample.last_cluster
    grouping = _clusters(stream, cluster)
    sums, (squares, weight) = stream.run(partial(_cluster_part, light, grouping), _merge_clusters)
    whitened = [totals @ fit._solution.basis for _, totals in sums]
    meats = [(z.T @ z, len(z)) for z in whitened]
    return replace(cluster_covariance(frame, kind, meats, squares / weight), cluster=cluster)


def _replicate_part(
    fit: LinearFit,
    scheme: Scheme,
    grouping: Grouping | None,
    part: range,
    sample: Sample,
    place: int,
) -> Floats:
    local = _on_rows(fit, sample)
    if grouping is None:
        seed = int(np.random.SeedSequence([scheme.seed, place]).generate_state(1, np.uint64)[0])
        scheme = scheme._replace(seed=seed, rows=local.nobs)
    else:  # a cluster's draw does not depend on how many come after it
        scheme = scheme._replace(
            rows=local.nobs, clusters=Rows(local).of(grouping.codes(sample)[0])
        )
    kernel = core.replicate_grams if scheme.draws_weights else core.replicate_changes
    return kernel(Linear.of(local, scheme), part.start, len(part))


def replicate_steps(
    fit: ParametricFit, stream: Stream, method: str, scheme: Scheme, total: int, cluster: Any
) -> Floats:
    """Each replicate's working coefficients, less the fit's."""
    if not isinstance(fit, LinearFit) or method not in ("wild", "bayesian"):
        raise DataError(
            "this bootstrap needs all rows in memory; data in chunks take method='wild' or "
            "'bayesian', for a linear fit"
        )
    grouping = None
    if cluster is not None or fit.cov.startswith("CR"):
        grouping = _clusters(stream, fit._covariance.cluster if cluster is None else cluster)
        if len(grouping.levels) > 1:
            raise DataError("resampling clusters one way only; pass cluster= with the coarser one")
    size = max(_MOST_SUMMARY_NUMBERS // (fit.rank + 1) ** (1 + scheme.draws_weights), 1)
    changes, light = [], fit._detached()
    for first in range(0, total, size):
        part = range(first, min(first + size, total))
        sums = stream.run(partial(_replicate_part, light, scheme, grouping, part))
        changes.append(core.reweighted_changes(sums, fit.rank) if scheme.draws_weights else sums)
    return np.asarray((fit._solution.basis @ np.hstack(changes)).T)
