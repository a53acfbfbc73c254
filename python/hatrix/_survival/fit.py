"""The result of a Cox regression."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hatrix._errors import DataError, listing
from hatrix._inference.fit import separated_names
from hatrix._inference.hypothesis import (
    HypothesisTest,
    nested_likelihood_tests,
    wald_result,
    whitened_squares,
)
from hatrix._options import check_choice
from hatrix._plotting import draw
from hatrix._survival import curves as _curves
from hatrix._survival import proportional as _proportional
from hatrix._survival.base import CoxEstimate
from hatrix._types import Floats, TableColumns, lazy

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxFit(CoxEstimate):
    """The result of `hx.cox`. Its predictions are hazards relative to that at the columns' means.

    Attributes
    ----------
    n_events : int
    null_loglik : float
        The partial log-likelihood with all coefficients at zero.
    """

    baseline_hazard = _curves.baseline_hazard
    separated = property(separated_names)
    survival = _curves.survival
    test_proportional_hazards = _proportional.trend_tests

    def _global_test(self, squares: float, name: str) -> HypothesisTest:
        return replace(wald_result(squares, self.rank, math.inf), name=name)

    @property
    def lr_test(self) -> HypothesisTest:
        """The likelihood-ratio test that all coefficients are zero. It ignores `cov`."""
        return self._global_test(
            max(2 * (self.loglik - self.null_loglik), 0), "Likelihood-ratio test"
        )

    @property
    def score_test(self) -> HypothesisTest:
        """The score test that all coefficients are zero. For one factor it is the log-rank test.

        Like the likelihood-ratio test, it ignores any robust covariance.
        """
        return self._global_test(self._null_score_squares, "Score test")

    @lazy
    def wald_test(self) -> HypothesisTest:
        """The Wald test that all coefficients are zero, under the fit's covariance.

        It is NaN if a coefficient has no standard error, or if the covariance is singular.
        """
        covariance, reason = self._covariance, "a coefficient has no standard error"
        if covariance.withheld is None or not covariance.withheld.any():
            effects = self._solution.root @ self._solution.working_coef
            try:
                squares = whitened_squares(np.eye(self.rank), effects, covariance)
                return wald_result(squares, self.rank, covariance.df)
            except DataError as refusal:
                reason = str(refusal)
        return replace(wald_result(math.nan, self.rank, covariance.df), reason=reason)

    def hazard_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """Return the columns ``hazard_ratio lower upper pvalue``, indexed by name.

        Examples
        --------
        >>> fit = hx.cox("time ~ sex", dataset("cancer", "survival"), event="status")
        >>> fit.hazard_ratios().round(3)
             hazard_ratio  lower  upper  pvalue
        sex         0.588  0.424  0.816   0.001
        """
        table = self.table(level).rename(columns={"coef": "hazard_ratio"})
        with np.errstate(over="ignore"):
            ratios = table[["hazard_ratio", "lower", "upper"]].apply(np.exp)
        return ratios.assign(pvalue=self.pvalue)

    def residuals(self, kind: str = "martingale") -> Floats:
        """Return residuals, as R defines them.

        Parameters
        ----------
        kind : str
            "martingale" and "deviance" have a value for each row used. "score" and "dfbeta" have a
            row for each, and a column for each coefficient. "schoenfeld" and "scaled_schoenfeld"
            have a row for each event, by stratum and then by time. With `freq`, a row's residuals
            are those of one copy, and each copy of an event is an event.

        Examples
        --------
        >>> fit = hx.cox("time ~ sex", dataset("cancer", "survival"), event="status")
        >>> fit.residuals()[:3].round(3)
        array([ 0.172, -0.388, -3.506])
        """
        by_event = ("schoenfeld", "scaled_schoenfeld")
        check_choice("kind", kind, ("martingale", "deviance", "score", "dfbeta", *by_event))
        solution = self._solution
        solution.verify()
        if kind in by_event:
            return _proportional.schoenfeld(self, kind != "schoenfeld")[0]
        if kind == "score":
            return self._score_residuals() / solution.scale
        if kind == "dfbeta":
            changes = self._score_residuals() @ solution.basis @ solution.basis.T * solution.scale
            return np.asarray(changes * self._copy_weights[:, None])
        rows, hazards = self._hazards(self._sample)
        events, expected = self._sample.options["event"], rows.by_row(hazards.expected)
        if kind == "martingale":
            return events - expected
        logs = np.log(np.where(events > 0, np.maximum(expected, 1e-300), 1.0))
        return np.sign(events - expected) * np.sqrt(np.maximum(2 * (expected - events - logs), 0))

    def plot(self, ax: Any = None) -> Any:
        """Draw each coefficient's scaled Schoenfeld residuals; see `hatrix.plot.schoenfeld`."""
        return draw("schoenfeld", self, ax=ax)

    def _nesting_table(self, fits: list[Self]) -> TableColumns:
        if len({fit._model.ties for fit in fits}) > 1:
            raise DataError("the fits treat ties differently; give all the same ties=")
        if not all(fit.converged or fit.separated for fit in fits):
            raise DataError("a fit did not converge, so it has no likelihood test; raise max_iter")
        return nested_likelihood_tests([fit.loglik for fit in fits], [fit.rank for fit in fits])

    def _notes(self) -> list[str]:
        strata = f", strata: {len(self._model.strata):,}" * bool(self._model.strata)
        tests = [str(test) for test in (self.lr_test, self.wald_test, self.score_test) if self.rank]
        if self.cov != "classical":
            assumed = (
                "independent rows" if self.cov.startswith("CR") else "the classical covariance"
            )
            tests.append(
                f"The likelihood-ratio and score tests assume {assumed}; the Wald test does not"
            )
        return [
            f"Events: {self.n_events:,}, ties: {self._model.ties}{strata}",
            f"Concordance: {self.concordance:.3f}",
            *tests,
            f"Did not converge: {listing(self.separated)} is infinite"
            if self.separated
            else self._convergence_note(),
        ]
