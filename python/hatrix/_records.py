"""The named tuples that the kernels take and return. The bindings read and fill them by name.

Arrays with a value for each row are contiguous, and cover the rows of the design that goes with
them. "Working" coefficients belong to the shifted and scaled columns that the kernels see.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from hatrix._design import Design
from hatrix._types import Floats, Integers

# Designs and least squares.


class Units(NamedTuple):
    """The kernels see each column as (x - shift) * scale."""

    shift: Floats
    scale: Floats


class Solved(NamedTuple):
    """A fitted linear predictor. `Solution` describes the fields, and adds the rows."""

    coef: Floats
    working_coef: Floats
    unscaled_se: Floats
    basis: Floats
    root: Floats
    kept: Integers
    all_shifts: Floats
    all_scales: Floats
    fingerprint: int


class LeastSquaresResult(NamedTuple):
    solved: Solved
    origin: float  # the constant that was subtracted from the response
    rss: float | None  # None if it is beyond the range of float64
    solver: str
    effects: Floats  # the shifted response in whitened coordinates


class Updated(NamedTuple):
    """A least-squares fit after rows were added or dropped."""

    root: Floats
    basis: Floats
    working_coef: Floats
    rss: float


class Differences(NamedTuple):
    """Sums over the differences between neighbouring rows of the whitened design."""

    gram: Floats  # of the first differences
    second_squares: Floats  # each column's sum of squared second differences


class Leverages(NamedTuple):
    residuals: Floats
    leverage: Floats
    fingerprint: int


class RowMeat(NamedTuple):
    meat: Floats
    saturated: Integers  # the rows of leverage 1


class ClusterMeat(NamedTuple):
    meat: Floats
    unknown: Floats  # projects onto the directions that only one cluster determines


# Generalised linear models.


class FamilyRecord(NamedTuple):
    """A variance function and a link."""

    name: str
    variance: str  # "binomial" is μ(1 - μ), "power" is μ^power, "negative_binomial" is μ + μ²/θ
    link: str
    power: float = 0.0
    theta: float = 0.0
    estimates_theta: bool = False  # if set, θ is estimated, starting from `theta` if that is not 0


class GlmProblem(NamedTuple):
    family: FamilyRecord
    y: Floats  # a proportion, for the binomial
    weights: Floats | None = None  # the product of weights, trials and freq
    offset: Floats | None = None
    tol: float = 1e-8
    max_iter: int = 200
    information: str = "expected"
    firth: bool = False


class FamilyRows(NamedTuple):
    """Each row's terms at a prior weight of 1. Derivatives are by the linear predictor."""

    mean: Floats
    slope: Floats  # of the mean
    score: Floats
    expected: Floats  # information
    observed: Floats  # information
    deviance: Floats


class GlmResult(NamedTuple):
    solved: Solved | None  # None if no start gave means inside the family's range
    termination: str
    iterations: int
    deviance: float
    pearson: float
    theta: float
    theta_se: float  # 0 unless θ was estimated


class RestrictedGlm(NamedTuple):
    working_coef: Floats
    termination: str
    deviance: float
    score_squares: float  # Rao's statistic at a dispersion of 1
    log_determinant: float  # of the information


class ResponseSummary(NamedTuple):
    """What a fit to data in chunks knows of the whole response before its first step."""

    rows: float
    mean_weight: float
    mean: float
    mean_size: float  # the mean of |y|
    largest: float
    least_offset: float  # NaN without an offset
    most_offset: float


class GlmPass(NamedTuple):
    """One pass over the chunks, as the solver asks for it."""

    kind: str  # which weights the rows get, such as "expected" or "observed"
    working_coef: Floats
    softening: float = 0.0


class Evaluation(NamedTuple):
    """What such a pass gives."""

    deviance: float
    pearson: float
    score: Floats
    gram: Floats
    largest_weight: float


class Pilot(NamedTuple):
    """A fit to a sample of the rows. Pilots of several chunks merge by adding their fields."""

    information: Floats
    target: Floats  # the information times the coefficients
    deviance: float


class VarianceProblem(NamedTuple):
    """A linear model whose log standard deviation is linear in some variables."""

    design: Design  # the last column is y
    y: Floats  # less the offset
    offset: Floats | None
    variables: Design | None  # with an intercept; None stands for the fitted mean
    is_power: bool  # whether the logarithm of the fitted mean is taken
    rank: int
    tol: float
    max_iter: int


class VarianceFit(NamedTuple):
    termination: str
    iterations: int
    delta: Floats  # the variables' coefficients in the log standard deviation
    mean: float  # of that linear predictor
    weights: Floats
    fit: LeastSquaresResult | None  # with those weights; None if the estimation failed


# Robust and quantile regression.


class RobustProblem(NamedTuple):
    design: Design  # in working units, with each row repeated `freq` times
    kept: Integers  # the independent columns
    y: Floats  # less its origin
    multipliers: Floats | None  # each row of X and y is multiplied by its own


class Estimator(NamedTuple):
    """An M-estimator. The defaults give least squares: Huber's loss with a bend out of reach."""

    loss: str = "huber"
    c: float = 1e300
    scale: str | float = 1.0  # the rule that estimates it, or a fixed value
    x_weights: Floats | None = None
    schweppe: bool = False
    resolution: float = 0.0  # a smaller residual is rounding error
    tol: float = 1e-8
    max_iter: int = 1


class RobustResult(NamedTuple):
    working_coef: Floats
    scale: float
    iterations: int
    termination: str


class RobustScatter(NamedTuple):
    """The robust distance of a row x is the norm of (x - centre) @ whitener."""

    centre: Floats
    whitener: Floats


# The lasso.


class PathSettings(NamedTuple):
    l1_ratio: float
    standardize: bool
    factors: Floats  # the first is the intercept's, whether or not the model has one
    scale: Floats  # of the working columns
    penalties: Floats
    is_relative: bool  # whether `penalties` are shares of the largest that matters
    tol: float
    max_iter: int
    tick: Callable[[], None] | None = None  # called after each penalty


class RawPath(NamedTuple):
    """The solutions along a path. Solution k has the entries from starts[k] to starts[k + 1]."""

    penalties: Floats  # all that were asked for, of which the first few may have been solved
    starts: Integers
    support: Integers  # the column of each entry, where 0 is the intercept
    values: Floats
    deviance: Floats  # the mean over the rows fitted
    held_out: Floats  # the total deviance of the rows left out
    violation: Floats  # of the optimality conditions
    null_deviance: float
    end: str


# Cox regression.


class TimesRecord(NamedTuple):
    """Survival times as ranks, so that tied times are equal integers."""

    values: Floats  # the time of each rank
    exits: Integers
    entries: Integers | None
    strata: Integers | None
    events: Floats
    weights: Floats | None
    offset: Floats | None
    efron: bool


class CoxResult(NamedTuple):
    working_coef: Floats
    information: Floats
    kept: Integers
    termination: str
    iterations: int
    loglik: float
    null_loglik: float
    null_score_squares: float
    escape: Floats  # the direction in which the likelihood keeps rising; empty if there is none


class Hazards(NamedTuple):
    loglik: float
    expected: Floats  # each row's expected number of events
    rows: Integers  # one event for each stratum and event time, from the last time back
    log_increments: Floats  # the cumulative hazard's jump there, at a linear predictor of 0


class Schoenfeld(NamedTuple):
    residuals: Floats  # a column for each event
    rows: Integers


class Trends(NamedTuple):
    """The derivatives by the coefficients of x·g(t), for a function g of time."""

    score: Floats
    cross_information: Floats  # between those coefficients and the model's own
    information: Floats


# Smoothers.


class PointsRecord(NamedTuple):
    """A smoother's data, sorted by x if that is one column."""

    x: Floats
    weights: Floats
    y: Floats  # less its centre, over its spread
    order: Integers  # each point's position among the rows used, which copies of a row share
    centre: float
    spread: float


class LocalRule(NamedTuple):
    """How a local polynomial is fitted around each place."""

    kernel: str
    degree: int
    derivative: int
    bandwidth: float  # with `neighbours`, a multiple of the distance to the farthest of them
    neighbours: int = 0


class Smoothed(NamedTuple):
    values: Floats
    unit_leverage: Floats  # the leverage that a point of weight 1 has at that place
    variances: Floats  # at an error variance of 1; empty unless they were asked for


class SplineScores(NamedTuple):
    """Each field has a value for each penalty."""

    rss: Floats
    press: Floats  # the sum of the squared leave-one-out residuals
    df_resid: Floats  # the sum of 1 - leverage


class SplineWithoutEach(NamedTuple):
    """The spline at each point, as fitted to the other points alone."""

    values: Floats
    slopes: Floats
    variances: Floats


# Many models.


class ManyEstimates(NamedTuple):
    """Each field has a row or a value for each model."""

    coef: Floats
    errors: Floats  # the standard errors at a dispersion of 1
    status: Floats  # 0 for a model that was fitted
    nobs: Floats
    deviance: Floats
    pearson: Floats


class Projection(NamedTuple):
    """The columns of a matrix, projected on some directions among the rows."""

    along: Floats  # a row for each direction
    squares: Floats
    shifts: Floats


# Resampling.


class Scheme(NamedTuple):
    """What is drawn in each replicate; cpp/hatrix/resample/draws.h describes each kind."""

    kind: str
    seed: int
    rows: int
    parameter: float = 0.0  # a block's length, or the θ or power of the law that is drawn from
    clusters: Integers | None = None
    pool: Floats | None = None  # the values that are drawn from, or the means of the draws
    sizes: Floats | None = None
    strata: Integers | None = None

    @property
    def draws_weights(self) -> bool:
        """Whether a replicate reweights the rows. Otherwise it draws a new response."""
        return self.kind in ("original", "pairs", "bayesian", "block")

    def unchanged(self) -> Scheme:
        """Return the scheme whose one replicate is the data themselves."""
        return Scheme("original", 0, self.rows, clusters=self.clusters)


class LinearRecord(NamedTuple):
    """A least-squares fit, whose replicates need no refit."""

    design: Design
    basis: Floats
    weights: Floats | None
    residuals: Floats | None  # what each draw multiplies; None if the draws are the residuals
    scheme: Scheme


class WildClusters(NamedTuple):
    """Sums over each cluster; cpp/hatrix/resample/wild_cluster.h describes their columns."""

    scores: Design
    slopes: Design
    equations: int
    scheme: Scheme
    support: Floats | None  # if given, the replicates run through every pattern of these values


class WildSums(NamedTuple):
    """Each field has a column for each replicate."""

    changes: Floats  # of the estimate, in the tested directions
    meats: Floats  # the cross-products of the replicate's own cluster scores, flattened


class Plan(NamedTuple):
    """What every refitted replicate starts from. A new response is base + carrier * draw."""

    design: Design
    kept: Integers
    coef: Floats
    root: Floats
    basis: Floats
    scheme: Scheme
    base: Floats | None = None
    carrier: Floats | None = None


class MRefit(NamedTuple):
    problem: RobustProblem
    estimator: Estimator
    s_coef: Floats  # the S-estimate behind an MM-estimate; otherwise empty


class QuantileRefit(NamedTuple):
    problem: RobustProblem
    q: float
    bandwidth: float  # of the kernel estimate of the errors' density
    tol: float
    max_iter: int


class RidgeRefit(NamedTuple):
    y: Floats
    weights: Floats | None
    penalty: Floats  # on each working coefficient
    standardize: bool


class CoxRefit(NamedTuple):
    times: TimesRecord
    tol: float
    max_iter: int


# The models that the core can refit. Each area's bindings register a reader for their own.
Refit = GlmProblem | MRefit | QuantileRefit | RidgeRefit | CoxRefit
