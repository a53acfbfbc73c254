"""The result of generalised least squares."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NoReturn, Self

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import DataError
from hatrix._inference.convergence import IterativeFit
from hatrix._inference.hypothesis import nested_f_tests, nested_likelihood_tests
from hatrix._inference.likelihood import GaussianFit
from hatrix._inference.prediction import NewRows
from hatrix._inference.scores import Scores
from hatrix._linear.error_models import Autoregressive, ErrorModel, Known, Unequal, restore_errors
from hatrix._linear.fit import LinearFit
from hatrix._linear.ols import ols
from hatrix._native import core
from hatrix._options import check_choice
from hatrix._records import Scheme
from hatrix._resample.plan import refusal
from hatrix._store.record import Record, State
from hatrix._types import Fields, Floats, TableColumns, lazy


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GLSFit(IterativeFit, GaussianFit):
    """The result of `hx.gls`.

    Attributes
    ----------
    rss : float
        The sum of squares of the whitened residuals.
    """

    _errors: ErrorModel

    _title = "Generalised least squares"
    _estimates_weights = True
    _subtracts_offset = True

    @property
    def rho(self) -> float:
        """The correlation between neighbouring AR(1) errors; NaN for other errors."""
        return self._errors.rho if isinstance(self._errors, Autoregressive) else math.nan

    @property
    def variance_coef(self) -> dict[str, float]:
        """The estimates of δ by name, for heteroskedastic errors. Otherwise it is empty."""
        if not isinstance(self._errors, Unequal):
            return {}
        function = self._errors.function
        return dict(zip(function.names, function.delta.tolist(), strict=True))

    @lazy
    def weights(self) -> Floats:
        """The precision weights: each row's error has the variance sigma² / weight."""
        if self._sample.weights is not None:
            return self._sample.weights.view()
        if isinstance(self._errors, Known):
            return np.asarray(1 / np.einsum("ij,ij->i", self._errors.root, self._errors.root))
        return np.ones(self.nobs)

    @property
    def sigma(self) -> float:
        """The errors' scale: √(rss / df_resid) for a given covariance, and otherwise √(rss / n)."""
        count = self.df_resid if isinstance(self._errors, Known) else self.nobs
        return math.sqrt(self.rss / count) if count else math.nan

    @property
    def _log_determinant(self) -> float:
        return self._errors.log_determinant

    @property
    def _n_parameters(self) -> int:
        return self.rank + 1 + self._errors.n_parameters

    def residuals(self, kind: str = "response") -> Floats:
        """Return the residuals in the rows used.

        Parameters
        ----------
        kind : {"response", "pearson", "normalized"}
            y - fitted; that over its standard deviation; or whitened, and so like independent
            standard normal draws if the model holds. They are nlme's.

        Examples
        --------
        >>> fit = hx.gls("Employed ~ GNP", dataset("longley"), errors="ar1")
        >>> fit.residuals("normalized")[:3].round(3)
        array([ 0.546,  0.345, -1.126])
        """
        check_choice("kind", kind, ("response", "pearson", "normalized"))
        self._solution.verify()
        residuals = self._solution.residuals()
        if kind == "response":
            return residuals
        if kind == "pearson":
            return np.asarray(residuals * np.sqrt(self.weights) / (self.sigma or math.nan))
        return self._whiten(residuals[:, None])[:, 0] / (self.sigma or math.nan)

    def _whiten(self, columns: Floats) -> Floats:
        if self._sample.weights is not None:
            return np.asarray(columns * np.sqrt(self._sample.weights)[:, None])
        assert not isinstance(self._errors, Unequal)
        return self._errors.whiten(columns)

    def whitened(self) -> LinearFit:
        """Return the same fit as least squares on a whitened copy of the rows.

        That has the checks, influence measures and bootstrap of a linear fit, which take the
        errors' covariance as known. Its R² and predictions are those of the whitened rows, from
        whose response any offset has been subtracted.

        Examples
        --------
        >>> fit = hx.gls("Employed ~ GNP", dataset("longley"), errors="ar1")
        >>> print(hx.durbin_watson(fit.whitened()))
        Durbin-Watson test: 1.817, p-value: 0.251
        """
        solution = self._solution
        solution.verify()
        picks = np.eye(len(self.coef) + 1)[:, [*solution.kept, -1]]
        *columns, y = self._whiten(core.multiply(solution.source, picks)).T
        names = [self.names[j] for j in solution.kept]
        return ols(dict(zip(names, columns, strict=True)), y, intercept=False)

    def _scores(self, part: Sample) -> Scores:
        weights = self._sample.weights
        if weights is None:
            raise ValueError(
                "robust covariances need uncorrelated errors; use fit.whitened().with_cov(...)"
            )
        residuals = self._solution.residuals()
        return Scores.of_residuals(self._solution.design, residuals, weights)._replace(
            residuals=residuals
        )

    def _replicator(self, scheme: Scheme) -> NoReturn:
        raise refusal(self, "the bootstrap", "its rows are not exchangeable", "fit.whitened()")

    def _statistics(self) -> State:
        return super()._statistics() | {"errors": self._errors.state()}

    @classmethod
    def _restored(cls, saved: Record) -> Fields:
        errors = restore_errors(saved.part("statistics").part("errors"))
        return super()._restored(saved) | {"_errors": errors}

    def _new_weights(self, rows: NewRows, given: object) -> Floats:
        if given is not None or isinstance(self._errors, Autoregressive):
            return rows.weights(given)
        if rows.new is None:
            return self.weights
        if isinstance(self._errors, Known):
            raise DataError("the new rows' variances are unknown; pass their inverses as weights=")
        return self._errors.function.weights(rows.new, self._predictor(rows))

    def _nesting_table(self, fits: list[Self]) -> TableColumns:
        if any(type(fit._errors) is not type(self._errors) for fit in fits):
            raise DataError("the fits have different kinds of errors; compare their aic")
        if isinstance(own := self._errors, Known):
            if not all(np.array_equal(getattr(fit._errors, "root", 0), own.root) for fit in fits):
                raise DataError("the fits have different sigma; give both the same")
            return nested_f_tests([fit.rss for fit in fits], [fit.df_resid for fit in fits])
        if len({(*fit.variance_coef,) for fit in fits}) > 1:
            raise DataError("the fits' variances depend on different variables; compare their aic")
        return nested_likelihood_tests([fit.loglik for fit in fits], [fit.rank for fit in fits])

    def _notes(self) -> list[str]:
        notes = [f"Errors: {self._errors}", *super()._notes(), self._criteria_note()]
        is_iterative = not isinstance(self._errors, Known)
        return notes + [self._convergence_note()] * is_iterative
