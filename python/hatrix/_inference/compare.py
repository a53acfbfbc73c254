"""Tests between nested fits."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from hatrix._design import Design
from hatrix._errors import DataError
from hatrix._inference.fit import ParametricFit
from hatrix._inference.solution import factor_design

if TYPE_CHECKING:
    import pandas as pd


def compare(*fits: ParametricFit) -> pd.DataFrame:
    """Test each of several nested fits against the next smaller one, as R's `anova` does.

    Linear fits get F tests, with the error variance of the largest. GLMs get likelihood-ratio
    tests, or F tests where the dispersion is estimated. The tests assume what the models assume,
    and warn if a fit is clustered or HAC; for a robust test, use ``large.test(...)``.

    Parameters
    ----------
    *fits
        Two or more fits of one model to the same rows, response and weights, in any order.
        Their offsets may differ by a combination of the larger fit's columns, so that
        ``y ~ offset(x)`` against ``y ~ x`` tests that the slope is 1.

    Returns
    -------
    DataFrame
        A row for each fit from the smallest to the largest, indexed by its position among the
        arguments. It ends with the columns ``df statistic pvalue``, NaN in the first row.

    Examples
    --------
    >>> small, large = hx.ols("mpg ~ wt", mtcars), hx.ols("mpg ~ wt + hp", mtcars)
    >>> hx.compare(small, large)[["df", "statistic", "pvalue"]].round(4)
        df  statistic  pvalue
    0  NaN        NaN     NaN
    1  1.0    12.3813  0.0015
    """
    import pandas as pd

    if len(fits) < 2 or not all(isinstance(fit, ParametricFit) for fit in fits):
        raise TypeError("compare takes two or more fits, as in compare(small, large)")
    if len({type(fit) for fit in fits}) > 1:
        raise DataError("the fits are of different kinds; fit them with the same function")
    for fit in fits:
        fit._verify()
    order = sorted(range(len(fits)), key=lambda k: fits[k].rank)
    ranked = [fits[k] for k in order]
    for small, large in pairwise(ranked):
        _check_same_data(small, large)
        if large._is_linear_in_design:
            _check_nested(small, large)
    table = pd.DataFrame(ranked[-1]._nesting_table(ranked), index=order)
    if dependent := [fit._covariance for fit in ranked if fit._covariance.allows_dependence]:
        dependent[-1].warn_if_ignored("compare", "use test(terms=...) on the larger fit")
    return table


def _check_same_data(small: ParametricFit, large: ParametricFit) -> None:
    a, b = small._sample, large._sample
    if a.design.n_rows != b.design.n_rows or (
        a.design.source_rows == b.design.source_rows and not np.array_equal(a.rows, b.rows)
    ):
        raise DataError(
            f"the fits use different rows ({a.design.n_rows:,} and {b.design.n_rows:,} of them); "
            "drop the rows that either model lacks a value in, and refit both"
        )
    if not np.array_equal(a.used(a.response), b.used(b.response)):
        raise DataError("the fits have different responses; fit both to the same response and rows")
    for name in () if large._estimates_weights else {*a.options, *b.options} - {"offset"}:
        if not np.all(a.options.get(name, 1.0) == b.options.get(name, 1.0)):
            raise DataError(f"the fits have different {name}; give both the same")


def _check_nested(small: ParametricFit, large: ParametricFit) -> None:
    """Check that the larger design spans the smaller one and any difference in their offsets."""
    designs = [large._sample.design, small._sample.design]
    gap = small._sample.options.get("offset", 0.0) - large._sample.options.get("offset", 0.0)
    if np.any(gap):
        designs[1] = designs[1].with_used(np.asarray(gap))
    first = designs[0]
    # A constant does not change such a model, so its span includes one.
    if large._solution.is_centred:
        designs[0] = first._replace(blocks=(*first.blocks, ()))
    # One fit was given only the complete rows of the other's table.
    if first.source_rows != designs[1].source_rows:
        first = Design((), first.n_rows)
        designs = [_compacted(design) for design in designs]
    both = Design(designs[0].blocks + designs[1].blocks, first.source_rows, first.selection)
    kept = factor_design(both).kept
    width = len(large.coef) + large._solution.is_centred
    extra = kept[kept >= width] - width
    if len(extra) and extra[0] == len(small.coef):
        raise DataError(
            "the fits have different offsets, and the larger one's columns do not make up the "
            "difference; give both the same offset, or compare their aic or bic"
        )
    if len(extra):
        raise DataError(
            f"the fits are not nested: {small.names[extra[0]]!r} of the smaller is not in the span "
            "of the larger; compare their aic or bic instead"
        )


def _compacted(design: Design) -> Design:
    rows = slice(None) if design.selection is None else design.selection
    blocks = tuple(tuple((x[rows], coding) for x, coding in block) for block in design.blocks)
    return Design(blocks, design.n_rows)
