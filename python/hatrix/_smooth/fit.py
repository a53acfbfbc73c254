"""The attributes and methods that the results of all smoothers share."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hatrix._data.folds import Curve, Tuned
from hatrix._errors import changed_data_error, warn
from hatrix._inference.base import Fit
from hatrix._inference.distributions import t_multiplier
from hatrix._inference.prediction import NewRows
from hatrix._inference.summary import Summary
from hatrix._options import check_choice, check_count, check_level
from hatrix._plotting import draw
from hatrix._records import Smoothed
from hatrix._smooth.points import Points, columns_of
from hatrix._store.record import Record, State
from hatrix._table.row_options import check_weights, new_row_values
from hatrix._types import Fields, Floats, lazy

if TYPE_CHECKING:
    import pandas as pd

# How a summary words each criterion of a `Curve`. An old file may not say which one was used.
_HOW_CHOSEN = {
    "given": "was given",
    "leave-one-out": "was chosen by leave-one-out cross-validation",
    "GCV": "was chosen by generalised cross-validation",
    "plug-in": "was chosen by the plug-in rule",
    "df": "was chosen to give the degrees of freedom asked for",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Smoother(Fit, Tuned):
    """The result of a smoother. It holds its own copy of the data."""

    _points: Points
    _curve: Curve

    @abstractmethod
    def _estimates(self, places: Floats | None, derivative: int, with_variance: bool) -> Smoothed:
        """Return the curve, in units of the standardised y, at sorted x or else at the data."""

    @property
    def _most_derivative(self) -> int:
        return 0

    @lazy
    def _at_points(self) -> Smoothed:
        return self._estimates(None, 0, False)

    @property
    def _unit_leverage(self) -> Floats:
        return self._at_points.unit_leverage

    @lazy
    def fitted(self) -> Floats:
        """The curve in the rows used."""
        points = self._points
        return points.unsorted(self._at_points.values * points.spread + points.centre)

    @lazy
    def leverage(self) -> Floats:
        """The diagonal of the smoother's matrix; with `freq`, that of one copy of each row."""
        return self._points.unsorted(self._unit_leverage * self._points.weights)

    @lazy
    def df(self) -> float:
        """The effective degrees of freedom: the trace of the smoother's matrix S."""
        return float(np.einsum("i,i", self._unit_leverage, self._points.weights))

    @lazy
    def df_resid(self) -> float:
        """The residual degrees of freedom, n - 2·tr S + tr S'S, by which `rss` is divided."""
        squares = np.einsum("i,i", self._estimates(None, 0, True).variances, self._points.weights)
        return max(float(self.nobs - 2 * self.df + squares), 0.0)

    @lazy
    def _weights(self) -> Floats:
        return self._points.unsorted(self._points.weights)

    def _mean_square(self, residuals: Floats) -> float:
        weights = self._weights
        if self._sample.tally.has_freq:
            weights = weights * np.bincount(self._points.order)
        return float(np.einsum("i,i,i", weights, residuals, residuals) / weights.sum())

    @lazy
    def rss(self) -> float:
        """The weighted residual sum of squares."""
        return self._mean_square(self.residuals()) * self._sample.tally.total_weight

    @lazy
    def sigma(self) -> float:
        """The standard deviation of the noise."""
        return math.sqrt(self.rss / self.df_resid) if self.df_resid > 1e-5 else math.nan

    @lazy
    def gcv(self) -> float:
        """The generalised cross-validation estimate of the mean squared error."""
        share = 1 - self.df / self.nobs
        return self._mean_square(self.residuals()) / share**2 if share > 1e-9 else math.nan

    @lazy
    def loo(self) -> float:
        """The leave-one-out estimate of the mean squared error.

        It is NaN if the other rows give no curve at some row, as when its window holds no other.
        """
        return self._mean_square(self._deleted())

    def _deleted(self) -> Floats:
        """Return each row's residual from the fit without it, which its leverage gives."""
        return self.residuals() / np.where(self.leverage < 1 - 1e-9, 1 - self.leverage, np.nan)

    def residuals(self, kind: str = "response") -> Floats:
        """Return y - fitted; or with ``kind="pearson"``, that times the root of `weights`."""
        check_choice("kind", kind, ("response", "pearson"))
        points = self._points
        residuals = points.unsorted((points.y - self._at_points.values) * points.spread)
        return residuals if kind == "response" else residuals * np.sqrt(self._weights)

    def _at(self, x: Floats | None, derivative: int, with_variance: bool) -> tuple[Floats, Floats]:
        """Return the curve in the user's order and units, and its standard errors at sigma = 1."""
        if check_count("derivative", derivative, 0) > self._most_derivative:
            raise ValueError(
                f"this fit has derivatives up to {self._most_derivative}; got {derivative}"
            )
        points = self._points
        if x is None:
            rows, found = points.order, self._estimates(None, derivative, with_variance)
        else:
            rows = (
                np.flatnonzero(np.isfinite(x.reshape(len(x), -1)).all(axis=1))
                if len(x)
                else np.arange(0)
            )
            rows = rows[np.argsort(x[rows])] if x.ndim == 1 else rows
            found = self._estimates(x[rows], derivative, with_variance)
        values, errors = np.full((2, points.n_rows if x is None else len(x)), np.nan)
        values[rows] = found.values * points.spread + points.centre * (derivative == 0)
        if with_variance:
            errors[rows] = np.where(
                np.isnan(found.values), np.nan, np.sqrt(np.maximum(found.variances, 0.0))
            )
        return values, errors

    def _read(self, x: Any, derivative: int, with_variance: bool) -> tuple[Floats, Floats]:
        places, unknown = None, np.zeros(1, bool)
        if x is not None:
            design, unknown = self._sample.encoder.encode(x, "raise")
            places = columns_of(design)
        values, errors = self._at(places, derivative, with_variance)
        if (empty := np.isnan(values) & ~unknown).any():
            warn(
                f"the window holds too few data at {empty.sum():,} places, first at position "
                f"{empty.argmax()}, so the curve is NaN there; use a larger bandwidth"
            )
        return values, errors

    def predict(self, x: Any = None, derivative: int = 0) -> Floats:
        """Return the curve, or a derivative of it, at `x`; by default in the rows used.

        Examples
        --------
        >>> hx.local_polynomial(mtcars.wt, mtcars.mpg, bandwidth=1).predict([2, 4], 1).round(2)
        array([-7.23, -4.61])
        """
        return self._read(x, derivative, False)[0]

    def predict_interval(
        self,
        x: Any = None,
        kind: str = "confidence",
        level: float = 0.95,
        *,
        derivative: int = 0,
        weights: Any = None,
    ) -> pd.DataFrame:
        """Return pointwise bands, in the columns ``fit se lower upper``. They ignore bias.

        `kind` and `weights` are as for `ParametricFit.predict_interval`.

        Examples
        --------
        >>> hx.loess(mtcars.wt, mtcars.mpg).predict_interval([3.0]).round(2)
             fit    se  lower  upper
        0  21.23  1.08  19.01  23.45
        """
        import pandas as pd

        check_choice("kind", kind, ("confidence", "prediction"))
        check_level(level)
        if derivative if kind == "prediction" else weights is not None:
            raise ValueError("derivative= is for kind='confidence', and weights= for 'prediction'")
        values, errors = self._read(x, derivative, True)
        if kind == "prediction":
            precision = self._weights if x is None else np.ones(len(values))
            if weights is not None:
                precision = new_row_values(x, weights, "weights", len(values))
                check_weights(precision, "weights", whole=False)
            errors = np.hypot(errors, np.where(precision > 0, precision, np.nan) ** -0.5)
        index = x.index if isinstance(x, pd.DataFrame) else None
        return pd.DataFrame(self._bounds(values, errors, level), index=index)

    def _bounds(self, values: Floats, errors: Floats, level: float) -> dict[str, Floats]:
        se = errors * self.sigma
        margin = se * t_multiplier(level, self.df_resid)
        return {"fit": values, "se": se, "lower": values - margin, "upper": values + margin}

    def _band(self, x: Floats, level: float) -> dict[str, Floats]:
        return self._bounds(*self._at(x, 0, True), level)

    def summary(self) -> Summary:
        """Return a report that prints as text, and renders as HTML in a notebook.

        Examples
        --------
        >>> hx.loess("dist ~ speed", dataset("cars")).summary()
        Loess: dist ~ speed
        Observations: 50
        <BLANKLINE>
        Setting: span 0.75, degree 2
        The span was given
        Effective degrees of freedom: 5.301
        Residual standard error: 15.3 on 44.31 degrees of freedom
        """
        notes = [f"Setting: {self._setting()}"]
        if how := _HOW_CHOSEN.get(self._curve.criterion):
            notes.append(f"The {self._curve.parameter} {how}")
        df_resid = f"{self.df_resid:,.2f}".rstrip("0").rstrip(".")
        notes += [
            f"Effective degrees of freedom: {self.df:.4g}",
            f"Residual standard error: {self.sigma:.4g} on {df_resid} degrees of freedom",
        ]
        return Summary((self._heading(), str(self._sample.tally)), (), tuple(notes))

    def plot(self, ax: Any = None) -> Any:
        """Draw the data, curve and band; with several predictors, the residuals."""
        return draw("curve" if self._points.x.ndim == 1 else "residuals", self, ax=ax)

    def _verify(self) -> None:
        """Check that the caller's data, which only a refit reads again, have not changed."""
        now, then = Points.of(self._sample), self._points
        if not (np.array_equal(now.x, then.x) and np.array_equal(now.y, then.y)):
            raise changed_data_error()

    def _mean(self, rows: NewRows) -> Floats:
        return self._at(columns_of(rows.design), 0, False)[0]

    def _estimate(self) -> State:
        return self._points.state()

    def _statistics(self) -> State:
        return {"tuning": self._curve.state()}

    @classmethod
    def _restored(cls, saved: Record) -> Fields:
        return super()._restored(saved) | {
            "_points": Points.restore(saved.part("estimate")),
            "_curve": Curve.restore(saved.part("statistics").part("tuning")),
        }

    def _leave_one_out(self) -> Floats:
        return self._deleted()

    @abstractmethod
    def _setting(self) -> str:
        """Return the options that set the smoothness, in words."""

    def __repr__(self) -> str:
        return f"<{self._title}: {self._setting()}, {self.df:.4g} df, {self.nobs:,} observations>"
