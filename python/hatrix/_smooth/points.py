"""Reads a smoother's data into a private copy, with x sorted and y standardised."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._errors import DataError
from hatrix._native import core
from hatrix._reading import pair_inputs, read_sample
from hatrix._records import PointsRecord
from hatrix._store.record import Record, State
from hatrix._types import Floats


def read_scatter(
    inputs: tuple[Any, Any, Any, Any], weights: Any, freq: Any, missing: str | None, most: int = 1
) -> Sample:
    """Read a smoother's data. `inputs` are its arguments formula, data, x and y."""
    options = {"weights": weights, "freq": freq}
    sample = read_sample(*pair_inputs(*inputs), intercept=False, missing=missing, options=options)
    if most > 1:
        sample = _without_interactions(sample)
    if getattr(sample.encoder, "levels", None) or len(sample.encoder.names) > most:
        allowed = "one numeric predictor" if most == 1 else f"at most {most} numeric predictors"
        raise DataError(f"this smoother takes {allowed}; remove factors and other columns")
    return sample


def _without_interactions(sample: Sample) -> Sample:
    """Read ``x*u`` as ``x + u``, as R does: a surface lets its predictors interact already."""
    terms = sample.encoder.terms
    mains = [term for term in terms if len(term.variables) == 1]
    if len(mains) == len(terms):
        return sample
    for term in terms:
        if term.variables.difference(*(main.variables for main in mains)):
            raise DataError(
                f"the predictors of a surface interact already, so {term.name!r} is not a term of "
                "it; join them with +, or write I(a * b) to smooth on a product"
            )
    return replace(sample.with_terms(mains), formula=sample.formula)


def columns_of(design: Design) -> Floats:
    """Return the design as a matrix, or as a vector if it has one column."""
    values = core.materialize(design, None)
    return values[:, 0] if values.shape[1] == 1 else values


class Points(PointsRecord):
    """A smoother's data, with a point for each observation: a row is repeated `freq` times."""

    __slots__ = ()

    @staticmethod
    def of(sample: Sample) -> Points:
        x, y = columns_of(sample.design), sample.own_response()
        if (repeats := sample.repeats("a smoother")) is not None:
            x, y = x[repeats], y[repeats]
        order = np.argsort(x) if x.ndim == 1 else np.arange(len(y))
        x, y = (x.take(order), y.take(order)) if x.ndim == 1 else (np.ascontiguousarray(x), y)
        if not np.isfinite(x[[0, -1]] if x.ndim == 1 else x).all():
            sample.explain_bad_value()
        if not (np.ptp(x[[0, -1]] if x.ndim == 1 else x, axis=0) > 0).all():
            raise DataError("a predictor has one value only; a smoother needs it to vary")
        some = y[:: max(len(y) // 2000, 1)]
        y -= (centre := float(np.median(some)))
        spread = 1.4826 * float(np.median(np.abs(some)) or np.abs(y).mean()) or 1.0
        sample.check_response_size(spread)
        sample.check_response_size(float(max(y.max(), -y.min())) / min(spread, 1))
        y /= spread
        order = order if repeats is None else repeats[order]
        weights = np.ones(len(y)) if sample.weights is None else sample.weights[order]
        return Points(x, weights, y, order, centre, spread)

    def state(self) -> State:
        return {
            "x": self.x,
            "weights": self.weights,
            "y": self.y,
            "order": self.order,
            "centre": self.centre,
            "spread": self.spread,
        }

    @staticmethod
    def restore(saved: Record) -> Points:
        n = len(y := saved.floats("y", None))
        x = saved.floats("x")
        saved.require(x.ndim in (1, 2) and len(x) == n, "x", "an array with a row for each y")
        return Points(
            x,
            saved.floats("weights", n),
            y,
            saved.integers("order", n, below=n),
            saved.number("centre"),
            saved.number("spread"),
        )

    @property
    def n_rows(self) -> int:
        return int(self.order.max()) + 1

    def unsorted(self, values: Floats) -> Floats:
        """Return a value for each row used, given one for each point. Copies of a row agree."""
        result = np.empty(self.n_rows)
        result[self.order] = values
        return result

    @property
    def width(self) -> float:
        return float(self.x[-1] - self.x[0])

    @property
    def rounding(self) -> float:
        """The distance up to which two values of x count as tied."""
        return 1e-9 * self.width / (len(self.x) - 1)

    @property
    def usual_gap(self) -> float:
        """The median distance between neighbouring distinct values of x."""
        gaps = np.diff(self.x)
        return float(np.median(gaps[gaps > self.rounding]))

    def merged(self) -> Points:
        """Return one point for each distinct x, with the weighted mean of the y tied there."""
        if (is_new := np.r_[True, np.diff(self.x) > self.rounding]).all():
            return self
        firsts = np.flatnonzero(is_new)
        weights = np.add.reduceat(self.weights, firsts)
        y = np.add.reduceat(self.weights * self.y, firsts) / weights
        return self._replace(x=self.x[firsts], weights=weights, y=y)
