"""Replicates that the core refits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hatrix._native import core
from hatrix._records import (
    Plan,
)
from hatrix._resample.scheme import slices
from hatrix._types import Floats


@dataclass(eq=False)
class Refits:
    plan: Plan
    model: Any
    y: Floats
    classical: bool = False  # whether bootstrap-t divides by classical standard errors

    def _slices(self, total: int, progress: bool | None, most: int = 2**16) -> Iterator[slice]:
        rank = len(self.plan.kept)
        work = (self.plan.scheme.rows + 200) * (5 * rank**2 + 2000)
        return slices(total, work, 2, progress, most)

    def coefficients(self, total: int, progress: bool | None) -> Floats:
        """In working units, a row for each replicate."""
        coefs = np.empty((total, len(self.plan.coef)))
        for part in self._slices(total, progress):
            coefs[part] = core.refit_replicates(
                self.plan, self.model, part.start, len(coefs[part])
            ).T
        return coefs

    def covariances(self, coefs: Floats, progress: bool | None) -> Iterator[tuple[slice, Floats]]:
        """Whitened, for a few replicates at a time, by replaying their draws."""
        rank = len(self.plan.kept)
        for part in self._slices(len(coefs), progress, 2**21 // rank**2):
            flat = core.replicate_covariances(
                self.plan, self.model, part.start, coefs[part].T, self.classical
            )
            yield part, flat.T.reshape(-1, rank, rank)

    def original_covariance(self) -> Floats:
        """The same estimate from the data themselves."""
        plan = self.plan._replace(scheme=self.plan.scheme.unchanged())
        flat = core.replicate_covariances(plan, self.model, 0, plan.coef[:, None], self.classical)
        return flat.reshape(len(plan.kept), -1)
