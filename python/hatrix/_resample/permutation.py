"""Permutation tests of a linear fit's terms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hatrix._errors import DataError
from hatrix._inference.fit import ParametricFit
from hatrix._native import core
from hatrix._options import seed_key
from hatrix._records import Scheme
from hatrix._resample.counting import ResamplingTest, count_pvalue, quadratic_statistics
from hatrix._resample.linear import Linear
from hatrix._resample.rows import Rows, check_fit
from hatrix._resample.scheme import batches, check_resamples
from hatrix._types import Floats, Integers, lazy

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROBUST_COLUMNS = 100


@dataclass(frozen=True, eq=False, repr=False)
class PermutationTest(ResamplingTest):
    """The result of `hx.permutation_test`. `statistic` is the F of all the tested coefficients."""

    _names: tuple[str, ...]
    _t: Floats
    _null_squares: Floats  # This holds each tested coefficient's t² in each replicate.

    @lazy
    def adjusted_pvalues(self) -> Floats:
        """Westfall and Young's step-down max-T p-values of the tested coefficients."""
        order = np.argsort(self._t**2)
        maxima = np.maximum.accumulate(self._null_squares[:, order], axis=1)
        pvalues = count_pvalue(maxima, self._t[order] ** 2, self.exact)
        return np.maximum.accumulate(pvalues[::-1])[::-1][np.argsort(order)]

    def table(self) -> pd.DataFrame:
        """Return each tested coefficient's t: columns ``statistic pvalue adjusted``.

        ``adjusted`` is the max-T p-value, which controls the family-wise error rate.

        Examples
        --------
        >>> hx.permutation_test(hx.ols("mpg ~ wt + qsec + drat", mtcars), seed=1).table().round(1)
              statistic  pvalue  adjusted
        wt         -6.5     0.0       0.0
        qsec        3.6     0.0       0.0
        drat        1.3     0.2       0.2
        """
        import pandas as pd

        pvalues = count_pvalue(self._null_squares, self._t**2, self.exact)
        columns = {"statistic": self._t, "pvalue": pvalues, "adjusted": self.adjusted_pvalues}
        return pd.DataFrame(columns, index=list(self._names))


def permutation_test(
    fit: ParametricFit,
    terms: str | Sequence[str] | None = None,
    n_resamples: int = 9999,
    seed: int | np.random.Generator | None = None,
    *,
    strata: Any = None,
    progress: bool | None = None,
) -> PermutationTest:
    """Test that some terms of a linear fit have no effect, by permutation.

    The residuals of the model without the terms are permuted, as Freedman and Lane proposed. The
    statistic is studentised by the fit's covariance, so fit with ``cov="HC3"`` if the errors'
    variances may differ. If there are at most `n_resamples` permutations, all are used.

    Parameters
    ----------
    fit : LinearFit
    terms : str or list of str, optional
        Names of terms or coefficients. By default all but the intercept, which permutes y.
    n_resamples, seed, progress
        As for `hx.bootstrap`.
    strata : str or array, optional
        Permute only within these groups.

    Returns
    -------
    PermutationTest

    Examples
    --------
    >>> print(hx.permutation_test(hx.ols([1, 2, 3, 4, 5], [1, 3, 2, 5, 6])))
    Permutation F test: 15.43, p-value: 0.0667 (120 replicates, exact)
    """
    check_fit(fit, "a permutation test")
    if fit._least_squares() is None:
        raise ValueError("a permutation test needs additive errors; use hx.ols, or hx.bootstrap")
    if fit.cov.startswith("CR") or fit.cov == "HAC":
        raise ValueError(
            f"rows cannot be exchanged under the dependence that cov={fit.cov!r} allows; use "
            "hx.wild_cluster_test or a block bootstrap, or refit without it and pass strata="
        )
    columns = _tested_columns(fit, terms)
    total = check_resamples(n_resamples, len(columns) + 1, progress)
    rows, solution = Rows(fit._sample), fit._solution
    loadings = solution.unit_loadings[columns]
    directions, triangle = np.linalg.qr(loadings.T)
    effects = np.linalg.solve(triangle.T, fit.coef[columns] / solution.scale[columns])

    order, starts = _strata(fit, rows, strata)
    arrangements = _count_permutations(np.diff(starts), total)
    exact = arrangements <= total
    total = min(total, arrangements)
    linear = Linear.of(fit, fit._sample, Scheme("original", 0, rows.count))
    assert linear.residuals is not None
    roots = 1.0 if linear.weights is None else np.sqrt(linear.weights)
    explained = core.multiply(linear.design, linear.basis @ directions @ effects[:, None])[:, 0]
    reduced = (linear.residuals + roots * explained)[order]
    linear = Linear(
        linear.design if strata is None else linear.design.take(np.arange(rows.count)[order]),
        linear.basis,
        None if linear.weights is None else linear.weights[order],
        None,
        Scheme(
            "enumeration" if exact else "permutation",
            seed_key(seed),
            rows.count,
            pool=reduced,
            strata=starts,
        ),
    )

    statistics = _Statistics(fit, linear, directions, triangle)
    null, null_squares = np.empty(total), np.empty((total, len(columns)))
    for part in batches(total, linear.batch_size(statistics.numbers), progress):
        null[part], null_squares[part] = statistics.of(linear, part)
    # The observed statistics are those of the identity permutation, so they are rounded alike.
    unmoved = linear._replace(scheme=linear.scheme._replace(kind="enumeration"))
    observed, squares = (x[0] for x in statistics.of(unmoved, slice(0, 1)))
    if np.isnan(observed):
        raise DataError(
            "the model fits exactly without these terms, so there is nothing to permute"
        )
    return PermutationTest(
        float(observed),
        float(count_pvalue(null, observed, exact)),
        (len(columns), fit.df_resid),
        "Permutation F test",
        exact,
        null,
        tuple(fit.names[j] for j in columns),
        np.sign(fit.coef[columns]) * np.sqrt(squares),
        null_squares,
    )


class _Statistics:
    """Computes F and each coefficient's t² in a permutation, under the fit's kind of covariance."""

    def __init__(
        self, fit: ParametricFit, linear: Linear, directions: Floats, triangle: Floats
    ) -> None:
        assert linear.scheme.pool is not None
        self._directions, self._df = directions, fit.df_resid
        # Each column is the unit vector along which one tested coefficient changes.
        self._axes = triangle / np.linalg.norm(triangle, axis=0)
        self._total = float(np.square(linear.scheme.pool).sum())
        self._inflation: Floats | None = None
        width = len(triangle)
        self.numbers = width
        if fit.cov == "classical":
            return
        if width > _MOST_ROBUST_COLUMNS:
            raise DataError(
                f"a robust permutation test takes at most {_MOST_ROBUST_COLUMNS} columns"
            )
        self.numbers = 3 * width**2
        self._inflation = np.full(fit.nobs, fit.nobs / fit.df_resid if fit.cov == "HC1" else 1.0)
        if fit.cov in ("HC2", "HC3"):
            leverage = core.quadratic_forms(linear.design, linear.basis, None)
            rest = 1 - leverage * (1.0 if linear.weights is None else linear.weights)
            self._inflation = np.where(rest > 1e-10, rest, np.inf) ** (
                -1 if fit.cov == "HC2" else -2
            )

    def of(self, linear: Linear, part: slice) -> tuple[Floats, Floats]:
        changes = linear.changes(part)
        tested = np.einsum("br,rk->bk", changes, self._directions)
        each, width = np.einsum("bk,kj->bj", tested, self._axes) ** 2, tested.shape[1]
        with np.errstate(divide="ignore", invalid="ignore"):
            if self._inflation is None:
                variance = self._residual_squares(linear, part, changes) / self._df
                return (tested**2).sum(axis=1) / width / variance, each / variance[:, None]
            sums = linear.squares(part, changes, self._directions, self._inflation, True)
            meats = np.empty((len(sums), width, width))
            later, earlier = np.tril_indices(width, -1)
            meats[:, later, earlier] = meats[:, earlier, later] = sums[:, width:-1]
            meats[:, range(width), range(width)] = sums[:, :width]
            variances = np.einsum("bjk,jm,km->bm", meats, self._axes, self._axes)
            return quadratic_statistics(tested, meats) / width, each / variances

    def _residual_squares(self, linear: Linear, part: slice, changes: Floats) -> Floats:
        """Return each replicate's residual sum of squares.

        It is the total less the explained sum of squares. Where cancellation would break ties, the
        residuals themselves are summed.
        """
        squares: Floats = self._total - (changes**2).sum(axis=1)
        if len(close := np.flatnonzero(squares < 1e-4 * self._total)):
            first, end = int(close[0]), int(close[-1]) + 1
            run = slice(part.start + first, part.start + end)
            sums = linear.squares(run, changes[first:end], self._directions[:, :0], None, False)
            squares[close] = sums[close - first, 0]
        return np.where(squares > 1e-26 * self._total, squares, 0.0)


def _tested_columns(fit: ParametricFit, terms: str | Sequence[str] | None) -> list[int]:
    encoder = fit._layout
    if terms is None:
        terms = [term.name for term in encoder.terms]
    columns: set[int] = set()
    for name in [terms] if isinstance(terms, str) else terms:
        if name == "Intercept":
            raise ValueError("permuting leaves the mean as it is; test the intercept with fit.test")
        columns.update(encoder.term(name).columns)
    if not (tested := sorted(columns.intersection(fit._solution.kept.tolist()))):
        raise DataError("there is no coefficient to test; name a term that is not aliased")
    return tested


def _strata(fit: ParametricFit, rows: Rows, strata: Any) -> tuple[Integers | slice, Integers]:
    """Return the order that sorts the rows by stratum, and where each stratum then starts."""
    if strata is None:
        return slice(None), np.array([0, rows.count], np.int64)
    ways = fit._sample.read_clusters(strata, "strata")
    labels = np.column_stack([rows.of(way) for way in ways])
    codes = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
    starts = np.r_[0, np.cumsum(np.bincount(codes))].astype(np.int64)
    return np.argsort(codes, kind="stable"), starts


def _count_permutations(sizes: Integers, enough: int) -> int:
    """Return the number of permutations within strata, or `enough + 1` if it is larger."""
    count = 1
    for size in sizes[sizes > 1][:64].tolist():
        count *= math.factorial(min(size, 20))
    return min(count, enough + 1)
