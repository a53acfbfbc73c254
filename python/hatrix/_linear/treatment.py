"""The average treatment effect in a randomised trial."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import DataError, listing
from hatrix._inference.distributions import t_multiplier, two_sided_pvalue
from hatrix._inference.hypothesis import HypothesisTest
from hatrix._inference.prediction import NewRows
from hatrix._inference.summary import format_number, format_pvalue
from hatrix._linear.ols import fit_least_squares
from hatrix._options import check_level
from hatrix._reading import read_beside
from hatrix._table.columns import as_labels, as_vector, read_column, try_numbers
from hatrix._types import Floats, Mask


@dataclass(frozen=True, repr=False)
class TreatmentEffect(HypothesisTest):
    """The result of `hx.treatment_effect`, with the two-sided t test that it is zero.

    Attributes
    ----------
    estimate, se : float
    nobs : int
    """

    estimate: float
    se: float
    nobs: int
    _contrast: str = ""  # This names the arms, if they were given as labels.

    def conf_int(self, level: float = 0.95) -> Floats:
        """Return the effect's confidence interval.

        Examples
        --------
        >>> hx.treatment_effect(mtcars.mpg, mtcars.am).conf_int().round(2)
        array([ 3.21, 11.28])
        """
        check_level(level)
        assert not isinstance(self.df, tuple)
        return np.asarray(
            self.estimate + self.se * t_multiplier(level, self.df) * np.array([-1.0, 1.0])
        )

    def __str__(self) -> str:
        df = f"{self.df:.2f}".rstrip("0").rstrip(".")
        return (
            f"{self.name}{self._contrast}: {format_number(self.estimate)}, standard error "
            f"{format_number(self.se)}; t = {self.statistic:.4g} on {df} degrees of freedom, "
            f"p-value: {format_pvalue(self.pvalue)}"
        )

    __repr__ = __str__


def treatment_effect(
    y: Any, treated: Any, covariates: Any = None, *, missing: str = "raise"
) -> TreatmentEffect:
    """Estimate the average effect of a treatment that was assigned at random.

    Without covariates it is the difference in means, with Neyman's variance and Welch's degrees of
    freedom: `estimatr::difference_in_means`. With them it is Lin's adjustment, a regression in each
    arm, with the HC2 variance: `estimatr::lm_lin`.

    Parameters
    ----------
    y : array
    treated : array
        0 and 1, truth values, or two labels of which the second in order is the treatment.
    covariates : array or data frame, optional
        Measured before the treatment.
    missing : {"raise", "drop"}

    Examples
    --------
    >>> hx.treatment_effect(mtcars.mpg, mtcars.am)
    Difference in means: 7.245, standard error 1.923; t = 3.767 on 18.33 degrees of freedom,
    p-value: 0.00137
    """
    numbers, labels = _numbered(treated)
    sample, table = read_beside(covariates, y, {"treated": numbers}, missing)
    levels = np.unique(table["treated"]).tolist()
    if len(levels) != 2:
        raise DataError(
            f"treated must have two values, but has {listing(levels)}; compare two arms"
        )
    width, is_treated = len(sample.encoder.names), table["treated"] == levels[1]
    arms = [_arm(sample, ~is_treated, "control"), _arm(sample, is_treated, "treated")]
    means, variances, ranks = np.array(arms).T
    se = math.sqrt(variances.sum())
    if se == 0:
        raise DataError("y is fitted exactly in both arms, so the effect has no standard error")
    sizes = np.bincount(is_treated)
    welch = 1 / np.sum((variances / se**2) ** 2 / (sizes - 1))
    df = float(welch if width == 1 else sample.nobs - ranks.sum())
    estimate = float(means[1] - means[0])
    pvalue = float(two_sided_pvalue(np.array(estimate / se), df))
    name = "Difference in means" if width == 1 else "Lin's adjustment"
    contrast = f" ({labels[int(levels[1])]} - {labels[int(levels[0])]})" if labels else ""
    return TreatmentEffect(estimate / se, pvalue, df, name, estimate, se, sample.nobs, contrast)


def _numbered(treated: Any) -> tuple[Any, list[Any]]:
    """Return the arms as numbers, and the labels that those stand for, if there are any."""
    column = as_vector(read_column(treated, "treated"), "treated")
    if try_numbers(column) is not None:
        return treated, []
    labels = as_labels(column, "treated")
    numbers = np.where(labels.codes < 0, np.nan, labels.codes)
    indexed = type(treated)(numbers, treated.index) if hasattr(treated, "iloc") else numbers
    return indexed, list(labels.levels)


def _arm(sample: Sample, members: Mask, name: str) -> tuple[float, float, int]:
    """Return one arm's mean prediction over all rows, its variance, and the arm's rank.

    The first response is subtracted from the mean, so that the arms' difference keeps its digits.
    """
    fit = fit_least_squares(sample.restricted(members))
    solution = fit._solution
    everyone = solution.working(sample.design)
    if fit.df_resid == 0 or (
        fit.aliased and solution.undetermined(everyone, fit._sample.tally.total_weight).any()
    ):
        raise DataError(
            f"the {name} arm has too few rows, or lacks a level of a covariate, to predict all "
            "rows; use fewer covariates"
        )
    centre = fit._mean_gradient(NewRows.of(sample), np.full(sample.nobs, 1 / sample.nobs))
    se = fit.with_cov("HC2")._covariance.standard_errors((centre @ solution.basis)[None, :])[0]
    origin = solution.origin - float(sample.used(sample.response)[0])
    return float(origin + centre @ solution.working_coef), float(se**2), fit.rank
