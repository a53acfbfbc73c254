"""Sums of squares by term, computed from the fit's triangular factor without reading the data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hatrix._data.layout import Term
from hatrix._design import Design
from hatrix._errors import warn
from hatrix._inference.collinearity import require_full_rank
from hatrix._inference.distributions import f_pvalue
from hatrix._linear.base import LeastSquaresFit
from hatrix._native import core
from hatrix._types import Floats

if TYPE_CHECKING:
    import pandas as pd


def _columns(terms: Sequence[Term]) -> list[int]:
    return [j for term in terms for j in term.columns]


def _effects_after(fit: LeastSquaresFit, term: Term, absent: Sequence[Term]) -> Floats:
    """Return the orthogonal effects that `term` adds to the model without it and `absent`.

    Their sum of squares is the term's.
    """
    from scipy.linalg import solve_triangular

    solution, left_out = fit._solution, _columns([*absent, term])
    if not term.columns:
        return np.empty(0)
    if fit.rank == len(fit.coef):
        triangle = np.linalg.qr(solution.unit_loadings[left_out].T, mode="r")
        effects = solve_triangular(triangle, (fit.coef / solution.scale)[left_out], trans="T")
        return np.asarray(effects[-len(term.columns) :])
    # Leaving a term out can make an aliased column estimable, so the reordered factor is factored
    # again.
    order = [*np.delete(np.arange(len(fit.coef)), left_out), *term.columns]
    small = Design.of(solution.root[:, order], fit._effects)
    found = core.least_squares(small, None, "qr")
    return np.asarray(found.effects[found.solved.kept >= len(order) - len(term.columns)])


def _term_effects(fit: LeastSquaresFit, kind: int) -> dict[str, Floats]:
    encoder, kept = fit._sample.encoder, fit._solution.kept
    terms = encoder.terms
    if kind == 1 and fit._layout.has_interaction_first():
        ordered = sorted(terms, key=lambda term: len(term.variables))
        return {t.name: _effects_after(fit, t, ordered[k + 1 :]) for k, t in enumerate(ordered)}
    if kind == 1:
        return {term.name: fit._effects[np.isin(kept, term.columns)] for term in terms}
    if kind == 2:
        return {
            term.name: _effects_after(fit, term, [t for t in terms if t.variables > term.variables])
            for term in terms
        }
    require_full_rank(fit, "type 3")
    constant = [encoder.term("Intercept")] if encoder.intercept else []
    return {term.name: _effects_after(fit, term, []) for term in [*constant, *terms]}


def anova(self: LeastSquaresFit, type: int = 1) -> pd.DataFrame:
    """Return the analysis of variance: columns ``df sum_sq mean_sq statistic pvalue``.

    The F tests assume the model, and warn if the fit is clustered or HAC. For a robust test of a
    term, use `test`.

    Parameters
    ----------
    type : {1, 2, 3}
        1 adds the terms in turn, as R's `anova` does. 2 adds each to all terms that do not contain
        it, and 3 to all others, as `car::Anova` does. With interactions, 3 depends on the
        contrasts: it is usually wanted with ``C(x, Sum)``. If an interaction with a factor is
        written before a term that it contains, 1 takes the terms by degree, as R does.

    Examples
    --------
    >>> hx.ols("mpg ~ wt + C(cyl)", mtcars).anova(type=2).round(3)
              df   sum_sq  mean_sq  statistic  pvalue
    wt         1  118.204  118.204     18.080   0.000
    C(cyl)     2   95.263   47.632      7.286   0.003
    Residual  28  183.059    6.538        NaN     NaN
    """
    import pandas as pd

    if type not in (1, 2, 3):
        raise ValueError(f"type must be 1, 2 or 3; got {type!r}")
    if self._is_perfect:
        warn("the fit is perfect, so there is no error variance to test its terms against")
    self._covariance.warn_if_ignored("anova", "use test(terms=...) for each term")
    effects = _term_effects(self, type)
    df = np.array([*map(len, effects.values()), self.df_resid])
    sum_sq = np.array([*(part @ part for part in effects.values()), self.rss])
    mean_sq = sum_sq / np.where(df > 0, df, np.nan)
    statistic = np.append(mean_sq[:-1] / (np.nan if self._is_perfect else mean_sq[-1]), np.nan)
    pvalue = [f_pvalue(f, k, self.df_resid) for f, k in zip(statistic, df, strict=True)]
    return pd.DataFrame(
        {"df": df, "sum_sq": sum_sq, "mean_sq": mean_sq, "statistic": statistic, "pvalue": pvalue},
        index=[*effects, "Residual"],
    )


def partial_r2(self: LeastSquaresFit) -> pd.DataFrame:
    """Return, in the column ``partial_r2``, the share that each term explains of what is left.

    It is S / (S + RSS), for the term's type 2 sum of squares S.

    Examples
    --------
    >>> hx.ols("mpg ~ wt + hp", mtcars).partial_r2().round(3)
        partial_r2
    wt       0.564
    hp       0.299
    """
    import pandas as pd

    effects = _term_effects(self, 2)
    sum_sq = np.array([part @ part for part in effects.values()])
    total = sum_sq + self.rss
    is_defined = total > 1e-26 * self._explained
    return pd.DataFrame({"partial_r2": sum_sq / np.where(is_defined, total, np.nan)}, list(effects))
