"""The result of a linear model."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import DataError
from hatrix._inference import collinearity as _collinearity
from hatrix._inference.covariance import Covariance
from hatrix._inference.fit import ParametricFit
from hatrix._inference.gaussian import GaussianErrors
from hatrix._inference.hypothesis import (
    HypothesisTest,
    nested_f_tests,
    wald_result,
    whitened_squares,
)
from hatrix._inference.scores import Scores
from hatrix._linear import anova as _anova
from hatrix._linear import checklist as _checklist
from hatrix._linear import outliers as _outliers
from hatrix._linear import partial as _partial
from hatrix._linear import update as _update
from hatrix._options import check_choice
from hatrix._types import Floats, lazy


@dataclass(frozen=True, eq=False, repr=False)
class LinearFit(GaussianErrors, ParametricFit):
    """The result of `hx.ols`.

    Attributes
    ----------
    rss : float
        The weighted residual sum of squares.
    method : str
        The solver that was used: "cholesky", "qr" or "svd".
    """

    rss: float
    method: str
    _effects: Floats  # the shifted response in whitened coordinates
    _cache: dict[str, Floats]  # shared with the fits that `with_cov` makes

    _title = "Least squares"
    _has_free_terms = True

    anova = _anova.anova
    partial_r2 = _anova.partial_r2
    vif = _collinearity.vif
    condition_indices = _collinearity.condition_indices
    extrapolates = _collinearity.extrapolates
    influence = _outliers.influence
    outlier_test = _outliers.outlier_test
    added_variable = _partial.added_variable
    add_rows = _update.add_rows
    drop_rows = _update.drop_rows
    check = _checklist.check

    @property
    def _slope_effects(self) -> Floats:
        return self._effects[self._sample.encoder.intercept :]

    @lazy
    def _explained(self) -> float:
        return float(self._slope_effects @ self._slope_effects)

    @property
    def r2(self) -> float:
        """The share of the variation explained; about zero, not the mean, with no intercept."""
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

        It is NaN where there are none, or the covariance cannot test them all at once.
        """
        effects, squares = self._slope_effects, math.nan
        with suppress(DataError):
            directions = np.eye(self.rank)[self.rank - len(effects) :]
            withheld = self._covariance.withheld
            if withheld is None or not withheld[self._sample.encoder.intercept :].any():
                squares = whitened_squares(directions, effects, self._covariance)
        return wald_result(squares, len(effects), self._covariance.df)

    @lazy
    def condition_number(self) -> float:
        """Of the weighted design as given, without aliased columns: R's `kappa(exact=TRUE)`."""
        if self.rank == 0:
            return math.nan
        solution = self._solution
        # The smallest singular value comes from the inverse, where uneven units do not blur it.
        inverse = solution.scale[:, None] * solution.unit_loadings
        root = solution.user_root()[:, ~np.isnan(self.coef)]
        return float(np.linalg.norm(root, 2) * np.linalg.norm(inverse, 2))

    def residuals(self, kind: str = "response") -> Floats:
        """Return the residuals in the rows used.

        Parameters
        ----------
        kind : {"response", "working", "pearson", "deviance", "partial"}
            The first two are y - fitted, and the next two are that times the root of `weights`.
            "partial" has a column for each term: the residuals plus its centred part of the fit.

        Examples
        --------
        >>> hx.ols([1, 2, 3], [1, 4, 4]).residuals()
        array([-0.5,  1. , -0.5])
        """
        check_choice("kind", kind, ("response", "working", "pearson", "deviance", "partial"))
        if kind == "partial":
            return _partial.partial_residuals(self, self._sample.encoder.terms)
        if "residuals" not in self._cache:
            self._solution.verify()
        weights = self._sample.weights
        if weights is None or kind in ("response", "working"):
            return self._residuals().copy()
        return self._residuals() * np.sqrt(weights)

    @property
    def _is_perfect(self) -> bool:
        weight, origin = self._sample.tally.total_weight, self._solution.origin
        return self.rss <= 1e-29 * (self._explained + weight * origin * origin)

    def _residuals(self) -> Floats:
        if "residuals" not in self._cache:
            residuals = self._solution.residuals()
            self._cache["residuals"] = residuals if self.rss else np.zeros_like(residuals)
        return self._cache["residuals"]

    def _detached(self) -> Self:
        return replace(super()._detached(), _cache={})

    def _refit(self, sample: Sample) -> LinearFit:
        from hatrix._linear.ols import fit_least_squares

        return fit_least_squares(sample, "svd" if self.method == "svd" else "auto")

    def _leave_one_out(self) -> Floats:
        return _outliers.quiet_influence(self).deleted

    def _deviance_terms(self) -> tuple[float, float, float]:
        return self.rss, self._variance, self.df_resid

    def _classical(self) -> Covariance:
        return Covariance("classical", self.df_resid, self._variance)

    def _scores(self) -> Scores:
        residuals, weights = self._residuals(), self._sample.weights
        values = residuals if weights is None else residuals * weights
        return Scores(self._sample, self._solution, values, weights, self.df_resid, None, residuals)

    def _nesting_table(self, fits: list[Self]) -> dict[str, Any]:
        return nested_f_tests([fit.rss for fit in fits], [fit.df_resid for fit in fits])

    def _notes(self) -> list[str]:
        notes = [
            f"Residual standard error: {self.sigma:.4g} on {self.df_resid} degrees of freedom",
            f"R-squared: {self.r2:.4g},  adjusted R-squared: {self.adj_r2:.4g}",
        ]
        if len(self._slope_effects):
            notes.append(str(self.f_test))
        notes.append(
            f"Log-likelihood: {self.loglik:.2f},  AIC: {self.aic:.2f},  BIC: {self.bic:.2f}"
        )
        if self.df_resid == 0:
            notes.append("No residual degrees of freedom are left, so there are no standard errors")
        elif self._is_perfect:
            notes.append("The fit is perfect up to rounding, so its tests mean nothing")
        if self._solution.is_minimum_norm:
            notes.append(
                f"The rank is {self.rank:,}: this is the solution of minimum norm, one of many "
                "that fit equally well"
            )
        return notes
