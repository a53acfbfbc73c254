"""A user's function of the coefficients, evaluated on many replicates at once where it allows."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hatrix._types import Floats


@dataclass(frozen=True, eq=False)
class Transform:
    """The function `f`, which gives `width` values. It is applied after `inner`, if any."""

    f: Callable[[Floats], Any]
    width: int
    is_vectorised: bool
    inner: Transform | None
    spread: Floats  # The coefficients' standard errors set the steps of numerical gradients.

    @staticmethod
    def of(f: Callable[[Floats], Any], estimate: Floats, some: Floats) -> Transform:
        """Wrap `f`. It counts as vectorised if one call on `some` draws matches separate calls."""
        with np.errstate(all="ignore"):
            width = np.size(f(estimate.copy()))
        single = Transform(f, width, False, None, np.empty(0))
        together = replace(single, is_vectorised=True)
        # Two sizes are tried, so that a square or single-column array cannot pass by accident.
        trials = [np.vstack([estimate, some])[-size:] for size in (len(some), len(some) + 1)]
        with suppress(Exception):
            if all(
                np.allclose(together.values(x), single.values(x), 1e-12, 0, True) for x in trials
            ):
                return together
        return single

    def after(self, inner: Transform | None, spread: Floats) -> Transform:
        return replace(self, inner=inner, spread=spread)

    def values(self, rows: Floats) -> Floats:
        if self.inner is not None:
            rows = self.inner.values(rows)
        with np.errstate(all="ignore"):
            if self.is_vectorised:
                return np.asarray(self.f(rows.T.copy()), float).reshape(self.width, len(rows)).T
            values = np.full((len(rows), self.width), np.nan)
            for k in np.flatnonzero(~np.isnan(rows).all(axis=1)):
                values[k] = np.ravel(self.f(rows[k].copy()))
            return values

    def gradients(self, rows: Floats) -> Floats:
        """Return gradients by central differences, of shape (rows, values, coefficients)."""
        slopes = np.zeros((len(rows), self.width, rows.shape[1]))
        for j in np.flatnonzero(~np.isnan(rows).all(axis=0)):
            up, down = rows.copy(), rows.copy()
            step = 1e-4 * self.spread[j] + 1e-9 * np.abs(rows[:, j])
            up[:, j] += step
            down[:, j] -= step
            with np.errstate(invalid="ignore"):
                slopes[:, :, j] = (self.values(up) - self.values(down)) / (up - down)[:, [j]]
        return slopes
