"""Principal components."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hatrix._errors import DataError, listing
from hatrix._native import core
from hatrix._options import check_count, check_flag
from hatrix._penalized.spectrum import Spectrum
from hatrix._plotting import draw
from hatrix._reading import read_sample
from hatrix._table.frames import Frame, is_frame
from hatrix._table.new_data import as_matrix
from hatrix._types import Floats, Integers, lazy

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class PCA:
    """The result of `hx.pca`. Each component's largest loading is positive.

    Attributes
    ----------
    n_components : int
        The number of components that were kept.
    """

    n_components: int
    _spectrum: Spectrum
    _standardize: bool

    @property
    def names(self) -> list[str]:
        """The columns' names."""
        return list(self._spectrum.sample.encoder.names[1:])

    @lazy
    def rows(self) -> Integers:
        """The positions in the data of the rows used."""
        return self._spectrum.sample.rows.view()

    @property
    def _correction(self) -> float:
        """The factor that converts a standard deviation with divisor n to one with n - 1."""
        n = self._spectrum.sample.nobs
        return float(np.sqrt(n / (n - 1))) if self._standardize else 1.0

    @lazy
    def sdev(self) -> Floats:
        """The components' standard deviations, with divisor n - 1."""
        values = self._spectrum.values[: self.n_components]
        return np.asarray(values / np.sqrt(self._spectrum.sample.nobs - 1) / self._correction)

    @lazy
    def variance(self) -> Floats:
        """The components' variances."""
        return self.sdev**2

    @lazy
    def variance_ratio(self) -> Floats:
        """Each component's share of the total variance."""
        squares = (self._spectrum.values / self._spectrum.values[0]) ** 2
        return np.asarray(squares[: self.n_components] / squares.sum())

    @lazy
    def _signs(self) -> Floats:
        axes = self._spectrum.axes[:, : self.n_components]
        return np.asarray(
            np.sign(axes[np.abs(axes).round(12).argmax(axis=0), np.arange(self.n_components)])
        )

    @lazy
    def loadings(self) -> Floats:
        """R's `rotation`: a matrix with a row for each variable and a column for each component."""
        return self._spectrum.axes[:, : self.n_components] * self._signs

    @lazy
    def center(self) -> Floats:
        """The columns' means."""
        solution, first = self._spectrum.solution, self._spectrum.first_row[0]
        return np.asarray(first[1:] / first[0] / solution.scale[1:] + solution.shift[1:])

    @lazy
    def scale(self) -> Floats:
        """The number by which each column is divided after it is centred."""
        return self._spectrum.units / self._spectrum.solution.scale[1:] * self._correction

    @lazy
    def scores(self) -> Floats:
        """The component scores of the rows used."""
        self._spectrum.solution.verify()
        return core.multiply(self._spectrum.solution.design, self._projection)

    @property
    def _projection(self) -> Floats:
        return self._spectrum.basis(self._signs * self._correction)[:, 1:]

    def transform(self, new: Any) -> Floats:
        """Return the component scores of new rows, with NaN where a value is missing.

        Examples
        --------
        >>> hx.pca(mtcars[["wt", "hp"]]).transform({"wt": [4.0], "hp": [200]}).round(2)
        array([[1.12, 0.02]])
        """
        design, unknown = self._spectrum.sample.encoder.encode(new, "raise")
        scores = core.multiply(self._spectrum.solution.working(design), self._projection)
        scores[unknown] = np.nan
        return scores

    def table(self) -> pd.DataFrame:
        """Return the columns ``sdev variance_ratio cumulative``, indexed by component."""
        import pandas as pd

        table = {"sdev": self.sdev, "variance_ratio": self.variance_ratio}
        index = [f"PC{k + 1}" for k in range(self.n_components)]
        return pd.DataFrame(table | {"cumulative": self.variance_ratio.cumsum()}, index=index)

    def plot(self, ax: Any = None) -> Any:
        """Draw the scree plot; see `hatrix.plot.scree`."""
        return draw("scree", self, ax=ax)

    def __repr__(self) -> str:
        return f"<{self.n_components:,} principal components of {len(self.names):,} columns>"


def pca(
    X: Any,
    *,
    n_components: int | None = None,
    standardize: bool = True,
    freq: Any = None,
    missing: str | None = None,
) -> PCA:
    """Find the principal components of a matrix or data frame, as R's `prcomp` does.

    ``standardize=True`` is R's ``scale. = TRUE``. By default, all components with any variance are
    kept.

    Examples
    --------
    >>> hx.pca(mtcars, n_components=2).table().round(3)
          sdev  variance_ratio  cumulative
    PC1  2.571           0.601       0.601
    PC2  1.628           0.241       0.842
    """
    standardize = check_flag("standardize", standardize)
    zeros = np.zeros(Frame(X, "X").n_rows if is_frame(X) else len(as_matrix(X, "X")))
    sample = read_sample(X, zeros, intercept=True, missing=missing, options={"freq": freq})
    spectrum = Spectrum.of(sample, standardize)
    most = len(spectrum.values)
    if most == 0:
        raise DataError(f"{listing(sample.encoder.names[1:])} does not vary; add rows or columns")
    count = most if n_components is None else check_count("n_components", n_components, 1)
    if count > most:
        raise DataError(f"the data have {most:,} components; ask for at most that many")
    return PCA(count, spectrum, standardize)
