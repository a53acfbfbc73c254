"""The rows that a model is fitted to."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple, NoReturn, TypeVar, cast

import numpy as np

from hatrix._data.layout import Term
from hatrix._data.recipe import Recipe
from hatrix._data.screening import Input, screen
from hatrix._design import Design
from hatrix._errors import DataError
from hatrix._formula.transforms import MOST_REPEATED_ROWS
from hatrix._store.record import Record, State
from hatrix._table.columns import Labels
from hatrix._table.row_options import RowSource
from hatrix._types import Array, Fields, Floats, Integers, lazy

_T = TypeVar("_T")


def add(a: _T, b: _T) -> _T:
    """Add two numbers or arrays, join two lists, or do so to each item of two tuples."""
    first: Any = a  # No one type describes all that can be added.
    second: Any = b
    total: Any = tuple(map(add, first, second)) if isinstance(first, tuple) else first + second
    return cast("_T", total)


class Tally(NamedTuple):
    """The counts and total weights that a fit keeps even when it has no rows."""

    nobs: int
    n_rows: int
    n_incomplete: int
    n_weightless: int
    has_freq: bool
    is_weighted: bool
    total_weight: float
    log_weights: float  # This is the sum of the logs of the weights, a term of the log-likelihood.

    def state(self) -> State:
        return {
            "nobs": self.nobs,
            "n_rows": self.n_rows,
            "n_incomplete": self.n_incomplete,
            "n_weightless": self.n_weightless,
            "has_freq": self.has_freq,
            "is_weighted": self.is_weighted,
            "total_weight": self.total_weight,
            "log_weights": self.log_weights,
        }

    @staticmethod
    def restore(saved: Record) -> Tally:
        return Tally(
            saved.count("nobs"),
            saved.count("n_rows"),
            saved.count("n_incomplete"),
            saved.count("n_weightless"),
            saved.flag("has_freq"),
            saved.flag("is_weighted"),
            saved.number("total_weight"),
            saved.number("log_weights"),
        )

    def __str__(self) -> str:
        text = f"Observations: {self.nobs:,}" + f" in {self.n_rows:,} rows" * self.has_freq
        text += ", weighted" * self.is_weighted
        dropped = {"missing values": self.n_incomplete, "zero weight": self.n_weightless}
        for reason, count in dropped.items():
            if count:
                text += f"; {count:,} {'row' if count == 1 else 'rows'} dropped for {reason}"
        return text


@dataclass(eq=False)
class Sample(Recipe):
    """The rows of a fit.

    "Source rows" are all rows of the user's data. The "rows used" are those left after dropping
    incomplete rows and rows of zero weight. The design refers to the caller's arrays without
    copying them, and so does the response until `own_response` is called.
    """

    design: Design
    response: Array  # It has a value for each source row, and any offset is still in it.
    source: RowSource
    options: dict[str, Floats]  # These are the weights, the offset and the like, in the rows used.
    clusters: list[Integers]  # Each grouping has a code for each row used.
    n_incomplete: int
    inputs: list[Input]
    # These are the groupings as they were read, in all source rows.
    cluster_labels: Sequence[Labels] = ()
    owns_response: bool = False
    # This is the chunk's number, if the sample is one chunk of a larger one.
    chunk: int | None = None

    is_streamed: ClassVar[bool] = False  # This is set if the rows come in chunks.

    def total(self, task: Callable[[Sample], _T], merge: Callable[[_T, _T], _T] = add) -> _T:
        """Return a sum over the rows: the task runs once in memory, or once for each chunk."""
        return task(self)

    def with_clusters(self, cluster: object) -> Sample:
        """Return the same rows with the clusters that a user gives after the fit."""
        return self.changed(clusters=self.read_clusters(cluster))

    def row_names(self, rows: Integers) -> list[str]:
        """Return the words by which a message refers to some of the rows used."""
        where = "" if self.chunk is None else f" of chunk {self.chunk}"
        return [f"{row}{where}" for row in self.rows[rows].tolist()]

    @property
    def weights(self) -> Floats | None:
        return self.options.get("weights")

    @property
    def freq(self) -> Floats | None:
        return self.options.get("freq")

    @property
    def total_weights(self) -> Floats | None:
        weights, freq = self.weights, self.freq
        if weights is None or freq is None:
            return freq if weights is None else weights
        return weights * freq

    @property
    def row_weights(self) -> Floats:
        """Each row's weight times its `freq` and its trials, where each is 1 by default."""
        total = np.ones(self.design.n_rows) if self.total_weights is None else self.total_weights
        return total * self.options.get("trials", 1.0)

    @lazy
    def tally(self) -> Tally:
        design, weights, freq, total = self.design, self.weights, self.freq, self.total_weights
        logs = 0.0 if weights is None else np.sum(np.log(weights) * (1.0 if freq is None else freq))
        return Tally(
            self.nobs,
            design.n_rows,
            self.n_incomplete,
            design.source_rows - design.n_rows - self.n_incomplete,
            freq is not None,
            weights is not None,
            float(design.n_rows if total is None else total.sum()),
            float(logs),
        )

    @property
    def nobs(self) -> int:
        freq = self.options.get("freq")
        return self.design.n_rows if freq is None else int(freq.sum())

    @property
    def rows(self) -> Integers:
        return self.design.rows

    def used(self, values: Array) -> Array:
        """Return the values in the rows used, given a value for each source row."""
        return values if self.design.selection is None else values[self.design.selection]

    def repeats(self, purpose: str) -> Integers | None:
        """Return the index of each row used, repeated `freq` times; or None without `freq`.

        This serves methods that cannot work with counts. `purpose` names the method in an error.
        """
        if self.freq is None:
            return None
        if self.nobs > MOST_REPEATED_ROWS:
            raise DataError(
                f"{purpose} repeats each row freq times, up to {MOST_REPEATED_ROWS:,} rows in "
                "all; use smaller counts, or weights"
            )
        return np.repeat(np.arange(len(self.freq)), self.freq.astype(np.int64))

    def changed(self, **changes: object) -> Sample:
        """Return a copy with some fields replaced, fetching the rows if they are not in memory."""
        values: Fields = {f.name: getattr(self, f.name) for f in fields(Sample)} | changes
        return Sample(**values)

    def restricted(self, keep: Array) -> Sample:
        """Return the sample of some of the rows used, given by a mask or by their indices."""
        return self.changed(
            design=Design(self.design.blocks, self.design.source_rows, self.rows[keep]),
            options={name: values[keep] for name, values in self.options.items()},
            clusters=[codes[keep] for codes in self.clusters],
        )

    def with_terms(self, terms: Sequence[Term]) -> Sample:
        """Return the same rows with only some of the terms."""
        encoder, blocks = self.encoder.subset(terms, self.design.blocks)
        formula = None
        if self.formula is not None:
            parts = ["0"] * (not encoder.intercept) + [term.name for term in terms]
            parts += [x.symbol.text for x in (self.offsets.terms if self.offsets else ())]
            formula = f"{self.response_name} ~ {' + '.join(parts) or 1}"
        design = self.design._replace(blocks=blocks)
        return self.changed(encoder=encoder, design=design, formula=formula)

    def event_notes(self) -> list[str]:
        """Return the summary's line on which label is the event, if the response has labels."""
        outcomes = self.outcomes
        return [f"The event is {outcomes[1]!r}, against {outcomes[0]!r}"] if outcomes else []

    def check_response_size(self, size: float) -> None:
        """Refuse a response whose sum of squares would overflow or underflow."""
        if size and not 1e-140 < size < 1e140:
            raise DataError(
                f"the squares of {self.response_name!r} are beyond the range of float64; rescale "
                "it, or remove its extreme values"
            )

    def own_response(self, less_offset: bool = False) -> Floats:
        """Return a private float64 copy of the response in the rows used, or of y - offset.

        A model that is fitted to such a copy keeps a checksum of its predictors alone, and so
        cannot tell when the caller overwrites y. The sample therefore keeps its own copy from here
        on.
        """
        if not self.owns_response:
            self.response, self.owns_response = np.array(self.response), True
        y = np.array(self.used(self.response), float)
        if less_offset and "offset" in self.options:
            with np.errstate(over="ignore", invalid="ignore"):  # The check below reports these.
                y -= self.options["offset"]
        if not np.isfinite(y).all():
            self.explain_bad_value()
        return y

    def design_with_response(self) -> Design:
        """Return [X, y - offset], from which a linear model is estimated.

        Without an offset, nothing is copied.
        """
        if "offset" in self.options:
            return self.design.with_used(self.own_response(less_offset=True))
        return self.design.with_column(self.response)

    def read_clusters(self, cluster: object, what: str = "cluster") -> list[Integers]:
        """Return the codes of groupings that are given after the fit, in the rows used.

        The user may give a value for each source row, or for each row used.
        """
        source, rows = self.source, self.design.selection
        n_used = self.design.n_rows
        first = (
            cluster[0] if isinstance(cluster, list | tuple) and 0 < len(cluster) <= 2 else cluster
        )
        if (
            rows is not None
            and not isinstance(first, str)
            and np.shape(cast("Array", first))[:1] == (n_used,)
        ):
            index = None if source.index is None else source.index[rows]
            source, rows = RowSource("the rows used", n_used, None, index), None
        ways = [w.codes if rows is None else w.codes[rows] for w in source.clusters(cluster, what)]
        for codes in ways:
            if (codes < 0).any():
                raise DataError(
                    f"{what} is missing in row {self.rows[(codes < 0).argmax()]}, which the fit "
                    "used; fill it in, or refit without such rows"
                )
        return ways

    def explain_bad_value(self) -> NoReturn:
        """Raise an error that names the missing or infinite value that a kernel has met."""
        screen(self.inputs, self.design.source_rows, "raise" if not self.n_incomplete else "drop")
        raise DataError(
            "the data overflow float64 when they are multiplied; rescale the largest columns or "
            "the weights"
        )
