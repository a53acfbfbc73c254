"""Replicates of a linear fit, which are computed by matrix products and need no refit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._inference.fit import ParametricFit
from hatrix._native import core
from hatrix._records import Estimator, LinearRecord, MRefit, RobustProblem, Scheme
from hatrix._resample.plan import (
    assumes_equal_variances,
    plan_of,
    residual_pool,
    shifted_response,
    with_gaussian_errors,
)
from hatrix._resample.refits import CoreRefits
from hatrix._resample.rows import Rows
from hatrix._resample.scheme import batch_size, batches
from hatrix._types import Floats, lazy


class Linear(LinearRecord):
    """A least-squares fit and a resampling scheme, in the form that the core takes."""

    __slots__ = ()

    @staticmethod
    def of(fit: ParametricFit, part: Sample, scheme: Scheme) -> Linear:
        """Return the record for `part`, which holds the rows fitted or one chunk of them."""
        rows, solution, scores = Rows(part), fit._solution, fit._scores(part)
        assert scores.residuals is not None
        weights = scores.weights
        pearson = rows.of(
            scores.residuals if weights is None else scores.residuals * np.sqrt(weights)
        )
        residuals: Floats | None = pearson
        if scheme.kind == "parametric":
            scheme, residuals = scheme._replace(kind="normal"), np.full(rows.count, fit._noise())
        elif scheme.kind == "residual":
            scheme, residuals = (
                scheme._replace(pool=residual_pool(pearson, fit.nobs, fit.df_resid)),
                None,
            )
        design = rows.design(solution.working(part.design))
        return Linear(design, solution.basis, rows.of(weights), residuals, scheme)

    def batch_size(self, numbers: int = 0) -> int:
        """Return the batch size, if a replicate has `numbers` sums besides its coefficients."""
        rank = self.basis.shape[1]
        each = rank * (rank + 1) / 2 if self.scheme.draws_weights else rank
        return batch_size(self.scheme.rows * (each + numbers + 30), 48, 2**21 // (rank + numbers))

    def changes(self, part: slice) -> Floats:
        """Return a row for each replicate: its whitened coefficients less the fit's."""
        return core.replicate_changes(self, part.start, part.stop - part.start).T

    def squares(
        self,
        part: slice,
        changes: Floats,
        directions: Floats,
        inflation: Floats | None,
        all_pairs: bool,
    ) -> Floats:
        """Return a row for each replicate: the sums from which its standard errors are formed.

        First comes the sandwich's meat in the `directions`: its diagonal, and with `all_pairs` its
        lower triangle. Last comes the residual sum of squares.
        """
        return core.replicate_squares(
            self, part.start, changes.T, directions, inflation, all_pairs
        ).T


@dataclass(eq=False)
class LinearReplicator:
    """The `Replicator` of least squares."""

    fit: ParametricFit
    scheme: Scheme

    @lazy
    def _linear(self) -> Linear:
        return Linear.of(self.fit, self.fit._sample, self.scheme)

    @lazy
    def _refits(self) -> CoreRefits:
        """A replicator that refits each replicate, for use where a matrix product is not enough."""
        fit, rows = self.fit, Rows(self.fit._sample)
        plan = with_gaussian_errors(fit, rows, plan_of(fit, rows, self.scheme))
        y, weights = shifted_response(fit, rows), rows.of(fit._sample.weights)
        problem = RobustProblem(
            plan.design, plan.kept, y, None if weights is None else np.sqrt(weights)
        )
        model = MRefit(problem, Estimator(), np.empty(0))
        return CoreRefits(plan, y, model, assumes_equal_variances(self.scheme))

    @property
    def batch_size(self) -> int:
        return self._linear.batch_size()

    def steps(self, part: slice) -> Floats:
        # The core multiplies here because, unlike BLAS, its rounding does not depend on the batch.
        return core.multiply(Design.of(self._linear.changes(part)), self._linear.basis.T)

    def covariances(self, steps: Floats, progress: bool | None) -> Iterator[tuple[slice, Floats]]:
        return self._refits.covariances(steps, progress)

    def variances(self, steps: Floats, loadings: Floats, progress: bool | None) -> Floats:
        if self.scheme.draws_weights or self.scheme.clusters is not None:
            return self._refits.variances(steps, loadings, progress)
        # For new responses in independent rows, the variances are a matrix product too.
        linear, classical = self._linear, assumes_equal_variances(self.scheme)
        directions = loadings.T[:, : 0 if classical else None]
        variances = np.empty((len(steps), len(loadings)))
        for part in batches(len(steps), linear.batch_size(2 * len(loadings)), progress):
            changes = steps[part] @ self.fit._solution.root.T
            squares = linear.squares(part, changes, directions, None, False)
            variances[part] = (
                squares / self.fit.nobs * (loadings**2).sum(axis=1)
                if classical
                else squares[:, :-1]
            )
        return variances

    def original_covariance(self) -> Floats:
        return self._refits.original_covariance()

    def data(self, k: int) -> tuple[Floats, Floats]:
        return self._refits.data(k)
