"""Plots, drawn with matplotlib. Each takes ``ax=`` and returns the axes that it drew on.

Above 5,000 rows, a scatter plot is drawn as a density, and only the points in sparse regions are
drawn singly. A point's label is its row's position in the data.
"""

from hatrix.plot._curves import curve, profile, schoenfeld, survival
from hatrix.plot._distributions import box_cox, distribution
from hatrix.plot._residuals import (
    autocorrelation,
    diagnostics,
    histogram,
    leverage,
    qq,
    residuals,
    scale_location,
)
from hatrix.plot._selection import path, scree, selection, tuning
from hatrix.plot._terms import (
    added_variable,
    coefficients,
    confidence_ellipse,
    fitted_line,
    partial_residual,
    quantile_path,
    scatter_matrix,
)

__all__ = [
    "added_variable",
    "autocorrelation",
    "box_cox",
    "coefficients",
    "confidence_ellipse",
    "curve",
    "diagnostics",
    "distribution",
    "fitted_line",
    "histogram",
    "leverage",
    "partial_residual",
    "path",
    "profile",
    "qq",
    "quantile_path",
    "residuals",
    "scale_location",
    "scatter_matrix",
    "schoenfeld",
    "scree",
    "selection",
    "survival",
    "tuning",
]
