"""The protocol between a model and the code that all models share.

A `Model` holds options, and makes a `Fit`. Covariances, tests, resampling, cross-validation,
streaming and saving use a fit's public attributes, its `_model`, `_sample` and `_solution`, and the
methods under the headings "The protocol" here and in fit.py. They use nothing else.
"""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from hatrix._data.detached import DetachedSample, Gone
from hatrix._data.layout import Layout
from hatrix._data.recipe import recipe_state, restore_recipe
from hatrix._data.sample import Sample, Tally
from hatrix._design import Design
from hatrix._errors import DataError, RankWarning, listing, warn
from hatrix._inference.prediction import NewRows
from hatrix._inference.replicator import Replicator
from hatrix._inference.solution import Solution, column_sums
from hatrix._options import check_choice
from hatrix._records import Scheme
from hatrix._store.file import write
from hatrix._store.record import Record, State
from hatrix._types import Fields, Floats, Integers, Mask, lazy

_T = TypeVar("_T")
_Fit = TypeVar("_Fit", bound="Fit")

# This finds each model's class from its `kind`. A class is added when it is defined.
MODELS: dict[str, type[Model[Any]]] = {}


class Model(ABC, Generic[_Fit]):
    """A model whose options are all fixed, including any penalty or bandwidth that was chosen."""

    kind: ClassVar[str]  # This is the model's name in saved files.

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "kind" in vars(cls):
            MODELS[cls.kind] = cls

    @abstractmethod
    def fit(self, sample: Sample, like: _Fit | None = None) -> _Fit:
        """Fit the model. Warnings about the result are left to the public function.

        `like` is a fit to other rows or terms of the same data, if this is a refit.
        """

    @abstractmethod
    def options(self) -> State:
        """Return the options as they are saved."""

    @classmethod
    @abstractmethod
    def restore(cls, saved: Record) -> _Fit:
        """Rebuild the fit from the contents of a saved file."""


class row_statistic(lazy[_T]):
    """A statistic, such as concordance, that is computed from the training rows on first use.

    A loaded fit has no rows, so it finds the saved value in its `_cache`.
    """

    def __init__(self, compute: Callable[[_Fit], _T]) -> None:
        def cached(fit: _Fit) -> _T:
            if compute.__name__ not in fit._cache:
                fit._cache[compute.__name__] = compute(fit)
            value: _T = fit._cache[compute.__name__]
            return value

        super().__init__(cached)
        self.__doc__ = compute.__doc__


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(ABC):
    """The immutable result of any model that predicts."""

    _model: Model[Any]
    _sample: Sample
    # The copies that `with_cov` makes share this cache.
    _cache: dict[str, Any] = field(default_factory=dict)

    _title: ClassVar[str]
    _metric: ClassVar[str] = "mean squared error"  # This names the loss that `_losses` returns.

    @abstractmethod
    def residuals(self, kind: str = ...) -> Floats:
        """Return the residuals in the rows used; the kinds depend on the model."""

    # The protocol: prediction, refitting and resampling.

    @abstractmethod
    def _verify(self) -> None:
        """Check that the data are still those that were fitted."""

    @abstractmethod
    def _mean(self, rows: NewRows) -> Floats:
        """Return the predictions on the scale of the response."""

    def _refit(self, sample: Sample) -> Self:
        """Fit the same model to other rows, weights or terms."""
        refitted: Self = self._model.fit(sample, self)
        return refitted

    def _losses(self, sample: Sample, predictions: Floats) -> Floats:
        """Return each row's cross-validation loss, before its weight and `freq` are applied."""
        with np.errstate(over="ignore"):  # A prediction that far out has an infinite loss.
            return (sample.own_response() - predictions) ** 2

    def _held_out(self, sample: Sample, left_out: Mask) -> tuple[Fit, Floats, float]:
        """Refit without some rows. Return that fit, its predictions for them, and their loss.

        The loss is a sum over those rows, weighted by their weights.
        """
        trained, rest = self._refit(sample.restricted(~left_out)), sample.restricted(left_out)
        predictions = trained._mean(NewRows.of(rest))
        return trained, predictions, float(trained._losses(rest, predictions) @ rest.row_weights)

    def _leave_one_out(self) -> Floats | None:
        """Return each row's leave-one-out residual, or None if there is no closed form for it.

        A NaN tells the caller to find that residual by refitting without the row.
        """
        return None

    def _replicator(self, scheme: Scheme) -> Replicator | None:
        """Return the model's own way to bootstrap, or raise an error if the scheme is not valid.

        With None, each replicate is a call of `_refit` under new weights.
        """
        return None

    # The protocol: saving. docs/saving.md lists every key.

    @abstractmethod
    def _estimate(self) -> State:
        """Return the estimates that predictions need, in the form in which they are saved."""

    def _statistics(self) -> State:
        """Return the model's own statistics for saving. A subclass adds to its parent's."""
        return {}

    @classmethod
    def _restored(cls, saved: Record) -> Fields:
        """Read the fit's fields from a saved file. A subclass adds to its parent's fields."""
        recipe, tally = restore_recipe(saved.part("recipe")), Tally.restore(saved.part("counts"))
        return {"_sample": DetachedSample(recipe, tally, Gone())}

    def _with_function(self, function: Callable[..., object]) -> Self:
        """Return a loaded fit with the user's function, which a file does not hold."""
        raise ValueError("function= is for a saved hx.nls fit; leave it out")

    def _state(self) -> State:
        return {
            "kind": self._model.kind,
            "options": self._model.options(),
            "recipe": recipe_state(self._sample),
            "counts": self._sample.tally.state(),
            "estimate": self._estimate(),
            "covariance": None,
            "statistics": self._statistics(),
        }

    @classmethod
    def _restore(cls, model: Model[Any], saved: Record) -> Self:
        return cls(_model=model, **cls._restored(saved))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a small file that `hx.load` opens, in this release and all later ones.

        The file holds no pickle and, except for a smoother, no rows. It is replaced whole or not
        at all.
        """
        write(self._state(), path)

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to pickle.

        A source of chunks cannot always be pickled, so a fit to chunks is pickled without its data,
        as if it had been saved and loaded.
        """
        if self._sample.is_streamed:
            saved: Fit = self._model.restore(Record(self._state(), trusted=True))
            return vars(saved)
        return vars(self)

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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoefficientFit(Fit):
    """A fit whose mean is a function of a linear predictor."""

    _solution: Solution

    # The protocol: prediction and its gradient.

    @property
    def _layout(self) -> Layout:
        """The names and terms of the coefficients."""
        return self._sample.encoder

    def _new_rows(self, new: object, unseen: str, offset: object) -> NewRows:
        """Read the rows that a user asks to predict."""
        rows, solution = NewRows.read(self._sample, new, unseen, offset), self._solution
        if solution.rank < len(solution.coef) and not solution.is_minimum_norm:
            total = self._sample.tally.total_weight
            known = True if rows.unknown is None else ~rows.unknown
            if (doubtful := solution.undetermined(self._slopes(rows), total) & known).any():
                warn(
                    f"{doubtful.sum():,} new rows, first row {doubtful.argmax()}, break the "
                    "collinearity that aliased some columns, so the data do not determine their "
                    "predictions; remove fit.aliased from the model",
                    RankWarning,
                )
        return rows

    def _slopes(self, rows: NewRows) -> Design:
        """Return the derivatives of the linear predictor with respect to the coefficients.

        These are the working coefficients, those of the shifted and scaled columns.
        """
        return self._solution.working(rows.design)

    def _predictor(self, rows: NewRows) -> Floats:
        """Return the linear predictor with any offset, and NaN where an input is missing."""
        predictor = self._solution.predictor(self._slopes(rows))
        if rows.offset is not None:
            predictor += rows.offset
        if rows.unknown is not None:
            predictor[rows.unknown] = np.nan
        return predictor

    def _inverse_link(self, predictor: Floats) -> tuple[Floats, Floats | float]:
        """Return the mean, and its derivative with respect to the linear predictor."""
        return predictor, 1.0

    def _mean(self, rows: NewRows) -> Floats:
        return self._inverse_link(self._predictor(rows))[0]

    def _mean_gradient(self, rows: NewRows, weights: Floats) -> Floats:
        """Return the gradient of Σ weights·mean with respect to the working coefficients."""
        slope = self._inverse_link(self._predictor(rows))[1]
        return column_sums(self._slopes(rows), weights * slope)

    def _verify(self) -> None:
        self._solution.verify()

    def _estimate(self) -> State:
        return self._solution.state()

    @classmethod
    def _restored(cls, saved: Record) -> Fields:
        return super()._restored(saved) | {"_solution": Solution.restore(saved.part("estimate"))}

    @classmethod
    def _restore(cls, model: Model[Any], saved: Record) -> Self:
        fit = super()._restore(model, saved)
        saved.require(len(fit.coef) == len(fit.names), "estimate.coef", "as long as the names")
        return fit

    # The rest is derived from the protocol.

    @property
    def names(self) -> list[str]:
        """The coefficients' names."""
        return list(self._layout.names)

    @property
    def terms(self) -> list[str]:
        """The names of the model's terms, without the intercept."""
        return [term.name for term in self._layout.terms]

    @lazy
    def coef(self) -> Floats:
        """The coefficients."""
        return self._solution.coef

    @lazy
    def fitted(self) -> Floats:
        """The predictions in the rows used, on the scale of the response."""
        return self.predict()

    def predict(
        self, new: Any = None, *, scale: str = "response", offset: Any = None, unseen: str = "raise"
    ) -> Floats:
        """Return predictions, with NaN where a value is missing.

        Parameters
        ----------
        new : data frame or array, optional
            Rows like those of the fit, without the response. By default, the rows fitted.
        scale : {"response", "link"}
            The mean of the response, or the linear predictor. For a Cox fit they are the hazard
            relative to that at the columns' means, and its logarithm.
        offset : float, str or array, optional
            An offset that the fit had in its formula, or by a column's name, is read from `new`.
            One that was an array must be given here.
        unseen : {"raise", "nan"}
            What to do about a factor level that the fit never saw.

        Examples
        --------
        >>> hx.ols("mpg ~ wt", mtcars).predict({"wt": [2.0, 3.5]}).round(2)
        array([26.6 , 18.58])
        >>> hx.glm("am ~ wt", mtcars, family="binomial").predict({"wt": [2.5, 3.5]}).round(3)
        array([0.879, 0.115])
        """
        check_choice("scale", scale, ("response", "link"))
        rows = self._rows_to_predict(new, unseen, offset)
        return self._predictor(rows) if scale == "link" else self._mean(rows)

    def _rows_to_predict(self, new: object, unseen: str, offset: object) -> NewRows:
        check_choice("unseen", unseen, ("raise", "nan"))
        if offset is not None and (new is None or self._sample.offsets is None):
            raise ValueError("offset= needs new rows, and a fit that has an offset")
        if new is not None:
            return self._new_rows(new, unseen, offset)
        self._verify()
        return NewRows.of(self._sample)

    def _column(self, name: str) -> int:
        if name not in self._layout.names:
            raise DataError(f"the fit has no coefficient {name!r}; it has {listing(self.names)}")
        return self._layout.names.index(name)

    def __repr__(self) -> str:
        return f"<{self._heading()}; {len(self.coef):,} coefficients, {self.nobs:,} observations>"
