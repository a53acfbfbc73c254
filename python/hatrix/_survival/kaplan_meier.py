"""The Kaplan–Meier estimate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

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


class Counts(NamedTuple):
    """At each time at which a row of a stratum ends, by stratum and then by time."""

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
        parts = np.split(ending, np.flatnonzero(np.diff(strata)) + 1)
        at_risk = np.concatenate([part[::-1].cumsum()[::-1] for part in parts])
        if times.entries is not None:
            order = np.argsort(starts := groups * size + times.entries)
            totals = np.r_[0, weights[order].cumsum()]
            first, last = (np.searchsorted(starts[order], x) for x in (keys, (strata + 1) * size))
            at_risk = np.maximum(at_risk - (totals[last] - totals[first]), ending)
        return Counts(strata, keys % size, at_risk, events, ending - events)

    def accumulate(self, values: Floats, operation: np.ufunc) -> Floats:
        """Within each stratum."""
        parts = np.split(values, np.flatnonzero(np.diff(self.strata)) + 1)
        return np.concatenate([operation.accumulate(part) for part in parts])

    def survival(self) -> Floats:
        return self.accumulate(1 - self.events / self.at_risk, np.multiply)


def read_times(times: Any) -> Floats:
    return np.asarray(as_vector(as_matrix(np.atleast_1d(times), "times"), "times"), float)


def step_values(knots: Floats, values: Floats, times: Floats, first: float) -> Floats:
    """A right-continuous step function that starts at `first`."""
    starts = knots - tie_margin(knots, np.ptp(knots))
    found = np.r_[first, values][np.searchsorted(starts, times, "right")]
    return np.where(np.isnan(times), np.nan, found)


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
        """The times."""
        return self._time

    @lazy
    def survival(self) -> Floats:
        """The probability of lasting beyond each."""
        return self._counts.survival()

    @lazy
    def se(self) -> Floats:
        """Greenwood's standard error; NaN once the estimate is 0."""
        counts = self._counts
        left = np.where(self.survival > 0, counts.at_risk - counts.events, np.nan)
        return self.survival * np.sqrt(
            counts.accumulate(counts.events / counts.at_risk / left, np.add)
        )

    @lazy
    def median(self) -> Floats:
        """For each stratum, the time at which the curve reaches one half; NaN if it does not."""
        medians = []
        for time, survival in self._curves():
            ends = [time[survival < 0.5 + margin][:1] for margin in (1e-9, -1e-9)]
            medians.append(np.concatenate(ends).mean() if len(ends[0]) else np.nan)
        return np.array(medians)

    def _curves(self) -> list[tuple[Floats, Floats]]:
        cuts = np.flatnonzero(np.diff(self._counts.strata)) + 1
        return list(zip(np.split(self.time, cuts), np.split(self.survival, cuts), strict=True))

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
        rows = np.array([step_values(*curve, read_times(times), 1.0) for curve in self._curves()])
        return rows if self._strata else rows[0]

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """Return the columns ``time n_risk n_event n_censored survival se lower upper``.

        With strata, ``stratum`` comes first.
        """
        import pandas as pd

        counts, (lower, upper) = self._counts, self.conf_int(level).T
        table = {"stratum": [self._strata[k] for k in counts.strata]} if self._strata else {}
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
    if isinstance(strata, list | tuple):  # labels, however few: there are no columns to name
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
