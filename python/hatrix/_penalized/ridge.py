"""Ridge regression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from hatrix._data.folds import Curve, Folds
from hatrix._data.sample import Sample
from hatrix._inference.base import Model
from hatrix._inference.replicator import Replicator
from hatrix._inference.sandwich import choose_kind
from hatrix._native import core
from hatrix._options import check_flag, check_number
from hatrix._penalized.ridge_path import (
    gcv_errors,
    loo_errors,
    read_penalties,
    shares,
    usual_penalties,
)
from hatrix._penalized.spectral_fit import SpectralFit
from hatrix._penalized.spectrum import Spectrum, fold_errors
from hatrix._reading import pair_inputs, read_sample
from hatrix._records import RidgeRefit, Scheme
from hatrix._resample.plan import (
    assumes_equal_variances,
    plan_of,
    shifted_response,
    with_gaussian_errors,
)
from hatrix._resample.refits import CoreRefits
from hatrix._resample.rows import Rows
from hatrix._store.record import Record, State
from hatrix._types import Floats

_RULES = {"loo": "leave-one-out", "gcv": "GCV", "cv": "cross-validation", "cv-1se": "the 1-se rule"}
# Up to this many columns, a fit to collinear or wide data also keeps a basis of the null space.
_MOST_COMPLETED = 2000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RidgeFit(SpectralFit):
    """The result of `hx.ridge`.

    Attributes
    ----------
    rss : float
        The weighted residual sum of squares.
    """

    _model: Ridge

    _title = "Ridge regression"

    @property
    def penalty(self) -> float:
        """The λ that was used."""
        return self._model.penalty

    def _replicator(self, scheme: Scheme) -> Replicator:
        rows, standardize = Rows(self._sample), self._model.standardize
        plan = with_gaussian_errors(self, rows, plan_of(self, rows, scheme))
        penalty = self.penalty * (
            np.ones(len(self.coef)) if standardize else self._solution.scale**2
        )
        penalty[: self._layout.intercept] = 0.0
        model = RidgeRefit(
            shifted_response(self, rows), rows.of(self._sample.weights), penalty, standardize
        )
        return CoreRefits(plan, model.y, model, assumes_equal_variances(scheme))

    def _leave_one_out(self) -> Floats:
        solution, weights = self._solution, self._sample.weights
        leverage = core.quadratic_forms(solution.design, solution.basis, None)
        rest = 1 - leverage * (1.0 if weights is None else weights)
        return solution.residuals() / np.where(rest > 1e-7, rest, np.nan)

    def _notes(self) -> list[str]:
        return [f"Penalty: {self.penalty:.4g}{self._chosen_by}", *super()._notes()]


def ridge(
    formula: Any = None,
    data: Any = None,
    *,
    X: Any = None,
    y: Any = None,
    penalty: float | str = "loo",
    penalties: Any = None,
    standardize: bool = True,
    folds: Any = 10,
    seed: int | np.random.Generator | None = None,
    weights: Any = None,
    freq: Any = None,
    cov: str | None = None,
    cluster: Any = None,
    lags: int | None = None,
    intercept: bool = True,
    missing: str | None = None,
    progress: bool | None = None,
) -> RidgeFit:
    """Minimise RSS + penalty·‖β‖², as scikit-learn's `Ridge` does.

    The intercept is not penalised, and there may be more columns than rows. Other arguments are as
    for `hx.ols`.

    Parameters
    ----------
    penalty : float or {"loo", "gcv", "cv", "cv-1se"}
        A number, or the rule that chooses it: exact leave-one-out, generalised cross-validation,
        k-fold cross-validation, or the largest penalty within a standard error of its minimum.
    penalties : array, optional
        The penalties that the rule chooses from. By default they range from almost no shrinkage to
        almost complete shrinkage.
    standardize : bool
        Penalise the coefficients of columns scaled to a variance of 1, with divisor n.
    folds, seed
        As for `hx.cross_validate`.

    Returns
    -------
    RidgeFit

    Examples
    --------
    >>> fit = hx.ridge("mpg ~ .", mtcars)
    >>> round(fit.penalty, 1), round(fit.df, 2)
    (13.5, 5.02)
    """
    standardize, kind = check_flag("standardize", standardize), choose_kind(cov, cluster, lags)
    if not (isinstance(penalty, str) and penalty in _RULES):
        penalty = check_number("penalty", penalty, 0, np.inf, ", ".join(map(repr, _RULES)))
        if penalties is not None:
            raise ValueError(
                "penalties= is for a rule to choose from; to fit each, use hx.ridge_path"
            )
    grid = None if penalties is None else np.unique(read_penalties(penalties))[::-1]
    sample = read_sample(
        *pair_inputs(formula, data, X, y),
        intercept=intercept,
        missing=missing,
        options={"weights": weights, "freq": freq},
        cluster=cluster,
        streams=True,
    )
    spectrum, curve = Spectrum.of(sample, standardize), Curve.empty("penalty")
    if isinstance(penalty, str):
        values = usual_penalties(spectrum, 100) if grid is None else grid
        if penalty in ("loo", "gcv"):
            curve = _searched(spectrum, penalty, values, refines=grid is None)
        else:
            split = Folds.read(sample, folds, seed)
            errors = fold_errors(split, standardize, lambda x: shares(x, values)[0], progress)
            curve = Curve("penalty", _RULES[penalty], values, *errors)
        penalty = float(curve.values[curve.choose(penalty)])
    return Ridge(penalty, standardize).fit_spectrum(spectrum, curve)._under(kind, lags)


def _searched(spectrum: Spectrum, rule: str, values: Floats, refines: bool) -> Curve:
    """Return the errors on a grid, and with `refines` also on a finer one around its minimum."""
    errors_at = loo_errors if rule == "loo" else gcv_errors
    curve = Curve("penalty", _RULES[rule], values, errors_at(spectrum, values), values * np.nan)
    if not refines or not 0 < (best := curve.choose(rule)) < len(values) - 1:
        return curve
    closer = np.geomspace(values[best - 1], values[best + 1], 42)[1:-1]
    values, errors = np.r_[values, closer], np.r_[curve.errors, errors_at(spectrum, closer)]
    order = np.argsort(-values)
    return curve._replace(values=values[order], errors=errors[order], se=values * np.nan)


@dataclass(frozen=True, eq=False)
class Ridge(Model[RidgeFit]):
    penalty: float
    standardize: bool

    kind = "ridge"

    def fit(self, sample: Sample, like: RidgeFit | None = None) -> RidgeFit:
        return self.fit_spectrum(Spectrum.of(sample, self.standardize), Curve.empty("penalty"))

    def fit_spectrum(self, spectrum: Spectrum, curve: Curve) -> RidgeFit:
        """Fit from the decomposition that also served to choose the penalty."""
        kept, removed = (x[:, 0] for x in shares(spectrum, np.array([self.penalty])))
        squares, slopes = spectrum.values**2, len(spectrum.units)
        if len(squares) < slopes <= _MOST_COMPLETED and self.penalty > 0:
            spectrum, squares = spectrum.completed(), np.pad(squares, (0, slopes - len(squares)))
        return RidgeFit(
            _model=self,
            _sample=spectrum.sample,
            _solution=spectrum.fitted_solution(kept, np.sqrt(squares + self.penalty)),
            rss=float(spectrum.squares(removed)),
            _kept=spectrum.with_intercept(np.pad(kept, (0, len(squares) - len(kept))), 1.0),
            _total=float(spectrum.squares(np.ones(len(kept)))),
            _curve=curve,
        )

    def options(self) -> State:
        return {"penalty": self.penalty, "standardize": self.standardize}

    @classmethod
    def restore(cls, saved: Record) -> RidgeFit:
        options = saved.part("options")
        return RidgeFit._restore(cls(options.number("penalty"), options.flag("standardize")), saved)
