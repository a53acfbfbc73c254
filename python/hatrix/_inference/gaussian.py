"""What follows from a residual sum of squares, if the errors are Gaussian."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from hatrix._types import lazy

if TYPE_CHECKING:
    from hatrix._data.sample import Sample


class GaussianErrors:
    if TYPE_CHECKING:
        _sample: Sample
        rss: float

        @property
        def nobs(self) -> int: ...
        @property
        def rank(self) -> int: ...
        @property
        def df_resid(self) -> int: ...

    @property
    def _variance(self) -> float:
        df = self.df_resid
        return self.rss / df if df > 0 else math.nan

    @property
    def sigma(self) -> float:
        """The residual standard error."""
        return math.sqrt(self._variance)

    @lazy
    def loglik(self) -> float:
        """The Gaussian log-likelihood at its maximum."""
        if self.rss == 0:
            return math.inf
        n = self.nobs
        logs = self._sample.tally.log_weights
        return (logs - n * (math.log(2 * math.pi * self.rss / n) + 1)) / 2

    @property
    def aic(self) -> float:
        """Akaike's criterion. The error variance counts as a parameter."""
        return -2 * self.loglik + 2 * (self.rank + 1)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return -2 * self.loglik + math.log(self.nobs) * (self.rank + 1)

    def _noise(self) -> float:
        return self.sigma
