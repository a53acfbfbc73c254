"""The result of many models."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hatrix._errors import DataError, warn
from hatrix._inference.distributions import two_sided_pvalue
from hatrix._inference.multiplicity import adjust_pvalues
from hatrix._options import check_count, check_level, seed_key
from hatrix._records import ManyEstimates
from hatrix._resample.counting import TIE
from hatrix._resample.scheme import check_resamples
from hatrix._types import Array, Floats, Integers, lazy

if TYPE_CHECKING:
    import pandas as pd

    from hatrix._many.columns import Permuter

# These are in the order of `Status` in cpp/hatrix/many/models.h.
STATUSES = (
    "ok",
    "too few rows",
    "collinear",
    "separated",
    "not converged",
    "constant",
    "out of range",
)


def replace_estimates(estimates: ManyEstimates, models: Integers, others: ManyEstimates) -> None:
    """Overwrite the estimates of those models, in place."""
    for own, values in zip(estimates, others, strict=True):
        own[models] = values


def failed_with_gaps(estimates: ManyEstimates, n_rows: int) -> Array:
    """Return the models that lack some rows, and that might be fitted with fewer columns."""
    failed = np.isin(estimates.status, [STATUSES.index(x) for x in ("collinear", "too few rows")])
    return np.flatnonzero(failed & (estimates.nobs > 1) & (estimates.nobs < n_rows))


def linear_estimates(coef: Floats, errors: Floats, nobs: int, rss: Floats) -> ManyEstimates:
    """Return the estimates of linear models that were all fitted to `nobs` rows."""
    return ManyEstimates(
        coef, errors, np.zeros(len(rss)), np.full(len(rss), float(nobs)), rss, rss.copy()
    )


@dataclass(frozen=True, eq=False, repr=False)
class ManyFits:
    """The result of `hx.fit_groups`, `hx.fit_responses` and `hx.scan`: a row for each model.

    A model that could not be fitted has NaN throughout, and a `status` that says why.

    Attributes
    ----------
    keys : pandas.Index
        Each model's group, response or feature.
    """

    keys: pd.Index[Any]
    _names: tuple[str, ...]  # These are the coefficients' names. A scan has none.
    _estimates: ManyEstimates
    _n_coef: int
    _has_dispersion: bool
    _permuter: Permuter | None = None
    # For each model, this counts the shared columns that are aliased on its complete rows alone.
    _n_aliased: Array | int = 0

    @property
    def names(self) -> list[str]:
        """The names of the columns of `coef`; none in a scan, whose arrays are vectors."""
        return list(self._names)

    def _shaped(self, values: Array) -> Floats:
        return values if self._names else values[:, 0]

    @lazy
    def status(self) -> Array:
        """For each model, "ok" or the reason why it could not be fitted.

        The reasons are "too few rows", "collinear", "constant", "separated", "not converged" and
        "out of range".
        """
        return np.asarray(np.array(STATUSES, object)[self._estimates.status.astype(int)])

    @lazy
    def nobs(self) -> Integers:
        """The number of observations in each model."""
        return self._estimates.nobs.astype(np.int64)

    @lazy
    def df_resid(self) -> Integers:
        """The residual degrees of freedom."""
        return np.asarray(np.maximum(self.nobs - self._n_coef + self._n_aliased, 0))

    @lazy
    def deviance(self) -> Floats:
        """The residual deviance: for a linear model, the RSS."""
        return self._estimates.deviance

    @lazy
    def dispersion(self) -> Floats:
        """The error variance, Pearson's estimate, or 1 where the family fixes it."""
        pearson = self._estimates.pearson
        if self._has_dispersion:
            return pearson / np.maximum(self.df_resid, 1)
        return np.where(np.isnan(pearson), np.nan, 1.0)

    @lazy
    def coef(self) -> Floats:
        """The coefficients."""
        return self._shaped(self._estimates.coef)

    @lazy
    def se(self) -> Floats:
        """The coefficients' classical standard errors."""
        return self._shaped(self._estimates.errors * np.sqrt(self.dispersion)[:, None])

    @lazy
    def statistic(self) -> Floats:
        """Each coefficient over its standard error."""
        with np.errstate(divide="ignore", invalid="ignore"):  # A perfect fit has se = 0.
            return self.coef / self.se

    @lazy
    def pvalue(self) -> Floats:
        """Two-sided p-values."""
        from scipy.special import stdtr

        if not self._has_dispersion:
            return two_sided_pvalue(self.statistic, math.inf)
        return np.asarray(
            2 * stdtr(self._shaped(self.df_resid[:, None] * 1.0), -abs(self.statistic))
        )

    def conf_int(self, level: float = 0.95) -> Floats:
        """Return confidence intervals, shaped like `coef` with a last axis for the two ends."""
        from scipy.special import stdtrit

        check_level(level)
        dfs, places = np.unique(self.df_resid, return_inverse=True)
        widths = stdtrit(dfs * 1.0 if self._has_dispersion else dfs + np.inf, (1 + level) / 2)
        margin = self.se * self._shaped(widths[places, None])
        return np.stack([self.coef - margin, self.coef + margin], axis=-1)

    def table(self, adjust: str = "bh") -> pd.DataFrame:
        """Return the columns ``coef se statistic pvalue adjusted status``.

        It has a row for each key and coefficient. `adjust` is a method of `hx.adjust_pvalues`, and
        treats each coefficient across the models as one family of tests.

        Examples
        --------
        >>> hx.scan(mtcars[["hp", "qsec", "drat"]], mtcars.mpg, mtcars[["wt"]]).table().round(3)
               coef     se  statistic  pvalue  adjusted status
        hp   -0.032  0.009     -3.519   0.001     0.002     ok
        qsec  0.929  0.265      3.506   0.001     0.002     ok
        drat  1.442  1.459      0.989   0.331     0.331     ok
        """
        import pandas as pd

        width = max(len(self._names), 1)
        adjusted = [adjust_pvalues(p, adjust) for p in self.pvalue.reshape(-1, width).T]
        columns = {x: getattr(self, x).ravel() for x in ("coef", "se", "statistic", "pvalue")}
        columns |= {"adjusted": np.ravel(adjusted, "F"), "status": self.status.repeat(width)}
        index = self.keys
        if self._names:
            levels = [index.get_level_values(k).repeat(width) for k in range(index.nlevels)]
            label = "coefficient" if "name" in index.names else "name"
            names = pd.Index(self._names * len(index), name=label)
            index = pd.MultiIndex.from_arrays([*levels, names])
        return pd.DataFrame(columns, index=index)

    def max_t_pvalues(
        self,
        name: str | None = None,
        n_resamples: int = 9999,
        seed: int | np.random.Generator | None = None,
        *,
        progress: bool | None = None,
    ) -> Floats:
        """Return permutation p-values that bound the chance of any false rejection.

        Each |t| is compared with the largest over all models, when the residuals without the tested
        column are permuted (Freedman and Lane). Unlike Bonferroni's bound, that allows for
        correlation between the models. A logistic scan uses its score statistics.

        Parameters
        ----------
        name : str, optional
            The coefficient that `hx.fit_responses` tests, if there is more than one slope.
        n_resamples, seed, progress
            As for `hx.bootstrap`.

        Examples
        --------
        >>> found = hx.scan(mtcars[["hp", "qsec", "drat"]], mtcars.mpg, mtcars[["wt"]])
        >>> found.max_t_pvalues(seed=1) < 0.05
        array([ True,  True, False])
        """
        if self._permuter is None:
            raise ValueError("groups share no rows to permute; use table(adjust='holm')")
        total = check_resamples(check_count("n_resamples", n_resamples, 1), 1, progress)
        usable = self._estimates.status == 0
        if (self._estimates.nobs[usable] != self._permuter.sample.design.n_rows).any():
            raise DataError(
                "max-T needs the same rows in every model; fill in the missing values, or use "
                "table(adjust='holm')"
            )
        rng = np.random.default_rng(seed_key(seed))
        observed, null = self._permuter.run(name, usable, total, rng, progress)
        below = np.searchsorted(np.sort(null), observed * (1 - TIE) - 1e-20)
        return np.where(usable & ~np.isnan(observed), (1 + total - below) / (1 + total), np.nan)

    def __len__(self) -> int:
        return len(self.keys)

    def __repr__(self) -> str:
        failed = np.count_nonzero(self._estimates.status)
        return f"<{len(self):,} models of {self._n_coef:,} coefficients; {failed:,} failed>"


def finished(fits: ManyFits) -> ManyFits:
    """Return the fits, after one warning that counts the models which could not be fitted."""
    if len(failed := np.flatnonzero(fits._estimates.status)):
        reasons = ", ".join(f"{n:,} {why}" for why, n in Counter(fits.status[failed]).items())
        warn(
            f"{len(failed):,} of {len(fits):,} models could not be fitted and are NaN ({reasons}), "
            f"first {fits.keys[failed[:1]].tolist()[0]!r}; see status"
        )
    return fits
