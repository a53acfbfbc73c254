"""The results of robust fits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hatrix._data.detached import remembered, require_rows
from hatrix._data.sample import Sample
from hatrix._inference.convergence import convergence_note
from hatrix._inference.covariance import Covariance
from hatrix._inference.fit import ParametricFit, warn_aliased
from hatrix._inference.scores import Scores
from hatrix._linear.fit import LinearFit
from hatrix._linear.ols import fit_least_squares
from hatrix._options import check_choice
from hatrix._records import Estimator, RobustResult
from hatrix._robust.problem import Settings
from hatrix._types import Floats, lazy


@dataclass(frozen=True, eq=False, repr=False)
class ResistantFit(ParametricFit):
    """What robust and quantile fits share. Arrays have a value for each row used."""

    _result: RobustResult
    _multipliers: Floats | None
    _multiplied_residuals: Floats
    _own_covariance: Covariance
    _score_values: Floats | None  # of the multiplied rows
    _bread: Floats | None
    _trust: Floats | None  # weights, beside the prior ones, that the basis whitens

    @property
    def converged(self) -> bool:
        """Whether the iteration met its tolerance."""
        return self._result.termination == "converged"

    @property
    def n_iter(self) -> int:
        """The number of steps in the last stage."""
        return self._result.iterations

    def residuals(self, kind: str = "response") -> Floats:
        """Return y - fitted; or with ``kind="weighted"``, that as the loss sees it, with weights.

        Examples
        --------
        >>> hx.quantile([1, 2, 3, 4, 5], [1, 2, 9, 4, 5]).residuals().round(9) + 0
        array([0., 0., 6., 0., 0.])
        """
        check_choice("kind", kind, ("response", "weighted"))
        require_rows(self._sample)
        if kind == "weighted" or self._multipliers is None:
            return self._multiplied_residuals.copy()
        return self._multiplied_residuals / self._multipliers

    def _detached(self) -> Self:
        gone: dict[str, Any] = dict.fromkeys(("_multipliers", "_score_values", "_trust"))
        return replace(super()._detached(), _multiplied_residuals=np.empty(0), **gone)

    def _classical(self) -> Covariance:
        return self._own_covariance

    def _scores(self) -> Scores:
        if self._score_values is None or self._bread is None:
            raise ValueError(
                "this fit has no smooth estimating equations to make a robust covariance from; "
                "use method='mm'"
            )
        m = self._multipliers
        values, weights = (
            (self._score_values, None) if m is None else (self._score_values * m, m**2)
        )
        if self._trust is not None:
            weights = self._trust * (1.0 if weights is None else weights)
        return Scores(self._sample, self._solution, values, weights, self.df_resid, self._bread)


@dataclass(frozen=True, eq=False, repr=False)
class RobustFit(ResistantFit):
    """The result of `hx.robust`.

    Attributes
    ----------
    method : str
    scale : float
        The robust estimate of the errors' standard deviation. It is 0 if most rows lie exactly on
        the fit.
    """

    method: str
    scale: float
    _weights: Floats
    _x_weights: Floats | None
    _estimator: Estimator | None  # None for "lts" and "lms"
    _s_coef: Floats  # the working S-estimate behind "mm"; otherwise empty
    _settings: Settings

    _title = "Robust regression"
    _metric = "mean absolute error"

    @lazy
    def robust_weights(self) -> Floats:
        """From 1 down to 0 for an outlier: least squares with these weights returns the fit.

        For "lts" and "lms" they are 1 or 0, by whether the residual is within 2.5 scales.
        """
        require_rows(self._sample)
        return self._weights

    @lazy
    def leverage_weights(self) -> Floats:
        """How "mallows" and "schweppe" discount each row for its x; ones for other methods."""
        return np.ones(len(self.robust_weights)) if self._x_weights is None else self._x_weights

    def reweighted(self) -> LinearFit:
        """Return the least-squares fit to the rows whose robust weight is not zero.

        After "lts" or "lms" this regains efficiency. Its tests ignore that rows were chosen.

        Examples
        --------
        >>> fit = hx.robust("stack.loss ~ .", dataset("stackloss"), method="lts", seed=1)
        >>> fit.reweighted().nobs
        16
        """
        self._solution.verify()
        fit = fit_least_squares(self._sample.restricted(self._weights > 0), "auto")
        warn_aliased(fit)
        return fit

    @remembered
    def _n_discounted(self) -> int:
        return int(np.count_nonzero(self._weights < 0.1))

    def _detached(self) -> Self:
        estimator = self._estimator and self._estimator._replace(x_weights=None)
        return replace(
            super()._detached(), _weights=np.empty(0), _x_weights=None, _estimator=estimator
        )

    def _refit(self, sample: Sample) -> RobustFit:
        from hatrix._robust.robust import fit_robust

        return fit_robust(sample, self._settings)

    def _losses(self, sample: Sample, predictions: Floats) -> Floats:
        return np.abs(sample.own_response() - predictions)

    def _noise(self) -> float:
        return self.scale

    def _notes(self) -> list[str]:
        tuning = f", c = {self._estimator.c:g}" if self._estimator else ""
        notes = [
            f"Method: {self.method}{tuning}",
            f"Residual scale: {self.scale:.4g} on {self.df_resid} degrees of freedom",
            f"Rows with a robust weight below 0.1: {self._n_discounted:,}",
            convergence_note(self._result.termination, self.n_iter),
        ]
        if self.scale == 0:
            notes.append(
                "The scale is zero: most rows lie exactly on the fit, so there are no tests"
            )
        elif self.method == "lms":
            notes.append(
                "This estimate has no normal limit, so no standard errors; see reweighted()"
            )
        return notes
