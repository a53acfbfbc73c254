"""The rows that are resampled: those of the fit, each repeated `freq` times."""

from __future__ import annotations

from typing import Any, TypeVar

from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._errors import DataError
from hatrix._inference.clusters import compact_codes
from hatrix._inference.fit import ParametricFit
from hatrix._types import Array, Integers

_Values = TypeVar("_Values", bound=Array | None)


class Rows:
    """Repeats the rows of an array or a design by their frequencies, if the fit has any."""

    def __init__(self, sample: Sample) -> None:
        self._repeats = sample.repeats("resampling")
        self.count = sample.nobs

    def of(self, values: _Values) -> _Values:
        if values is None or self._repeats is None:
            return values
        return values[self._repeats]  # type: ignore[return-value]

    def design(self, design: Design) -> Design:
        return design if self._repeats is None else design.take(self._repeats)


def read_cluster(fit: ParametricFit, cluster: Any) -> Integers | None:
    """Return each row's cluster, numbered from 0, or None if there are no clusters.

    Without `cluster`, the clusters are those of the fit's covariance.
    """
    if cluster is None and not fit.cov.startswith("CR"):
        return None
    ways = fit._sample.clusters if cluster is None else fit._sample.read_clusters(cluster)
    if len(ways) > 1:
        raise DataError(
            "resampling takes clusters one way only, not two; pass cluster= with the coarser "
            "grouping"
        )
    return compact_codes(ways[0])[0]


def check_fit(fit: object, purpose: str, streams: bool = False) -> None:
    """Raise unless the fit can be resampled. `streams` allows a fit to data in chunks."""
    if not isinstance(fit, ParametricFit):
        raise TypeError(
            f"{purpose} takes a fit with standard errors, such as hx.ols or hx.ridge gives; got "
            f"{type(fit).__name__}"
        )
    if fit._solution.is_minimum_norm or fit.rank == 0 or fit.df_resid <= 0:
        raise DataError(
            f"{purpose} needs coefficients that the data determine, and more rows than those; "
            "remove terms, or use hx.ridge with at most 2,000 columns"
        )
    if not getattr(fit, "converged", True):
        raise DataError(
            f"{purpose} needs a fit that converged; see its summary. For separation, use firth=True"
        )
    if not streams or not fit._sample.is_streamed:
        fit._verify()
