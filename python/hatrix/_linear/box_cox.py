"""The power of the response that suits a linear model best."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from hatrix._errors import DataError, warn
from hatrix._inference.distributions import t_multiplier
from hatrix._linear.auxiliary import regress, require_independence
from hatrix._linear.base import LeastSquaresFit
from hatrix._options import check_level
from hatrix._plotting import draw
from hatrix._types import Floats, lazy

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class BoxCox:
    """The result of `hx.box_cox`."""

    _fit: LeastSquaresFit
    _logs: Floats  # These are the logs of the response over its geometric mean.
    _log_mean: float
    _known: dict[float, float] = field(default_factory=dict)

    def _loglik(self, power: float) -> float:
        from scipy.special import exprel

        if power not in self._known:
            sample = self._fit._sample
            z = self._logs * exprel(power * self._logs)
            if not sample.encoder.intercept:  # An intercept would absorb this constant.
                z += self._log_mean * exprel(-power * self._log_mean)
            rss = regress(sample.design, z, sample.total_weights).rss
            self._known[power] = -self._fit.nobs / 2 * math.log(max(rss, 1e-300))
        return self._known[power]

    @property
    def _limit(self) -> float:
        """The largest size of power that is searched, chosen so that y^λ cannot overflow."""
        return min(20.0, 100 / (float(np.abs(self._logs).max()) + abs(self._log_mean) / 4))

    @lazy
    def power(self) -> float:
        """The maximum-likelihood estimate of λ in (y^λ - 1) / λ, where 0 stands for log y."""
        from scipy.optimize import minimize_scalar

        limit = self._limit
        grid = np.unique(np.clip([-limit, -5, -2, -1, 0, 0.5, 1, 2, 5, limit], -limit, limit))
        best = int(np.argmax([self._loglik(power) for power in grid.tolist()]))
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        search = minimize_scalar(
            lambda power: -self._loglik(power), bounds=bounds, options={"xatol": 1e-8}
        )
        return float(search.x)

    def conf_int(self, level: float = 0.95) -> Floats:
        """Return the profile-likelihood interval of the power. An end out of reach is infinite.

        Examples
        --------
        >>> hx.box_cox(hx.ols("dist ~ speed", dataset("cars"))).conf_int().round(3)
        array([0.22, 0.67])
        """
        from scipy.optimize import brentq

        check_level(level)
        self._fit._solution.verify()
        most, margin = self._loglik(self.power), t_multiplier(level, math.inf)

        def excess(power: float) -> float:
            return math.sqrt(2 * max(most - self._loglik(power), 0.0)) - margin

        def end(side: int) -> float:
            for far in (self.power + side / 2, side * self._limit):
                if excess(far) > 0:
                    return float(brentq(excess, self.power, far, xtol=1e-9))
            return side * math.inf

        return np.array([end(-1), end(1)])

    def profile(self, powers: Any = None) -> pd.DataFrame:
        """Return the columns ``power loglik``, by default from -2 to 2: `MASS::boxcox`.

        As there, the log-likelihood lacks a constant. The default range is narrower where powers of
        the response would overflow.

        Examples
        --------
        >>> hx.box_cox(hx.ols("dist ~ speed", dataset("cars"))).profile([0, 0.5, 1]).round(2)
           power  loglik
        0    0.0  -56.45
        1    0.5  -47.91
        2    1.0  -56.64
        """
        import pandas as pd

        usual = np.arange(-20, 21) / 10 * min(1.0, self._limit)
        grid = usual if powers is None else np.array(powers, float, ndmin=1)
        if grid.ndim != 1 or not (np.abs(grid) <= 3 * self._limit).all():
            raise ValueError(f"powers must be a list of numbers within ±{3 * self._limit:.3g}")
        self._fit._solution.verify()
        return pd.DataFrame({"power": grid, "loglik": [self._loglik(x) for x in grid.tolist()]})

    def plot(self, ax: Any = None) -> Any:
        """Draw the profile and the interval; see `hatrix.plot.box_cox`."""
        return draw("box_cox", self, ax=ax)

    def __repr__(self) -> str:
        return f"<Box-Cox power: {self.power:.4g}; see conf_int()>"


def box_cox(fit: LeastSquaresFit) -> BoxCox:
    """Find the power of a positive response under which the model's errors look most normal.

    Examples
    --------
    >>> round(hx.box_cox(hx.ols("dist ~ speed", dataset("cars"))).power, 3)
    0.431
    """
    sample = require_independence(fit, "the Box-Cox profile")._sample
    if sample.offsets is not None:
        raise DataError(
            "an offset is in the units of the response, so it has no meaning once the response is "
            "raised to a power; make the offset a predictor, or subtract it, as in 'I(y - z) ~ x'"
        )
    fit._solution.verify()
    y = sample.own_response()
    if y.min() <= 0:
        raise DataError(
            f"a Box-Cox power needs a positive response, but {sample.response_name!r} is "
            f"{y.min():g} in row {sample.rows[y.argmin()]}; add a constant, or use hx.glm"
        )
    logs = np.log(y)
    mean = float(np.average(logs, weights=sample.freq))
    result = BoxCox(fit, logs - mean, 0.0 if sample.encoder.intercept else mean)
    if abs(result.power) > 0.999 * result._limit:
        warn(
            f"the likelihood still rises at the power {result.power:.3g}, where the search ends; "
            "the response varies too little about its mean for a power to matter"
        )
    return result
