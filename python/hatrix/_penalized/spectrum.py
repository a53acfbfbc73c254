"""The one decomposition behind ridge, principal components and their regression."""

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
    """The centred, weighted slopes over their `units` are U·diag(values)·axes'.

    Arrays over directions start with the intercept, if there is one, which nothing shrinks.
    """

    sample: Sample
    solution: Solution  # for its units and rows only
    first_row: Floats  # of the root: the intercept's direction; empty if there is none
    units: Floats  # a working slope times this is the penalised one
    values: Floats
    axes: Floats
    effects: Floats  # the response in each direction
    rss: float  # what no direction explains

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
        return len(self.first_row)

    def basis(self, lengths: Floats) -> Floats:
        """Takes the working design to the intercept and the first few directions over `lengths`."""
        slopes = self.axes[:, : len(lengths)] / self.units[:, None] / lengths
        if not self.skip:
            return slopes
        first = self.first_row[0]
        top = np.r_[1.0, -first[1:] @ slopes] / first[0]
        return np.vstack([top, np.pad(slopes, ((0, 0), (1, 0)))])

    @lazy
    def directions(self) -> Floats:
        return self.basis(self.values)

    @lazy
    def rotation(self) -> tuple[Design | tuple[Floats, Floats], Floats]:
        """Rows or their units; what takes them to the directions and the least-squares residual."""
        solution, directions = self.solution, self.directions
        factors = np.pad(directions, ((0, 1), (0, 1)))
        factors[:, -1] = np.append(-directions @ self.effects, 1 / solution.all_scales[-1])
        if self.sample.tally.n_rows > len(directions):
            return (solution.all_shifts, solution.all_scales), factors
        return Design.of(core.materialize(solution.design, None) @ factors), np.eye(
            factors.shape[1]
        )

    def with_intercept(self, shares: Floats, value: float) -> Floats:
        """Puts the intercept's row before a row for each direction."""
        return np.concatenate([np.full((self.skip, *shares.shape[1:]), value), shares])

    def working_coefs(self, kept: Floats) -> Floats:
        """A column for each column of `kept`, the share that is kept of each direction."""
        return self.directions @ (self.with_intercept(kept, 1.0) * self.effects[:, None])

    def fitted_solution(self, kept: Floats, lengths: Floats) -> Solution:
        """With the first few directions whitened to `lengths`."""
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
        """The RSS when these shares of each direction are removed."""
        return self.rss + self.effects[self.skip :] ** 2 @ removed**2

    def completed(self) -> Spectrum:
        """With axes for the directions in which the data do not vary."""
        from scipy.linalg import qr

        rest = qr(self.axes)[0][:, len(self.values) :] if self.axes.size else np.eye(len(self.axes))
        return replace(self, axes=np.hstack([self.axes, rest]))


def _wide_root(sample: Sample) -> tuple[Solution, Floats, Floats]:
    """The rows themselves, reflected so that the intercept's direction is the first."""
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
    """Standard deviations with divisor n. A constant column has its size instead, or else 1."""
    total = sample.tally.total_weight
    variances = squares = np.einsum("ij,ij->j", slopes, slopes) / total
    if not sample.encoder.intercept:
        variances = squares - (sample.total(solution.without_rows().column_sums) / total) ** 2
        variances = np.where(variances > 1e-13 * squares, variances, squares)
    return np.sqrt(np.where(variances > 0, variances, 1.0))


def _decompose(matrix: Floats, cutoff: float) -> tuple[Floats, Floats, Floats]:
    """The thin SVD, by way of the rows' Gram matrix where that is accurate, since it is quicker."""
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
    """The mean squared error and its standard error, for each column of what `kept` gives."""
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
