"""The best subset of terms of each size."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hatrix._errors import DataError, listing, warn
from hatrix._linear.fit import LinearFit
from hatrix._native import core
from hatrix._options import check_choice, check_count
from hatrix._plotting import draw
from hatrix._progress import Progress
from hatrix._selection.factor import Hierarchy, MovingFactor
from hatrix._selection.stepwise import linear_score, selected_fit, warn_dependent

if TYPE_CHECKING:
    import pandas as pd

MOST_EXACT_TERMS = 50
_GREEDY_SIZE = 30
# The exact search works on the inverse of X'X, with columns of unit length. If its trace is larger
# than this, fewer than about six digits are correct.
_MOST_AMPLIFICATION = 1e10


class Subset(NamedTuple):
    rss: float
    columns: int
    terms: tuple[int, ...]

    @staticmethod
    def of(factor: MovingFactor) -> Subset:
        return Subset(factor.rss, len(factor.columns), tuple(sorted(factor.terms)))


@dataclass(frozen=True, eq=False, repr=False)
class BestSubsets:
    """The result of `hx.best_subset`.

    Attributes
    ----------
    exact : bool
        False if the search was greedy, so that better subsets may exist.
    """

    exact: bool
    _full: LinearFit
    _by_size: tuple[Subset, ...]
    _others: tuple[Subset, ...]  # Each is the best for its number of columns.

    def _row(self, subset: Subset) -> dict[str, Any]:
        fit = self._full
        n, names, score = fit.nobs, fit.terms, linear_score(fit, subset.rss, subset.columns)
        total = (fit._explained + fit.rss) / (n - fit._sample.encoder.intercept or math.nan)
        return {
            "terms": [names[k] for k in subset.terms],
            "rss": subset.rss,
            "cp": subset.rss / (fit._variance or math.nan) + 2 * score.rank - n,
            "aic": score.misfit + 2 * (score.rank + 1),
            "bic": score.misfit + math.log(n) * (score.rank + 1),
            "adj_r2": 1 - score.dispersion / (total or math.nan),
        }

    def table(self) -> pd.DataFrame:
        """Return the columns ``terms rss cp aic bic adj_r2``, indexed by the number of terms.

        Examples
        --------
        >>> hx.best_subset(hx.ols("mpg ~ .", mtcars), 3).table().round(2)
                       terms     rss     cp     aic     bic  adj_r2
        size
        1               [wt]  278.32  11.63  166.03  170.43    0.74
        2          [cyl, wt]  191.17   1.22  156.01  161.87    0.82
        3     [wt, qsec, am]  169.29   0.10  154.12  161.45    0.83
        """
        import pandas as pd

        sizes = pd.Index([len(subset.terms) for subset in self._by_size], name="size")
        return pd.DataFrame([self._row(subset) for subset in self._by_size], index=sizes)

    def best(self, criterion: str | int = "bic") -> LinearFit:
        """Return the fit that is best by "bic", "aic", "cp" or "adj_r2", or of a given size.

        The model with no terms is a candidate too. The table counts terms but the criteria count
        columns, so with factors the best model need not be in the table.

        Examples
        --------
        >>> hx.best_subset(hx.ols("mpg ~ .", mtcars)).best("bic").terms
        ['wt', 'qsec', 'am']
        """
        if isinstance(criterion, str):
            check_choice("criterion", criterion, ("bic", "aic", "cp", "adj_r2"))
            subsets = self._others + self._by_size
            values = np.array([self._row(subset)[criterion] for subset in subsets])
            if np.isnan(values).all():
                raise DataError(f"the full model leaves no variance for {criterion}; use 'bic'")
            chosen = subsets[np.nanargmin(-values if criterion == "adj_r2" else values)]
        elif check_count("the size", criterion, 1) <= len(self._by_size):
            chosen = self._by_size[criterion - 1]
        else:
            raise ValueError(f"the search went up to size {len(self._by_size)}; got {criterion}")
        fit = selected_fit(self._full, chosen.terms)
        assert isinstance(fit, LinearFit)
        return fit

    def plot(self, ax: Any = None) -> Any:
        """Draw the criteria by size; see `hatrix.plot.selection`."""
        return draw("selection", self, ax=ax)

    def __repr__(self) -> str:
        how = "exact" if self.exact else "greedy, so better ones may exist"
        return f"<Best subsets of up to {len(self._by_size)} terms: {how}>"


def best_subset(
    fit: LinearFit,
    max_size: int | None = None,
    *,
    method: str = "auto",
    progress: bool | None = None,
) -> BestSubsets:
    """Find the subset of terms with the least RSS at each size, as `leaps::regsubsets` does.

    A factor counts as one term, and an interaction keeps its main effects.

    Parameters
    ----------
    fit : LinearFit
        The largest model.
    max_size : int, optional
        By default all terms, or up to 30 in a greedy search.
    method : {"auto", "exact", "greedy"}
        "exact" is branch and bound, for up to 50 terms of full rank. "greedy" adds and swaps terms.
        "auto" is exact where it can be, and warns otherwise.
    progress : bool, optional

    Returns
    -------
    BestSubsets

    Examples
    --------
    >>> hx.best_subset(hx.ols("mpg ~ .", mtcars)).table()["terms"][2]
    ['cyl', 'wt']
    """
    if not isinstance(fit, LinearFit):
        raise TypeError("best_subset takes the result of hx.ols; for others, use hx.stepwise")
    check_choice("method", method, ("auto", "exact", "greedy"))
    n_terms = len(fit.terms)
    if n_terms == 0:
        raise DataError("the fit has no terms to choose from; start from a larger model")
    obstacle = _obstacle(fit)
    if obstacle and method == "exact":
        raise DataError(f"an exact search {obstacle}; remove terms, or pass method='greedy'")
    if obstacle and method == "auto":
        warn(
            f"an exact search {obstacle}, so this one is greedy; pass method='greedy' to accept it"
        )
    exact = not obstacle and method != "greedy"
    usual = n_terms if n_terms <= MOST_EXACT_TERMS else _GREEDY_SIZE
    most = min(usual if max_size is None else check_count("max_size", max_size, 1), n_terms)

    warn_dependent(fit)
    empty, hierarchy = MovingFactor(fit), Hierarchy(fit._sample.encoder.terms)
    with Progress(most, "sizes", progress) as bar:
        found = _greedy(empty.copy(), hierarchy, most, bar)
    others = found[:1] if fit._may_have(0) else []
    if exact:
        widths = [len(span) for span in empty.spans]
        found = _search(empty, hierarchy, found, [1] * n_terms)
        if max(widths) > 1:
            others += _search(empty, hierarchy, found, widths)[1:]
    return BestSubsets(exact, fit, tuple(found[1:]), tuple(others))


def _obstacle(fit: LinearFit) -> str:
    """Return the reason why an exact search is impossible, or an empty string."""
    terms = fit._sample.encoder.terms
    if len(terms) > MOST_EXACT_TERMS:
        return f"is limited to {MOST_EXACT_TERMS} terms, and the fit has {len(terms):,}"
    if fit.rank < len(fit.coef):
        return f"needs full rank, and the fit has {fit.rank:,} of {len(fit.coef):,}"
    if empty := [term.name for term in terms if not term.columns]:
        return f"needs a column for each term, and {listing(empty)} has none"
    if (
        np.sum(_with_terms(MovingFactor(fit), range(len(terms))).inverse() ** 2)
        > _MOST_AMPLIFICATION
    ):
        return "needs columns that are less nearly collinear"
    return ""


def _with_terms(empty: MovingFactor, terms: Any) -> MovingFactor:
    factor = empty.copy()
    for term in terms:
        factor.add(term)
    return factor


def _greedy(factor: MovingFactor, hierarchy: Hierarchy, most: int, bar: Progress) -> list[Subset]:
    """Return a good subset of each size from 0 to `most`.

    Each comes from the one before, by adding the best term and then swapping terms for as long as
    that lowers the RSS.
    """

    def grow() -> bool:
        if options := hierarchy.addable(factor.terms):
            factor.add(min(zip(factor.with_each(options), options, strict=True))[1])
        return bool(options)

    found = [Subset.of(factor)]
    grow()
    while len(found) <= most:
        best = Subset.of(factor)
        while grow():
            options = hierarchy.droppable(factor.terms)
            (rss, _), worst = min(zip(factor.without_each(options), options, strict=True))
            if rss >= best.rss * (1 - 1e-10) - 1e-20 * found[0].rss:
                break
            factor.drop(worst)
            best = Subset.of(factor)
        found.append(best)
        bar.advance()
    return found


def _search(
    empty: MovingFactor, hierarchy: Hierarchy, known: list[Subset], costs: list[int]
) -> list[Subset]:
    """Return the best subset of each size, by branch and bound.

    A subset's size is the sum of its terms' `costs`. The `known` subsets give the first bounds.
    """
    full, most = _with_terms(empty, range(len(costs))), len(known) - 1
    inverse, sizes = full.inverse(), sum(sorted(costs)[-most:]) + 1
    masks, bounds = np.zeros(sizes, np.uint64), np.full(sizes, np.inf)
    for subset in known:
        size = sum(costs[k] for k in subset.terms)
        if subset.rss < bounds[size]:
            masks[size], bounds[size] = sum(1 << k for k in subset.terms), subset.rss
    masks = core.search_subsets(
        inverse @ inverse.T,
        inverse @ full.matrix[:, -1],
        full.rss,
        np.array([len(span) for span in empty.spans]),
        np.array(costs),
        np.array([sum(1 << k for k in needs) for needs in hierarchy.needs], np.uint64),
        most,
        masks,
        bounds,
    )
    chosen = ([k for k in range(len(costs)) if mask >> k & 1] for mask in masks.tolist())
    return known[:1] + [Subset.of(_with_terms(empty, terms)) for terms in chosen if terms]
