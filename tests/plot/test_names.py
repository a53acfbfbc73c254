"""Names and levels stay text in every plot. matplotlib would fail on these as mathematics."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import rc_context
from matplotlib.text import Text

import hatrix as hx
from hatrix import plot
from support import simulate

A, B, RESPONSE, GROUP = (rf"$\odd{k}_$ <%&" for k in "abyg")
_X, _Y = simulate(60, 2)
DATA = pd.DataFrame({A: _X[:, 0], B: _X[:, 1], RESPONSE: _Y - _Y.min() + 1})
DATA[GROUP] = np.resize([r"$\odd_$", r"_$\odder^$"], 60)
X, Y = DATA[[A, B]], DATA[RESPONSE]


@cache
def linear():
    return hx.ols(X, Y)


def with_factor():
    return hx.ols(f"`{RESPONSE}` ~ `{A}` + `{GROUP}`", DATA)


def stratified():
    return hx.cox(X, Y, event=np.ones(60), strata=DATA[GROUP])


def nonlinear():
    return hx.nls(lambda x, *b: b[0] + b[1] * x, X[A], Y, start={A: 1.0, B: 1.0})


NAMED = {
    "added_variable": lambda: plot.added_variable(linear(), A),
    "coefficients": lambda: plot.coefficients(with_factor()),
    "confidence_ellipse": lambda: plot.confidence_ellipse(linear(), A, B),
    "curve": lambda: plot.curve(hx.loess(X[[A]], Y)),
    "curve of nls": lambda: plot.curve(nonlinear()),
    "distribution": lambda: plot.distribution(hx.bootstrap(linear(), n_resamples=99, seed=1), A),
    "fitted_line": lambda: plot.fitted_line(hx.ols(X[[A]], Y)),
    "partial_residual": lambda: plot.partial_residual(with_factor(), with_factor().terms[1]),
    "path": lambda: plot.path(hx.lasso_path(X, Y)),
    "path of ridge": lambda: plot.path(hx.ridge_path(X, Y)),
    "profile": lambda: plot.profile(nonlinear()),
    "quantile_path": lambda: hx.quantile_path(X, Y, q=[0.4, 0.6]).plot(),
    "residuals": lambda: plot.residuals(linear(), A),
    "scatter_matrix": lambda: plot.scatter_matrix(X),
    "schoenfeld": lambda: plot.schoenfeld(stratified()),
    "selection": lambda: plot.selection(hx.stepwise(linear(), "forward")),
    "survival": lambda: plot.survival(hx.kaplan_meier(Y, np.ones(60), strata=DATA[GROUP])),
}
SHOW_NO_NAMES = (
    "autocorrelation box_cox diagnostics histogram leverage qq scale_location scree tuning".split()
)


def test_every_plot_is_listed():
    assert {name.split()[0] for name in NAMED} | set(SHOW_NO_NAMES) == set(plot.__all__)


@pytest.mark.parametrize("name", NAMED)
def test_names_stay_text(name):
    figure = np.ravel(NAMED[name]())[0].figure
    figure.canvas.draw()
    shown = [text.get_text() for text in figure.findobj(Text) if "odd" in text.get_text()]
    assert shown
    assert all(text.count("$") == text.count(r"\$") > 0 for text in shown)
    if name == "survival":  # a legend skips labels that start with an underscore
        assert len(shown) == 2


def test_a_label_is_escaped_and_otherwise_whole():
    assert plot.added_variable(linear(), A).get_xlabel() == r"\$\odda_\$ <%& | others"


@pytest.mark.parametrize("name", ["coefficients", "partial_residual", "path", "selection"])
def test_names_stay_text_without_mathtext(name):
    with rc_context({"text.parse_math": False}):
        figure = NAMED[name]().figure
        figure.canvas.draw()
    shown = [text for text in figure.findobj(Text) if "odd" in text.get_text()]
    assert shown
    assert all(text.get_parse_math() for text in shown)  # Only then is the backslash dropped.
