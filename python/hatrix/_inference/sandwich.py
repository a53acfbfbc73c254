"""Robust covariances, from any model whose score in row i is a number times xᵢ."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import DataError, listing, warn
from hatrix._inference.covariance import Covariance
from hatrix._inference.solution import Solution
from hatrix._native import core
from hatrix._options import check_choice, check_count
from hatrix._types import Floats, Integers, lazy

_MOST_REPEATED_ROWS = 100_000_000


@dataclass(eq=False)
class Scores:
    """What a model hands over. The score of one copy of row i is weightsᵢ · residualsᵢ · xᵢ."""

    sample: Sample
    solution: Solution
    residuals: Floats
    weights: Floats | None  # those that the solution's basis whitens, without `freq`
    df: float  # of the model's classical tests

    @lazy
    def values(self) -> Floats:
        return self.residuals if self.weights is None else self.residuals * self.weights

    @property
    def df_resid(self) -> int:
        return self.sample.nobs - self.solution.rank


class Request(NamedTuple):
    kind: str
    clusters: list[Integers]
    lags: int | None


def choose_kind(kind: str | None, cluster: Any, lags: int | None) -> str:
    """Check that the options belong together, before any work is done."""
    if kind is None:
        kind = "CR1" if cluster is not None else "HAC" if lags is not None else "classical"
    check_choice("cov", kind, _KINDS)
    if cluster is not None and not kind.startswith("CR"):
        raise ValueError(f"cov={kind!r} would ignore cluster=; use 'CR1', 'CR2' or 'CR3'")
    if lags is not None:
        check_count("lags", lags, 0)
        if kind != "HAC":
            raise ValueError(f"cov={kind!r} would ignore lags=; use 'HAC'")
    return kind


def sandwich(scores: Scores, request: Request) -> Covariance:
    if request.kind.startswith("CR") and not request.clusters:
        raise ValueError(f"cov={request.kind!r} needs cluster=, a column name or an array")
    if scores.df_resid <= 0:
        raise DataError(
            f"the {request.kind} covariance needs more observations than coefficients; add rows "
            "or remove terms"
        )
    for values in (scores.values, scores.weights):
        size = 1.0 if values is None else max(values.max(), -values.min())
        if size and not 1e-140 < size < 1e140:
            raise DataError(
                f"the squares in the {request.kind} covariance are beyond the range of float64; "
                "rescale the response or the weights"
            )
    return _ESTIMATORS[request.kind](scores, request)


def _heteroskedastic(scores: Scores, request: Request) -> Covariance:
    sample, solution = scores.sample, scores.solution
    power = {"HC2": 1, "HC3": 2}.get(request.kind, 0)
    meat, saturated = core.row_meat(
        solution.design, solution.basis, scores.values, scores.weights, sample.freq, power
    )
    if request.kind == "HC1":
        meat *= sample.nobs / scores.df_resid
    unknown = None
    if len(saturated):
        directions = core.multiply(solution.design.take(saturated), solution.basis)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        unknown = directions.T @ directions
        warn(
            f"row {listing(sample.rows[saturated].tolist())} has leverage 1, as when a level "
            f"occurs once, so {request.kind} has no standard error for the coefficients that rest "
            "on it; remove the row, merge its level with another, or use HC1"
        )
    return Covariance(request.kind, scores.df, 1.0, meat, unknown, "robust to heteroskedasticity")


def _serial(scores: Scores, request: Request) -> Covariance:
    sample, solution = scores.sample, scores.solution
    design, values = solution.design, scores.values
    if sample.freq is not None:
        if sample.nobs > _MOST_REPEATED_ROWS:
            raise DataError(f"HAC repeats rows by freq, up to {_MOST_REPEATED_ROWS:,}; use HC1")
        repeated = np.repeat(np.arange(len(values)), sample.freq.astype(np.int64))
        design, values = design.take(repeated), values[repeated]
    lags = request.lags
    if lags is None:
        # The sum of the slopes' scores, or the intercept's if it is alone, in the user's units.
        chosen = np.zeros(len(solution.coef))
        chosen[solution.kept[sample.encoder.intercept and solution.rank > 1 :]] = 1.0
        total = core.multiply(design, (chosen / solution.scale)[:, None])[:, 0]
        lags = min(_newey_west_lags((total + chosen @ solution.shift) * values), len(values) - 1)
    elif lags >= len(values):
        raise DataError(f"lags must be below the number of rows, {len(values):,}; got {lags:,}")
    meat = core.serial_meat(design, solution.basis, values, lags)
    return Covariance("HAC", scores.df, 1.0, meat, None, f"Newey-West with {lags} lags")


def _newey_west_lags(series: Floats) -> int:
    """The plug-in bandwidth of Newey and West (1994) for Bartlett weights."""
    n = len(series)
    lags = np.arange(min(int(4 * (n / 100) ** (2 / 9)), n - 1) + 1)
    products = np.array([np.einsum("i,i", series[lag:], series[: n - lag]) for lag in lags])
    spectrum = products[0] + 2 * products[1:].sum()
    if spectrum == 0:
        return 0
    return int(1.1447 * ((2 * lags @ products / spectrum) ** 2 * n) ** (1 / 3))


def compact_codes(codes: Integers) -> tuple[Integers, int]:
    """Number the clusters that occur from 0, and count them."""
    occurs = np.bincount(codes) > 0
    count = int(occurs.sum())
    if count < 2:
        raise DataError("all rows are in one cluster; cluster covariances need at least two")
    return codes if occurs.all() else (np.cumsum(occurs, dtype=np.int32) - 1)[codes], count


def _runs(codes: Integers) -> tuple[Integers, Integers]:
    """The rows in order of cluster, and where each cluster starts among them."""
    return np.argsort(codes, kind="stable"), np.r_[0, np.cumsum(np.bincount(codes))]


def _one_way_meat(solution: Solution, values: Floats, codes: Integers, count: int) -> Floats:
    columns = len(solution.coef)

    def meat_of(sums: Floats) -> Floats:
        whitened = solution.basis.T @ sums[:columns]
        return whitened @ whitened.T

    # The clusters' sums are held a batch at a time, so that they stay O(n) in size.
    batch = max(max(len(codes) // 2, 2**17) // columns, 1)
    if count <= batch:
        meat = meat_of(core.cluster_scores(solution.design, values, codes, count))
    else:
        batches = codes // batch
        meat = np.zeros((solution.rank, solution.rank))
        for k, first in enumerate(range(0, count, batch)):
            rows = np.flatnonzero(batches == k)
            part = solution.design.take(rows)
            size = min(batch, count - first)
            meat += meat_of(core.cluster_scores(part, values[rows], codes[rows] - first, size))
    return meat * (count / (count - 1))


def _clustered(scores: Scores, request: Request) -> Covariance:
    sample, solution = scores.sample, scores.solution
    values = scores.values if sample.freq is None else scores.values * sample.freq
    ways = [compact_codes(codes) for codes in request.clusters]
    meat = sum(_one_way_meat(solution, values, *way) for way in ways)
    assert isinstance(meat, np.ndarray)
    if len(ways) == 2:
        pairs = ways[0][0].astype(np.int64) * ways[1][1] + ways[1][0]
        cells, codes = np.unique(pairs, return_inverse=True)
        meat -= _one_way_meat(solution, values, codes.astype(np.int32), len(cells))
        meat = _repaired(meat, solution)
    meat *= (sample.nobs - 1) / scores.df_resid
    counts = [count for _, count in ways]
    note = " and ".join(f"{count:,}" for count in counts) + " clusters"
    return Covariance("CR1", min(counts) - 1, 1.0, meat, None, note)


def _repaired(meat: Floats, solution: Solution) -> Floats:
    """If a variance is negative, zero the negative eigenvalues (Cameron, Gelbach and Miller)."""
    unit = solution.unit_loadings[solution.kept]

    def has_negative_variance(candidate: Floats) -> bool:
        rounding = 1e-12 * np.abs(candidate).max(initial=0.0) * (unit**2).sum(axis=1)
        return bool((np.einsum("ij,ij->i", unit @ candidate, unit) < -rounding).any())

    def positive_part(matrix: Floats) -> Floats:
        values, vectors = np.linalg.eigh(matrix)
        part: Floats = (vectors * np.maximum(values, 0.0)) @ vectors.T
        return part

    if not has_negative_variance(meat):
        return meat
    warn(
        "two-way clustering gave a negative variance, so the covariance's negative eigenvalues "
        "were set to zero; with so few clusters, one-way clustering is more reliable"
    )
    # R takes the eigenvalues in the user's units. Where those are too uneven for that to have any
    # accuracy, they are taken in whitened coordinates.
    loadings = solution.scale[solution.kept, None] * unit
    if np.linalg.cond(loadings) > 1e6:
        return positive_part(meat)
    inverse = np.linalg.inv(loadings)
    repaired: Floats = inverse @ positive_part(loadings @ meat @ loadings.T) @ inverse.T
    return repaired


def _adjusted(scores: Scores, request: Request) -> Covariance:
    if len(request.clusters) > 1:
        raise ValueError(f"{request.kind} clusters one way only; use 'CR1' for two-way clustering")
    codes, count = compact_codes(request.clusters[0])
    order, starts = _runs(codes)
    weights, freq = (x if x is None else x[order] for x in (scores.weights, scores.sample.freq))
    meat = core.adjusted_cluster_meat(
        scores.solution.design.take(order),
        scores.solution.basis,
        scores.residuals[order],
        weights,
        freq,
        starts,
        request.kind == "CR3",
    )
    return Covariance(request.kind, count - 1, 1.0, meat, None, f"{count:,} clusters")


_ESTIMATORS: dict[str, Callable[[Scores, Request], Covariance]] = {
    **dict.fromkeys(("HC0", "HC1", "HC2", "HC3"), _heteroskedastic),
    "CR1": _clustered,
    "CR2": _adjusted,
    "CR3": _adjusted,
    "HAC": _serial,
}
_KINDS = ("classical", *_ESTIMATORS)
