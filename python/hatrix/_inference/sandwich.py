"""Robust covariances, from any model whose score in row i is a number times xᵢ."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from hatrix._errors import DataError, warn
from hatrix._inference.clusters import adjusted, clustered
from hatrix._inference.covariance import Covariance
from hatrix._inference.scores import Request, Scores
from hatrix._native import core
from hatrix._options import check_choice, check_count
from hatrix._types import Floats, Integers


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
    check_room(request.kind, scores.df_resid)
    for values in (scores.values, scores.weights):
        size = 1.0 if values is None else max(values.max(), -values.min())
        if size and not 1e-140 < size < 1e140:
            raise DataError(
                f"the squares in the {request.kind} covariance are beyond the range of float64; "
                "rescale the response or the weights"
            )
    return _ESTIMATORS[request.kind](scores, request)


def check_room(kind: str, df_resid: int) -> None:
    if df_resid <= 0:
        raise DataError(
            f"the {kind} covariance needs more observations than coefficients; add rows or remove "
            "terms"
        )


def row_sums(scores: Scores, kind: str) -> tuple[Floats, Floats, Integers]:
    """The meat; the projection on the rows of leverage 1; and those rows."""
    solution, power = scores.solution, {"HC2": 1, "HC3": 2}.get(kind, 0)
    meat, saturated = core.row_meat(
        solution.design, solution.basis, scores.values, scores.weights, scores.sample.freq, power
    )
    if not len(saturated):
        return meat, np.zeros((1, 1)), saturated
    directions = core.multiply(solution.design.take(saturated), solution.basis)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return meat, directions.T @ directions, saturated


def row_covariance(scores: Scores, kind: str, meat: Floats, unknown: Floats) -> Covariance:
    if kind == "HC1":
        meat = meat * (scores.sample.nobs / scores.df_resid)
    lacking = unknown if unknown.any() else None
    return Covariance(
        kind, scores.df, 1.0, scores.wrapped(meat), lacking, "robust to heteroskedasticity"
    )


def warn_saturated(rows: list[str], kind: str) -> None:
    if rows:
        more = f" and {len(rows) - 8:,} more" * (len(rows) > 8)
        warn(
            f"row {', '.join(rows[:8])}{more} has leverage 1, as when a level occurs once, so "
            f"{kind} has no standard error for the coefficients that rest on it; remove the row, "
            "merge its level with another, or use HC1"
        )


def _heteroskedastic(scores: Scores, request: Request) -> Covariance:
    meat, unknown, saturated = row_sums(scores, request.kind)
    if len(saturated):
        warn_saturated(list(map(str, scores.sample.rows[saturated])), request.kind)
    return row_covariance(scores, request.kind, meat, unknown)


def _serial(scores: Scores, request: Request) -> Covariance:
    sample, solution = scores.sample, scores.solution
    design, values = solution.design, scores.values
    if (repeated := sample.repeats("HAC")) is not None:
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
    meat = scores.wrapped(core.serial_meat(design, solution.basis, values, lags))
    return Covariance("HAC", scores.df, meat=meat, note=f"Newey-West with {lags} lags", lags=lags)


def _newey_west_lags(series: Floats) -> int:
    """The plug-in bandwidth of Newey and West (1994) for Bartlett weights."""
    n = len(series)
    lags = np.arange(min(int(4 * (n / 100) ** (2 / 9)), n - 1) + 1)
    products = np.array([np.einsum("i,i", series[lag:], series[: n - lag]) for lag in lags])
    spectrum = products[0] + 2 * products[1:].sum()
    if spectrum == 0:
        return 0
    return int(1.1447 * ((2 * lags @ products / spectrum) ** 2 * n) ** (1 / 3))


_ESTIMATORS: dict[str, Callable[[Scores, Request], Covariance]] = {
    **dict.fromkeys(("HC0", "HC1", "HC2", "HC3"), _heteroskedastic),
    "CR0": clustered,
    "CR1": clustered,
    "CR2": adjusted,
    "CR3": adjusted,
    "HAC": _serial,
}
_KINDS = ("classical", *_ESTIMATORS)
