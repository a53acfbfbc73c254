"""Regression analysis with R's answers and a fast C++ core.

Examples
--------
>>> import hatrix as hx
>>> hx.ols([1, 2, 3, 4], [3, 5, 7, 9]).coef
array([1., 2.])
"""

import importlib as _importlib
import typing as _typing

from hatrix._config import __version__, show_config
from hatrix._errors import (
    ConvergenceWarning,
    DataError,
    HatrixWarning,
    RankWarning,
    SeparationWarning,
)
from hatrix._threads import get_threads, set_threads, threads

if _typing.TYPE_CHECKING:
    from hatrix._inference.compare import compare
    from hatrix._inference.fit import ParametricFit
    from hatrix._inference.hypothesis import HypothesisTest
    from hatrix._inference.summary import Summary
    from hatrix._linear.fit import LinearFit
    from hatrix._linear.ols import ols

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "HatrixWarning",
    "HypothesisTest",
    "LinearFit",
    "ParametricFit",
    "RankWarning",
    "SeparationWarning",
    "Summary",
    "__version__",
    "compare",
    "get_threads",
    "ols",
    "set_threads",
    "show_config",
    "threads",
]

# A model's modules load on first use, so that the import does not slow as the library grows.
_MODULES = {
    "HypothesisTest": "_inference.hypothesis",
    "LinearFit": "_linear.fit",
    "ParametricFit": "_inference.fit",
    "Summary": "_inference.summary",
    "compare": "_inference.compare",
    "ols": "_linear.ols",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'hatrix' has no attribute {name!r}")
    globals()[name] = getattr(_importlib.import_module(f"hatrix.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
