"""The sample of a fit whose rows are not in memory."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import fields
from typing import Any, NoReturn

from hatrix._data.recipe import Recipe
from hatrix._data.sample import Sample, Tally
from hatrix._errors import DataError

_ROW_FIELDS = {x.name for x in fields(Sample)} - {x.name for x in fields(Recipe)}


class Elsewhere(ABC):
    """A place from which a fit's rows can be fetched when they are needed."""

    @abstractmethod
    def sample(self) -> Sample:
        """Return the rows, or raise a DataError that says why they are not available."""

    @abstractmethod
    def verify(self) -> None:
        """Check that the rows are still those that were fitted."""


class Gone(Elsewhere):
    """Stands for the rows of a fit that was saved, or sent to another process without them."""

    def sample(self) -> NoReturn:
        raise DataError(
            "this needs the rows that were fitted, which a saved fit does not keep; pass new data "
            "to predict, or fit again"
        )

    def verify(self) -> NoReturn:
        self.sample()


class DetachedSample(Sample):
    """A sample that holds only its recipe and counts, and fetches its rows on request."""

    def __init__(self, recipe: Recipe, tally: Tally, elsewhere: Elsewhere) -> None:
        vars(self).update(vars(recipe.recipe()), tally=tally)
        self.elsewhere = elsewhere

    def __getattr__(self, name: str) -> Any:
        if name not in _ROW_FIELDS:
            raise AttributeError(name)
        return getattr(self.elsewhere.sample(), name)

    @property
    def nobs(self) -> int:
        return self.tally.nobs


def require_rows(sample: Sample) -> None:
    if isinstance(elsewhere := getattr(sample, "elsewhere", None), Gone):
        elsewhere.verify()


def detach(sample: Sample) -> DetachedSample:
    """Return the sample without its rows, so that it is cheap to send to another process."""
    return DetachedSample(sample, sample.tally, Gone())
