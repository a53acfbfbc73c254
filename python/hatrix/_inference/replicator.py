"""The interface through which a model computes its own bootstrap replicates."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

from hatrix._types import Floats


class Replicator(Protocol):
    """Computes the replicates of one fit under one scheme. It can be pickled.

    A replicate depends only on the seed and its own number, so any of them can be drawn again.
    Covariances are in the whitened coordinates of the original fit.
    """

    @property
    def batch_size(self) -> int:
        """The number of replicates that `steps` computes in a fraction of a second."""

    def steps(self, part: slice) -> Floats:
        """Return each replicate's working coefficients minus the fit's, or NaN if it failed."""

    def covariances(self, steps: Floats, progress: bool | None) -> Iterator[tuple[slice, Floats]]:
        """Yield the covariance that each replicate estimates for itself, a batch at a time."""

    def variances(self, steps: Floats, loadings: Floats, progress: bool | None) -> Floats:
        """Return each replicate's estimated variance of each combination in `loadings`.

        Each row of `loadings` is one linear combination of the whitened coefficients.
        """

    def original_covariance(self) -> Floats:
        """Return the covariance of the original data, by the estimator that replicates use."""

    def data(self, k: int) -> tuple[Floats, Floats]:
        """Return the weights and the response of replicate k, shifted as by `shifted_response`."""
