"""The functions that a nonlinear formula knows, by their names in R and in NumPy.

Each works row by row, so a saved fit may call it without being trusted. Most accept complex
arguments, which derivatives by the complex step need.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import numpy as np

Elementary = Callable[..., Any]


def _differentiable(function: Elementary, derivative: Elementary) -> Elementary:
    """Extend a real function to the tiny imaginary parts of the complex step."""

    def extended(x: Any) -> Any:
        if not np.iscomplexobj(x):
            return function(x)
        return function(x.real) + 1j * (x.imag * derivative(x.real))

    return extended


def condition(test: Elementary, *operands: Any) -> Any:
    """Return a comparison or logical operation as 0 and 1, and NaN where an operand is NaN."""
    reals = [np.real(x) for x in operands]
    return np.where(reduce(np.logical_or, map(np.isnan, reals)), np.nan, test(*reals))


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    return np.where(np.isnan(test), np.nan, np.where(np.real(test), yes, no))


@cache
def known_functions() -> dict[str, Elementary]:
    """Return the functions by name."""
    from scipy import special

    same = "exp exp2 log2 log10 sqrt square power sin cos tan sinh cosh tanh maximum minimum"
    table: dict[str, Elementary] = {name: getattr(np, name) for name in same.split()}
    for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh"):
        table[f"a{name}"] = table[f"arc{name}"] = getattr(np, f"arc{name}")
    for name in ("sign", "floor", "ceil", "trunc"):
        table[name] = _differentiable(getattr(np, name), np.zeros_like)

    expit = _differentiable(special.expit, lambda x: special.expit(x) * special.expit(-x))
    logit = _differentiable(special.logit, lambda p: 1 / (p * (1 - p)))
    probit = _differentiable(special.ndtri, lambda p: 1 / dnorm(special.ndtri(p)))

    def dnorm(x: Any, mean: Any = 0.0, sd: Any = 1.0) -> Any:
        return np.exp(-0.5 * ((x - mean) / scale_of(sd)) ** 2) / (sd * math.sqrt(2 * math.pi))

    def scale_of(x: Any) -> Any:
        return np.where(np.real(x) < 0, np.nan, x)

    def atan2(y: Any, x: Any) -> Any:
        a, b = np.real(y), np.real(x)
        if not (np.iscomplexobj(y) or np.iscomplexobj(x)):
            return np.arctan2(a, b)
        return np.arctan2(a, b) + 1j * (b * np.imag(y) - a * np.imag(x)) / (a * a + b * b)

    pnorm = _differentiable(special.ndtr, dnorm)
    table |= {
        "I": lambda x: x,
        "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
        "log1p": _differentiable(np.log1p, lambda x: 1 / (1 + x)),
        "expm1": _differentiable(np.expm1, np.exp),
        "cbrt": _differentiable(np.cbrt, lambda x: np.cbrt(x) ** -2 / 3),
        "abs": _differentiable(np.abs, np.sign),
        "round": lambda x, digits=0: np.round(x, int(digits)),
        "atan2": atan2,
        "hypot": np.hypot,
        "mod": np.mod,
        "pmax": lambda x, *others: reduce(np.maximum, others, x),
        "pmin": lambda x, *others: reduce(np.minimum, others, x),
        "clip": lambda x, lower, upper: np.minimum(np.maximum(x, lower), upper),
        "ifelse": _ifelse,
        "gamma": _differentiable(special.gamma, lambda x: special.gamma(x) * special.digamma(x)),
        "lgamma": _differentiable(special.gammaln, special.digamma),
        "erf": special.erf,
        "erfc": special.erfc,
        "expit": expit,
        "logit": logit,
        "plogis": lambda q, location=0.0, scale=1.0: expit((q - location) / scale_of(scale)),
        "qlogis": lambda p, location=0.0, scale=1.0: location + scale_of(scale) * logit(p),
        "dnorm": dnorm,
        "pnorm": lambda q, mean=0.0, sd=1.0: pnorm((q - mean) / scale_of(sd)),
        "qnorm": lambda p, mean=0.0, sd=1.0: mean + scale_of(sd) * probit(p),
    }
    synonyms = {
        "absolute": "abs",
        "fabs": "abs",
        "arctan2": "atan2",
        "ceiling": "ceil",
        "gammaln": "lgamma",
        "pow": "power",
        "where": "ifelse",
    }
    return table | {name: table[other] for name, other in synonyms.items()}
