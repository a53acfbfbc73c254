"""Rows added to a linear fit, or dropped from it, by rank-one updates."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from hatrix._data.detached import DetachedSample
from hatrix._data.edits import Edited, Piece, read_piece
from hatrix._errors import DataError, listing
from hatrix._inference.fit import warn_aliased
from hatrix._linear.base import LeastSquaresFit
from hatrix._native import core

_Fit = TypeVar("_Fit", bound=LeastSquaresFit)


def add_rows(
    self: _Fit,
    data: Any,
    y: Any = None,
    *,
    weights: Any = None,
    freq: Any = None,
    offset: Any = None,
) -> _Fit:
    """Return the fit with more rows, in O(p²) time for each and with no pass over the others.

    Call it as ``add_rows(data)`` after a formula, and otherwise as ``add_rows(X, y)``. The new rows
    take the positions after the last of the data. Factor levels and spline bases stay as they were.
    A robust covariance is formed again, which does take a pass. A formula with a lag, or other code
    that reads several rows, is refused. An offset is read as in `predict`.

    Examples
    --------
    >>> hx.ols("mpg ~ wt", mtcars[:20]).add_rows(mtcars[20:]).coef.round(3)
    array([37.285, -5.344])
    """
    if self.cov.startswith("CR"):
        raise ValueError(
            "the new rows' clusters are unknown; add them to fit.with_cov('classical'), and then "
            "call with_cov with the clusters of all rows"
        )
    piece = read_piece(self._sample, data, y, {"weights": weights, "freq": freq, "offset": offset})
    return _updated(self, _edits(self).plus(piece), piece, 1)


def drop_rows(self: _Fit, positions: Any) -> _Fit:
    """Return the fit without some rows, given by their positions in the data, as in `rows`.

    Each costs O(p²), after one read of the data to check that they have not changed.

    Examples
    --------
    >>> hx.ols("mpg ~ wt", mtcars).drop_rows([16, 19]).coef.round(3)
    array([37.443, -5.524])
    """
    wanted = np.unique(np.asarray(positions))
    if wanted.size and wanted.dtype.kind not in "iu":
        raise DataError("positions must be whole numbers; for a mask, pass np.flatnonzero(mask)")
    self._solution.verify()
    sample = self._sample
    rows = sample.rows
    places = np.minimum(np.searchsorted(rows, wanted), len(rows) - 1)
    if (unused := wanted[rows[places] != wanted]).size:
        raise DataError(f"the fit did not use row {listing(unused.tolist())}; see fit.rows")
    if len(places) == len(rows):
        raise DataError("that would drop every row; keep some")
    part = sample.restricted(places)
    piece = Piece(part.design.with_column(part.response), part.options, 0)
    return _updated(self, _edits(self).minus(wanted.astype(np.int64)), piece, -1)


def _edits(fit: LeastSquaresFit) -> Edited:
    training = fit._solution.training
    return training if isinstance(training, Edited) else Edited(fit._sample, fit._solution.verify)


def _updated(fit: _Fit, edits: Edited, piece: Piece, sign: int) -> _Fit:
    solution, p = fit._solution, len(fit.coef)
    tally, state = piece.applied_to(fit._sample.tally, sign), None
    if fit.rank == p and tally.nobs > p and not fit._is_perfect:
        working = piece.design_with_response().in_units(solution.all_shifts, solution.all_scales)
        rows = core.multiply(working, np.eye(p + 1)).T * np.sqrt(piece.total_weights)
        rows[-1] /= solution.all_scales[-1]
        state = core.update_fit(
            solution.root, solution.basis, solution.working_coef, fit.rss, rows, sign
        )
    if state is None:  # The rank may change, or an update would lose digits, so refit.
        edits.verify()
        result = fit._refit(edits.sample())
        warn_aliased(result)
    else:
        root, basis, coef, rss = state
        moved = solution.moved_to(coef, solution.origin).rewhitened(root, basis)
        result = replace(
            fit,
            _sample=DetachedSample(fit._sample, tally, edits),
            _solution=replace(moved, training=edits),
            _robust=None,
            rss=rss,
            _effects=root @ coef,
            _cache={},
        )
    return result.with_cov(fit.cov, lags=fit._covariance.lags)
