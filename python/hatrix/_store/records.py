"""The records that a file may hold, by the tags that the format gives them.

A record's fields are those of its class. So renaming, adding or removing one changes the format:
raise `FORMAT` in file.py, and add a migration there. A class may move freely.
"""

from __future__ import annotations

import dataclasses
from functools import cache
from importlib import import_module
from typing import Any

_CLASSES = {
    "ols": "_linear.fit.LinearFit",
    "gls": "_linear.gls_fit.GLSFit",
    "glm": "_glm.fit.GLMFit",
    "robust": "_robust.fit.RobustFit",
    "quantile": "_robust.quantile.QuantileFit",
    "ridge": "_penalized.ridge.RidgeFit",
    "pcr": "_penalized.pcr.PCRFit",
    "lasso": "_penalized.lasso_fit.LassoFit",
    "cox": "_survival.fit.CoxFit",
    "nls": "_nonlinear.fit.NonlinearFit",
    "kernel": "_smooth.local.KernelFit",
    "loess": "_smooth.loess.LoessFit",
    "spline": "_smooth.spline.SplineFit",
    "sample": "_data.detached.Recipe",
    "no rows": "_data.detached.Gone",
    "tally": "_data.sample.Tally",
    "design": "_design.Design",
    "matrix encoder": "_data.encoder.MatrixEncoder",
    "term encoder": "_data.encoder.TermEncoder",
    "term": "_data.encoder.Term",
    "use": "_data.encoder._Use",
    "symbol": "_formula.formula.Symbol",
    "expression": "_formula.expression.Expression",
    "offsets": "_data.offsets.Offsets",
    "solution": "_inference.solution.Solution",
    "covariance": "_inference.covariance.Covariance",
    "curve": "_data.folds.Curve",
    "gls known": "_linear.error_models.Known",
    "gls ar1": "_linear.error_models.Autoregressive",
    "gls unequal": "_linear.error_models.Unequal",
    "gls variance": "_linear.error_models.VarianceFunction",
    "family": "_glm.family.Family",
    "glm model": "_records.GlmProblem",
    "glm outcome": "_glm.model.Outcome",
    "separation": "_glm.separation.Separation",
    "robust estimator": "_records.Estimator",
    "robust settings": "_robust.problem.Settings",
    "robust result": "_records.RobustResult",
    "lasso path": "_penalized.path.LassoPath",
    "lasso solutions": "_records.RawPath",
    "lasso settings": "_records.PathSettings",
    "cox settings": "_survival.fit.Settings",
    "cox outcome": "_survival.fit.Outcome",
    "cox baseline": "_survival.curves.Baseline",
    "nls encoder": "_nonlinear.nls.Parameters",
    "nls problem": "_nonlinear.solver.Problem",
    "nls minimum": "_nonlinear.solver.Minimum",
    "nls function": "_nonlinear.function.Function",
    "nls inputs": "_nonlinear.function.Inputs",
    "points": "_smooth.points.Points",
    "kernel rule": "_smooth.local.Rule",
}
_TAGS = {f"hatrix.{path}": tag for tag, path in _CLASSES.items()}


def tag_of(value: object) -> str | None:
    return _TAGS.get(f"{type(value).__module__}.{type(value).__name__}")


@cache
def class_of(tag: str) -> Any:
    module, _, name = _CLASSES[tag].rpartition(".")
    return getattr(import_module(f"hatrix.{module}"), name)


def field_names(kind: Any) -> tuple[str, ...]:
    names = getattr(kind, "_fields", None)
    return tuple(names or (field.name for field in dataclasses.fields(kind)))
