"""Loess: local polynomials over a fixed share of the nearest neighbours."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hatrix._data.folds import Curve
from hatrix._data.sample import Sample
from hatrix._errors import DataError, warn
from hatrix._inference.base import Model
from hatrix._native import core
from hatrix._options import check_choice, check_count, check_flag, check_number
from hatrix._records import LocalRule, Smoothed
from hatrix._smooth.fit import Smoother
from hatrix._smooth.local import apply_rule, tuned
from hatrix._smooth.points import Points, read_scatter
from hatrix._smooth.search import chosen, unsearched
from hatrix._store.record import Record, State
from hatrix._types import Fields, Floats, lazy

_MOST_DIRECT = 2000
# The error allowed in an interpolated curve at the points where it is checked, as a share of the
# spread of y. The first value is for one predictor, and the second for several.
_TOLERANCES = (3e-5, 3e-3)
# A fit that only sets robustness weights may have this many times that error, which averages out.
_WEIGHING_SLACK = 10.0


def _rule(span: float, degree: int, n: int) -> LocalRule:
    return LocalRule("tricube", degree, 0, math.sqrt(max(span, 1)), min(int(n * span + 1e-5), n))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LoessFit(Smoother):
    """The result of `hx.loess`."""

    _model: Loess
    _trust: Floats | None = None  # the points' robustness weights

    _title = "Loess"

    @property
    def span(self) -> float:
        """The share of the rows in a neighbourhood."""
        return self._model.span

    @property
    def degree(self) -> int:
        """The degree of the local polynomial."""
        return self._model.degree

    @property
    def surface(self) -> str:
        """How the curve is computed: "direct" or "interpolate"."""
        return self._model.surface

    @lazy
    def robust_weights(self) -> Floats:
        """Each row's robustness weight, from 1 down to 0. All are 1 unless the fit is robust."""
        points = self._points
        return np.ones(points.n_rows) if self._trust is None else points.unsorted(self._trust)

    @lazy
    def _plain(self) -> LoessFit:
        return replace(self, _trust=None)

    @property
    def _unit_leverage(self) -> Floats:
        return (self if self._trust is None else self._plain)._at_points.unit_leverage

    @lazy
    def sigma(self) -> float:
        """The standard deviation of the noise; for a robust fit, that of its pseudo-values."""
        if self._trust is None:
            return super().sigma
        points, values = self._points, self._at_points.values
        residuals = points.y - values
        sizes = np.abs(residuals) * np.sqrt(points.weights)
        limit, roots = 6 * float(np.median(sizes)), np.sqrt(self._trust)
        # If the scale is zero, the weights were set by an earlier one.
        is_zero = limit < max(1e-7 * sizes.mean(), 1e-9)
        squares = 1 - roots if is_zero else (sizes / limit) ** 2
        # This is the mean derivative of the bisquare's ψ function at the residuals.
        slope = np.mean((1 - 5 * squares) * roots)
        pseudo = points._replace(y=values + residuals * self._trust / slope)
        return replace(self, _points=pseudo, _trust=None).sigma

    @property
    def _tolerance(self) -> float:
        return _TOLERANCES[self._model.units is not None] * (self.surface == "interpolate")

    def _estimates(self, places: Floats | None, derivative: int, with_variance: bool) -> Smoothed:
        points, units = _scaled(self._points, self._model.units), self._model.units
        where = points.x if places is None else places if units is None else places / units
        if self._trust is not None:
            points = points._replace(weights=points.weights * self._trust)
        found = apply_rule(
            _rule(self.span, self.degree, self.nobs), points, where, self._tolerance, with_variance
        )
        if self._trust is not None and with_variance:
            # Standard errors are those of the non-robust smoother applied to the pseudo-values.
            return found._replace(
                variances=self._plain._estimates(places, derivative, True).variances
            )
        return found

    def _robustified(self) -> LoessFit:
        units, iterations = self._model.units, self._model.iterations
        if not iterations:
            return self
        rule = _rule(self.span, self.degree, self.nobs)
        tolerance = self._tolerance * (_WEIGHING_SLACK if units is None else 1.0)
        trust = core.robustness_weights(_scaled(self._points, units), rule, tolerance, iterations)
        return self if (trust == 1).all() else replace(self, _trust=trust)

    def _warn_zero_scale(self) -> None:
        y, trust = self._points.y, self._trust
        if trust is None and np.abs(y - self._at_points.values).max() > 1e-6:
            warn(
                "most rows lie exactly on the curve, so the robust scale is zero and no row can be "
                "judged an outlier; the fit is that of robust=False"
            )
        elif (
            trust is not None
            and 2 * np.count_nonzero(y) < len(y)
            and np.abs(y * trust).sum() < 0.05 * np.abs(y).sum()
        ):
            warn(
                f"most of y equals {self._points.centre:g}, and the other rows were largely "
                "rejected as outliers, so the curve is flat or nearly so; use robust=False to "
                "follow them"
            )

    def _statistics(self) -> State:
        return super()._statistics() | {"robust_weights": self._trust}

    @classmethod
    def _restored(cls, saved: Record) -> Fields:
        fields, statistics = super()._restored(saved), saved.part("statistics")
        if statistics.has("robust_weights"):
            fields["_trust"] = statistics.floats("robust_weights", len(fields["_points"].y))
        return fields

    def _setting(self) -> str:
        return f"span {self.span:.3g}, degree {self.degree}" + ", robust" * bool(
            self._model.iterations
        )


@dataclass(frozen=True, eq=False)
class Loess(Model[LoessFit]):
    span: float
    degree: int
    surface: str
    iterations: int  # how many times the robustness weights are updated
    units: Floats | None  # what each of several predictors is divided by

    kind = "loess"

    def fit(self, sample: Sample, like: LoessFit | None = None) -> LoessFit:
        return self.fit_points(sample, Points.of(sample), Curve.empty("span"))

    def fit_points(self, sample: Sample, points: Points, curve: Curve) -> LoessFit:
        return LoessFit(_model=self, _sample=sample, _points=points, _curve=curve)._robustified()

    def options(self) -> State:
        return {
            "span": self.span,
            "degree": self.degree,
            "surface": self.surface,
            "iterations": self.iterations,
            "units": self.units,
        }

    @classmethod
    def restore(cls, saved: Record) -> LoessFit:
        options = saved.part("options")
        model = cls(
            options.number("span"),
            options.count("degree"),
            options.text("surface", ("direct", "interpolate")),
            options.count("iterations"),
            options.floats("units", None) if options.has("units") else None,
        )
        return LoessFit._restore(model, saved)


def _scaled(points: Points, units: Floats | None) -> Points:
    return points if units is None else points._replace(x=points.x / units)


def _trimmed_deviations(x: Floats) -> Floats:
    """Return each column's 10% trimmed standard deviation, or the untrimmed one if that is 0."""
    cut = math.ceil(len(x) / 10) * (len(x) > 4)
    middle = np.sort(x, axis=0)[cut : len(x) - cut]
    trimmed, whole = _deviations(middle), _deviations(x)
    return np.asarray(np.where(trimmed > 1e-9 * whole, trimmed, whole))


def _deviations(x: Floats) -> Floats:
    size = np.maximum(np.abs(x).max(axis=0), 1e-300)  # Dividing by it prevents overflow.
    return np.asarray((x / size).std(axis=0) * size)


def loess(
    x: Any = None,
    y: Any = None,
    span: float | str = 0.75,
    degree: int = 2,
    robust: bool = False,
    surface: str = "auto",
    *,
    formula: str | None = None,
    data: Any = None,
    iterations: int = 3,
    normalize: bool = True,
    weights: Any = None,
    freq: Any = None,
    missing: str | None = None,
) -> LoessFit:
    """Fit a polynomial to the nearest neighbours of each x, with tricube weights, as R does.

    Parameters
    ----------
    x, y : arrays, or a formula and its data
        One to four predictors.
    span : float or {"cv", "gcv"}
        The share of the rows in a neighbourhood, or the rule that chooses it. A rule is applied
        without the robustness weights.
    degree : {0, 1, 2}
    robust : bool
        Refit `iterations` times with bisquare weights: R's ``family = "symmetric"``.
    surface : {"auto", "direct", "interpolate"}
        "auto" is exact up to 2,000 rows, and interpolates beyond.
    normalize : bool
        Divide each of several predictors by its 10% trimmed standard deviation.
    formula, data
        The same two arguments, by the names that other models give them.
    weights, freq, missing
        As for `hx.ols`.

    Returns
    -------
    LoessFit

    Examples
    --------
    >>> hx.loess("dist ~ speed", dataset("cars")).predict({"speed": [10, 20]}).round(2)
    array([21.87, 56.45])
    """
    check_choice("surface", surface, ("auto", "direct", "interpolate"))
    if check_count("degree", degree, 0) > 2:
        raise ValueError(f"degree must be 0, 1 or 2; got {degree}")
    rounds = check_count("iterations", iterations, 0) * check_flag("robust", robust)
    sample = read_scatter((formula, data, x, y), weights, freq, missing, most=4)
    points, units, n, curve = Points.of(sample), None, sample.nobs, unsearched("span")
    if points.x.ndim > 1:
        normalize = check_flag("normalize", normalize)
        units = _trimmed_deviations(points.x) if normalize else np.ones(points.x.shape[1])
    terms = math.comb(len(sample.encoder.names) + degree, degree)
    if isinstance(span, str) and span in ("cv", "gcv"):
        least = min(
            max((2 * terms + 2) / n, 0.0 if units is None or n <= _MOST_DIRECT else 0.05), 0.9
        )
        curve = tuned(
            "span",
            span,
            _scaled(points, units),
            lambda s: partial(apply_rule, _rule(s, degree, n)),
            1.0,
            least,
        )
        span = chosen(curve)
    span = check_number("span", span, 0, np.inf, "'cv' or 'gcv'")
    if _rule(span, degree, n).neighbours < min(terms + 1, n):
        raise DataError(
            f"the span leaves too few neighbours; use at least {min((terms + 1) / n, 1):.3g}"
        )
    if surface == "auto":
        surface = "direct" if n <= _MOST_DIRECT else "interpolate"
    fit = Loess(span, int(degree), surface, rounds, units).fit_points(sample, points, curve)
    if rounds:
        fit._warn_zero_scale()
    return fit
