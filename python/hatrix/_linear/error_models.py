"""The models of the errors' covariance in generalised least squares, each up to a factor."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hatrix._data.encoder import Encoder
from hatrix._data.recipe import encoder_state, restore_encoder
from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._errors import DataError
from hatrix._native import core
from hatrix._reading import read_sample
from hatrix._store.record import Record, State
from hatrix._table.columns import as_numbers, read_column, try_numbers
from hatrix._table.frames import Frame, is_frame
from hatrix._types import Floats, Integers

_MOST_DENSE_ROWS = 20_000
ZERO_MEAN = (
    "the fitted means reach zero, where a power of them is no variance; use form='exponential'"
)


@dataclass(eq=False)
class Known:
    root: Floats  # This is the lower Cholesky factor, or the square roots of a diagonal matrix.
    log_determinant: float
    rows: Integers  # These are the positions in the data of the rows that `root` covers.
    n_parameters = 0

    @staticmethod
    def read(sigma: Any, sample: Sample) -> Known:
        from scipy.linalg import LinAlgError, cholesky

        n, rows = sample.design.source_rows, sample.rows
        if isinstance(sigma, str) or np.ndim(sigma) == 1:
            values = sample.source.numbers(sigma, "sigma")[rows]
            if (bad := ~((values > 0) & (values < np.inf))).any():
                raise DataError(
                    f"sigma is {values[bad.argmax()]:g} in row {rows[bad.argmax()]}; every "
                    "variance must be positive and finite"
                )
            return Known(np.sqrt(values), float(np.log(values).sum()), rows)
        if np.shape(sigma) != (n, n):
            raise DataError(f"sigma has the shape {np.shape(sigma)}; give {n} × {n}, or a diagonal")
        if len(rows) > _MOST_DENSE_ROWS:
            raise DataError(
                f"a dense sigma is limited to {_MOST_DENSE_ROWS:,} rows; give its diagonal, or "
                "use errors='ar1', or hx.ols with cov='HAC' or cluster="
            )
        matrix = as_numbers(read_column(sigma, "sigma"), "sigma")[np.ix_(rows, rows)]
        matrix = matrix.astype(float, copy=False)
        sizes = np.sqrt(np.abs(matrix.diagonal()))
        for first in range(0, len(rows), 64):  # A strip at a time needs no second matrix.
            strip = slice(first, first + 64)
            with np.errstate(invalid="ignore"):
                gaps = abs(matrix[strip] - matrix[:, strip].T)
                valid = np.isfinite(matrix[strip]) & (gaps <= 1e-8 * sizes * sizes[strip, None])
            if not valid.all():
                row = rows[strip][valid.all(axis=1).argmin()]
                raise DataError(f"sigma must be finite and symmetric, but is not in row {row}")
        try:
            root = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        except LinAlgError:
            root = np.zeros((1, 1))
        if not (root.diagonal() > 1e-7 * sizes).all():
            raise DataError(
                "sigma is not positive definite, or is too near singular to invert; check it, or "
                "add a little to its diagonal"
            )
        return Known(root, 2 * float(np.log(root.diagonal()).sum()), rows)

    def restricted(self, rows: Integers) -> Known:
        """Return the dense covariance of some of the rows."""
        if np.array_equal(rows, self.rows):
            return self
        part = self.root[np.searchsorted(self.rows, rows)]
        root = np.asarray(np.linalg.cholesky(part @ part.T))
        return Known(root, 2 * float(np.log(root.diagonal()).sum()), rows)

    def state(self) -> State:
        return {"kind": "known", "log_determinant": self.log_determinant}

    def whiten(self, columns: Floats) -> Floats:
        from scipy.linalg import solve_triangular

        return np.asarray(solve_triangular(self.root, columns, lower=True, check_finite=False))

    def __str__(self) -> str:
        return "a given covariance"


@dataclass(eq=False)
class Autoregressive:
    """AR(1) errors, in which the correlation of rows i and j is ρ^|i - j|."""

    rho: float
    n_rows: int
    n_parameters = 1

    @property
    def _innovation(self) -> float:
        return (1 - self.rho) * (1 + self.rho)

    @property
    def log_determinant(self) -> float:
        return (self.n_rows - 1) * math.log(self._innovation)

    def whiten(self, columns: Floats) -> Floats:
        later = (columns[1:] - self.rho * columns[:-1]) / math.sqrt(self._innovation)
        return np.concatenate([columns[:1], later])

    def state(self) -> State:
        return {"kind": "ar1", "rho": self.rho, "n_rows": self.n_rows}

    def __str__(self) -> str:
        return f"AR(1), rho = {self.rho:.4g}"


@dataclass(eq=False)
class VarianceFunction:
    """A model in which the log of each standard deviation is δ'v, centred in the rows fitted."""

    form: str
    encoder: Encoder | None  # This builds v from data. It is None if v is the fitted mean.
    design: Design | None  # This is v in the rows fitted.
    delta: Floats
    mean: float = 0.0

    @staticmethod
    def inputs(variance: Any) -> list[tuple[str, Any]]:
        """Return the name of each variable in v, with its values or the name of its column."""
        if isinstance(variance, str):
            return [(variance, variance)]
        if is_frame(variance):
            return [(name, variance[name]) for name in Frame(variance, "variance").names]
        if isinstance(variance, list | tuple) and all(isinstance(x, str) for x in variance):
            return [(name, name) for name in variance]
        if np.ndim(variance) == 2:
            return [(f"v{k + 1}", column) for k, column in enumerate(np.asarray(variance).T)]
        return [("v1", variance)]

    @staticmethod
    def read(variance: Any, form: str, sample: Sample) -> VarianceFunction:
        if variance is None:
            return VarianceFunction(form, None, None, np.zeros(1))
        table = {
            name: sample.source.column(value, "variance")
            for name, value in VarianceFunction.inputs(variance)
        }
        used = np.zeros(sample.design.source_rows)
        used[sample.rows] = 1.0
        part = read_sample(
            _in_form(table, form, used > 0),
            used,
            intercept=True,
            missing="drop",
            options={"freq": used},
        )
        return VarianceFunction(
            form, part.encoder, part.design, np.zeros(len(part.encoder.names) - 1)
        )

    @property
    def names(self) -> list[str]:
        return ["fitted"] if self.encoder is None else list(self.encoder.names[1:])

    def _of_fitted(self, fitted: Floats) -> Design:
        if self.form == "power" and np.nanmin(fitted) <= 0 <= np.nanmax(fitted):
            raise DataError(ZERO_MEAN)
        return Design.of(None, np.log(np.abs(fitted)) if self.form == "power" else fitted)

    def _logs(self, design: Design) -> Floats:
        return core.multiply(design, np.r_[0.0, np.nan_to_num(self.delta)][:, None])[:, 0]

    def weights(self, new: Any, fitted: Floats) -> Floats:
        """Return the precision weights of new rows, whose predicted means are `fitted`."""
        if self.encoder is None:
            design = self._of_fitted(fitted)
        else:
            frame = Frame(new, "the new data")
            table = {term.name: frame.column(term.name) for term in self.encoder.terms}
            design = self.encoder.encode(_in_form(table, self.form, True), "raise").design
        return np.exp(2 * (self.mean - self._logs(design)))


def _in_form(table: dict[str, Any], form: str, used: Any) -> dict[str, Any]:
    """Return the table, with each numeric variable v replaced by log|v| if the form is "power"."""
    table = dict(table)
    for name, column in table.items() if form == "power" else ():
        if (numbers := try_numbers(column)) is not None:
            sizes = np.where(used, np.abs(numbers.astype(float)), 1.0)
            if not sizes.all():
                raise DataError(
                    f"{name!r} is zero in row {np.argmax(sizes == 0)}, where a power of it is no "
                    "variance; use form='exponential'"
                )
            table[name] = np.log(sizes)
    return table


@dataclass(eq=False)
class Unequal:
    function: VarianceFunction
    log_determinant: float

    @property
    def n_parameters(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.function.delta)))

    def state(self) -> State:
        function = self.function
        return {
            "kind": "heteroskedastic",
            "log_determinant": self.log_determinant,
            "form": function.form,
            "delta": function.delta,
            "mean": function.mean,
            "design": function.encoder and encoder_state(function.encoder),
        }

    def __str__(self) -> str:
        pairs = zip(self.function.names, self.function.delta, strict=True)
        return f"{self.function.form} variance in " + ", ".join(f"{x} ({d:.4g})" for x, d in pairs)


ErrorModel = Known | Autoregressive | Unequal


def restore_errors(saved: Record) -> ErrorModel:
    kind = saved.text("kind", ("known", "ar1", "heteroskedastic"))
    if kind == "ar1":
        return Autoregressive(saved.number("rho"), saved.count("n_rows"))
    if kind == "known":
        return Known(np.empty(0), saved.number("log_determinant"), np.arange(0))
    encoder = restore_encoder(saved.part("design")) if saved.has("design") else None
    form, delta = saved.text("form", ("exponential", "power")), saved.floats("delta", None)
    function = VarianceFunction(form, encoder, None, delta, saved.number("mean"))
    return Unequal(function, saved.number("log_determinant"))
