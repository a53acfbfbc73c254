"""Checks of the options that mean the same everywhere."""

from __future__ import annotations

from collections.abc import Collection
from numbers import Integral, Real

import numpy as np


def check_choice(name: str, value: object, choices: Collection[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")


def check_level(level: float) -> None:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, as 0.95 does; got {level!r}")


def check_count(name: str, value: object, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}; got {value!r}")
    return int(value)


def check_limits(tol: float, max_iter: int) -> tuple[float, int]:
    if not isinstance(tol, Real) or not 0 < tol < 1:
        raise ValueError(f"tol must lie between 0 and 1, as 1e-8 does; got {tol!r}")
    return float(tol), min(check_count("max_iter", max_iter, 1), 10**9)


def check_number(name: str, value: object, low: float, high: float, rules: str = "") -> float:
    """Return the value as a float, if it is a finite number from `low` to `high`.

    `rules` describes, for the error message, any other values that the option accepts.
    """
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if low <= number <= high and np.isfinite(number):
            return number
    span = f"of at least {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
    raise ValueError(f"{name} must be a number {span}{rules and ', or '}{rules}; got {value!r}")


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def seed_key(seed: int | np.random.Generator | None) -> int:
    """Return the 64-bit seed of the core's random numbers. This advances a NumPy Generator."""
    if seed is not None and not isinstance(seed, np.random.Generator):
        check_count("seed", seed, 0)
    return int(np.random.default_rng(seed).integers(2**64, dtype=np.uint64))
