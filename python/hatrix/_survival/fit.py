"""The result of a Cox regression."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from hatrix._data.detached import remembered
from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._errors import DataError, listing
from hatrix._inference.base import Fit
from hatrix._inference.convergence import convergence_note
from hatrix._inference.covariance import Covariance
from hatrix._inference.fit import ParametricFit, separated_names
from hatrix._inference.hypothesis import (
    HypothesisTest,
    nested_likelihood_tests,
    wald_result,
    whitened_squares,
)
from hatrix._inference.prediction import NewRows
from hatrix._inference.scores import Scores
from hatrix._native import core
from hatrix._options import check_choice
from hatrix._records import Hazards
from hatrix._survival import curves as _curves
from hatrix._survival import proportional as _proportional
from hatrix._survival.times import Times
from hatrix._types import Floats, Mask, lazy

if TYPE_CHECKING:
    import pandas as pd


class Settings(NamedTuple):
    ties: str
    tol: float
    max_iter: int
    strata: tuple[Any, ...]  # their labels
    strata_columns: tuple[str, ...]


class Outcome(NamedTuple):
    termination: str
    iterations: int
    loglik: float
    null_loglik: float
    null_score_squares: float
    escape: Floats  # empty if the estimate is finite


@dataclass(frozen=True, eq=False, repr=False)
class CoxFit(ParametricFit):
    """The result of `hx.cox`.

    Attributes
    ----------
    n_events : int
    """

    _settings: Settings
    _outcome: Outcome
    n_events: int

    _title = "Cox regression"
    _metric = "partial-likelihood deviance a row"
    _has_free_terms = True

    baseline_hazard = _curves.baseline_hazard
    separated = property(separated_names)
    survival = _curves.survival
    test_proportional_hazards = _proportional.trend_tests

    @property
    def converged(self) -> bool:
        """Whether a finite maximum was found."""
        return self._outcome.termination == "converged"

    @property
    def n_iter(self) -> int:
        """The number of Newton steps."""
        return self._outcome.iterations

    @property
    def loglik(self) -> float:
        """The partial log-likelihood."""
        return self._outcome.loglik

    @property
    def null_loglik(self) -> float:
        """The same with all coefficients at zero."""
        return self._outcome.null_loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return -2 * self.loglik + 2 * self.rank

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, whose sample size is the number of events."""
        return -2 * self.loglik + self._bic_penalty * self.rank

    def _global_test(self, squares: float, name: str) -> HypothesisTest:
        return replace(wald_result(squares, self.rank, math.inf), name=name)

    @property
    def lr_test(self) -> HypothesisTest:
        """The likelihood-ratio test that all coefficients are zero. It assumes the model."""
        return self._global_test(
            max(2 * (self.loglik - self.null_loglik), 0), "Likelihood-ratio test"
        )

    @property
    def score_test(self) -> HypothesisTest:
        """The score test of the same: for a factor, the log-rank test. It assumes the model."""
        return self._global_test(self._outcome.null_score_squares, "Score test")

    @lazy
    def wald_test(self) -> HypothesisTest:
        """The Wald test of the same, under the fit's covariance, if that can make it."""
        squares, withheld = math.nan, self._covariance.withheld
        if withheld is None or not withheld.any():
            with suppress(DataError):
                effects = self._solution.root @ self._solution.working_coef
                squares = whitened_squares(np.eye(self.rank), effects, self._covariance)
        return wald_result(squares, self.rank, self._covariance.df)

    @remembered
    def concordance(self) -> float:
        """Harrell's C: how often, in a pair of rows, the higher risk has the earlier event."""
        ranks = np.unique(self.predict(scale="link"), return_inverse=True)[1]
        return core.concordance(self._times(), ranks.astype(np.int32))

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

    # Rows.

    @lazy
    def fitted(self) -> Floats:
        """The relative risks in the rows used."""
        return self.predict()

    def predict(
        self, new: Any = None, *, scale: str = "response", offset: Any = None, unseen: str = "raise"
    ) -> Floats:
        """Return each row's hazard over that at the columns' means; with ``scale="link"``, its log.

        `offset` and `unseen` are as for `GLMFit.predict`.
        """
        check_choice("scale", scale, ("response", "link"))
        predictor = NewRows.read(self._sample, self._solution, new, unseen, offset).predictor
        with np.errstate(over="ignore"):
            return predictor if scale == "link" else np.exp(predictor)

    def predict_interval(
        self,
        new: Any = None,
        kind: str = "confidence",
        level: float = 0.95,
        adjust: str | None = None,
        *,
        weights: Any = None,
        scale: str = "response",
        offset: Any = None,
        unseen: str = "raise",
    ) -> pd.DataFrame:
        """Return the same with confidence intervals, in the columns ``fit se lower upper``."""
        check_choice("scale", scale, ("response", "link"))
        rows = NewRows.read(self._sample, self._solution, new, unseen, offset)
        centre, se, lower, upper = self._interval(rows, kind, level, adjust, weights)
        if scale == "link":
            return rows.table(centre, se, lower, upper)
        with np.errstate(over="ignore"):
            return rows.table(np.exp(centre), np.exp(centre) * se, np.exp(lower), np.exp(upper))

    def residuals(self, kind: str = "martingale") -> Floats:
        """Return residuals, as R defines them.

        Parameters
        ----------
        kind : str
            "martingale" and "deviance" have a value for each row used. "score" and "dfbeta" have a
            row for each, and a column for each coefficient. "schoenfeld" and "scaled_schoenfeld"
            have a row for each event, by stratum and then by time.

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
            return np.asarray(changes * self._sample.row_weights[:, None])
        events, expected = self._sample.options["event"], self._hazards().expected
        if kind == "martingale":
            return events - expected
        logs = np.log(np.where(events > 0, np.maximum(expected, 1e-300), 1.0))
        return np.sign(events - expected) * np.sqrt(np.maximum(2 * (expected - events - logs), 0))

    def plot(self, ax: Any = None) -> Any:
        """Draw each coefficient's scaled Schoenfeld residuals; see `hatrix.plot.schoenfeld`."""
        from hatrix.plot import schoenfeld

        return schoenfeld(self, ax=ax)

    @remembered
    def _baseline(self) -> _curves.Baseline:
        return _curves.Baseline.of(self)

    def _times(self, sample: Sample | None = None) -> Times:
        if sample is None:
            sample = self._sample
        return Times.of(sample, self._settings.ties == "efron")

    def _hazards(self, sample: Sample | None = None) -> Hazards:
        predictor = super()._predict_rows(self._sample if sample is None else sample)
        return core.cox_hazards(self._times(sample), predictor)

    def _score_residuals(self) -> Floats:
        """In working units."""
        solution = self._solution
        return core.cox_score_residuals(solution.design, self._times(), solution.working_coef)

    # What the shared result asks for.

    @property
    def _bic_penalty(self) -> float:
        return math.log(self.n_events)

    def _classical(self) -> Covariance:
        return Covariance("classical", math.inf)

    def _under(self, kind: str, lags: int | None) -> Self:
        if kind not in ("classical", "HC0", "HC1", "CR0", "CR1"):
            raise ValueError(
                f"a Cox fit has no {kind} covariance; use 'HC0', or cluster= with 'CR0'"
            )
        return super()._under(kind, lags)

    def _scores(self) -> Scores:
        """The score residuals take the design's place."""
        solution, residuals = self._solution, self._score_residuals()
        residuals /= solution.scale
        rows = replace(solution, training=Design.of(residuals), all_shifts=0 * solution.shift)
        weights = self._sample.row_weights
        return Scores(self._sample, rows, weights, weights, math.inf)

    def _unbounded(self) -> Mask | None:
        moves = np.abs(self._outcome.escape)
        return moves > 1e-3 * moves.max() if len(moves) else None

    def _refit(self, sample: Sample) -> CoxFit:
        from hatrix._survival.cox import fit_cox

        return fit_cox(sample, self._settings)

    def _held_out(self, sample: Sample, left_out: Mask) -> tuple[Fit, Floats, float]:
        """Verweij and van Houwelingen's loss: a fold alone has risk sets that are too small."""
        trained = self._refit(sample.restricted(~left_out))
        loss = -2 * (trained._hazards(sample).loglik - trained.loglik)
        return trained, np.exp(trained._predict_rows(sample.restricted(left_out))), loss

    def _nesting_table(self, fits: list[Self]) -> dict[str, Any]:
        if len({fit._settings.ties for fit in fits}) > 1:
            raise DataError("the fits treat ties differently; give all the same ties=")
        if not all(fit.converged or fit.separated for fit in fits):
            raise DataError("a fit did not converge, so it has no likelihood test; raise max_iter")
        return nested_likelihood_tests([fit.loglik for fit in fits], [fit.rank for fit in fits])

    def _notes(self) -> list[str]:
        strata = f", strata: {len(self._settings.strata):,}" * bool(self._settings.strata)
        ending = convergence_note(self._outcome.termination, self.n_iter)
        return [
            f"Events: {self.n_events:,}, ties: {self._settings.ties}{strata}",
            f"Concordance: {self.concordance:.3f}",
            *map(str, (self.lr_test, self.wald_test, self.score_test)),
            f"Did not converge: {listing(self.separated)} is infinite"
            if self.separated
            else ending,
        ]
