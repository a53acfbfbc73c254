"""What every fit has, and what those with coefficients have."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from hatrix._data.detached import DetachedSample, Gone, remembered
from hatrix._data.sample import Sample
from hatrix._errors import DataError, listing
from hatrix._inference.prediction import NewRows
from hatrix._inference.solution import Solution
from hatrix._types import Floats, Integers, Mask, lazy


@dataclass(frozen=True, eq=False, repr=False)
class Fit(ABC):
    """The immutable result of any model that predicts."""

    _sample: Sample

    _title: ClassVar[str]
    _metric: ClassVar[str] = "mean squared error"

    @abstractmethod
    def residuals(self, kind: str = ...) -> Floats:
        """Return the residuals in the rows used; the kinds depend on the model."""

    @abstractmethod
    def _verify(self) -> None:
        """Check that the data are still those that were fitted."""

    @abstractmethod
    def _refit(self, sample: Sample) -> Fit:
        """The same model on other rows or terms, with its tuning fixed and without warnings."""

    @abstractmethod
    def _predict_rows(self, sample: Sample) -> Floats:
        """On the scale of the response, in rows of the data that the fit may not have used."""

    def _losses(self, sample: Sample, predictions: Floats) -> Floats:
        """What cross-validation averages, for one copy of each row at a weight of 1."""
        with np.errstate(over="ignore"):  # a prediction so far out has an infinite loss
            return (sample.own_response() - predictions) ** 2

    def _held_out(self, sample: Sample, left_out: Mask) -> tuple[Fit, Floats, float]:
        """A fit without some rows, its predictions there, and their weighted loss."""
        trained, rest = self._refit(sample.restricted(~left_out)), sample.restricted(left_out)
        predictions = trained._predict_rows(rest)
        return trained, predictions, float(trained._losses(rest, predictions) @ rest.row_weights)

    def _leave_one_out(self) -> Floats | None:
        """Each row's residual in the fit without it, where a formula gives that; else NaN."""
        return None

    def _detached(self) -> Self:
        """Without the rows, or anything that has a value for each."""
        return replace(self, _sample=DetachedSample(self._sample, self._sample.tally, Gone()))

    def _portable(self) -> Self:
        """The same, with the figures that took the rows."""
        kind, fit = type(self), self._detached()
        names = [x for x in dir(kind) if isinstance(getattr(kind, x, None), remembered)]
        gone = Gone({name.lstrip("_"): getattr(self, name) for name in names})
        return replace(fit, _sample=DetachedSample(self._sample, self._sample.tally, gone))

    def _without_code(self) -> Self:
        return self

    def _with_code(self, function: Callable[..., Any]) -> Self:
        raise ValueError("function= is for a saved hx.nls fit; leave it out")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a small file that `hx.load` opens, in this release and all later ones.

        The file holds no pickle and, except for a smoother, no rows. It is replaced whole or not
        at all.
        """
        from hatrix._store.file import save

        save(self, path)

    def __getstate__(self) -> dict[str, Any]:
        """A source of chunks need not pickle, so it stays behind."""
        return vars(self if self._sample.stream is None else self._portable())

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
        self.__dict__.update(state)

    @property
    def nobs(self) -> int:
        """The number of observations: the rows used, or the sum of `freq`."""
        return self._sample.nobs

    @lazy
    def rows(self) -> Integers:
        """The positions in the data of the rows used."""
        return self._sample.rows.view()

    def _heading(self) -> str:
        return f"{self._title}: {self._sample.formula or self._sample.response_name}"


@dataclass(frozen=True, eq=False, repr=False)
class CoefficientFit(Fit):
    _solution: Solution

    @property
    def names(self) -> list[str]:
        """The coefficients' names."""
        return list(self._sample.encoder.names)

    @property
    def terms(self) -> list[str]:
        """The names of the model's terms, without the intercept."""
        return [term.name for term in self._sample.encoder.terms]

    @lazy
    def coef(self) -> Floats:
        """The coefficients."""
        return self._solution.coef

    @lazy
    def fitted(self) -> Floats:
        """The fitted values in the rows used."""
        self._solution.verify()
        return self._solution.predictor(self._solution.design)

    def predict(self, new: Any = None, *, unseen: str = "raise") -> Floats:
        """Return predictions on the scale of the response, NaN where a value is missing.

        Parameters
        ----------
        new : data frame or array, optional
            Rows like those of the fit, without the response. By default, the rows fitted.
        unseen : {"raise", "nan"}
            What to do about a factor level that the fit never saw.

        Examples
        --------
        >>> hx.ols("mpg ~ wt", mtcars).predict({"wt": [2.0, 3.5]}).round(2)
        array([26.6 , 18.58])
        """
        return NewRows.read(self._sample, self._solution, new, unseen).predictor

    def _verify(self) -> None:
        self._solution.verify()

    def _detached(self) -> Self:
        return replace(super()._detached(), _solution=replace(self._solution, training=Gone()))

    def _predict_rows(self, sample: Sample) -> Floats:
        predictor = self._solution.predictor(self._solution.working(sample.design))
        return predictor + sample.options.get("offset", 0.0)

    def _column(self, name: str) -> int:
        if name not in self._sample.encoder.names:
            raise DataError(f"the fit has no coefficient {name!r}; it has {listing(self.names)}")
        return self._sample.encoder.names.index(name)

    def __repr__(self) -> str:
        return f"<{self._heading()}; {len(self.coef):,} coefficients, {self.nobs:,} observations>"
