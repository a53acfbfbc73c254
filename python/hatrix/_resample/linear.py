"""Replicates of a linear fit, which are matrix products."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hatrix._linear.fit import LinearFit
from hatrix._native import core
from hatrix._records import (
    LinearRecord,
    Scheme,
)
from hatrix._resample.rows import Rows
from hatrix._resample.scheme import slices
from hatrix._types import Floats


class Linear(LinearRecord):
    __slots__ = ()

    @staticmethod
    def of(fit: LinearFit, scheme: Scheme) -> Linear:
        """`scheme.kind` may be "residual" without its pool, or "parametric"."""
        rows, solution, weights = Rows(fit), fit._solution, fit._sample.weights
        pearson = rows.of(
            fit._residuals() if weights is None else fit._residuals() * np.sqrt(weights)
        )
        residuals: Floats | None = pearson
        if scheme.kind == "parametric":
            scheme, residuals = scheme._replace(kind="normal"), np.full(rows.count, fit.sigma)
        elif scheme.kind == "residual":
            # Centred, and stretched to the variance that the fit estimates.
            pool = (pearson - pearson.mean()) * np.sqrt(fit.nobs / fit.df_resid)
            scheme, residuals = scheme._replace(pool=pool), None
        design = rows.design(solution.working(fit._sample.design))
        return Linear(design, solution.basis, rows.of(weights), residuals, scheme)

    def slices(self, total: int, progress: bool | None, numbers: int = 0) -> Iterator[slice]:
        """`numbers` is how many sums a replicate has, beyond its coefficients."""
        rank = self.basis.shape[1]
        each = rank * (rank + 1) / 2 if self.scheme.draws_weights else rank
        work = self.scheme.rows * (each + numbers + 30)
        return slices(total, work, 48, progress, 2**21 // (rank + numbers))

    def changes(self, part: slice) -> Floats:
        """In whitened coordinates, a row for each replicate."""
        return core.replicate_changes(self, part.start, part.stop - part.start).T

    def squares(
        self,
        part: slice,
        changes: Floats,
        directions: Floats,
        inflation: Floats | None,
        all_pairs: bool,
    ) -> Floats:
        return core.replicate_squares(
            self, part.start, changes.T, directions, inflation, all_pairs
        ).T
