"""Measures of collinearity, and a check for new rows that lie outside the data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from hatrix._errors import DataError, listing, warn
from hatrix._inference.fit import ParametricFit
from hatrix._native import core
from hatrix._options import check_choice
from hatrix._types import Floats, Mask

if TYPE_CHECKING:
    import pandas as pd


def require_full_rank(fit: ParametricFit, what: str) -> None:
    if fit.rank < len(fit.coef):
        lost = np.delete(fit.names, fit._solution.kept).tolist()
        raise DataError(
            f"{what} is not defined, since {listing(lost)} can be written in terms of earlier "
            "columns; remove them from the model"
        )


def _log_volume(columns: Floats) -> float:
    """Return half the log-determinant of X'X, where X is the matrix of these columns."""
    return float(np.log(np.abs(np.diag(np.linalg.qr(columns, mode="r")))).sum())


def vif(self: ParametricFit) -> pd.DataFrame:
    """Return each term's variance inflation factor, in the columns ``vif df``: `car::vif`.

    A term with several columns gets the generalised factor; compare ``vif ** (1 / df)`` between
    terms. The factors describe the design, whatever `cov` is.

    Examples
    --------
    >>> hx.ols("mpg ~ wt + C(cyl)", mtcars).vif().round(3)
             vif  df
    wt      2.58   1
    C(cyl)  2.58   2
    """
    import pandas as pd

    require_full_rank(self, "variance inflation")
    encoder, solution = self._sample.encoder, self._solution
    if not encoder.intercept:
        warn("the model has no intercept, so these factors measure correlation about zero")
    terms = [term for term in encoder.terms if term.columns]
    centred = solution.root[encoder.intercept :]
    logs = [
        _log_volume(centred[:, term.columns]) + _log_volume(solution.basis[term.columns].T)
        for term in terms
    ]
    table = {"vif": np.exp(2 * np.array(logs)), "df": [len(term.columns) for term in terms]}
    return pd.DataFrame(table, index=[term.name for term in terms])


def condition_indices(self: ParametricFit) -> pd.DataFrame:
    """Return Belsley's condition indices, with the share of each variance that each accounts for.

    Columns are scaled to unit length and not centred. An index above 30, with shares above 0.5 for
    two or more coefficients, marks a near dependence among those.

    Examples
    --------
    >>> hx.ols("mpg ~ wt + disp", mtcars).condition_indices().round(2)
       condition_index  Intercept   wt  disp
    0             1.00       0.01  0.0  0.01
    1             4.97       0.26  0.0  0.19
    2            15.88       0.74  1.0  0.81
    """
    import pandas as pd

    require_full_rank(self, "a condition index")
    root = self._solution.user_root()
    root = root / np.abs(root).max(axis=0)
    _, values, axes = np.linalg.svd(root / np.linalg.norm(root, axis=0))
    shares = (axes / values[:, None]) ** 2
    table = np.column_stack([values[0] / values, shares / shares.sum(axis=0)])
    return pd.DataFrame(table, columns=["condition_index", *self.names])


def extrapolates(self: ParametricFit, new: Any, *, unseen: str = "raise") -> Mask:
    """Return whether each new row's leverage is above that of every training row.

    Such a row is outside the data, even if each of its values is inside that column's range. So is
    one that breaks a collinearity of the training rows. A row with a missing value gets False.

    Examples
    --------
    >>> fit = hx.ols("mpg ~ wt + disp", mtcars)
    >>> fit.extrapolates({"wt": [2.0, 2.0], "disp": [100, 400]})
    array([False,  True])
    """
    check_choice("unseen", unseen, ("raise", "nan"))
    solution = self._solution
    solution.verify()
    design, unknown = self._sample.encoder.encode(new, unseen)
    design = solution.working(design)
    largest = core.quadratic_forms(solution.design, solution.basis, None).max()
    outside = core.quadratic_forms(design, solution.basis, None) > largest * (1 + 1e-9)
    if solution.rank < len(solution.coef):
        outside |= solution.undetermined(design, self._sample.tally.total_weight)
    return np.asarray(outside & ~unknown)
