"""The result of a lasso."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hatrix._data.folds import Curve, Tuned
from hatrix._data.sample import Sample
from hatrix._errors import DataError
from hatrix._glm.family import Family
from hatrix._inference.base import CoefficientFit
from hatrix._inference.prediction import NewRows
from hatrix._inference.summary import Summary, format_column
from hatrix._options import check_choice
from hatrix._penalized.path import LassoPath
from hatrix._penalized.problem import Problem, is_sparse, read_sparse
from hatrix._records import PathSettings, RawPath
from hatrix._table.row_options import new_row_values
from hatrix._types import Floats, lazy

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHOWN = 50


def path_of(problem: Problem, raw: RawPath, order: Any = None) -> LassoPath:
    encoder, solved = problem.sample.encoder, len(raw.deviance)
    order = np.arange(solved) if order is None else order[order < solved]
    units, weight = problem.solution.units_only(), problem.sample.tally.total_weight
    return LassoPath(encoder.names, encoder.intercept, units, raw, weight, order)


@dataclass(frozen=True, eq=False, repr=False)
class LassoFit(CoefficientFit, Tuned):
    """The result of `hx.lasso`. It has no standard errors, since the data chose its columns.

    Attributes
    ----------
    path : LassoPath
        The solutions at all penalties that were tried.
    """

    path: LassoPath
    _place: int  # on the path
    _family: Family
    _settings: PathSettings
    _curve: Curve
    _sparse: Any

    _title = "Lasso"

    @staticmethod
    def _at(problem: Problem, raw: RawPath, place: int, curve: Curve) -> LassoFit:
        path = path_of(problem, raw)
        working = path._working(place, place + 1)[0]
        solution = problem.solution.moved_to(working, problem.solution.origin)
        family, settings = problem.family, problem.settings
        return LassoFit(
            problem.sample, solution, path, place, family, settings, curve, problem.sparse
        )

    @property
    def penalty(self) -> float:
        """The λ that was used."""
        return float(self.path.penalties[self._place])

    @property
    def l1_ratio(self) -> float:
        """The share of the penalty that is on |β|."""
        return self._settings.l1_ratio

    @property
    def family(self) -> str:
        """The family's name."""
        return self._family.name

    @property
    def selected(self) -> list[str]:
        """The names of the coefficients that are not zero, without the intercept."""
        encoder = self._sample.encoder
        return [encoder.names[j] for j in np.flatnonzero(self.coef) if j >= encoder.intercept]

    @property
    def df(self) -> int:
        """The number of those."""
        return int(self.path.df[self._place])

    @property
    def deviance(self) -> float:
        """The deviance: for Gaussian data, the RSS."""
        return float(self.path.deviance[self._place])

    @property
    def null_deviance(self) -> float:
        """The deviance of the unpenalised columns alone."""
        return self.path._raw.null_deviance * self._sample.tally.total_weight

    @property
    def kkt_violation(self) -> float:
        """The worst miss of the optimality conditions, as a share of the penalty."""
        return float(self.path.kkt_violation[self._place])

    @property
    def converged(self) -> bool:
        """Whether the solution met its tolerance."""
        return self.path._raw.end != "unconverged" or self._place < len(self.path.penalties) - 1

    @lazy
    def fitted(self) -> Floats:
        """The fitted means in the rows used."""
        return self.predict()

    def predict(
        self, new: Any = None, *, scale: str = "response", offset: Any = None, unseen: str = "raise"
    ) -> Floats:
        """Return predicted means, or with ``scale="link"`` the linear predictor.

        `new` may be sparse. The options are as for `GLMFit.predict`.

        Examples
        --------
        >>> hx.lasso("mpg ~ wt + hp", mtcars, penalty=1).predict({"wt": [3], "hp": [100]}).round(2)
        array([21.86])
        """
        check_choice("scale", scale, ("response", "link"))
        if new is None and offset is None:
            self._verify()
            predictor = self._link_rows(self._sample)
        elif is_sparse(new):
            predictor = self._times(read_sparse(new))
            if offset is not None or self._sample.offsets is not None:
                if offset is None:
                    raise DataError("the fit has an offset; pass offset= for the new rows")
                predictor += new_row_values(None, offset, "offset", len(predictor))
        else:
            predictor = NewRows.read(self._sample, self._solution, new, unseen, offset).predictor
        return predictor if scale == "link" else self._family.mean_and_slope(predictor)[0]

    def residuals(self, kind: str = "response") -> Floats:
        """Return y - fitted, or with ``kind="deviance"`` the deviance residuals."""
        check_choice("kind", kind, ("response", "deviance"))
        residuals, weights = self._sample.own_response() - self.predict(), self._sample.weights
        if kind == "response":
            return residuals
        sizes = self._losses(self._sample, residuals) * (1.0 if weights is None else weights)
        return np.sign(residuals) * np.sqrt(np.maximum(sizes, 0.0))

    def table(self) -> pd.DataFrame:
        """Return the column ``coef``, indexed by name."""
        import pandas as pd

        return pd.DataFrame({"coef": self.coef}, index=self.names)

    def summary(self) -> Summary:
        """Return a report of the coefficients that are not zero.

        Examples
        --------
        >>> print(hx.lasso("mpg ~ .", mtcars, penalty=1).summary())
        Lasso: mpg ~ .
        Observations: 32
        <BLANKLINE>
        Coefficients:
                   Estimate
        Intercept  35.31164
        cyl        -0.87014
        hp         -0.01015
        wt         -2.59493
        <BLANKLINE>
        Family: gaussian, penalty: 1, l1_ratio: 1
        Columns selected: 3 of 10
        Deviance: 215.31, against 1126.05 with none
        """
        shown, encoder = np.flatnonzero(self.coef)[:_MOST_SHOWN], self._sample.encoder
        values = format_column(self.coef[shown].tolist())
        rows = [(encoder.names[j], value, "") for j, value in zip(shown, values, strict=True)]
        rule = f", chosen by {self._curve.criterion}" if self._curve.criterion else ""
        more = f"; the first {_MOST_SHOWN} are shown" * int(
            np.count_nonzero(self.coef) > len(shown)
        )
        notes = (
            f"Family: {self.family}, penalty: {self.penalty:.4g}{rule}, l1_ratio: "
            f"{self.l1_ratio:g}",
            *self._sample.event_notes(),
            f"Columns selected: {self.df:,} of {len(self.coef) - encoder.intercept:,}{more}",
            f"Deviance: {self.deviance:.6g}, against {self.null_deviance:.6g} with none",
            *([] if self.converged else [f"Did not converge: {self.path.stop_reason}"]),
        )
        heading = (self._heading(), str(self._sample.tally))
        return Summary(heading, (("", "Estimate", ""), *rows), notes)

    def plot(self, ax: Any = None) -> Any:
        """Draw the cross-validation curve if there is one, and otherwise the residuals."""
        from hatrix import plot

        return (plot.tuning if len(self._curve.values) else plot.residuals)(self, ax=ax)

    def _times(self, sparse: Any) -> Floats:
        skip = int(self._sample.encoder.intercept)
        if sparse.shape[1] != len(self.coef) - skip:
            raise DataError(
                f"the new data have {sparse.shape[1]:,} columns but the fit had "
                f"{len(self.coef) - skip:,}; give the same columns"
            )
        return np.asarray(sparse @ self.coef[skip:] + self.coef[:skip].sum())

    def _link_rows(self, sample: Sample) -> Floats:
        if self._sparse is None:
            return super()._predict_rows(sample)
        return sample.used(self._times(self._sparse)) + sample.options.get("offset", 0.0)

    def _detached(self) -> Self:
        return replace(super()._detached(), _sparse=None)

    def _verify(self) -> None:
        if self._sparse is None:  # otherwise the fit has its own copy
            super()._verify()

    def _predict_rows(self, sample: Sample) -> Floats:
        return self._family.mean_and_slope(self._link_rows(sample))[0]

    def _losses(self, sample: Sample, predictions: Floats) -> Floats:
        return self._family.rows(sample.own_response(), self._link_rows(sample)).deviance

    @property
    def _metric(self) -> str:  # type: ignore[override]
        return "mean squared error" if self.family == "gaussian" else "mean deviance"

    def _refit(self, sample: Sample) -> LassoFit:
        settings = self._settings._replace(penalties=np.array([self.penalty]), is_relative=False)
        problem = Problem.of(sample, self._sparse, self._family, settings, keeps=False)
        return LassoFit._at(problem, problem.solve(None, False)[0], 0, self._curve)
