"""The user's model and its derivatives."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hatrix._errors import DataError
from hatrix._nonlinear.formula import Side
from hatrix._nonlinear.inputs import Inputs
from hatrix._nonlinear.uncastable import Uncastable
from hatrix._types import Array, Floats

# How the math module's ValueErrors begin, before Python 3.14 and since.
_OUT_OF_DOMAIN = (
    "math domain error",
    "expected a positive",
    "expected a nonneg",
    "expected a number",
)


@dataclass(eq=False)
class Function:
    """The model as a function of x and the parameters, with their bounds and its derivatives."""

    model: Callable[..., Any] | None  # A loaded fit has none, unless it came from a formula.
    jacobian: Callable[..., Any] | None
    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    derivatives: str = "central differences"  # This may also be "complex step" or "given".

    @property
    def side(self) -> Side | None:
        """The right side of the formula, if the model was given as one."""
        return self.model if isinstance(self.model, Side) else None

    def _call(self, function: Callable[..., Any] | None, x: Inputs, parameters: Array) -> Array:
        if function is None:
            raise DataError("a saved fit has no model function; pass it to hx.load as function=")
        with np.errstate(all="ignore"):
            return np.asarray(function(x.argument(), *parameters))

    def values(self, x: Inputs, parameters: Array) -> Array:
        n_rows = x.values.shape[x.axis]
        try:
            values = self._call(self.model, x, parameters)
        except ArithmeticError:
            return np.full(n_rows, np.nan)
        except ValueError as error:
            if not str(error).startswith(_OUT_OF_DOMAIN):
                raise
            return np.full(n_rows, np.nan)
        if values.shape not in ((), (n_rows,), (n_rows, 1)) or values.dtype.kind not in "fiuc":
            raise DataError(
                f"the model returned {values.dtype} of shape {values.shape}; it must return a "
                f"number for each of the {n_rows:,} rows"
            )
        if values.dtype.kind == "c" and parameters.dtype.kind != "c":
            values = np.where(values.imag == 0, values.real, np.nan)
        return np.broadcast_to(values.ravel(), n_rows).astype(parameters.dtype)

    def slopes(self, x: Inputs, parameters: Floats) -> Floats:
        """Return the Jacobian, with a row for each observation and a column for each parameter."""
        if self.jacobian is not None:
            slopes = self._call(self.jacobian, x, parameters).astype(float)
            shape = (x.values.shape[x.axis], len(parameters))
            if slopes.shape != shape:
                raise DataError(f"jacobian returned the shape {slopes.shape}; it must be {shape}")
            return slopes
        method = self._complex if self.derivatives == "complex step" else self._central
        return np.column_stack([method(x, parameters, j) for j in range(len(parameters))])

    def _complex(self, x: Inputs, parameters: Floats, j: int) -> Floats:
        """Return the derivatives by parameter j, from a tiny step along the imaginary axis."""
        step, moved = 1e-40 * (abs(parameters[j]) or 1.0), parameters.astype(complex)
        if step < 1e-300:  # Underflow would cost such a step its accuracy.
            return self._central(x, parameters, j)
        moved[j] += 1j * step
        slopes = self.values(x, moved).imag / step
        return slopes if np.isfinite(slopes).all() else self._central(x, parameters, j)

    def _central(self, x: Inputs, parameters: Floats, j: int) -> Floats:
        """Return the derivatives by parameter j, from differences with Richardson's extrapolation.

        The step shrinks, and the one at which successive estimates agree best is taken.
        """
        axis, centre = np.eye(len(parameters))[j], self.values(x, parameters)
        value, size = parameters[j], np.abs(np.nan_to_num(centre)).max(initial=0.0)

        bends: dict[float, float] = {}  # the largest second difference at each step

        def quotient(step: float) -> Floats:
            ahead, behind = value + step <= self.upper[j], value - step >= self.lower[j]
            if ahead and behind:
                ends = [self.values(x, parameters + sign * step * axis) for sign in (1, -1)]
                bends[step] = np.abs(ends[0] + ends[1] - 2 * centre).max(initial=0.0)
                return np.asarray((ends[0] - ends[1]) / (2 * step))
            step *= 0.5 if ahead else -0.5  # At a bound, the difference must be one-sided.
            near, far = (self.values(x, parameters + k * step * axis) for k in (1, 2))
            return np.asarray((4 * near - far - 3 * centre) / (2 * step))

        def is_still(step: float) -> bool:
            """Return whether the model is flat here, not just equal on both sides of a peak."""
            step *= 1 if value + step <= self.upper[j] else -1
            moves = np.abs(self.values(x, parameters + step * axis) - centre)
            return bool(moves.max(initial=0.0) <= 1e-15 * size)

        if self.lower[j] == self.upper[j]:
            return np.zeros(len(centre))
        step = 1e-3 * (abs(value) or 1.0)
        with np.errstate(all="ignore"):
            # A parameter near 0 gives no hint of its scale, so the step grows until it has effect.
            while step < 1 and np.abs(quotient(step)).max(initial=0.0) * step < 1e-5 * size:
                step *= 30
            step = min(step, (self.upper[j] - self.lower[j]) / 2)
            step = 2.0 ** math.floor(math.log2(step))  # A power of 2 is added without rounding.
            best, least, coarse = np.full(len(centre), np.nan), np.inf, quotient(step)
            # A large parameter, such as the location of a narrow peak, may need a far smaller step.
            for _ in range(24):
                step /= 4
                fine = quotient(step)
                largest = np.abs(fine).max(initial=0.0)
                if largest == 0 and is_still(step):
                    return best if least < 0.1 else fine
                rounding = 1e-16 * size / step / largest
                error = np.abs(fine - coarse).max(initial=0.0) / largest + rounding
                # Steps that jump over a peak can agree with each other and still be wrong. The sign
                # of that is a second difference that does not shrink with the step.
                if bends.get(step, 0.0) > max(bends.get(4 * step, np.inf) / 2, 1e-4 * size):
                    error = np.inf
                if error < least:
                    best, least = fine + (fine - coarse) / 15, error
                is_past_best = least < 1e-2 and error > 2 * least
                if error <= 1e-6 or is_past_best or step < 4 * math.ulp(value):
                    break
                coarse = fine
        return best

    def checked(self, x: Inputs, parameters: Floats) -> Function:
        """Return a copy with the most accurate kind of derivative that agrees with differences.

        The complex step gives wrong derivatives for some models, such as those that use `abs`.
        """
        plain = replace(self, jacobian=None, derivatives="central differences")
        expected = plain.slopes(x, parameters)

        def errors(slopes: Floats) -> Floats:
            gaps = np.linalg.norm(np.nan_to_num(slopes - expected), axis=0)
            sizes = np.linalg.norm(np.nan_to_num(expected), axis=0)
            # A difference that rounds to zero is no evidence against another derivative.
            is_known = (self.lower < self.upper) & (sizes > 0)
            return np.where(is_known, gaps / np.maximum(sizes, 1e-300), 0.0)

        if self.jacobian is not None:
            if (wrong := errors(self.slopes(x, parameters)) > 1e-2).any():
                raise DataError(
                    f"jacobian's column for {self.names[wrong.argmax()]!r} is not the model's "
                    "derivative; correct it, or leave jacobian= out"
                )
            return replace(self, derivatives="given")
        trial = replace(self, derivatives="complex step")
        try:
            if self.model and (self.side is None or self.side.functions):
                with np.errstate(all="ignore"):
                    self.model(x.argument(), *map(Uncastable, parameters.astype(complex)))
            return trial if (errors(trial.slopes(x, parameters)) < 1e-5).all() else plain
        except Exception:  # A model may raise any error when it is given complex numbers.
            return plain


def parameter_names(model: Callable[..., Any], given: list[str] | int) -> tuple[str, ...]:
    """Return the parameters' names in the order of the model's signature, if it has one.

    `given` is the names in `start`, or its length if it has no names.
    """
    try:
        rest = list(inspect.signature(model).parameters.values())[1:]
    except (TypeError, ValueError):
        rest = []
    names = [x.name for x in rest if x.kind in (x.POSITIONAL_ONLY, x.POSITIONAL_OR_KEYWORD)]
    count = given if isinstance(given, int) else len(given)
    needed = [x.name for x in rest if x.name in names and x.default is x.empty]
    is_open = any(x.kind == x.VAR_POSITIONAL for x in rest)
    if count < len(needed) or (names and count > len(names) and not is_open):
        raise DataError(
            f"start has the length {count}, but the model takes {names}; make them agree"
        )
    if isinstance(given, int):
        return tuple(names[:count] if len(names) >= count else (f"b{j + 1}" for j in range(count)))
    if not names or is_open:
        return tuple(given)
    if set(given) != set(names[:count]):
        raise DataError(f"start names {given}, but the model takes {names}; make them agree")
    return tuple(names[:count])
