"""A least-squares fit and its sums of squares. fit.py adds the diagnostics and the summary."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import DataError
from hatrix._inference.hypothesis import (
    HypothesisTest,
    nested_f_tests,
    wald_result,
    whitened_test,
)
from hatrix._inference.likelihood import GaussianFit
from hatrix._inference.replicator import Replicator
from hatrix._inference.scores import LeastSquares, Scores
from hatrix._records import Scheme
from hatrix._resample.linear import LinearReplicator
from hatrix._store.record import Record, State
from hatrix._types import Fields, Floats, TableColumns, lazy


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LeastSquaresFit(GaussianFit):
    method: str
    # This is Q'y for the centred response, where X = QR: the effects, as R calls them.
    _effects: Floats

    _title = "Least squares"
    _has_free_terms = True
    _subtracts_offset = True

    @property
    def _slope_effects(self) -> Floats:
        return self._effects[self._sample.encoder.intercept :]

    @lazy
    def _explained(self) -> float:
        return float(self._slope_effects @ self._slope_effects)

    @property
    def r2(self) -> float:
        """The share of the variation explained. With no intercept, variation is about zero."""
        total = self._explained + self.rss
        return self._explained / total if total > 0 else math.nan

    @property
    def adj_r2(self) -> float:
        """R² adjusted for the number of coefficients."""
        if self.df_resid <= 0:
            return math.nan
        return 1 - (1 - self.r2) * (self.nobs - self._sample.encoder.intercept) / self.df_resid

    @lazy
    def f_test(self) -> HypothesisTest:
        """The test, under the fit's covariance, that all coefficients but the intercept are zero.

        It is NaN where there are none, or the covariance cannot test them all at once. Its
        `reason` then says why.
        """
        effects, covariance = self._slope_effects, self._covariance
        withheld = covariance.withheld
        if withheld is not None and withheld[self._sample.encoder.intercept :].any():
            reason = "some coefficients have no standard error; test the others with test()"
        else:
            directions = np.eye(self.rank)[self.rank - len(effects) :]
            try:
                return whitened_test(directions, effects, covariance)
            except DataError as refusal:
                reason = str(refusal)
        return replace(wald_result(math.nan, len(effects), covariance.df), reason=reason)

    @lazy
    def condition_number(self) -> float:
        """The condition number of the weighted design without aliased columns.

        The columns are not scaled first, as in R's `kappa(exact=TRUE)`.
        """
        if self.rank == 0:
            return math.nan
        solution = self._solution
        # The smallest singular value is taken from the inverse, which keeps it accurate when the
        # columns have very different units.
        inverse = solution.scale[:, None] * solution.unit_loadings
        root = solution.user_root()[:, ~np.isnan(self.coef)]
        return float(np.linalg.norm(root, 2) * np.linalg.norm(inverse, 2))

    @property
    def _is_perfect(self) -> bool:
        weight, origin = self._sample.tally.total_weight, self._solution.origin
        return self.rss <= 1e-29 * (self._explained + weight * origin * origin)

    def _residuals(self) -> Floats:
        if "residuals" not in self._cache:
            residuals = self._solution.residuals()
            self._cache["residuals"] = residuals if self.rss else np.zeros_like(residuals)
        cached: Floats = self._cache["residuals"]
        return cached

    def _deviance_terms(self) -> tuple[float, float, float]:
        return self.rss, self._variance, self.df_resid

    def _scores(self, part: Sample) -> Scores:
        solution = self._solution.on(part)
        residuals = self._residuals() if part.chunk is None else solution.residuals()
        return Scores.of_residuals(solution.design, residuals, part.weights)._replace(
            residuals=residuals
        )

    def _least_squares(self) -> LeastSquares:
        return LeastSquares(self._effects, self._explained, self.rss, self._variance)

    def _replicator(self, scheme: Scheme) -> Replicator:
        return LinearReplicator(self, scheme)

    def _statistics(self) -> State:
        return super()._statistics() | {"solver": self.method, "effects": self._effects}

    @classmethod
    def _restored(cls, saved: Record) -> Fields:
        fields, statistics = super()._restored(saved), saved.part("statistics")
        return fields | {
            "method": statistics.text("solver", ("cholesky", "qr", "svd")),
            "_effects": statistics.floats("effects", fields["_solution"].rank),
        }

    def _nesting_table(self, fits: list[Self]) -> TableColumns:
        return nested_f_tests([fit.rss for fit in fits], [fit.df_resid for fit in fits])
