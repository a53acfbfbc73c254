"""The result of a lasso at many penalties."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hatrix._inference.solution import Solution
from hatrix._plotting import draw
from hatrix._records import RawPath
from hatrix._store.record import Record, State
from hatrix._types import Floats, Integers, lazy

if TYPE_CHECKING:
    import pandas as pd

STOP_REASONS = {
    "complete": "",
    "saturated": "the model explains 99.9% of the deviance, so smaller penalties only interpolate",
    "unconverged": "the last penalty did not converge; raise max_iter, or keep to larger penalties",
    "limit": "it reached max_knots",
}


@dataclass(frozen=True, eq=False, repr=False)
class LassoPath:
    """The result of `hx.lasso_path` and `hx.lars_path`.

    Each array has an entry or a row for each penalty that was solved.
    """

    _names: tuple[str, ...]
    _intercept: bool
    _units: Solution
    _raw: RawPath
    _total_weight: float
    _order: Integers  # for each penalty as the user gave it, its position on the path

    @property
    def names(self) -> list[str]:
        """The coefficients' names."""
        return list(self._names)

    @lazy
    def penalties(self) -> Floats:
        """The penalties, in the order given, or else from the largest down."""
        return self._raw.penalties[self._order]

    def _working(self, first: int, last: int) -> Floats:
        """Return the scaled columns' coefficients in the solutions from `first` up to `last`."""
        raw, skip = self._raw, int(not self._intercept)
        starts = raw.starts[first : last + 1]
        entries = slice(starts[0], starts[-1])
        coefs = np.zeros((last - first, len(self._names) + skip))
        rows = np.arange(last - first).repeat(np.diff(starts))
        coefs[rows, raw.support[entries]] = raw.values[entries]
        return coefs[:, skip:]

    @lazy
    def coef(self) -> Floats:
        """The coefficients, with a row for each penalty and a column for each name."""
        return self._units.user_coefs(self._working(0, len(self._raw.deviance)))[self._order]

    @lazy
    def df(self) -> Integers:
        """The number of coefficients that are not zero, without the intercept."""
        counts = np.r_[0, np.cumsum(self._raw.support > 0)]
        return np.asarray(np.diff(counts[self._raw.starts])[self._order])

    @lazy
    def deviance(self) -> Floats:
        """The deviance: for Gaussian data, the RSS."""
        return np.asarray(self._raw.deviance[self._order] * self._total_weight)

    @lazy
    def kkt_violation(self) -> Floats:
        """The largest violation of the optimality conditions, as a fraction of the penalty."""
        return np.asarray(self._raw.violation[self._order])

    @property
    def stop_reason(self) -> str:
        """Why the path ended early; empty if it did not."""
        return STOP_REASONS[self._raw.end]

    def table(self) -> pd.DataFrame:
        """Return the columns ``penalty df deviance kkt_violation``."""
        import pandas as pd

        columns = {name: getattr(self, name) for name in ("df", "deviance", "kkt_violation")}
        return pd.DataFrame({"penalty": self.penalties, **columns})

    def plot(self, ax: Any = None) -> Any:
        """Draw the coefficients against the penalty; see `hatrix.plot.path`."""
        return draw("path", self, ax=ax)

    def __repr__(self) -> str:
        end = f"; it stopped early: {self.stop_reason}" if self.stop_reason else ""
        return (
            f"<Lasso path: {len(self._order):,} penalties, {len(self._names):,} coefficients{end}>"
        )


def path_state(raw: RawPath) -> State:
    return {
        "penalties": raw.penalties,
        "starts": raw.starts,
        "support": raw.support,
        "values": raw.values,
        "deviance": raw.deviance,
        "violation": raw.violation,
        "null_deviance": raw.null_deviance,
        "end": raw.end,
    }


def restore_path(saved: Record, n_columns: int) -> RawPath:
    values, deviance = saved.floats("values", None), saved.floats("deviance", None)
    return RawPath(
        penalties=saved.floats("penalties", None),
        starts=saved.integers("starts", len(deviance) + 1, below=len(values) + 1),
        support=saved.integers("support", len(values), below=n_columns + 1),
        values=values,
        deviance=deviance,
        held_out=np.zeros(len(deviance)),
        violation=saved.floats("violation", len(deviance)),
        null_deviance=saved.number("null_deviance"),
        end=saved.text("end", STOP_REASONS),
    )
