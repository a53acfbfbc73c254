"""Quantile regression at several quantiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hatrix._errors import ConvergenceWarning, listing, warn
from hatrix._inference.fit import warn_aliased
from hatrix._inference.sandwich import choose_kind
from hatrix._options import check_limits
from hatrix._plotting import draw
from hatrix._reading import pair_inputs, read_sample
from hatrix._robust.errors import warn_no_curvature
from hatrix._robust.problem import set_up
from hatrix._robust.quantile import Quantile, QuantileFit, fit_quantile
from hatrix._types import Floats, lazy

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class QuantilePath:
    """The immutable result of `hx.quantile_path`.

    Attributes
    ----------
    fits : tuple of QuantileFit
        The whole fit at each quantile, for its residuals, tests, bootstrap or saving.
    """

    fits: tuple[QuantileFit, ...]

    @lazy
    def q(self) -> Floats:
        """The quantiles, in the order in which they were given."""
        return np.array([fit.q for fit in self.fits])

    @property
    def names(self) -> list[str]:
        """The coefficients' names."""
        return self.fits[0].names

    @property
    def aliased(self) -> list[str]:
        """The names of the columns that earlier ones explain. Their coefficients are NaN."""
        return self.fits[0].aliased

    @property
    def nobs(self) -> int:
        """The number of observations: the rows used, or the sum of `freq`."""
        return self.fits[0].nobs

    @lazy
    def coef(self) -> Floats:
        """The coefficients, with a row for each quantile."""
        return np.array([fit.coef for fit in self.fits])

    @lazy
    def se(self) -> Floats:
        """The standard errors, with a row for each quantile."""
        return np.array([fit.se for fit in self.fits])

    def conf_int(self, level: float = 0.95) -> Floats:
        """Return pointwise confidence intervals, as an array of shape (quantiles, p, 2).

        Examples
        --------
        >>> hx.quantile_path("mpg ~ wt", mtcars, q=[0.3, 0.5, 0.7]).conf_int().shape
        (3, 2, 2)
        """
        return np.array([fit.conf_int(level) for fit in self.fits])

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """Return the columns ``coef se statistic pvalue lower upper``, indexed by q and name.

        Examples
        --------
        >>> path = hx.quantile_path("foodexp ~ income", dataset("engel", "quantreg"), q=[0.1, 0.9])
        >>> path.table().xs("income", level="name")["coef"].round(3).to_dict()
        {0.1: 0.402, 0.9: 0.686}
        """
        import pandas as pd

        return pd.concat({fit.q: fit.table(level) for fit in self.fits}, names=["q", "name"])

    def predict(self, new: Any = None, *, offset: Any = None, unseen: str = "raise") -> Floats:
        """Return predictions, with a row for each row of `new` and a column for each quantile.

        The arguments are as for a single fit. The quantiles are fitted apart, so they can cross.

        Examples
        --------
        >>> path = hx.quantile_path("foodexp ~ income", dataset("engel", "quantreg"), q=[0.1, 0.9])
        >>> path.predict({"income": [1000]}).round()
        array([[512., 754.]])
        """
        rows = self.fits[0]._rows_to_predict(new, unseen, offset)
        return np.column_stack([fit._mean(rows) for fit in self.fits])

    def plot(
        self, names: str | Sequence[str] | None = None, level: float = 0.95, *, ax: Any = None
    ) -> Any:
        """Draw the coefficients against the quantile; see `hatrix.plot.quantile_path`."""
        return draw("quantile_path", self, names, level, ax=ax)

    def __repr__(self) -> str:
        heading = self.fits[0]._heading()
        return f"<{heading}; q = {listing(self.q.tolist())}; see table()>"


def quantile_path(
    formula: Any = None,
    data: Any = None,
    *,
    X: Any = None,
    y: Any = None,
    q: Any = (0.1, 0.25, 0.5, 0.75, 0.9),
    weights: Any = None,
    freq: Any = None,
    offset: Any = None,
    cov: str | None = None,
    cluster: Any = None,
    lags: int | None = None,
    tol: float = 1e-8,
    max_iter: int = 200,
    intercept: bool = True,
    missing: str | None = None,
) -> QuantilePath:
    """Fit several conditional quantiles, as R's `quantreg::rq` does with a vector `tau`.

    The data are read and set up once, and each fit equals that of `hx.quantile`, whose other
    arguments these are.

    Parameters
    ----------
    q : list of float
        Different quantiles between 0 and 1, in any order.

    Returns
    -------
    QuantilePath

    Examples
    --------
    >>> engel = dataset("engel", "quantreg")
    >>> hx.quantile_path("foodexp ~ income", engel, q=[0.1, 0.5, 0.9]).coef.round(2)
    array([[110.14,   0.4 ],
           [ 81.48,   0.56],
           [ 67.35,   0.69]])
    """
    levels = _read_levels(q)
    kind, limits = choose_kind(cov, cluster, lags), check_limits(tol, max_iter)
    sample = read_sample(
        *pair_inputs(formula, data, X, y),
        intercept=intercept,
        missing=missing,
        options={"weights": weights, "freq": freq, "offset": offset},
        cluster=cluster,
    )
    setup = set_up(sample, sample.weights)
    fits = [fit_quantile(Quantile(level, *limits), sample, setup) for level in levels]
    warn_aliased(fits[0])
    for fit in fits:
        if not fit.converged:
            warn(f"at q = {fit.q:g}: {fit._convergence_note()}", ConvergenceWarning)
    if lacking := [fit.q for fit in fits if fit._bread() is None]:
        warn_no_curvature(f"the fit at q = {listing(lacking)}")
    return QuantilePath(tuple(fit._under(kind, lags) for fit in fits))


def _read_levels(q: Any) -> list[float]:
    problem = ValueError(f"q must be a list of different numbers between 0 and 1; got {q!r}")
    try:
        values = np.array(q, ndmin=1)
    except ValueError:
        raise problem from None
    if values.dtype.kind != "f" or values.ndim != 1 or not ((values > 0) & (values < 1)).all():
        raise problem
    if not 0 < len(values) == len(np.unique(values)):
        raise problem
    levels: list[float] = values.tolist()
    return levels
