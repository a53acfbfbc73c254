"""Plots of fitted curves, survival and profiles."""

from __future__ import annotations

from typing import Any

import numpy as np

from hatrix._errors import warn
from hatrix._inference.distributions import t_multiplier
from hatrix._inference.model_table import coefficient_flaws
from hatrix._nonlinear.fit import NonlinearFit
from hatrix._options import check_level
from hatrix._smooth.fit import Smoother
from hatrix._survival import proportional
from hatrix._survival.fit import CoxFit
from hatrix._survival.kaplan_meier import KaplanMeier
from hatrix._types import Floats
from hatrix.plot import _canvas as canvas
from hatrix.plot._canvas import ACCENT, GUIDE, INK, Axes

_MOST_PANELS = 12
_MOST_CURVES = 20


def curve(fit: Any, level: float = 0.95, *, ax: Axes | None = None) -> Axes:
    """Draw the data, curve and confidence band of a smoother or nonlinear fit on one predictor.

    Examples
    --------
    >>> ax = hx.plot.curve(hx.nls(lambda x, a, b: a * x**b, mtcars.wt, mtcars.mpg, [40, -1]))
    """
    check_level(level)
    x = None
    if isinstance(fit, NonlinearFit):
        side = fit._model.function.side
        x, y, name = fit._problem.x.values, fit._problem.y, (side and side.only_column) or "x"
    elif isinstance(fit, Smoother):
        x, _, y, _, centre, spread = fit._points
        y, name = y * spread + centre, fit._sample.encoder.names[0]
    if x is None or x.ndim != 1:
        raise TypeError("this plot takes a smoother or a nonlinear fit with one predictor")
    grid = np.linspace(x.min(), x.max(), 300)
    band = (
        fit._band(grid, level)
        if isinstance(fit, Smoother)
        else fit.predict_interval(grid, level=level)
    )
    ax = canvas.axes(ax, name, fit._sample.response_name)
    canvas.cloud(ax, x, y)
    ax.fill_between(grid, band["lower"], band["upper"], color=ACCENT, alpha=0.2, linewidth=0)
    ax.plot(grid, band["fit"], color=ACCENT)
    return ax


def _thinned(size: int) -> Any:
    return np.unique(np.linspace(0, size - 1, min(size, 2000)).astype(int))


def survival(
    result: KaplanMeier | CoxFit,
    new: Any = None,
    level: float | None = None,
    *,
    strata: Any = None,
    offset: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw Kaplan–Meier curves with their bands, or a Cox fit's curves for the rows of `new`.

    `level`, 0.95 by default, is for the bands, which a Cox fit's curves lack. `new`, `strata` and
    `offset` are those of `CoxFit.survival`. At most twenty curves are drawn.

    Examples
    --------
    >>> lung = dataset("cancer", "survival")
    >>> ax = hx.plot.survival(hx.kaplan_meier(lung.time, lung.status, strata=lung.sex))
    """
    curves: list[tuple[Any, Floats, Floats, Floats | None]] = []
    if isinstance(result, KaplanMeier):
        if any(x is not None for x in (new, strata, offset)):
            warn(
                "new, strata and offset are for a Cox fit, and are not used; pass a level as level="
            )
        bands, count = result.conf_int(0.95 if level is None else level), len(result.strata)
        for k, label in enumerate(result.strata[:_MOST_CURVES] or [None]):
            rows = np.flatnonzero(result._counts.strata == k)
            rows = rows[_thinned(len(rows))]
            curves.append((label, result.time[rows], result.survival[rows], bands[rows]))
    elif isinstance(result, CoxFit) and new is not None:
        message = "a Cox fit's survival curve is drawn without an interval; leave level= out"
        if (
            level == 0.95
        ):  # This is the usual value, which a caller may pass without asking for a band.
            warn(message)
        elif level is not None:
            raise ValueError(message)
        times = np.unique(result._baseline.time)
        times = times[_thinned(len(times))]
        values = result.survival(new, times, strata=strata, offset=offset)
        count, values = len(values), values[:_MOST_CURVES]
        labels = new.index if hasattr(new, "iloc") and new.ndim == 2 else range(len(values))
        curves = [(label, times, row, None) for label, row in zip(labels, values, strict=False)]
    else:
        raise TypeError("this plot takes the result of hx.kaplan_meier, or a Cox fit and new rows")
    title = f"The first {_MOST_CURVES} of {count:,} curves" * (count > _MOST_CURVES)
    ax = canvas.axes(ax, "Time", "Survival", title)
    for k, (label, time, value, band) in enumerate(curves):
        time, color = np.r_[min(time[0], 0), time], INK if len(curves) == 1 else None
        entry = canvas.legend_entry(label)
        line = ax.step(time, np.r_[1, value], where="post", color=color, label=entry)[0]
        if k >= 10:  # The default colours repeat after ten.
            line.set_linestyle("--")
        if band is not None:
            lower, upper = np.vstack([[1, 1], band]).T
            ax.fill_between(
                time, lower, upper, step="post", color=line.get_color(), alpha=0.15, lw=0
            )
    ax.set_ylim(0, 1.02)
    if len(curves) > 1:
        canvas.legend(ax)
    return ax


def _panels(ax: Any, count: int) -> Any:
    columns = next(k for k in (3, 2, 1) if count % k == 0) if count <= 4 else 3
    rows = -(-count // columns)
    panels = canvas.grid(ax, *((rows, columns) if ax is None else (1, count)))
    for spare in panels.ravel()[count:]:
        spare.set_visible(False)
    return panels


def _chosen(fit: Any, names: list[str] | str | None) -> list[int]:
    if names is None:
        return [int(j) for j in np.flatnonzero(~np.isnan(fit.se))[:_MOST_PANELS]]
    return [fit._column(name) for name in ([names] if isinstance(names, str) else names)]


def schoenfeld(fit: CoxFit, names: list[str] | str | None = None, *, ax: Any = None) -> Any:
    """Draw scaled Schoenfeld residuals against time, whose trend estimates each coefficient.

    Returns an array of axes: one for each name, or for the first twelve coefficients.

    Examples
    --------
    >>> fit = hx.cox("time ~ sex", dataset("cancer", "survival"), event="status")
    >>> axes = hx.plot.schoenfeld(fit)
    """
    if not isinstance(fit, CoxFit):
        raise TypeError(f"this plot takes the result of hx.cox; got {type(fit).__name__}")
    fit._verify()
    columns, (residuals, times) = _chosen(fit, names), proportional.schoenfeld(fit, scaled=True)
    panels, flaws = _panels(ax, max(len(columns), 1)), coefficient_flaws(fit)
    for j, panel in zip(columns, panels.flat, strict=False):
        canvas.axes(panel, "Time", f"Coefficient of {fit.names[j]}", flaws.get(fit.names[j], ""))
        canvas.cloud(panel, times, residuals[:, j])
        canvas.guide(panel, fit.coef[j])
        canvas.trend(panel, times, residuals[:, j])
    return panels


def profile(
    fit: NonlinearFit, names: list[str] | str | None = None, level: float = 0.95, *, ax: Any = None
) -> Any:
    """Draw each parameter's profile t, beside the straight line that Wald intervals assume.

    Examples
    --------
    >>> axes = hx.plot.profile(hx.nls(lambda x, a, b: a * x**b, mtcars.wt, mtcars.mpg, [40, -1]))
    """
    if not isinstance(fit, NonlinearFit):
        raise TypeError(f"this plot takes the result of hx.nls; got {type(fit).__name__}")
    check_level(level)
    tables = {j: fit.profile(fit.names[j], 1 - (1 - level) / 5) for j in _chosen(fit, names)}
    panels, limit = _panels(ax, max(len(tables), 1)), t_multiplier(level, fit.df_resid)
    for (j, table), panel in zip(tables.items(), panels.flat, strict=False):
        canvas.axes(panel, fit.names[j], "Profile t")
        wald = (table["value"] - fit.coef[j]) / (fit._solution.unscaled_se[j] * fit.sigma)
        panel.plot(table["value"], wald, color=GUIDE, linestyle="--", linewidth=0.8)
        panel.plot(table["value"], table["tau"], color=INK)
        panel.axhspan(-limit, limit, color=GUIDE, alpha=0.12, linewidth=0)
    return panels
