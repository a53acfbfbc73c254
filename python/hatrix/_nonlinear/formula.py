"""Looks up the names of a nonlinear formula, and reads its data."""

from __future__ import annotations

import inspect
import math
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np

from hatrix._data.encoder import MatrixEncoder
from hatrix._data.gathering import Gathered
from hatrix._data.sample import Sample
from hatrix._data.screening import Input, no_rows_error, screen
from hatrix._design import Design
from hatrix._errors import DataError, calling_frame, listing, warn
from hatrix._formula.callees import library_of
from hatrix._formula.expression import Scope
from hatrix._inference.prediction import NewRows
from hatrix._nonlinear.elementary import Elementary, known_functions
from hatrix._nonlinear.syntax import Compiled, Operand, compile_side, split_sides
from hatrix._options import check_choice
from hatrix._store.record import Record, State
from hatrix._store.values import UntrustedError
from hatrix._table.columns import Column, as_labels, as_numbers, as_vector
from hatrix._table.frames import Frame
from hatrix._table.new_data import labelled_rows, plain_rows
from hatrix._table.row_options import RowSource
from hatrix._types import Array, Floats, lazy

# The names that have a meaning if neither the data nor the caller gives them one.
_DEFAULTS = {
    **{"pi": math.pi, "Inf": math.inf, "inf": math.inf, "np": np, "numpy": np, "math": math},
    **{"TRUE": 1.0, "FALSE": 0.0, "True": 1.0, "False": 0.0},
}


@dataclass(eq=False)
class Side:
    """One side of a formula, as a function of its columns and parameters.

    A name that is neither a parameter nor a constant is a column.
    """

    text: str
    parameters: tuple[str, ...]
    constants: dict[str, float]
    functions: dict[str, Elementary]  # These are the caller's own.

    @staticmethod
    def bind(
        text: str, parameters: tuple[str, ...], frame: Frame, variables: Mapping[str, Any]
    ) -> Side:
        """Decide what each name refers to, and copy what it takes from the caller."""
        compiled, constants = compile_side(text, _redefined(variables)), {}
        for name, level in compiled.operands:
            if name in frame or (name in parameters and level is None):
                continue
            value = _look_up(name, frame, variables)
            if name in parameters or (level is not None and isinstance(value, Real)):
                raise DataError(f"the number {name!r} is compared with text; compare a column")
            if isinstance(value, Real | np.bool_) or getattr(value, "shape", None) == ():
                constants[name] = float(as_numbers(np.array([value]), repr(name))[0])
            elif not (name in variables and np.ndim(value)):
                raise DataError(
                    f"{name!r} in the formula is not a parameter, a column or a number of the "
                    f"caller's. If it is a parameter, add it to start; {frame.no_such_column(name)}"
                )
            elif len(value) != frame.n_rows:
                frame.aligned(value, f"the variable {name!r}")  # This raises the usual error.
        functions = {name: _look_up(name, frame, variables) for name in compiled.calls}
        if unknown := [name for name, function in functions.items() if not callable(function)]:
            raise DataError(
                f"the formula calls {unknown[0]!r}, which is not defined. Define it before the "
                "fit, or use a known function such as exp, log, pmax or ifelse. For a summary such "
                "as a mean or a maximum, compute the number first"
            )
        return Side(text, parameters, constants, functions)

    @property
    def _compiled(self) -> Compiled:
        return compile_side(self.text, frozenset(self.functions))

    @lazy
    def columns(self) -> list[Operand]:
        others = {*self.parameters, *self.constants}
        return [x for x in self._compiled.operands if x.name not in others]

    @property
    def only_column(self) -> str | None:
        """The name of the column, if there is just one and it is numeric."""
        is_single = len(self.columns) == 1 and self.columns[0].level is None
        return self.columns[0].name if is_single else None

    def __call__(self, x: Floats, *parameters: Any) -> Any:
        """Evaluate the side. `x` has a row for each column, or is a vector if there is only one."""
        compiled, columns = self._compiled, iter(np.atleast_2d(x))
        scalars = self.constants | dict(zip(self.parameters, parameters, strict=True))
        return compiled.function(
            *[self.functions[name] for name in compiled.calls],
            *[scalars[name] if name in scalars else next(columns) for name, _ in compiled.operands],
        )

    def read(self, column: Callable[[str], Column], n_rows: int) -> tuple[Floats, list[Input]]:
        """Return a float64 copy of the columns, one to a row, and each as an input to screen."""
        x, inputs = np.empty((len(self.columns), n_rows)), []
        for values, (name, level) in zip(x, self.columns, strict=True):
            what = f"column {name!r}"
            found = as_vector(column(name), what)
            values[:] = _numbers(found, name) if level is None else _indicator(found, name, level)
            inputs.append(Input(what, values))
        return x, inputs

    def new_rows(self, new: Any) -> NewRows:
        """Read the rows to predict. If the side has one column, its values may come alone."""
        if (frame := labelled_rows(new, [x.name for x in self.columns])) is None:
            name = self.only_column
            frame = Frame({name: plain_rows(new, 1)} if name else new, "the new data")
        x, inputs = self.read(frame.column, frame.n_rows)
        return NewRows(Design.of(x.T), None, screen(inputs, frame.n_rows, "drop"), new)

    def check_row_by_row(self, x: Floats, parameters: Array) -> None:
        """Refuse a caller's function that reads other rows, as `np.mean` and `np.cumsum` do."""
        if not self.functions or (n := x.shape[-1]) < 2:
            return
        with np.errstate(all="ignore"):
            whole = np.broadcast_to(np.ravel(self(x.copy(), *parameters)), n)
            rounding = 1e-9 * np.abs(whole[np.isfinite(whole)]).max(initial=0.0)
            for rows in (slice(n // 2), slice(n // 2, None), slice(None, None, -2)):
                part = np.ravel(self(x[..., rows].copy(), *parameters))
                if not np.allclose(part, whole[rows], 1e-6, rounding, equal_nan=True):
                    raise DataError(
                        f"{listing(self.functions)} makes the value in one row depend on other "
                        "rows, so new or resampled data would change the model; compute that "
                        "number or column before the fit"
                    )

    def state(self) -> State:
        return {"text": self.text, "constants": self.constants, "functions": self.functions}

    @staticmethod
    def restore(saved: Record, parameters: tuple[str, ...]) -> Side:
        text, numbers, functions = (
            saved.text("text"),
            saved.part("constants"),
            saved.part("functions"),
        )
        for name in compile_side(text, frozenset(functions.state)).calls:
            if not saved.trusted:
                raise UntrustedError(name)
            functions.require(callable(functions.state.get(name)), name, "a function")
        constants = {name: float(numbers.number(name)) for name in numbers.state}
        return Side(text, parameters, constants, dict(functions.state))


def _redefined(variables: Mapping[str, object]) -> frozenset[str]:
    """Return the names of known functions for which the caller has written another function."""
    found = ((name, variables[name]) for name in known_functions() if name in variables)
    return frozenset(name for name, x in found if inspect.isfunction(x) and not library_of(x))


def _look_up(name: str, frame: Frame, variables: Mapping[str, Any]) -> Any:
    """Return the caller's value for a name such as `k` or `special.j0`, or else None."""
    root, *attributes = name.split(".")
    if attributes and root in frame:  # The caller's `x` must not stand in for the column in x.mean.
        return None
    found = variables.get(root, _DEFAULTS.get(root))
    return reduce(lambda owner, attribute: getattr(owner, attribute, None), attributes, found)


def _numbers(column: Column, name: str) -> Array:
    try:
        return as_numbers(column, f"column {name!r}")
    except DataError as error:
        raise DataError(
            f"{str(error).partition('; convert')[0]}; convert it to numbers, or if it holds "
            f'groups, use an indicator such as ({name} == "a")'
        ) from None


def _indicator(column: Column, name: str, level: str) -> Floats:
    labels = as_labels(column, f"column {name!r}")
    if not all(isinstance(x, str) for x in labels.levels):
        raise DataError(
            f"column {name!r} is not text, so it never equals {level!r}; drop the quotes"
        )
    return np.where(labels.codes < 0, np.nan, labels.recoded([level]).codes == 0)


def read_formula(
    formula: str,
    data: Any,
    parameters: tuple[str, ...],
    options: Mapping[str, Any],
    cluster: Any,
    missing: str | None,
) -> tuple[Side, Floats, Sample]:
    """Return the right side, its columns in all rows of the data, and the sample."""
    check_choice("missing", missing, ("drop", "raise", None))
    frame, caller = Frame(data), calling_frame()[0]
    variables = ChainMap(caller.f_locals, caller.f_globals)
    texts = split_sides(formula)
    _check_parameters(parameters, texts, frame, _redefined(variables))
    if frame.n_rows == 0:
        raise no_rows_error([], 0)
    left = Side.bind(texts[0], (), frame, variables)
    right = Side.bind(texts[1], parameters, frame, variables)
    column = Scope(frame, variables).column

    rows = Gathered(RowSource(frame.what, frame.n_rows, frame, frame.index), two_level=False)
    rows.read_options(options, cluster, ())
    (y, y_inputs), (x, x_inputs) = (side.read(column, frame.n_rows) for side in (left, right))
    for values, (name, level) in zip([*y, *x], left.columns + right.columns, strict=True):
        if level is not None and not (values == 1).any():
            levels = listing(as_labels(column(name), name).levels)
            raise DataError(f"column {name!r} never equals {level!r}; use one of {levels}")
    rows.inputs += y_inputs + x_inputs
    name = left.only_column if left.text.strip("`") == left.only_column else left.text
    rows.set_response(_response(left, y), name, f"the response {name!r}")
    rows.select(missing or "drop", search=True)
    rows.require_rows()
    return (
        right,
        x,
        rows.sample(MatrixEncoder.of_width(len(x), False), Design.of(x.T).blocks, formula),
    )


def _check_parameters(
    parameters: tuple[str, ...], sides: tuple[str, str], frame: Frame, own: frozenset[str]
) -> None:
    on_left, on_right = ({x.name for x in compile_side(side, own).operands} for side in sides)
    if both := [name for name in parameters if name in frame]:
        raise DataError(
            f"{both[0]!r} is both a parameter in start and a column of the data; rename the "
            "parameter, or leave the column out of the data"
        )
    if misplaced := [name for name in parameters if name in on_left]:
        raise DataError(
            f"the response has the parameter {listing(misplaced)}; move it to the right"
        )
    if unused := [name for name in parameters if name not in on_right]:
        raise DataError(
            f"start has {listing(unused)}, which the formula does not use; remove it from start, "
            "or correct its spelling"
        )


def _response(left: Side, columns: Floats) -> Floats:
    if not left.columns:
        raise DataError(f"the response {left.text!r} uses no column; name one of the data")
    with np.errstate(all="ignore"):
        y = np.array(left(columns.copy()))
    left.check_row_by_row(columns, np.empty(0))
    if y.shape != columns.shape[1:] or y.dtype.kind not in "fiub":
        raise DataError(f"the response {left.text!r} must give a real number for each row")
    if (undefined := np.isnan(y) & ~np.isnan(columns).any(axis=0)).any():
        warn(
            f"the response {left.text!r} is undefined in {undefined.sum():,} rows, first in row "
            f"{undefined.argmax()}; they count as missing"
        )
    return y.astype(float)
