"""Replicates of a nonlinear fit. They run in Python, as the model does."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hatrix._native import core
from hatrix._nonlinear.solver import Problem, unidentified
from hatrix._progress import Progress
from hatrix._records import (
    Scheme,
)
from hatrix._resample.plan import Refits
from hatrix._types import Floats, Integers


@dataclass(eq=False)
class NonlinearRefits(Refits):
    """`model` is a name and the problem, with its rows repeated by `freq`."""

    @property
    def _scale(self) -> Floats:
        assert self.plan.design.scale is not None
        return self.plan.design.scale[: len(self.plan.coef)]

    def _replicate(self, scheme: Scheme, k: int) -> tuple[Problem, Floats, Integers]:
        """Its problem, and the counts and positions of its rows."""
        whole, plan = self.model, self.plan
        drawn = core.draws(scheme, k, 1)[0]
        if not scheme.draws_weights:
            y = plan.base + drawn * np.asarray(plan.carrier)
            return replace(whole, y=y), np.ones(len(y)), np.arange(len(y))
        rows = np.flatnonzero(drawn)
        counts = drawn[rows] / (drawn.mean() if scheme.kind == "bayesian" else 1.0)
        roots = whole.roots[rows] * np.sqrt(counts)
        return replace(whole, x=whole.x.take(rows), y=whole.y[rows], roots=roots), counts, rows

    def coefficients(self, total: int, progress: bool | None) -> Floats:
        coefs, start = np.full((total, len(self._scale)), np.nan), self.plan.coef * self._scale
        with Progress(total, "replicates", progress) as bar:
            for k in range(total):
                problem = self._replicate(self.plan.scheme, k)[0]
                found = problem.solve(start, True)
                if found.termination == "converged" and not (
                    unidentified(problem.slopes(found.parameters), problem.function).any()
                ):
                    coefs[k] = found.parameters / self._scale
                bar.advance()
        return coefs

    def _covariance(self, scheme: Scheme, k: int, coef: Floats) -> Floats:
        rank = len(self.plan.kept)
        if np.isnan(coef).any():
            return np.full((rank, rank), np.nan)
        problem, counts, rows = self._replicate(scheme, k)
        residuals = problem.residuals(coef * self._scale)
        slopes = problem.slopes(coef * self._scale) * self._scale @ self.plan.basis
        bread = np.linalg.pinv(slopes.T @ slopes)
        if self.classical:
            return np.asarray(bread * np.mean(residuals**2))
        scores = slopes * (residuals / np.sqrt(counts))[:, None]
        if scheme.clusters is not None:
            scores = np.column_stack([np.bincount(scheme.clusters[rows], x) for x in scores.T])
        return np.asarray(bread @ scores.T @ scores @ bread)

    def covariances(self, coefs: Floats, progress: bool | None) -> Iterator[tuple[slice, Floats]]:
        for k, coef in enumerate(coefs):
            yield slice(k, k + 1), self._covariance(self.plan.scheme, k, coef)[None]

    def original_covariance(self) -> Floats:
        return self._covariance(self.plan.scheme.unchanged(), 0, self.plan.coef)
