"""Ridge regression at many penalties."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._errors import DataError
from hatrix._native import core
from hatrix._options import check_count, check_flag
from hatrix._penalized.spectrum import Spectrum
from hatrix._plotting import draw
from hatrix._reading import pair_inputs, read_sample
from hatrix._types import Floats, lazy

if TYPE_CHECKING:
    import pandas as pd


def read_n_penalties(value: int) -> int:
    if (count := check_count("n_penalties", value, 1)) > 1_000_000:
        raise DataError(f"n_penalties is {count:,}, but the limit is 1,000,000; lower it")
    return count


def read_penalties(penalties: Any) -> Floats:
    try:
        values = np.atleast_1d(np.array(penalties, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("penalties must be one or more finite numbers, none of them negative")
    return values


def _squared_values(spectrum: Spectrum) -> Floats:
    """Return the squared singular values, to which ridge adds its penalty."""
    if len(spectrum.values) and not 1e-140 < spectrum.values[0] < 1e140:
        raise DataError(
            "the squares of the predictors are beyond the range of float64; rescale them, or pass "
            "standardize=True"
        )
    return spectrum.values**2


def usual_penalties(spectrum: Spectrum, count: int) -> Floats:
    """Return a grid of penalties, from almost complete shrinkage down to almost none."""
    squares = _squared_values(spectrum) if len(spectrum.values) else np.ones(1)
    return np.geomspace(1e3 * squares[0], 1e-4 * max(squares[-1], 1e-14 * squares[0]), count)


def shares(spectrum: Spectrum, penalties: Floats) -> tuple[Floats, Floats]:
    """Return the shrinkage factors d²/(d² + λ), and one minus them, with a column for each λ.

    The second is computed directly, because a subtraction would lose its accuracy at a small λ.
    """
    squares = _squared_values(spectrum)[:, None]
    return squares / (squares + penalties), penalties / (squares + penalties)


def gcv_errors(spectrum: Spectrum, penalties: Floats) -> Floats:
    removed, tally = shares(spectrum, penalties)[1], spectrum.sample.tally
    left = (tally.nobs - len(spectrum.effects) + removed.sum(axis=0)) / tally.nobs
    with np.errstate(
        invalid="ignore", divide="ignore"
    ):  # An exact fit at a penalty of 0 gives 0/0.
        return np.asarray(spectrum.squares(removed) / tally.total_weight / left**2)


def loo_errors(spectrum: Spectrum, penalties: Floats) -> Floats:
    sample, (rows, factors) = spectrum.sample, spectrum.rotation
    removed = spectrum.with_intercept(shares(spectrum, penalties)[1], 0.0)
    parts = (factors[:-1, :-1], factors[:, -1], spectrum.effects, removed)
    return sample.total(partial(_loo_squares, rows, parts)) / sample.tally.total_weight


def _loo_squares(
    rows: Design | tuple[Floats, Floats], parts: tuple[Floats, ...], sample: Sample
) -> Floats:
    """Return the sum of squared leave-one-out residuals at each penalty.

    `rows` is a design, or else the shifts and scales that make one from the sample.
    """
    if not isinstance(rows, Design):
        rows = sample.design.with_column(sample.response).in_units(*rows)
    basis, residual, effects, removed = parts
    return core.leave_one_out_squares(
        rows, basis, residual, effects, removed, sample.weights, sample.freq
    )


@dataclass(frozen=True, eq=False, repr=False)
class RidgePath:
    """The result of `hx.ridge_path`. Each array has an entry or a row for each penalty."""

    _spectrum: Spectrum
    _penalties: Floats

    @property
    def names(self) -> list[str]:
        """The coefficients' names."""
        return list(self._spectrum.sample.encoder.names)

    @lazy
    def penalties(self) -> Floats:
        """The penalties, in the order given, or else from the largest down."""
        return self._penalties

    @lazy
    def coef(self) -> Floats:
        """The coefficients, with a row for each penalty and a column for each name."""
        working = self._spectrum.working_coefs(shares(self._spectrum, self._penalties)[0])
        return self._spectrum.solution.user_coefs(working.T)

    @lazy
    def df(self) -> Floats:
        """The effective degrees of freedom, the intercept included."""
        return np.asarray(
            shares(self._spectrum, self._penalties)[0].sum(axis=0) + self._spectrum.skip
        )

    @lazy
    def rss(self) -> Floats:
        """The weighted residual sum of squares."""
        return self._spectrum.squares(shares(self._spectrum, self._penalties)[1])

    @lazy
    def gcv(self) -> Floats:
        """The generalised cross-validation estimate of the mean squared error."""
        return gcv_errors(self._spectrum, self._penalties)

    @lazy
    def loo(self) -> Floats:
        """The exact leave-one-out mean squared error, with the standardisation held fixed."""
        self._spectrum.solution.verify()
        return loo_errors(self._spectrum, self._penalties)

    def table(self) -> pd.DataFrame:
        """Return the columns ``penalty df rss gcv loo``."""
        import pandas as pd

        columns = {name: getattr(self, name) for name in ("df", "rss", "gcv", "loo")}
        return pd.DataFrame({"penalty": self.penalties, **columns})

    def plot(self, ax: Any = None) -> Any:
        """Draw the coefficients against the penalty; see `hatrix.plot.path`."""
        return draw("path", self, ax=ax)

    def __repr__(self) -> str:
        return f"<Ridge path: {len(self.penalties):,} penalties, {len(self.names):,} coefficients>"


def ridge_path(
    formula: Any = None,
    data: Any = None,
    *,
    X: Any = None,
    y: Any = None,
    penalties: Any = None,
    n_penalties: int = 100,
    standardize: bool = True,
    weights: Any = None,
    freq: Any = None,
    intercept: bool = True,
    missing: str | None = None,
) -> RidgePath:
    """Fit `hx.ridge` at many penalties, from one decomposition.

    Without `penalties`, there are `n_penalties` of them, from almost complete shrinkage down to
    almost none.

    Examples
    --------
    >>> hx.ridge_path("mpg ~ wt + hp", mtcars, penalties=[10, 1]).table().round(2)
       penalty    df     rss   gcv   loo
    0     10.0  2.36  221.25  8.06  8.19
    1      1.0  2.90  195.46  7.38  7.63
    """
    count = read_n_penalties(n_penalties)
    given = None if penalties is None else read_penalties(penalties)
    sample = read_sample(
        *pair_inputs(formula, data, X, y),
        intercept=intercept,
        missing=missing,
        options={"weights": weights, "freq": freq},
    )
    spectrum = Spectrum.of(sample, check_flag("standardize", standardize))
    return RidgePath(spectrum, usual_penalties(spectrum, count) if given is None else given)
