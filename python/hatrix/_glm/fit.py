"""The result of a generalised linear model."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from hatrix._errors import listing
from hatrix._glm import deviance as _deviance
from hatrix._glm import profile as _profile
from hatrix._glm.base import GlmEstimate
from hatrix._glm.replicates import glm_refits
from hatrix._inference.hypothesis import HypothesisTest
from hatrix._inference.replicator import Replicator
from hatrix._options import check_choice
from hatrix._records import Scheme
from hatrix._types import TableColumns


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GLMFit(GlmEstimate):
    """The result of `hx.glm`.

    Attributes
    ----------
    deviance : float
        The residual deviance.
    """

    anova = _deviance.anova
    profile_conf_int = _profile.profile_conf_int

    def test(
        self,
        hypothesis: Any = None,
        r: Any = None,
        *,
        terms: str | Iterable[str] | None = None,
        method: str = "wald",
    ) -> HypothesisTest:
        """Test the linear hypothesis R·β = r, or whole terms, given as in `ParametricFit.test`.

        `method` is "wald", which uses the fit's covariance; or "lr" or "score", which refit under
        the hypothesis and assume the model. They are F tests where the dispersion is estimated.

        Examples
        --------
        >>> print(hx.glm("am ~ wt + hp", mtcars, family="binomial").test("hp = 0", method="lr"))
        Likelihood-ratio test: 9.117 on 1 degrees of freedom, p-value: 0.00253
        """
        check_choice("method", method, ("wald", "lr", "score"))
        if method == "wald":
            return super().test(hypothesis, r, terms=terms)
        return _deviance.likelihood_test(self, *self._restrictions(hypothesis, r, terms), method)

    def _replicator(self, scheme: Scheme) -> Replicator:
        return glm_refits(self, scheme)

    def _nesting_table(self, fits: list[Self]) -> TableColumns:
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
        null_df = self.nobs - self._layout.intercept
        notes.append(f"Null deviance: {self.null_deviance:.6g} on {null_df} degrees of freedom")
        notes.append(
            f"Residual deviance: {self.deviance:.6g} on {self.df_resid} degrees of freedom"
        )
        if not math.isnan(self.loglik):
            notes.append(self._criteria_note())
        if self.separated:
            return [*notes, f"Did not converge: separation by {listing(self.separated)}"]
        return [*notes, self._convergence_note()]
