"""The sample of a fit whose rows are not at hand."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import fields
from typing import Any, NoReturn

from hatrix._data.sample import Sample, Tally
from hatrix._errors import DataError

# The fields of a sample that describe the model, and hold no rows.
RECIPE = ("encoder", "response_name", "formula", "offsets", "outcomes", "response_expression")
_ROW_FIELDS = {field.name for field in fields(Sample)}.difference(RECIPE)


class Elsewhere(ABC):
    """Where such rows can be had."""

    @abstractmethod
    def sample(self) -> Sample:
        """Fetch them, or raise a DataError that says why they are gone."""

    @abstractmethod
    def verify(self) -> None:
        """Check that they are still those that were fitted."""


class Gone(Elsewhere):
    """The rows of a fit that was saved, or sent to another process without them."""

    def sample(self) -> NoReturn:
        raise DataError(
            "this needs the rows that were fitted, which a saved fit does not keep; pass new data "
            "to predict, or fit again"
        )

    def verify(self) -> NoReturn:
        self.sample()


class DetachedSample(Sample):
    """It knows the recipe and the tally. Anything else is fetched when it is asked for."""

    def __init__(self, like: Any, tally: Tally, elsewhere: Elsewhere) -> None:
        vars(self).update({name: getattr(like, name) for name in RECIPE}, tally=tally)
        self.elsewhere = elsewhere

    def __getattr__(self, name: str) -> Any:
        if name not in _ROW_FIELDS:
            raise AttributeError(name)
        return getattr(self.elsewhere.sample(), name)

    @property
    def nobs(self) -> int:
        return self.tally.nobs
