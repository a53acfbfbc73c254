"""Tests that compare deviances: of restrictions, of terms, and of nested fits."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hatrix._data.encoder import Term
from hatrix._inference.hypothesis import HypothesisTest, wald_result
from hatrix._types import Floats

if TYPE_CHECKING:
    import pandas as pd


def deviance_test(
    fall: float, count: int, dispersion: float, df: float, name: str
) -> HypothesisTest:
    """Chi-squared where the dispersion is known, and F where it is estimated."""
    test = wald_result(max(fall, 0.0) / (dispersion or math.nan) if count else math.nan, count, df)
    return HypothesisTest(test.statistic, test.pvalue, test.df, name)


def test_columns(falls: Floats, counts: Floats, dispersion: float, df: float) -> dict[str, Any]:
    tests = [
        deviance_test(fall, 0 if math.isnan(count) else int(count), dispersion, df, "")
        for fall, count in zip(falls, counts, strict=True)
    ]
    return {
        "df": counts,
        "statistic": [test.statistic for test in tests],
        "pvalue": [test.pvalue for test in tests],
    }


def analysis_of_deviance(
    terms: Sequence[Term],
    kept: Sequence[int],
    kind: int,
    criterion_without: Callable[[frozenset[int]], float],
    dispersion: float,
    df: float,
) -> pd.DataFrame:
    """Each term is tested in the model that lacks, by type: later terms; its relatives; none."""
    import pandas as pd

    def columns(chosen: Sequence[Term]) -> frozenset[int]:
        return frozenset(j for term in chosen for j in term.columns).intersection(kept)

    falls, counts = [], []
    for k, term in enumerate(terms):
        relatives = [other for other in terms if other.variables > term.variables]
        absent = columns({1: terms[k + 1 :], 2: relatives, 3: []}[kind])
        falls.append(criterion_without(absent | columns([term])) - criterion_without(absent))
        counts.append(len(columns([term])))
    tests = test_columns(np.array(falls), np.array(counts), dispersion, df)
    table = {"df": tests.pop("df"), "deviance": np.maximum(falls, 0.0), **tests}
    return pd.DataFrame(table, index=[term.name for term in terms])
