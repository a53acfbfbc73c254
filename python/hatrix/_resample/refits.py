"""Replicates that are refitted one by one: by the core, or in Python."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import DataError, held_warnings
from hatrix._inference.fit import ParametricFit
from hatrix._native import core
from hatrix._records import Plan, Refit, Scheme
from hatrix._resample.plan import plan_of, refusal, shifted_response
from hatrix._resample.rows import Rows
from hatrix._resample.scheme import batch_size, batches
from hatrix._types import Floats


@dataclass(eq=False)
class Refits(ABC):
    """A `Replicator` that refits the model to the weights or the response of each replicate."""

    plan: Plan
    y: Floats  # the response of the resampled rows, less the fit's origin

    @abstractmethod
    def _coefficients(self, part: slice) -> Floats:
        """Return a row of working coefficients for each replicate."""

    @abstractmethod
    def _covariances(self, scheme: Scheme, first: int, coefs: Floats) -> Floats:
        """Return the covariance of each replicate from `first` on, given its coefficients."""

    @property
    def batch_size(self) -> int:
        return 1

    def steps(self, part: slice) -> Floats:
        return self._coefficients(part) - self.plan.coef

    def covariances(self, steps: Floats, progress: bool | None) -> Iterator[tuple[slice, Floats]]:
        size = max(min(self.batch_size, 2**21 // len(self.plan.kept) ** 2), 1)
        for part in batches(len(steps), size, progress):
            yield (
                part,
                self._covariances(self.plan.scheme, part.start, steps[part] + self.plan.coef),
            )

    def variances(self, steps: Floats, loadings: Floats, progress: bool | None) -> Floats:
        parts = self.covariances(steps, progress)
        return np.concatenate([((loadings @ x) * loadings).sum(axis=-1) for _, x in parts])

    def original_covariance(self) -> Floats:
        return np.asarray(
            self._covariances(self.plan.scheme.unchanged(), 0, self.plan.coef[None])[0]
        )

    def data(self, k: int) -> tuple[Floats, Floats]:
        return self._data(self.plan.scheme, k)

    def _data(self, scheme: Scheme, k: int) -> tuple[Floats, Floats]:
        drawn = core.draws(scheme, k, 1)[0]
        if scheme.draws_weights:
            return drawn / (drawn.mean() if scheme.kind == "bayesian" else 1.0), self.y
        if self.plan.base is not None:
            drawn = self.plan.base + drawn * np.asarray(self.plan.carrier)
        return np.ones(len(drawn)), drawn


@dataclass(eq=False)
class CoreRefits(Refits):
    """The core refits each replicate, starting from the fit's coefficients."""

    model: Refit
    classical: bool = False  # whether a replicate's own covariance is the classical one

    @property
    def batch_size(self) -> int:
        return batch_size((self.plan.scheme.rows + 200) * (5 * len(self.plan.kept) ** 2 + 2000), 2)

    def _coefficients(self, part: slice) -> Floats:
        return core.refit_replicates(self.plan, self.model, part.start, part.stop - part.start).T

    def _covariances(self, scheme: Scheme, first: int, coefs: Floats) -> Floats:
        plan, rank = self.plan._replace(scheme=scheme), len(self.plan.kept)
        flat = core.replicate_covariances(plan, self.model, first, coefs.T, self.classical)
        return flat.T.reshape(-1, rank, rank)


@dataclass(eq=False)
class WeightedRefits(Refits):
    """Calls the model's own `fit` with each replicate's weights, if it has no faster way."""

    fit: ParametricFit
    sample: Sample  # Each row is repeated `freq` times.

    @staticmethod
    def of(fit: ParametricFit, scheme: Scheme) -> WeightedRefits:
        if not scheme.draws_weights:
            raise refusal(fit, "this scheme", "it does not say how to draw a new response")
        rows = Rows(fit._sample)
        sample = fit._sample.restricted(rows.of(np.arange(fit._sample.design.n_rows)))
        sample.options.pop("freq", None)
        return WeightedRefits(plan_of(fit, rows, scheme), shifted_response(fit, rows), fit, sample)

    def _refitted(self, counts: Floats) -> ParametricFit | None:
        """Return the fit under these counts, or None if it loses rank or does not converge."""
        part = self.sample.restricted(counts > 0)
        part.options["weights"] = part.options.get("weights", 1.0) * counts[counts > 0]
        try:
            with held_warnings():
                refit = self.fit._refit(part)
        except DataError:
            return None
        has_rank = np.array_equal(refit._solution.kept, self.plan.kept)
        return refit if has_rank and getattr(refit, "converged", True) else None

    def _coefficients(self, part: slice) -> Floats:
        solution = self.fit._solution
        changes = np.full((part.stop - part.start, len(solution.coef)), np.nan)
        for k in range(len(changes)):
            if refit := self._refitted(self.data(part.start + k)[0]):
                changes[k] = np.nan_to_num(refit.coef - solution.coef)
        changes[:, 0] += changes @ solution.intercept_shifts
        return np.asarray(solution.working_coef + changes / solution.scale)

    def _covariances(self, scheme: Scheme, first: int, coefs: Floats) -> Floats:
        return np.array([self._covariance(scheme, first + k) for k in range(len(coefs))])

    def _covariance(self, scheme: Scheme, k: int) -> Floats:
        """Return a replicate's sandwich covariance.

        Each copy of a resampled row or cluster counts as an independent one.
        """
        counts, rank = self._data(scheme, k)[0], len(self.plan.kept)
        if (refit := self._refitted(counts)) is None:
            return np.full((rank, rank), np.nan)
        used, solution, bread = np.flatnonzero(counts), refit._solution, refit._bread()
        scores, codes = (
            refit._scores(refit._sample),
            used if scheme.clusters is None else scheme.clusters[used],
        )
        sums = core.cluster_scores(
            scores.design, scores.values / np.sqrt(counts[used]), codes, int(codes.max()) + 1
        )
        loadings = solution.loadings(self.fit._solution.user_root())
        spread = (
            (loadings if bread is None else loadings @ bread)
            @ solution.basis.T
            @ sums[: len(solution.coef)]
        )
        return np.asarray(spread @ spread.T)
