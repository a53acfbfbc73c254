"""The parts that all plots share: axes, colours, scatter plots, trend lines and labels."""

from __future__ import annotations

from typing import Any

import numpy as np

from hatrix._options import check_count
from hatrix._smooth.loess import loess
from hatrix._types import Floats, Integers

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.colors import LinearSegmentedColormap, LogNorm
except ImportError as error:
    raise ImportError("plots need matplotlib; install it with: pip install matplotlib") from error

__all__ = ["Axes"]

INK, ACCENT, GUIDE = "#1f5c99", "#d1495b", "#777777"
MOST_POINTS = 5000
# Text from `plain` is drawn as it was typed under these properties, whatever the user's rcParams.
AS_TEXT: dict[str, Any] = {"parse_math": True, "usetex": False}
_BINS = 120
_DENSITY = LinearSegmentedColormap.from_list("hatrix", ["#c9dcee", INK, "#0a1f33"])


def plain(text: object) -> str:
    """Escape text so that matplotlib does not typeset what is between dollar signs as maths."""
    return str(text).replace("$", r"\$")


def legend_entry(text: object) -> str:
    """Return a label that a legend will show even if it starts with an underscore."""
    return " " * str(text).startswith("_") + plain(text)


def legend(ax: Axes, **options: Any) -> None:
    for text in ax.legend(frameon=False, **options).get_texts():
        text.set(**AS_TEXT)


def axes(ax: Axes | None, x: str, y: str, title: str = "") -> Axes:
    if ax is None:
        ax = plt.subplots(figsize=(5.5, 4), layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes; got {type(ax).__name__}")
    ax.set_xlabel(plain(x), **AS_TEXT)
    ax.set_ylabel(plain(y), **AS_TEXT)
    ax.set_title(plain(title), **AS_TEXT)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def grid(ax: Any, rows: int, columns: int, size: tuple[float, float] = (4.5, 3.5)) -> Any:
    """Return an array of axes with the given numbers of rows and columns."""
    if ax is None:
        figsize = (size[0] * columns, size[1] * rows)
        return plt.subplots(rows, columns, figsize=figsize, layout="constrained", squeeze=False)[1]
    if np.size(ax) != rows * columns:
        raise ValueError(f"ax must hold {rows * columns} axes; got {np.size(ax)}")
    return np.reshape(ax, (rows, columns))


def guide(ax: Axes, y: float = 0.0) -> None:
    ax.axhline(y, color=GUIDE, linewidth=0.8, linestyle=":")


def _finite(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    known = np.isfinite(x) & np.isfinite(y)
    return (x, y) if known.all() else (x[known], y[known])


def cloud(ax: Axes, x: Floats, y: Floats) -> None:
    x, y = _finite(x, y)
    if len(x) <= MOST_POINTS:
        size, alpha = (16, 0.8) if len(x) < 300 else (7, 0.45)
        ax.scatter(x, y, s=size, color=INK, alpha=alpha, linewidths=0)
        return
    (across, x_edges), (up, y_edges) = _binned(x), _binned(y)
    cells = up * _BINS + across
    counts = np.bincount(cells, minlength=_BINS**2)
    dense = np.ma.masked_less(counts.reshape(_BINS, _BINS), 3)
    norm = LogNorm(3, max(counts.max(), 4))
    mesh = ax.pcolormesh(x_edges, y_edges, dense, cmap=_DENSITY, norm=norm, rasterized=True)
    mesh.sticky_edges.x.clear()
    mesh.sticky_edges.y.clear()
    lonely = counts[cells] < 3
    ax.scatter(x[lonely], y[lonely], s=3, color=INK, alpha=0.6, linewidths=0, rasterized=True)


def _binned(values: Floats) -> tuple[Integers, Floats]:
    low, width = values.min(), np.ptp(values) or 1.0
    bins = np.minimum(((values - low) * (_BINS / width)).astype(np.int64), _BINS - 1)
    return bins, low + np.linspace(0, width, _BINS + 1)


def trend(ax: Axes, x: Floats, y: Floats, freq: Floats | None = None) -> None:
    """Draw a local linear fit at observed values of x, so that it crosses a gap in a line."""
    freq = None if freq is None else freq[np.isfinite(x) & np.isfinite(y)]
    x, y = _finite(x, y)
    if len(x) >= 8 and x.max() > x.min():
        seen = np.unique(x)
        after = np.searchsorted(seen, np.linspace(seen[0], seen[-1], 100)[1:]).clip(
            1, len(seen) - 1
        )
        by_rank = np.linspace(0, len(seen) - 1, 50).astype(np.int64)
        places = seen[np.unique(np.r_[after - 1, after, by_rank])]
        ax.plot(places, loess(x, y, 2 / 3, 1, freq=freq).predict(places), color=ACCENT)


def label_extremes(
    ax: Axes, x: Floats, y: Floats, sizes: Floats, rows: Integers, count: int
) -> None:
    sizes = np.where(np.isfinite(x) & np.isfinite(y) & ~np.isnan(sizes), sizes, -np.inf)
    count = min(check_count("n_labels", count, 0), int(np.count_nonzero(sizes > 0)))
    if count <= 0:
        return
    chosen = np.argpartition(-sizes, count - 1)[:count]
    ax.scatter(x[chosen], y[chosen], s=16, color=INK, linewidths=0)
    middle = np.mean(ax.get_xlim())
    for order, k in enumerate(chosen[np.argsort(y[chosen])]):
        shift = 5 * order - 2.5 * (count - 1) if count <= 3 else 0  # More would stray too far.
        side = -1 if x[k] > middle else 1
        ax.annotate(
            str(rows[k]),
            (x[k], y[k]),
            (4 * side, shift),
            textcoords="offset points",
            fontsize=8,
            ha="left" if side > 0 else "right",
            va="center",
        )
