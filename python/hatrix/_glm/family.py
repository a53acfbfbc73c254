"""Families and links by name, the responses that they allow, and their log-likelihoods."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import DataError
from hatrix._native import core
from hatrix._options import check_choice
from hatrix._records import FamilyRecord, FamilyRows
from hatrix._types import Floats, Integers


@dataclass(frozen=True)
class Tweedie:
    """The GLM family with variance φ·μ^power. Its default link is "log".

    A power between 1 and 2 allows exact zeros among positive amounts.

    Examples
    --------
    >>> hx.glm("carb ~ wt", mtcars, family=hx.Tweedie(1.5)).coef.round(3)
    array([0.183, 0.255])
    """

    power: float

    def __post_init__(self) -> None:
        if not isinstance(self.power, Real) or not (self.power == 0 or 1 <= self.power <= 10):
            raise ValueError(f"power must be 0, or between 1 and 10; got {self.power!r}")


_BINOMIAL_LINKS = ("logit", "probit", "cloglog", "log", "identity")
_POWER_LINKS = ("identity", "log", "inverse", "sqrt", "inverse_squared")
# Each family has a kind of variance function, the exponent if that is a power of the mean, and a
# default link.
_FAMILIES = {
    "gaussian": ("power", 0.0, "identity"),
    "binomial": ("binomial", 0.0, "logit"),
    "poisson": ("power", 1.0, "log"),
    "gamma": ("power", 2.0, "inverse"),
    "inverse_gaussian": ("power", 3.0, "inverse_squared"),
    "negative_binomial": ("negative_binomial", 0.0, "log"),
    "quasibinomial": ("binomial", 0.0, "logit"),
    "quasipoisson": ("power", 1.0, "log"),
}


class Family(FamilyRecord):
    """A family with its link."""

    __slots__ = ()

    @staticmethod
    def named(family: str | Tweedie, link: str | None, theta: float | None) -> Family:
        if isinstance(family, Tweedie):
            name, variance, power, default = "tweedie", "power", float(family.power), "log"
        else:
            check_choice("family, unless it is hx.Tweedie(power),", family, _FAMILIES)
            name, (variance, power, default) = family, _FAMILIES[family]
        links = _BINOMIAL_LINKS if variance == "binomial" else _POWER_LINKS
        check_choice(f"the link of the {name} family", link or default, links)
        is_valid = name == "negative_binomial" and isinstance(theta, Real) and 0 < theta < 1e300
        if theta is not None and not is_valid:
            raise ValueError("theta must be a positive number, with family='negative_binomial'")
        is_free = name == "negative_binomial" and theta is None
        return Family(name, variance, link or default, power, float(theta or 0), is_free)

    def at(self, theta: float) -> Family:
        """Return the family with θ fixed at its estimate, if it has one."""
        return self._replace(theta=theta, estimates_theta=False) if self.estimates_theta else self

    @property
    def is_gaussian(self) -> bool:
        return self.variance == "power" and self.power == 0

    @property
    def is_linear(self) -> bool:
        return self.is_gaussian and self.link == "identity"

    @property
    def is_binomial(self) -> bool:
        return self.variance == "binomial"

    @property
    def has_fixed_dispersion(self) -> bool:
        return self.name in ("binomial", "poisson", "negative_binomial")

    @property
    def has_edge(self) -> bool:
        """Whether y can take a value that the mean cannot: 0, or 1 for a proportion."""
        return self.variance != "power" or 1 <= self.power < 2

    def rows(self, y: Floats, predictor: Floats) -> FamilyRows:
        return core.family_rows(self, y, predictor)

    def mean_and_slope(self, predictor: Floats) -> tuple[Floats, Floats]:
        """Return the inverse link and its derivative. Both are NaN where the predictor is."""
        if self.link == "log":
            with np.errstate(over="ignore"):
                return np.exp(predictor), np.exp(predictor)
        rows = self.rows(np.zeros(len(predictor)), np.nan_to_num(predictor))
        unknown = np.isnan(predictor)
        return np.where(unknown, np.nan, rows.mean), np.where(unknown, np.nan, rows.slope)

    def check_response(self, y: Floats, name: str, rows: Integers) -> None:
        if self.is_binomial:
            outside, allowed = (y < 0) | (y > 1), "from 0 to 1, or successes with trials="
        elif self.has_edge:
            outside, allowed = y < 0, "of zero or more"
        elif self.power > 0:
            outside, allowed = y <= 0, "above zero; hx.Tweedie(1.5) allows zeros"
        else:
            outside, allowed = np.zeros(1, bool), ""
        if outside.any():
            raise DataError(
                f"the response {name!r} is {y[outside.argmax()]:g} in row {rows[outside.argmax()]},"
                f" but the {self.name} family needs values {allowed}"
            )
        size = max(y.max(), -y.min())
        if size and not 1e-30 < size < 1e30:
            raise DataError(
                f"the response {name!r} reaches a size of {size:g}; rescale it toward 1"
            )

    def check_sample(self, sample: Sample, needs_both_ends: bool) -> None:
        """Refuse a response outside the family's range.

        With `needs_both_ends`, also refuse one that would make the intercept infinite.
        """
        y, name = sample.own_response(), sample.response_name
        self.check_response(y, name, sample.rows)
        if needs_both_ends and (not y.any() or (self.is_binomial and (y == 1).all())):
            raise DataError(
                f"the response {name!r} is {y[0]:g} in every row, so the intercept is infinite; "
                "use rows in which it varies"
            )

    def loglik_sums(self, sample: Sample) -> Floats:
        """Return the sample size, and the part of the log-likelihood that is free of the fit."""
        from scipy.special import gammaln, xlogy

        k, trials, ones = (
            self.theta,
            sample.options.get("trials"),
            np.ones(sample.design.n_rows),
        )
        weights, freq = sample.options.get("weights", ones), sample.options.get("freq", ones)
        y = sample.own_response() / (1.0 if trials is None else trials)
        if self.name == "gaussian":
            return np.array([freq.sum(), np.sum(freq * np.log(weights)) / 2])
        if self.name == "binomial":
            # Without trials, R treats the weights as the numbers of trials.
            size, weights = (weights, ones) if trials is None else (trials, weights)
            hits, misses = size * y, size * (1 - y)
            choices = gammaln(size + 1) - gammaln(hits + 1) - gammaln(misses + 1)
            terms = choices + xlogy(hits, y) + xlogy(misses, 1 - y)
        elif self.name == "poisson" or (self.name == "negative_binomial" and k >= 1e9):
            terms = xlogy(y, y) - y - gammaln(y + 1)
        elif self.name == "negative_binomial":
            terms = gammaln(y + k) - gammaln(k) - gammaln(y + 1)
            terms += xlogy(y, y / (y + k)) - k * np.log1p(y / k)
        elif self.name in ("gamma", "inverse_gaussian"):
            terms = np.log(y) * (-1.0 if self.name == "gamma" else -1.5)
        else:
            return np.full(2, np.nan)
        # In every family but the Gaussian, R takes the sum of the weights as the sample size.
        return np.array([np.sum(weights * freq), np.sum(terms * weights * freq)])

    def loglik(self, sums: Floats, deviance: float) -> float:
        """Return R's `logLik`, which estimates a free dispersion by deviance / n."""
        n, rest = sums.tolist()
        if self.has_fixed_dispersion or math.isnan(rest):
            return float(rest - deviance / 2)
        if deviance == 0:
            return math.inf
        if self.name == "gamma":
            shape = n / deviance
            return float(n * (shape * math.log(shape) - math.lgamma(shape) - shape - 0.5) + rest)
        return float(rest - n * (math.log(2 * math.pi * deviance / n) + 1) / 2)
