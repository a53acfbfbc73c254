"""The result of nonlinear least squares."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hatrix._errors import DataError, listing
from hatrix._inference.hypothesis import nested_f_tests
from hatrix._inference.replicator import Replicator
from hatrix._nonlinear import profile as _profile
from hatrix._nonlinear.base import NonlinearEstimate
from hatrix._nonlinear.replicates import NonlinearRefits
from hatrix._plotting import draw
from hatrix._records import Scheme
from hatrix._types import TableColumns


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NonlinearFit(NonlinearEstimate):
    """The result of `hx.nls`. It holds its own copy of the data.

    `predict` takes a frame if the model is a formula, and otherwise an x laid out like the fit's.

    Attributes
    ----------
    rss : float
        The weighted residual sum of squares.
    """

    profile = _profile.profile
    profile_conf_int = _profile.profile_conf_int

    def _replicator(self, scheme: Scheme) -> Replicator:
        return NonlinearRefits.of(self, scheme)

    def plot(self, ax: Any = None) -> Any:
        """Draw the data, curve and band if x is one column, and otherwise the residuals."""
        return draw("curve" if self._model.x.values.ndim == 1 else "residuals", self, ax=ax)

    def _nesting_table(self, fits: list[Self]) -> TableColumns:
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
            *super()._notes(),
            f"Derivatives: {self._model.function.derivatives}",
            self._convergence_note(),
        ]
        if (side := self._model.function.side) and side.constants:
            values = (f"{name} = {value:.7g}" for name, value in side.constants.items())
            notes.append(f"Constants: {', '.join(values)}")
        lists = {"Not identified": self.unidentified, "On a bound": self._on_bounds}
        return notes + [f"{title}: {listing(names)}" for title, names in lists.items() if names]
