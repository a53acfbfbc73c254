"""A QR factorisation that is updated as terms enter and leave a linear model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import copy

import numpy as np

from hatrix._data.layout import Term
from hatrix._linear.fit import LinearFit
from hatrix._native import core
from hatrix._types import Floats

# A column of unit length is aliased if its residual on the model's columns is no longer than this.
_ALIASED = 1e-10


class Hierarchy:
    """The rule that an interaction may be in a model only with the terms that it contains."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self.needs: list[set[int]] = [set() for _ in terms]
        for k, term in enumerate(terms):
            if len(term.variables) > 1:
                self.needs[k] = {j for j, x in enumerate(terms) if x.variables < term.variables}

    def addable(self, present: Iterable[int]) -> list[int]:
        present = set(present)
        return [k for k, needs in enumerate(self.needs) if k not in present and needs <= present]

    def droppable(self, present: Iterable[int]) -> list[int]:
        present = sorted(present)
        needed = set().union(*(self.needs[k] for k in present))
        return [k for k in present if k not in needed]


class MovingFactor:
    """The matrix Q'[X, y] for all candidate columns, after the intercept is projected out.

    Q is orthogonal, and is chosen so that the current model's columns form an upper triangle.
    """

    def __init__(self, fit: LinearFit) -> None:
        skip = int(fit._sample.encoder.intercept)
        root = fit._solution.root[skip:, skip:]
        norms = np.linalg.norm(root, axis=0)
        unit_columns = root / np.where(norms > 0, norms, 1.0)
        self.matrix = np.ascontiguousarray(np.column_stack([unit_columns, fit._effects[skip:]]))
        self.spans = [[j - skip for j in term.columns] for term in fit._sample.encoder.terms]
        self.terms: list[int] = []
        self.columns: list[int] = []  # These form the triangle, in this order.
        self._full_rss = fit.rss

    @property
    def rss(self) -> float:
        return self._rss_beyond(self.matrix[len(self.columns) :, -1])

    def _rss_beyond(self, effects: Floats) -> float:
        return self._full_rss + float(effects @ effects)

    def copy(self) -> MovingFactor:
        twin = copy(self)
        twin.matrix, twin.terms, twin.columns = self.matrix.copy(), self.terms[:], self.columns[:]
        return twin

    def add(self, term: int) -> None:
        self.terms.append(term)
        self._admit(self.spans[term])

    def _admit(self, columns: list[int]) -> None:
        """Add to the triangle those of the columns that are not aliased."""
        added = core.extend_triangle(self.matrix, len(self.columns), columns, _ALIASED)
        self.columns += added.tolist()

    def drop(self, term: int) -> None:
        self.terms.remove(term)
        before, gone = self.columns, set(self.spans[term])
        first = next((k for k, j in enumerate(before) if j in gone), len(before))
        self.columns = before[:first]
        self._admit([j for j in before[first:] if j not in gone])
        self._admit(self._aliased())

    def _aliased(self) -> list[int]:
        return sorted({j for k in self.terms for j in self.spans[k]}.difference(self.columns))

    def with_each(self, terms: Sequence[int]) -> list[tuple[float, int]]:
        """Return the RSS and the number of columns that the model has if each term is added."""
        rank, results = len(self.columns), []
        rest, y = self.matrix[rank:, :-1], self.matrix[rank:, -1]
        lengths, products, rss = np.linalg.norm(rest, axis=0), y @ rest, self.rss
        for term in terms:
            span = [j for j in self.spans[term] if lengths[j] > _ALIASED]
            if not span:
                results.append((rss, rank))
            elif len(span) == 1 and (gain := (products[span[0]] / lengths[span[0]]) ** 2) < rss / 2:
                results.append((rss - gain, rank + 1))
            else:
                axes, sizes, _ = np.linalg.svd(rest[:, span], full_matrices=False)
                axes = axes[:, sizes > _ALIASED]
                results.append((self._rss_beyond(y - axes @ (y @ axes)), rank + axes.shape[1]))
        return results

    def without_each(self, terms: Sequence[int]) -> list[tuple[float, int]]:
        """Return the RSS and the number of columns that the model has if each term is dropped."""
        results, rank, rss = [], len(self.columns), self.rss
        if self._aliased():  # An aliased column may take the place of one that is dropped.
            for term in terms:
                trial = self.copy()
                trial.drop(term)
                results.append((trial.rss, len(trial.columns)))
            return results
        inverse, effects = self.inverse(), self.matrix[:rank, -1]
        places = {j: k for k, j in enumerate(self.columns)}
        for term in terms:
            rows = inverse[[places[j] for j in self.spans[term]]]
            axes = rows / np.linalg.norm(rows) if len(rows) == 1 else np.linalg.qr(rows.T)[0].T
            results.append((rss + float(np.sum((axes @ effects) ** 2)), rank - len(rows)))
        return results

    def inverse(self) -> Floats:
        """Return the inverse of the model's triangular factor."""
        return np.asarray(np.linalg.inv(np.triu(self.matrix[: len(self.columns), self.columns])))
