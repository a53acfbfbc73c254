"""The preconditions and auxiliary regressions that the checks of a linear fit share."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hatrix._design import Design
from hatrix._errors import DataError
from hatrix._linear.base import LeastSquaresFit
from hatrix._native import core
from hatrix._types import Floats


def require_residuals(fit: Any, what: str, least_df: int = 1) -> LeastSquaresFit:
    """Return the fit, after checking that it is linear and is not perfect up to rounding."""

    if not isinstance(fit, LeastSquaresFit):
        raise TypeError(
            f"{what} takes the result of hx.ols; got {type(fit).__name__}. For hx.gls, pass "
            "fit.whitened()"
        )
    if fit.df_resid < least_df:
        raise DataError(
            f"{what} needs at least {least_df} residual degrees of freedom, but the fit has "
            f"{fit.df_resid}; add rows or remove terms"
        )
    if fit._is_perfect:
        raise DataError(f"the fit is perfect, so {what} has no residuals to look at")
    return fit


def require_independence(fit: object, what: str, least_df: int = 1) -> LeastSquaresFit:
    """Do as `require_residuals`, and warn if the fit's covariance allows for dependent rows."""
    checked = require_residuals(fit, what, least_df)
    checked._covariance.warn_if_ignored(what, "take its result as a rough guide")
    return checked


def repeated_residuals(fit: LeastSquaresFit, what: str) -> Floats:
    """Return the Pearson residuals over sigma, each repeated `freq` times."""
    residuals, repeats = fit.residuals("pearson") / fit.sigma, fit._sample.repeats(what)
    return residuals if repeats is None else residuals[repeats]


class Auxiliary(NamedTuple):
    effects: Floats  # These are the orthogonal effects, one for each independent column, in order.
    rss: float


def regress(design: Design, y: Floats, weights: Floats | None) -> Auxiliary:
    """Regress y, which has a value for each row used, on a design in the user's units."""
    found = core.least_squares(design.with_used(y), weights, "auto")
    return Auxiliary(found.effects, np.inf if found.rss is None else found.rss)
