"""The limit on the number of a model's columns."""

from __future__ import annotations

import math

from hatrix._errors import DataError

# These limit memory: the factorisation holds min(n, p) × p numbers, and the block of rows that a
# kernel works on holds 264 × p.
_MOST_FACTOR_CELLS = 100_000_000
MOST_COLUMNS = 200_000


def check_width(n_rows: int, n_cols: int, widest: str) -> None:
    if n_cols > MOST_COLUMNS or min(n_rows, n_cols) * n_cols > _MOST_FACTOR_CELLS:
        raise DataError(
            f"the model would have {n_cols:,} columns, most of them from {widest}; the limit is "
            f"{math.isqrt(_MOST_FACTOR_CELLS):,}, or up to {MOST_COLUMNS:,} while rows × columns "
            f"stays under {_MOST_FACTOR_CELLS:,}. Use fewer columns or levels."
        )
