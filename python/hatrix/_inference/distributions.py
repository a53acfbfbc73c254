"""Tail probabilities and critical values. Infinite degrees of freedom give the normal limit."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from hatrix._types import Floats


@cache
def _special() -> Any:
    """Import scipy.special on first use. An import statement in each call would slow small fits."""
    from scipy import special

    return special


def two_sided_pvalue(statistic: Floats, df: Floats | float) -> Floats:
    special = _special()
    lower = np.copysign(statistic, -1.0)
    is_normal = not isinstance(df, np.ndarray) and df == math.inf
    tail: Floats = special.ndtr(lower) if is_normal else special.stdtr(df * 1.0, lower)
    return tail + tail


def f_pvalue(statistic: float, df1: float, df2: float) -> float:
    special = _special()
    if df2 == math.inf:
        return float(special.chdtrc(df1, df1 * statistic))
    return float(special.fdtrc(df1, df2, statistic))


def t_multiplier(level: float, df: float, intervals: int = 1) -> float:
    """Return the t critical value, with Bonferroni's correction if there are several intervals."""
    special = _special()
    tail = (1 - level) / (2 * max(intervals, 1))
    return -float(special.ndtri(tail) if df == math.inf else special.stdtrit(df, tail))


def scheffe_multiplier(level: float, df: float, dimension: int) -> float:
    """Return Scheffé's critical value, which covers all combinations of `dimension` estimates."""
    special = _special()
    if df == math.inf:
        return math.sqrt(special.chdtri(dimension, 1 - level))
    return math.sqrt(dimension * special.fdtri(dimension, df, level))
