"""Cluster-robust covariances."""

from __future__ import annotations

import numpy as np

from hatrix._design import Design
from hatrix._errors import DataError, listing, warn
from hatrix._inference.covariance import Covariance
from hatrix._inference.satterthwaite import ClusterSpectra
from hatrix._inference.scores import Sandwich, Scores, checked_scores
from hatrix._inference.solution import Solution
from hatrix._inference.streamed_clusters import streamed_meats
from hatrix._native import core
from hatrix._stream.stream import StreamedSample
from hatrix._types import Floats, Integers


def compact_codes(codes: Integers) -> tuple[Integers, int]:
    """Renumber the clusters that occur as 0, 1, 2, ..., and return the codes and their count."""
    occurs = np.bincount(codes) > 0
    count = int(occurs.sum())
    if count < 2:
        raise DataError("all rows are in one cluster; cluster covariances need at least two")
    return codes if occurs.all() else (np.cumsum(occurs, dtype=np.int32) - 1)[codes], count


def _runs(codes: Integers) -> tuple[Integers, Integers]:
    """Return the rows sorted by cluster, and the position at which each cluster starts."""
    return np.argsort(codes, kind="stable"), np.r_[0, np.cumsum(np.bincount(codes))]


def _one_way_meat(
    solution: Solution, design: Design, values: Floats, codes: Integers, count: int
) -> Floats:
    columns = len(solution.coef)

    def meat_of(sums: Floats) -> Floats:
        whitened = solution.basis.T @ sums[:columns]
        return whitened @ whitened.T

    # The sums of the scores are formed for a batch of clusters at a time, so that memory stays
    # O(n).
    batch = max(max(len(codes) // 2, 2**17) // columns, 1)
    if count <= batch:
        meat = meat_of(core.cluster_scores(design, values, codes, count))
    else:
        batches = codes // batch
        meat = np.zeros((solution.rank, solution.rank))
        for k, first in enumerate(range(0, count, batch)):
            rows = np.flatnonzero(batches == k)
            part = design.take(rows)
            size = min(batch, count - first)
            meat += meat_of(core.cluster_scores(part, values[rows], codes[rows] - first, size))
    return meat


def _meats(parts: Sandwich, kind: str) -> tuple[list[tuple[Floats, int]], float]:
    """Return each grouping's meat and number of clusters, and the mean square of the scores.

    With two-way clustering, the two groupings are followed by their intersection.
    """
    sample = parts.sample
    if isinstance(sample, StreamedSample):
        return streamed_meats(sample, parts.scores, parts.solution.basis)
    scores = checked_scores(parts.scores(sample), kind)
    values = scores.values if sample.freq is None else scores.values * sample.freq
    ways = [compact_codes(codes) for codes in sample.clusters]
    if len(ways) == 2:
        pairs = ways[0][0].astype(np.int64) * ways[1][1] + ways[1][0]
        cells, codes = np.unique(pairs, return_inverse=True)
        ways.append((codes.astype(np.int32), len(cells)))
    meats = [(_one_way_meat(parts.solution, scores.design, values, *way), way[1]) for way in ways]
    return meats, _mean_square(scores)


def clustered(parts: Sandwich, kind: str) -> Covariance:
    """Return the CR0 or CR1 covariance, one-way or two-way."""
    meats, mean_square = _meats(parts, kind)
    corrects = kind == "CR1"
    meat, *others = (x * (count / (count - 1)) ** corrects for x, count in meats)
    if others:
        meat += others[0] - others[1]
    meat = parts.wrapped(meat) * ((parts.sample.nobs - 1) / parts.df_resid) ** corrects
    if others:
        meat = _repaired(meat, parts.solution)
    counts = [count for _, count in meats[:2]]
    note = " and ".join(f"{count:,}" for count in counts) + " clusters"
    df = min(counts) - 1 if corrects else np.inf
    return _withholding(parts, Covariance(kind, df, 1.0, meat, None, note), mean_square)


def _mean_square(scores: Scores) -> float:
    """Return the typical variance of a whitened coefficient if each row were its own cluster."""
    return float(
        np.mean(scores.values**2) / (1.0 if scores.weights is None else scores.weights.mean())
    )


def _repaired(meat: Floats, solution: Solution) -> Floats:
    """Return the meat of a two-way covariance, repaired if it gives a negative variance.

    The repair sets the negative eigenvalues to zero, as Cameron, Gelbach and Miller propose.
    """
    unit = solution.unit_loadings[solution.kept]

    def has_negative_variance(candidate: Floats) -> bool:
        rounding = 1e-12 * np.abs(candidate).max(initial=0.0) * (unit**2).sum(axis=1)
        return bool((np.einsum("ij,ij->i", unit @ candidate, unit) < -rounding).any())

    def positive_part(matrix: Floats) -> Floats:
        values, vectors = np.linalg.eigh(matrix)
        part: Floats = (vectors * np.maximum(values, 0.0)) @ vectors.T
        return part

    if not has_negative_variance(meat):
        return meat
    warn(
        "two-way clustering gave a negative variance, so the covariance's negative eigenvalues "
        "were set to zero; with so few clusters, one-way clustering is more reliable"
    )
    # R computes the eigenvalues in the units of the user's columns. If that is too ill-conditioned
    # to have any accuracy, they are computed in whitened coordinates instead.
    loadings = solution.scale[solution.kept, None] * unit
    if np.linalg.cond(loadings) > 1e6:
        return positive_part(meat)
    inverse = np.linalg.inv(loadings)
    repaired: Floats = inverse @ positive_part(loadings @ meat @ loadings.T) @ inverse.T
    return repaired


def adjusted(parts: Sandwich, kind: str) -> Covariance:
    """Return the CR2 or CR3 covariance, which correct each cluster's residuals for leverage."""
    scores = checked_scores(parts.scores(parts.sample), kind)
    if len(parts.sample.clusters) > 1:
        raise ValueError(f"{kind} clusters one way only; use 'CR1' for two-way clustering")
    if scores.residuals is None:
        raise ValueError(f"{kind} is for linear models; use 'CR1'")
    codes, count = compact_codes(parts.sample.clusters[0])
    order, starts = _runs(codes)
    weights, freq = (x if x is None else x[order] for x in (scores.weights, parts.sample.freq))
    keeps_spectra = kind == "CR2-Satterthwaite"
    meat, unknown, rows = core.adjusted_cluster_meat(
        scores.design.take(order),
        parts.solution.basis,
        scores.residuals[order],
        weights,
        freq,
        starts,
        kind == "CR3",
        keeps_spectra,
    )
    covariance = Covariance(
        kind,
        count - 1,
        1.0,
        meat,
        unknown if unknown.any() else None,
        f"{count:,} clusters",
    )
    if keeps_spectra:
        covariance.spectra = ClusterSpectra(rows, np.minimum(np.diff(starts), rows.shape[1]))
    return _withholding(parts, covariance, _mean_square(scores))


def _withholding(parts: Sandwich, covariance: Covariance, mean_square: float) -> Covariance:
    """Withhold standard errors that are zero by construction, or depend on a single cluster."""
    loadings = parts.solution.unit_loadings
    lengths = np.linalg.norm(loadings, axis=1)
    directions = loadings[lengths > 0] / lengths[lengths > 0, None]
    usual = parts.wrapped(np.eye(parts.solution.rank) * mean_square)
    variances, scale = (
        np.einsum("ij,ij->i", directions @ m, directions) for m in (covariance.meat, usual)
    )
    lost = covariance.is_unknown(loadings)
    lost[lengths > 0] |= np.abs(variances) < 1e-13 * scale
    covariance.withheld = lost
    if lost.any():
        names = [parts.layout.names[j] for j in np.flatnonzero(lost)]
        warn(
            f"{covariance.kind} has no standard error for {listing(names)}, since no two clusters "
            "give separate evidence of it; cluster more finely, or ignore those coefficients"
        )
    return covariance
