"""Limits the number of replicates, and runs them in batches."""

from __future__ import annotations

from collections.abc import Iterator

from hatrix._errors import DataError
from hatrix._options import check_count, check_flag
from hatrix._progress import Progress
from hatrix._threads import get_threads

_MOST_NUMBERS = 200_000_000


def check_resamples(n_resamples: int, numbers_each: int, progress: bool | None) -> int:
    if progress is not None:
        check_flag("progress", progress)
    count = check_count("n_resamples", n_resamples, 1)
    if count * numbers_each > _MOST_NUMBERS:
        raise DataError(
            f"{count:,} resamples of {numbers_each:,} numbers each are beyond the limit of "
            f"{_MOST_NUMBERS:,} numbers; use at most {_MOST_NUMBERS // numbers_each:,} resamples"
        )
    return count


def batch_size(work_each: float, least: int, most: int = 2**16) -> int:
    """Return how many replicates take a fraction of a second. No result depends on it.

    `work_each` is about the number of multiplications in one replicate, and `least` the smallest
    number of replicates that is worth giving to a thread.
    """
    return max(min(max(int(4e9 / work_each), least) * get_threads(), most), 1)


def batches(total: int, size: int, progress: bool | None) -> Iterator[slice]:
    """Yield the replicates in batches, with a progress bar once they take long."""
    with Progress(total, "replicates", progress) as bar:
        for first in range(0, total, size):
            end = min(first + size, total)
            yield slice(first, end)
            bar.advance(end - first)
