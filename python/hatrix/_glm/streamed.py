"""The passes of a generalised linear model over data in chunks."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from hatrix._data.sample import Sample, add
from hatrix._design import Design
from hatrix._errors import DataError
from hatrix._glm.estimate import Estimate
from hatrix._glm.family import Family
from hatrix._glm.model import read_problem, read_solution
from hatrix._glm.separation import Separation, can_separate, is_too_quick_to_separate
from hatrix._inference.solution import Solution
from hatrix._native import core
from hatrix._records import (
    Evaluation,
    GlmPass,
    GlmProblem,
    GlmResult,
    Pilot,
    ResponseSummary,
    Units,
)
from hatrix._stream.parts import merge_known
from hatrix._stream.stream import Stream, StreamedSample, merge_triangles
from hatrix._types import Floats

# This tolerance and number of iterations take a separated fit past `core.SEPARATED_VARIANCE`. The
# third number is a variance that such a fit exceeds much earlier.
_FULL_TOL, _FULL_STEPS, _SUSPECT_VARIANCE = 1e-8, 200, 20.0


class _FirstPass(NamedTuple):
    """A summary of the data, from a pass over the chunks before the first iteration."""

    # These are the number of rows; the sums of the weights, the weighted y and |y|; and the number
    # of rows in the chunks that gave a pilot fit.
    sums: Floats
    extremes: Floats  # These are the largest y, minus the smallest offset, and the largest offset.
    pilot: Pilot | None

    @staticmethod
    def of(family: Family, units: Units | None, sample: Sample) -> _FirstPass:
        """Summarise one chunk. Given `units`, also make a pilot fit to a sample of its rows."""
        problem = read_problem(sample, family)
        y, weights = problem.y, sample.row_weights
        offset = np.full(1, np.nan) if problem.offset is None else problem.offset
        pilot = None if units is None else core.glm_pilot(sample.design.in_units(*units), problem)
        sums = [len(y), weights.sum(), np.einsum("i,i", weights, y), np.abs(y).sum()]
        sums.append(0 if pilot is None else len(y))
        return _FirstPass(np.array(sums), np.array([y.max(), -offset.min(), offset.max()]), pilot)

    def merged(self, other: _FirstPass) -> _FirstPass:
        pilot = merge_known(lambda a, b: Pilot._make(add(a, b)), self.pilot, other.pilot)
        return _FirstPass(self.sums + other.sums, np.maximum(self.extremes, other.extremes), pilot)


class _ChunkPass(NamedTuple):
    """What each chunk needs in order to compute its part of one iteration."""

    units: Units
    family: Family
    response: ResponseSummary
    request: GlmPass

    def _inputs(self, sample: Sample) -> tuple[Design, GlmProblem, ResponseSummary, GlmPass]:
        is_null = len(self.units.shift) < len(sample.encoder.names)
        design = sample.design._replace(blocks=((),)) if is_null else sample.design
        problem = read_problem(sample, self.family, checks=False)
        return design.in_units(*self.units), problem, self.response, self.request

    def evaluation(self, with_gram: bool, sample: Sample) -> Evaluation:
        return core.glm_evaluation(*self._inputs(sample), with_gram)

    def triangle(self, floor: float, sample: Sample) -> Floats:
        return core.glm_triangle(*self._inputs(sample), floor)


def _merge_evaluations(a: Evaluation, b: Evaluation) -> Evaluation:
    largest = max(a.largest_weight, b.largest_weight)
    return Evaluation._make(add(a, b))._replace(largest_weight=largest)


class _Likelihood:
    """The likelihood of the model, or with `is_null` that of its intercept alone."""

    def __init__(
        self, stream: Stream, family: Family, with_pilot: bool = False, is_null: bool = False
    ) -> None:
        part = slice(1 if is_null else -1)
        self.stream, self.family = stream, family
        self._units = Units(stream.units.shift[part], stream.units.scale[part])
        self._header = Design(stream.head.header.blocks[part], 0).in_units(*self._units)
        task = partial(_FirstPass.of, family, self._units if with_pilot else None)
        first = stream.run(task, _FirstPass.merged)
        (n, weight, total, size, piloted), (largest, least, most) = first.sums, first.extremes
        self._pilot = None
        if first.pilot is not None and piloted > 0.8 * n:
            self._pilot = Pilot._make(x * (n / piloted) for x in first.pilot)
        self._response = ResponseSummary(
            n, weight / n, total / weight, size / n, largest, -least, most
        )

    def _pass(self, request: GlmPass) -> _ChunkPass:
        return _ChunkPass(self._units, self.family, self._response, request)

    def evaluate(self, request: GlmPass, with_gram: bool) -> Evaluation:
        with np.errstate(all="ignore"):
            return self.stream.run(
                partial(self._pass(request).evaluation, with_gram), _merge_evaluations
            )

    def _triangle(self, request: GlmPass, floor: float) -> Floats:
        with np.errstate(all="ignore"):
            return self.stream.run(partial(self._pass(request).triangle, floor), merge_triangles)

    def fit(self, problem: GlmProblem, start: Floats) -> GlmResult:
        return core.streamed_glm(
            self._header, self.evaluate, self._triangle, problem, self._response, start, self._pilot
        )

    def information(self, solution: Solution, kind: str) -> Floats:
        """Return that kind of information, in coordinates where the fit's own is the identity."""
        coef = np.empty(0) if kind == "near_data" else solution.working_coef
        gram = self.evaluate(GlmPass(kind, coef), with_gram=True).gram
        return np.asarray(solution.basis.T @ gram @ solution.basis)


def estimate_streamed(
    sample: StreamedSample, family: Family, model: GlmProblem, start: Floats
) -> Estimate:
    """Fit a GLM to data in chunks. `model` holds the options, and no rows."""
    stream = sample.stream
    if model.firth or family.estimates_theta:
        what = "firth=True" if model.firth else "estimating theta"
        raise DataError(
            f"{what} needs all rows in memory; load them{'' if model.firth else ', or pass theta='}"
        )
    likelihood = _Likelihood(stream, family, with_pilot=not len(start))
    try:
        found = likelihood.fit(model, start)
    except core.NonFiniteData:
        sample.explain_bad_value()
    solution = read_solution(found, stream, family, start)
    is_quick = found.termination == "converged" and is_too_quick_to_separate(model, found, start)
    separation = None
    if can_separate(family) and not is_quick:
        is_cut_short = model.tol > _FULL_TOL or found.iterations >= model.max_iter
        separation = _separation(likelihood, solution, model if is_cut_short else None)
    bread = None
    if model.information == "observed" and found.termination == "converged" and not separation:
        bread = np.linalg.inv(likelihood.information(solution, "observed")).astype(float)
    return Estimate(found, solution, separation, bread)


def _separation(
    likelihood: _Likelihood, solution: Solution, unfinished: GlmProblem | None
) -> Separation | None:
    """Return the coefficients whose variance comes from directions with almost no information.

    `unfinished` is the model if it stopped too early for the information to vanish. If separation
    then seems possible, the fit is iterated further.
    """
    values, vectors = np.linalg.eigh(likelihood.information(solution, "near_data"))
    if unfinished is not None and values[-1] > _SUSPECT_VARIANCE:
        model = unfinished._replace(tol=_FULL_TOL, max_iter=_FULL_STEPS)
        start = np.nan_to_num(solution.coef)
        if (found := likelihood.fit(model, start)).solved is not None:
            further = read_solution(found, likelihood.stream, likelihood.family, start)
            return _separation(likelihood, further, None)
    lost, loadings = vectors[:, values > core.SEPARATED_VARIANCE], solution.unit_loadings
    unbounded = ((loadings @ lost) ** 2).sum(axis=1) > 0.5 * (loadings**2).sum(axis=1)
    return Separation.without_rows(unbounded) if unbounded.any() else None


def streamed_null_deviance(stream: Stream, family: Family, model: GlmProblem) -> float:
    if stream.head.recipe.encoder.intercept:
        found = _Likelihood(stream, family, is_null=True).fit(model, np.empty(0))
        return np.nan if found.solved is None else found.deviance
    at_zero = GlmPass("expected", np.zeros(len(stream.units.shift) - 1))
    return _Likelihood(stream, family).evaluate(at_zero, with_gram=False).deviance
