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
    from hatrix._glm.family import Tweedie
    from hatrix._glm.fit import GLMFit
    from hatrix._glm.glm import glm
    from hatrix._inference.compare import compare
    from hatrix._inference.fit import ParametricFit
    from hatrix._inference.hypothesis import HypothesisTest
    from hatrix._inference.influence import Influence
    from hatrix._inference.summary import Summary
    from hatrix._linear.fit import LinearFit
    from hatrix._linear.ols import ols
    from hatrix._resample.bootstrap import bootstrap
    from hatrix._resample.permutation import PermutationTest, permutation_test
    from hatrix._resample.result import Bootstrap
    from hatrix._resample.wild_cluster import WildClusterTest, wild_cluster_test
    from hatrix._robust.fit import RobustFit
    from hatrix._robust.quantile import QuantileFit, quantile
    from hatrix._robust.robust import robust

__all__ = [
    "Bootstrap",
    "ConvergenceWarning",
    "DataError",
    "GLMFit",
    "HatrixWarning",
    "HypothesisTest",
    "Influence",
    "LinearFit",
    "ParametricFit",
    "PermutationTest",
    "QuantileFit",
    "RankWarning",
    "RobustFit",
    "SeparationWarning",
    "Summary",
    "Tweedie",
    "WildClusterTest",
    "__version__",
    "bootstrap",
    "compare",
    "get_threads",
    "glm",
    "ols",
    "permutation_test",
    "quantile",
    "robust",
    "set_threads",
    "show_config",
    "threads",
    "wild_cluster_test",
]

# A model's modules load on first use, so that the import does not slow as the library grows.
_MODULES = {
    "Bootstrap": "_resample.result",
    "GLMFit": "_glm.fit",
    "HypothesisTest": "_inference.hypothesis",
    "Influence": "_inference.influence",
    "LinearFit": "_linear.fit",
    "ParametricFit": "_inference.fit",
    "PermutationTest": "_resample.permutation",
    "QuantileFit": "_robust.quantile",
    "RobustFit": "_robust.fit",
    "Summary": "_inference.summary",
    "Tweedie": "_glm.family",
    "WildClusterTest": "_resample.wild_cluster",
    "bootstrap": "_resample.bootstrap",
    "compare": "_inference.compare",
    "glm": "_glm.glm",
    "ols": "_linear.ols",
    "permutation_test": "_resample.permutation",
    "quantile": "_robust.quantile",
    "robust": "_robust.robust",
    "wild_cluster_test": "_resample.wild_cluster",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'hatrix' has no attribute {name!r}")
    globals()[name] = getattr(_importlib.import_module(f"hatrix.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
