"""The results of robust fits."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from hatrix._data.detached import require_rows
from hatrix._data.sample import Sample
from hatrix._inference.base import row_statistic
from hatrix._inference.convergence import IterativeFit
from hatrix._inference.covariance import Covariance
from hatrix._inference.fit import warn_aliased
from hatrix._inference.replicator import Replicator
from hatrix._inference.scores import Scores
from hatrix._linear.fit import LinearFit
from hatrix._linear.ols import fit_least_squares
from hatrix._options import check_choice
from hatrix._records import Estimator, MRefit, Plan, RobustProblem, Scheme
from hatrix._resample.plan import plan_of, refusal, shifted_response, with_additive_errors
from hatrix._resample.refits import CoreRefits
from hatrix._resample.rows import Rows
from hatrix._store.record import Record, State
from hatrix._types import Fields, Floats, lazy


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResistantFit(IterativeFit):
    """The base class of robust and quantile fits."""

    _own_covariance: Covariance
    # A fit that was loaded from a file has none of the following. Each vector has a value for each
    # row used.
    # Each row of X and y is multiplied by its value here before the loss is applied.
    _multipliers: Floats | None = None
    _multiplied_residuals: Floats = field(default_factory=lambda: np.empty(0))
    # These are the scores of the rows after that multiplication.
    _score_values: Floats | None = None
    _inverse_hessian: Floats | None = None
    # These are the robust weights, if the solution's basis is orthonormal under them.
    _trust: Floats | None = None

    _subtracts_offset = True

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

    def _classical(self) -> Covariance:
        return self._own_covariance

    def _scores(self, part: Sample) -> Scores:
        if self._score_values is not None and self._inverse_hessian is None:
            raise ValueError(
                "too few rows lie near the fit to estimate its curvature, which a robust "
                "covariance needs; leave out cov= and cluster=, and use hx.bootstrap"
            )
        if self._score_values is None:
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
        return Scores(self._solution.design, values, weights)

    def _bread(self) -> Floats | None:
        return self._inverse_hessian

    def _resampled(self, scheme: Scheme) -> tuple[Plan, RobustProblem]:
        """Return the plan of the bootstrap, and the rows from which it draws."""
        if scheme.kind == "parametric":
            raise refusal(self, "method='parametric'", "it assumes no error distribution")
        if scheme.kind in ("mammen", "webb"):
            reason = "it would change the residuals' sizes"
            raise refusal(self, f"multiplier={scheme.kind!r}", reason, "multiplier='rademacher'")
        rows = Rows(self._sample)
        residuals, multipliers = rows.of(self._multiplied_residuals), rows.of(self._multipliers)
        plan = with_additive_errors(plan_of(self, rows, scheme), residuals, multipliers)
        return plan, RobustProblem(
            plan.design, plan.kept, shifted_response(self, rows), multipliers
        )

    def _statistics(self) -> State:
        return super()._statistics() | {"classical": self._own_covariance.state()}

    @classmethod
    def _restored(cls, saved: Record) -> Fields:
        fields, classical = super()._restored(saved), saved.part("statistics").part("classical")
        return fields | {
            "_own_covariance": Covariance.restore(classical, fields["_solution"].basis)
        }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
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
    _c: float | None  # This is the loss's tuning constant, or None for "lts" and "lms".
    # A fit that was loaded from a file has none of the following.
    _weights: Floats = field(default_factory=lambda: np.empty(0))
    _x_weights: Floats | None = None
    _estimator: Estimator | None = None
    # This is the S-estimate from which "mm" started.
    _s_coef: Floats = field(default_factory=lambda: np.empty(0))

    _title = "Robust regression"
    _metric = "mean absolute error"

    @lazy
    def robust_weights(self) -> Floats:
        """Each row's weight, from 1 down to 0 for an outlier.

        Least squares with these weights returns the fit. For "lts" and "lms" they are instead 1 or
        0, by whether the residual is within 2.5 scales.
        """
        require_rows(self._sample)
        return self._weights

    @lazy
    def leverage_weights(self) -> Floats:
        """The weights by which "mallows" and "schweppe" discount an outlying x; otherwise ones."""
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
        fit = fit_least_squares(self._sample.restricted(self._weights > 0))
        warn_aliased(fit)
        return fit

    @row_statistic
    def _n_discounted(self) -> int:
        return int(np.count_nonzero(self._weights < 0.1))

    def _losses(self, sample: Sample, predictions: Floats) -> Floats:
        return np.abs(sample.own_response() - predictions)

    def _replicator(self, scheme: Scheme) -> Replicator:
        if self._estimator is None:
            reason = f"each replicate of {self.method!r} would need a search of its own"
            raise refusal(self, "the bootstrap", reason, "method='mm' in hx.robust")
        plan, problem = self._resampled(scheme)
        return CoreRefits(plan, problem.y, MRefit(problem, self._estimator, self._s_coef))

    def _statistics(self) -> State:
        return super()._statistics() | {"scale": self.scale, "n_discounted": self._n_discounted}

    @classmethod
    def _restored(cls, saved: Record) -> Fields:
        options, statistics = saved.part("options"), saved.part("statistics")
        return super()._restored(saved) | {
            "method": options.text("method"),
            "scale": statistics.number("scale"),
            "_c": options.number("c") if options.has("c") else None,
            "_cache": {"_n_discounted": statistics.count("n_discounted")},
        }

    def _noise(self) -> float:
        return self.scale

    def _notes(self) -> list[str]:
        tuning = f", c = {self._c:g}" if self._c else ""
        notes = [
            f"Method: {self.method}{tuning}",
            f"Residual scale: {self.scale:.4g} on {self.df_resid} degrees of freedom",
            f"Rows with a robust weight below 0.1: {self._n_discounted:,}",
            self._convergence_note(),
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
