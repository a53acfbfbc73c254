"""Principal component regression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from hatrix._data.folds import Curve, Folds
from hatrix._data.sample import Sample
from hatrix._errors import DataError
from hatrix._inference.base import Model
from hatrix._options import check_count, check_flag
from hatrix._penalized.spectral_fit import SpectralFit
from hatrix._penalized.spectrum import Spectrum, fold_errors
from hatrix._reading import pair_inputs, read_sample
from hatrix._records import Scheme
from hatrix._resample.plan import refusal
from hatrix._store.record import Record, State
from hatrix._types import Floats

_RULES = {"cv": "cross-validation", "cv-1se": "the 1-se rule"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PCRFit(SpectralFit):
    """The result of `hx.pcr`. The coefficients are those of the columns as given.

    Attributes
    ----------
    rss : float
        The weighted residual sum of squares.
    """

    _model: PrincipalComponents

    _title = "Principal component regression"

    @property
    def n_components(self) -> int:
        """The number of components that were used."""
        return self._model.n_components

    def _replicator(self, scheme: Scheme) -> NoReturn:
        raise refusal(self, "the bootstrap", "its components would differ each time", "hx.ridge")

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
    return PrincipalComponents(n_components, standardize).fit_spectrum(spectrum, curve)


def _first(spectrum: Spectrum, sizes: Any) -> Floats:
    """Return shrinkage factors of 1 for the first components and 0 for the rest, for each size."""
    return np.asarray(np.less.outer(np.arange(len(spectrum.values)), sizes).astype(float))


@dataclass(frozen=True, eq=False)
class PrincipalComponents(Model[PCRFit]):
    n_components: int
    standardize: bool

    kind = "pcr"

    def fit(self, sample: Sample, like: PCRFit | None = None) -> PCRFit:
        spectrum = Spectrum.of(sample, self.standardize)
        model = PrincipalComponents(min(self.n_components, len(spectrum.values)), self.standardize)
        return model.fit_spectrum(spectrum, Curve.empty("n_components"))

    def fit_spectrum(self, spectrum: Spectrum, curve: Curve) -> PCRFit:
        """Fit from the decomposition that also served to choose the number of components."""
        kept = _first(spectrum, self.n_components)
        return PCRFit(
            _model=self,
            _sample=spectrum.sample,
            _solution=spectrum.fitted_solution(kept, spectrum.values[: self.n_components]),
            rss=float(spectrum.squares(1 - kept)),
            _kept=np.ones(spectrum.skip + self.n_components),
            _total=float(spectrum.squares(np.ones(len(kept)))),
            _curve=curve,
        )

    def options(self) -> State:
        return {"n_components": self.n_components, "standardize": self.standardize}

    @classmethod
    def restore(cls, saved: Record) -> PCRFit:
        options = saved.part("options")
        return PCRFit._restore(
            cls(options.count("n_components"), options.flag("standardize")), saved
        )
