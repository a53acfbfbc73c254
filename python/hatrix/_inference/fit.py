"""The standard errors, tests, intervals and summary that all parametric fits share."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from hatrix._data.detached import detach
from hatrix._data.sample import Sample
from hatrix._errors import DataError, RankWarning, listing, warn
from hatrix._inference.base import CoefficientFit
from hatrix._inference.covariance import Covariance
from hatrix._inference.distributions import scheffe_multiplier, t_multiplier, two_sided_pvalue
from hatrix._inference.hypothesis import HypothesisTest, joint_reference, wald_test
from hatrix._inference.prediction import NewRows
from hatrix._inference.restrictions import check_estimable, read_restrictions, term_restrictions
from hatrix._inference.sandwich import choose_kind, robust_covariance
from hatrix._inference.scores import LeastSquares, Sandwich, Scores
from hatrix._inference.summary import Summary, coefficient_table
from hatrix._native import core
from hatrix._options import check_choice, check_count, check_level
from hatrix._plotting import draw
from hatrix._store.record import Record, State
from hatrix._types import Fields, Floats, Mask, TableColumns, lazy

if TYPE_CHECKING:
    import pandas as pd

_MOST_VCOV_COLUMNS = 20_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParametricFit(CoefficientFit):
    """The immutable result of a model with coefficients. Made by functions such as `hx.ols`."""

    _robust: Covariance | None = None  # None stands for the model's classical covariance.

    # The protocol: covariances.

    @abstractmethod
    def _classical(self) -> Covariance:
        """Return the covariance that the model itself implies."""

    @abstractmethod
    def _scores(self, part: Sample) -> Scores:
        """Return the scores at the estimate. The caller has verified the data.

        `part` has the rows fitted, or one chunk of them if they were streamed.
        """

    def _bread(self) -> Floats | None:
        """Return the inverse Hessian in whitened coordinates, or None if that is the identity."""
        return None

    def _least_squares(self) -> LeastSquares | None:
        """Return the sums of squares if this is ordinary or weighted least squares, else None.

        Resampling, cross-validation and model selection then use closed forms instead of refitting.
        """
        return None

    def _unbounded(self) -> Mask | None:
        """Return a mask of the coefficients that have no finite estimate, if there are any."""
        return None

    # The protocol: offsets.

    _subtracts_offset: ClassVar[bool] = False  # If set, the model is estimated from y - offset.

    # The protocol: intervals for predictions.

    def _within_link(self, centre: Floats, bound: Floats) -> Floats:
        """Return a limit for the linear predictor, clipped at any pole of the inverse link."""
        return bound

    def _noise(self) -> float:
        """Return the standard deviation of a new observation of weight 1."""
        raise ValueError(f"{self._title} has no prediction intervals; use kind='confidence'")

    def _new_weights(self, rows: NewRows, given: object) -> Floats:
        """Return the precision weights of new observations. `given` is the user's `weights`."""
        return rows.weights(given)

    # The protocol: summaries, and the comparison of models.

    _estimates_weights: ClassVar[bool] = False  # If set, nested fits may have different weights.
    # If set, two design matrices suffice to show whether their fits are nested.
    _is_linear_in_design: ClassVar[bool] = True
    _has_free_terms: ClassVar[bool] = False  # If set, stepwise selection may add and drop terms.

    def _notes(self) -> list[str]:
        """Return the model's own lines of the summary."""
        return []

    def _nesting_table(self, fits: list[Self]) -> TableColumns:
        """Return the columns of `hx.compare`, for nested fits from the smallest to this one."""
        raise TypeError(f"{self._title} has no likelihood to compare; use fit.test() instead")

    def _deviance_terms(self) -> tuple[float, float, float]:
        """Return the deviance, the dispersion and its degrees of freedom, for stepwise tests."""
        return -2 * getattr(self, "loglik", math.nan), 1.0, math.inf

    def _may_have(self, n_terms: int) -> bool:
        """Return whether the model can be fitted with that many terms."""
        return n_terms > 0 or self._layout.intercept

    # Saving.

    def _state(self) -> State:
        return super()._state() | {"covariance": self._robust and self._robust.state()}

    @classmethod
    def _restored(cls, saved: Record) -> Fields:
        fields = super()._restored(saved)
        if saved.has("covariance"):
            fields["_robust"] = Covariance.restore(
                saved.part("covariance"), fields["_solution"].basis
            )
        return fields

    def _for_chunks(self) -> Self:
        """Return a copy without the data source, so that `_scores` can be sent to each chunk."""
        return replace(self, _sample=detach(self._sample), _solution=self._solution.without_rows())

    # Estimates.

    @property
    def aliased(self) -> list[str]:
        """The names of the columns that are collinear with earlier ones, and so have NaN `coef`."""
        return [self._layout.names[j] for j in np.flatnonzero(np.isnan(self.coef))]

    @property
    def rank(self) -> int:
        """The number of independent columns."""
        return self._solution.rank

    @property
    def df_resid(self) -> int:
        """The residual degrees of freedom."""
        return self.nobs - self.rank

    # Uncertainty.

    @lazy
    def _covariance(self) -> Covariance:
        covariance, unbounded = self._robust or self._classical(), self._unbounded()
        if unbounded is None:
            return covariance
        earlier = False if covariance.withheld is None else covariance.withheld
        return replace(covariance, withheld=unbounded | earlier)

    def _reported_scale(self) -> Floats:
        """The scale of each working column, or NaN if its coefficient has no standard error."""
        withheld = self._covariance.withheld
        hidden = np.isnan(self.coef) if withheld is None else np.isnan(self.coef) | withheld
        return np.where(hidden, np.nan, self._solution.scale)

    @property
    def cov(self) -> str:
        """The kind of covariance behind `se`, `vcov`, tests and intervals."""
        return self._covariance.kind

    @lazy
    def se(self) -> Floats:
        """The coefficients' standard errors."""
        solution, covariance = self._solution, self._covariance
        if covariance.meat is None and covariance.withheld is None:
            return solution.unscaled_se * math.sqrt(covariance.dispersion)
        return self._reported_scale() * covariance.standard_errors(solution.unit_loadings)

    @lazy
    def vcov(self) -> Floats:
        """The coefficients' covariance matrix, NaN in aliased rows and columns."""
        if len(self.coef) > _MOST_VCOV_COLUMNS:
            raise DataError(f"vcov is limited to {_MOST_VCOV_COLUMNS:,} coefficients; use se")
        scale = self._reported_scale()
        return self._covariance.matrix(self._solution.unit_loadings) * scale * scale[:, None]

    @lazy
    def statistic(self) -> Floats:
        """The t or z statistics: each coefficient divided by its standard error."""
        if 0.0 not in self.se.tolist():  # This usual case avoids the cost of np.errstate.
            return self.coef / self.se
        # A standard error is zero in a perfect fit, and for a constant column under a penalty.
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.coef / self.se

    @lazy
    def _coefficient_df(self) -> Floats | float:
        covariance = self._covariance
        if covariance.spectra is None:
            return covariance.df
        return np.where(np.isnan(self.se), np.nan, covariance.df_of(self._solution.unit_loadings))

    @lazy
    def statistic_df(self) -> Floats:
        """The degrees of freedom of each coefficient's t statistic, or infinity for a z statistic.

        They differ between coefficients only under ``cov="CR2-Satterthwaite"``.
        """
        return np.where(np.isnan(self.se), np.nan, self._coefficient_df)

    @lazy
    def pvalue(self) -> Floats:
        """Two-sided p-values of the tests that each coefficient is zero."""
        return two_sided_pvalue(self.statistic, self._coefficient_df)

    def with_cov(self, kind: str, cluster: Any = None, lags: int | None = None) -> Self:
        """Return the same fit under another covariance, with no refit.

        Parameters
        ----------
        kind : {"classical", "HC0", "HC1", "HC2", "HC3", "CR0", "CR1", "CR2", "CR3", "HAC"}
            Or "CR2-Satterthwaite", which gives each test and interval its own degrees of freedom.
        cluster : str or array, or a list of two of them, optional
            The clusters for "CR1", "CR2" and "CR3"; by default, the last ones given. An array
            has a value for each row of the data, or for each row used.
        lags : int, optional
            The last lag that "HAC" weighs; by default, Newey and West's automatic choice.

        Examples
        --------
        >>> hx.ols("mpg ~ wt", mtcars).with_cov("HC3").se.round(4)
        array([2.4268, 0.7381])
        """
        kind = choose_kind(kind, cluster, lags)
        if kind == "classical":
            return replace(self, _robust=None)
        sample = self._sample if cluster is None else self._sample.with_clusters(cluster)
        if not sample.is_streamed:  # Each pass over chunks verifies them itself.
            self._verify()
        return replace(self, _sample=sample)._under(kind, lags)

    def _under(self, kind: str, lags: int | None) -> Self:
        """Return a copy with the given kind of covariance. The caller has verified the data."""
        if kind == "classical":
            return self
        sample, df = self._sample, self._classical().df
        scores = (self._for_chunks() if sample.is_streamed else self)._scores
        parts = Sandwich(sample, self._solution, self._layout, scores, self._bread(), df)
        return replace(self, _robust=robust_covariance(parts, kind, lags))

    def conf_int(self, level: float = 0.95, adjust: str | None = None) -> Floats:
        """Return the coefficients' confidence intervals, as an array of shape (p, 2).

        Parameters
        ----------
        level : float
        adjust : {None, "bonferroni", "scheffe"}
            Make the intervals hold all at once. Scheffé's hold for every linear combination too.

        Examples
        --------
        >>> hx.ols("mpg ~ wt", mtcars).conf_int().round(2)
        array([[33.45, 41.12],
               [-6.49, -4.2 ]])
        """
        check_choice("adjust", adjust, (None, "bonferroni", "scheffe"))
        margin = self.se * self._multiplier(
            level, adjust, self.rank, self.rank, self._coefficient_df
        )
        return np.column_stack([self.coef - margin, self.coef + margin])

    def _multiplier(
        self, level: float, adjust: str | None, count: int, dimension: int, df: Floats | float
    ) -> Floats | float:
        check_level(level)
        if isinstance(df, np.ndarray):
            return np.array([self._multiplier(level, adjust, count, dimension, x) for x in df])
        if adjust in ("scheffe", "working-hotelling"):
            return scheffe_multiplier(level, df, dimension)
        return t_multiplier(level, df, count if adjust else 1)

    def test(
        self, hypothesis: Any = None, r: Any = None, *, terms: str | Iterable[str] | None = None
    ) -> HypothesisTest:
        """Test the linear hypothesis R·β = r, or whole terms, under the fit's covariance.

        Parameters
        ----------
        hypothesis : str or array
            Equations in the coefficients' names, between commas; or the matrix R.
        r : array, optional
            The right-hand side for a matrix; zero by default.
        terms : str or list of str, optional
            In place of `hypothesis`, the terms whose coefficients are all zero. Every other term
            stays, also an interaction that contains one of these. With aliased columns, the
            degrees of freedom are the rank that the model would lose without the terms.

        Returns
        -------
        HypothesisTest
            An F test where the fit has t statistics, and a chi-squared test where it has z.

        Examples
        --------
        >>> print(hx.ols("mpg ~ wt + hp + qsec", mtcars).test("hp = 0, qsec = 0"))
        F test: 6.942 on 2 and 28 degrees of freedom, p-value: 0.00356
        >>> print(hx.ols("mpg ~ wt + C(cyl)", mtcars).test(terms="C(cyl)"))
        F test: 7.286 on 2 and 28 degrees of freedom, p-value: 0.00284
        """
        matrix, targets = self._restrictions(hypothesis, r, terms)
        involved, covariance = matrix.any(axis=0), self._covariance
        if covariance.withheld is not None and (lacking := involved & covariance.withheld).any():
            raise DataError(
                f"{listing(np.array(self.names)[lacking].tolist())} has no standard error, and so "
                "no Wald test; leave it out of the hypothesis, or compare nested fits"
            )
        departures = matrix[:, involved] @ self.coef[involved] - targets
        return wald_test(self._solution.loadings(matrix), departures, covariance)

    def _restrictions(
        self, hypothesis: object, r: object, terms: object = None
    ) -> tuple[Floats, Floats]:
        """Return R and r of the hypothesis R·β = r that the arguments of `test` describe."""
        if (hypothesis is None) == (terms is None) or (terms is not None and r is not None):
            raise TypeError("give either a hypothesis, as in 'x1 = x2', or terms=, but not both")
        if terms is not None:
            matrix = term_restrictions(terms, self._layout, self._solution)
            return matrix, np.zeros(len(matrix))
        matrix, targets = read_restrictions(hypothesis, r, self._layout.names)
        check_estimable(matrix, self._solution, self._layout.names)
        return matrix, targets

    def confidence_ellipse(
        self, a: str, b: str, level: float = 0.95, n_points: int = 101
    ) -> Floats:
        """Return points around the joint confidence region of two coefficients, of shape (n, 2).

        Examples
        --------
        >>> hx.ols("mpg ~ wt + hp", mtcars).confidence_ellipse("wt", "hp").min(axis=0).round(3)
        array([-5.51 , -0.055])
        """
        pair = [self._column(a), self._column(b)]
        if a == b or np.isnan(self.se[pair]).any():
            raise DataError("an ellipse needs two different coefficients with standard errors")
        correlation = self._covariance.matrix(self._solution.unit_loadings[pair])
        correlation /= np.sqrt(correlation[0, 0] * correlation[1, 1]) or 1.0
        half = np.arccos(np.clip(correlation[0, 1], -1, 1)) / 2
        angles = np.linspace(0, 2 * np.pi, check_count("n_points", n_points, 4))[:, None]
        share, df = joint_reference(self._solution.unit_loadings[pair], self._covariance)
        radii = self.se[pair] * self._multiplier(level, "scheffe", 2, 2, df) / math.sqrt(share)
        return np.asarray(self.coef[pair] + radii * np.cos(angles + np.array([half, -half])))

    # Prediction.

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

        The bounds are formed on the scale of the link and then transformed, and ``se`` is by the
        delta method. In a GLM, ``kind="prediction"`` needs the Gaussian family and identity link.

        Parameters
        ----------
        new : data frame or array, optional
            By default, the rows fitted.
        kind : {"confidence", "prediction"}
            For the mean, or for one new observation. ``se`` is that of the chosen kind.
        level : float
        adjust : {None, "bonferroni", "scheffe", "working-hotelling"}
            Make the intervals hold all at once. Working and Hotelling's band covers the whole
            regression surface, and is what "scheffe" gives for confidence intervals.
        weights : float, str or array, optional
            The precision weights of the new observations; 1 by default, or the fit's own for
            the rows fitted.
        scale, offset, unseen
            As for `predict`.

        Examples
        --------
        >>> fit = hx.ols("mpg ~ wt", mtcars)
        >>> fit.predict_interval({"wt": [3.0]}, kind="prediction").round(2)
             fit    se  lower  upper
        0  21.25  3.1  14.93  27.57
        """
        check_choice("scale", scale, ("response", "link"))
        check_choice("kind", kind, ("confidence", "prediction"))
        check_choice("adjust", adjust, (None, "bonferroni", "scheffe", "working-hotelling"))
        if kind == "confidence" and weights is not None:
            raise ValueError("weights apply to new observations; pass kind='prediction'")
        if kind == "prediction" and adjust == "working-hotelling":
            raise ValueError(
                "the Working-Hotelling band is for the mean; use adjust='scheffe' for predictions"
            )
        rows = self._rows_to_predict(new, unseen, offset)
        centre = self._predictor(rows)
        known = ~np.isnan(centre)
        se = np.where(
            known, self._covariance.row_errors(self._slopes(rows), self._solution.basis), np.nan
        )
        count, dimension = int(known.sum()), self.rank
        if kind == "prediction":
            noise = self._noise() / np.sqrt(self._new_weights(rows, weights))
            se, dimension = np.hypot(se, noise), count
        df: Floats | float = self._covariance.df
        if self._covariance.spectra is not None and kind == "confidence":
            df = self._covariance.df_of(core.multiply(self._slopes(rows), self._solution.basis))
        margin = se * self._multiplier(level, adjust, count, max(dimension, 1), df)
        bounds = (centre - margin, centre + margin)
        if scale == "link":
            return rows.table(centre, se, *bounds)
        mean, slope = self._inverse_link(centre)
        ends = [self._inverse_link(self._within_link(centre, bound))[0] for bound in bounds]
        return rows.table(mean, np.abs(slope) * se, np.minimum(*ends), np.maximum(*ends))

    # Presentation.

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """Return the columns ``coef se statistic pvalue lower upper``, indexed by name.

        Examples
        --------
        >>> hx.ols("mpg ~ wt", mtcars).table().round(3)
                     coef     se  statistic  pvalue   lower   upper
        Intercept  37.285  1.878     19.858     0.0  33.450  41.120
        wt         -5.344  0.559     -9.559     0.0  -6.486  -4.203
        """
        import pandas as pd

        columns = [self.coef, self.se, self.statistic, self.pvalue, self.conf_int(level)]
        titles = ["coef", "se", "statistic", "pvalue", "lower", "upper"]
        return pd.DataFrame(np.column_stack(columns), index=self.names, columns=titles)

    def summary(self) -> Summary:
        """Return a report that prints like R's, and renders as HTML in a notebook.

        Examples
        --------
        >>> "Std. Error" in str(hx.ols("mpg ~ wt", mtcars).summary())
        True
        """
        sample, covariance = self._sample, self._covariance
        columns = [x.tolist() for x in (self.coef, self.se, self.statistic, self.pvalue)]
        table = coefficient_table(self.names, columns, "z" if covariance.df == math.inf else "t")
        notes = self._notes()
        if self._robust:
            df = f", t on {covariance.df} degrees of freedom" * (self.cov in ("CR1", "CR2", "CR3"))
            if covariance.spectra is not None and len(own := self.statistic_df[self.se > 0]):
                df = f", t on {own.min():.3g} to {own.max():.3g} degrees of freedom"
            notes.append(f"Standard errors: {self.cov}, {covariance.note}{df}")
        if self.aliased:
            notes.append(f"Not defined because of collinearity: {listing(self.aliased)}")
        if empty := [term.name for term in self._layout.terms if not term.columns]:
            notes.append(f"No columns, for lack of a second level: {listing(empty)}")
        if self._layout.is_selected:
            notes.append("The terms were chosen on these data, which p-values and intervals ignore")
        return Summary((self._heading(), str(sample.tally)), table, tuple(notes))

    def plot(self, ax: Any = None) -> Any:
        """Draw the usual diagnostics, on `ax` if it is given, and return the axes.

        See `hatrix.plot.diagnostics`.

        Examples
        --------
        >>> hx.ols("mpg ~ wt", mtcars).plot().shape
        (2, 2)
        """
        return draw("diagnostics", self, ax=ax)


def separated_names(fit: ParametricFit) -> list[str]:
    """Return the names of the coefficients that have no finite estimate."""
    unbounded = fit._unbounded()
    return [] if unbounded is None else np.array(fit.names)[unbounded].tolist()


def warn_aliased(fit: ParametricFit) -> None:
    solution = fit._solution
    if len(solution.kept) < len(solution.coef) and not solution.is_minimum_norm:
        few = " (there are fewer rows than columns)" * (fit._sample.tally.n_rows < len(fit.coef))
        warn(
            f"{listing(fit.aliased)} can be written in terms of earlier columns{few}, so each has "
            "a NaN coefficient; remove them from the model",
            RankWarning,
        )
