"""A fitted nonlinear model. fit.py adds its profiles, its bootstrap and its summary."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hatrix._data.detached import require_rows
from hatrix._data.layout import Layout
from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._inference.base import Model
from hatrix._inference.convergence import IterativeFit
from hatrix._inference.likelihood import GaussianFit
from hatrix._inference.prediction import NewRows
from hatrix._inference.scores import Scores
from hatrix._nonlinear.function import Function
from hatrix._nonlinear.inputs import Inputs
from hatrix._nonlinear.solver import Problem
from hatrix._options import check_choice
from hatrix._store.record import Record, State
from hatrix._types import Fields, Floats, Mask, lazy


@dataclass(frozen=True, eq=False)
class NonlinearOptions(Model[Any]):
    """The options of `hx.nls`. `Nonlinear`, in nls.py, adds the fitting."""

    function: Function
    x: Inputs  # This has no rows, and only records how the function takes its x.
    tol: float
    max_iter: int

    def problem(self, sample: Sample) -> Problem:
        x, y, roots = self.x.at(sample.design), sample.own_response(), np.sqrt(sample.row_weights)
        return Problem(self.function, x, y, roots, self.tol, self.max_iter)

    def options(self) -> State:
        function = self.function
        return {
            "parameters": list(function.names),
            "lower": function.lower,
            "upper": function.upper,
            "derivatives": function.derivatives,
            "x": self.x.state(),
            "expression": function.side and function.side.state(),
            "tol": self.tol,
            "max_iter": self.max_iter,
        }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NonlinearEstimate(IterativeFit, GaussianFit):
    """The estimates and predictions of a nonlinear model.

    The design of its sample is a private copy of x. The design of its solution is the Jacobian at
    the estimate, from which the standard errors follow as in a linear model.
    """

    _model: NonlinearOptions
    _lost: Mask  # the parameters that are not identified

    _title = "Nonlinear least squares"
    _is_linear_in_design = False

    @lazy
    def _layout(self) -> Layout:
        return Layout(self._model.function.names, (), False)

    @lazy
    def _problem(self) -> Problem:
        return self._model.problem(self._sample)

    @property
    def unidentified(self) -> list[str]:
        """The parameters that can move together without changing the fit."""
        return np.array(self.names)[self._lost].tolist()  # type: ignore[no-any-return]

    @property
    def _on_bounds(self) -> list[str]:
        function = self._model.function
        touching = (self.coef == function.lower) != (self.coef == function.upper)
        return [name for name, touches in zip(self.names, touching, strict=True) if touches]

    def residuals(self, kind: str = "response") -> Floats:
        """Return y - fitted; or with ``kind="pearson"``, that times the root of `weights`."""
        check_choice("kind", kind, ("response", "pearson"))
        residuals, weights = self._problem.y - self.fitted, self._sample.weights
        return residuals if kind == "response" or weights is None else residuals * np.sqrt(weights)

    # The protocol.

    def _verify(self) -> None:
        require_rows(self._sample)

    def _new_rows(self, new: object, unseen: str, offset: object) -> NewRows:
        if side := self._model.function.side:
            return side.new_rows(new)
        x = Inputs.read(new, None, self._model.x)
        return NewRows(Design.of(x.table), None, x.lacks_text if x.levels else None, new)

    def _predictor(self, rows: NewRows) -> Floats:
        values = self._model.function.values(self._model.x.at(rows.design), self.coef)
        return values if rows.unknown is None else np.where(rows.unknown, np.nan, values)

    def _slopes(self, rows: NewRows) -> Design:
        known = np.flatnonzero(np.isfinite(self._predictor(rows)))
        slopes = np.zeros((rows.design.n_rows, len(self.coef)))
        slopes[known] = self._model.function.slopes(
            self._model.x.at(rows.design.take(known)), self.coef
        )
        return self._solution.working(Design.of(slopes))

    def _statistics(self) -> State:
        return super()._statistics() | {"unidentified": self._lost}

    @classmethod
    def _restored(cls, saved: Record) -> Fields:
        fields = super()._restored(saved)
        lost = saved.part("statistics").mask("unidentified", len(fields["_solution"].coef))
        return fields | {"_lost": lost}

    def _with_function(self, function: Callable[..., object]) -> Self:
        if self._model.function.side:
            raise ValueError("this fit was saved with its formula; leave function= out")
        whole = replace(self._model.function, model=function)
        return replace(self, _model=replace(self._model, function=whole))

    def _scores(self, part: Sample) -> Scores:
        return Scores.of_residuals(self._solution.design, self.residuals(), part.weights)

    def _unbounded(self) -> Mask:
        function = self._model.function
        return np.asarray(self._lost | (function.lower == function.upper))
