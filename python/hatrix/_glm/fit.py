"""The result of a generalised linear model."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hatrix._data.detached import remembered
from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._errors import listing
from hatrix._glm import deviance as _deviance
from hatrix._glm import profile as _profile
from hatrix._glm.family import Family
from hatrix._glm.model import Outcome, null_deviance
from hatrix._glm.separation import Separation
from hatrix._inference import collinearity as _collinearity
from hatrix._inference.convergence import convergence_note
from hatrix._inference.covariance import Covariance
from hatrix._inference.fit import ParametricFit, separated_names
from hatrix._inference.hypothesis import HypothesisTest
from hatrix._inference.influence import Influence
from hatrix._inference.prediction import NewRows
from hatrix._inference.scores import Scores
from hatrix._native import core
from hatrix._options import check_choice
from hatrix._records import FamilyRows, GlmProblem
from hatrix._types import Floats, Mask, lazy

if TYPE_CHECKING:
    import pandas as pd

# The core's stand-in for an infinite θ.
LARGEST_THETA = 1e10


@dataclass(frozen=True, eq=False, repr=False)
class GLMFit(ParametricFit):
    """The result of `hx.glm`."""

    _family: Family  # with the estimate of θ
    _model: GlmProblem
    _outcome: Outcome
    _separation: Separation | None
    _bread: Floats | None  # the inverse observed information, whitened by the expected

    _title = "Generalised linear model"
    _has_free_terms = True
    _metric = "mean deviance"

    anova = _deviance.anova
    profile_conf_int = _profile.profile_conf_int
    vif = _collinearity.vif
    separated = property(separated_names)

    @property
    def family(self) -> str:
        """The family's name."""
        return self._family.name

    @property
    def link(self) -> str:
        """The link's name."""
        return self._family.link

    @property
    def converged(self) -> bool:
        """Whether a finite optimum was found, inside the range of the mean."""
        return self._outcome.termination == "converged" and self._separation is None

    @property
    def n_iter(self) -> int:
        """The number of steps taken on all rows."""
        return self._outcome.iterations

    @property
    def deviance(self) -> float:
        """The residual deviance."""
        return self._outcome.deviance

    @remembered
    def null_deviance(self) -> float:
        """The deviance of the intercept and offset alone."""
        return null_deviance(self._sample, self._family, self._model)

    @property
    def dispersion(self) -> float:
        """1 for the binomial, Poisson and negative binomial; otherwise Pearson's estimate."""
        if self._family.has_fixed_dispersion:
            return 1.0
        return self._outcome.pearson / self.df_resid if self.df_resid > 0 else math.nan

    @property
    def theta(self) -> float:
        """The negative binomial's θ, for the variance μ + μ²/θ; NaN in other families."""
        if self.family != "negative_binomial":
            return math.nan
        return math.inf if self._outcome.theta == LARGEST_THETA else self._outcome.theta

    @property
    def theta_se(self) -> float:
        """The standard error of `theta`, where it was estimated."""
        return self._outcome.theta_se or math.nan

    @remembered
    def loglik(self) -> float:
        """The log-likelihood as R defines it; NaN for quasi and Tweedie families."""
        family, sample = self._family, self._sample
        if sample.stream is None:  # the fit's own copy, since the caller's may have changed
            y = self._model.y * sample.options.get("trials", 1.0)
            sample = sample.changed(response=y, design=Design((), len(y)))
        return family.loglik(sample.total(family.loglik_sums), self.deviance)

    @property
    def _n_parameters(self) -> int:
        return self.rank + (not self._family.has_fixed_dispersion or self._outcome.theta_se != 0)

    @property
    def aic(self) -> float:
        """Akaike's criterion. An estimated dispersion or θ counts as a parameter."""
        return -2 * self.loglik + 2 * self._n_parameters

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return -2 * self.loglik + math.log(self.nobs) * self._n_parameters

    # Rows.

    def _rows(self) -> FamilyRows:
        """The caller has verified the data."""
        predictor = self._solution.predictor(self._solution.design)
        predictor += self._sample.options.get("offset", 0.0)
        return self._family.rows(self._model.y, predictor)

    @property
    def _prior(self) -> Floats | float:
        """The weight of one copy of each row."""
        options = self._sample.options
        return options.get("weights", 1.0) * options.get("trials", 1.0)

    @lazy
    def fitted(self) -> Floats:
        """The fitted means in the rows used: probabilities, for the binomial."""
        return self.predict()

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
        return self._residuals(self._rows(), kind)

    def _residuals(self, rows: FamilyRows, kind: str) -> Floats:
        if kind == "response":
            return self._model.y - rows.mean
        expected = np.maximum(rows.expected, 1e-300)
        if kind == "working":
            return rows.score / expected
        signs = np.sign(rows.score) * np.where(rows.slope < 0, -1.0, 1.0)
        sizes = rows.deviance if kind == "deviance" else rows.score * (rows.score / expected)
        residuals: Floats = signs * np.sqrt(np.maximum(sizes, 0.0) * self._prior)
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
        rows = self._rows()
        weights = rows.expected * self._prior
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

    # Prediction.

    def predict(
        self, new: Any = None, *, scale: str = "response", offset: Any = None, unseen: str = "raise"
    ) -> Floats:
        """Return predicted means, or with ``scale="link"`` the linear predictor.

        An offset that the fit had in its formula, or by a column's name, is read from `new`.
        Otherwise pass `offset`: a number, an array or a column's name.

        Examples
        --------
        >>> hx.glm("am ~ wt", mtcars, family="binomial").predict({"wt": [2.5, 3.5]}).round(3)
        array([0.879, 0.115])
        """
        check_choice("scale", scale, ("response", "link"))
        predictor = NewRows.read(self._sample, self._solution, new, unseen, offset).predictor
        return predictor if scale == "link" else self._family.mean_and_slope(predictor)[0]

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
        """Return predictions with intervals, in the columns ``fit se lower upper``.

        The bounds are formed on the link scale and then transformed, and ``se`` is by the delta
        method. ``kind="prediction"`` needs the Gaussian family with the identity link.

        Examples
        --------
        >>> hx.glm("am ~ wt", mtcars, family="binomial").predict_interval({"wt": [3.0]}).round(3)
             fit     se  lower  upper
        0  0.492  0.151  0.228   0.76
        """
        check_choice("scale", scale, ("response", "link"))
        rows = NewRows.read(self._sample, self._solution, new, unseen, offset)
        centre, se, lower, upper = self._interval(rows, kind, level, adjust, weights)
        if scale == "link":
            return rows.table(centre, se, lower, upper)
        if self.link in ("inverse", "inverse_squared", "sqrt"):  # stop at the pole
            lower = np.where(centre > 0, np.maximum(lower, 1e-320), lower)
            upper = np.where(centre < 0, np.minimum(upper, -1e-320), upper)
        mean, slope = self._family.mean_and_slope(centre)
        ends = [self._family.mean_and_slope(end)[0] for end in (lower, upper)]
        return rows.table(mean, np.abs(slope) * se, np.minimum(*ends), np.maximum(*ends))

    # Likelihood inference.

    @property
    def _df(self) -> float:
        return math.inf if self._family.has_fixed_dispersion else self.df_resid

    def test(self, hypothesis: Any, r: Any = None, *, method: str = "wald") -> HypothesisTest:
        """Test the linear hypothesis R·β = r, given as in `ParametricFit.test`.

        `method` is "wald", which uses the fit's covariance; or "lr" or "score", which refit under
        the hypothesis and assume the model. They are F tests where the dispersion is estimated.

        Examples
        --------
        >>> print(hx.glm("am ~ wt + hp", mtcars, family="binomial").test("hp = 0", method="lr"))
        Likelihood-ratio test: 9.117 on 1 degrees of freedom, p-value: 0.00253
        """
        check_choice("method", method, ("wald", "lr", "score"))
        if method == "wald":
            return super().test(hypothesis, r)
        return _deviance.likelihood_test(self, hypothesis, r, method)

    # What the shared result asks for.

    def _detached(self) -> Self:
        model = self._model._replace(y=np.empty(0), weights=None, offset=None)
        separation = self._separation and Separation.without_rows(self._separation.coefficients)
        return replace(super()._detached(), _model=model, _separation=separation)

    def _classical(self) -> Covariance:
        return Covariance("classical", self._df, self.dispersion, self._bread)

    def _scores(self) -> Scores:
        rows, prior = self._rows(), self._prior
        values, weights = rows.score * prior, rows.expected * prior
        return Scores(self._sample, self._solution, values, weights, self._df, self._bread)

    def _refit(self, sample: Sample) -> GLMFit:
        from hatrix._glm.glm import fit_sample

        family = (
            self._family._replace(theta=0.0, estimates_theta=True)
            if self._outcome.theta_se
            else self._family
        )
        y, model = sample.own_response() / sample.options.get("trials", 1.0), self._model
        weights = None if model.weights is None else sample.row_weights
        model = model._replace(
            family=family, y=y, weights=weights, offset=sample.options.get("offset")
        )
        return fit_sample(sample, family, model, np.empty(0))

    def _predict_rows(self, sample: Sample) -> Floats:
        return self._family.mean_and_slope(super()._predict_rows(sample))[0]

    def _losses(self, sample: Sample, predictions: Floats) -> Floats:
        y = sample.own_response() / sample.options.get("trials", 1.0)
        return self._family.rows(y, super()._predict_rows(sample)).deviance

    def _deviance_terms(self) -> tuple[float, float, float]:
        deviance = -2 * self.loglik if self._outcome.theta_se else self.deviance
        return deviance, self.dispersion, self._df

    def _unbounded(self) -> Mask | None:
        return None if self._separation is None else self._separation.coefficients

    def _noise(self) -> float:
        is_linear = self._family.is_linear
        return math.sqrt(self.dispersion) if is_linear else super()._noise()

    def _nesting_table(self, fits: list[Self]) -> dict[str, Any]:
        return _deviance.nesting_table(self, fits)

    def _notes(self) -> list[str]:
        model = self._model
        name = f"Tweedie({self._family.power:g})" if self.family == "tweedie" else self.family
        notes = [
            f"Family: {name}, link: {self.link}, dispersion: {self.dispersion:.4g}"
            + ", Firth's correction" * model.firth
            + ", observed information" * (model.information == "observed")
        ]
        notes += self._sample.event_notes()
        if self.family == "negative_binomial":
            se = f", standard error {self.theta_se:.4g}" * (not math.isnan(self.theta_se))
            notes.append(f"Theta: {self.theta:.4g}{se}")
        null_df = self.nobs - self._sample.encoder.intercept
        notes.append(f"Null deviance: {self.null_deviance:.6g} on {null_df} degrees of freedom")
        notes.append(
            f"Residual deviance: {self.deviance:.6g} on {self.df_resid} degrees of freedom"
        )
        if not math.isnan(self.loglik):
            notes.append(
                f"Log-likelihood: {self.loglik:.2f},  AIC: {self.aic:.2f},  BIC: {self.bic:.2f}"
            )
        if self.separated:
            return [*notes, f"Did not converge: separation by {listing(self.separated)}"]
        return [*notes, convergence_note(self._outcome.termination, self.n_iter)]
