"""Quantile regression at several quantiles."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

import hatrix as hx
from support import close, dataset, reference, simulate

ENGEL = dataset("engel", "quantreg").assign(k=np.arange(235) % 3, g=np.arange(235) % 20)
MODEL = "foodexp ~ income"


def test_against_r():
    path, r = hx.quantile_path(MODEL, ENGEL, q=[0.1, 0.5, 0.9]), reference("quantile_path")
    close(path.coef, r["coef"])
    close(path.se, r["se"], 1e-6)
    close(path.predict({"income": [500, 2000]}), r["predictions"])
    close(pickle.loads(pickle.dumps(path)).coef, r["coef"])
    assert (path.names, path.nobs) == (["Intercept", "income"], 235)
    assert not path.coef.flags.writeable


@pytest.mark.parametrize(
    "options", [{}, {"weights": "k", "offset": "g"}, {"freq": "k"}, {"cluster": "g"}, {"lags": 2}]
)
def test_each_row_is_the_single_fit(options):
    path = hx.quantile_path(MODEL, ENGEL, q=np.array([0.8, 0.2, 0.5]), **options)
    assert path.q.tolist() == [0.8, 0.2, 0.5]
    for k, q in enumerate(path.q):
        fit = hx.quantile(MODEL, ENGEL, q=q, **options)
        close([path.coef[k], path.se[k]], [fit.coef, fit.se], 0)
        close(path.conf_int(0.9)[k], fit.conf_int(0.9), 0)
        close(path.table(0.9).loc[q], fit.table(0.9), 0)
        close(path.predict()[:, k], fit.fitted, 0)


def test_warnings_come_once_and_name_the_quantile():
    with pytest.warns(hx.RankWarning) as caught:
        path = hx.quantile_path(f"{MODEL} + I(2 * income)", ENGEL)
    assert len(caught) == 1
    assert np.isnan(path.coef[:, 2]).all()
    assert len(path.plot()) == 2
    with pytest.warns(hx.HatrixWarning) as caught:
        hx.quantile_path(MODEL, ENGEL, q=0.3, max_iter=1)
    assert caught[0].category is hx.ConvergenceWarning
    assert "q = 0.3" in str(caught[0].message)
    tied = np.r_[np.zeros(60), 1:41]
    with pytest.warns(hx.HatrixWarning, match=r"at q = 0\.2 to estimate"):
        path = hx.quantile_path("y ~ 1", {"y": tied}, q=[0.2, 0.805])
    assert np.isnan(path.se[:, 0]).tolist() == [True, False]
    plt.close("all")


@pytest.mark.parametrize(
    "q", [[], [0.5, 0.5], [0, 0.5], [10, 50], [np.nan], "0.5", None, [[0.5]], [0.1, [0.5]]]
)
def test_bad_quantiles(q):
    with pytest.raises(ValueError, match="between 0 and 1"):
        hx.quantile_path(MODEL, ENGEL, q=q)


def test_the_plot():
    path = hx.quantile_path(*simulate(200, 4), q=[0.7, 0.3, 0.5])
    panels = path.plot()
    assert [ax.get_title() for ax in panels[0].figure.axes] == path.names
    close(panels[2].lines[0].get_data(), [[0.3, 0.5, 0.7], path.coef[[1, 2, 0], 2]])
    ax = plt.subplots()[1]
    assert path.plot("x1", 0.8, ax=ax)[0] is ax
    bounds = np.array(ax.collections[1].get_segments())[:, :, 1]
    close(bounds, path.conf_int(0.8)[[1, 2, 0], 1])
    with pytest.raises(hx.DataError, match="'x9'"):
        path.plot("x9")
    plt.close("all")
