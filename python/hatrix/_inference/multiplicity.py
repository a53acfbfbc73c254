"""Adjusts p-values for multiple testing."""

from __future__ import annotations

from typing import Any

import numpy as np

from hatrix._errors import DataError
from hatrix._options import check_choice
from hatrix._table.columns import as_numbers, read_column
from hatrix._types import Floats


def adjust_pvalues(p: Any, method: str) -> Floats:
    """Adjust p-values for multiple testing, as R's `p.adjust` does.

    Parameters
    ----------
    p : array
        Of any shape. A missing value stays NaN, and does not count as a test.
    method : {"bonferroni", "holm", "bh", "by"}
        The first two bound the chance of any false rejection. Benjamini and Hochberg's bounds the
        false discovery rate, and Benjamini and Yekutieli's does so under any dependence.

    Examples
    --------
    >>> hx.adjust_pvalues([0.01, 0.04, 0.03], "holm")
    array([0.03, 0.06, 0.06])
    """
    check_choice("method", method, ("bonferroni", "holm", "bh", "by"))
    adjusted = np.array(as_numbers(read_column(p, "p"), "p"), float, order="C")
    flat = adjusted.reshape(-1)
    if (outside := (flat < 0) | (flat > 1)).any():
        raise DataError(
            f"p is {flat[outside.argmax()]:g} at position {outside.argmax()}; give p-values, from "
            "0 to 1"
        )
    count = int(np.count_nonzero(~np.isnan(flat)))
    order, ranks = np.argsort(flat)[:count], np.arange(1, count + 1)
    if method == "bonferroni":
        values = flat[order] * count
    elif method == "holm":
        values = np.maximum.accumulate(flat[order] * ranks[::-1])
    else:
        factor = count * (np.sum(1 / ranks) if method == "by" else 1.0)
        values = np.minimum.accumulate((flat[order] * factor / ranks)[::-1])[::-1]
    flat[order] = np.minimum(values, 1.0)
    return adjusted
