"""The coefficients of all replicates, and the standard errors and acceleration of intervals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hatrix._inference.fit import ParametricFit
from hatrix._inference.replicator import Replicator
from hatrix._native import core
from hatrix._records import Scheme
from hatrix._resample.refits import WeightedRefits
from hatrix._resample.rows import Rows
from hatrix._resample.scheme import batches
from hatrix._types import Floats

# Given a range of replicates, it returns each quantity's gradient with respect to the coefficients,
# in an array of shape (replicates, quantities, coefficients).
Gradients = Callable[[slice], Floats]


@dataclass(eq=False)
class Replicates:
    fit: ParametricFit
    scheme: Scheme
    steps: Floats  # each replicate's working coefficients, less the fit's
    progress: bool | None

    @staticmethod
    def run(fit: ParametricFit, scheme: Scheme, total: int, progress: bool | None) -> Replicates:
        replicator, steps = _replicator(fit, scheme), np.empty((total, len(fit.coef)))
        for part in batches(total, replicator.batch_size, progress):
            steps[part] = replicator.steps(part)
        return Replicates(fit, scheme, steps, progress)

    def coefficients(self) -> Floats:
        solution = self.fit._solution
        changes = self.steps * solution.scale
        changes[:, 0] -= np.einsum("bj,j->b", changes, solution.intercept_shifts)
        return changes + solution.coef

    def replicator(self) -> Replicator:
        self.fit._verify()
        return _replicator(self.fit, self.scheme)

    def standard_errors(self, at_fit: Floats, gradients: Gradients | None) -> tuple[Floats, Floats]:
        """Return the standard errors of some quantities, in the data and in each replicate.

        `at_fit` has their gradients at the estimate. `gradients` is None if those are constant.
        """
        replicator, solution = self.replicator(), self.fit._solution
        loadings = solution.loadings(at_fit)
        original = np.einsum("kr,rs,ks->k", loadings, replicator.original_covariance(), loadings)
        if gradients is None:
            variances = replicator.variances(self.steps, loadings, self.progress)
        else:
            variances = np.empty((len(self.steps), len(at_fit)))
            for part, covariances in replicator.covariances(self.steps, self.progress):
                rows = gradients(part)
                local = solution.loadings(rows.reshape(-1, rows.shape[2]))
                local = local.reshape(len(rows), len(at_fit), -1)
                variances[part] = ((local @ covariances) * local).sum(axis=-1)
        factor = self._small_sample_factor()
        return np.sqrt(factor * np.maximum(original, 0)), np.sqrt(factor * np.maximum(variances, 0))

    def _small_sample_factor(self) -> float:
        """Return the small-sample factor of HC1, or with clusters that of CR1.

        It cancels in an interval, but makes the reported standard errors the familiar ones.
        """
        n, df, clusters = self.fit.nobs, self.fit.df_resid, self.scheme.clusters
        if clusters is None:
            return n / df
        count = int(clusters.max()) + 1
        return count / (count - 1) * (n - 1) / df

    def acceleration(self, at_fit: Floats) -> Floats:
        """Return BCa's acceleration, Σu³ / (6·(Σu²)^1.5) for the empirical influence values u."""
        fit, solution = self.fit, self.fit._solution
        fit._verify()
        scores, bread, rows = fit._scores(fit._sample), fit._bread(), Rows(fit._sample)
        loadings = solution.loadings(at_fit).T
        factors = solution.basis @ (loadings if bread is None else bread @ loadings)
        design, values = rows.design(scores.design), rows.of(scores.values)
        groups = self.scheme.clusters
        if self.scheme.kind == "block":
            groups = (np.arange(rows.count) // int(self.scheme.parameter)).astype(np.int32)
        sums = np.zeros((2, len(at_fit)))
        for k in range(len(at_fit)):
            influence = core.multiply(design, factors[:, [k]])[:, 0] * values
            if groups is not None:
                influence = np.asarray(np.bincount(groups, influence), float)
            influence -= influence.mean()
            influence /= np.abs(influence).max() or 1.0
            sums[:, k] = (
                np.einsum("i,i", influence, influence),
                np.einsum("i,i,i", influence, influence, influence),
            )
        skew: Floats = sums[1] / np.maximum(sums[0], 1e-100) ** 1.5
        return skew / 6


def _replicator(fit: ParametricFit, scheme: Scheme) -> Replicator:
    return fit._replicator(scheme) or WeightedRefits.of(fit, scheme)
