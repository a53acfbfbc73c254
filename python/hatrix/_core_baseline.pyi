"""The extension module. `_core_v3` and `_core_v4` are the same, for wider instruction sets."""

from collections.abc import Callable

from hatrix._data.design import Design
from hatrix._types import Floats, Integers, Mask

_Solution = tuple[Floats, Floats, Floats, Floats, Floats, Integers, Floats, Floats, int]

eigen_version: str

class NonFiniteData(ValueError): ...

def set_thread_source(source: Callable[[], int], /) -> None: ...
def find_bad_values(design: Design, missing: Mask, /) -> int: ...
def fingerprint(design: Design, /) -> int: ...
def multiply(design: Design, factors: Floats, /) -> Floats: ...
def quadratic_forms(design: Design, basis: Floats, middle: Floats | None, /) -> Floats: ...
def row_meat(
    design: Design,
    basis: Floats,
    scores: Floats,
    weights: Floats | None,
    counts: Floats | None,
    power: int,
    /,
) -> tuple[Floats, Integers]: ...
def cluster_scores(design: Design, scores: Floats, codes: Integers, clusters: int, /) -> Floats: ...
def serial_meat(design: Design, basis: Floats, scores: Floats, lags: int, /) -> Floats: ...
def adjusted_cluster_meat(
    design: Design,
    basis: Floats,
    residuals: Floats,
    weights: Floats | None,
    counts: Floats | None,
    starts: Integers,
    cr3: bool,
    /,
) -> Floats: ...
def least_squares(
    design: Design, weights: Floats | None, method: str, /
) -> tuple[_Solution, float, float | None, str, Floats]: ...
