"""A fitted generalised linear model. fit.py adds the tests that refit it, and its summary."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hatrix._data.sample import Sample
from hatrix._glm.estimate import null_deviance
from hatrix._glm.family import Family
from hatrix._glm.model import GlmOptions, saved_family
from hatrix._glm.separation import Separation
from hatrix._glm.streamed import streamed_null_deviance
from hatrix._inference import collinearity as _collinearity
from hatrix._inference.base import row_statistic
from hatrix._inference.convergence import IterativeFit
from hatrix._inference.covariance import Covariance
from hatrix._inference.fit import separated_names
from hatrix._inference.influence import Influence
from hatrix._inference.likelihood import LikelihoodFit
from hatrix._inference.prediction import NewRows
from hatrix._inference.scores import Scores
from hatrix._native import core
from hatrix._options import check_choice
from hatrix._records import FamilyRows, GlmProblem
from hatrix._store.record import Record, State
from hatrix._stream.stream import StreamedSample
from hatrix._types import Fields, Floats, Mask, lazy

if TYPE_CHECKING:
    pass

# The C++ core uses this number for an infinite θ.
LARGEST_THETA = 1e10


def prior_weights(sample: Sample) -> Floats | float:
    """Return the weight of one copy of each row: its weight times its trials."""
    return sample.options.get("weights", 1.0) * sample.options.get("trials", 1.0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GlmEstimate(IterativeFit, LikelihoodFit):
    _model: GlmOptions
    deviance: float
    _pearson: float  # This is Pearson's chi-squared statistic.
    _family: Family  # Any θ is fixed at its estimate.
    _theta_se: float  # This is 0 unless θ was estimated.
    _separation: Separation | None
    # This is the inverse of the observed information, in coordinates in which the expected
    # information is the identity. It is None unless the observed information is in use.
    _inverse_hessian: Floats | None

    _title = "Generalised linear model"
    _has_free_terms = True
    _metric = "mean deviance"

    vif = _collinearity.vif
    separated = property(separated_names)

    @property
    def _start(self) -> Floats | None:
        """The working coefficients from which refits start, if the optimum is an interior one."""
        return self._solution.working_coef if self._termination == "converged" else None

    @property
    def family(self) -> str:
        """The family's name."""
        return self._family.name

    @property
    def link(self) -> str:
        """The link's name."""
        return self._family.link

    @row_statistic
    def null_deviance(self) -> float:
        """The deviance of the intercept and offset alone."""
        problem, sample = self._problem._replace(firth=False, max_iter=200), self._sample
        if isinstance(sample, StreamedSample):
            return streamed_null_deviance(sample.stream, self._family, problem)
        return null_deviance(self._family, problem, sample.encoder.intercept)

    @property
    def dispersion(self) -> float:
        """The dispersion: 1 for binomial, Poisson and negative binomial fits, or else Pearson's."""
        if self._family.has_fixed_dispersion:
            return 1.0
        return self._pearson / self.df_resid if self.df_resid > 0 else math.nan

    @property
    def theta(self) -> float:
        """The negative binomial's θ, for the variance μ + μ²/θ; NaN in other families."""
        if self.family != "negative_binomial":
            return math.nan
        return math.inf if self._family.theta == LARGEST_THETA else self._family.theta

    @property
    def theta_se(self) -> float:
        """The standard error of `theta`, where it was estimated."""
        return self._theta_se or math.nan

    @row_statistic
    def _maximum(self) -> float:
        return self._family.loglik(self._sample.total(self._family.loglik_sums), self.deviance)

    def _loglik(self) -> float:
        return self._maximum

    @property
    def _n_parameters(self) -> int:
        return self.rank + (not self._family.has_fixed_dispersion or self._theta_se != 0)

    # Residuals and influence.

    @lazy
    def _problem(self) -> GlmProblem:
        return self._model.problem(self._sample, self._family)

    def _rows(self, part: Sample) -> FamilyRows:
        """Return each row's mean, deviance, score and information at the estimate.

        The caller has checked that the data have not changed.
        """
        y = part.own_response() / part.options.get("trials", 1.0)
        return self._family.rows(y, self._predictor(NewRows.of(part)))

    def residuals(self, kind: str = "deviance") -> Floats:
        """Return the residuals in the rows used.

        Parameters
        ----------
        kind : str
            "deviance", "pearson", "working", "response"; or "standardized_deviance" and
            "standardized_pearson", which are divided by √(dispersion · (1 - leverage)).

        Examples
        --------
        >>> hx.glm("am ~ wt", mtcars, family="binomial").residuals("pearson")[:3].round(3)
        array([0.473, 0.79 , 0.259])
        """
        plain = ("deviance", "pearson", "working", "response")
        check_choice("kind", kind, (*plain, "standardized_deviance", "standardized_pearson"))
        if kind not in plain:
            influence = self.influence()
            is_pearson = kind == "standardized_pearson"
            return influence._standardize(influence._pearson if is_pearson else influence._deviance)
        self._solution.verify()
        return self._residuals(self._rows(self._sample), kind)

    def _residuals(self, rows: FamilyRows, kind: str) -> Floats:
        if kind == "response":
            return self._problem.y - rows.mean
        expected = np.maximum(rows.expected, 1e-300)
        if kind == "working":
            return rows.score / expected
        signs = np.sign(rows.score) * np.where(rows.slope < 0, -1.0, 1.0)
        sizes = rows.deviance if kind == "deviance" else rows.score * (rows.score / expected)
        residuals: Floats = signs * np.sqrt(np.maximum(sizes, 0.0) * prior_weights(self._sample))
        return residuals

    def influence(self) -> Influence:
        """Return leverages, Cook's statistics and the like, from the last iterate.

        Examples
        --------
        >>> hx.glm("am ~ wt", mtcars, family="binomial").influence().leverage[:3].round(3)
        array([0.126, 0.108, 0.096])
        """
        solution = self._solution
        solution.verify()
        rows = self._rows(self._sample)
        weights = rows.expected * prior_weights(self._sample)
        return Influence(
            self._sample,
            solution,
            weights,
            self._residuals(rows, "deviance"),
            self._residuals(rows, "pearson"),
            self.dispersion,
            self._family.has_fixed_dispersion,
            weights * core.quadratic_forms(solution.design, solution.basis, None),
        )

    # The methods that shared code calls; see _inference/base.py.

    @property
    def _df(self) -> float:
        return math.inf if self._family.has_fixed_dispersion else self.df_resid

    def _classical(self) -> Covariance:
        return Covariance("classical", self._df, self.dispersion, self._inverse_hessian)

    def _scores(self, part: Sample) -> Scores:
        rows, prior = self._rows(part), prior_weights(part)
        return Scores(
            self._solution.working(part.design), rows.score * prior, rows.expected * prior
        )

    def _bread(self) -> Floats | None:
        return self._inverse_hessian

    def _inverse_link(self, predictor: Floats) -> tuple[Floats, Floats]:
        return self._family.mean_and_slope(predictor)

    def _within_link(self, centre: Floats, bound: Floats) -> Floats:
        if self.link not in ("inverse", "inverse_squared", "sqrt"):
            return bound
        bound = np.where(centre > 0, np.maximum(bound, 1e-320), bound)
        return np.where(centre < 0, np.minimum(bound, -1e-320), bound)

    def _losses(self, sample: Sample, predictions: Floats) -> Floats:
        return self._rows(sample).deviance

    def _deviance_terms(self) -> tuple[float, float, float]:
        deviance = -2 * self.loglik if self._theta_se else self.deviance
        return deviance, self.dispersion, self._df

    def _unbounded(self) -> Mask | None:
        return None if self._separation is None else self._separation.coefficients

    def _noise(self) -> float:
        is_linear = self._family.is_linear
        return math.sqrt(self.dispersion) if is_linear else super()._noise()

    def _statistics(self) -> State:
        return super()._statistics() | {
            "deviance": self.deviance,
            "null_deviance": self.null_deviance,
            "pearson": self._pearson,
            "loglik": self.loglik,
            "theta": self._family.theta,
            "theta_se": self._theta_se,
            "separated": self._unbounded(),
            "bread": self._inverse_hessian,
        }

    @classmethod
    def _restored(cls, saved: Record) -> Fields:
        fields, part = super()._restored(saved), saved.part("statistics")
        p, rank = fields["_solution"].basis.shape
        return fields | {
            "deviance": part.number("deviance"),
            "_pearson": part.number("pearson"),
            "_family": saved_family(saved.part("options")).at(part.number("theta")),
            "_theta_se": part.number("theta_se"),
            "_separation": Separation.without_rows(part.mask("separated", p))
            if part.has("separated")
            else None,
            "_inverse_hessian": part.floats("bread", rank, rank) if part.has("bread") else None,
            "_cache": {
                "null_deviance": part.number("null_deviance"),
                "_maximum": part.number("loglik"),
            },
        }
