"""The covariance of a fit's coefficients, held in whitened coordinates (see solution.py)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hatrix._design import Design
from hatrix._errors import warn
from hatrix._inference.satterthwaite import ClusterSpectra
from hatrix._native import core
from hatrix._store.record import Record, State
from hatrix._types import Floats, Mask

# A linear combination has no variance if more than this share of its squared length lies in the
# `unknown` directions. A smaller share is taken for rounding error.
_UNKNOWN_SHARE = 1e-12


@dataclass(eq=False)
class Covariance:
    kind: str
    # These are the degrees of freedom of t and F tests. Infinity gives normal and chi-squared
    # tests.
    df: float
    dispersion: float = 1.0
    meat: Floats | None = None  # None stands for the identity matrix.
    # This matrix projects onto the directions whose variance the data cannot estimate.
    unknown: Floats | None = None
    note: str = ""
    withheld: Mask | None = None  # This marks coefficients with no standard error or Wald test.
    lags: int | None = None  # This is the number of lags in a HAC covariance.
    # With these, each test has its own degrees of freedom, and `df` is only their upper limit.
    spectra: ClusterSpectra | None = None

    @property
    def allows_dependence(self) -> bool:
        """Whether the rows may be correlated, within clusters or in time."""
        return self.kind.startswith("CR") or self.kind == "HAC"

    def df_of(self, loadings: Floats) -> Floats | float:
        """Return the degrees of freedom of the t statistic of each row of `loadings`."""
        if self.spectra is None:
            return self.df
        distinct, places = np.unique(loadings, axis=0, return_inverse=True)
        df = np.array([self.spectra.df(row[None, :]) for row in distinct])
        # A combination that does not vary has an interval of no width on any degrees of freedom.
        return np.where(loadings.any(axis=1), df[places.ravel()], self.df)

    def warn_if_ignored(self, what: str, remedy: str) -> None:
        """Warn that `what` takes the rows for independent, if this covariance does not."""
        if self.allows_dependence:
            warn(
                f"{what} treats the rows as independent, although the fit's {self.kind} covariance "
                f"does not; {remedy}"
            )

    def state(self) -> State:
        return {
            "kind": self.kind,
            "df": self.df,
            "dispersion": self.dispersion,
            "meat": self.meat,
            "unknown": self.unknown,
            "note": self.note,
            "withheld": self.withheld,
            "lags": self.lags,
        } | ({} if self.spectra is None else {"spectra": self.spectra.state()})

    @staticmethod
    def restore(saved: Record, basis: Floats) -> Covariance:
        """Read a saved covariance, and check its shapes against the `basis` of the solution."""
        p, rank = basis.shape
        return Covariance(
            saved.text("kind"),
            saved.number("df"),
            saved.number("dispersion"),
            saved.floats("meat", rank, rank) if saved.has("meat") else None,
            saved.floats("unknown", rank, rank) if saved.has("unknown") else None,
            saved.text("note"),
            saved.mask("withheld", p) if saved.has("withheld") else None,
            saved.count("lags") if saved.has("lags") else None,
            ClusterSpectra.restore(saved.part("spectra"), rank, int(saved.number("df")) + 1)
            if saved.has("spectra")
            else None,
        )

    def standard_errors(self, loadings: Floats) -> Floats:
        """Return the standard errors of linear combinations of the whitened coefficients.

        Each row of `loadings` is one combination.
        """
        lengths: Floats = np.einsum("ij,ij->i", loadings, loadings)
        if self.meat is None:
            return np.sqrt(lengths * self.dispersion)
        variances = np.einsum("ij,ij->i", loadings @ self.meat, loadings)
        return self._roots(variances, lengths, self.is_unknown(loadings))

    def row_errors(self, design: Design, basis: Floats) -> Floats:
        """Return the standard error of the linear predictor in each row of a working design."""
        lengths = core.quadratic_forms(design, basis, None)
        if self.meat is None:
            return np.sqrt(lengths * self.dispersion)
        unknown = np.zeros(len(lengths), bool)
        if self.unknown is not None:
            unknown = core.quadratic_forms(design, basis, self.unknown) > _UNKNOWN_SHARE * lengths
        return self._roots(core.quadratic_forms(design, basis, self.meat), lengths, unknown)

    def matrix(self, loadings: Floats) -> Floats:
        weighted = loadings if self.meat is None else loadings @ self.meat
        matrix: Floats = weighted @ loadings.T
        matrix = (matrix + matrix.T) * (self.dispersion / 2)
        unknown = self.is_unknown(loadings)
        matrix[unknown] = matrix[:, unknown] = np.nan
        return matrix

    def is_unknown(self, loadings: Floats) -> Mask:
        if self.unknown is None:
            return np.zeros(len(loadings), bool)
        inside = np.einsum("ij,ij->i", loadings @ self.unknown, loadings)
        unknown: Mask = inside > _UNKNOWN_SHARE * np.einsum("ij,ij->i", loadings, loadings)
        return unknown

    def _roots(self, variances: Floats, lengths: Floats, unknown: Mask) -> Floats:
        assert self.meat is not None
        rounding = 1e-12 * lengths * np.abs(self.meat).max(initial=0.0)
        negative = variances < -rounding
        if negative.any():
            warn(
                f"the {self.kind} covariance is not positive definite, so {negative.sum():,} "
                "standard errors are NaN; use another cov, or fewer terms"
            )
        roots = np.sqrt(np.maximum(variances, 0.0) * self.dispersion)
        roots[negative | unknown] = np.nan
        return roots
