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
    from hatrix._inference.base import Fit
    from hatrix._inference.compare import compare
    from hatrix._inference.fit import ParametricFit
    from hatrix._inference.hypothesis import HypothesisTest
    from hatrix._inference.influence import Influence
    from hatrix._inference.model_table import ModelTable, model_table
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
    from hatrix._many.groups import fit_groups
    from hatrix._many.responses import fit_responses
    from hatrix._many.result import ManyFits
    from hatrix._many.scan import scan
    from hatrix._nonlinear.fit import NonlinearFit
    from hatrix._nonlinear.nls import nls
    from hatrix._penalized.lasso import lars_path, lasso, lasso_path
    from hatrix._penalized.lasso_fit import LassoFit
    from hatrix._penalized.path import LassoPath
    from hatrix._penalized.pca import PCA, pca
    from hatrix._penalized.pcr import PCRFit, pcr
    from hatrix._penalized.ridge import RidgeFit, ridge
    from hatrix._penalized.ridge_path import RidgePath, ridge_path
    from hatrix._resample.bootstrap import bootstrap
    from hatrix._resample.permutation import PermutationTest, permutation_test
    from hatrix._resample.result import Bootstrap
    from hatrix._resample.wild_cluster import WildClusterTest, wild_cluster_test
    from hatrix._robust.fit import RobustFit
    from hatrix._robust.quantile import QuantileFit, quantile
    from hatrix._robust.robust import robust
    from hatrix._selection.stepwise import Stepwise, stepwise
    from hatrix._selection.subsets import BestSubsets, best_subset
    from hatrix._selection.validation import CrossValidation, cross_validate
    from hatrix._smooth.fit import Smoother
    from hatrix._smooth.local import KernelFit, gasser_muller, local_polynomial, nadaraya_watson
    from hatrix._smooth.loess import LoessFit, loess
    from hatrix._smooth.spline import SplineFit, smoothing_spline
    from hatrix._store.file import load
    from hatrix._stream.sources import Chunks
    from hatrix._survival.cox import cox
    from hatrix._survival.fit import CoxFit
    from hatrix._survival.kaplan_meier import KaplanMeier, kaplan_meier

__all__ = [
    "PCA",
    "BestSubsets",
    "Bootstrap",
    "BoxCox",
    "Chunks",
    "ConvergenceWarning",
    "Correlation",
    "CoxFit",
    "CrossValidation",
    "DataError",
    "Fit",
    "GLMFit",
    "GLSFit",
    "HatrixWarning",
    "HypothesisTest",
    "Influence",
    "KaplanMeier",
    "KernelFit",
    "LassoFit",
    "LassoPath",
    "LinearFit",
    "LoessFit",
    "ManyFits",
    "ModelTable",
    "NonlinearFit",
    "OutlierTest",
    "PCRFit",
    "ParametricFit",
    "PermutationTest",
    "QuantileFit",
    "RankWarning",
    "RidgeFit",
    "RidgePath",
    "RobustFit",
    "SeparationWarning",
    "Smoother",
    "SplineFit",
    "Stepwise",
    "Summary",
    "TreatmentEffect",
    "Tweedie",
    "WildClusterTest",
    "__version__",
    "adjust_pvalues",
    "best_subset",
    "bootstrap",
    "box_cox",
    "breusch_pagan",
    "brown_forsythe",
    "compare",
    "correlation",
    "cox",
    "cross_validate",
    "durbin_watson",
    "fit_groups",
    "fit_responses",
    "gasser_muller",
    "get_threads",
    "glm",
    "gls",
    "kaplan_meier",
    "lack_of_fit",
    "lars_path",
    "lasso",
    "lasso_path",
    "load",
    "local_polynomial",
    "loess",
    "model_table",
    "nadaraya_watson",
    "nls",
    "ols",
    "pca",
    "pcr",
    "permutation_test",
    "quantile",
    "ridge",
    "ridge_path",
    "robust",
    "scan",
    "set_threads",
    "shapiro_wilk",
    "show_config",
    "smoothing_spline",
    "stepwise",
    "threads",
    "treatment_effect",
    "wild_cluster_test",
]

# A model's modules load on first use, so that the import does not slow as the library grows.
_MODULES = {
    "BestSubsets": "_selection.subsets",
    "Bootstrap": "_resample.result",
    "BoxCox": "_linear.box_cox",
    "Chunks": "_stream.sources",
    "Correlation": "_linear.correlation",
    "CoxFit": "_survival.fit",
    "CrossValidation": "_selection.validation",
    "Fit": "_inference.base",
    "GLMFit": "_glm.fit",
    "GLSFit": "_linear.gls_fit",
    "HypothesisTest": "_inference.hypothesis",
    "Influence": "_inference.influence",
    "KaplanMeier": "_survival.kaplan_meier",
    "KernelFit": "_smooth.local",
    "LassoFit": "_penalized.lasso_fit",
    "LassoPath": "_penalized.path",
    "LinearFit": "_linear.fit",
    "LoessFit": "_smooth.loess",
    "ManyFits": "_many.result",
    "ModelTable": "_inference.model_table",
    "NonlinearFit": "_nonlinear.fit",
    "OutlierTest": "_linear.outliers",
    "PCA": "_penalized.pca",
    "PCRFit": "_penalized.pcr",
    "ParametricFit": "_inference.fit",
    "PermutationTest": "_resample.permutation",
    "QuantileFit": "_robust.quantile",
    "RidgeFit": "_penalized.ridge",
    "RidgePath": "_penalized.ridge_path",
    "RobustFit": "_robust.fit",
    "Smoother": "_smooth.fit",
    "SplineFit": "_smooth.spline",
    "Stepwise": "_selection.stepwise",
    "Summary": "_inference.summary",
    "TreatmentEffect": "_linear.treatment",
    "Tweedie": "_glm.family",
    "WildClusterTest": "_resample.wild_cluster",
    "adjust_pvalues": "_inference.multiplicity",
    "best_subset": "_selection.subsets",
    "bootstrap": "_resample.bootstrap",
    "box_cox": "_linear.box_cox",
    "breusch_pagan": "_linear.assumptions",
    "brown_forsythe": "_linear.assumptions",
    "compare": "_inference.compare",
    "correlation": "_linear.correlation",
    "cox": "_survival.cox",
    "cross_validate": "_selection.validation",
    "durbin_watson": "_linear.assumptions",
    "fit_groups": "_many.groups",
    "fit_responses": "_many.responses",
    "gasser_muller": "_smooth.local",
    "glm": "_glm.glm",
    "gls": "_linear.gls",
    "kaplan_meier": "_survival.kaplan_meier",
    "lack_of_fit": "_linear.assumptions",
    "lars_path": "_penalized.lasso",
    "lasso": "_penalized.lasso",
    "lasso_path": "_penalized.lasso",
    "load": "_store.file",
    "local_polynomial": "_smooth.local",
    "loess": "_smooth.loess",
    "model_table": "_inference.model_table",
    "nadaraya_watson": "_smooth.local",
    "nls": "_nonlinear.nls",
    "ols": "_linear.ols",
    "pca": "_penalized.pca",
    "pcr": "_penalized.pcr",
    "permutation_test": "_resample.permutation",
    "quantile": "_robust.quantile",
    "ridge": "_penalized.ridge",
    "ridge_path": "_penalized.ridge_path",
    "robust": "_robust.robust",
    "scan": "_many.scan",
    "shapiro_wilk": "_linear.assumptions",
    "smoothing_spline": "_smooth.spline",
    "stepwise": "_selection.stepwise",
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
