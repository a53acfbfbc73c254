"""Plots of resampling distributions and likelihood profiles."""

from __future__ import annotations

import numpy as np

from hatrix._errors import DataError, listing, warn
from hatrix._linear.box_cox import BoxCox
from hatrix._resample.counting import ResamplingTest
from hatrix._resample.result import Bootstrap
from hatrix.plot import _canvas as canvas
from hatrix.plot._canvas import ACCENT, GUIDE, INK, Axes


def distribution(
    result: Bootstrap | ResamplingTest,
    name: str | None = None,
    level: float | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a bootstrap's draws with their percentile interval, or a test's null distribution.

    `name` chooses among a bootstrap's values; by default it is the first after the intercept.
    `level` is 0.95 by default. A test takes neither.

    Examples
    --------
    >>> ax = hx.plot.distribution(hx.permutation_test(hx.ols("mpg ~ qsec", mtcars), seed=1))
    """
    if isinstance(result, Bootstrap):
        name = name or next((x for x in result.names if x != "Intercept"), "Intercept")
        if name not in result.names:
            raise DataError(f"the bootstrap has no value {name!r}; it has {listing(result.names)}")
        j, level = result.names.index(name), 0.95 if level is None else level
        values, observed, ends = result.draws[:, j], result.estimate[j], result.conf_int(level)[j]
        title = f"Bootstrap ({result.method}), with the {100 * level:g}% interval"
    elif isinstance(result, ResamplingTest):
        if name is not None:
            warn("a test has a single statistic; leave name= out")
        if level is not None:
            warn("a test's null distribution is drawn without an interval; leave level= out")
        values, observed, ends = result.null, result.statistic, np.empty(0)
        name, title = "Statistic", f"{result.name}: p = {result.pvalue:.3g}"
    else:
        raise TypeError(
            f"this plot takes a bootstrap or a resampling test; got {type(result).__name__}"
        )
    values = values[np.isfinite(values)]
    if not len(values):
        raise DataError(f"no replicate has a value of {name!r}, so there is nothing to draw")
    ax = canvas.axes(ax, name, "Density", title)
    bins = min(int(2.5 * len(values) ** (1 / 3)), 100)
    ax.stairs(*np.histogram(values, bins, density=True), fill=True, color=INK, alpha=0.6)
    ax.axvline(observed, color=ACCENT)
    for end in ends:
        ax.axvline(end, color=GUIDE, linestyle="--", linewidth=0.8)
    return ax


def box_cox(result: BoxCox, level: float = 0.95, *, ax: Axes | None = None) -> Axes:
    """Draw the profile likelihood of a Box–Cox power, with its interval.

    Examples
    --------
    >>> ax = hx.plot.box_cox(hx.box_cox(hx.ols("dist ~ speed", dataset("cars"))))
    """
    if not isinstance(result, BoxCox):
        raise TypeError(f"this plot takes the result of hx.box_cox; got {type(result).__name__}")
    ends = np.clip(result.conf_int(level), -result._limit, result._limit)
    span = np.clip(ends + np.ptp(ends) * np.array([-1, 1]), -result._limit, result._limit)
    profile = result.profile(np.linspace(span[0], span[1], 31))
    title = f"Box-Cox power: {result.power:.3g}, with its {100 * level:g}% interval"
    if np.abs(ends).max() == result._limit:
        title += ",\nwhich is cut off at the end of the search"
    ax = canvas.axes(ax, "Power", "Profile log-likelihood", title)
    ax.plot(profile["power"], profile["loglik"], color=INK)
    ax.axvspan(*ends, color=GUIDE, alpha=0.15, linewidth=0)
    ax.axvline(result.power, color=ACCENT)
    return ax
