"""Fits a linear model of each of many responses on the same predictors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hatrix._design import Design
from hatrix._errors import DataError, listing, warn
from hatrix._inference.solution import Solution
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
    ManyFits,
    failed_with_gaps,
    finished,
    linear_estimates,
    replace_estimates,
)
from hatrix._native import core
from hatrix._reading import read_sample
from hatrix._records import ManyEstimates, Projection
from hatrix._types import Array, Floats, lazy


@dataclass(eq=False)
class _Responses(Permuter):
    solution: Solution

    @lazy
    def fitted(self) -> Projection:
        return self.project(self.frame)

    def statistics(self, name: str | None) -> tuple[Callable[[Array], Floats], int]:
        encoder = self.sample.encoder
        slopes = [encoder.names[j] for j in self.solution.kept[encoder.intercept :]]
        name = slopes[0] if name is None and len(slopes) == 1 else name
        if name not in slopes:
            raise DataError(f"name the coefficient to test, one of {listing(slopes)}")
        along, squares, _ = self.verified(self.frame, self.fitted)
        # Rotate the orthonormal basis of the design, so that its first vector is the part of the
        # tested column that the other columns do not explain.
        loading = self.solution.unit_loadings[encoder.names.index(name)]
        rotation = np.linalg.qr(loading[:, None], mode="complete")[0]
        frame, p = self.frame @ rotation, len(loading)
        reduced = squares - ((rotation[:, 1:].T @ along) ** 2).sum(axis=0)

        def statistics(orders: Array) -> Floats:
            moved = frame[orders.T].reshape(len(frame), -1)
            moved = less_projection(moved, frame[:, 1:]) if p > 1 else moved
            parts = self.project(moved).along.reshape(len(orders), p, -1) ** 2
            return np.asarray(parts[:, 0] / (reduced - parts[:, 1:].sum(axis=1)))

        return statistics, p


def fit_responses(
    X: Any, Y: Any, *, weights: Any = None, intercept: bool = True, missing: str | None = None
) -> ManyFits:
    """Fit a linear model of each column of `Y` on `X`, from one factorisation.

    Parameters
    ----------
    X : array or data frame
    Y : array or data frame
        A response with missing values is fitted on its own complete rows.
    weights, intercept, missing
        As for `hx.ols`. `missing` applies to `X` and `weights`.

    Returns
    -------
    ManyFits

    Examples
    --------
    >>> hx.fit_responses(mtcars[["wt"]], mtcars[["mpg", "hp"]]).coef.round(2)
    array([[37.29, -5.34],
           [-1.82, 46.16]])
    """
    if isinstance(X, str):
        raise DataError("X must be an array or a data frame, not a formula")
    responses = Columns.read(Y, "Y")
    blank = np.zeros(np.shape(X)[:1] if not isinstance(X, dict) else len(responses.parts[0]))
    sample = read_sample(
        X, blank, intercept=intercept, missing=missing, options={"weights": weights}
    )
    if len(responses.keys) * len(sample.encoder.names) > 200_000_000:
        raise DataError(
            "responses × coefficients is limited to 200,000,000; fit the responses in parts"
        )
    design, null = responses.beside(sample, Y), fit_least_squares(sample)
    solution, independent = null._solution, independent_design(null)
    kept = solution.kept
    shared = _Responses(
        sample, design, sample.weights, orthonormal(solution, sample.weights), solution
    )
    (along, squares, shifts), (n, p) = shared.fitted, shared.frame.shape
    with np.errstate(all="ignore"):
        rss = squares - np.einsum("ij,ij->j", along, along)
        coef = core.multiply(
            Design.of(along.T), (solution.unit_loadings * solution.scale[:, None])[kept].T
        )
        coef[:, 0] += shifts
        is_clear = (squares < MOST_CANCELLATION * rss) & (rss > 1e-200) & (n > p)
    found = linear_estimates(coef, np.broadcast_to(solution.unscaled_se[kept], coef.shape), n, rss)
    nothing = design._replace(blocks=())
    if len(rest := np.flatnonzero(~is_clear)):
        found = found._replace(errors=found.errors.copy())
        try:
            fits = core.fit_columns(
                independent, design, nothing, rest, sample.weights, np.empty(0), p
            )
        except core.NonFiniteData:
            raise responses.infinity_error(rest) from None
        replace_estimates(found, rest, fits)
    if p < len(solution.coef):
        found = _widened(found, kept, len(solution.coef))
    n_aliased = np.zeros(len(rss), np.int64)
    for own, models in responses.with_aliasing(sample, failed_with_gaps(found, n), p):
        fits = core.fit_columns(
            design_of(sample, own), design, nothing, models, sample.weights, np.empty(0), len(own)
        )
        replace_estimates(found, models, _widened(fits, own, len(solution.coef)))
        n_aliased[models] = p - len(own)
    if len(partial := np.flatnonzero((n_aliased > 0) & (found.status == 0))):
        warn(
            f"in {len(partial):,} of {len(rss):,} models, some predictors are collinear on the "
            "rows where the response is not missing, and their coefficients are NaN; the first is "
            f"{responses.keys[partial[:1]].tolist()[0]!r}"
        )
    names = sample.encoder.names
    return finished(ManyFits(responses.keys, names, found, p, True, shared, n_aliased))


def _widened(found: ManyEstimates, kept: Array, width: int) -> ManyEstimates:
    """Return the estimates with NaN for the coefficients that are not among `kept`."""
    coef, errors = np.full((2, len(found.coef), width), np.nan)
    coef[:, kept], errors[:, kept] = found.coef, found.errors
    return found._replace(coef=coef, errors=errors)
