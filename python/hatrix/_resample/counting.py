"""The result type and the p-values that all resampling tests share."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hatrix._inference.hypothesis import HypothesisTest
from hatrix._inference.summary import format_pvalue
from hatrix._plotting import draw
from hatrix._types import Floats, Integers, lazy

# A statistic within this relative distance of the observed one counts as tied with it.
TIE = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class ResamplingTest(HypothesisTest):
    """A test whose p-value is the share of replicates that are as extreme as the data.

    Attributes
    ----------
    exact : bool
        Whether every possible replicate was used once, the data themselves among them.
    """

    exact: bool
    _null: Floats

    @lazy
    def null(self) -> Floats:
        """The statistic in each replicate."""
        return self._null

    @property
    def n_resamples(self) -> int:
        """The number of replicates."""
        return len(self._null)

    @property
    def mc_error(self) -> float:
        """The Monte Carlo standard error of the p-value; 0 if it is exact."""
        return 0.0 if self.exact else math.sqrt(self.pvalue * (1 - self.pvalue) / self.n_resamples)

    def plot(self, ax: Any = None) -> Any:
        """Draw the null distribution and the observed value; see `hatrix.plot.distribution`."""
        return draw("distribution", self, ax=ax)

    def __str__(self) -> str:
        how = "exact" if self.exact else f"Monte Carlo error {self.mc_error:.2g}"
        return (
            f"{self.name}: {self.statistic:.4g}, p-value: {format_pvalue(self.pvalue)} "
            f"({self.n_resamples:,} replicates, {how})"
        )

    __repr__ = __str__
    __eq__ = object.__eq__
    __hash__ = object.__hash__


def count_pvalue(null: Floats, observed: float | Floats, exact: bool) -> Floats:
    """Return the share of replicates that are at least as extreme as the observed statistic.

    The data count as one replicate, so the result is never 0. A NaN counts as extreme.
    """
    extreme = np.count_nonzero(~(null < observed * (1 - TIE) - 1e-20), axis=0)
    return pvalue_of_count(extreme, len(null), exact)


def pvalue_of_count(extreme: int | Integers, total: int, exact: bool) -> Floats:
    """Return the p-value when `extreme` of `total` replicates are as extreme as the data."""
    return np.asarray(np.maximum(extreme, 1) / total if exact else (1 + extreme) / (1 + total))


def quadratic_statistics(vectors: Floats, matrices: Floats) -> Floats:
    """Return v'M⁻¹v for each vector v and its matrix M, or infinity where M is singular."""
    values, axes = np.linalg.eigh(matrices)
    along = np.einsum("bj,bjk->bk", vectors, axes)
    regular = values[:, 0] > 1e-13 * values[:, -1]
    squares = (along**2 / np.where(regular[:, None], values, 1.0)).sum(axis=1)
    return np.where(regular, squares, np.inf)
