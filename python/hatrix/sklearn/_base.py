"""The estimators' base classes, which check input and name options as scikit-learn does."""

from __future__ import annotations

from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

import hatrix
from hatrix._errors import DataError, held_warnings
from hatrix._types import Floats


class Estimator(BaseEstimator):  # type: ignore[misc]
    """An estimator that passes its parameters to the hatrix function named by `_model`."""

    _model: ClassVar[str]
    _least_rows: ClassVar[int] = 1
    _sparse_formats: ClassVar[tuple[str, ...]] = ()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = bool(self._sparse_formats)
        return tags

    def _validated(self, *data: Any, **options: Any) -> Any:
        return validate_data(self, *data, accept_sparse=self._sparse_formats or False, **options)

    def _row_options(self, n_rows: int, weights: Floats | None) -> dict[str, Any]:
        return {"weights": weights}

    def _options(self) -> dict[str, Any]:
        options: dict[str, Any] = self.get_params(deep=False)
        if "fit_intercept" in options:
            options["intercept"] = options.pop("fit_intercept")
        if "random_state" in options:
            options["seed"] = int(
                check_random_state(options.pop("random_state")).randint(2**31 - 1)
            )
        return options

    def _read(self, X: Any, y: Any, is_numeric: bool) -> tuple[Any, Any]:
        # X is copied, because a hatrix fit keeps a reference to it and a pipeline may overwrite it.
        X, y = self._validated(
            X, y, y_numeric=is_numeric, copy=True, ensure_min_samples=self._least_rows
        )
        return X, np.array(y)

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> Self:
        if hasattr(self, "feature_names_in_") and isinstance(X, np.ndarray):
            X = dict(zip(self.feature_names_in_, X.T, strict=True))
        weights = None if sample_weight is None else np.asarray(sample_weight, float)
        if weights is not None and weights.ndim == 0:
            weights = np.full(len(y), weights)
        if weights is not None and not weights.any():
            raise DataError("every sample_weight is zero; at least one weight must be non-zero")
        options = self._options() | self._row_options(len(y), weights)
        self.result_ = getattr(hatrix, self._model)(X, y, **options)
        if hasattr(self.result_, "coef"):
            coef, skip = np.nan_to_num(self.result_.coef), int(self.fit_intercept)
            self.coef_, self.intercept_ = coef[skip:], coef[:skip].sum()
        return self

    def _predict(self, X: Any, **options: Any) -> Floats:
        check_is_fitted(self)
        with held_warnings():  # `fit` has already warned of any aliased columns.
            return np.asarray(self.result_.predict(self._validated(X, reset=False), **options))


class Regressor(RegressorMixin, Estimator):  # type: ignore[misc]
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. `sample_weight` is hatrix's `weights`."""
        return self._fit(*self._read(X, y, True), sample_weight)

    def predict(self, X: Any) -> Floats:
        """Return predictions on the scale of the response."""
        return self._predict(X)
