"""Folds for cross-validation, and the curve of prediction error against a tuning parameter."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import DataError
from hatrix._options import check_count, seed_key
from hatrix._store.record import Record, State
from hatrix._types import Array, Floats, Integers, Seed

if TYPE_CHECKING:
    import pandas as pd


class Folds(NamedTuple):
    sample: Sample  # Each row is repeated `freq` times, unless the user gave the folds.
    codes: Integers
    n_folds: int
    repeats: Integers | None  # This gives the original row of which each row here is a copy.

    @staticmethod
    def read(sample: Sample, folds: object, seed: Seed, strata: Array | None = None) -> Folds:
        """Assign each row to a fold. `folds` is a count, "loo", or a label for each row.

        Random folds get equal shares of each of the `strata`.
        """
        is_loo = isinstance(folds, str) and folds == "loo"
        if not is_loo and (isinstance(folds, str) or np.ndim(cast("Array", folds))):
            ways = sample.read_clusters(folds, "folds")
            labels, codes = np.unique(ways[0], return_inverse=True)
            if len(labels) < 2 or len(ways) > 1:
                raise DataError("folds must be one label for each row, with at least two values")
            return Folds(sample, codes.astype(np.int32), len(labels), None)
        n = sample.nobs
        count = n if is_loo else check_count("folds", folds, 2)
        if not 2 <= count <= n:
            raise DataError(f"{n:,} rows cannot fill {max(count, 2):,} folds; use fewer, or 'loo'")
        if (repeats := sample.repeats("cross-validation")) is not None:
            sample = sample.restricted(repeats)
            del sample.options["freq"]
        codes = np.arange(n, dtype=np.int32)
        if not is_loo:
            order = np.random.default_rng(seed_key(seed)).permutation(n)
            if strata is not None:
                strata = strata if repeats is None else strata[repeats]
                order = order[np.argsort(strata[order], kind="stable")]
            codes[order] = codes % count
        return Folds(sample, codes, count, repeats)

    @property
    def weights(self) -> Floats:
        """The total weight of the rows in each fold."""
        return np.asarray(np.bincount(self.codes, self.sample.row_weights), float)


def fold_means(losses: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the mean loss and its standard error. `losses` has a row of sums for each fold."""
    shares = weights / weights.sum()
    each = (losses.T / weights).T
    mean = shares @ each
    with np.errstate(invalid="ignore"):  # A loss may be infinite.
        # The losses are scaled down first, because squaring them again could overflow.
        unit = np.ldexp(1.0, np.frexp(mean)[1] - 1)
        return mean, unit * np.sqrt(shares @ ((each - mean) / unit) ** 2 / (len(weights) - 1))


class Curve(NamedTuple):
    """The estimated prediction error at each value of a tuning parameter, simplest model first."""

    parameter: str
    criterion: str
    values: Array
    errors: Floats
    se: Floats

    @staticmethod
    def empty(parameter: str) -> Curve:
        return Curve(parameter, "", np.empty(0), np.empty(0), np.empty(0))

    def state(self) -> State:
        return {
            "parameter": self.parameter,
            "criterion": self.criterion,
            "values": self.values,
            "errors": self.errors,
            "se": self.se,
        }

    @staticmethod
    def restore(saved: Record) -> Curve:
        values = saved.array("values", "if", None)
        errors, se = saved.floats("errors", len(values)), saved.floats("se", len(values))
        return Curve(saved.text("parameter"), saved.text("criterion"), values, errors, se)

    def choose(self, rule: str) -> int:
        best = int(np.argmin(np.nan_to_num(self.errors, nan=np.inf)))
        if rule != "cv-1se":
            return best
        return int(np.argmax(self.errors <= self.errors[best] + self.se[best]))

    def table(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame({self.parameter: self.values, "error": self.errors, "se": self.se})


class Tuned:
    """A fit whose tuning parameter may have been chosen from the data."""

    _curve: Curve

    def tuning(self) -> pd.DataFrame:
        """Return the values that were tried, with the columns ``error se`` beside them.

        The table is empty if the value was given, and ``se`` is NaN unless folds were used.

        Examples
        --------
        >>> list(hx.ridge("mpg ~ wt + hp", mtcars).tuning())
        ['penalty', 'error', 'se']
        """
        return self._curve.table()
