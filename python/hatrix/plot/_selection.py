"""Plots of coefficient paths, cross-validation curves and model selection."""

from __future__ import annotations

from typing import Any

import numpy as np

from hatrix._data.folds import Tuned
from hatrix._errors import DataError
from hatrix._options import check_count
from hatrix._penalized.path import LassoPath
from hatrix._penalized.pca import PCA
from hatrix._penalized.ridge_path import RidgePath
from hatrix._selection.stepwise import Stepwise
from hatrix._selection.subsets import BestSubsets
from hatrix.plot import _canvas as canvas
from hatrix.plot._canvas import ACCENT, GUIDE, INK, Axes

_MOST_LINES = 300


def _count_axis(ax: Axes) -> None:
    ax.locator_params(axis="x", integer=True)


def path(result: LassoPath | RidgePath, *, n_labels: int = 8, ax: Axes | None = None) -> Axes:
    """Draw each coefficient against the penalty, and name the largest.

    Examples
    --------
    >>> ax = hx.plot.path(hx.lasso_path("mpg ~ .", mtcars))
    """
    if not isinstance(result, LassoPath | RidgePath):
        raise TypeError(
            f"this plot takes a path, as hx.lasso_path gives; got {type(result).__name__}"
        )
    order, names = np.argsort(result.penalties), result.names
    penalties, coef = result.penalties[order], result.coef[order]
    sizes = np.abs(coef).max(axis=0) * (np.array(names) != "Intercept")
    n_labels, count = check_count("n_labels", n_labels, 0), np.count_nonzero(sizes)
    most = max(_MOST_LINES, n_labels)
    title = f"The {most:,} largest of {count:,} coefficients" if count > most else ""
    ax = canvas.axes(ax, "Penalty", "Coefficient", title)
    for k, j in enumerate(np.argsort(-sizes)[: min(count, most)]):
        if k < n_labels:
            entry = canvas.legend_entry(names[j])
            ax.plot(penalties, coef[:, j], linewidth=1.4, label=entry, zorder=3)
        else:
            ax.plot(penalties, coef[:, j], linewidth=0.6, color=GUIDE, alpha=0.5)
    ax.set_xscale("log" if penalties[0] > 0 else "linear")
    canvas.guide(ax)
    if n_labels > 0 and sizes.any():
        canvas.legend(ax, fontsize=8)
    return ax


def tuning(fit: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the estimated prediction error against the tuning parameter, and mark the value chosen.

    Examples
    --------
    >>> ax = hx.plot.tuning(hx.lasso("mpg ~ .", mtcars, seed=1))
    """
    if not isinstance(fit, Tuned) or not len(fit._curve.values):
        raise DataError("the fit tuned nothing; give it a rule, such as penalty='cv'")
    parameter, criterion, values, errors, se = fit._curve
    chosen, name = getattr(fit, parameter), parameter.removeprefix("n_").capitalize()
    ax = canvas.axes(ax, name, "Estimated error", f"{name} by {criterion}: {chosen:.3g}")
    ax.fill_between(values, errors - se, errors + se, color=INK, alpha=0.2, linewidth=0)
    ax.plot(values, errors, color=INK, marker="." if len(values) < 40 else None)
    ax.axvline(chosen, color=ACCENT)
    if values.dtype.kind == "i":
        _count_axis(ax)
    elif values.min() > 0:
        ax.set_xscale("log")
    return ax


def scree(result: PCA, *, ax: Axes | None = None) -> Axes:
    """Draw each principal component's share of the variance, and their running total.

    Examples
    --------
    >>> ax = hx.plot.scree(hx.pca(mtcars))
    """
    if not isinstance(result, PCA):
        raise TypeError(f"this plot takes the result of hx.pca; got {type(result).__name__}")
    ax = canvas.axes(ax, "Component", "Share of the variance")
    shares = result.variance_ratio
    edges = np.arange(len(shares) + 1) + 0.5
    ax.stairs(shares, edges, fill=True, color=INK, alpha=0.6, label="Each")
    marker = "." if len(shares) < 40 else None
    ax.plot(edges[1:] - 0.5, shares.cumsum(), color=ACCENT, marker=marker, label="Total")
    canvas.legend(ax)
    _count_axis(ax)
    return ax


def selection(result: BestSubsets | Stepwise, *, ax: Axes | None = None) -> Axes:
    """Draw AIC, BIC and Cp by size for best subsets, or the criterion by step.

    Examples
    --------
    >>> ax = hx.plot.selection(hx.best_subset(hx.ols("mpg ~ .", mtcars)))
    """
    if isinstance(result, Stepwise):
        steps = result.steps
        ax = canvas.axes(ax, "", "p-value" if result._criterion == "F" else result._criterion)
        ax.plot(steps["criterion"], color=INK, marker="o")
        signs = steps["action"].map({"start": "start", "add": "+", "drop": "−"})
        labels = [canvas.plain(text) for text in signs + steps["term"]]
        ax.set_xticks(steps.index, labels, rotation=45, ha="right", **canvas.AS_TEXT)
        return ax
    if not isinstance(result, BestSubsets):
        raise TypeError("this plot takes the result of hx.best_subset or hx.stepwise")
    table = result.table()
    title = "Best subsets" if result.exact else "Subsets from a greedy search"
    ax = canvas.axes(ax, "Terms", "Criterion above its minimum", title)
    for name, label, color in (("aic", "AIC", INK), ("bic", "BIC", ACCENT), ("cp", "Cp", GUIDE)):
        ax.plot(table[name] - table[name].min(), color=color, marker=".", label=label)
    ax.set_yscale("symlog", linthresh=10)
    top = ax.get_ylim()[1]
    if 10 < top < 1000:  # By default this scale has ticks only at 0 and the powers of ten.
        ax.set_yticks([y for y in (0, 2, 4, 6, 8, 10, 20, 50, 100, 200, 500) if y <= top])
    elif top <= 10:
        ax.set_yscale("linear")
    ax.yaxis.set_major_formatter("{x:g}")
    canvas.legend(ax)
    _count_axis(ax)
    return ax
