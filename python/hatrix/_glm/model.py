"""Describes a GLM to the C++ core, and fits it under linear restrictions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hatrix._data.detached import Elsewhere
from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._errors import DataError, warn
from hatrix._glm.family import Family, Tweedie
from hatrix._inference.base import Model
from hatrix._inference.solution import Solution
from hatrix._native import core
from hatrix._records import GlmProblem, GlmResult
from hatrix._store.record import Record, State
from hatrix._types import Floats

# A penalty that raises the deviance by less than this is taken to leave a single maximum.
_SLIGHT_PENALTY = 0.25


def check_trials(trials: object, family: Family) -> None:
    if trials is not None and not family.is_binomial:
        raise ValueError("trials= needs family='binomial' or 'quasibinomial'")


@dataclass(frozen=True, eq=False)
class GlmOptions(Model[Any]):
    """The options of `hx.glm`. `GeneralizedLinear`, in glm.py, adds the fitting."""

    family: Family
    tol: float = 1e-8
    max_iter: int = 200
    information: str = "expected"
    firth: bool = False

    def problem(self, sample: Sample, family: Family, checks: bool = False) -> GlmProblem:
        """Return the data and options for the C++ core. For data in chunks, there are no rows."""
        rows = (
            GlmProblem(family, np.empty(0))
            if sample.is_streamed
            else read_problem(sample, family, checks)
        )
        return rows._replace(
            tol=self.tol, max_iter=self.max_iter, information=self.information, firth=self.firth
        )

    def options(self) -> State:
        family = self.family
        return {
            "family": family.name,
            "link": family.link,
            "power": family.power if family.name == "tweedie" else None,
            "theta": family.theta or None,
            "information": self.information,
            "firth": self.firth,
            "tol": self.tol,
            "max_iter": self.max_iter,
        }


def saved_family(options: Record) -> Family:
    name = Tweedie(options.number("power")) if options.has("power") else options.text("family")
    theta = options.number("theta") if options.has("theta") else None
    return Family.named(name, options.text("link"), theta)


def read_problem(sample: Sample, family: Family, checks: bool = True) -> GlmProblem:
    """Return the rows for the C++ core. With `checks`, refuse a response out of range."""
    y, weights, trials = sample.own_response(), sample.total_weights, sample.options.get("trials")
    share = y if trials is None else y / trials
    if checks:
        family.check_response(share, sample.response_name, sample.rows)
        _check_counts(sample, family, y)
    if trials is not None:
        weights = trials if weights is None else trials * weights
    return GlmProblem(family, share, weights, sample.options.get("offset"))


def _check_counts(sample: Sample, family: Family, y: Floats) -> None:
    """Warn if a family of counts is given fractions."""
    if not family.has_fixed_dispersion:
        return
    counts, trials = y, sample.options.get("trials")
    if trials is not None:  # With whole successes, the failures of cbind() may still be fractions.
        counts = np.where(np.abs(y - np.rint(y)) > 1e-3, y, trials - y)
    elif np.array_equal(y, np.rint(y)):
        return
    elif family.is_binomial and sample.weights is not None:
        counts = y * sample.weights
    if (is_fraction := np.abs(counts - np.rint(counts)) > 1e-3).any():
        warn(
            f"the {family.name} family expects whole counts, but row "
            f"{sample.rows[is_fraction.argmax()]} has {counts[is_fraction.argmax()]:g}, so the "
            "standard errors may not hold; use a quasi family, or a robust cov"
        )


def read_solution(
    found: GlmResult, training: Design | Elsewhere, family: Family, start: Floats
) -> Solution:
    if found.solved is None:
        cause = "start gives" if len(start) else "every start that was tried gives"
        raise DataError(
            f"{cause} means outside the range of the {family.name} family; pass a feasible "
            "start=, or use the family's default link"
        )
    solution = Solution.of(found.solved, training)
    if solution.rank == 0:
        raise DataError("every column of the design is zero; add an intercept or a predictor")
    return solution


class Restricted(NamedTuple):
    working_coef: Floats
    score_squares: float  # This is Rao's score statistic at a dispersion of 1.
    # This is the deviance, with Firth's penalty if the model has it, or NaN if the fit failed.
    criterion: float


def fit_restricted(
    solution: Solution, model: GlmProblem, matrix: Floats, targets: Floats, start: Floats | None
) -> Restricted:
    """Fit the model subject to matrix @ coef = targets.

    `start` has coefficients of the centred and scaled columns, or is None for the default start.
    """
    working = solution.in_working_units(matrix)
    working[:, np.isnan(solution.coef)] = 0.0
    sizes = np.abs(working).max(axis=1, initial=0.0)

    def run(problem: GlmProblem, first: Floats) -> Any:
        return core.restricted_glm(
            solution.design, solution.kept, problem, first, working.T / sizes, targets / sizes
        )

    def is_optimum(found: Any) -> bool:
        return found.termination in ("converged", "boundary")

    def criterion(found: Any) -> float:
        return float(found.deviance - (found.log_determinant if model.firth else 0.0))

    starts = [np.empty(0)] if start is None else [start, np.empty(0)]
    best = next(filter(is_optimum, (run(model, first) for first in starts)), None)
    if has_firth_penalty(model):
        # The penalised likelihood can have several maxima, unless the penalty hardly moves the
        # fit. They lie at different distances along the way to the unpenalised maximum.
        def unpenalised(steps: int) -> Any:
            return run(model._replace(firth=False, max_iter=steps), np.empty(0))

        if best is None or not best.deviance - unpenalised(12).deviance < _SLIGHT_PENALTY:
            starts = [np.empty(0), *(unpenalised(steps).working_coef for steps in (2, 4, 6, 9))]
            starts += [] if best is None else [best.working_coef * k for k in (0, 0.3, 2)]
            for found in filter(is_optimum, (run(model, first) for first in starts)):
                if best is None or criterion(found) < criterion(best) - 1e-7:
                    best = found
    if best is None:
        return Restricted(solution.working_coef, np.nan, np.nan)
    return Restricted(best.working_coef, best.score_squares, criterion(best))


def has_firth_penalty(model: GlmProblem) -> bool:
    """Return whether the fit is Firth's with the canonical link, and so maximises a likelihood."""
    canonical = "logit" if model.family.variance == "binomial" else "log"
    return model.firth and model.family.link == canonical
