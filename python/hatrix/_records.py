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
    """The shift and scale of each column. The kernels see it as (x - shift) * scale."""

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
    origin: float  # This constant was subtracted from the response.
    rss: float | None  # This is None if it is beyond the range of float64.
    solver: str
    effects: Floats  # This is Z'Wy, for the whitened design Z and the shifted response y.


class Updated(NamedTuple):
    """A least-squares fit after rows were added or dropped."""

    root: Floats
    basis: Floats
    working_coef: Floats
    rss: float


class Differences(NamedTuple):
    """Sums over the differences between neighbouring rows of the whitened design."""

    gram: Floats  # This is the cross-product matrix of the first differences.
    second_squares: Floats  # This is each column's sum of squared second differences.


class Leverages(NamedTuple):
    residuals: Floats
    leverage: Floats
    fingerprint: int


class RowMeat(NamedTuple):
    meat: Floats
    saturated: Integers  # These rows have leverage 1.


class ClusterMeat(NamedTuple):
    meat: Floats
    unknown: Floats  # This projects onto the directions that only one cluster determines.
    spectra: Floats


# Generalised linear models.


class FamilyRecord(NamedTuple):
    """A variance function and a link."""

    name: str
    # The variance function is μ(1 - μ) for "binomial", μ^power for "power", and μ + μ²/θ for
    # "negative_binomial".
    variance: str
    link: str
    power: float = 0.0
    theta: float = 0.0
    estimates_theta: bool = False  # If set, θ is estimated, starting from `theta` if that is not 0.


class GlmProblem(NamedTuple):
    family: FamilyRecord
    y: Floats  # A binomial response is a proportion.
    weights: Floats | None = None  # This is the product of weights, trials and freq.
    offset: Floats | None = None
    tol: float = 1e-8
    max_iter: int = 200
    information: str = "expected"
    firth: bool = False


class FamilyRows(NamedTuple):
    """Each row's likelihood terms at a prior weight of 1.

    Derivatives are with respect to the linear predictor.
    """

    mean: Floats
    slope: Floats  # This is the derivative of the mean.
    score: Floats
    expected: Floats  # This is the expected information.
    observed: Floats  # This is the observed information.
    deviance: Floats


class GlmResult(NamedTuple):
    # This is None if no starting values gave means inside the family's range.
    solved: Solved | None
    termination: str
    iterations: int
    deviance: float
    pearson: float
    theta: float
    theta_se: float  # This is 0 unless θ was estimated.


class RestrictedGlm(NamedTuple):
    working_coef: Floats
    termination: str
    deviance: float
    score_squares: float  # This is Rao's score statistic at a dispersion of 1.
    log_determinant: float  # This is the log-determinant of the information matrix.


class ResponseSummary(NamedTuple):
    """Summaries of the whole response, which a fit to chunks needs before its first step."""

    rows: float
    mean_weight: float
    mean: float
    mean_size: float  # This is the mean of |y|.
    largest: float
    least_offset: float  # This is NaN if there is no offset.
    most_offset: float


class GlmPass(NamedTuple):
    """The solver's request for one pass over the chunks."""

    kind: str  # This chooses the working weights, such as "expected" or "observed".
    working_coef: Floats
    softening: float = 0.0


class Evaluation(NamedTuple):
    """The sums over the rows that one pass of a GLM returns."""

    deviance: float
    pearson: float
    score: Floats
    gram: Floats
    largest_weight: float


class Pilot(NamedTuple):
    """A fit to a subsample, for starting values. Those of several chunks merge by addition."""

    information: Floats
    target: Floats  # This is the information matrix times the coefficients.
    deviance: float


class VarianceProblem(NamedTuple):
    """A linear model whose log standard deviation is linear in some variables."""

    design: Design  # The last column is y.
    y: Floats  # The offset has been subtracted.
    offset: Floats | None
    # These are the variables that the standard deviation depends on, with an intercept. None stands
    # for the fitted mean.
    variables: Design | None
    is_power: bool  # If set, the variable is the logarithm of the fitted mean.
    rank: int
    tol: float
    max_iter: int


class VarianceFit(NamedTuple):
    termination: str
    iterations: int
    delta: Floats  # These are the coefficients of the log standard deviation.
    mean: float  # This is the mean of the linear predictor that `delta` gives.
    weights: Floats
    # This is the fit with `weights`, or None if the estimation failed.
    fit: LeastSquaresResult | None


# Robust and quantile regression.


class RobustProblem(NamedTuple):
    design: Design  # It is in working units, with each row repeated `freq` times.
    kept: Integers  # These are the linearly independent columns.
    y: Floats  # The constant `Solution.origin` has been subtracted.
    multipliers: Floats | None  # Each row of X and y is multiplied by its value here.


class Estimator(NamedTuple):
    """An M-estimator. The defaults give least squares, as Huber's loss with a huge constant c."""

    loss: str = "huber"
    c: float = 1e300
    scale: str | float = 1.0  # This names the estimator of scale, or is a fixed scale.
    x_weights: Floats | None = None
    schweppe: bool = False
    resolution: float = 0.0  # A residual smaller than this is taken for rounding error.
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
    # These are the penalty factors. The first is the intercept's, even if the model has none.
    factors: Floats
    scale: Floats  # This is the scale of each working column.
    penalties: Floats
    is_relative: bool  # If set, `penalties` are fractions of the penalty at which the path starts.
    tol: float
    max_iter: int
    tick: Callable[[], None] | None = None  # This is called after each penalty is solved.


class RawPath(NamedTuple):
    """The solutions along a path. Solution k has the entries from starts[k] to starts[k + 1]."""

    # These are all the requested penalties. If the path stopped early, only the first were solved.
    penalties: Floats
    starts: Integers
    support: Integers  # This gives the column of each entry, where 0 is the intercept.
    values: Floats
    deviance: Floats  # This is the mean deviance of the rows fitted.
    held_out: Floats  # This is the total deviance of the rows left out.
    violation: Floats  # This measures how far the optimality (KKT) conditions are from holding.
    null_deviance: float
    end: str


# Cox regression.


class TimesRecord(NamedTuple):
    """Survival times as ranks, so that tied times are equal integers."""

    values: Floats  # This gives the time that each rank stands for.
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
    # The likelihood keeps rising in this direction. It is empty if there is no such direction.
    escape: Floats


class Hazards(NamedTuple):
    loglik: float
    expected: Floats  # This is each row's expected number of events.
    # This holds one row with an event for each stratum and event time, from the last time back.
    rows: Integers
    # These are the logarithms of the cumulative hazard's jumps at those times, at a linear
    # predictor of 0.
    log_increments: Floats


class Schoenfeld(NamedTuple):
    residuals: Floats  # There is a column for each event.
    rows: Integers


class Trends(NamedTuple):
    """The score and information for added covariates x·g(t), where g is a function of time."""

    score: Floats
    # This is the information between the added coefficients and the model's own.
    cross_information: Floats
    information: Floats


# Smoothers.


class PointsRecord(NamedTuple):
    """A smoother's data, sorted by x if that is one column."""

    x: Floats
    weights: Floats
    y: Floats  # This is (response - centre) / spread.
    # This is each point's position among the rows used. The copies that `freq` makes share one.
    order: Integers
    centre: float
    spread: float


class LocalRule(NamedTuple):
    """The settings of the local polynomial that is fitted around each evaluation point."""

    kernel: str
    degree: int
    derivative: int
    # If `neighbours` is set, the bandwidth is a multiple of the distance to the farthest neighbour.
    bandwidth: float
    neighbours: int = 0


class Smoothed(NamedTuple):
    values: Floats
    # This is the leverage that an observation of weight 1 would have at each evaluation point.
    unit_leverage: Floats
    # These assume an error variance of 1. They are empty unless they were requested.
    variances: Floats


class SplineScores(NamedTuple):
    """The criteria for choosing a spline's penalty. Each field has a value for each penalty."""

    rss: Floats
    press: Floats  # This is the sum of the squared leave-one-out residuals.
    df_resid: Floats  # This is the sum of 1 - leverage.


class SplineWithoutEach(NamedTuple):
    """The spline at each point, as fitted to the other points alone."""

    values: Floats
    slopes: Floats
    variances: Floats


# Many models.


class ManyEstimates(NamedTuple):
    """The estimates of many models. Each field has a row or a value for each model."""

    coef: Floats
    errors: Floats  # These are the standard errors at a dispersion of 1.
    status: Floats  # This is 0 for a model that was fitted.
    nobs: Floats
    deviance: Floats
    pearson: Floats


class Projection(NamedTuple):
    """The inner products of a matrix's columns with some vectors, called directions."""

    along: Floats  # There is a row for each direction.
    squares: Floats
    shifts: Floats


# Resampling.


class Scheme(NamedTuple):
    """A resampling scheme. cpp/hatrix/resample/draws.h describes each kind."""

    kind: str
    seed: int
    rows: int
    # This is the block length, or the θ or power of the distribution that is drawn from.
    parameter: float = 0.0
    clusters: Integers | None = None
    # These are the values that are resampled, or the means of the simulated responses.
    pool: Floats | None = None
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
    # The draws multiply these residuals. It is None if the draws are themselves residuals.
    residuals: Floats | None
    scheme: Scheme


class WildClusters(NamedTuple):
    """Sums over each cluster; cpp/hatrix/resample/wild_cluster.h describes their columns."""

    scores: Design
    slopes: Design
    equations: int
    scheme: Scheme
    # If this is given, the replicates enumerate every assignment of these values to the clusters.
    support: Floats | None


class WildSums(NamedTuple):
    """The results of a wild cluster bootstrap. Each field has a column for each replicate."""

    changes: Floats  # These are the changes in the tested combinations of the coefficients.
    meats: Floats  # These are the cross-products of the replicate's own cluster scores, flattened.


class Plan(NamedTuple):
    """The starting point of every refitted replicate. A new response is base + carrier * draw."""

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
    s_coef: Floats  # This is the S-estimate that an MM-estimate starts from, or else empty.


class QuantileRefit(NamedTuple):
    problem: RobustProblem
    q: float
    bandwidth: float  # This is for the kernel estimate of the errors' density.
    tol: float
    max_iter: int


class RidgeRefit(NamedTuple):
    y: Floats
    weights: Floats | None
    penalty: Floats  # This is the penalty on each working coefficient.
    standardize: bool


class CoxRefit(NamedTuple):
    times: TimesRecord
    tol: float
    max_iter: int


# These are the models that the core can refit. The bindings of each model register the function
# that reads its record.
Refit = GlmProblem | MRefit | QuantileRefit | RidgeRefit | CoxRefit
