"""Principal component regression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from hatrix._data.folds import Curve, Folds
from hatrix._data.sample import Sample
from hatrix._errors import DataError
from hatrix._options import check_count, check_flag
from hatrix._penalized.spectral_fit import SpectralFit
from hatrix._penalized.spectrum import Spectrum, fold_errors
from hatrix._reading import pair_inputs, read_sample
from hatrix._types import Floats

_RULES = {"cv": "cross-validation", "cv-1se": "the 1-se rule"}


@dataclass(frozen=True, eq=False, repr=False)
class PCRFit(SpectralFit):
    """The result of `hx.pcr`. The coefficients are those of the columns as given.

    Attributes
    ----------
    n_components : int
    rss : float
    """

    n_components: int

    _title = "Principal component regression"

    def _refit(self, sample: Sample) -> PCRFit:
        spectrum = Spectrum.of(sample, self._standardize)
        count = min(self.n_components, len(spectrum.values))
        return _fit_with(spectrum, count, self._standardize, Curve.empty("n_components"))

    def _notes(self) -> list[str]:
        return [f"Components: {self.n_components}{self._chosen_by}", *super()._notes()]


def pcr(
    formula: Any = None,
    data: Any = None,
    *,
    X: Any = None,
    y: Any = None,
    n_components: int | str = "cv",
    standardize: bool = True,
    folds: Any = 10,
    seed: int | np.random.Generator | None = None,
    weights: Any = None,
    freq: Any = None,
    intercept: bool = True,
    missing: str | None = None,
    progress: bool | None = None,
) -> PCRFit:
    """Regress on the first principal components, as `pls::pcr` does.

    `n_components` is a number, "cv" or "cv-1se". Each fold finds its own components. The other
    arguments are as for `hx.ridge`.

    Examples
    --------
    >>> hx.pcr("mpg ~ wt + hp + disp", mtcars, n_components=1).coef.round(3)
    array([ 3.4295e+01, -1.9920e+00, -2.7000e-02, -1.7000e-02])
    """
    standardize = check_flag("standardize", standardize)
    if not (isinstance(n_components, str) and n_components in _RULES):
        n_components = check_count("n_components, unless it is 'cv' or 'cv-1se',", n_components, 0)
    sample = read_sample(
        *pair_inputs(formula, data, X, y),
        intercept=intercept,
        missing=missing,
        options={"weights": weights, "freq": freq},
    )
    spectrum, curve = Spectrum.of(sample, standardize), Curve.empty("n_components")
    most = len(spectrum.values)
    if isinstance(n_components, str):
        sizes = np.arange(0 if intercept else 1, most + 1)
        split = Folds.read(sample, folds, seed)
        errors = fold_errors(split, standardize, lambda x: _first(x, sizes), progress)
        curve = Curve("n_components", _RULES[n_components], sizes, *errors)
        n_components = int(sizes[curve.choose(n_components)])
    if not (not intercept) <= n_components <= most:
        raise DataError(f"the data have {most:,} components; choose n_components from 1 to that")
    return _fit_with(spectrum, n_components, standardize, curve)


def _first(spectrum: Spectrum, sizes: Any) -> Floats:
    return np.asarray(np.less.outer(np.arange(len(spectrum.values)), sizes).astype(float))


def _fit_with(spectrum: Spectrum, count: int, standardize: bool, curve: Curve) -> PCRFit:
    kept = _first(spectrum, count)
    return PCRFit(
        spectrum.sample,
        spectrum.fitted_solution(kept, spectrum.values[:count]),
        None,
        float(spectrum.squares(1 - kept)),
        np.ones(spectrum.skip + count),
        float(spectrum.squares(np.ones(len(kept)))),
        standardize,
        curve,
        count,
    )
