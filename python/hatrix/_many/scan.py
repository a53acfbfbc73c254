"""Regresses one response on each feature in turn, adjusted for the same covariates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._errors import DataError
from hatrix._glm.family import Family
from hatrix._glm.glm import GeneralizedLinear
from hatrix._linear.ols import fit_least_squares
from hatrix._many.columns import (
    MOST_CANCELLATION,
    Columns,
    Permuter,
    design_of,
    independent_design,
    less_projection,
    orthonormal,
)
from hatrix._many.result import (
    STATUSES,
    ManyFits,
    failed_with_gaps,
    finished,
    linear_estimates,
    replace_estimates,
)
from hatrix._native import core
from hatrix._options import check_choice
from hatrix._reading import read_covariates
from hatrix._records import GlmProblem, ManyEstimates, Projection
from hatrix._types import Array, Floats, lazy


@dataclass(eq=False)
class _Features(Permuter):
    residuals: Floats  # the Pearson residuals of the fit on the covariates alone

    @lazy
    def fitted(self) -> Projection:
        return self.project(np.c_[self.frame, self.residuals])

    @lazy
    def remainders(self) -> Floats:
        """Each feature's residual sum of squares after regression on the covariates."""
        along = self.fitted.along[:-1]
        return np.asarray(self.fitted.squares - np.einsum("ij,ij->j", along, along))

    def statistics(self, name: str | None) -> tuple[Callable[[Array], Floats], int]:
        if name is not None:
            raise ValueError("a scan tests its features, so leave out name=")
        self.verified(np.c_[self.frame, self.residuals], self.fitted)

        def squared_correlations(orders: Array) -> Floats:
            moved = less_projection(self.residuals[orders].T, self.frame)
            moved /= np.linalg.norm(moved, axis=0)
            return np.asarray(self.project(moved).along ** 2 / self.remainders)

        return squared_correlations, 1


def scan(
    features: Any,
    y: Any,
    covariates: Any = None,
    family: str = "gaussian",
    *,
    weights: Any = None,
    missing: str | None = None,
) -> ManyFits:
    """Regress `y` on an intercept, the covariates and each feature in turn.

    Parameters
    ----------
    features : array or data frame
        A column for each feature, of any real dtype; a memmap too. It is not copied. A feature with
        missing values is fitted on its own complete rows.
    y : array
    covariates : array or data frame, optional
    family : {"gaussian", "binomial"}
        Each logistic model is iterated to its own maximum, starting from the fit without features.
    weights, missing
        As for `hx.ols`. `missing` applies to all but the features.

    Returns
    -------
    ManyFits
        Its `coef`, `se`, `statistic` and `pvalue` are vectors, for the features.

    Examples
    --------
    >>> hx.scan(mtcars[["hp", "qsec"]], mtcars.mpg, mtcars[["wt"]]).coef.round(3)
    array([-0.032,  0.929])
    """
    check_choice("family", family, ("gaussian", "binomial"))
    columns, is_linear = Columns.read(features, "features"), family == "gaussian"
    sample = read_covariates(
        covariates, y, missing, options={"weights": weights}, two_level=not is_linear
    )
    design, after = columns.beside(sample, features), sample.design._replace(blocks=())
    model: GlmProblem | Floats | None = sample.weights
    if is_linear:
        null = fit_least_squares(sample)
        before = independent_design(null)
        frame = orthonormal(null._solution, sample.weights)
        shared = _Features(sample, design, sample.weights, frame, null.residuals("pearson"))
        after, start = after.with_column(sample.response), np.empty(0)
    else:
        before, shared, model, start = _logistic_null(sample, design)

    found, rest = _projected(shared, is_linear)
    try:
        replace_estimates(
            found, rest, core.fit_columns(before, design, after, rest, model, start, 1)
        )
    except core.NonFiniteData:
        raise columns.infinity_error(rest) from None
    rank, n_aliased = shared.frame.shape[1], np.zeros(len(columns.keys), np.int64)
    for kept, models in columns.with_aliasing(sample, failed_with_gaps(found, design.n_rows), rank):
        fits = core.fit_columns(design_of(sample, kept), design, after, models, model, start[:0], 1)
        replace_estimates(found, models, fits)
        n_aliased[models] = rank - len(kept)
    for j in np.flatnonzero(found.status == STATUSES.index("collinear")).tolist():
        values = sample.used(columns.column(j))
        if np.nanmin(values) == np.nanmax(values):
            found.status[j] = STATUSES.index("constant")
    return finished(ManyFits(columns.keys, (), found, rank + 1, is_linear, shared, n_aliased))


def _logistic_null(sample: Sample, design: Design) -> tuple[Design, _Features, GlmProblem, Floats]:
    null = GeneralizedLinear(Family.named("binomial", None, None)).fit(sample)
    if not null.converged:
        raise DataError(
            "y is constant, or the covariates alone separate it, so no model has a finite "
            "estimate; see hx.glm(covariates, y, family='binomial')"
        )
    weights = null._scores(sample).weights
    frame = orthonormal(null._solution, weights)
    shared = _Features(sample, design, weights, frame, null.residuals("pearson"))
    return (
        independent_design(null),
        shared,
        null._problem,
        np.r_[null.coef[null._solution.kept], 0.0],
    )


def _projected(shared: _Features, is_linear: bool) -> tuple[ManyEstimates, Array]:
    """Return estimates from regressing residuals on residuals, and the features left to refit.

    A feature needs a full fit if it has missing values, if this shortcut would lose accuracy, or if
    the model is logistic.
    """
    (n, p), total = shared.frame.shape, float(np.sum(shared.residuals**2))
    with np.errstate(all="ignore"):
        left, products = shared.remainders, shared.fitted.along[-1]
        coef = products / left
        rss = total - coef * products
        is_clear = (shared.fitted.squares < MOST_CANCELLATION * left) & (left > 1e-200)
        is_clear &= (total < MOST_CANCELLATION * rss) & (is_linear and n > p + 1)
        found = linear_estimates(coef[:, None], left[:, None] ** -0.5, n, rss)
        return found, np.flatnonzero(~is_clear)
