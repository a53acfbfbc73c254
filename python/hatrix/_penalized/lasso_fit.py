"""The result of a lasso."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hatrix._data.folds import Curve, Tuned
from hatrix._data.sample import Sample
from hatrix._errors import DataError
from hatrix._glm.family import Family
from hatrix._inference.base import CoefficientFit, Model
from hatrix._inference.prediction import NewRows
from hatrix._inference.solution import Solution
from hatrix._inference.summary import Summary, format_column
from hatrix._options import check_choice
from hatrix._penalized.path import LassoPath, path_state, restore_path
from hatrix._penalized.problem import Problem, is_sparse, read_sparse
from hatrix._plotting import draw
from hatrix._records import PathSettings, RawPath
from hatrix._store.record import Record, State
from hatrix._table.row_options import new_row_values
from hatrix._types import Fields, Floats, Integers

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHOWN = 50


def path_of(
    sample: Sample, units: Solution, raw: RawPath, order: Integers | None = None
) -> LassoPath:
    """Return the path as users see it. `order` puts its solutions in the user's order."""
    encoder, solved = sample.encoder, len(raw.deviance)
    order = np.arange(solved) if order is None else order[order < solved]
    return LassoPath(
        encoder.names,
        encoder.intercept,
        units.without_rows(),
        raw,
        sample.tally.total_weight,
        order,
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LassoFit(CoefficientFit, Tuned):
    """The result of `hx.lasso`. It has no standard errors, since the data chose its columns.

    Attributes
    ----------
    path : LassoPath
        The solutions at all penalties that were tried.
    """

    _model: Lasso
    path: LassoPath
    _place: int  # the position of the chosen penalty on the path
    _curve: Curve
    _sparse: Any = None  # A sparse X is held here, as a private copy, instead of in the design.

    _title = "Lasso"

    @property
    def penalty(self) -> float:
        """The λ that was used."""
        return float(self.path.penalties[self._place])

    @property
    def l1_ratio(self) -> float:
        """The share of the penalty that is on |β|."""
        return self._model.settings.l1_ratio

    @property
    def family(self) -> str:
        """The family's name."""
        return self._model.family.name

    @property
    def selected(self) -> list[str]:
        """The names of the coefficients that are not zero, without the intercept."""
        encoder = self._sample.encoder
        return [encoder.names[j] for j in np.flatnonzero(self.coef) if j >= encoder.intercept]

    @property
    def df(self) -> int:
        """The number of coefficients that are not zero, without the intercept."""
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
        """The largest violation of the optimality conditions, as a fraction of the penalty."""
        return float(self.path.kkt_violation[self._place])

    @property
    def converged(self) -> bool:
        """Whether the solution met its tolerance."""
        return self.path._raw.end != "unconverged" or self._place < len(self.path.penalties) - 1

    def predict(
        self, new: Any = None, *, scale: str = "response", offset: Any = None, unseen: str = "raise"
    ) -> Floats:
        """Return predicted means, or with ``scale="link"`` the linear predictor.

        `new` may be sparse. The options are as for `LinearFit.predict`.

        Examples
        --------
        >>> hx.lasso("mpg ~ wt + hp", mtcars, penalty=1).predict({"wt": [3], "hp": [100]}).round(2)
        array([21.86])
        """
        if not is_sparse(new):
            return super().predict(new, scale=scale, offset=offset, unseen=unseen)
        check_choice("scale", scale, ("response", "link"))
        predictor = self._times(read_sparse(new))
        if offset is not None or self._sample.offsets is not None:
            if offset is None:
                raise DataError("the fit has an offset; pass offset= for the new rows")
            predictor += new_row_values(None, offset, "offset", len(predictor))
        return predictor if scale == "link" else self._inverse_link(predictor)[0]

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
        return draw("tuning" if len(self._curve.values) else "residuals", self, ax=ax)

    def _times(self, sparse: Any) -> Floats:
        skip = int(self._sample.encoder.intercept)
        if sparse.shape[1] != len(self.coef) - skip:
            raise DataError(
                f"the new data have {sparse.shape[1]:,} columns but the fit had "
                f"{len(self.coef) - skip:,}; give the same columns"
            )
        return np.asarray(sparse @ self.coef[skip:] + self.coef[:skip].sum())

    def _predictor(self, rows: NewRows) -> Floats:
        if self._sparse is None or rows.new is not None:
            return super()._predictor(rows)
        offset = 0.0 if rows.offset is None else rows.offset
        return self._times(self._sparse)[rows.design.rows] + offset

    def _inverse_link(self, predictor: Floats) -> tuple[Floats, Floats]:
        return self._model.family.mean_and_slope(predictor)

    def _statistics(self) -> State:
        return {
            "path": path_state(self.path._raw),
            "place": self._place,
            "tuning": self._curve.state(),
        }

    @classmethod
    def _restored(cls, saved: Record) -> Fields:
        fields, statistics = super()._restored(saved), saved.part("statistics")
        raw = restore_path(statistics.part("path"), len(fields["_solution"].coef))
        return fields | {
            "path": path_of(fields["_sample"], fields["_solution"], raw),
            "_place": statistics.count("place"),
            "_curve": Curve.restore(statistics.part("tuning")),
        }

    def _verify(self) -> None:
        if self._sparse is None:  # A sparse X was copied, so it cannot have changed.
            super()._verify()

    def _losses(self, sample: Sample, predictions: Floats) -> Floats:
        return self._model.family.rows(
            sample.own_response(), self._predictor(NewRows.of(sample))
        ).deviance

    @property
    def _metric(self) -> str:  # type: ignore[override]
        return "mean squared error" if self.family == "gaussian" else "mean deviance"


def fit_at(problem: Problem, raw: RawPath, place: int, curve: Curve) -> LassoFit:
    """Return the fit at one of a path's penalties, given by its position."""
    path, units = path_of(problem.sample, problem.solution, raw), problem.solution
    settings = problem.settings._replace(penalties=raw.penalties[[place]], is_relative=False)
    return LassoFit(
        _model=Lasso(problem.family, settings),
        _sample=problem.sample,
        _solution=units.moved_to(path._working(place, place + 1)[0], units.origin),
        path=path,
        _place=place,
        _curve=curve,
        _sparse=problem.sparse,
    )


@dataclass(frozen=True, eq=False)
class Lasso(Model[LassoFit]):
    family: Family
    settings: PathSettings  # These hold just the chosen penalty.

    kind = "lasso"

    def fit(self, sample: Sample, like: LassoFit | None = None) -> LassoFit:
        sparse = None if like is None else like._sparse
        problem = Problem.of(sample, sparse, self.family, self.settings, keeps=like is None)
        return fit_at(problem, problem.solve(None, False)[0], 0, Curve.empty("penalty"))

    def options(self) -> State:
        settings = self.settings
        return {
            "family": self.family.name,
            "penalty": float(settings.penalties[0]),
            "l1_ratio": settings.l1_ratio,
            "standardize": settings.standardize,
            "factors": settings.factors,
            "tol": settings.tol,
            "max_iter": settings.max_iter,
        }

    @classmethod
    def restore(cls, saved: Record) -> LassoFit:
        options = saved.part("options")
        settings = PathSettings(
            l1_ratio=options.number("l1_ratio"),
            standardize=options.flag("standardize"),
            factors=options.floats("factors", None),
            scale=np.empty(0),
            penalties=np.array([options.number("penalty")]),
            is_relative=False,
            tol=options.number("tol"),
            max_iter=options.count("max_iter"),
        )
        family = Family.named(options.text("family"), None, None)
        return LassoFit._restore(cls(family, settings), saved)
