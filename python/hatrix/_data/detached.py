"""The sample of a fit whose rows are not at hand."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from types import SimpleNamespace
from typing import Any, NamedTuple, NoReturn, TypeVar

from hatrix._data.sample import Sample, Tally
from hatrix._errors import DataError
from hatrix._types import lazy

# The fields of a sample that describe the model, and hold no rows.
RECIPE = ("encoder", "response_name", "formula", "offsets", "outcomes", "response_expression")
_ROW_FIELDS = {x.name for x in fields(Sample)}.difference(RECIPE)
_T = TypeVar("_T")


class Elsewhere(ABC):
    """Where such rows can be had."""

    @abstractmethod
    def sample(self) -> Sample:
        """Fetch them, or raise a DataError that says why they are gone."""

    @abstractmethod
    def verify(self) -> None:
        """Check that they are still those that were fitted."""


@dataclass(eq=False)
class Gone(Elsewhere):
    """The rows of a fit that was saved, or sent to another process without them."""

    remembered: dict[str, Any] = field(default_factory=dict)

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


class Recipe(NamedTuple):
    """A detached sample as a plain record."""

    model: dict[str, Any]
    tally: Tally
    elsewhere: Elsewhere

    @staticmethod
    def of(sample: DetachedSample) -> Recipe:
        return Recipe({x: getattr(sample, x) for x in RECIPE}, sample.tally, sample.elsewhere)

    def sample(self) -> DetachedSample:
        return DetachedSample(SimpleNamespace(**self.model), self.tally, self.elsewhere)


class remembered(lazy[_T]):
    """A lazy attribute of a fit that needs the rows, and so is kept when they are left behind."""

    def __init__(self, compute: Callable[[Any], _T]) -> None:
        def recalled(fit: Any) -> Any:
            elsewhere = getattr(fit._sample, "elsewhere", None)
            if isinstance(elsewhere, Gone):
                return elsewhere.remembered[compute.__name__.lstrip("_")]
            return compute(fit)

        super().__init__(recalled)
        self.__doc__ = compute.__doc__


def require_rows(sample: Sample) -> None:
    if isinstance(elsewhere := getattr(sample, "elsewhere", None), Gone):
        elsewhere.verify()
