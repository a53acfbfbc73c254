"""Lets a result draw itself, although the plots lie on a floor above the models.

`hatrix/__init__.py` supplies the function that imports `hatrix.plot` on first use. This is the only
call that goes up the floors.
"""

from collections.abc import Callable
from types import ModuleType

_load: Callable[[], ModuleType]


def set_loader(load: Callable[[], ModuleType]) -> None:
    global _load
    _load = load


def draw(name: str, result: object, *arguments: object, ax: object) -> object:
    """Call the function of that name in `hatrix.plot`, and return its matplotlib axes."""
    return getattr(_load(), name)(result, *arguments, ax=ax)
