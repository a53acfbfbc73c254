"""Regression analysis with R's answers and a fast C++ core.

Examples
--------
>>> import hatrix as hx
>>> hx.ols([1, 2, 3, 4], [3, 5, 7, 9]).coef
array([1., 2.])
"""

import importlib as _importlib
import typing as _typing

from hatrix import _plotting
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
    from hatrix._glm.family import Tweedie as Tweedie
    from hatrix._glm.fit import GLMFit as GLMFit
    from hatrix._glm.glm import glm as glm
    from hatrix._inference.base import Fit as Fit
    from hatrix._inference.compare import compare as compare
    from hatrix._inference.fit import ParametricFit as ParametricFit
    from hatrix._inference.hypothesis import HypothesisTest as HypothesisTest
    from hatrix._inference.influence import Influence as Influence
    from hatrix._inference.model_table import ModelTable as ModelTable
    from hatrix._inference.model_table import model_table as model_table
    from hatrix._inference.multiplicity import adjust_pvalues as adjust_pvalues
    from hatrix._inference.summary import Summary as Summary
    from hatrix._linear.assumptions import breusch_pagan as breusch_pagan
    from hatrix._linear.assumptions import brown_forsythe as brown_forsythe
    from hatrix._linear.assumptions import durbin_watson as durbin_watson
    from hatrix._linear.assumptions import lack_of_fit as lack_of_fit
    from hatrix._linear.assumptions import shapiro_wilk as shapiro_wilk
    from hatrix._linear.box_cox import BoxCox as BoxCox
    from hatrix._linear.box_cox import box_cox as box_cox
    from hatrix._linear.correlation import Correlation as Correlation
    from hatrix._linear.correlation import correlation as correlation
    from hatrix._linear.fit import LinearFit as LinearFit
    from hatrix._linear.gls import gls as gls
    from hatrix._linear.gls_fit import GLSFit as GLSFit
    from hatrix._linear.ols import ols as ols
    from hatrix._linear.outliers import OutlierTest as OutlierTest
    from hatrix._linear.treatment import TreatmentEffect as TreatmentEffect
    from hatrix._linear.treatment import treatment_effect as treatment_effect
    from hatrix._load import load as load
    from hatrix._many.groups import fit_groups as fit_groups
    from hatrix._many.responses import fit_responses as fit_responses
    from hatrix._many.result import ManyFits as ManyFits
    from hatrix._many.scan import scan as scan
    from hatrix._nonlinear.fit import NonlinearFit as NonlinearFit
    from hatrix._nonlinear.nls import nls as nls
    from hatrix._penalized.lasso import lars_path as lars_path
    from hatrix._penalized.lasso import lasso as lasso
    from hatrix._penalized.lasso import lasso_path as lasso_path
    from hatrix._penalized.lasso_fit import LassoFit as LassoFit
    from hatrix._penalized.path import LassoPath as LassoPath
    from hatrix._penalized.pca import PCA as PCA
    from hatrix._penalized.pca import pca as pca
    from hatrix._penalized.pcr import PCRFit as PCRFit
    from hatrix._penalized.pcr import pcr as pcr
    from hatrix._penalized.ridge import RidgeFit as RidgeFit
    from hatrix._penalized.ridge import ridge as ridge
    from hatrix._penalized.ridge_path import RidgePath as RidgePath
    from hatrix._penalized.ridge_path import ridge_path as ridge_path
    from hatrix._resample.bootstrap import bootstrap as bootstrap
    from hatrix._resample.permutation import PermutationTest as PermutationTest
    from hatrix._resample.permutation import permutation_test as permutation_test
    from hatrix._resample.result import Bootstrap as Bootstrap
    from hatrix._resample.wild_cluster import WildClusterTest as WildClusterTest
    from hatrix._resample.wild_cluster import wild_cluster_test as wild_cluster_test
    from hatrix._robust.fit import RobustFit as RobustFit
    from hatrix._robust.quantile import QuantileFit as QuantileFit
    from hatrix._robust.quantile import quantile as quantile
    from hatrix._robust.quantile_path import QuantilePath as QuantilePath
    from hatrix._robust.quantile_path import quantile_path as quantile_path
    from hatrix._robust.robust import robust as robust
    from hatrix._selection.stepwise import Stepwise as Stepwise
    from hatrix._selection.stepwise import stepwise as stepwise
    from hatrix._selection.subsets import BestSubsets as BestSubsets
    from hatrix._selection.subsets import best_subset as best_subset
    from hatrix._selection.validation import CrossValidation as CrossValidation
    from hatrix._selection.validation import cross_validate as cross_validate
    from hatrix._smooth.fit import Smoother as Smoother
    from hatrix._smooth.local import KernelFit as KernelFit
    from hatrix._smooth.local import gasser_muller as gasser_muller
    from hatrix._smooth.local import local_polynomial as local_polynomial
    from hatrix._smooth.local import nadaraya_watson as nadaraya_watson
    from hatrix._smooth.loess import LoessFit as LoessFit
    from hatrix._smooth.loess import loess as loess
    from hatrix._smooth.spline import SplineFit as SplineFit
    from hatrix._smooth.spline import smoothing_spline as smoothing_spline
    from hatrix._stream.sources import Chunks as Chunks
    from hatrix._survival.cox import cox as cox
    from hatrix._survival.fit import CoxFit as CoxFit
    from hatrix._survival.kaplan_meier import KaplanMeier as KaplanMeier
    from hatrix._survival.kaplan_meier import kaplan_meier as kaplan_meier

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
    "QuantilePath": "_robust.quantile_path",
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
    "load": "_load",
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
    "quantile_path": "_robust.quantile_path",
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

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "HatrixWarning",
    "RankWarning",
    "SeparationWarning",
    "__version__",
    "get_threads",
    "set_threads",
    "show_config",
    "threads",
]
__all__ += _MODULES

_plotting.set_loader(lambda: _importlib.import_module("hatrix.plot"))


def __getattr__(name: str) -> object:
    if name in ("plot", "sklearn"):
        return _importlib.import_module(f"hatrix.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module 'hatrix' has no attribute {name!r}")
    globals()[name] = getattr(_importlib.import_module(f"hatrix.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
