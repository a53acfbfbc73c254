"""A model that is defined in this file alone gets all that the shared code offers.

It is expectile regression: least squares in which a positive residual has the weight τ, and a
negative one 1 - τ. Expected values come from the textbook formulas on the whole matrix.
"""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import hatrix as hx
from hatrix._inference.base import Model
from hatrix._inference.covariance import Covariance
from hatrix._inference.scores import Scores
from hatrix._inference.solution import Solution
from hatrix._native import core
from hatrix._reading import read_sample
from support import close, close_cov, with_ones


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExpectileFit(hx.ParametricFit):
    variance: float

    _title = "Expectile regression"

    def residuals(self, kind="response"):
        self._verify()
        return self._solution.residuals()

    def _classical(self):
        return Covariance("classical", self.df_resid, self.variance)

    def _scores(self, part):
        residuals = self._solution.residuals()
        weights = part.options.get("weights", 1.0) * np.abs(self._model.tau - (residuals < 0))
        return Scores.of_residuals(self._solution.design, residuals, weights)

    def _statistics(self):
        return {"variance": self.variance}

    @classmethod
    def _restored(cls, saved):
        return super()._restored(saved) | {"variance": saved.part("statistics").number("variance")}


@dataclass(frozen=True)
class Expectile(Model):
    tau: float

    kind = "expectile"

    def fit(self, sample, like=None):
        rows, shares = sample.design.with_column(sample.response), 0.5
        for _ in range(20):
            found = core.least_squares(rows, sample.row_weights * shares, "auto")
            solution = Solution.of(found.solved, rows, found.origin)
            shares = np.abs(self.tau - (solution.residuals() < 0))
        variance = found.rss / (sample.nobs - solution.rank)
        return ExpectileFit(_model=self, _sample=sample, _solution=solution, variance=variance)

    def options(self):
        return {"tau": self.tau}

    @classmethod
    def restore(cls, saved):
        return ExpectileFit._restore(cls(saved.part("options").number("tau")), saved)


def expectile(formula, data, **options):
    sample = read_sample(formula, data, intercept=True, missing=None, options=options)
    return Expectile(TAU).fit(sample)


TAU, N = 0.8, 60
_RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": 50 + _RNG.random(N), "z": _RNG.random(N), "g": np.arange(N) % 12})
DATA["y"] = DATA.x + DATA.z + _RNG.exponential(size=N)
DATA["rare"] = 1.0 * (np.arange(N) < 2)
X, Y = with_ones(DATA[["x", "z"]]), DATA.y.to_numpy()


def by_hand(counts=1.0):
    """The coefficients, and each row's influence on them."""
    shares = np.full(N, 0.5)
    for _ in range(20):
        roots = np.sqrt(counts * shares)
        coef = np.linalg.lstsq(X * roots[:, None], Y * roots, rcond=None)[0]
        shares = np.abs(TAU - (X @ coef > Y))
    scores = X * (np.sqrt(counts) * shares * (Y - X @ coef))[:, None]
    return coef, scores @ np.linalg.inv(X.T @ (X * (counts * shares)[:, None]))


@pytest.fixture
def fit():
    return expectile("y ~ x + z", DATA)


def test_robust_covariances_and_tests(fit):
    coef, influence = by_hand()
    sums = pd.DataFrame(influence).groupby(DATA.g).sum().to_numpy()
    close(fit.coef, coef)
    close_cov(fit.with_cov("HC0").vcov, influence.T @ influence, 1e-8)
    close_cov(fit.with_cov("CR0", cluster="g").vcov, sums.T @ sums, 1e-8)
    close(
        fit.with_cov("HC0").test("z = 0").statistic, coef[2] ** 2 / sum(influence[:, 2] ** 2), 1e-8
    )


@pytest.mark.parametrize(
    ("method", "cluster"), [("pairs", None), ("bayesian", None), ("pairs", "g")]
)
def test_the_bootstrap_refits_it_under_weights(fit, method, cluster):
    boot = hx.bootstrap(fit, method, 12, seed=1, cluster=cluster)
    factor = N / (N - 3) if cluster is None else 12 / 11 * (N - 1) / (N - 3)
    for k in range(12):
        coef, influence = by_hand(boot.replicate(k)[0])
        if cluster:
            influence = pd.DataFrame(influence).groupby(DATA.g).sum().to_numpy()
        close(boot.draws[k], coef, 1e-7)
        close(boot.replicate_se[k], np.sqrt(factor * (influence**2).sum(axis=0)), 1e-7)
    close(pickle.loads(pickle.dumps(boot)).draws, boot.draws, 0)


def test_the_bootstrap_counts_frequencies_and_failures():
    counts = 1 + DATA.g % 3
    repeated = DATA.loc[DATA.index.repeat(counts)]
    fits = expectile("y ~ x", DATA, freq=counts), expectile("y ~ x", repeated)
    close(*(hx.bootstrap(fit, n_resamples=5, seed=1).draws for fit in fits), 1e-8)
    with pytest.warns(hx.HatrixWarning, match="lost rank"):
        boot = hx.bootstrap(expectile("y ~ rare", DATA), n_resamples=30, seed=1)
    assert boot.n_failed == sum(not boot.replicate(k)[0][:2].any() for k in range(30))
    with pytest.raises(ValueError, match="use method='pairs'"):
        hx.bootstrap(fits[0], "wild")


def test_cross_validation(fit):
    result = hx.cross_validate(fit, DATA.g % 3)
    for fold in range(3):
        left_out = (DATA.g % 3 == fold).to_numpy()
        close(result.predictions[left_out], X[left_out] @ by_hand(1.0 * ~left_out)[0], 1e-8)


def test_saving(fit, tmp_path):
    fit = fit.with_cov("HC3")
    fit.save(tmp_path / "fit")
    loaded = hx.load(tmp_path / "fit")
    assert str(loaded.summary()) == str(fit.summary())
    close(loaded.predict(DATA[:5]), X[:5] @ by_hand()[0])
