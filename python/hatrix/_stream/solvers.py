"""The passes that the least-squares and GLM solvers ask for, over a stream."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hatrix._data.design import Design
from hatrix._data.sample import Sample
from hatrix._errors import DataError
from hatrix._glm.family import Family
from hatrix._glm.fit import GLMFit
from hatrix._glm.model import Model, Outcome, read_model, read_solution
from hatrix._glm.separation import Separation, can_separate, is_too_quick_to_separate
from hatrix._inference.solution import Solution
from hatrix._native import core
from hatrix._stream.stream import Stream, add
from hatrix._types import Floats

# As in `GlmPass::Kind`, in cpp/hatrix/glm/likelihood.h.
_OBSERVED, _NEAR_DATA = 1, 2
# The tolerance and steps that take a separated fit past `core.SEPARATED_VARIANCE`; and what it
# shows long before.
_FULL_TOL, _FULL_STEPS, _SUSPECT_VARIANCE = 1e-8, 200, 20.0


def _stacked(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.linalg.qr(np.vstack([a, b]), "r"))


def _add_exactly(a: Floats, b: Floats) -> Floats:
    """Of numbers held as a high and a low part."""
    high = a[0] + b[0]
    share = high - a[0]
    return np.array([high, (a[0] - (high - share)) + (b[0] - share) + a[1] + b[1]])


def _linear_pass(units: Any, kind: str, coef: Floats | None, sample: Sample, _: int) -> Floats:
    design = sample.design.with_column(sample.response).in_units(*units)
    return core.least_squares_pass(design, sample.total_weights, kind, coef)


def least_squares(stream: Stream, method: str) -> Any:
    """What `core.least_squares` gives."""

    def ask(kind: str, coef: Floats | None) -> Any:
        if kind == "count":  # before the first pass, it only has to allow the Gram matrix
            return 10**9 if stream.seen is None else stream.seen.tally.n_rows
        merge: Any = {"gram": add, "rows": _stacked, "residuals": _add_exactly}[kind]
        with np.errstate(all="ignore"):
            return stream.run(
                partial(_linear_pass, stream.units, kind, coef), merge, kind == "gram"
            )

    return core.streamed_least_squares(stream.head.header, ask, method)


def _first_sums(family: Family, units: Any, sample: Sample, _: int) -> tuple[Floats, Floats, Any]:
    """Sums and extremes of the response; and, given `units`, the chunk's pilot fit or 0."""
    model = read_model(sample, family, (1.0, 1))
    y, weights = model.y, sample.row_weights
    offset = np.full(1, np.nan) if model.offset is None else model.offset
    pilot = None if units is None else core.glm_pilot(sample.design.in_units(*units), model)
    sums = [len(y), weights.sum(), np.einsum("i,i", weights, y), np.abs(y).sum()]
    sums.append(0 if pilot is None else len(y))
    extremes = np.array([y.max(), -offset.min(), offset.max()])
    return np.array(sums), extremes, 0.0 if pilot is None else pilot


def _merge_first(a: Any, b: Any) -> tuple[Floats, Floats, Any]:
    return a[0] + b[0], np.maximum(a[1], b[1]), a[2] + b[2]


def _glm_pass(
    units: Any, family: Family, response: Floats, request: tuple[Any, ...], sample: Sample, _: int
) -> Any:
    is_null = len(units[0]) < len(sample.encoder.names)
    design = sample.design._replace(blocks=((),)) if is_null else sample.design
    model = read_model(sample, family, (1.0, 1), checks=False)
    return core.glm_pass(design.in_units(*units), model, response, *request)


def _merge_evaluations(a: Any, b: Any) -> Any:
    return (*add(a[:4], b[:4]), max(a[4], b[4]))


class _Likelihood:
    def __init__(self, stream: Stream, family: Family, with_pilot: bool = False) -> None:
        self.stream, self.family = stream, family
        task = partial(_first_sums, family, self.header()[3:] if with_pilot else None)
        sums, (largest, least, most), pilot = stream.run(task, _merge_first)
        n, weight, total, size, piloted = sums
        self.pilot = pilot * (n / piloted) if piloted > 0.8 * n else None
        self.response = np.array([n, weight / n, total / weight, size / n, largest, -least, most])

    def header(self, is_null: bool = False) -> Design:
        part = slice(1 if is_null else -1)
        shift, scale = self.stream.units
        return Design(self.stream.head.header.blocks[part], 0, None, shift[part], scale[part])

    def ask(self, header: Design, *request: Any) -> Any:
        task = partial(_glm_pass, header[3:], self.family, self.response, request)
        with np.errstate(all="ignore"):
            return self.stream.run(task, _stacked if request[0] == "rows" else _merge_evaluations)

    def fit(self, header: Design, model: Model, start: Floats) -> Any:
        ask = partial(self.ask, header)
        return core.streamed_glm(header, ask, model, self.response, start, self.pilot)

    def information(self, solution: Solution, kind: int) -> Floats:
        """In the whitened coordinates of a fit."""
        coef = np.empty(0) if kind == _NEAR_DATA else solution.working_coef
        gram = self.ask(self.header(), "gram", kind, 0.0, coef, 0.0)[3]
        return np.asarray(solution.basis.T @ gram @ solution.basis)


def fit_glm(sample: Sample, stream: Stream, family: Family, model: Model, start: Floats) -> GLMFit:
    """`model` has the options, and no rows."""
    if model.firth or (family.name == "negative_binomial" and family.parameter == 0):
        what = "firth=True" if model.firth else "estimating theta"
        raise DataError(
            f"{what} needs all rows in memory; load them{'' if model.firth else ', or pass theta='}"
        )
    likelihood = _Likelihood(stream, family, with_pilot=not len(start))
    try:
        fields, summary = likelihood.fit(likelihood.header(), model, start)
    except core.NonFiniteData:
        sample.explain_bad_value()
    solution, outcome = read_solution(fields, stream, family, start), Outcome(*summary)
    is_quick = outcome.termination == "converged" and is_too_quick_to_separate(
        model, outcome, start
    )
    separation = None
    if can_separate(family) and not is_quick:
        is_cut_short = model.tol > _FULL_TOL or outcome.iterations >= model.max_iter
        separation = _separation(likelihood, solution, model if is_cut_short else None)
    fit = GLMFit(sample, solution, None, family, model, outcome, separation, None)
    if model.information == "expected" or not fit.converged:
        return fit
    return replace(
        fit, _bread=np.linalg.inv(likelihood.information(solution, _OBSERVED)).astype(float)
    )


def _separation(
    likelihood: _Likelihood, solution: Solution, unfinished: Model | None
) -> Separation | None:
    """The coefficients whose variance lies in directions where the information has vanished.

    An `unfinished` model stopped before it could vanish, so a suspect one is iterated further.
    """
    values, vectors = np.linalg.eigh(likelihood.information(solution, _NEAR_DATA))
    if unfinished is not None and values[-1] > _SUSPECT_VARIANCE:
        model = unfinished._replace(tol=_FULL_TOL, max_iter=_FULL_STEPS)
        start = np.nan_to_num(solution.coef)
        if (fields := likelihood.fit(likelihood.header(), model, start)[0]) is not None:
            further = read_solution(fields, likelihood.stream, likelihood.family, start)
            return _separation(likelihood, further, None)
    lost, loadings = vectors[:, values > core.SEPARATED_VARIANCE], solution.unit_loadings
    unbounded = ((loadings @ lost) ** 2).sum(axis=1) > 0.5 * (loadings**2).sum(axis=1)
    return Separation.without_rows(unbounded) if unbounded.any() else None


def null_deviance(stream: Stream, family: Family, model: Model) -> float:
    likelihood = _Likelihood(stream, family)
    if stream.head.recipe.encoder.intercept:
        fields, outcome = likelihood.fit(likelihood.header(is_null=True), model, np.empty(0))
        return np.nan if fields is None else Outcome(*outcome).deviance
    zeros = np.zeros(len(stream.units[0]) - 1)
    return float(likelihood.ask(likelihood.header(), "score", 0, 0.0, zeros, 0.0)[0])
