"""A fitted linear predictor, in the three coordinate systems that inference moves between.

* The user's: `coef` multiplies the columns as they were given.
* Working: the kernels see (x - shift) * scale. Predictions are formed here, where a large
  offset in x cannot cancel digits.
* Whitened: Z = X_working @ basis has Z'WZ = I, so every covariance is a small matrix in the
  middle of a sandwich whose bread is the identity.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hatrix._data.detached import Elsewhere, Gone
from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._errors import changed_data_error
from hatrix._native import core
from hatrix._records import Solved, Units
from hatrix._store.record import Record, State
from hatrix._types import Floats, Integers, Mask, lazy


@dataclass(eq=False)
class Solution:
    coef: Floats  # An aliased column has NaN.
    working_coef: Floats  # An aliased column has zero.
    unscaled_se: Floats  # These are the classical standard errors at a dispersion of 1.
    basis: Floats  # Its shape is (columns, rank), and Z = X_working @ basis.
    root: Floats  # Its shape is (rank, columns), and X_working = Z @ root.
    kept: Integers
    all_shifts: Floats
    all_scales: Floats
    fingerprint: int
    # These are the training rows. The response may be a last column, and then `all_shifts` and
    # `all_scales` end with its shift and scale.
    training: Design | Elsewhere
    origin: float = 0.0  # The linear predictor is origin + X_working @ working_coef.
    # If set, the design lacks full rank but no coefficient is dropped as aliased.
    is_minimum_norm: bool = False
    # If set, the model is defined on the centred columns, and has no intercept to absorb the
    # shifts.
    is_centred: bool = False

    @staticmethod
    def of(solved: Solved, training: Design | Elsewhere, origin: float = 0.0) -> Solution:
        """Combine a kernel's result with the rows that it was fitted to."""
        return Solution(*solved, training, origin)

    def state(self) -> State:
        return {
            "coef": self.coef,
            "working_coef": self.working_coef,
            "unscaled_se": self.unscaled_se,
            "basis": self.basis,
            "root": self.root,
            "kept": self.kept,
            "shifts": self.all_shifts,
            "scales": self.all_scales,
            "origin": self.origin,
            "is_minimum_norm": self.is_minimum_norm,
            "is_centred": self.is_centred,
        }

    @staticmethod
    def restore(saved: Record) -> Solution:
        coef = saved.floats("coef", None)
        p = len(coef)
        basis, shifts = saved.floats("basis", p, None), saved.floats("shifts", None)
        saved.require(len(shifts) in (p, p + 1), "shifts", "as long as coef, or one longer")
        return Solution(
            coef,
            saved.floats("working_coef", p),
            saved.floats("unscaled_se", p),
            basis,
            saved.floats("root", basis.shape[1], p),
            saved.integers("kept", None, below=p),
            shifts,
            saved.floats("scales", len(shifts)),
            0,
            Gone(),
            saved.number("origin"),
            saved.flag("is_minimum_norm"),
            saved.flag("is_centred"),
        )

    @property
    def source(self) -> Design:
        """The rows fitted, in the user's units."""
        if isinstance(self.training, Design):
            return self.training
        return self._columns(self.training.sample())

    def _columns(self, sample: Sample) -> Design:
        has_response = len(self.all_shifts) > len(self.coef)
        return sample.design_with_response() if has_response else sample.design

    def on(self, part: Sample) -> Solution:
        """Return the same estimate with the rows of `part`, if that is a chunk of those fitted."""
        return self if part.chunk is None else replace(self, training=self._columns(part))

    @property
    def design(self) -> Design:
        """The rows fitted, in working units."""
        return self.source.in_units(self.all_shifts, self.all_scales)

    @property
    def shift(self) -> Floats:
        return self.all_shifts[: len(self.coef)]

    @property
    def intercept_shifts(self) -> Floats:
        """The shift of each column that is absorbed by the intercept."""
        return 0 * self.shift if self.is_centred else self.shift

    @property
    def scale(self) -> Floats:
        return self.all_scales[: len(self.coef)]

    @property
    def rank(self) -> int:
        return len(self.kept)

    def verify(self) -> None:
        """Check, in one pass, that the user's data have not changed since the fit."""
        if isinstance(self.training, Design):
            self.check_fingerprint(core.fingerprint(self.design))
        else:
            self.training.verify()

    def check_fingerprint(self, found: int) -> None:
        """Check that the data have not changed, given a hash that another pass computed."""
        if not isinstance(self.training, Design):
            self.training.verify()
        elif found != self.fingerprint:
            raise changed_data_error()

    def working(self, design: Design) -> Design:
        return design.in_units(self.shift, self.scale)

    def predictor(self, working: Design) -> Floats:
        values = core.multiply(working, self.working_coef[:, None])[:, 0]
        values += self.origin
        return values

    @property
    def residual_factors(self) -> Floats:
        """The vector v for which [X, y] @ v, in working units, gives the residuals."""
        return np.append(-self.working_coef, 1 / self.all_scales[-1])

    def residuals(self) -> Floats:
        """Return the residuals. The design must end with the response, and have been verified."""
        return core.multiply(self.design, self.residual_factors[:, None])[:, 0]

    def column_sums(self, sample: Sample) -> Floats:
        """Return the weighted sum of each column, in working units."""
        return column_sums(self.working(sample.design), sample.row_weights)

    @lazy
    def offsets(self) -> Floats:
        """The multiple of the working intercept column that centring subtracts from each column."""
        offsets: Floats = self.intercept_shifts * self.scale / self.scale[:1]
        return offsets

    @lazy
    def unit_loadings(self) -> Floats:
        """The matrix that maps whitened coefficients to `coef / scale`."""
        loadings = self.basis.copy(order="K")
        loadings[:1] -= self.offsets @ self.basis
        return loadings

    def loadings(self, combinations: Floats) -> Floats:
        """Express linear combinations of `coef`, one in each row, in whitened coordinates."""
        return self.in_working_units(combinations) @ self.basis

    def in_working_units(self, combinations: Floats) -> Floats:
        return (combinations - combinations[:, :1] * self.intercept_shifts) * self.scale

    def moved_to(self, working_coef: Floats, origin: float) -> Solution:
        """Return a copy with other coefficients. A nonzero `origin` needs an intercept."""
        moved = replace(self, working_coef=working_coef, origin=origin)
        moved.coef = np.where(np.isnan(self.coef), np.nan, moved.user_coefs(working_coef))
        return moved

    def user_coefs(self, working: Floats) -> Floats:
        """Convert working coefficients to the user's units. A matrix has a row for each fit."""
        coefs = working * self.scale
        coefs[..., 0] += self.origin - coefs @ self.intercept_shifts
        return coefs

    def without_rows(self) -> Solution:
        """Return a copy that does not keep the training rows alive."""
        return replace(self, training=Gone())

    def rewhitened(self, root: Floats, basis: Floats) -> Solution:
        """Return a copy with the factorisation that other weights or other rows give."""
        moved = replace(self, root=root, basis=basis)
        errors = self.scale * np.linalg.norm(moved.unit_loadings, axis=1)
        return replace(moved, unscaled_se=np.where(np.isnan(self.coef), np.nan, errors))

    def user_root(self) -> Floats:
        """Return the matrix R for which R'R = X'WX, with X in the user's units."""
        root: Floats = (self.root + self.root[:, :1] * self.offsets) / self.scale
        return root

    @lazy
    def dependencies(self) -> tuple[Integers, Floats]:
        """The redundant columns, and each as a combination of the kept ones, in working units."""
        from scipy.linalg import solve_triangular

        others = np.setdiff1d(np.arange(len(self.coef)), self.kept)
        parts = solve_triangular(self.root[:, self.kept], self.root[:, others])
        norms = np.linalg.norm(self.root, axis=0)
        parts[np.abs(parts) * norms[self.kept, None] <= 1e-10 * norms[others]] = 0.0
        return others, parts

    def null_space(self) -> Floats:
        """Return a basis of the working design's null space, one vector per redundant column."""
        if self.is_minimum_norm and np.tril(self.root[:, self.kept], -1).any():
            # The root of a ridge or principal component fit is not triangular.
            axes = np.linalg.svd(self.root)[2][self.rank :].T
            return np.where(np.abs(axes) > 1e-10, axes, 0.0)
        others, parts = self.dependencies
        null = np.zeros((len(self.coef), len(others)))
        null[self.kept], null[others, np.arange(len(others))] = -parts, 1.0
        return null

    def undetermined(self, working: Design, total_weight: float) -> Mask:
        """Mark the rows whose prediction depends on which collinear columns were dropped."""
        null = self.null_space()
        sizes = np.linalg.norm(self.root, axis=0) / np.sqrt(total_weight)
        rounding = np.abs(null).T @ (1e-7 * sizes + 1e-12 * np.abs(self.shift * self.scale))
        return core.quadratic_forms(working, null / np.maximum(rounding, 1e-100), None) > 1


def column_sums(design: Design, weights: Floats) -> Floats:
    """Return X'weights."""
    return core.cluster_scores(design, weights, np.zeros(design.n_rows, np.int32), 1)[:, 0]


def factor_design(design: Design, weights: Floats | None = None) -> Solution:
    """Factorise a design without a response, to find its rank and its collinear columns."""
    padded = design.with_column(np.zeros(design.source_rows))
    return Solution.of(core.least_squares(padded, weights, "auto").solved, padded)


def blank_solution(sample: Sample, design: Design, keeps: bool = True) -> Solution:
    """Choose the shifts and scales of [X, y], and return a Solution with zero coefficients.

    If `keeps` is set, the data are also hashed, so that a later change to them can be detected.
    """
    try:
        shifts, scales = core.working_units(design)
    except core.NonFiniteData:
        sample.explain_bad_value()
    fingerprint = core.fingerprint(design.in_units(shifts, scales)) if keeps else 0
    return unfitted_solution(Units(shifts, scales), fingerprint, design, len(sample.encoder.names))


def unfitted_solution(
    units: Units, fingerprint: int, training: Design | Elsewhere, p: int
) -> Solution:
    """Return a Solution that has the shifts and scales of [X, y], and p zero coefficients."""
    zeros, basis = np.zeros(p), np.empty((p, 0))
    solved = Solved(zeros, zeros, zeros, basis, basis.T, np.arange(p), *units, fingerprint)
    return Solution.of(solved, training, float(units.shift[-1]))
