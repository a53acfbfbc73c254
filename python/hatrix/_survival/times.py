"""Reads survival times, events and strata, and ranks the times with one rule for ties."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._errors import DataError, listing
from hatrix._records import TimesRecord
from hatrix._table.columns import Labels, as_labels, try_numbers
from hatrix._types import Array, Floats, Integers


def tie_margin(times: Floats, span: float | Floats) -> Floats:
    """Return the distance within which times count as tied, as 0.1 + 0.2 and 0.3 should.

    It is a tiny fraction of the time. For times with a distant origin, such as timestamps, it is a
    fraction of their range instead.
    """
    sizes = np.abs(times)
    return np.maximum(1e-10 * np.minimum(sizes, span), 1e-15 * sizes)


class Times(TimesRecord):
    """The survival times of a sample."""

    __slots__ = ()

    @staticmethod
    def of(sample: Sample, efron: bool = True) -> Times:
        exits, options = sample.own_response(), sample.options
        entry, strata, rows = options.get("entry"), options.get("strata"), sample.rows
        if entry is None and exits.min() < 0:
            raise DataError(
                f"the time {sample.response_name!r} is negative in row {rows[exits.argmin()]} "
                f"({exits.min():g}); correct it, or give the start of each row as entry="
            )
        values, ranks = _ranked(exits if entry is None else np.r_[exits, entry])
        leave, enter = ranks[: len(exits)], None if entry is None else ranks[len(exits) :]
        if entry is not None and enter is not None and (late := enter >= leave).any():
            row = late.argmax()
            raise DataError(
                f"row {rows[row]} enters at {entry[row]:g} but ends at {exits[row]:g}; entry must "
                "come before the time, so correct or remove the row"
            )
        codes = None if strata is None else strata.astype(np.int32)
        weights, offset = sample.total_weights, options.get("offset")
        return Times(values, leave, enter, codes, options["event"], weights, offset, efron)

    @property
    def y(self) -> Floats:
        return self.values[self.exits]

    @property
    def groups(self) -> Integers:
        return np.zeros(len(self.exits), np.int32) if self.strata is None else self.strata


class RiskRows(NamedTuple):
    """The rows from which a Cox fit forms its risk sets.

    Efron's rule for ties counts the events at each time, so a row with an event is repeated `freq`
    times. A censored row stands once, with its `freq` as a factor of its weight.
    """

    times: Times
    # With `freq`, rows are repeated, and this gives the original of each. Otherwise it is None.
    copies: Integers | None
    counts: Floats | None  # how many observations each row here stands for

    @staticmethod
    def of(sample: Sample, efron: bool) -> RiskRows:
        if (freq := sample.freq) is None:
            return RiskRows(Times.of(sample, efron), None, None)
        repeats = np.where(sample.options["event"] > 0, freq, 1.0)
        copies = sample.changed(options={"freq": repeats}).repeats("for its events, a Cox fit")
        assert copies is not None
        copied = sample.restricted(copies)
        copied.options["freq"] = (freq / repeats)[copies]
        return RiskRows(Times.of(copied, efron), copies, copied.freq)

    def design(self, design: Design) -> Design:
        return design if self.copies is None else design.take(self.copies)

    def repeated(self, values: Array) -> Array:
        """Return a value for each row here, given one for each row used."""
        return values if self.copies is None else values[self.copies]

    def by_row(self, values: Array) -> Array:
        """Return a value for each row used, given one for each row here. Copies agree."""
        return values if self.copies is None else values[np.diff(self.copies, prepend=-1) > 0]


def _ranked(times: Floats) -> tuple[Floats, Integers]:
    """Return increasing values that include all the times, and each time's position among them."""
    low, span = times.min(), np.ptp(times)
    if span < len(times) and abs(low) < 1e9 and np.array_equal(times, np.rint(times)):
        return low + np.arange(span + 1), (times - low).astype(np.int32)  # No sort is needed.
    order = np.argsort(times)
    ordered = times[order]
    is_new = np.r_[True, np.diff(ordered) > tie_margin(ordered[1:], span)]
    ranks = np.empty(len(times), np.int32)
    ranks[order] = np.cumsum(is_new, dtype=np.int32) - 1
    return ordered[is_new], ranks


def survival_inputs(event: Any, entry: Any, strata: Any) -> list[tuple[str, Any]]:
    """Return the names and values of the inputs in which a missing value drops the row."""
    if event is None:
        raise TypeError("give event=: 1 or True where the event was seen, and 0 where censored")
    named = [("event", event), ("entry", entry), *(("strata", x) for x in _ways(strata))]
    return [(name, value) for name, value in named if value is not None]


def _ways(strata: Any) -> list[Any]:
    """Return the variables that define the strata. A short list of strings names several."""
    is_names = isinstance(strata, list | tuple) and 0 < len(strata) <= 4
    return list(strata) if is_names and all(isinstance(x, str) for x in strata) else [strata]


def strata_columns(strata: Any) -> tuple[str, ...]:
    return tuple(way for way in _ways(strata) if isinstance(way, str))


def attach_survival(sample: Sample, event: Any, entry: Any, strata: Any) -> list[Any]:
    """Add the events, entry times and strata to a sample's options. Return the strata's labels."""
    source = sample.source
    codes = try_numbers(column := source.column(event, "event"))
    seen = np.empty(0) if codes is None else np.asarray(sample.used(codes), float)
    # R also codes events as 2 and censoring as 1. Dropped rows are searched for a 2 as well, since
    # all the rows that remain may be censored.
    if codes is not None and np.isin(seen, (1, 2)).all() and (codes == 2).any():
        seen = seen - 1
    if codes is None or not ((seen == 0) | (seen == 1)).all():
        found = as_labels(column, "event").used(sample.design.selection)
        raise DataError(
            f"event has the values {listing(found)}; code it as 0 and 1, False and True, or 1 and "
            "2, with the second for an event, as in data['status'] == 'dead'"
        )
    sample.options["event"] = seen.copy()
    if entry is not None:
        sample.options["entry"] = sample.used(source.numbers(entry, "entry"))
    if strata is None:
        return []
    ways = [as_labels(source.column(way, "strata"), "strata") for way in _ways(strata)]
    labels = crossed([Labels(sample.used(x.codes), x.levels, x.declared) for x in ways])
    sample.options["strata"] = labels.codes.astype(float)
    return labels.levels


def crossed(ways: list[Labels]) -> Labels:
    """Return a label for each combination of the variables that occurs."""
    shape = [len(way.levels) for way in ways]
    cells, codes = np.unique(
        np.ravel_multi_index([x.codes for x in ways], shape), return_inverse=True
    )
    places = np.unravel_index(cells, shape)
    parts = [[way.levels[k] for k in at.tolist()] for way, at in zip(ways, places, strict=True)]
    return Labels(codes, parts[0] if len(ways) == 1 else list(zip(*parts, strict=True)), True)
