"""The result of a linear model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hatrix._inference import collinearity as _collinearity
from hatrix._linear import anova as _anova
from hatrix._linear import checklist as _checklist
from hatrix._linear import outliers as _outliers
from hatrix._linear import partial as _partial
from hatrix._linear import update as _update
from hatrix._linear.base import LeastSquaresFit
from hatrix._options import check_choice
from hatrix._types import Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinearFit(LeastSquaresFit):
    """The result of `hx.ols`.

    Attributes
    ----------
    rss : float
        The weighted residual sum of squares.
    method : str
        The solver that was used: "cholesky", "qr" or "svd".
    """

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

    def _leave_one_out(self) -> Floats:
        return _outliers.quiet_influence(self).deleted

    def _notes(self) -> list[str]:
        notes = [
            *super()._notes(),
            f"R-squared: {self.r2:.4g},  adjusted R-squared: {self.adj_r2:.4g}",
        ]
        if not self._sample.encoder.intercept:
            notes.append("With no intercept, R-squared and the F test measure variation about zero")
        if len(self._slope_effects):
            notes.append(str(self.f_test))
        if self._sample.offsets is not None:
            notes.append("R-squared and the F test are those of the response less the offset")
        notes.append(self._criteria_note())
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
