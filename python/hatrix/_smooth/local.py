"""Kernel smoothers."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hatrix._data.folds import Curve
from hatrix._data.sample import Sample
from hatrix._inference.base import Model
from hatrix._native import core
from hatrix._options import check_choice, check_count, check_number
from hatrix._records import LocalRule, Smoothed
from hatrix._smooth.fit import Smoother
from hatrix._smooth.plugin import plugin_bandwidth
from hatrix._smooth.points import Points, read_scatter
from hatrix._smooth.search import (
    EXACT_SEARCH,
    SEARCH_TOLERANCE,
    chosen,
    criterion,
    search,
    unsearched,
)
from hatrix._store.record import Record, State
from hatrix._types import Floats

# The bandwidth at which each kernel smooths as much as the Gaussian does at 1.
_EQUIVALENTS = {"gaussian": 1.0, "epanechnikov": 2.2138, "tricube": 2.6098, "uniform": 1.7401}
# The curve from a Gaussian kernel is so smooth that it can be interpolated to this accuracy, which
# is much quicker than fitting at every x.
_GAUSSIAN_TOLERANCE = 1e-9


def apply_rule(
    rule: LocalRule, points: Points, places: Floats, tolerance: float, with_variance: bool
) -> Smoothed:
    """Fit the local polynomial at each x given. A `tolerance` above 0 allows interpolation."""
    kernel = core.local_polynomial if points.x.ndim == 1 else core.loess_surface
    return kernel(points, rule, places, tolerance, with_variance)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KernelFit(Smoother):
    """The result of `hx.nadaraya_watson`, `hx.gasser_muller` and `hx.local_polynomial`."""

    _model: Kernel

    _title = "Kernel smoother"

    @property
    def bandwidth(self) -> float:
        """The bandwidth h in the kernel weights K((x - xᵢ)/h)."""
        return self._model.bandwidth

    @property
    def kernel(self) -> str:
        """The kernel's name."""
        return self._model.kernel

    @property
    def degree(self) -> int:
        """The degree of the local polynomial."""
        return self._model.degree

    @property
    def _most_derivative(self) -> int:
        return self.degree

    def _estimates(self, places: Floats | None, derivative: int, with_variance: bool) -> Smoothed:
        is_smooth = self.kernel == "gaussian" and not derivative and self.nobs > EXACT_SEARCH
        where = self._points.x if places is None else places
        return self._model.apply(
            self._points, where, _GAUSSIAN_TOLERANCE * is_smooth, with_variance, derivative
        )

    def _deleted(self) -> Floats:
        """Refit without each point whose leverage is so near 1 that the shortcut has no digits."""
        deleted, points = super()._deleted(), self._points
        x, reach = points.x, self.bandwidth * (60 if self.kernel == "gaussian" else 1.01)
        for i in np.flatnonzero(self._unit_leverage * points.weights > 1 - 1e-7):
            first, end = np.searchsorted(x, [x[i] - reach, x[i] + reach])
            near = np.r_[max(first - 1, 0) : i, i + 1 : min(end + 1, len(x))]
            others = points._replace(x=x[near], weights=points.weights[near], y=points.y[near])
            if len(near) > 1:
                value = self._model.apply(others, x[i : i + 1], 0.0, False).values[0]
                deleted[points.order[i]] = (points.y[i] - value) * points.spread
        return deleted

    def _setting(self) -> str:
        method = (
            "Gasser-Müller" if self._model.method == "gasser_muller" else f"degree {self.degree}"
        )
        return f"{method}, {self.kernel} kernel, bandwidth {self.bandwidth:.4g}"


@dataclass(frozen=True, eq=False)
class Kernel(Model[KernelFit]):
    method: str  # "local_polynomial" or "gasser_muller"
    kernel: str
    degree: int
    bandwidth: float

    kind = "kernel"

    def apply(
        self,
        points: Points,
        places: Floats,
        tolerance: float,
        with_variance: bool,
        derivative: int = 0,
    ) -> Smoothed:
        rule = LocalRule(self.kernel, self.degree, derivative, self.bandwidth)
        if self.method == "local_polynomial":
            return apply_rule(rule, points, places, tolerance, with_variance)
        merged = points.merged()
        if merged is not points and places is points.x:
            # The compiled code looks up a point's leverage by its x, so tied x must be identical.
            places = merged.x[np.searchsorted(merged.x, places, "right") - 1]
        return core.gasser_muller(merged, rule, places, tolerance, with_variance)

    def fit(self, sample: Sample, like: KernelFit | None = None) -> KernelFit:
        curve = Curve.empty("bandwidth")
        return KernelFit(_model=self, _sample=sample, _points=Points.of(sample), _curve=curve)

    def options(self) -> State:
        return {
            "method": self.method,
            "kernel": self.kernel,
            "degree": self.degree,
            "bandwidth": self.bandwidth,
        }

    @classmethod
    def restore(cls, saved: Record) -> KernelFit:
        options = saved.part("options")
        model = cls(
            options.text("method", ("local_polynomial", "gasser_muller")),
            options.text("kernel", _EQUIVALENTS),
            options.count("degree"),
            options.number("bandwidth"),
        )
        return KernelFit._restore(model, saved)


def local_polynomial(
    x: Any = None,
    y: Any = None,
    degree: int = 1,
    bandwidth: float | str = "cv",
    kernel: str = "gaussian",
    *,
    formula: str | None = None,
    data: Any = None,
    weights: Any = None,
    freq: Any = None,
    missing: str | None = None,
) -> KernelFit:
    """Fit a polynomial around each x, with the weights K((x - xᵢ)/bandwidth).

    Parameters
    ----------
    x, y : arrays, or a formula and its data
    degree : int
        From 0 to 3. It is lower where a window has too few distinct x.
    bandwidth : float or {"cv", "gcv", "plugin"}
        A number; leave-one-out or generalised cross-validation; or, up to degree 1, the plug-in
        rule of Ruppert, Sheather and Wand.
    kernel : {"gaussian", "epanechnikov", "tricube", "uniform"}
        The bandwidth is the Gaussian's standard deviation, and half the width of the others.
    formula, data
        The same two arguments, by the names that other models give them.
    weights, freq, missing
        As for `hx.ols`.

    Returns
    -------
    KernelFit

    Examples
    --------
    >>> hx.local_polynomial("accel ~ times", dataset("mcycle", "MASS"))
    <Kernel smoother: degree 1, gaussian kernel, bandwidth 1.476, 16.61 df, 133 observations>
    """
    if check_count("degree", degree, 0) > 3:
        raise ValueError(f"degree must be from 0 to 3; got {degree}")
    sample = read_scatter((formula, data, x, y), weights, freq, missing)
    return _fit(sample, int(degree), bandwidth, kernel)


def nadaraya_watson(
    x: Any = None,
    y: Any = None,
    bandwidth: float | str = "cv",
    kernel: str = "gaussian",
    *,
    formula: str | None = None,
    data: Any = None,
    weights: Any = None,
    freq: Any = None,
    missing: str | None = None,
) -> KernelFit:
    """Take the kernel-weighted mean around each x: `hx.local_polynomial` of degree 0.

    Examples
    --------
    >>> hx.nadaraya_watson([1, 2, 3], [1, 2, 6], 1, "uniform").fitted
    array([1.5, 3. , 4. ])
    """
    sample = read_scatter((formula, data, x, y), weights, freq, missing)
    return _fit(sample, 0, bandwidth, kernel)


def gasser_muller(
    x: Any = None,
    y: Any = None,
    bandwidth: float | str = "cv",
    kernel: str = "gaussian",
    *,
    formula: str | None = None,
    data: Any = None,
    weights: Any = None,
    freq: Any = None,
    missing: str | None = None,
) -> KernelFit:
    """Weight each y by the kernel's integral between the midpoints to its two neighbours in x.

    Tied x are averaged, by their `weights`. The arguments are as for `hx.local_polynomial`.

    Examples
    --------
    >>> hx.gasser_muller([1, 2, 3], [1, 2, 6], 1, "uniform").fitted
    array([1.25, 2.75, 5.  ])
    """
    sample = read_scatter((formula, data, x, y), weights, freq, missing)
    return _fit(sample, 0, bandwidth, kernel, "gasser_muller")


def _fit(
    sample: Sample,
    degree: int,
    bandwidth: float | str,
    kernel: str,
    method: str = "local_polynomial",
) -> KernelFit:
    check_choice("kernel", kernel, _EQUIVALENTS)
    points, curve = Points.of(sample), unsearched("bandwidth")
    model, ratio = Kernel(method, kernel, degree, 1.0), _EQUIVALENTS[kernel]
    if not (isinstance(bandwidth, str) and bandwidth in ("cv", "gcv", "plugin")):
        width = check_number("bandwidth", bandwidth, 1e-300, np.inf, "'cv', 'gcv' or 'plugin'")
    elif bandwidth != "plugin":
        high, low = 2 * ratio * points.width, ratio * points.usual_gap / 4
        curve = tuned(
            "bandwidth", bandwidth, points, lambda h: replace(model, bandwidth=h).apply, high, low
        )
        width = chosen(curve)
    elif degree > 1:
        raise ValueError("the plug-in rule is for degrees 0 and 1; use bandwidth='cv'")
    else:
        curve = unsearched("bandwidth", "plug-in")
        # Gasser and Müller's estimate has 1.5 times the variance when x is random.
        width = plugin_bandwidth(points) * ratio * (1.5**0.2 if method == "gasser_muller" else 1.0)
    return KernelFit(
        _model=replace(model, bandwidth=width), _sample=sample, _points=points, _curve=curve
    )


def tuned(
    parameter: str,
    name: str,
    points: Points,
    smoother_at: Callable[[float], Callable[[Points, Floats, float, bool], Smoothed]],
    high: float,
    low: float,
) -> Curve:
    """Search from `high` down to `low` by the rule `name`, and return the estimated errors."""
    is_large = len(points.y) > EXACT_SEARCH
    tolerance = is_large * SEARCH_TOLERANCE * (1 if points.x.ndim == 1 else 10)

    def score(values: Floats) -> Floats:
        fits = (smoother_at(x)(points, points.x, tolerance, False) for x in values.tolist())
        return np.array([criterion(points, name, fit) for fit in fits])

    count = math.ceil(math.log2(high / low) * (1 if is_large else 3)) + 2
    return search(
        parameter, name, points, score, np.geomspace(high, low, count), 2, 5 if is_large else 9
    )
