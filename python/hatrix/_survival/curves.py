"""The baseline hazard of a Cox fit, and the survival curves that follow from it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hatrix._errors import DataError, listing, warn
from hatrix._survival.base import CoxEstimate
from hatrix._survival.kaplan_meier import check_curves, read_times, step_values, stratum_labels
from hatrix._survival.times import crossed
from hatrix._table.columns import Labels, as_labels, as_vector, read_column
from hatrix._table.new_data import labelled_rows
from hatrix._types import Floats, Integers

if TYPE_CHECKING:
    import pandas as pd


def baseline_hazard(self: CoxEstimate) -> pd.DataFrame:
    """Return the columns ``time cumulative_hazard`` at x = 0, as `basehaz(centered=FALSE)` does.

    With strata, ``stratum`` follows. An offset is at 0 too, where R leaves it at its mean.

    Examples
    --------
    >>> fit = hx.cox("time ~ sex", dataset("cancer", "survival"), event="status")
    >>> fit.baseline_hazard().head(2).round(4)
       time  cumulative_hazard
    0   5.0             0.0089
    1  11.0             0.0359
    """
    import pandas as pd

    baseline, labels = self._baseline, self._model.strata
    level = np.nan_to_num(self.coef) @ self._solution.shift
    if abs(level) > 600:
        warn("x = 0 is so far from the data that the baseline is out of range; use fit.survival")
    with np.errstate(over="ignore"):
        table = {"time": baseline.time, "cumulative_hazard": np.exp(baseline.log_hazard - level)}
    return pd.DataFrame(
        table | ({"stratum": stratum_labels(labels, baseline.strata)} if labels else {})
    )


def survival(
    self: CoxEstimate,
    new: Any,
    times: Any,
    *,
    strata: Any = None,
    offset: Any = None,
    unseen: str = "raise",
) -> Floats:
    """Return the probability of surviving beyond each time, with a row for each new row.

    Strata that were columns are read from `new`; otherwise pass `strata`, a label or one for each
    row. A curve stays level after the last event.

    Examples
    --------
    >>> fit = hx.cox("time ~ sex", dataset("cancer", "survival"), event="status")
    >>> fit.survival({"sex": [1, 2]}, [180, 365]).round(3)
    array([[0.675, 0.335],
           [0.793, 0.526]])
    """
    predictor, times = (
        self.predict(new, scale="link", offset=offset, unseen=unseen),
        read_times(times),
    )
    check_curves(len(predictor), len(times))
    baseline, codes = self._baseline, _stratum_codes(self, new, strata, len(predictor), unseen)
    chosen, places = np.unique(np.maximum(codes, 0), return_inverse=True)
    logs = step_values(*baseline, chosen, times, -np.inf)[places]
    logs[codes < 0] = np.nan
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(-np.exp(logs + predictor[:, None])))


def _stratum_codes(fit: CoxEstimate, new: Any, given: Any, n_rows: int, unseen: str) -> Integers:
    known, names = fit._model.strata, fit._model.strata_columns
    if not known and given is not None:
        raise ValueError("the fit has no strata; leave strata= out")
    if not known:
        return np.zeros(n_rows, np.int32)
    if new is None and given is None:
        return fit._sample.options["strata"].astype(np.int32)
    frame = labelled_rows(new, names) if given is None else None
    if given is None and (not names or frame is None):
        raise DataError(f"the fit has strata; pass strata= with labels among {listing(known)}")
    if given is None and frame is not None:
        labels = _crossed_labels([as_labels(frame.column(name), name) for name in names])
    elif isinstance(given, tuple) or np.ndim(given) == 0:
        labels = Labels(np.zeros(n_rows, np.int32), [given], True)
    else:
        labels = as_labels(as_vector(read_column(given, "strata"), "strata"), "strata")
    if len(labels) != n_rows:
        raise DataError(f"strata has {len(labels):,} labels for {n_rows:,} rows; give one for each")
    codes = labels.recoded(list(known)).codes
    if unseen == "raise" and (others := (codes < 0) & (labels.codes >= 0)).any():
        label = labels.levels[labels.codes[others.argmax()]]
        raise DataError(f"the fit never saw the stratum {label!r}; it has {listing(known)}")
    return codes


def _crossed_labels(ways: list[Labels]) -> Labels:
    """Return each row's combination of labels, which is missing if any of them is."""
    complete = np.all([way.codes >= 0 for way in ways], axis=0)
    cells = crossed([replace(way, codes=way.codes[complete]) for way in ways])
    codes = np.full(len(complete), -1, np.int32)
    codes[complete] = cells.codes
    return replace(cells, codes=codes)
