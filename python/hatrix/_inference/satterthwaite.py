"""Degrees of freedom for tests under CR2 (Bell and McCaffrey 2002; Pustejovsky and Tipton 2018).

The estimated covariance of q contrasts is matched to a Wishart matrix by its mean and its total
variance, if the errors were independent with equal variances. For one contrast, that is
Satterthwaite's approximation.

Cluster g adds (P_g'ε)(P_g'ε)' to the estimate, for the errors ε. With M_gh = P_g'P_h, the mean is
Σ M_gg and the total variance is Σ tr(M_gh²) + tr(M_gh)². Between different clusters, M_gh is the
product of two matrices with as many columns as the design, so no P_g is ever formed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hatrix._design import Design
from hatrix._native import core
from hatrix._store.record import Record, State
from hatrix._types import Floats, Integers, lazy


@dataclass(eq=False)
class ClusterSpectra:
    """Each cluster's whitened design, in the eigenvectors of its CR2 adjustment."""

    # The columns are Z, then WZ if the fit has weights, and last the adjustment's eigenvalue.
    rows: Floats
    sizes: Integers  # This is the number of `rows` that each cluster has.

    def state(self) -> State:
        return {"rows": self.rows, "sizes": self.sizes}

    @staticmethod
    def restore(saved: Record, rank: int, clusters: int) -> ClusterSpectra:
        sizes = saved.integers("sizes", clusters, below=2 * rank + 2)
        rows = saved.floats("rows", int(sizes.sum()), None)
        saved.require(rows.shape[1] in (rank + 1, 2 * rank + 1), "rows", "of the fit's rank")
        return ClusterSpectra(rows, sizes)

    @lazy
    def _codes(self) -> Integers:
        return np.repeat(np.arange(len(self.sizes), dtype=np.int32), self.sizes)

    @lazy
    def _spread(self) -> Floats:
        """Z'W²Z, for a fit with weights."""
        weighted = self.rows[:, self.rows.shape[1] // 2 : -1]
        return weighted.T @ weighted

    def _sums(self, columns: Floats, scores: Floats) -> Floats:
        """Return scores'·columns within each cluster, of shape (clusters, scores, columns)."""
        design, count = Design.of(columns), len(self.sizes)
        sums = [core.cluster_scores(design, x.copy(), self._codes, count).T for x in scores.T]
        return np.stack(sums, axis=1)

    def df(self, directions: Floats) -> float:
        """Return the Wishart degrees of freedom of the whitened contrasts in the rows given."""
        count, rank = directions.shape
        columns, adjustment = self.rows[:, :-1], self.rows[:, -1:]
        if not (directions.any() and np.isfinite(directions).all()):
            return math.nan
        along = columns[:, -rank:] @ (directions / np.abs(directions).max()).T * (adjustment > 0)
        means, axes = np.linalg.eigh(along.T @ along)
        if means[0] <= 1e-13 * means[-1]:
            return math.nan
        along = along @ (axes / np.sqrt(means))  # The mean of the estimate is now the identity.
        left = self._sums(columns, along * adjustment)
        right = -left
        if columns.shape[1] > rank:
            plain, weighted = left[..., :rank], left[..., rank:]
            right = np.concatenate([plain @ self._spread - weighted, -plain], axis=2)
        variance = _traces(self._sums(along, along)) + _between_clusters(left, right)
        return float(count * (count + 1) / variance)


def _traces(blocks: Floats) -> float:
    """Return Σ tr(M²) + tr(M)² over a stack of square matrices M."""
    return float(np.einsum("gst,gts", blocks, blocks) + (np.einsum("gss->g", blocks) ** 2).sum())


def _between_clusters(left: Floats, right: Floats) -> float:
    """Return the `_traces` of left[g]·right[h]' over all pairs of different clusters."""
    clusters, count, width = left.shape
    total = 0.0
    if clusters <= max(width, 64):
        for s in range(0, clusters, step := max(64 // count, 1)):
            part = np.tensordot(left[s : s + step], right, (2, 2)).swapaxes(1, 2)
            own = np.arange(len(part))
            part[own, s + own] = 0.0
            total += _traces(part.reshape(-1, count, count))
        return total
    # Summing over the clusters first makes the cost linear in their number.
    for s in range(count):
        a, b = (np.tensordot(x[:, s], x, (0, 0)) for x in (left, right))
        total += float(np.sum(a * (b + b.T)))
    return total - _traces(left @ right.swapaxes(1, 2))
