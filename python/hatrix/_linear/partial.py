"""Partial residuals and added-variable coordinates, which show one term apart from the others."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hatrix._data.layout import Term
from hatrix._errors import DataError
from hatrix._linear.base import LeastSquaresFit
from hatrix._native import core
from hatrix._types import Floats

if TYPE_CHECKING:
    import pandas as pd


def partial_residuals(fit: LeastSquaresFit, terms: Sequence[Term]) -> Floats:
    solution = fit._solution
    solution.verify()
    factors = np.zeros((len(fit.coef), len(terms)))
    for k, term in enumerate(terms):
        factors[term.columns, k] = solution.working_coef[term.columns]
    parts = core.multiply(solution.design, factors)
    if fit._sample.encoder.intercept and terms:
        parts -= np.average(parts, axis=0, weights=fit._sample.freq)
    parts += fit._residuals()[:, None]
    return parts


def added_variable(self: LeastSquaresFit, term: str) -> pd.DataFrame:
    """Return the residuals of one column, ``x``, and of the response, ``y``, on all other columns.

    The weighted regression of ``y`` on ``x`` has the column's coefficient and the fit's residuals.
    `term` names a coefficient, or a term with one column.

    Examples
    --------
    >>> points = hx.ols("mpg ~ wt + hp", mtcars).added_variable("wt")
    >>> hx.ols("y ~ x - 1", points).coef.round(3)
    array([-3.878])
    """
    import pandas as pd

    solution, columns = self._solution, self._sample.encoder.term(term).columns
    if len(columns) != 1:
        raise DataError(
            f"{term!r} has {len(columns)} columns; name one coefficient, or use partial residuals"
        )
    (j,) = columns
    if np.isnan(self.coef[j]) or solution.is_minimum_norm:
        raise DataError(f"the other columns explain {term!r} exactly; remove the collinear ones")
    solution.verify()
    loadings = solution.unit_loadings[j]
    factors = solution.basis @ loadings / (loadings @ loadings * solution.scale[j])
    x = core.multiply(solution.design, factors[:, None])[:, 0]
    return pd.DataFrame({"x": x, "y": self._residuals() + self.coef[j] * x}, index=self.rows)
