"""Reads a matrix that gets one model per column, and projects it on the design they share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._errors import DataError, changed_data_error, held_warnings, infinity_error
from hatrix._inference.fit import ParametricFit, warn_aliased
from hatrix._inference.solution import Solution
from hatrix._linear.ols import fit_least_squares
from hatrix._native import core
from hatrix._progress import Progress
from hatrix._records import Projection
from hatrix._table.columns import as_numbers, as_vector
from hatrix._table.frames import Frame, check_index, is_frame
from hatrix._table.new_data import as_matrix
from hatrix._types import Array, Floats, Mask

if TYPE_CHECKING:
    import pandas as pd

# If projection shrinks a column's sum of squares by more than this factor, the subtraction loses
# too much accuracy, and the full solver is used for that column instead.
MOST_CANCELLATION = 2e4


class Columns(NamedTuple):
    what: str
    parts: tuple[Array, ...]  # This is one matrix, or each column of a data frame.
    keys: pd.Index[Any]

    @staticmethod
    def read(value: Any, what: str) -> Columns:
        import pandas as pd

        if is_frame(value):
            frame = Frame(value, what)
            labels = [f"column {name!r} of {what}" for name in frame.names]
            parts = tuple(
                as_numbers(as_vector(frame.column(name), label), label)
                for name, label in zip(frame.names, labels, strict=True)
            )
            keys: pd.Index[Any] = pd.Index(frame.names)
        else:
            matrix = as_matrix(value, what)
            parts = (matrix if matrix.ndim == 2 else matrix[:, None],)
            keys = pd.RangeIndex(parts[0].shape[1])
        if not len(keys):
            raise DataError(f"{what} has no columns; give one for each model")
        return Columns(what, parts, keys)

    def beside(self, sample: Sample, given: Any) -> Design:
        """Return these columns as a design, restricted to the rows that the sample uses."""
        source = sample.source
        if len(self.parts[0]) != source.n_rows:
            raise DataError(
                f"{self.what} has {len(self.parts[0]):,} rows but the other inputs have "
                f"{source.n_rows:,}; give a row for each observation and a column for each model"
            )
        check_index(given, self.what, source.index, "the other inputs")
        return sample.design._replace(blocks=Design.of(*self.parts).blocks)

    def column(self, j: int) -> Array:
        return self.parts[0][:, j] if self.parts[0].ndim == 2 else self.parts[j]

    def with_aliasing(self, sample: Sample, failed: Array, rank: int) -> list[tuple[Array, Array]]:
        """Find the `failed` models on whose complete rows the shared design loses rank.

        Return each set of the design's columns that stay independent, with the models that have it.
        """
        kept_for: dict[bytes, tuple[int, ...]] = {}
        models: dict[tuple[int, ...], list[int]] = {}
        for j in failed.tolist():
            complete = ~np.isnan(sample.used(self.column(j)))
            if (gaps := np.packbits(complete).tobytes()) not in kept_for:
                kept_for[gaps] = ()
                with held_warnings(), suppress(DataError):
                    fit = fit_least_squares(sample.restricted(np.flatnonzero(complete)))
                    kept_for[gaps] = tuple(fit._solution.kept.tolist())
            if 0 < len(kept_for[gaps]) < rank:
                models.setdefault(kept_for[gaps], []).append(j)
        return [(np.array(kept), np.array(some, np.int64)) for kept, some in models.items()]

    def infinity_error(self, among: Array) -> DataError:
        for j in among.tolist():
            if (infinite := np.isinf(self.column(j))).any():
                what = f"column {self.keys[j]!r} of {self.what}"
                return infinity_error(what, int(infinite.argmax()))
        return DataError(
            f"the squares of {self.what} overflow float64; rescale the largest columns"
        )


def independent_design(fit: ParametricFit) -> Design:
    """Return the shared design without its aliased columns, and warn if there are any."""
    design, kept = fit._sample.design, fit._solution.kept
    warn_aliased(fit)
    if len(kept) == len(fit.coef):
        return design
    if not len(kept):
        raise DataError("every column of the shared design is zero; give one that is not")
    return design_of(fit._sample, kept)


def design_of(sample: Sample, kept: Array) -> Design:
    """Return those columns of the sample's design, which must include any intercept."""
    design, skip = sample.design, int(sample.encoder.intercept)
    values = core.materialize(design._replace(selection=None), None)[:, kept[skip:]]
    return design._replace(blocks=Design.of(*[None] * skip, values).blocks)


@dataclass(eq=False)
class Permuter(ABC):
    """Computes the permutation distribution of the largest statistic, for the max-T adjustment.

    Each permutation needs only the inner products of the columns with a few vectors of length n,
    which are called directions here.
    """

    sample: Sample
    columns: Design
    weights: Floats | None
    # This is an orthonormal basis of the shared design, after each row is multiplied by the square
    # root of its weight.
    frame: Floats

    def project(self, directions: Floats) -> Projection:
        """Return the weighted inner products of the columns with the directions.

        If the model has an intercept, the columns are shifted first. That changes only their inner
        product with the intercept's own direction.
        """
        left = directions if self.weights is None else directions * np.sqrt(self.weights)[:, None]
        return core.project_columns(self.columns, left, self.weights, self.sample.encoder.intercept)

    def verified(self, directions: Floats, then: Projection) -> Projection:
        now = self.project(directions)
        if not all(np.array_equal(*pair, equal_nan=True) for pair in zip(now, then, strict=True)):
            raise changed_data_error()
        return now

    @abstractmethod
    def statistics(self, name: str | None) -> tuple[Callable[[Array], Floats], int]:
        """Return a function that computes the statistics, and its directions per permutation.

        The function takes permutations of the rows, and returns a row of statistics for each. The
        statistics increase with |t|. The second value is the number of directions that it projects
        on for each permutation.
        """

    def run(
        self,
        name: str | None,
        usable: Mask,
        total: int,
        rng: np.random.Generator,
        shown: bool | None,
    ) -> tuple[Floats, Floats]:
        """Return the observed statistics, and the largest statistic in each permutation."""
        n, null = len(self.frame), np.empty(total)
        with Progress(total, "permutations", shown) as bar, np.errstate(all="ignore"):
            statistics, depth = self.statistics(name)
            size = max(min(96, 2**23 // max(n, len(usable))) // depth, 1)
            for first in range(0, total, size):
                orders = np.tile(np.arange(n), (min(size, total - first), 1))
                rng.permuted(orders, axis=1, out=orders)
                null[first : first + size] = np.fmax.reduce(
                    statistics(orders), axis=1, where=usable, initial=0.0
                )
                bar.advance(len(orders))
            return statistics(np.arange(n)[None])[0], null


def orthonormal(solution: Solution, weights: Floats | None) -> Floats:
    frame = core.multiply(solution.design, solution.basis)
    return frame if weights is None else frame * np.sqrt(weights)[:, None]


def less_projection(vectors: Floats, frame: Floats) -> Floats:
    # This avoids BLAS, whose idle threads would keep spinning while the next kernel runs.
    along = core.project_columns(Design.of(vectors), frame, None, False).along
    return vectors - core.multiply(Design.of(frame), along)
