"""Plots of a fit's residuals."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtri

from hatrix._errors import warn
from hatrix._glm.fit import GLMFit
from hatrix._options import check_count
from hatrix._table.columns import is_pandas
from hatrix.plot import _canvas as canvas
from hatrix.plot._canvas import ACCENT, GUIDE, INK, Axes
from hatrix.plot._rows import RowView, column_values

_STANDARDIZED = "Standardized residual"


def _view(fit: Any) -> RowView:
    return fit if isinstance(fit, RowView) else RowView(fit)


def diagnostics(fit: Any, *, ax: Any = None) -> Any:
    """Draw `residuals`, `qq`, `scale_location` and `leverage`, on a 2 × 2 array of axes.

    Examples
    --------
    >>> axes = hx.plot.diagnostics(hx.ols("mpg ~ wt", mtcars))
    """
    view = RowView(fit)
    _ = view.standardized  # This raises any error before a figure is opened.
    panels = canvas.grid(ax, 2, 2)
    for draw, panel in zip((residuals, qq, scale_location, leverage), panels.flat, strict=True):
        draw(view, ax=panel)
    return panels


def residuals(
    fit: Any, against: Any = "fitted", *, n_labels: int = 3, ax: Axes | None = None
) -> Axes:
    """Draw the residuals and their trend, by default against the fitted values (Tukey–Anscombe).

    `against` is "fitted"; "order", which also states the autocorrelation; the name of a column or
    coefficient; or an array with a value for each row used.

    Examples
    --------
    >>> ax = hx.plot.residuals(hx.ols("mpg ~ wt", mtcars), "hp")
    """
    view = _view(fit)
    y, title = view.residuals, "Residuals"
    if not isinstance(against, str):
        x, name = np.asarray(against, float), getattr(against, "name", None) or "x"
        if x.shape != y.shape:
            raise ValueError(f"against needs a value for each of the {len(y):,} rows used")
        index = view.fit._sample.source.index if is_pandas(against, "Series") else None
        if index is not None and not index[view.rows].equals(against.index):
            warn(
                "the index of against differs from that of the rows used, and they are paired by "
                "position; align them with .loc, or pass .to_numpy() if that is intended"
            )
    elif against == "fitted":
        x, name, title = view.fitted, view.fitted_name, "Residuals against the fit"
    elif against == "order":
        x, name = view.rows.astype(float), "Row"
        title = f"Lag-1 autocorrelation: {_autocorrelations(y, 1)[0]:.2f}"
    else:
        x, name = column_values(view.fit, against), against
    ax = canvas.axes(ax, name, view.residual_name, title)
    canvas.cloud(ax, x, y)
    canvas.guide(ax)
    canvas.trend(ax, x, y, view.freq)
    canvas.label_extremes(ax, x, y, np.abs(y), view.rows, n_labels)
    return ax


def _autocorrelations(values: Any, lags: int) -> Any:
    centred = values - values.mean()
    sums = [np.einsum("i,i", centred[k:], centred[: len(centred) - k]) for k in range(lags + 1)]
    return np.array(sums[1:]) / (sums[0] or np.nan)


def autocorrelation(fit: Any, lags: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the residuals' autocorrelations, with the 95% band of independent errors.

    Examples
    --------
    >>> ax = hx.plot.autocorrelation(hx.ols("Employed ~ GNP", dataset("longley")))
    """
    values = _view(fit).residuals
    count = int(10 * np.log10(len(values))) if lags is None else check_count("lags", lags, 1)
    heights = _autocorrelations(values, min(count, len(values) - 1))
    ax = canvas.axes(ax, "Lag", "Autocorrelation of residuals")
    ax.bar(np.arange(1, len(heights) + 1), heights, width=0.3, color=INK)
    ax.axhspan(*(np.array([-1.96, 1.96]) / np.sqrt(len(values))), color=GUIDE, alpha=0.15, lw=0)
    canvas.guide(ax)
    return ax


def qq(fit: Any, *, n_labels: int = 3, ax: Axes | None = None) -> Axes:
    """Draw a normal Q-Q plot of the standardized residuals, with a line through the quartiles.

    Examples
    --------
    >>> ax = hx.plot.qq(hx.ols("mpg ~ wt", mtcars))
    """
    view = _view(fit)
    values = view.standardized
    known = np.isfinite(values)
    ordered = np.sort(values[known])
    ends = np.arange(1, len(ordered) + 1)  # This counts the observations up to each sorted row.
    if view.freq is not None:
        ends = view.freq[known][np.argsort(values[known])].cumsum().astype(np.int64)
    n = int(ends[-1])
    shown = np.arange(min(n, canvas.MOST_POINTS))
    if n > canvas.MOST_POINTS:  # Draw both tails in full, and only some points between them.
        inner = np.geomspace(500, n / 2, 500).astype(np.int64)
        shown = np.unique(np.r_[:500, inner, n - 1 - inner, n - 500 : n])
    shift = 3 / 8 if n <= 10 else 0.5

    def scores(ranks: Any) -> Any:
        return ndtri((ranks + 1 - shift) / (n + 1 - 2 * shift))

    def ranked(ranks: Any) -> Any:
        return ordered[np.searchsorted(ends, ranks, "right")]

    ax = canvas.axes(ax, "Normal quantile", _STANDARDIZED, "Normal Q-Q")
    canvas.cloud(ax, scores(shown), ranked(shown))
    below, part = np.divmod((n - 1) * np.array([0.25, 0.75]), 1)
    quartiles = (1 - part) * ranked(below) + part * ranked(np.minimum(below + 1, n - 1))
    first, second = zip(ndtri([0.25, 0.75]), quartiles, strict=True)
    ax.axline(first, second, color=ACCENT, linewidth=1)
    if count := min(check_count("n_labels", n_labels, 0), len(ordered)):
        far = np.flatnonzero(np.abs(values) >= np.partition(np.abs(ordered), -count)[-count])
        y = values[far]
        x = scores(ends[np.minimum(np.searchsorted(ordered, y), len(ordered) - 1)] - 1)
        canvas.label_extremes(ax, x, y, np.abs(y), view.rows[far], n_labels)
    return ax


def histogram(fit: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the histogram of the standardized residuals, under the standard normal density.

    Examples
    --------
    >>> ax = hx.plot.histogram(hx.ols("mpg ~ wt", mtcars))
    """
    view = _view(fit)
    known = np.isfinite(view.standardized)
    values, freq = view.standardized[known], None if view.freq is None else view.freq[known]
    ax = canvas.axes(ax, _STANDARDIZED, "Density")
    bins = min(int(2.5 * len(values) ** (1 / 3)), 200)
    heights, edges = np.histogram(values, bins, weights=freq, density=True)
    ax.stairs(heights, edges, fill=True, color=INK, alpha=0.6)
    z = np.linspace(-4, 4, 200)
    ax.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), color=ACCENT)
    far = values[np.abs(values) > 4][: canvas.MOST_POINTS]
    ax.plot(far, np.zeros(len(far)), "|", color=INK, clip_on=False)
    return ax


def scale_location(fit: Any, *, n_labels: int = 3, ax: Axes | None = None) -> Axes:
    """Draw √|standardized residual| against the fitted values. A flat trend means equal variance.

    Examples
    --------
    >>> ax = hx.plot.scale_location(hx.ols("mpg ~ wt", mtcars))
    """
    view = _view(fit)
    x, y = view.fitted, np.sqrt(np.abs(view.standardized))
    ax = canvas.axes(ax, view.fitted_name, f"√|{_STANDARDIZED}|", "Scale and location")
    canvas.cloud(ax, x, y)
    canvas.trend(ax, x, y, view.freq)
    canvas.label_extremes(ax, x, y, y, view.rows, n_labels)
    return ax


def leverage(fit: Any, *, n_labels: int = 3, ax: Axes | None = None) -> Axes:
    """Draw standardized residuals against leverage, with the contours of Cook's distance.

    The contours are at 0.5 and 1, or at a power of ten that some rows exceed. A robust fit gets
    none, since the distance is a least-squares measure.

    Examples
    --------
    >>> ax = hx.plot.leverage(hx.ols("mpg ~ wt", mtcars))
    """
    view = _view(fit)
    x, y, measures = view.leverage, view.standardized, view.influence
    if measures is not None:
        y = measures._standardize(measures._pearson)
    saturated = np.count_nonzero(np.isnan(y))
    title = "Residuals and leverage" + f" ({saturated:,} at leverage 1)" * bool(saturated)
    name = "Standardized Pearson residual" if isinstance(view.fit, GLMFit) else _STANDARDIZED
    ax = canvas.axes(ax, "Leverage", name, title)
    canvas.cloud(ax, x, y)
    canvas.guide(ax)
    sizes = x * y**2 if measures is None else measures.cooks_distance
    canvas.label_extremes(ax, x, y, sizes, view.rows, n_labels)
    if measures is not None:
        ax.set(xlim=(0, ax.get_xlim()[1]), ylim=ax.get_ylim())
        h, largest = np.linspace(1e-3, 1, 300) * min(ax.get_xlim()[1], 0.999), np.nanmax(sizes)
        levels = [0.5, 1.0] if largest > 0.3 else [10 ** np.floor(np.log10(largest or 1.0))]
        for level, style in zip(levels, ("--", "-."), strict=False):
            bound = np.sqrt(level * view.fit.rank * (1 - h) / h)
            lines = ax.plot(h, np.column_stack([bound, -bound]), style, color=ACCENT, linewidth=0.8)
            lines[0].set_label(f"Cook's distance {level:g}")
        # The legend goes between the title and the axes, where it can cover no row.
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
        canvas.legend(ax, fontsize=8, ncols=2, **above)
        ax.set_title(title, pad=18)
    return ax
