"""Sandwich covariances, for any model whose score in row i is a multiple of xᵢ."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import DataError, warn
from hatrix._inference.clusters import adjusted, clustered
from hatrix._inference.covariance import Covariance
from hatrix._inference.scores import Sandwich, Scores, checked_scores
from hatrix._native import core
from hatrix._options import check_choice, check_count
from hatrix._types import Floats


def choose_kind(kind: str | None, cluster: object, lags: int | None) -> str:
    """Return the kind of covariance, and refuse options that conflict before any work is done."""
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


def robust_covariance(parts: Sandwich, kind: str, lags: int | None) -> Covariance:
    if parts.sample.is_streamed and kind.startswith(("CR2", "CR3", "HAC")):
        raise DataError(f"{kind} needs all rows in memory; load them, or use HC0 to HC3 or CR1")
    if kind.startswith("CR") and not (parts.sample.is_streamed or parts.sample.clusters):
        raise ValueError(f"cov={kind!r} needs cluster=, a column name or an array")
    if parts.df_resid <= 0:
        raise DataError(
            f"the {kind} covariance needs more observations than coefficients; add rows or remove "
            "terms"
        )
    return _serial(parts, lags) if kind == "HAC" else _ESTIMATORS[kind](parts, kind)


def _row_sums(
    scores_of: Callable[[Sample], Scores], basis: Floats, kind: str, part: Sample
) -> tuple[Floats, Floats, list[str]]:
    """Return the meat, the projection onto the rows of leverage 1, and the names of those rows."""
    scores, power = checked_scores(scores_of(part), kind), {"HC2": 1, "HC3": 2}.get(kind, 0)
    meat, saturated = core.row_meat(
        scores.design, basis, scores.values, scores.weights, part.freq, power
    )
    if not len(saturated):
        return meat, np.zeros((1, 1)), []
    directions = core.multiply(scores.design.take(saturated), basis)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return meat, directions.T @ directions, part.row_names(saturated)


def _heteroskedastic(parts: Sandwich, kind: str) -> Covariance:
    task = partial(_row_sums, parts.scores, parts.solution.basis, kind)
    meat, unknown, saturated = parts.sample.total(task)
    if saturated:
        more = f" and {len(saturated) - 8:,} more" * (len(saturated) > 8)
        warn(
            f"row {', '.join(saturated[:8])}{more} has leverage 1, as when a level occurs once, so "
            f"{kind} has no standard error for the coefficients that rest on it; remove the row, "
            "merge its level with another, or use HC1"
        )
    if kind == "HC1":
        meat = meat * (parts.sample.nobs / parts.df_resid)
    note, lacking = "robust to heteroskedasticity", unknown if unknown.any() else None
    return Covariance(kind, parts.df, 1.0, parts.wrapped(meat), lacking, note)


def _serial(parts: Sandwich, lags: int | None) -> Covariance:
    solution, scores = parts.solution, checked_scores(parts.scores(parts.sample), "HAC")
    design, values = scores.design, scores.values
    if (repeated := parts.sample.repeats("HAC")) is not None:
        design, values = design.take(repeated), values[repeated]
    if lags is None:
        # The lags are chosen from the sum of the slopes' scores, in the units of the user's
        # columns. A model with only an intercept uses the intercept's score.
        chosen = np.zeros(len(solution.coef))
        chosen[solution.kept[parts.layout.intercept and solution.rank > 1 :]] = 1.0
        total = core.multiply(design, (chosen / solution.scale)[:, None])[:, 0]
        lags = min(_newey_west_lags((total + chosen @ solution.shift) * values), len(values) - 1)
    elif lags >= len(values):
        raise DataError(f"lags must be below the number of rows, {len(values):,}; got {lags:,}")
    meat = parts.wrapped(core.serial_meat(design, solution.basis, values, lags))
    return Covariance("HAC", parts.df, meat=meat, note=f"Newey-West with {lags} lags", lags=lags)


def _newey_west_lags(series: Floats) -> int:
    """Return the plug-in bandwidth of Newey and West (1994) for Bartlett weights."""
    n = len(series)
    lags = np.arange(min(int(4 * (n / 100) ** (2 / 9)), n - 1) + 1)
    products = np.array([np.einsum("i,i", series[lag:], series[: n - lag]) for lag in lags])
    spectrum = products[0] + 2 * products[1:].sum()
    if spectrum == 0:
        return 0
    return int(1.1447 * ((2 * lags @ products / spectrum) ** 2 * n) ** (1 / 3))


_ESTIMATORS: dict[str, Callable[[Sandwich, str], Covariance]] = {
    **dict.fromkeys(("HC0", "HC1", "HC2", "HC3"), _heteroskedastic),
    "CR0": clustered,
    "CR1": clustered,
    "CR2": adjusted,
    "CR2-Satterthwaite": adjusted,
    "CR3": adjusted,
}
_KINDS = ("classical", *_ESTIMATORS, "HAC")
