"""The Kaplan–Meier estimate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hatrix._errors import DataError
from hatrix._native import core
from hatrix._options import check_choice, check_level
from hatrix._plotting import draw
from hatrix._reading import read_sample
from hatrix._survival.times import (
    Times,
    attach_survival,
    strata_columns,
    survival_inputs,
    tie_margin,
)
from hatrix._table.columns import as_vector, read_column
from hatrix._table.new_data import as_matrix
from hatrix._types import Floats, Integers, lazy

if TYPE_CHECKING:
    import pandas as pd

_MOST_VALUES = 200_000_000


class Counts(NamedTuple):
    """The weighted numbers at risk, with an event and censored, as in a life table.

    There is an entry for each time at which a row of a stratum ends, by stratum and then by time.
    """

    strata: Integers
    ranks: Integers
    at_risk: Floats
    events: Floats
    censored: Floats

    @staticmethod
    def of(times: Times) -> Counts:
        size, groups = len(times.values), times.groups.astype(np.int64)
        weights = np.ones(len(groups)) if times.weights is None else times.weights
        keys, places = np.unique(groups * size + times.exits, return_inverse=True)
        ending, events = (
            np.bincount(places, w).astype(float) for w in (weights, weights * times.events)
        )
        strata = keys // size
        from_the_end = len(keys) - stratum_starts(strata)[::-1]
        at_risk = core.accumulate_curves(ending[::-1], from_the_end, "sum")[::-1]
        if times.entries is not None:
            order = np.argsort(starts := groups * size + times.entries)
            totals = np.r_[0, weights[order].cumsum()]
            first, last = (np.searchsorted(starts[order], x) for x in (keys, (strata + 1) * size))
            at_risk = np.maximum(at_risk - (totals[last] - totals[first]), ending)
        return Counts(strata, keys % size, at_risk, events, ending - events)

    def accumulate(self, values: Floats, kind: str) -> Floats:
        """Return the running "sum", "product" or "log_sum" within each stratum."""
        return core.accumulate_curves(values, stratum_starts(self.strata), kind)

    def survival(self) -> Floats:
        return self.accumulate(1 - self.events / self.at_risk, "product")


def read_times(times: Any) -> Floats:
    return np.asarray(as_vector(as_matrix(np.atleast_1d(times), "times"), "times"), float)


def check_curves(n_curves: int, n_times: int) -> None:
    if n_curves * n_times > _MOST_VALUES:
        raise DataError(f"the curves are limited to {_MOST_VALUES:,} values; ask for fewer at once")


def stratum_starts(strata: Integers) -> Integers:
    """Return where each stratum begins among sorted codes, followed by their length."""
    return np.searchsorted(strata, np.arange(strata[-1] + 2))


def stratum_labels(labels: Sequence[Any], strata: Integers) -> Any:
    """Return the label of each code, as a column for a data frame."""
    import pandas as pd

    return pd.Series(list(labels)).array.take(strata)


def step_values(
    strata: Integers, knots: Floats, values: Floats, chosen: Integers, times: Floats, first: float
) -> Floats:
    """Return a row for each chosen stratum: its step function at the times.

    The functions are right-continuous, and equal `first` before their first knot.
    """
    check_curves(len(chosen), len(times))
    starts = stratum_starts(strata)
    spans = np.repeat(knots[starts[1:] - 1] - knots[starts[:-1]], np.diff(starts))
    return core.evaluate_steps(
        knots - tie_margin(knots, spans), values, starts, chosen, times, first
    )


@dataclass(frozen=True, eq=False, repr=False)
class KaplanMeier:
    """The result of `hx.kaplan_meier`.

    Arrays have an entry for each time at which a row ends, by stratum and then by time.
    """

    _time: Floats
    _counts: Counts
    _strata: tuple[Any, ...]

    @property
    def strata(self) -> list[Any]:
        """The strata's labels; empty if there are none."""
        return list(self._strata)

    @lazy
    def time(self) -> Floats:
        """The times at which an event or censoring occurs."""
        return self._time

    @lazy
    def survival(self) -> Floats:
        """The estimated probability of surviving beyond each time."""
        return self._counts.survival()

    @lazy
    def se(self) -> Floats:
        """Greenwood's standard error; NaN once the estimate is 0."""
        counts = self._counts
        left = np.where(self.survival > 0, counts.at_risk - counts.events, np.nan)
        return self.survival * np.sqrt(
            counts.accumulate(counts.events / counts.at_risk / left, "sum")
        )

    @lazy
    def median(self) -> Floats:
        """For each stratum, the time at which the curve reaches one half; NaN if it does not."""
        # If the curve stays at one half for a while, the median is the middle of that stretch.
        below = self.survival < 0.5 + np.array([[1e-9], [-1e-9]])
        starts = stratum_starts(self._counts.strata)[:-1]
        reaches, passes = np.fmin.reduceat(np.where(below, self.time, np.nan), starts, axis=1)
        return np.asarray(np.where(np.isnan(passes), reaches, (reaches + passes) / 2))

    def conf_int(self, level: float = 0.95, scale: str = "log") -> Floats:
        """Return pointwise intervals, formed on the scale "log", "log-log" or "plain"."""
        from scipy.special import ndtri

        check_level(level)
        check_choice("scale", scale, ("log", "log-log", "plain"))
        survival = self.survival[:, None]
        margins = self.se[:, None] * ndtri((1 + level) / 2) * np.array([-1, 1])
        if scale == "plain":
            return np.asarray(np.clip(survival + margins, 0, 1))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if scale == "log":
                return np.asarray(np.minimum(survival * np.exp(margins / survival), 1))
            return np.asarray(survival ** np.exp(margins / survival / np.log(survival)))

    def predict(self, times: Any) -> Floats:
        """Return the curve at any times; with strata, a row for each.

        Examples
        --------
        >>> hx.kaplan_meier([1, 2, 3, 4], [1, 0, 1, 1]).predict([0.5, 2, 3])
        array([1.   , 0.75 , 0.375])
        """
        strata, every = self._counts.strata, np.arange(len(self._strata) or 1)
        rows = step_values(strata, self.time, self.survival, every, read_times(times), 1.0)
        return rows if self._strata else rows[0]

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """Return the columns ``time n_risk n_event n_censored survival se lower upper``.

        With strata, ``stratum`` comes first.
        """
        import pandas as pd

        counts, (lower, upper) = self._counts, self.conf_int(level).T
        table = {"stratum": stratum_labels(self._strata, counts.strata)} if self._strata else {}
        names = ("time", "n_risk", "n_event", "n_censored", "survival", "se", "lower", "upper")
        columns = (self.time, *counts[2:], self.survival, self.se, lower, upper)
        return pd.DataFrame(table | dict(zip(names, columns, strict=True)))

    def plot(self, ax: Any = None) -> Any:
        """Draw the curves and their bands; see `hatrix.plot.survival`."""
        return draw("survival", self, ax=ax)

    def __repr__(self) -> str:
        medians = ", ".join(f"{x:g}" for x in self.median[:8])
        return f"<Kaplan-Meier: {self._counts.events.sum():,g} events, median {medians}>"


def kaplan_meier(
    time: Any,
    event: Any,
    *,
    entry: Any = None,
    strata: Any = None,
    weights: Any = None,
    freq: Any = None,
    missing: str = "raise",
) -> KaplanMeier:
    """Estimate a survival curve, as R's `survfit` does. The inputs are arrays, as for `hx.cox`.

    Greenwood's formula counts `weights` as it does `freq`.

    Examples
    --------
    >>> hx.kaplan_meier([1, 2, 3, 4], [1, 0, 1, 1]).survival
    array([0.75 , 0.75 , 0.375, 0.   ])
    """
    if isinstance(strata, list | tuple):
        # There is no data frame here, so even a short list of strings holds labels, not names.
        strata = np.array(strata, object) if strata_columns(strata) else strata
    sample = read_sample(
        np.empty((len(as_vector(read_column(time, "time"), "time")), 0)),
        time,
        intercept=True,
        missing=missing,
        options={"weights": weights, "freq": freq},
        beside=survival_inputs(event, entry, strata),
    )
    labels = attach_survival(sample, event, entry, strata)
    times = Times.of(sample)
    counts = Counts.of(times)
    return KaplanMeier(times.values[counts.ranks], counts, tuple(labels))
