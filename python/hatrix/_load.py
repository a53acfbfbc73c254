"""Opens saved fits."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

# Importing a model registers its kind.
import hatrix._glm.glm
import hatrix._linear.gls
import hatrix._linear.ols
import hatrix._nonlinear.nls
import hatrix._penalized.lasso_fit
import hatrix._penalized.pcr
import hatrix._penalized.ridge
import hatrix._robust.quantile
import hatrix._robust.robust
import hatrix._smooth.local
import hatrix._smooth.loess
import hatrix._smooth.spline
import hatrix._survival.cox  # noqa: F401
from hatrix._errors import DataError, held_warnings
from hatrix._inference.base import MODELS, CoefficientFit, Fit
from hatrix._options import check_flag
from hatrix._store.file import read
from hatrix._store.record import Record


def load(
    path: str | os.PathLike[str],
    *,
    trusted: bool = False,
    function: Callable[..., Any] | None = None,
) -> Any:
    """Open a fit that `fit.save` wrote, in this release or an earlier one.

    It summarises, tests and predicts as before. What needs the rows fitted, such as residuals,
    raises a `DataError`.

    Parameters
    ----------
    path : str or path
    trusted : bool
        Allow a formula that calls more than the known transforms. That runs the file's code.
    function : callable, optional
        The model of an `hx.nls` fit, if that was given as a function, which is not saved.
        Only predictions need it.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     hx.ols("mpg ~ log(wt)", mtcars).save(folder + "/fit.hatrix")
    ...     hx.load(folder + "/fit.hatrix").predict({"wt": [3]}).round(2)
    array([20.49])
    """
    fit = read(path, check_flag("trusted", trusted), _restore)
    return fit if function is None else fit._with_function(function)


def _restore(saved: Record) -> Fit:
    if (kind := saved.text("kind")) not in MODELS:
        raise DataError(
            f"the file holds a fit of the kind {kind!r}, which this hatrix does not know; upgrade "
            "hatrix"
        )
    fit: Fit = MODELS[kind].restore(saved)
    with held_warnings():  # Use the fit once, so that an inconsistent file fails now and not later.
        # A smoother's summary would smooth its points several times, and its repr does so once.
        str(getattr(fit, "summary", fit.__repr__)() if isinstance(fit, CoefficientFit) else fit)
    return fit
