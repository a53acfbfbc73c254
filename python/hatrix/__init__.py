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
    from hatrix._inference.multiplicity import adjust_pvalues
    from hatrix._inference.summary import Summary
    from hatrix._linear.assumptions import (
        breusch_pagan,
        brown_forsythe,
        durbin_watson,
        lack_of_fit,
        shapiro_wilk,
    )
    from hatrix._linear.box_cox import BoxCox, box_cox
    from hatrix._linear.correlation import Correlation, correlation
    from hatrix._linear.fit import LinearFit
    from hatrix._linear.gls import gls
    from hatrix._linear.gls_fit import GLSFit
    from hatrix._linear.ols import ols
    from hatrix._linear.outliers import OutlierTest
    from hatrix._linear.treatment import TreatmentEffect, treatment_effect
    from hatrix._resample.bootstrap import bootstrap
    from hatrix._resample.permutation import PermutationTest, permutation_test
    from hatrix._resample.result import Bootstrap
    from hatrix._resample.wild_cluster import WildClusterTest, wild_cluster_test
    from hatrix._robust.fit import RobustFit
    from hatrix._robust.quantile import QuantileFit, quantile
    from hatrix._robust.robust import robust

__all__ = [
    "Bootstrap",
    "BoxCox",
    "ConvergenceWarning",
    "Correlation",
    "DataError",
    "GLMFit",
    "GLSFit",
    "HatrixWarning",
    "HypothesisTest",
    "Influence",
    "LinearFit",
    "OutlierTest",
    "ParametricFit",
    "PermutationTest",
    "QuantileFit",
    "RankWarning",
    "RobustFit",
    "SeparationWarning",
    "Summary",
    "TreatmentEffect",
    "Tweedie",
    "WildClusterTest",
    "__version__",
    "adjust_pvalues",
    "bootstrap",
    "box_cox",
    "breusch_pagan",
    "brown_forsythe",
    "compare",
    "correlation",
    "durbin_watson",
    "get_threads",
    "glm",
    "gls",
    "lack_of_fit",
    "ols",
    "permutation_test",
    "quantile",
    "robust",
    "set_threads",
    "shapiro_wilk",
    "show_config",
    "threads",
    "treatment_effect",
    "wild_cluster_test",
]

# A model's modules load on first use, so that the import does not slow as the library grows.
_MODULES = {
    "Bootstrap": "_resample.result",
    "BoxCox": "_linear.box_cox",
    "Correlation": "_linear.correlation",
    "GLMFit": "_glm.fit",
    "GLSFit": "_linear.gls_fit",
    "HypothesisTest": "_inference.hypothesis",
    "Influence": "_inference.influence",
    "LinearFit": "_linear.fit",
    "OutlierTest": "_linear.outliers",
    "ParametricFit": "_inference.fit",
    "PermutationTest": "_resample.permutation",
    "QuantileFit": "_robust.quantile",
    "RobustFit": "_robust.fit",
    "Summary": "_inference.summary",
    "TreatmentEffect": "_linear.treatment",
    "Tweedie": "_glm.family",
    "WildClusterTest": "_resample.wild_cluster",
    "adjust_pvalues": "_inference.multiplicity",
    "bootstrap": "_resample.bootstrap",
    "box_cox": "_linear.box_cox",
    "breusch_pagan": "_linear.assumptions",
    "brown_forsythe": "_linear.assumptions",
    "compare": "_inference.compare",
    "correlation": "_linear.correlation",
    "durbin_watson": "_linear.assumptions",
    "glm": "_glm.glm",
    "gls": "_linear.gls",
    "lack_of_fit": "_linear.assumptions",
    "ols": "_linear.ols",
    "permutation_test": "_resample.permutation",
    "quantile": "_robust.quantile",
    "robust": "_robust.robust",
    "shapiro_wilk": "_linear.assumptions",
    "treatment_effect": "_linear.treatment",
    "wild_cluster_test": "_resample.wild_cluster",
}


def __getattr__(name: str) -> object:
    if name in ("plot", "sklearn"):
        return _importlib.import_module(f"hatrix.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module 'hatrix' has no attribute {name!r}")
    globals()[name] = getattr(_importlib.import_module(f"hatrix.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
