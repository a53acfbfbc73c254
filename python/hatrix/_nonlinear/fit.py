"""The result of nonlinear least squares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hatrix._data.detached import require_rows
from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._errors import DataError, listing
from hatrix._inference.convergence import convergence_note
from hatrix._inference.covariance import Covariance
from hatrix._inference.fit import ParametricFit
from hatrix._inference.gaussian import GaussianErrors
from hatrix._inference.hypothesis import nested_f_tests
from hatrix._inference.prediction import NewRows
from hatrix._inference.scores import Scores
from hatrix._nonlinear import profile as _profile
from hatrix._nonlinear.function import Inputs
from hatrix._nonlinear.solver import Minimum, Problem
from hatrix._options import check_choice
from hatrix._types import Floats, Mask, lazy

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class NonlinearFit(GaussianErrors, ParametricFit):
    """The result of `hx.nls`. It holds its own copy of the data."""

    _problem: Problem  # in the rows used
    _inputs: Inputs  # in all rows
    _minimum: Minimum
    _lost: Mask

    _title = "Nonlinear least squares"

    profile = _profile.profile
    profile_conf_int = _profile.profile_conf_int

    @property
    def rss(self) -> float:  # type: ignore[override]
        """The weighted residual sum of squares."""
        return self._minimum.rss

    @property
    def converged(self) -> bool:
        """Whether the iteration met its tolerance."""
        return self._minimum.termination == "converged"

    @property
    def n_iter(self) -> int:
        """The number of steps."""
        return self._minimum.iterations

    @property
    def unidentified(self) -> list[str]:
        """The parameters that can move together without changing the fit."""
        return np.array(self.names)[self._lost].tolist()  # type: ignore[no-any-return]

    @property
    def _on_bounds(self) -> list[str]:
        function = self._problem.function
        touching = (self.coef == function.lower) != (self.coef == function.upper)
        return [name for name, touches in zip(self.names, touching, strict=True) if touches]

    @lazy
    def fitted(self) -> Floats:
        """The model's values in the rows used."""
        return self.predict()

    def residuals(self, kind: str = "response") -> Floats:
        """Return y - fitted; or with ``kind="pearson"``, that times the root of `weights`."""
        check_choice("kind", kind, ("response", "pearson"))
        residuals, weights = self._problem.y - self.fitted, self._sample.weights
        return residuals if kind == "response" or weights is None else residuals * np.sqrt(weights)

    def _new(self, new: Any) -> Inputs:
        if new is None:
            require_rows(self._sample)
        return self._problem.x if new is None else Inputs.read(new, None, self._inputs)

    def predict(self, new: Any = None, *, unseen: str = "raise") -> Floats:
        """Return the model's values at a new x, laid out like the fit's."""
        return self._problem.function.values(self._new(new), self.coef)

    def predict_interval(
        self,
        new: Any = None,
        kind: str = "confidence",
        level: float = 0.95,
        adjust: str | None = None,
        *,
        weights: Any = None,
        unseen: str = "raise",
    ) -> pd.DataFrame:
        """Return the columns ``fit se lower upper``, by the delta method."""
        x, function = self._new(new), self._problem.function
        values = function.values(x, self.coef)
        known, slopes = np.flatnonzero(np.isfinite(values)), np.zeros((len(values), len(self.coef)))
        slopes[known] = function.slopes(x.take(known), self.coef)
        rows = NewRows(self._sample, new, self._solution.working(Design.of(slopes)), values)
        return rows.table(*self._interval(rows, kind, level, adjust, weights))

    def plot(self, ax: Any = None) -> Any:
        """Draw the data, curve and band if x is one column, and otherwise the residuals."""
        from hatrix import plot

        return (plot.curve if self._inputs.values.ndim == 1 else plot.residuals)(self, ax=ax)

    def _detached(self) -> Self:
        inputs, none = self._inputs.take(np.arange(0)), np.empty(0)
        problem = replace(self._problem, x=inputs, y=none, roots=none)
        return replace(super()._detached(), _inputs=inputs, _problem=problem)

    def _without_code(self) -> Self:
        return self._with_code(None)

    def _with_code(self, function: Callable[..., Any] | None) -> Self:
        changed = replace(self._problem.function, model=function, jacobian=None)
        return replace(self, _problem=replace(self._problem, function=changed))

    def _classical(self) -> Covariance:
        return Covariance("classical", self.df_resid, self._variance)

    def _scores(self) -> Scores:
        residuals, weights = self.residuals(), self._sample.weights
        values = residuals if weights is None else residuals * weights
        return Scores(self._sample, self._solution, values, weights, self.df_resid)

    def _unbounded(self) -> Mask:
        function = self._problem.function
        return np.asarray(self._lost | (function.lower == function.upper))

    def _refit(self, sample: Sample) -> NonlinearFit:
        from hatrix._nonlinear.nls import fit_nonlinear

        problem = self._problem
        limits = (problem.tol, problem.max_iter)
        return fit_nonlinear(sample, self._inputs, problem.function, self.coef, limits, True)

    def _predict_rows(self, sample: Sample) -> Floats:
        return self._problem.function.values(self._inputs.take(sample.rows), self.coef)

    def _nesting_table(self, fits: list[Self]) -> dict[str, Any]:
        if not all(fit.converged for fit in fits):
            raise DataError("a fit did not converge, so it has no F test; try another start")
        if (np.diff([fit.rss for fit in fits]) > 1e-8 * fits[0].rss).any():
            raise DataError(
                "the larger model fits worse, so the fits are not nested or it is at a local "
                "minimum; start it from the smaller fit"
            )
        return nested_f_tests([fit.rss for fit in fits], [fit.df_resid for fit in fits])

    def _notes(self) -> list[str]:
        notes = [
            f"Residual standard error: {self.sigma:.4g} on {self.df_resid} degrees of freedom",
            f"Derivatives: {self._problem.function.derivatives}",
            convergence_note(self._minimum.termination, self.n_iter),
        ]
        lists = {"Not identified": self.unidentified, "On a bound": self._on_bounds}
        return notes + [f"{title}: {listing(names)}" for title, names in lists.items() if names]
