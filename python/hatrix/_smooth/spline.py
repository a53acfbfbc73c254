"""The cubic smoothing spline."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hatrix._data.folds import Curve
from hatrix._data.sample import Sample
from hatrix._errors import DataError
from hatrix._inference.base import Model
from hatrix._native import core
from hatrix._options import check_number
from hatrix._records import Smoothed
from hatrix._smooth.fit import Smoother
from hatrix._smooth.points import Points, read_scatter
from hatrix._smooth.search import chosen, search, unsearched
from hatrix._store.record import Record, State
from hatrix._types import Floats, Integers


@dataclass(frozen=True)
class _Units:
    """The scaling that gives the compiled code x from 0 to 1, and weights with a mean of 1."""

    start: float
    width: float
    weight: float

    @staticmethod
    def of(points: Points) -> _Units:
        return _Units(float(points.x[0]), points.width, float(points.weights.mean()))

    @property
    def penalty(self) -> float:
        return self.width**3 * self.weight

    def points(self, points: Points) -> Points:
        x = (points.x - self.start) / self.width
        return points._replace(x=x, weights=points.weights / self.weight)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SplineFit(Smoother):
    """The result of `hx.smoothing_spline`."""

    _model: Spline

    _title = "Smoothing spline"

    @property
    def penalty(self) -> float:
        """The λ that was used."""
        return self._model.penalty

    @property
    def _most_derivative(self) -> int:
        return 1

    def _estimates(self, places: Floats | None, derivative: int, with_variance: bool) -> Smoothed:
        if derivative and with_variance:
            raise ValueError("a spline's slope has no band; use hx.local_polynomial for that")
        units = _Units.of(self._points)
        rows: slice | Integers = slice(None)
        points = units.points(self._points)
        if places is None and derivative:
            places = self._points.x
        if places is not None:  # The new x are inserted as points of weight 0.
            x = (places - units.start) / units.width
            at = np.searchsorted(points.x, x)
            weights, y = (np.insert(values, at, 0.0) for values in (points.weights, points.y))
            points = points._replace(x=np.insert(points.x, at, x), weights=weights, y=y)
            rows = at + np.arange(len(at))
        penalty = min(max(self.penalty / units.penalty, 1e-60), 1e60)

        def posterior(noise: float) -> tuple[Floats, Floats]:
            others, slope, spread = (
                x[rows] for x in core.spline_without_each(points, penalty * noise)
            )
            own = points.weights[rows] * spread
            value = points.y[rows] + (others - points.y[rows]) / (1 + own)
            return slope / units.width if derivative else value, spread / (1 + own) / units.weight

        values, leverage = posterior(1.0)
        if not with_variance:
            return Smoothed(values, leverage, np.empty(0))
        # In the spline's Bayesian form, the sampling variance of the curve is the derivative of its
        # posterior variance with respect to the variance of the noise.
        above, below = (noise * posterior(noise)[1] for noise in (1 + 1e-4, 1 - 1e-4))
        variances = (above - below) / 2e-4
        # Between the knots of a spline with a small penalty, rounding swamps that difference.
        if places is not None and (lost := variances < 1e-7 * leverage).any():
            own_points, spreads = units.points(self._points), leverage[lost] * units.weight
            variances[lost] = (
                core.spline_variances(own_points, penalty, x[lost], spreads) / units.weight
                if self.sigma >= 0
                else np.nan
            )
        return Smoothed(values, leverage, variances)

    def _setting(self) -> str:
        return f"penalty {self.penalty:.4g}"


@dataclass(frozen=True, eq=False)
class Spline(Model[SplineFit]):
    penalty: float

    kind = "spline"

    def fit(self, sample: Sample, like: SplineFit | None = None) -> SplineFit:
        curve = Curve.empty("penalty")
        return SplineFit(_model=self, _sample=sample, _points=Points.of(sample), _curve=curve)

    def options(self) -> State:
        return {"penalty": self.penalty}

    @classmethod
    def restore(cls, saved: Record) -> SplineFit:
        return SplineFit._restore(cls(saved.part("options").number("penalty")), saved)


def smoothing_spline(
    x: Any = None,
    y: Any = None,
    penalty: float | str = "gcv",
    df: float | None = None,
    *,
    formula: str | None = None,
    data: Any = None,
    weights: Any = None,
    freq: Any = None,
    missing: str | None = None,
) -> SplineFit:
    """Minimise Σ w·(y - f)² + penalty·∫f″², with a knot at each distinct x, in linear time.

    The curve is linear beyond the ends. It is SciPy's `make_smoothing_spline`.

    Parameters
    ----------
    x, y : arrays, or a formula and its data
    penalty : float or {"gcv", "loo"}
        A number is on the scale of x: 0 interpolates, and a very large one gives the least-squares
        line. The rules are generalised and leave-one-out cross-validation.
    df : float, optional
        Choose the penalty that gives these effective degrees of freedom instead.
    formula, data
        The same two arguments, by the names that other models give them.
    weights, freq, missing
        As for `hx.ols`.

    Returns
    -------
    SplineFit

    Examples
    --------
    >>> hx.smoothing_spline("accel ~ times", dataset("mcycle", "MASS"))
    <Smoothing spline: penalty 18.63, 12.25 df, 133 observations>
    """
    sample = read_scatter((formula, data, x, y), weights, freq, missing)
    points, curve = Points.of(sample), unsearched("penalty", "given" if df is None else "df")
    if not 1e-90 < points.width < 1e90:
        raise DataError("the range of x is too extreme for a penalty on its scale; rescale x")
    units, n = _Units.of(points), len(points.y)
    unit_points = units.points(points)
    if df is not None:
        if not (isinstance(penalty, str) and penalty == "gcv"):
            raise ValueError("give penalty= or df=, not both")
        penalty = units.penalty * _penalty_for(unit_points, df)
    elif isinstance(penalty, str) and penalty in ("gcv", "loo"):
        is_gcv = penalty == "gcv"

        def score(penalties: Floats) -> Floats:
            rss, deleted, rest = core.spline_scores(unit_points, penalties / units.penalty)
            return np.asarray(rss * n / np.maximum(rest, 1e-100) ** 2 if is_gcv else deleted / n)

        high, low = 10.0 * n, unit_points.usual_gap**3 / 50
        grid = np.geomspace(high, low, 8 * math.ceil(math.log10(high / low) / 4)) * units.penalty
        curve = search("penalty", penalty, points, score, grid, 8, 4)
        penalty = chosen(curve)
    model = Spline(check_number("penalty", penalty, 0, np.inf, "'gcv' or 'loo'"))
    return SplineFit(_model=model, _sample=sample, _points=points, _curve=curve)


def _penalty_for(points: Points, df: float) -> float:
    """Return the penalty at which the spline has these effective degrees of freedom."""
    from scipy.optimize import brentq

    target = check_number("df", df, 2, 1 + int(np.count_nonzero(np.diff(points.x))))

    def excess(log_penalty: float) -> float:
        return float(
            len(points.y) - core.spline_scores(points, np.exp([log_penalty])).df_resid[0] - target
        )

    low, high = math.log(1e-60), math.log(1e12 * len(points.y))
    if excess(high) >= 0 or excess(low) <= 0:
        return math.exp(high if excess(high) >= 0 else low)
    return math.exp(brentq(excess, low, high, xtol=1e-10))
