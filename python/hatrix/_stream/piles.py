"""Merges summaries that grow with the data, such as sets of clusters, in n log n time."""

from __future__ import annotations

from collections.abc import Callable, Sized
from typing import TypeVar

_T = TypeVar("_T", bound=Sized)


def piled(a: list[_T], b: list[_T], merge: Callable[[_T, _T], _T]) -> list[_T]:
    """Join two lists of partial summaries, and merge those of similar size.

    Merging each chunk's summary into the total would copy the total once for every chunk. Here each
    summary stays over twice as long as the next, so together they are under twice the total.
    """
    pile = list(a)
    for top in b:
        pile.append(top)
        while len(pile) > 1 and len(pile[-2]) <= 2 * len(pile[-1]):
            pile[-2:] = [merge(*pile[-2:])]
    return pile
