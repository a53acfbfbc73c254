"""Plots of a fit's terms and coefficients, and of the data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from hatrix._errors import DataError, listing, warn
from hatrix._inference.fit import ParametricFit
from hatrix._inference.model_table import coefficient_flaws
from hatrix._linear.fit import LinearFit
from hatrix._linear.partial import partial_residuals
from hatrix._robust.quantile_path import QuantilePath
from hatrix._table.columns import as_labels, try_numbers
from hatrix._table.frames import Frame, is_frame
from hatrix._table.new_data import as_matrix
from hatrix._types import Floats
from hatrix.plot import _canvas as canvas
from hatrix.plot._canvas import ACCENT, GUIDE, INK, Axes
from hatrix.plot._rows import column_values, term_variables

_MOST_MATRIX_COLUMNS = 12
_MOST_COEFFICIENTS = 200
_MOST_PANELS = 25


def _require_linear(fit: object) -> None:
    if not isinstance(fit, LinearFit):
        raise TypeError(f"this plot takes the result of hx.ols; got {type(fit).__name__}")


def _factors(fit: ParametricFit) -> set[str]:
    return {symbol.text for symbol in getattr(fit._sample.encoder, "levels", ())}


def added_variable(fit: LinearFit, term: str, *, n_labels: int = 3, ax: Axes | None = None) -> Axes:
    """Draw `fit.added_variable(term)`, with the line whose slope is the coefficient.

    Examples
    --------
    >>> ax = hx.plot.added_variable(hx.ols("mpg ~ wt + hp", mtcars), "hp")
    """
    _require_linear(fit)
    x, y = fit.added_variable(term).to_numpy().T
    ax = canvas.axes(ax, f"{term} | others", f"{fit._sample.response_name} | others")
    canvas.cloud(ax, x, y)
    slope = fit.coef[fit._sample.encoder.term(term).columns[0]]
    ax.axline((0, 0), slope=slope, color=ACCENT)
    canvas.label_extremes(ax, x, y, np.abs(x * (y - slope * x)), fit.rows, n_labels)
    return ax


def partial_residual(fit: LinearFit, term: str, *, ax: Axes | None = None) -> Axes:
    """Draw a term's partial residuals against its variable, with the fitted part and the trend.

    Examples
    --------
    >>> ax = hx.plot.partial_residual(hx.ols("mpg ~ wt + poly(hp, 2)", mtcars), "poly(hp, 2)")
    """
    _require_linear(fit)
    chosen, variables = fit._sample.encoder.term(term), term_variables(fit, term)
    y = partial_residuals(fit, [chosen])[:, 0]
    part, levels = y - fit._residuals(), None
    if len(variables) == 1 and chosen.name in _factors(fit):
        labels = as_labels(fit._sample.source.column(variables[0], term), term)
        levels = labels.used(fit._sample.design.selection)
        x, name = fit._sample.used(labels.recoded(levels).codes).astype(float), variables[0]
    elif len(chosen.columns) == 1 or len(variables) == 1:
        name = fit.names[chosen.columns[0]] if len(chosen.columns) == 1 else variables[0]
        x = column_values(fit, name)
    else:
        x, name = part, f"Fitted part of {term}"
    ax = canvas.axes(ax, name, "Partial residual")
    canvas.cloud(ax, x, y)
    order = np.argsort(x)
    order = order[np.linspace(0, len(x) - 1, min(len(x), 2000)).astype(int)]
    if levels is None:
        ax.plot(x[order], part[order], "--", color=GUIDE)
        canvas.trend(ax, x, y, fit._sample.freq)
    else:
        places, first = np.unique(x, return_index=True)
        ax.plot(places, part[first], "_", color=ACCENT, markersize=20)
        ax.set_xticks(places, [canvas.plain(level) for level in levels], **canvas.AS_TEXT)
    return ax


def coefficients(
    fit: ParametricFit,
    names: Sequence[str] | None = None,
    level: float = 0.95,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw coefficients with their intervals: those in `names`, or all but the intercept.

    An aliased or separated coefficient has no point, and its label says why.

    Examples
    --------
    >>> ax = hx.plot.coefficients(hx.ols("mpg ~ wt + C(cyl)", mtcars))
    """
    if not isinstance(fit, ParametricFit):
        raise TypeError(f"this plot takes a fit with standard errors; got {type(fit).__name__}")
    shown = [names] if isinstance(names, str) else [] if names is None else list(names)
    shown = shown or [name for name in fit.names if name != "Intercept"] or fit.names
    if len(shown) > _MOST_COEFFICIENTS:
        raise DataError(f"at most {_MOST_COEFFICIENTS} coefficients can be read; pass names=")
    if unknown := [name for name in shown if name not in fit.names]:
        raise DataError(f"the fit has no coefficient {listing(unknown)}; see fit.names")
    columns, places = [fit.names.index(name) for name in shown], np.arange(len(shown))
    lower, upper = fit.conf_int(level)[columns].T
    ax = canvas.grid(ax, 1, 1, (5.5, max(2.5, 1 + 0.25 * len(shown))))[0, 0]
    ax = canvas.axes(ax, f"Coefficient, with its {100 * level:g}% interval", "")
    ax.hlines(places, lower, upper, color=INK)
    flaws = coefficient_flaws(fit)
    is_separated = [flaws.get(name) == "separated" for name in shown]
    ax.plot(np.where(is_separated, np.nan, fit.coef[columns]), places, "o", color=INK)
    ax.axvline(0, color=GUIDE, linewidth=0.8, linestyle=":")
    labels = [f"{name} ({flaws[name]})" if name in flaws else name for name in shown]
    ax.set_yticks(places, [canvas.plain(label) for label in labels], **canvas.AS_TEXT)
    ax.set_ylim(len(shown) - 0.5, -0.5)
    return ax


def quantile_path(
    path: QuantilePath,
    names: str | Sequence[str] | None = None,
    level: float = 0.95,
    *,
    ax: Any = None,
) -> Any:
    """Draw coefficients against the quantile, with pointwise confidence bands.

    There is a panel for each of `names`, by default for every coefficient that is not aliased. The
    result is a flat array of their axes, and `ax`, if it is given, must hold as many.

    Examples
    --------
    >>> hx.plot.quantile_path(hx.quantile_path("mpg ~ wt", mtcars, q=[0.3, 0.5, 0.7])).shape
    (2,)
    """
    if not isinstance(path, QuantilePath):
        raise TypeError(
            f"this plot takes the result of hx.quantile_path; got {type(path).__name__}"
        )
    estimated = [name for name in path.names if name not in path.aliased]
    shown = [names] if isinstance(names, str) else estimated if names is None else list(names)
    if unknown := [name for name in shown if name not in estimated]:
        raise DataError(f"the path has no estimate of {listing(unknown)}; see path.names")
    if not 0 < len(shown) <= _MOST_PANELS:
        raise DataError(f"from 1 to {_MOST_PANELS} coefficients can be drawn; choose with names=")
    order = np.argsort(path.q)
    q, coef, bounds = path.q[order], path.coef[order], path.conf_int(level)[order]
    across = len(shown) if ax is not None or len(shown) < 4 else math.ceil(math.sqrt(len(shown)))
    panels = canvas.grid(ax, math.ceil(len(shown) / across), across, (3.4, 2.8)).ravel()
    for spare in panels[len(shown) :]:
        spare.remove()
    for name, panel in zip(shown, panels, strict=False):
        j = path.names.index(name)
        lower, upper = bounds[:, j].T
        canvas.axes(panel, "Quantile", f"Coefficient, {100 * level:g}% interval", name)
        panel.fill_between(q, lower, upper, color=INK, alpha=0.2, linewidth=0)
        panel.vlines(q, lower, upper, color=INK, alpha=0.3, linewidth=0.8)
        panel.plot(q, coef[:, j], color=INK, marker=".")
        if panel.get_ylim()[0] < 0 < panel.get_ylim()[1]:
            canvas.guide(panel)
    return panels[: len(shown)]


def confidence_ellipse(
    fit: ParametricFit, a: str, b: str, level: float = 0.95, *, ax: Axes | None = None
) -> Axes:
    """Draw the joint confidence region of two coefficients, and the box of their own intervals.

    Examples
    --------
    >>> ax = hx.plot.confidence_ellipse(hx.ols("mpg ~ wt + hp", mtcars), "wt", "hp")
    """
    if flaws := [f"{x!r} ({why})" for x, why in coefficient_flaws(fit).items() if x in (a, b)]:
        raise DataError(f"there is no region for {' and '.join(flaws)}; choose other coefficients")
    points, pair = fit.confidence_ellipse(a, b, level), [fit._column(a), fit._column(b)]
    ax = canvas.axes(ax, a, b, f"{100 * level:g}% confidence region")
    ax.fill(*points.T, facecolor=(INK, 0.2), edgecolor=INK)
    across, up = fit.conf_int(level)[pair]
    ax.plot(across[[0, 1, 1, 0, 0]], up[[0, 0, 1, 1, 0]], "--", color=GUIDE, linewidth=0.8)
    ax.plot(*fit.coef[pair], "o", color=ACCENT)
    return ax


def fitted_line(
    fit: ParametricFit,
    x: str | None = None,
    level: float = 0.95,
    *,
    at: dict[str, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the data and the fit along one variable, with its confidence and prediction bands.

    `x` is needed if the model has several variables. The others are held at the values in `at`, or
    else at their medians or commonest levels, as the title says. A linear fit with an offset is
    drawn as the response less the offset.

    Examples
    --------
    >>> ax = hx.plot.fitted_line(hx.ols("mpg ~ poly(wt, 2) + C(cyl)", mtcars), "wt", at={"cyl": 6})
    """
    sample, label, is_net = fit._sample, fit._sample.response_name, fit._subtracts_offset
    if is_net and sample.offsets is not None:
        fit, label = replace(fit, _sample=sample.changed(offsets=None)), f"{label} - offset"
    variables, offsets = term_variables(fit), fit._sample.offsets
    name = variables[0] if x is None and len(variables) == 1 else x
    for term in offsets.terms if offsets else ():
        variables += [column for column in term.columns.values() if column not in variables]
    if name is None or not {name, *(at or ())} <= set(variables):
        raise DataError(f"x and at must name some of the model's variables: {listing(variables)}")
    if name in (at or ()):
        warn(f"{name!r} runs along the axis, so it cannot be held; take it out of at=")
        at = {other: value for other, value in (at or {}).items() if other != name}
    if any(term_variables(fit, term) == [name] for term in _factors(fit) & set(fit.terms)):
        raise DataError(f"{name!r} is a factor, so it has no line; use hx.plot.coefficients")
    values = column_values(fit, name)
    held = {other: _typical(fit, other) for other in variables if other != name} | (at or {})
    new = held | {name: np.linspace(values.min(), values.max(), 200)}
    options: dict[str, Any] = {}
    if offsets and (offsets.column or offsets.was_array):
        options["offset"] = 0.0 if offsets.terms else float(np.median(sample.options["offset"]))
    band = fit.predict_interval(new, level=level, **options)
    ax = canvas.axes(ax, name, label, _held_title(options | (at or {}) | held))
    canvas.cloud(ax, values, sample.own_response(is_net) / sample.options.get("trials", 1.0))
    if isinstance(fit, LinearFit) and sample.weights is None:
        wide = fit.predict_interval(new, "prediction", level)
        ax.plot(new[name], wide[["lower", "upper"]], "--", color=ACCENT, linewidth=0.8)
    ax.fill_between(new[name], band["lower"], band["upper"], color=ACCENT, alpha=0.2, linewidth=0)
    ax.plot(new[name], band["fit"], color=ACCENT)
    return ax


def _held_title(held: dict[str, Any]) -> str:
    shown = [f"{x} = {v:.6g}" if isinstance(v, float) else f"{x} = {v}" for x, v in held.items()]
    more = f" and {len(shown) - 3:,} more" * (len(shown) > 3)
    return f"At {', '.join(shown[:3])}{more}" if shown else ""


def _typical(fit: ParametricFit, name: str) -> Any:
    sample = fit._sample
    if name not in fit.names and try_numbers(column := sample.source.column(name, name)) is None:
        labels = as_labels(column, name)
        return labels.levels[np.bincount(sample.used(labels.codes)).argmax()]
    return np.quantile(column_values(fit, name), 0.5, method="lower")


def scatter_matrix(data: Any, columns: Sequence[str] | None = None, *, ax: Any = None) -> Any:
    """Draw each pair of numeric columns, with histograms on the diagonal and correlations above it.

    Examples
    --------
    >>> hx.plot.scatter_matrix(mtcars, ["mpg", "wt", "hp"]).shape
    (3, 3)
    """
    table = _numeric_columns(data, columns)
    count = len(table)
    if not 2 <= count <= _MOST_MATRIX_COLUMNS:
        raise DataError(f"give from 2 to {_MOST_MATRIX_COLUMNS} numeric columns=; got {count}")
    panels = canvas.grid(ax, count, count, (1.9, 1.7))
    for (i, (up, y)), (j, (across, x)) in product(enumerate(table.items()), repeat=2):
        panel = canvas.axes(panels[i, j], across * (i == count - 1), up * (j == 0))
        panel.tick_params(labelsize=7, labelbottom=i == count - 1, labelleft=j == 0 < i)
        if i > j:
            canvas.cloud(panel, x, y)
        elif i == j:
            known = x[np.isfinite(x)]
            bins = min(int(2 * len(known) ** (1 / 3)) + 1, 60)
            panel.stairs(*np.histogram(known, bins), fill=True, color=INK, alpha=0.6)
        else:
            both = np.isfinite(x) & np.isfinite(y)
            with np.errstate(invalid="ignore", divide="ignore"):
                r = np.corrcoef(x[both], y[both])[0, 1] if both.sum() > 1 else np.nan
            why = "constant" if both.sum() > 1 else "too few pairs"
            text = f"no r:\n{why}" if np.isnan(r) else f"r = {r:.2f}"
            panel.text(0.5, 0.5, text, ha="center", va="center", transform=panel.transAxes)
            panel.set_axis_off()
    return panels


def _numeric_columns(data: Any, names: Sequence[str] | None) -> dict[str, Floats]:
    if not is_frame(data):
        data = {f"x{j + 1}": x for j, x in enumerate(np.atleast_2d(as_matrix(data, "data").T))}
    frame = Frame(data)
    names = [names] if isinstance(names, str) else [] if names is None else list(names)
    table = {name: try_numbers(frame.column(name)) for name in names or frame.names}
    if names and (text := [name for name, values in table.items() if values is None]):
        raise DataError(f"{listing(text)} is not numeric; leave it out")
    return {name: np.asarray(x, float) for name, x in table.items() if x is not None}
