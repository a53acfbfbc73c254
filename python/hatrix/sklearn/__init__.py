"""Estimators for scikit-learn. Each has the full hatrix fit as `result_`."""

try:
    from hatrix.sklearn._estimators import (
        GLM,
        Lasso,
        LinearRegression,
        LogisticRegression,
        QuantileRegressor,
        Ridge,
        RobustRegressor,
        SmoothingSpline,
    )
except ModuleNotFoundError as _error:
    raise ImportError(
        'hatrix.sklearn needs scikit-learn: pip install "hatrix[sklearn]"'
    ) from _error

__all__ = [
    "GLM",
    "Lasso",
    "LinearRegression",
    "LogisticRegression",
    "QuantileRegressor",
    "Ridge",
    "RobustRegressor",
    "SmoothingSpline",
]
