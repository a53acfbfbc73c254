"""A fitted Cox model, with its risk sets and baseline hazard. fit.py adds tests and residuals."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._inference.base import Fit, Model, row_statistic
from hatrix._inference.convergence import IterativeFit
from hatrix._inference.covariance import Covariance
from hatrix._inference.likelihood import LikelihoodFit
from hatrix._inference.prediction import NewRows
from hatrix._inference.replicator import Replicator
from hatrix._inference.scores import Scores
from hatrix._native import core
from hatrix._records import CoxRefit, Hazards, Scheme
from hatrix._resample.plan import plan_of, refusal
from hatrix._resample.refits import CoreRefits
from hatrix._resample.rows import Rows
from hatrix._store.record import Record, State
from hatrix._survival.kaplan_meier import Counts
from hatrix._survival.times import RiskRows
from hatrix._types import Fields, Floats, Integers, Mask


@dataclass(frozen=True, eq=False)
class CoxOptions(Model[Any]):
    """The options of `hx.cox`. `Cox`, in cox.py, adds the fitting."""

    ties: str
    tol: float
    max_iter: int
    strata: tuple[Any, ...]  # the labels of the strata
    strata_columns: tuple[str, ...]  # the columns that define the strata, if they were named

    def options(self) -> State:
        return {
            "ties": self.ties,
            "tol": self.tol,
            "max_iter": self.max_iter,
            "strata": list(self.strata),
            "strata_columns": list(self.strata_columns),
        }


class Baseline(NamedTuple):
    """The baseline hazard at each time at which a row ends, by stratum and then by time."""

    strata: Integers
    time: Floats
    log_hazard: Floats  # the log of the cumulative hazard at the columns' means

    @staticmethod
    def of(fit: CoxEstimate) -> Baseline:
        fit._verify()
        (times, _, _), hazards = fit._hazards(fit._sample)
        counts, size = Counts.of(times), len(times.values)
        keys = times.groups[hazards.rows].astype(np.int64) * size + times.exits[hazards.rows]
        logs = np.full(len(counts.ranks), -np.inf)
        logs[np.searchsorted(counts.strata * size + counts.ranks, keys)] = hazards.log_increments
        return Baseline(
            counts.strata, times.values[counts.ranks], counts.accumulate(logs, "log_sum")
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxEstimate(IterativeFit, LikelihoodFit):
    _model: CoxOptions
    n_events: int
    null_loglik: float
    _maximum: float  # the partial log-likelihood at the estimate
    _null_score_squares: float  # the score statistic at zero coefficients
    _separated: Mask | None  # the coefficients that run to infinity, if any do

    _title = "Cox regression"
    _metric = "partial-likelihood deviance a row"
    _has_free_terms = True

    def _loglik(self) -> float:
        return self._maximum

    @row_statistic
    def concordance(self) -> float:
        """Harrell's C: how often, in a pair of rows, the higher risk has the earlier event."""
        ranks = np.unique(self.predict(scale="link"), return_inverse=True)[1]
        rows = self._risk_rows()
        return core.concordance(rows.times, rows.repeated(ranks.astype(np.int32)))

    # Risk sets and hazards, which need the rows fitted.

    @row_statistic
    def _baseline(self) -> Baseline:
        return Baseline.of(self)

    def _risk_rows(self, sample: Sample | None = None) -> RiskRows:
        return RiskRows.of(self._sample if sample is None else sample, self._model.ties == "efron")

    def _hazards(self, sample: Sample) -> tuple[RiskRows, Hazards]:
        """Return a sample's risk sets, and its hazards at this fit's coefficients."""
        rows, predictor = self._risk_rows(sample), self._predictor(NewRows.of(sample))
        return rows, core.cox_hazards(rows.times, rows.repeated(predictor))

    def _score_residuals(self) -> Floats:
        """Return the score residuals of one copy of each row, for the scaled columns."""
        solution, rows = self._solution, self._risk_rows()
        if not self.rank:
            return np.empty((self._sample.design.n_rows, 0))
        design = rows.design(solution.design)
        return rows.by_row(core.cox_score_residuals(design, rows.times, solution.working_coef))

    @property
    def _copy_weights(self) -> Floats:
        """The weight of one copy of each row."""
        weights = self._sample.weights
        return np.ones(self._sample.design.n_rows) if weights is None else weights

    # The protocol.

    @property
    def _bic_penalty(self) -> float:
        return math.log(self.n_events)

    def _may_have(self, n_terms: int) -> bool:
        return True  # The baseline hazard takes the place of an intercept.

    def _classical(self) -> Covariance:
        return Covariance("classical", math.inf)

    def _under(self, kind: str, lags: int | None) -> Self:
        if kind not in ("classical", "HC0", "HC1", "CR0", "CR1"):
            raise ValueError(
                f"a Cox fit has no {kind} covariance; use 'HC0', or cluster= with 'CR0'"
            )
        return super()._under(kind, lags) if self.rank else self

    def _scores(self, part: Sample) -> Scores:
        """Return the score residuals as the design, since a Cox score is not a multiple of x."""
        return Scores(Design.of(self._score_residuals()), self._copy_weights, self._copy_weights)

    def _inverse_link(self, predictor: Floats) -> tuple[Floats, Floats]:
        with np.errstate(over="ignore"):
            risks = np.exp(predictor)
        return risks, risks

    def _unbounded(self) -> Mask | None:
        return self._separated

    def _replicator(self, scheme: Scheme) -> Replicator:
        if not scheme.draws_weights:
            raise refusal(self, "this scheme", "it has no model of the times themselves")
        sample, plan = self._sample, plan_of(self, Rows(self._sample), scheme)
        if (repeats := sample.repeats("resampling")) is not None:
            sample = sample.restricted(repeats)
            del sample.options["freq"]
        times = self._risk_rows(sample).times
        return CoreRefits(plan, times.y, CoxRefit(times, self._model.tol, self._model.max_iter))

    def _statistics(self) -> State:
        baseline = self._baseline
        return super()._statistics() | {
            "n_events": self.n_events,
            "loglik": self.loglik,
            "null_loglik": self.null_loglik,
            "null_score_squares": self._null_score_squares,
            "separated": self._separated,
            "concordance": self.concordance,
            "baseline": {
                "strata": baseline.strata,
                "time": baseline.time,
                "log_hazard": baseline.log_hazard,
            },
        }

    @classmethod
    def _restored(cls, saved: Record) -> Fields:
        fields, part = super()._restored(saved), saved.part("statistics")
        curve, p = part.part("baseline"), len(fields["_solution"].coef)
        n = len(time := curve.floats("time", None))
        baseline = Baseline(curve.integers("strata", n), time, curve.floats("log_hazard", n))
        return fields | {
            "n_events": part.count("n_events"),
            "null_loglik": part.number("null_loglik"),
            "_maximum": part.number("loglik"),
            "_null_score_squares": part.number("null_score_squares"),
            "_separated": part.mask("separated", p) if part.has("separated") else None,
            "_cache": {"concordance": part.number("concordance"), "_baseline": baseline},
        }

    def _held_out(self, sample: Sample, left_out: Mask) -> tuple[Fit, Floats, float]:
        """Return the fit without a fold, its predictions, and Verweij and van Houwelingen's loss.

        The loss compares the partial likelihood of all rows with that of the training rows, because
        the risk sets of a fold alone would be too small.
        """
        trained = self._refit(sample.restricted(~left_out))
        loss = -2 * (trained._hazards(sample)[1].loglik - trained.loglik)
        return trained, trained._mean(NewRows.of(sample.restricted(left_out))), loss
