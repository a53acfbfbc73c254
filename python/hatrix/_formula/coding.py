"""Turns factors into columns, by their contrasts or by an indicator for every level."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from hatrix._errors import DataError, listing
from hatrix._formula.formula import Symbol
from hatrix._types import Array, Level

# A piece is one block of a term's columns. It maps each variable to whether it is reduced, which
# means that it is coded by contrasts and not by a column for every level.
Piece = dict[Symbol, bool]
# These are the pieces of a term by their items, each with a number that gives their order.
_Blocks = dict[frozenset[tuple[Symbol, bool]], tuple[int, Piece]]


def split_terms(
    terms: Sequence[tuple[Symbol, ...]], spanning: set[Symbol], intercept: bool
) -> list[list[Piece]]:
    """Return each term's blocks of columns, leaving out what simpler terms already span.

    A variable in `spanning` spans the constant as well as its contrasts, so a term with k of them
    spans 2^k products of contrasts. Those that are new are joined back into as few blocks as
    possible. Simpler terms claim theirs first, so the model does not depend on the written order.
    """
    covered: set[frozenset[Symbol]] = {frozenset()} if intercept else set()
    done = set(covered)  # All the products within these terms are covered.
    pieces: list[list[Piece]] = [[] for _ in terms]
    for position in sorted(range(len(terms)), key=lambda k: len(terms[k])):
        term, whole = terms[position], frozenset(terms[position])
        factors = [symbol for symbol in term if symbol in spanning]
        has_margins = all(whole - {symbol} in done for symbol in factors)
        blocks: _Blocks = {}
        for size in range(len(factors) if has_margins else 0, len(factors) + 1):
            for chosen in combinations(factors, size):
                piece = {s: s in spanning for s in term if s in chosen or s not in spanning}
                if frozenset(piece) not in covered:
                    covered.add(frozenset(piece))
                    _join(blocks, piece, len(covered))
        pieces[position] = [piece for _, piece in blocks.values()]
        done.add(whole)
    return pieces


def _join(blocks: _Blocks, piece: Piece, number: int) -> None:
    """Add a piece to a term, and merge it with the earliest piece with which that is possible.

    A block B and the block B × (contrasts of f) together span B × (indicators of f).
    """
    key = frozenset(piece.items())
    partners = {s: other for s in piece if (other := key - {(s, True)}) in blocks}
    if not partners:
        blocks[key] = number, piece
        return
    symbol = min(partners, key=lambda s: blocks[partners[s]][0])
    del blocks[partners[symbol]]
    _join(blocks, {**piece, symbol: False}, number)


def code_levels(
    name: str, levels: list[Level], contrasts: object, reduced: bool
) -> tuple[Array, list[str]]:
    """Return a factor's coding and the names of its columns.

    For indicators, the coding holds each level's column, with -1 for the baseline. For other
    contrasts it is a matrix with a row for each level.
    """
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

    if reduced and len(levels) == 1:
        return np.array([-1], np.int32), []
    try:
        scheme = contrasts() if isinstance(contrasts, type) else contrasts
        if not isinstance(scheme, Contrasts):
            scheme = TreatmentContrasts() if scheme is None else CustomContrasts(scheme)
        if isinstance(scheme, CustomContrasts):
            coding = np.array(scheme.contrasts, float, order="C", ndmin=2)
            if len(coding) != len(levels) or not np.isfinite(coding).all():
                raise ValueError("the contrasts need a row of numbers for each level.")
            if reduced:
                fields = scheme.contrast_names or range(1, coding.shape[1] + 1)
                return coding, [f"{name}[{field}]" for field in fields]
            scheme = TreatmentContrasts()
        fields = list(scheme.get_coding_column_names(levels, reduced_rank=reduced))
        if isinstance(scheme, TreatmentContrasts) or not reduced:
            column = {level: k for k, level in enumerate(fields)}
            coding = np.array([column.get(level, -1) for level in levels], np.int32)
        else:
            coding = np.array(scheme.get_coding_matrix(levels), float, order="C")
    except (ValueError, TypeError, IndexError) as error:
        raise DataError(f"cannot code {name}: {error} Its levels are {listing(levels)}.") from error
    template = scheme.get_factor_format(levels, reduced_rank=reduced)
    return coding, [template.format(name=name, field=field) for field in fields]
