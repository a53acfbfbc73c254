"""The estimators. Their parameters are those of the hatrix function that each one names."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets, type_of_target

from hatrix._errors import DataError
from hatrix._types import Array, Floats
from hatrix.sklearn._base import Estimator, Regressor


class LinearRegression(Regressor):
    """Least squares by `hx.ols`. An aliased column has 0 in `coef_`."""

    _model = "ols"

    def __init__(
        self, *, fit_intercept: bool = True, cov: str | None = None, method: str = "auto"
    ) -> None:
        self.fit_intercept, self.cov, self.method = fit_intercept, cov, method


class Ridge(Regressor):
    """Ridge regression by `hx.ridge`.

    With ``standardize=False``, `penalty` is scikit-learn's `alpha`.
    """

    _model, _least_rows = "ridge", 2

    def __init__(
        self,
        penalty: float | str = 1.0,
        *,
        standardize: bool = True,
        fit_intercept: bool = True,
        random_state: Any = None,
    ) -> None:
        self.penalty, self.standardize = penalty, standardize
        self.fit_intercept, self.random_state = fit_intercept, random_state


class Lasso(Regressor):
    """The lasso or elastic net by `hx.lasso`. X may be sparse.

    With ``standardize=False``, `penalty` is scikit-learn's `alpha`.
    """

    _model, _sparse_formats = "lasso", ("csc", "csr")

    def __init__(
        self,
        penalty: float | str = 0.01,
        *,
        l1_ratio: float = 1.0,
        standardize: bool = True,
        folds: int = 10,
        tol: float = 1e-6,
        fit_intercept: bool = True,
        random_state: Any = None,
    ) -> None:
        self.penalty, self.l1_ratio, self.standardize = penalty, l1_ratio, standardize
        self.folds, self.tol = folds, tol
        self.fit_intercept, self.random_state = fit_intercept, random_state


class GLM(Regressor):
    """A generalised linear model by `hx.glm`."""

    _model = "glm"

    def __init__(
        self,
        family: Any = "gaussian",
        *,
        link: str | None = None,
        cov: str | None = None,
        fit_intercept: bool = True,
    ) -> None:
        self.family, self.link, self.cov, self.fit_intercept = family, link, cov, fit_intercept

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family != "gaussian"
        return tags


class RobustRegressor(Regressor):
    """Regression that resists outliers, by `hx.robust`."""

    _model, _least_rows = "robust", 2

    def __init__(
        self,
        method: str = "huber",
        *,
        c: float | None = None,
        fit_intercept: bool = True,
        random_state: Any = None,
    ) -> None:
        self.method, self.c = method, c
        self.fit_intercept, self.random_state = fit_intercept, random_state

    def fit(self, X: Any, y: Any) -> Self:  # type: ignore[override]
        """Fit the model. It takes no `sample_weight`, since hatrix's weights do not repeat rows."""
        return super().fit(X, y)


class QuantileRegressor(Regressor):
    """Quantile regression by `hx.quantile`.

    A `sample_weight` of whole numbers up to 10 is passed as `freq`, and any other as `weights`.
    Both give the same loss.
    """

    _model, _least_rows = "quantile", 2

    def __init__(self, q: float = 0.5, *, fit_intercept: bool = True) -> None:
        self.q, self.fit_intercept = q, fit_intercept

    def _row_options(self, n_rows: int, weights: Floats | None) -> dict[str, Any]:
        is_counts = weights is not None and (weights % 1 == 0).all() and weights.max() <= 10
        return {"freq" if is_counts else "weights": weights}


class SmoothingSpline(Regressor):
    """A cubic smoothing spline by `hx.smoothing_spline`. X must have one column."""

    _model, _least_rows = "smoothing_spline", 3

    def __init__(self, penalty: float | str = "gcv", *, df: float | None = None) -> None:
        self.penalty, self.df = penalty, df


class LogisticRegression(ClassifierMixin, Estimator):  # type: ignore[misc]
    """Logistic regression for two classes, by `hx.glm`. It has no penalty."""

    _model, _least_rows = "glm", 2

    def __init__(
        self, *, firth: bool = False, cov: str | None = None, fit_intercept: bool = True
    ) -> None:
        self.firth, self.cov, self.fit_intercept = firth, cov, fit_intercept

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _row_options(self, n_rows: int, weights: Floats | None) -> dict[str, Any]:
        # On separated data the result depends on the start. A start at zero makes it the same for
        # weights as for repeated rows, which scikit-learn's checks require.
        start = np.zeros(self.n_features_in_ + self.fit_intercept) if n_rows < 20_000 else None
        return {"weights": weights, "family": "binomial", "start": start}

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. The event is the second of `classes_`."""
        X, y = self._read(X, y, False)
        check_classification_targets(y)
        if type_of_target(y) != "binary":
            raise DataError("Only binary classification is supported. Use OneVsRestClassifier.")
        self.classes_, events = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise DataError("y has one class only; give rows of both")
        self._fit(X, events, sample_weight)
        self.coef_, self.intercept_ = self.coef_[None], np.atleast_1d(self.intercept_)
        return self

    def decision_function(self, X: Any) -> Floats:
        """Return the log odds of the second class."""
        return self._predict(X, scale="link")

    def predict_proba(self, X: Any) -> Floats:
        """Return a column of probabilities for each class."""
        event = self._predict(X)
        return np.column_stack([1 - event, event])

    def predict_log_proba(self, X: Any) -> Floats:
        """Return the log probabilities, which stay finite where a probability rounds to zero."""
        odds = self.decision_function(X)
        return np.asarray(-np.logaddexp(0.0, np.column_stack([odds, -odds])))

    def predict(self, X: Any) -> Array:
        """Return the more probable class."""
        is_event = self.decision_function(X) > 0
        return np.asarray(self.classes_[is_event.astype(int)])
