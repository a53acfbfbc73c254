"""The singular value decomposition that ridge, PCA and principal component regression share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hatrix._data.folds import Folds, fold_means
from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._inference.solution import Solution, blank_solution
from hatrix._linear.ols import fit_least_squares
from hatrix._native import core
from hatrix._progress import Progress
from hatrix._types import Floats, lazy


@dataclass(eq=False)
class Spectrum:
    """The SVD U·diag(values)·axes' of the predictors, centred, weighted and divided by `units`.

    Ridge and principal component regression multiply the response's coordinate on each column of U
    by a shrinkage factor. If there is an intercept, it comes first in `effects` and `directions`,
    and is never shrunk.
    """

    sample: Sample
    solution: Solution  # Only its design, shifts and scales are used.
    first_row: Floats  # the intercept's row of R in X = QR; empty if there is no intercept
    units: Floats  # The penalty applies to the scaled design's slopes times these.
    values: Floats
    axes: Floats
    effects: Floats  # the coordinates of the response on the columns of U
    rss: float  # the RSS of least squares on all components

    @staticmethod
    def of(sample: Sample, standardize: bool) -> Spectrum:
        skip, p = int(sample.encoder.intercept), len(sample.encoder.names)
        is_wide = not sample.is_streamed and sample.tally.n_rows <= p
        if is_wide:
            solution, root, effects, rss = *_wide_root(sample), 0.0
        else:
            fit = fit_least_squares(sample)
            solution, root, effects, rss = fit._solution, fit._solution.root, fit._effects, fit.rss
        slopes, units = root[skip:, skip:], solution.scale[skip:]
        if standardize:
            units = _deviations(sample, solution, slopes)
        left, values, axes = _decompose(slopes / units, 1e-13 if is_wide else 0.0)
        along = effects[skip:] @ left
        if len(values) < len(slopes):
            rss += float(np.sum((effects[skip:] - left @ along) ** 2))
        along = np.r_[effects[:skip], along]
        return Spectrum(sample, solution, root[:skip], units, values, axes, along, rss)

    @property
    def skip(self) -> int:
        """The number of intercepts, 0 or 1."""
        return len(self.first_row)

    def basis(self, lengths: Floats) -> Floats:
        """Return the matrix that maps the scaled design to the intercept and the first components.

        There is a component for each of `lengths`, and its scores are divided by that length.
        """
        slopes = self.axes[:, : len(lengths)] / self.units[:, None] / lengths
        if not self.skip:
            return slopes
        first = self.first_row[0]
        top = np.r_[1.0, -first[1:] @ slopes] / first[0]
        return np.vstack([top, np.pad(slopes, ((0, 0), (1, 0)))])

    @lazy
    def directions(self) -> Floats:
        """The matrix that maps the scaled design to the intercept and the columns of U."""
        return self.basis(self.values)

    @lazy
    def rotation(self) -> tuple[Design | tuple[Floats, Floats], Floats]:
        """The inputs from which leave-one-out errors are computed.

        The second is a matrix that maps a row of the scaled design and response to its row of U and
        its least-squares residual. The first is the shifts and scales of those columns. For wide
        data it is the mapped rows themselves, and the matrix is the identity.
        """
        solution, directions = self.solution, self.directions
        factors = np.pad(directions, ((0, 1), (0, 1)))
        factors[:, -1] = np.append(-directions @ self.effects, 1 / solution.all_scales[-1])
        if self.sample.tally.n_rows > len(directions):
            return (solution.all_shifts, solution.all_scales), factors
        return Design.of(core.materialize(solution.design, None) @ factors), np.eye(
            factors.shape[1]
        )

    def with_intercept(self, shares: Floats, value: float) -> Floats:
        """Return the factors of the components, after `value` for the intercept if there is one."""
        return np.concatenate([np.full((self.skip, *shares.shape[1:]), value), shares])

    def working_coefs(self, kept: Floats) -> Floats:
        """Return the scaled design's coefficients for each column of shrinkage factors."""
        return self.directions @ (self.with_intercept(kept, 1.0) * self.effects[:, None])

    def fitted_solution(self, kept: Floats, lengths: Floats) -> Solution:
        """Return the Solution for the shrinkage factors `kept`.

        `lengths` are the singular values of the matrix whose cross-product the estimator inverts.
        For ridge they are the roots of values² + penalty.
        """
        root = self.axes[:, : len(lengths)].T * lengths[:, None] * self.units
        root = np.vstack([self.first_row, np.pad(root, ((0, 0), (self.skip, 0)))])
        p = root.shape[1]
        solution = replace(
            self.solution,
            coef=np.zeros(p),
            kept=np.arange(len(root)),
            is_minimum_norm=len(root) < p,
        )
        solution = solution.moved_to(self.working_coefs(kept[:, None])[:, 0], solution.origin)
        return solution.rewhitened(root, self.basis(lengths))

    def squares(self, removed: Floats) -> Floats:
        """Return the RSS, given one minus the shrinkage factor of each component."""
        return self.rss + self.effects[self.skip :] ** 2 @ removed**2

    def completed(self) -> Spectrum:
        """Return a copy whose `axes` also span the directions in which the data do not vary."""
        from scipy.linalg import qr

        rest = qr(self.axes)[0][:, len(self.values) :] if self.axes.size else np.eye(len(self.axes))
        return replace(self, axes=np.hstack([self.axes, rest]))


def _wide_root(sample: Sample) -> tuple[Solution, Floats, Floats]:
    """Return a Solution, a square root of X'X and the rotated response, for wide data.

    The rows themselves serve as the root. A Householder reflection confines the intercept's column
    to the first row, which centres the others.
    """
    solution = blank_solution(sample, sample.design.with_column(sample.response))
    rows = core.materialize(solution.design, sample.total_weights)
    if not np.isfinite(np.einsum("ij,ij->", rows, rows)):
        sample.explain_bad_value()
    if sample.encoder.intercept:
        mirror = rows[:, 0] / np.linalg.norm(rows[:, 0])
        mirror[0] += 1.0
        rows -= np.outer(mirror @ rows, mirror / mirror[0]).T
    return solution, rows[:, :-1], rows[:, -1] / solution.all_scales[-1]


def _deviations(sample: Sample, solution: Solution, slopes: Floats) -> Floats:
    """Return the columns' standard deviations, with divisor n.

    A constant column gets 1, or its absolute value if the model has no intercept.
    """
    total = sample.tally.total_weight
    variances = squares = np.einsum("ij,ij->j", slopes, slopes) / total
    if not sample.encoder.intercept:
        variances = squares - (sample.total(solution.without_rows().column_sums) / total) ** 2
        variances = np.where(variances > 1e-13 * squares, variances, squares)
    return np.sqrt(np.where(variances > 0, variances, 1.0))


def _decompose(matrix: Floats, cutoff: float) -> tuple[Floats, Floats, Floats]:
    """Return the thin SVD. For a well-conditioned matrix M, the eigenvectors of MM' are quicker."""
    if len(matrix) > 50:
        squares, left = np.linalg.eigh(matrix @ matrix.T)
        if squares[0] > 1e-5 * squares[-1]:
            values, left = np.sqrt(squares[::-1]), left[:, ::-1]
            return left, values, matrix.T @ (left / values)
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    count = np.count_nonzero(values > cutoff * values.max(initial=0.0))
    return left[:, :count], values[:count], right[:count].T


def fold_errors(
    folds: Folds, standardize: bool, kept: Callable[[Spectrum], Floats], progress: bool | None
) -> tuple[Floats, Floats]:
    """Return the cross-validated mean squared error and its standard error for each candidate.

    `kept` gives a column of shrinkage factors for each candidate, from a fold's decomposition.
    """
    losses = []
    with Progress(folds.n_folds, "folds", progress) as bar:
        for fold in range(folds.n_folds):
            spectrum = Spectrum.of(folds.sample.restricted(folds.codes != fold), standardize)
            rest, solution = folds.sample.restricted(folds.codes == fold), spectrum.solution
            errors = core.multiply(
                solution.working(rest.design), spectrum.working_coefs(kept(spectrum))
            )
            errors -= (rest.own_response() - solution.origin)[:, None]
            losses.append(np.einsum("i,ij,ij->j", rest.row_weights, errors, errors))
            bar.advance()
    return fold_means(np.array(losses), folds.weights)
