"""How a fit's coefficients are named, and grouped into terms."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import chain, combinations
from typing import NamedTuple

from hatrix._errors import DataError, listing


class Term(NamedTuple):
    name: str
    columns: range  # These are the positions of the term's coefficients.
    variables: frozenset[str]


def _canonical(name: str) -> str:
    """Return a name without the spaces and the choice of quotes, which parsing may change."""
    return name.replace(" ", "").replace('"', "'")


@dataclass(frozen=True, eq=False)
class Layout:
    names: tuple[str, ...]
    terms: tuple[Term, ...]  # The intercept is not among them.
    intercept: bool  # If there is one, it is the first coefficient.
    # This is set if a search on the data chose the terms.
    is_selected: bool = field(default=False, kw_only=True)

    def has_interaction_first(self) -> bool:
        """Return whether an interaction with a factor is written before a term that it contains.

        Its contrasts, taken alone, span a space that depends on the factor's baseline.
        """
        return any(
            later.columns
            and later.variables < term.variables
            and any(self.names[j] != term.name for j in term.columns)  # Numbers keep that name.
            for term, later in combinations(self.terms, 2)
        )

    def term(self, name: str) -> Term:
        """Return the term of that name, or else the single coefficient as a term."""
        single = (Term(x, range(j, j + 1), frozenset()) for j, x in enumerate(self.names))
        wanted = _canonical(str(name))
        for term in chain(self.terms, single):
            if _canonical(term.name) == wanted:
                return term
        known = [term.name for term in self.terms] or self.names
        raise DataError(f"the fit has no term {name!r}; it has {listing(known)}")
