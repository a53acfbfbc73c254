"""The extension module. `_core_v3` and `_core_v4` are the same, for wider instruction sets."""

from collections.abc import Callable
from typing import Any

from hatrix._data.design import Design
from hatrix._glm.model import Model
from hatrix._penalized.problem import Settings, Sparse
from hatrix._resample.linear import Linear
from hatrix._resample.plan import Plan
from hatrix._resample.scheme import Scheme
from hatrix._robust.problem import Estimator, Problem
from hatrix._smooth.points import Points
from hatrix._survival.times import Times
from hatrix._types import Array, Floats, Integers, Mask

_Solution = tuple[Floats, Floats, Floats, Floats, Floats, Integers, Floats, Floats, int]

_Outcome = tuple[str, int, float, float, float, float]
_Robust = tuple[Floats, float, int, str]
_Path = tuple[Floats, Integers, Integers, Floats, Floats, float, str]
_Rule = tuple[str, int, int, float, int]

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
    scores: Floats | None,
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
) -> tuple[Floats, Floats]: ...
def least_squares(
    design: Design, weights: Floats | None, method: str, /
) -> tuple[_Solution, float, float | None, str, Floats]: ...
def update_fit(
    root: Floats, basis: Floats, coef: Floats, rss: float, rows: Floats, sign: float, /
) -> tuple[Floats, Floats, Floats, float] | None: ...
def differences(
    design: Design, basis: Floats, weights: Floats | None, /
) -> tuple[Floats, Floats]: ...
def residuals_and_leverage(
    design: Design, factors: Floats, basis: Floats, weights: Floats | None, /
) -> tuple[Floats, Floats, int]: ...
def family_rows(family: tuple[str, float, str], y: Floats, predictor: Floats, /) -> Floats: ...
def glm(design: Design, model: Model, start: Floats, /) -> tuple[_Solution | None, _Outcome]: ...
def restricted_glm(
    design: Design, kept: Integers, model: Model, start: Floats, normals: Floats, targets: Floats, /
) -> tuple[Floats, float, float, _Outcome]: ...
def robust_start(design: Design, y: Floats, multipliers: Floats | None, /) -> _Solution: ...
def m_estimate(problem: Problem, start: Floats, estimator: Estimator, /) -> _Robust: ...
def high_breakdown(
    problem: Problem,
    base: Floats,
    criterion: str,
    coverage: int,
    starts: int,
    seed: int,
    x_weights: Floats,
    /,
) -> _Robust: ...
def quantiles(
    problem: Problem, start: Floats, basis: Floats, levels: Floats, tol: float, max_iter: int, /
) -> list[_Robust]: ...
def draws(scheme: Scheme, first: int, count: int, /) -> Floats: ...
def replicate_changes(data: Linear, first: int, count: int, /) -> Floats: ...
def replicate_squares(
    data: Linear,
    first: int,
    changes: Floats,
    directions: Floats,
    inflation: Floats | None,
    all_pairs: bool,
    /,
) -> Floats: ...
def refit_replicates(plan: Plan, model: tuple[Any, ...], first: int, count: int, /) -> Floats: ...
def replicate_covariances(
    plan: Plan, model: tuple[Any, ...], first: int, coefs: Floats, classical: bool, /
) -> Floats: ...
def working_units(design: Design, /) -> tuple[Floats, Floats]: ...
def materialize(design: Design, weights: Floats | None, /) -> Floats: ...
def group_grams(
    design: Design, weights: Floats | None, codes: Integers | None, count: int, /
) -> list[Floats]: ...
def gram_paths(pairs: list[tuple[Floats, Floats | None]], settings: Settings, /) -> list[_Path]: ...
def column_paths(
    x: Design | Sparse, model: Model, settings: Settings, folds: Integers | None, count: int, /
) -> list[_Path]: ...
def lars_path(x: Design | Sparse, model: Model, settings: Settings, /) -> _Path: ...
def leave_one_out_squares(
    design: Design,
    basis: Floats,
    residual: Floats,
    effects: Floats,
    shrinkage: Floats,
    weights: Floats | None,
    counts: Floats | None,
    /,
) -> Floats: ...
def search_subsets(
    inverse: Floats,
    coef: Floats,
    rss: float,
    widths: Integers,
    costs: Integers,
    needs: Array,
    max_terms: int,
    subsets: Array,
    known: Floats,
    /,
) -> Array: ...
def cox(
    design: Design, times: Times, tol: float, max_iter: int, /
) -> tuple[Floats, Floats, Integers, tuple[str, int, float, float, float, Floats]]: ...
def cox_score_residuals(design: Design, times: Times, coef: Floats, /) -> Floats: ...
def cox_schoenfeld(design: Design, times: Times, coef: Floats, /) -> tuple[Floats, Integers]: ...
def cox_trends(
    design: Design, times: Times, coef: Floats, trend: Floats, /
) -> tuple[Floats, Floats, Floats, Floats]: ...
def cox_hazards(times: Times, predictor: Floats, /) -> tuple[float, Floats, Integers, Floats]: ...
def concordance(times: Times, ranks: Integers, /) -> float: ...
def local_polynomial(
    points: Points, rule: _Rule, places: Floats, tolerance: float, with_variance: bool, /
) -> Floats: ...
def gasser_muller(
    points: Points, rule: _Rule, places: Floats, tolerance: float, with_variance: bool, /
) -> Floats: ...
def loess_surface(
    points: Points, rule: _Rule, places: Floats, tolerance: float, with_variance: bool, /
) -> Floats: ...
def spline_scores(points: Points, penalties: Floats, /) -> Floats: ...
def spline_without_each(points: Points, penalty: float, /) -> Floats: ...

SEPARATED_VARIANCE: float

def fit_groups(
    design: Design, model: Model | Floats | None, codes: Integers, count: int, /
) -> tuple[Floats, Floats, Floats]: ...
def fit_columns(
    before: Design,
    columns: Design,
    after: Design,
    chosen: Integers,
    model: Model | Floats | None,
    start: Floats,
    kept: int,
    /,
) -> tuple[Floats, Floats, Floats]: ...
def project_columns(
    columns: Design, left: Floats, weights: Floats | None, shifts: bool, /
) -> Floats: ...
def replicate_grams(data: Linear, first: int, count: int, /) -> Floats: ...
def reweighted_changes(grams: Floats, rank: int, /) -> Floats: ...
def content_hash(design: Design, screens: bool, /) -> int: ...
def least_squares_pass(
    design: Design, weights: Floats | None, kind: str, coef: Floats | None, /
) -> Floats: ...
def glm_pass(
    design: Design,
    model: Model,
    response: Floats,
    depth: str,
    kind: int,
    softening: float,
    coef: Floats,
    floor: float,
    /,
) -> Any: ...
def streamed_least_squares(
    header: Design, ask: Callable[..., Any], method: str, /
) -> tuple[_Solution, float, float | None, str, Floats]: ...
def glm_pilot(design: Design, model: Model, /) -> Floats | None: ...
def streamed_glm(
    header: Design,
    ask: Callable[..., Any],
    model: Model,
    response: Floats,
    start: Floats,
    pilot: Floats | None,
    /,
) -> tuple[_Solution | None, _Outcome]: ...
