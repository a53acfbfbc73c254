"""Stepwise selection of terms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hatrix._errors import ConvergenceWarning, DataError, warn
from hatrix._inference.distributions import f_pvalue
from hatrix._inference.fit import ParametricFit, warn_aliased
from hatrix._linear.fit import LinearFit
from hatrix._options import check_choice, check_number
from hatrix._plotting import draw
from hatrix._progress import Progress
from hatrix._selection.factor import Hierarchy, MovingFactor

if TYPE_CHECKING:
    import pandas as pd


class Score(NamedTuple):
    """The statistics of one model from which every criterion is computed."""

    rank: int
    misfit: float  # -2 log-likelihood
    deviance: float
    dispersion: float
    df: float  # the degrees of freedom on which the dispersion is estimated


def linear_score(fit: LinearFit, rss: float, columns: int) -> Score:
    """Return the score of a submodel of `fit`.

    The RSS has a floor at the level of rounding error, so that all exact fits tie.
    """
    n, rank = fit.nobs, columns + fit._sample.encoder.intercept
    rss = max(rss, 1e-26 * (fit._explained + fit.rss), 1e-300)
    misfit = n * (math.log(2 * math.pi * rss / n) + 1) - fit._sample.tally.log_weights
    return Score(rank, misfit, rss, rss / (n - rank) if n > rank else math.nan, n - rank)


def warn_dependent(fit: ParametricFit) -> None:
    """Warn that a search ignores the dependence for which the fit's covariance allows."""
    if fit._covariance.allows_dependence:
        warn(
            f"the search's criteria assume independent rows, which the fit's {fit.cov} covariance "
            "does not, so it may keep too many terms; compare models with hx.cross_validate"
        )


def selected_fit(fit: ParametricFit, terms: Sequence[int]) -> ParametricFit:
    """Return the fit with only the given terms, under the same kind of covariance."""
    fit._verify()
    chosen = _refitted(fit, terms)
    warn_aliased(chosen)
    return chosen._under(fit.cov, fit._covariance.lags)


def _refitted(fit: ParametricFit, terms: Sequence[int]) -> ParametricFit:
    every = fit._sample.encoder.terms
    chosen = fit._refit(fit._sample.with_terms([every[k] for k in sorted(terms)]))
    assert isinstance(chosen, ParametricFit)
    return chosen


class _Refits:
    """Scores each model that is one term away from the current one, by fitting it."""

    def __init__(self, fit: ParametricFit, terms: list[int]) -> None:
        self.fit, self.terms = fit, set(terms)
        self.unconverged = 0
        self._known: dict[frozenset[int], Score] = {}

    def _score(self, terms: set[int]) -> Score:
        if (key := frozenset(terms)) not in self._known:
            if not self.fit._may_have(len(terms)):
                return Score(0, math.inf, math.inf, 1.0, math.inf)
            trial = _refitted(self.fit, list(terms))
            self.unconverged += not getattr(trial, "converged", True)
            misfit = -2 * getattr(trial, "loglik", math.nan)
            self._known[key] = Score(trial.rank, misfit, *trial._deviance_terms())
        return self._known[key]

    def current(self) -> Score:
        return self._score(self.terms)

    def neighbours(self, adds: list[int], drops: list[int]) -> list[Score]:
        return [self._score(self.terms ^ {term}) for term in adds + drops]

    def move(self, term: int) -> None:
        self.terms ^= {term}


class _Updates(_Refits):
    """Scores those models for a linear fit, by updating one QR factorisation."""

    fit: LinearFit

    def __init__(self, fit: LinearFit, terms: list[int]) -> None:
        super().__init__(fit, [])
        self._factor = MovingFactor(fit)
        for term in terms:
            self.move(term)

    def current(self) -> Score:
        return linear_score(self.fit, self._factor.rss, len(self._factor.columns))

    def neighbours(self, adds: list[int], drops: list[int]) -> list[Score]:
        results = self._factor.with_each(adds) + (self._factor.without_each(drops) if drops else [])
        return [linear_score(self.fit, *result) for result in results]

    def move(self, term: int) -> None:
        (self._factor.drop if term in self.terms else self._factor.add)(term)
        super().move(term)


@dataclass(frozen=True, eq=False, repr=False)
class Stepwise:
    """The result of `hx.stepwise`.

    Attributes
    ----------
    fit
        The chosen model, fitted to the same rows.
    """

    fit: ParametricFit
    _criterion: str
    _steps: tuple[tuple[str, str, int, float, float], ...]

    @property
    def terms(self) -> list[str]:
        """The chosen terms, in the order of the full model."""
        return self.fit.terms

    @property
    def steps(self) -> pd.DataFrame:
        """The start and each move, in the columns ``action term df deviance criterion``."""
        import pandas as pd

        return pd.DataFrame(self._steps, columns=["action", "term", "df", "deviance", "criterion"])

    def plot(self, ax: Any = None) -> Any:
        """Draw the criterion after each step; see `hatrix.plot.selection`."""
        return draw("selection", self, ax=ax)

    def __repr__(self) -> str:
        return f"<Stepwise by {self._criterion}: {' + '.join(self.terms) or 'no terms'}>"


def stepwise(
    fit: ParametricFit,
    direction: str = "both",
    criterion: str | float = "aic",
    *,
    keep: Sequence[str] | str = (),
    start: Sequence[str] | str | None = None,
    enter: float = 0.05,
    leave: float = 0.10,
    progress: bool | None = None,
) -> Stepwise:
    """Add or drop one term at a time for as long as the criterion improves, as R's `step` does.

    A factor moves as a whole, and an interaction keeps its main effects.

    Parameters
    ----------
    fit
        The largest model: a linear, generalised linear, quantile or Cox fit.
    direction : {"both", "forward", "backward"}
    criterion : {"aic", "bic", "cp", "f"} or float
        A number is α in -2·loglik + α·parameters. "f" uses F or likelihood-ratio tests.
    keep : list of str
        Terms that stay in the model.
    start : list of str, optional
        The first model's terms. By default a forward search starts with none, and others with all.
    enter, leave : float
        For "f": a term enters with a p-value below the first, and leaves above the second.
    progress : bool, optional

    Returns
    -------
    Stepwise

    Examples
    --------
    >>> hx.stepwise(hx.ols("mpg ~ .", mtcars)).terms
    ['wt', 'qsec', 'am']
    """
    if not isinstance(fit, ParametricFit) or not fit._has_free_terms:
        raise TypeError("stepwise takes the result of hx.ols, hx.glm, hx.quantile or hx.cox")
    check_choice("direction", direction, ("both", "forward", "backward"))
    check_number("enter", enter, 0, check_number("leave", leave, 0, 1))
    rule = _Rule(fit, criterion, enter, leave)
    encoder = fit._sample.encoder
    hierarchy, kept = Hierarchy(encoder.terms), _positions(fit, keep)
    first = set(range(len(encoder.terms))) if direction != "forward" else set()
    first = (first if start is None else _positions(fit, start)) | kept
    first = first.union(*(hierarchy.needs[k] for k in first))
    fit._verify()
    warn_dependent(fit)
    models = _Updates(fit, sorted(first)) if isinstance(fit, LinearFit) else _Refits(fit, [*first])
    now = models.current()
    if now.rank >= fit.nobs:
        raise DataError(
            "the first model has no residual degrees of freedom; use direction='forward'"
        )

    steps = [("start", "", 0, now.deviance, rule.value(now))]
    seen = {frozenset(models.terms)}
    with Progress(None, "steps", progress) as bar:
        while True:
            adds = hierarchy.addable(models.terms) if direction != "backward" else []
            drops = hierarchy.droppable(models.terms) if direction != "forward" else []
            drops = [k for k in drops if k not in kept and fit._may_have(len(models.terms) - 1)]
            moves = [
                (rule.merit(now, score, term in models.terms), term, score)
                for term, score in zip(adds + drops, models.neighbours(adds, drops), strict=True)
                if score.rank < fit.nobs and frozenset(models.terms ^ {term}) not in seen
            ]
            if not (moves := [move for move in moves if move[0] is not None]):
                break
            _, term, score = min(moves)
            action = "drop" if term in models.terms else "add"
            value = _pvalue(now, score) if criterion == "f" else rule.value(score)
            change = score.rank - now.rank
            steps.append((action, encoder.terms[term].name, change, score.deviance, value))
            models.move(term)
            seen.add(frozenset(models.terms))
            now = score
            bar.advance()
    if models.unconverged:
        warn(f"{models.unconverged:,} of the models tried did not converge", ConvergenceWarning)
    if not fit._may_have(len(models.terms)):
        raise DataError(
            "no term improves the criterion, and without an intercept that leaves nothing to fit; "
            "name a term in keep="
        )
    return Stepwise(selected_fit(fit, list(models.terms)), rule.name, tuple(steps))


def _positions(fit: ParametricFit, names: Sequence[str] | str) -> set[int]:
    encoder = fit._sample.encoder
    terms = [encoder.term(name) for name in ([names] if isinstance(names, str) else names)]
    if strangers := [term.name for term in terms if term not in encoder.terms]:
        raise DataError(f"{strangers[0]!r} is not a whole term; see fit.terms")
    return {encoder.terms.index(term) for term in terms}


def _statistic(a: Score, b: Score) -> tuple[float, int, float]:
    """Return the F statistic between two nested models, and its two degrees of freedom."""
    small, large = sorted((a, b))
    count = large.rank - small.rank
    fall = max(small.deviance - large.deviance, 0.0)
    return fall / (count * large.dispersion or math.nan), count, large.df


def _pvalue(a: Score, b: Score) -> float:
    return f_pvalue(*_statistic(a, b))


class _Rule:
    def __init__(self, fit: Any, criterion: str | float, enter: float, leave: float) -> None:
        self._criterion, self._enter, self._leave, self._n = criterion, enter, leave, fit.nobs
        named = {"aic": 2.0, "bic": fit._bic_penalty, "cp": 2.0, "f": math.nan}
        if isinstance(criterion, str) and criterion in named:
            self._cost, self.name = named[criterion], criterion.upper().replace("CP", "Cp")
        else:
            self._cost = check_number("criterion", criterion, 0, np.inf, "aic, bic, cp or f")
            self.name = f"-2 loglik + {self._cost:g} k"
        # AIC also counts the parameters that are not coefficients, such as an error variance.
        is_finite = math.isfinite(fit.loglik)
        self._others = round((fit.aic + 2 * fit.loglik) / 2 - fit.rank) if is_finite else 1
        self._dispersion = fit._deviance_terms()[1]
        if math.isnan(fit.loglik) and criterion not in ("cp", "f"):
            raise DataError("this family has no likelihood; use criterion='cp' or 'f'")
        if criterion == "cp" and not self._dispersion > 0:
            raise DataError("Cp needs the full model's error variance, which is zero; use 'bic'")

    def value(self, score: Score) -> float:
        if self._criterion == "cp":
            return float(score.deviance / self._dispersion + 2 * score.rank - self._n)
        return float(score.misfit + self._cost * (score.rank + self._others))

    def merit(self, now: Score, score: Score, is_drop: bool) -> tuple[float, ...] | None:
        """Return a key by which the best move sorts first, or None if it is no improvement."""
        if score.rank == now.rank:
            return (-1.0,) if is_drop else None
        if self._criterion != "f":
            return (0.0, self.value(score)) if self.value(score) < self.value(now) else None
        pvalue = _pvalue(now, score)
        if is_drop:
            return (0.0, -pvalue) if pvalue > self._leave else None
        return (1.0, pvalue, -_statistic(now, score)[0]) if pvalue < self._enter else None
