"""Correct digits: against NIST's certified values, and against exact rational arithmetic."""

import json
from fractions import Fraction

import numpy as np
import pytest

import hatrix as hx
from support import ROOT, close, simulate, textbook_ols, with_ones

NIST = ROOT.parent / "shared" / "nist" / "certified.json"
# The digits that the exact solution of the data, as rounded to float64, shares with NIST's.
LIMITS = {
    "Norris": 14.1,
    "NoInt1": 14.7,
    "NoInt2": 15.0,
    "Longley": 14.6,
    "Filip": 7.6,
    "Wampler1": 15.0,
    "Wampler2": 13.2,
    "Wampler4": 15.0,
}


@pytest.mark.skipif(not NIST.exists(), reason="NIST's files are not beside the checkout")
@pytest.mark.parametrize("method", ["auto", "qr", "svd"])
@pytest.mark.parametrize("copies", [1, 3000])
@pytest.mark.parametrize("name", LIMITS)
def test_nist(name, copies, method):
    problem = json.loads(NIST.read_text())["linear"][name]
    x, y = np.array(problem["x"], float), np.array(problem["y"], float)
    if problem["degree"]:
        # NumPy 1's powers can miss the last bit, even of whole numbers.
        powers = range(1, problem["degree"] + 1)
        x = np.array([[Fraction(value) ** k for k in powers] for value in x.ravel()], float)
    x, y = np.tile(x, (copies, 1)), np.tile(y, copies)
    fit = hx.ols(x, y, intercept=problem["intercept"], method=method)
    assert fit.rank == len(problem["coef"])
    close(fit.coef, problem["coef"], 10 ** (1.5 - LIMITS[name]))
    close(fit.r2, problem["r2"], 1e-10)
    if copies == 1:
        close(fit.se, problem["se"], 1e-7 if name == "Filip" else 1e-11, atol=1e-14)
        close(fit.sigma, problem["residual_sd"], 1e-8, atol=1e-14)


def exact_solution(design, y, weights):
    """The coefficients and RSS of the float64 data, by elimination over the rationals."""
    rows = np.array([[Fraction(v) for v in row] for row in np.column_stack([design, y])])
    gram = (rows.T * np.array([Fraction(w) for w in weights])) @ rows
    for j in range(design.shape[1]):
        gram[j] /= gram[j, j]
        for k in range(len(gram)):
            if k != j:
                gram[k] -= gram[k, j] * gram[j]
    return gram[:-1, -1].astype(float), float(gram[-1, -1])


@pytest.mark.parametrize("method", ["auto", "qr"])
@pytest.mark.parametrize("copies", [1, 1000])
@pytest.mark.parametrize("gap", [1e-2, 1e-3, 1e-5, 1e-9])
@pytest.mark.parametrize("noise", [1.0, 1e-9])
def test_nearly_collinear_designs_reach_the_exact_solution(gap, noise, copies, method):
    rng = np.random.default_rng(1)
    x = 100 + rng.standard_normal((40, 1)) + gap * rng.standard_normal((40, 4))
    y = x.sum(axis=1) + noise * rng.standard_normal(40)
    weights = rng.uniform(0.01, 100, 40)
    coef, rss = exact_solution(with_ones(x), y, weights)
    tiled = np.tile(x, (copies, 1)), np.tile(y, copies)
    fit = hx.ols(*tiled, weights=np.tile(weights, copies), method=method)
    close(fit.coef, coef, 1e-12)
    close(fit.rss, rss * copies, 1e-11)


def test_cholesky_gives_way_to_qr_and_says_so():
    x = np.linspace(1, 2, 50)[:, None] ** np.arange(1, 8)
    y = np.sin(9 * x[:, 0])
    with pytest.warns(hx.HatrixWarning, match="QR was used"):
        fit = hx.ols(x, y, method="cholesky")
    close(fit.coef, exact_solution(with_ones(x), y, np.ones(50))[0], 1e-12)


@pytest.mark.parametrize("method", ["auto", "qr"])
@pytest.mark.parametrize(
    ("n", "p"),
    [(9, 1), (33, 7), (256, 8), (257, 9), (4099, 23), (30_000, 50), (700, 203), (5000, 270)],
)
def test_every_tile_and_panel_edge(n, p, method):
    x, y = simulate(n, p)
    for weights in (None, np.random.default_rng(2).uniform(0.5, 2, n)):
        coef, se = textbook_ols(with_ones(x), y, weights)
        for layout in (x, np.asfortranarray(x)):
            fit = hx.ols(layout, y, weights=weights, method=method)
            close(fit.coef, coef, 1e-11)
            close(fit.se, se, 1e-11)
            close(fit.fitted, with_ones(x) @ coef, atol=1e-10)
