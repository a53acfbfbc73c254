"""Regression analysis with R's answers and a fast C++ core.

Examples
--------
>>> import hatrix as hx
>>> hx.ols([1, 2, 3, 4], [3, 5, 7, 9]).coef
array([1., 2.])
"""

from hatrix._config import __version__, show_config
from hatrix._errors import (
    ConvergenceWarning,
    DataError,
    HatrixWarning,
    RankWarning,
    SeparationWarning,
)
from hatrix._inference.compare import compare
from hatrix._inference.fit import ParametricFit
from hatrix._inference.hypothesis import HypothesisTest
from hatrix._inference.summary import Summary
from hatrix._linear.fit import LinearFit
from hatrix._linear.ols import ols
from hatrix._threads import get_threads, set_threads, threads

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

# Tracebacks and pickles then name the public place of each object, which stays where it is.
for _name in __all__:
    if callable(globals()[_name]):
        globals()[_name].__module__ = __name__
