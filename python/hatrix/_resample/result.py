"""The result of a bootstrap."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hatrix._errors import listing, warn
from hatrix._options import check_choice, check_count, check_level
from hatrix._plotting import draw
from hatrix._resample.intervals import bca_levels, order_quantiles
from hatrix._resample.plan import unshifted_response
from hatrix._resample.replicates import Replicates
from hatrix._resample.transform import Transform
from hatrix._types import Floats, Mask, lazy

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The immutable result of `hx.bootstrap`. Failed replicates are left out of every estimate.

    Attributes
    ----------
    method : str
    """

    method: str
    _replicates: Replicates
    _names: tuple[str, ...]
    _estimate: Floats
    _draws: Floats
    _transform: Transform | None = None

    @property
    def names(self) -> list[str]:
        """The names of the coefficients, or of a transform's values."""
        return list(self._names)

    @lazy
    def estimate(self) -> Floats:
        """The estimates from the original data."""
        return self._estimate

    @lazy
    def draws(self) -> Floats:
        """The values in each replicate, of shape (B, p). A failed replicate's row is NaN."""
        return self._draws

    @property
    def n_resamples(self) -> int:
        """The number of replicates, B, including those that failed."""
        return len(self._draws)

    @lazy
    def _succeeded(self) -> Mask:
        return np.asarray(np.isfinite(self._draws[:, ~np.isnan(self._estimate)]).all(axis=1))

    @property
    def n_failed(self) -> int:
        """The number of replicates that lost rank, were separated, or did not converge."""
        return self.n_resamples - int(self._succeeded.sum())

    def _departures(self) -> Floats:
        """Return the successful draws less the estimate, or NaN if there are fewer than two."""
        if self._succeeded.sum() < 2:
            return np.full((2, len(self._names)), np.nan)
        return self._draws[self._succeeded] - self._estimate

    @lazy
    def se(self) -> Floats:
        """The standard deviation of the draws."""
        return np.asarray(self._departures().std(axis=0, ddof=1))

    @lazy
    def bias(self) -> Floats:
        """The mean of the draws, less the estimate."""
        return np.asarray(self._departures().mean(axis=0))

    @lazy
    def vcov(self) -> Floats:
        """The covariance matrix of the draws."""
        return np.atleast_2d(np.cov(self._departures(), rowvar=False))

    @lazy
    def mc_error(self) -> Floats:
        """The Monte Carlo standard error of `se`: about how much another seed would change it."""
        standard = (self._departures() - self.bias) / np.where(self.se > 0, self.se, 1.0)
        return np.asarray(self.se * (standard**2).std(axis=0) / (2 * np.sqrt(len(standard))))

    def _gradient_at_fit(self) -> Floats:
        coef = self._replicates.fit.coef
        if self._transform is None:
            return np.eye(len(coef))
        return np.asarray(self._transform.gradients(coef[None, :])[0])

    @lazy
    def _studentizers(self) -> tuple[Floats, Floats]:
        replicates, transform = self._replicates, self._transform
        if transform is None:
            return replicates.standard_errors(self._gradient_at_fit(), None)
        coefs = replicates.coefficients()
        return replicates.standard_errors(
            self._gradient_at_fit(), lambda part: transform.gradients(coefs[part])
        )

    @lazy
    def replicate_se(self) -> Floats:
        """Each replicate's own standard errors. The first use draws the replicates again.

        They are classical for a linear fit's residual and parametric schemes, CR1 with clusters,
        and otherwise HC1.
        """
        return np.where(np.isnan(self._draws), np.nan, self._studentizers[1])

    @lazy
    def acceleration(self) -> Floats:
        """The acceleration of BCa intervals, from the influence of each row, cluster or block."""
        values = self._replicates.acceleration(self._gradient_at_fit())
        return np.where(np.isnan(self._estimate), np.nan, values)

    def conf_int(self, level: float = 0.95, method: str = "percentile") -> Floats:
        """Return confidence intervals, as an array of shape (p, 2).

        Parameters
        ----------
        level : float
        method : {"percentile", "normal", "basic", "t", "bca"}
            As in R's `boot.ci`. "t" and "bca" are the more accurate, and read the data again.

        Examples
        --------
        >>> hx.bootstrap(hx.ols("mpg ~ wt", mtcars), seed=1).conf_int(method="bca").round()
        array([[33., 42.],
               [-7., -4.]])
        """
        from scipy.special import ndtri

        check_level(level)
        check_choice("method", method, ("percentile", "normal", "basic", "t", "bca"))
        tails = np.array([1 - level, 1 + level]) / 2
        if method == "normal":
            return np.asarray(
                (self._estimate - self.bias)[:, None] + self.se[:, None] * ndtri(tails)
            )
        bounds = np.full((len(self._names), 2), np.nan)
        troubles: dict[str, list[str]] = {}
        for j in np.flatnonzero(~np.isnan(self.se)).tolist():
            bounds[j], trouble = self._interval(j, tails, method)
            if trouble:
                troubles.setdefault(trouble, []).append(self._names[j])
        for trouble, names in troubles.items():
            warn(f"for {listing(names)}, {trouble}")
        return bounds

    def _interval(self, j: int, tails: Floats, method: str) -> tuple[Floats, str]:
        estimate, values = float(self._estimate[j]), self._draws[self._succeeded, j]
        if np.ptp(values) <= 1e-13 * np.abs(values).max():
            trouble = "all draws are equal, so the interval is that point"
            return np.full(2, estimate), trouble if method in ("t", "bca") else ""
        levels, trouble = tails, ""
        if method == "t":
            errors = self.replicate_se[self._succeeded, j]
            usable = errors > 1e-12 * self._studentizers[0][j]
            if not usable.all():
                trouble = "replicates with no standard error were left out; try method='bca'"
            values = (values[usable] - estimate) / errors[usable]
        elif method == "bca":
            levels = bca_levels(values, estimate, self.acceleration[j], tails)
        if np.isnan(levels).any() or len(values) < 2:
            return np.full(2, np.nan), "this interval is not defined; use method='percentile'"
        if min(levels[0], 1 - levels[1]) * (len(values) + 1) < 1 - 1e-9:
            trouble = "an end is the most extreme draw, and too narrow; raise n_resamples"
        quantiles = order_quantiles(np.sort(values), levels)
        if method == "t":
            return estimate - self._studentizers[0][j] * quantiles[::-1], trouble
        return 2 * estimate - quantiles[::-1] if method == "basic" else quantiles, trouble

    def table(self, level: float = 0.95, method: str = "percentile") -> pd.DataFrame:
        """Return the columns ``estimate bias se lower upper mc_error_se mc_error_ends``.

        The last is the Monte Carlo standard error of the less certain end of a percentile interval.

        Examples
        --------
        >>> hx.bootstrap(hx.ols("mpg ~ wt", mtcars), seed=1).table()["se"].round(1).tolist()
        [2.3, 0.7]
        """
        import pandas as pd

        lower, upper = self.conf_int(level, method).T
        departures, tail = self._departures(), (1 - level) / 2
        spread = np.sqrt(tail * (1 - tail) / len(departures))
        levels = np.clip(np.add.outer([tail, 1 - tail], [-spread, spread]), 0, 1)
        ends = np.diff(np.quantile(departures, levels, axis=0), axis=1).max(axis=(0, 1)) / 2
        columns = {"estimate": self.estimate, "bias": self.bias, "se": self.se, "lower": lower}
        columns |= {"upper": upper, "mc_error_se": self.mc_error, "mc_error_ends": ends}
        return pd.DataFrame(columns, index=self.names)

    def transform(
        self, f: Callable[[Floats], Any], names: Sequence[str] | None = None
    ) -> Bootstrap:
        """Return the bootstrap of a function of the coefficients, on the same draws.

        Parameters
        ----------
        f : callable
            Takes the vector of coefficients, and gives a number or a vector. If it also works on a
            (p, B) array, as ``lambda b: b[1] / b[2]`` does, it is not called for each replicate.
        names : list of str, optional

        Examples
        --------
        >>> boot = hx.bootstrap(hx.ols("mpg ~ wt + hp", mtcars), seed=1)
        >>> boot.transform(lambda b: b[1] / b[2]).estimate.round(1)
        array([122.])
        """
        fit = self._replicates.fit
        step = Transform.of(f, self._estimate, self._draws[self._succeeded][:5])
        estimate = step.values(self._estimate[None, :])[0]
        if not np.isfinite(estimate).all():
            raise ValueError(f"f gives {estimate} at the estimate; it must be finite there")
        draws = np.full((self.n_resamples, len(estimate)), np.nan)
        draws[self._succeeded] = step.values(self._draws[self._succeeded])
        draws[~np.isfinite(draws).all(axis=1)] = np.nan
        titles = tuple(names or (f"f{k + 1}" for k in range(len(estimate))))
        if len(titles) != len(estimate):
            raise ValueError(f"f gives {len(estimate)} values, but there are {len(titles)} names")
        whole = step.after(
            self._transform, np.where(self._spread() > 0, self._spread(), fit._solution.scale)
        )
        result = replace(self, _names=titles, _estimate=estimate, _draws=draws, _transform=whole)
        if lost := result.n_failed - self.n_failed:
            warn(f"f is not finite in {lost:,} replicates; they count as failed")
        return result

    def _spread(self) -> Floats:
        """Return the coefficients' standard errors, which set the steps of numerical gradients."""
        return self.se if self._transform is None else self._transform.spread

    def replicate(self, k: int) -> tuple[Floats, Floats]:
        """Return the weights and the response of replicate `k`, from which it can be refitted.

        Each has a value for each row used, repeated by `freq`. The weights multiply the fit's
        own, a binomial response is a proportion, and a refit needs the same offset as the fit.

        Examples
        --------
        >>> weights, response = hx.bootstrap(hx.ols("mpg ~ wt", mtcars), seed=1).replicate(0)
        >>> int(weights.sum())
        32
        """
        if check_count("k", k, 0) >= self.n_resamples:
            raise IndexError(f"there are {self.n_resamples:,} replicates, numbered from 0")
        weights, response = self._replicates.replicator().data(k)
        return weights, unshifted_response(self._replicates.fit, response)

    def plot(self, name: str | None = None, ax: Any = None) -> Any:
        """Draw the distribution of one value's draws; see `hatrix.plot.distribution`.

        Examples
        --------
        >>> hx.bootstrap(hx.ols("mpg ~ wt", mtcars), seed=1).plot("wt").get_xlabel()
        'wt'
        """
        return draw("distribution", self, name, ax=ax)

    def __repr__(self) -> str:
        failed = f", {self.n_failed:,} failed" * (self.n_failed > 0)
        return f"<Bootstrap: {self.method}, {self.n_resamples:,} resamples{failed}; see table()>"
