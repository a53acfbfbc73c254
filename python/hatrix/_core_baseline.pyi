"""The extension module. `_core_v3` and `_core_v4` are the same, for wider instruction sets."""

from collections.abc import Callable

from hatrix._design import Design
from hatrix._records import (
    ClusterMeat,
    CoxResult,
    Differences,
    Estimator,
    Evaluation,
    FamilyRecord,
    FamilyRows,
    GlmPass,
    GlmProblem,
    GlmResult,
    Hazards,
    LeastSquaresResult,
    Leverages,
    LinearRecord,
    LocalRule,
    ManyEstimates,
    PathSettings,
    Pilot,
    Plan,
    PointsRecord,
    Projection,
    RawPath,
    Refit,
    ResponseSummary,
    RestrictedGlm,
    RobustProblem,
    RobustResult,
    RobustScatter,
    RowMeat,
    Scheme,
    Schoenfeld,
    Smoothed,
    Solved,
    SplineScores,
    SplineWithoutEach,
    TimesRecord,
    Trends,
    Units,
    Updated,
    VarianceFit,
    VarianceProblem,
    WildClusters,
    WildSums,
)
from hatrix._types import Array, Floats, Integers, Mask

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
) -> RowMeat: ...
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
    keeps_spectra: bool,
    /,
) -> ClusterMeat: ...
def least_squares(design: Design, weights: Floats | None, method: str, /) -> LeastSquaresResult: ...
def update_fit(
    root: Floats, basis: Floats, coef: Floats, rss: float, rows: Floats, sign: float, /
) -> Updated | None: ...
def differences(design: Design, basis: Floats, weights: Floats | None, /) -> Differences: ...
def residuals_and_leverage(
    design: Design, factors: Floats, basis: Floats, weights: Floats | None, /
) -> Leverages: ...
def family_rows(family: FamilyRecord, y: Floats, predictor: Floats, /) -> FamilyRows: ...
def glm(design: Design, model: GlmProblem, start: Floats, /) -> GlmResult: ...
def restricted_glm(
    design: Design,
    kept: Integers,
    model: GlmProblem,
    start: Floats,
    normals: Floats,
    targets: Floats,
    /,
) -> RestrictedGlm: ...
def heteroskedastic(problem: VarianceProblem, fitted: Floats, /) -> VarianceFit: ...
def robust_start(design: Design, y: Floats, multipliers: Floats | None, /) -> Solved: ...
def m_estimate(problem: RobustProblem, start: Floats, estimator: Estimator, /) -> RobustResult: ...
def high_breakdown(
    problem: RobustProblem,
    base: Floats,
    criterion: str,
    coverage: int,
    starts: int,
    seed: int,
    x_weights: Floats,
    /,
) -> RobustResult: ...
def robust_scatter(
    design: Design, coverage: int, median: float, cutoff: float, /
) -> RobustScatter: ...
def quantiles(
    problem: RobustProblem,
    start: Floats,
    basis: Floats,
    levels: Floats,
    tol: float,
    max_iter: int,
    /,
) -> list[RobustResult]: ...
def draws(scheme: Scheme, first: int, count: int, /) -> Floats: ...
def replicate_changes(data: LinearRecord, first: int, count: int, /) -> Floats: ...
def replicate_squares(
    data: LinearRecord,
    first: int,
    changes: Floats,
    directions: Floats,
    inflation: Floats | None,
    all_pairs: bool,
    /,
) -> Floats: ...
def wild_cluster_sums(clusters: WildClusters, first: int, count: int, /) -> WildSums: ...
def wild_cluster_limit(parts: Floats, needed: int, tie: float, /) -> float: ...
def refit_replicates(plan: Plan, model: Refit, first: int, count: int, /) -> Floats: ...
def replicate_covariances(
    plan: Plan, model: Refit, first: int, coefs: Floats, classical: bool, /
) -> Floats: ...
def working_units(design: Design, /) -> Units: ...
def materialize(design: Design, weights: Floats | None, /) -> Floats: ...
def group_grams(
    design: Design, weights: Floats | None, codes: Integers | None, count: int, /
) -> list[Floats]: ...
def gram_paths(
    pairs: list[tuple[Floats, Floats | None]], settings: PathSettings, /
) -> list[RawPath]: ...
def column_paths(
    x: Design,
    model: GlmProblem,
    settings: PathSettings,
    folds: Integers | None,
    count: int,
    /,
) -> list[RawPath]: ...
def lars_path(x: Design, model: GlmProblem, settings: PathSettings, /) -> RawPath: ...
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
def held_out_residuals(
    design: Design,
    basis: Floats,
    residuals: Floats,
    weights: Floats,
    order: Integers,
    starts: Integers,
    /,
) -> Floats: ...
def extend_triangle(
    matrix: Floats, rank: int, candidates: list[int], tolerance: float, /
) -> Integers: ...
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
def cox(design: Design, times: TimesRecord, tol: float, max_iter: int, /) -> CoxResult: ...
def cox_score_residuals(design: Design, times: TimesRecord, coef: Floats, /) -> Floats: ...
def cox_schoenfeld(design: Design, times: TimesRecord, coef: Floats, /) -> Schoenfeld: ...
def cox_trends(design: Design, times: TimesRecord, coef: Floats, trend: Floats, /) -> Trends: ...
def cox_hazards(times: TimesRecord, predictor: Floats, /) -> Hazards: ...
def accumulate_curves(values: Floats, starts: Integers, kind: str, /) -> Floats: ...
def evaluate_steps(
    knots: Floats,
    values: Floats,
    starts: Integers,
    strata: Integers,
    times: Floats,
    first: float,
    /,
) -> Floats: ...
def concordance(times: TimesRecord, ranks: Integers, /) -> float: ...
def local_polynomial(
    points: PointsRecord, rule: LocalRule, places: Floats, tolerance: float, with_variance: bool, /
) -> Smoothed: ...
def gasser_muller(
    points: PointsRecord, rule: LocalRule, places: Floats, tolerance: float, with_variance: bool, /
) -> Smoothed: ...
def loess_surface(
    points: PointsRecord, rule: LocalRule, places: Floats, tolerance: float, with_variance: bool, /
) -> Smoothed: ...
def robustness_weights(
    points: PointsRecord, rule: LocalRule, tolerance: float, iterations: int, /
) -> Floats: ...
def spline_variances(
    points: PointsRecord, penalty: float, places: Floats, posterior: Floats, /
) -> Floats: ...
def spline_scores(points: PointsRecord, penalties: Floats, /) -> SplineScores: ...
def spline_without_each(points: PointsRecord, penalty: float, /) -> SplineWithoutEach: ...

SEPARATED_VARIANCE: float

def fit_groups(
    design: Design, model: GlmProblem | Floats | None, codes: Integers, count: int, /
) -> ManyEstimates: ...
def fit_columns(
    before: Design,
    columns: Design,
    after: Design,
    chosen: Integers,
    model: GlmProblem | Floats | None,
    start: Floats,
    kept: int,
    /,
) -> ManyEstimates: ...
def project_columns(
    columns: Design, left: Floats, weights: Floats | None, shifts: bool, /
) -> Projection: ...
def replicate_grams(data: LinearRecord, first: int, count: int, /) -> Floats: ...
def reweighted_changes(grams: Floats, rank: int, /) -> Floats: ...
def content_hash(design: Design, screens: bool, /) -> int: ...
def least_squares_pass(
    design: Design, weights: Floats | None, kind: str, coef: Floats | None, /
) -> Floats: ...
def glm_evaluation(
    design: Design,
    model: GlmProblem,
    response: ResponseSummary,
    request: GlmPass,
    with_gram: bool,
    /,
) -> Evaluation: ...
def glm_triangle(
    design: Design, model: GlmProblem, response: ResponseSummary, request: GlmPass, floor: float, /
) -> Floats: ...
def streamed_least_squares(
    header: Design,
    count: Callable[[], int],
    ask: Callable[[str, Floats | None], Floats],
    method: str,
    /,
) -> LeastSquaresResult: ...
def glm_pilot(design: Design, model: GlmProblem, /) -> Pilot | None: ...
def streamed_glm(
    header: Design,
    evaluate: Callable[[GlmPass, bool], Evaluation],
    triangle: Callable[[GlmPass, float], Floats],
    model: GlmProblem,
    response: ResponseSummary,
    start: Floats,
    pilot: Pilot | None,
    /,
) -> GlmResult: ...
