"""Bootstrap replicates of a nonlinear fit. They run in Python, because the model does."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hatrix._nonlinear.base import NonlinearEstimate
from hatrix._nonlinear.solver import Problem, unidentified
from hatrix._records import Scheme
from hatrix._resample.plan import assumes_equal_variances, plan_of, refusal, with_gaussian_errors
from hatrix._resample.refits import Refits
from hatrix._resample.rows import Rows
from hatrix._types import Floats, Integers


@dataclass(eq=False)
class NonlinearRefits(Refits):
    problem: Problem  # Each row is repeated `freq` times.
    scale: Floats  # The bootstrap works with the parameters divided by this.

    @staticmethod
    def of(fit: NonlinearEstimate, scheme: Scheme) -> NonlinearRefits:
        if fit.unidentified:
            raise refusal(fit, "the bootstrap", "its Jacobian is singular", "fewer parameters")
        rows, whole = Rows(fit._sample), fit._problem
        plan = plan_of(fit, rows, scheme)._replace(design=rows.design(fit._solution.design))
        plan = with_gaussian_errors(fit, rows, plan)._replace(base=rows.of(fit.fitted))
        weights, x = rows.of(fit._sample.weights), whole.x.take(rows.of(np.arange(len(whole.y))))
        roots = np.ones(rows.count) if weights is None else np.sqrt(weights)
        problem = replace(whole, x=x, y=rows.of(whole.y), roots=roots)
        return NonlinearRefits(plan, problem.y, problem, fit._solution.scale)

    def _replicate(self, scheme: Scheme, k: int) -> tuple[Problem, Floats, Integers]:
        """Return the replicate's problem, and the counts and positions of its rows."""
        counts, y = self._data(scheme, k)
        whole, rows = self.problem, np.flatnonzero(counts)
        roots = whole.roots[rows] * np.sqrt(counts[rows])
        return replace(whole, x=whole.x.take(rows), y=y[rows], roots=roots), counts[rows], rows

    def _coefficients(self, part: slice) -> Floats:
        coefs = np.full((part.stop - part.start, len(self.scale)), np.nan)
        for k in range(len(coefs)):
            problem = self._replicate(self.plan.scheme, part.start + k)[0]
            found = problem.solve(self.plan.coef * self.scale, True)
            if found.termination == "converged" and not (
                unidentified(problem.slopes(found.parameters), problem.function).any()
            ):
                coefs[k] = found.parameters / self.scale
        return coefs

    def _covariances(self, scheme: Scheme, first: int, coefs: Floats) -> Floats:
        return np.array([self._covariance(scheme, k, coef) for k, coef in enumerate(coefs, first)])

    def _covariance(self, scheme: Scheme, k: int, coef: Floats) -> Floats:
        rank = len(self.plan.kept)
        if np.isnan(coef).any():
            return np.full((rank, rank), np.nan)
        problem, counts, rows = self._replicate(scheme, k)
        residuals = problem.residuals(coef * self.scale)
        slopes = problem.slopes(coef * self.scale) * self.scale @ self.plan.basis
        bread = np.linalg.pinv(slopes.T @ slopes)
        if assumes_equal_variances(self.plan.scheme):
            return np.asarray(bread * np.mean(residuals**2))
        scores = slopes * (residuals / np.sqrt(counts))[:, None]
        if scheme.clusters is not None:
            scores = np.column_stack([np.bincount(scheme.clusters[rows], x) for x in scores.T])
        return np.asarray(bread @ scores.T @ scores @ bread)
