"""Prepares an elastic net for the compiled solver, and cross-validates its path."""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from hatrix._data.detached import detach
from hatrix._data.folds import Folds, fold_means
from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._errors import DataError
from hatrix._glm.family import Family
from hatrix._inference.solution import Solution, blank_solution, unfitted_solution
from hatrix._native import core
from hatrix._progress import Progress
from hatrix._records import GlmProblem, PathSettings, RawPath
from hatrix._stream.groupings import StreamedFolds
from hatrix._stream.stream import StreamedSample
from hatrix._types import Floats, Integers

# A Gaussian model with more rows than columns is solved from X'X alone, up to these sizes.
_MOST_GRAM_COLUMNS = 1000
_MOST_GRAM_CELLS = 20_000_000


def is_sparse(value: Any) -> bool:
    module = sys.modules.get("scipy.sparse")
    return module is not None and bool(module.issparse(value))


# The path of all rows, the path without each fold, and each fold's weight.
_Paths = tuple[RawPath, list[RawPath], Floats]


class Splitter(Protocol):
    """Assigns rows to cross-validation folds, whether they are in memory or come in chunks."""

    @property
    def n_folds(self) -> int: ...

    def split(self, sample: Sample) -> tuple[Sample, Integers | None]:
        """Return the rows to fit out of a sample or a chunk, and the fold of each."""


class _Unsplit(NamedTuple):
    n_folds: int = 1

    def split(self, sample: Sample) -> tuple[Sample, None]:
        return sample, None


class _InMemory(NamedTuple):
    folds: Folds

    @property
    def n_folds(self) -> int:
        return self.folds.n_folds

    def split(self, sample: Sample) -> tuple[Sample, Integers]:
        return self.folds.sample, self.folds.codes


@dataclass(eq=False)
class Problem:
    sample: Sample
    # A sparse X is held here instead of in the design, as a private CSR copy of all its rows.
    sparse: Any
    family: Family
    solution: Solution  # Only its shifts and scales of the columns are used.
    settings: PathSettings

    @staticmethod
    def of(
        sample: Sample, sparse: Any, family: Family, settings: PathSettings, keeps: bool
    ) -> Problem:
        """Set up the problem. With `keeps`, a checksum is kept to detect changes to the data."""
        if not isinstance(sample, StreamedSample):
            solution = blank_solution(sample, sample.design.with_column(sample.response), keeps)
        else:
            solution = unfitted_solution(
                sample.stream.units, 0, sample.stream, len(sample.encoder.names)
            )
        if family.name == "gaussian":
            sample.check_response_size(1 / float(solution.all_scales[-1]))
        if sparse is not None:
            zeros, ones = np.zeros(sparse.shape[1]), np.ones(sparse.shape[1])
            solution.all_shifts = np.insert(solution.all_shifts, -1, zeros)
            solution.all_scales = np.insert(solution.all_scales, -1, ones)
        if family.name != "gaussian":
            solution.origin = 0.0
        scale = np.r_[np.ones(int(not sample.encoder.intercept)), solution.scale]
        return Problem(sample, sparse, family, solution, settings._replace(scale=scale))

    def design(self, sample: Sample) -> Design:
        """Return the shifted and scaled design, with the intercept that the solver always needs."""
        design, shift = sample.design, self.solution.shift
        if not sample.encoder.intercept:
            design, shift = design._replace(blocks=((), *design.blocks)), np.r_[0.0, shift]
        if self.sparse is not None:
            design = design.with_column(self.sparse)
        return design.in_units(shift, self.settings.scale)

    def model(self, sample: Sample) -> GlmProblem:
        y, offset = sample.own_response() - self.solution.origin, sample.options.get("offset")
        return GlmProblem(self.family, y, sample.total_weights, offset)

    def _uses_grams(self, count: int) -> bool:
        p = len(self.settings.factors)
        is_plain = self.family.name == "gaussian" and self.sample.offsets is None
        is_small = p <= min(self.sample.tally.n_rows, _MOST_GRAM_COLUMNS)
        return is_plain and self.sparse is None and is_small and count * p * p <= _MOST_GRAM_CELLS

    def _grams(self, folds: Splitter, sample: Sample) -> Floats:
        sample, codes = folds.split(sample)
        design = self.design(sample)
        assert design.shift is not None
        shift, scale = np.r_[design.shift, self.solution.origin], np.r_[self.settings.scale, 1.0]
        design = design.with_column(sample.response).in_units(shift, scale)
        return np.array(core.group_grams(design, sample.total_weights, codes, folds.n_folds))

    def _all_grams(self, folds: Splitter) -> Floats:
        """Return the weighted Gram matrix of the design and the response in each fold."""
        light = replace(self, sample=detach(self.sample), solution=self.solution.without_rows())
        grams = self.sample.total(partial(light._grams, folds))
        if not grams[:, 0, 0].all():
            raise DataError(f"the rows do not fill {folds.n_folds:,} folds; use fewer")
        return grams

    def read_folds(self, folds: Any, seed: Any) -> Splitter:
        if isinstance(self.sample, StreamedSample):
            return StreamedFolds.read(self.sample.stream, folds, seed)
        classes = self.sample.own_response() > 0.5 if self.family.is_binomial else None
        found = Folds.read(self.sample, folds, seed, classes)
        if self.family.name != "gaussian" and self.sample.encoder.intercept:
            _check_events(found, self.family)
        return _InMemory(found)

    def solve(
        self, folds: Splitter | None = None, progress: bool | None = None
    ) -> tuple[RawPath, Floats, Floats]:
        """Return the path, and the cross-validated error and its standard error at each penalty.

        The last two are empty if there are no folds.
        """
        count = 0 if folds is None else folds.n_folds
        splitter: Splitter = _Unsplit() if folds is None else folds
        paths = self._gram_paths if self._uses_grams(splitter.n_folds) else self._column_paths
        with Progress(len(self.settings.penalties) * (count + 1), "fits", progress) as bar:
            settings = self.settings._replace(tick=bar.advance if bar.is_wanted else None)
            try:
                path, others, weights = paths(splitter, settings)
            except core.NonFiniteData:
                self.sample.explain_bad_value()
        if not others:
            return path, np.empty(0), np.empty(0)
        # A fold that stopped early keeps its last solution.
        size = len(path.deviance)
        losses = [np.pad(x.held_out, (0, size - len(x.held_out)), "edge") for x in others]
        return path, *fold_means(np.array(losses), weights)

    def _gram_paths(self, folds: Splitter, settings: PathSettings) -> _Paths:
        grams = self._all_grams(folds)
        path = core.gram_paths([(np.sum(grams, axis=0), None)], settings)[0]
        if folds.n_folds == 1:
            return path, [], np.empty(0)
        # The other folds are added up. Subtracting one fold from the total would leave rounding
        # errors that make a constant column seem to vary.
        padded = np.array([0 * grams[0], *grams, 0 * grams[0]])
        before, after = padded.cumsum(axis=0), padded[::-1].cumsum(axis=0)[::-1]
        pairs: list[tuple[Floats, Floats | None]] = [
            (before[k] + after[k + 2], grams[k]) for k in range(len(grams))
        ]
        return path, core.gram_paths(pairs, _along(path, settings)), grams[:, 0, 0]

    def _column_paths(self, folds: Splitter, settings: PathSettings) -> _Paths:
        sample, codes = folds.split(self.sample)
        columns, model = self.design(sample), self.model(sample)
        path = core.column_paths(columns, model, settings, None, 1)[0]
        if codes is None:
            return path, [], np.empty(0)
        others = core.column_paths(columns, model, _along(path, settings), codes, folds.n_folds)
        return path, others, np.asarray(np.bincount(codes, sample.row_weights), float)


def _check_events(folds: Folds, family: Family) -> None:
    """Refuse folds of which one leaves the others with an infinite intercept."""
    y = folds.sample.own_response()
    kinds = {"event": y > 0, "non-event": y < 1} if family.is_binomial else {"event": y > 0}
    for name, rows in kinds.items():
        if np.count_nonzero(np.bincount(folds.codes[rows])) < 2:
            raise DataError(
                f"one fold holds every {name} of {folds.sample.response_name!r}, so no model can "
                f"be fitted without it; give folds= that spread the {name}s over two folds or "
                "more, or a number as penalty="
            )


def _along(path: RawPath, settings: PathSettings) -> PathSettings:
    """Return settings under which a fold is fitted at just the penalties that the path solved."""
    return settings._replace(penalties=path.penalties[: len(path.deviance)], is_relative=False)


def read_sparse(x: Any) -> Any:
    """Return a private copy in compressed rows, with finite entries and none repeated."""
    from scipy.sparse import csc_array, csr_array

    if x.ndim != 2 or x.dtype.kind not in "fiub" or x.shape[0] >= 2**31:
        raise DataError("a sparse X must be real, with two dimensions and fewer than 2³¹ rows")
    # SciPy converts without checking indices, so a compressed matrix is checked in its own format.
    copy = (csc_array if x.format == "csc" else csr_array)(x, dtype=float, copy=True)
    copy.check_format(full_check=True)
    copy = csr_array(copy)
    copy.sum_duplicates()
    if (bad := np.flatnonzero(~np.isfinite(copy.data))).size:
        at = bad[copy.indices[bad].argmin()]
        row = np.searchsorted(copy.indptr, at, side="right") - 1
        raise DataError(
            f"column 'x{copy.indices[at] + 1}' of X has {copy.data[at]} in row {row}; a sparse X "
            "must be finite, so fill it in or remove the row"
        )
    return copy
