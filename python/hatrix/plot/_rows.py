"""Gets the residuals, fitted values and leverages that the plots need from each kind of fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from hatrix._errors import DataError
from hatrix._glm.fit import GLMFit
from hatrix._inference.fit import ParametricFit
from hatrix._inference.influence import Influence
from hatrix._linear.fit import LinearFit
from hatrix._linear.gls_fit import GLSFit
from hatrix._linear.outliers import quiet_influence
from hatrix._native import core
from hatrix._nonlinear.fit import NonlinearFit
from hatrix._penalized.lasso_fit import LassoFit
from hatrix._penalized.spectral_fit import SpectralFit
from hatrix._robust.fit import ResistantFit
from hatrix._survival.fit import CoxFit
from hatrix._table.columns import try_numbers
from hatrix._types import Floats, Integers, lazy

_WEIGHTED = (LinearFit, SpectralFit, NonlinearFit, LassoFit, ResistantFit)


class RowView:
    def __init__(self, fit: Any) -> None:
        if not hasattr(fit, "residuals"):
            raise TypeError(
                f"this plot takes a fit, such as hx.ols gives; got {type(fit).__name__}"
            )
        self.fit = fit
        self.rows: Integers = fit.rows
        self.freq: Floats | None = fit._sample.freq
        self.fitted_name, self.residual_name = "Fitted value", "Residual"
        if isinstance(fit, GLMFit):
            self.fitted_name, self.residual_name = "Linear predictor", "Deviance residual"
        elif isinstance(fit, CoxFit):
            self.fitted_name, self.residual_name = "Relative hazard", "Martingale residual"
        elif isinstance(fit, GLSFit):
            self.residual_name = "Normalized residual"
        elif isinstance(fit, LassoFit) and fit.family != "gaussian":
            self.residual_name = "Deviance residual"
        elif isinstance(fit, _WEIGHTED) and fit._sample.weights is not None:
            self.residual_name = "Weighted residual"

    @lazy
    def fitted(self) -> Floats:
        fit = self.fit
        return np.asarray(fit.predict(scale="link") if isinstance(fit, GLMFit) else fit.fitted)

    @lazy
    def influence(self) -> Influence | None:
        fit = self.fit.whitened() if isinstance(self.fit, GLSFit) else self.fit
        if isinstance(fit, LinearFit):
            return quiet_influence(fit)
        return fit.influence() if isinstance(fit, GLMFit) else None

    @lazy
    def residuals(self) -> Floats:
        """The residuals of the kind that has equal variances if the model holds."""
        kinds = {
            LinearFit: "pearson",
            SpectralFit: "pearson",
            NonlinearFit: "pearson",
            LassoFit: "deviance",
            GLSFit: "normalized",
            ResistantFit: "weighted",
        }
        kind = [name for model, name in kinds.items() if isinstance(self.fit, model)]
        return np.asarray(self.fit.residuals(*kind))

    @lazy
    def standardized(self) -> Floats:
        if self.influence is not None:
            values = self.influence.standardized
        else:
            scale = getattr(self.fit, "scale", None) or getattr(self.fit, "sigma", None)
            scale = scale or np.median(np.abs(self.residuals)) / 0.6745
            values = self.residuals / (scale or np.nan)
        if np.isnan(values).all():
            raise DataError("the fit is perfect, so it has no standardized residuals to draw")
        return values

    @lazy
    def leverage(self) -> Floats:
        if self.influence is not None:
            return self.influence.leverage
        if not isinstance(self.fit, ResistantFit):
            raise TypeError("leverage is drawn for linear, generalised linear and robust fits")
        solution, multipliers = self.fit._solution, self.fit._multipliers
        solution.verify()
        forms = core.quadratic_forms(solution.design, solution.basis, None)
        return forms if multipliers is None else forms * multipliers**2


def column_values(fit: ParametricFit, name: str) -> Floats:
    """Return the named column of the design, or else of the data, in the rows used."""
    sample = fit._sample
    fit._solution.verify()
    if name not in fit.names and sample.source.frame is not None:
        numbers = try_numbers(sample.source.column(name, name))
        if numbers is None:
            raise DataError(f"{name!r} is not numeric; name a numeric column, or a coefficient")
        return np.asarray(sample.used(numbers), float)
    return core.multiply(sample.design, np.eye(len(fit.coef), 1, -fit._column(name)))[:, 0]


def term_variables(fit: ParametricFit, term: str | None = None) -> list[str]:
    """Return the names of the data's columns that one term uses, or that all terms use."""
    encoder = fit._sample.encoder
    terms = encoder.terms if term is None else [encoder.term(term)]
    names = [name for x in terms for name in sorted(x.variables)]
    expressions = {s.text: x for s, x in getattr(encoder, "expressions", {}).items()}
    inputs = (expressions[x].columns.values() if x in expressions else [x] for x in names)
    return list(dict.fromkeys(name for group in inputs for name in group))
