"""The bootstrap of a linear fit to data in chunks. Each chunk adds to every replicate's sums."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import DataError
from hatrix._inference.fit import ParametricFit
from hatrix._native import core
from hatrix._records import Scheme
from hatrix._resample.linear import Linear
from hatrix._resample.rows import Rows
from hatrix._stream.groupings import Grouping, read_clusters
from hatrix._stream.stream import StreamedSample
from hatrix._types import Floats

_MOST_SUMMARY_NUMBERS = 2**23


def _chunk_sums(
    fit: ParametricFit, scheme: Scheme, grouping: Grouping | None, part: range, chunk: Sample
) -> Floats:
    if grouping is None:
        seeds = np.random.SeedSequence([scheme.seed, chunk.chunk or 0])
        scheme = scheme._replace(seed=int(seeds.generate_state(1, np.uint64)[0]), rows=chunk.nobs)
    else:  # A cluster's draw depends only on its number, so it is the same in every chunk.
        scheme = scheme._replace(rows=chunk.nobs, clusters=Rows(chunk).of(grouping.codes(chunk)[0]))
    kernel = core.replicate_grams if scheme.draws_weights else core.replicate_changes
    return kernel(Linear.of(fit, chunk, scheme), part.start, len(part))


def streamed_steps(
    fit: ParametricFit,
    sample: StreamedSample,
    method: str,
    scheme: Scheme,
    total: int,
    cluster: Any,
) -> Floats:
    """Return each replicate's working coefficients, less the fit's."""
    if fit._least_squares() is None or method not in ("wild", "bayesian"):
        raise DataError(
            "this bootstrap needs all rows in memory; data in chunks take method='wild' or "
            "'bayesian', for a linear fit"
        )
    grouping = None
    if cluster is not None or fit.cov.startswith("CR"):
        grouping = read_clusters(sample, cluster)
        if len(grouping.levels) > 1:
            raise DataError(
                "resampling takes clusters one way only, not two; pass cluster= with the coarser "
                "grouping"
            )
    size = max(_MOST_SUMMARY_NUMBERS // (fit.rank + 1) ** (1 + scheme.draws_weights), 1)
    changes, light = [], fit._for_chunks()
    for first in range(0, total, size):
        part = range(first, min(first + size, total))
        sums = sample.total(partial(_chunk_sums, light, scheme, grouping, part))
        changes.append(core.reweighted_changes(sums, fit.rank) if scheme.draws_weights else sums)
    return np.asarray((fit._solution.basis @ np.hstack(changes)).T)
