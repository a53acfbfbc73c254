"""The coefficients of all replicates, and what can be had by replaying their draws."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hatrix._design import Design
from hatrix._inference.fit import ParametricFit
from hatrix._linear.fit import LinearFit
from hatrix._native import core
from hatrix._records import (
    Scheme,
)
from hatrix._resample.linear import Linear
from hatrix._resample.plan import Refits
from hatrix._resample.refits import refits_of
from hatrix._resample.rows import Rows
from hatrix._types import Floats

# For some replicates, each quantity's derivatives by the coefficients: (replicates, quantities, p).
Gradients = Callable[[slice], Floats]


@dataclass(eq=False)
class Replicates:
    fit: ParametricFit
    scheme: Scheme
    steps: Floats  # each replicate's working coefficients, less the fit's
    progress: bool | None

    @staticmethod
    def run(fit: ParametricFit, scheme: Scheme, total: int, progress: bool | None) -> Replicates:
        if isinstance(fit, LinearFit):
            linear = Linear.of(fit, scheme)
            steps = np.empty((total, len(fit.coef)))
            for part in linear.slices(total, progress):
                steps[part] = _each_times(linear.changes(part), linear.basis.T)
            return Replicates(fit, linear.scheme, steps, progress)
        refits = refits_of(fit, scheme)
        steps = refits.coefficients(total, progress) - refits.plan.coef
        return Replicates(fit, scheme, steps, progress)

    def coefficients(self) -> Floats:
        solution = self.fit._solution
        changes = self.steps * solution.scale
        changes[:, 0] -= np.einsum("bj,j->b", changes, solution._absorbed)
        return changes + solution.coef

    def refits(self) -> Refits:
        self.fit._solution.verify()
        return refits_of(self.fit, self.scheme)

    def standard_errors(self, at_fit: Floats, gradients: Gradients | None) -> tuple[Floats, Floats]:
        """Of some quantities, in the data and in each replicate, by the same formula.

        `at_fit` has their derivatives at the fit, and `gradients` is None if those are constant.
        """
        refits, solution = self.refits(), self.fit._solution
        loadings = solution.loadings(at_fit)
        original = np.einsum("kr,rs,ks->k", loadings, refits.original_covariance(), loadings)
        variances = np.empty((len(self.steps), len(at_fit)))
        is_product = not self.scheme.draws_weights and self.scheme.clusters is None
        if isinstance(self.fit, LinearFit) and is_product and gradients is None:
            self._linear_variances(self.fit, loadings, refits.classical, variances)
        else:
            for part, covariances in refits.covariances(
                self.steps + refits.plan.coef, self.progress
            ):
                local = loadings
                if gradients is not None:
                    rows = gradients(part)
                    local = solution.loadings(rows.reshape(-1, rows.shape[2])).reshape(
                        len(rows), len(at_fit), -1
                    )
                variances[part] = ((local @ covariances) * local).sum(axis=-1)
        factor = self._small_sample_factor()
        return np.sqrt(factor * np.maximum(original, 0)), np.sqrt(factor * np.maximum(variances, 0))

    def _linear_variances(
        self, fit: LinearFit, loadings: Floats, classical: bool, out: Floats
    ) -> None:
        """Only the diagonal is needed, and that is a matrix product too."""
        kind = "parametric" if self.scheme.kind == "normal" else self.scheme.kind
        linear = Linear.of(fit, self.scheme._replace(kind=kind))
        directions = loadings.T[:, : 0 if classical else None]
        for part in linear.slices(len(out), self.progress, 2 * len(loadings)):
            changes = self.steps[part] @ fit._solution.root.T
            squares = linear.squares(part, changes, directions, None, False)
            out[part] = (
                squares / fit.nobs * (loadings**2).sum(axis=1) if classical else squares[:, :-1]
            )

    def _small_sample_factor(self) -> float:
        """That of HC1, or of CR1. It cancels in an interval, but makes the errors familiar ones."""
        n, df, clusters = self.fit.nobs, self.fit.df_resid, self.scheme.clusters
        if clusters is None:
            return n / df
        count = int(clusters.max()) + 1
        return count / (count - 1) * (n - 1) / df

    def acceleration(self, at_fit: Floats) -> Floats:
        """BCa's: a sixth of the skewness of the sum of the influence values, in closed form."""
        fit, solution = self.fit, self.fit._solution
        solution.verify()
        scores, rows = fit._scores(), Rows(fit)
        loadings = solution.loadings(at_fit).T
        factors = solution.basis @ (loadings if scores.bread is None else scores.bread @ loadings)
        design, values = rows.design(scores.solution.design), rows.of(scores.values)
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


def _each_times(rows: Floats, matrix: Floats) -> Floats:
    """`rows @ matrix`, rounded alike however the replicates were sliced, as BLAS would not be."""
    return core.multiply(Design.of(rows), matrix)
