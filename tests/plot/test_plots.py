"""The plots draw the numbers that they stand for."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import hatrix as hx
from hatrix import plot
from support import close, dataset, simulate


def points(ax):
    return np.asarray(ax.collections[0].get_offsets()).T


def labels(ax):
    return {text.get_text() for text in ax.texts}


def test_the_usual_four(mtcars):
    fit = hx.ols("mpg ~ wt", mtcars)
    measures, axes = fit.influence(), fit.plot().ravel()
    close(points(axes[0]), [fit.fitted, fit.residuals()])
    scores = stats.norm.ppf((np.arange(32) + 0.5) / 32)
    close(points(axes[1]), [scores, np.sort(measures.standardized)])
    close(points(axes[2])[1], np.sqrt(np.abs(measures.standardized)))
    close(points(axes[3]), [measures.leverage, measures.standardized])
    assert labels(axes[0]) == labels(axes[1]) == {"16", "17", "19"}
    h, r = axes[3].lines[1].get_data()
    close(r**2 * h / (1 - h) / 2, np.full(len(h), 0.5))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (hx.glm, {"family": "gamma"}),
        (hx.robust, {}),
        (hx.quantile, {}),
        (hx.gls, {"errors": "ar1"}),
    ],
)
def test_other_models_draw_on_given_axes(mtcars, model, options):
    figure, given = plt.subplots(2, 2)
    fit = model("mpg ~ wt + hp", mtcars, **options)
    assert (fit.plot(ax=given) == given).all()
    assert [points(ax).shape for ax in figure.axes] == [(2, 32)] * 4
    line = plot.fitted_line(fit, "wt", at={"hp": 100}).lines[-1]
    close(line.get_ydata(), fit.predict({"wt": line.get_xdata(), "hp": 100}))


def test_a_large_cloud_keeps_its_extremes():
    x, y = simulate(50_000, 2)
    y[[7, 40_000, 123]] += [30, -25, 20]
    for ax in hx.ols(x, y).plot().flat[:3]:
        assert labels(ax) == {"7", "123", "40000"}
        assert sum(len(item.get_offsets()) for item in ax.collections) < 5000


def test_terms(mtcars):
    fit = hx.ols("mpg ~ wt + C(cyl) + poly(hp, 2)", mtcars)
    close(points(plot.added_variable(fit, "wt")), fit.added_variable("wt").T)
    close(
        points(plot.partial_residual(fit, "poly(hp, 2)")),
        [mtcars.hp, fit.residuals("partial")[:, 2]],
    )
    assert [x.get_text() for x in plot.partial_residual(fit, "C(cyl)").get_xticklabels()] == [
        *"468"
    ]
    bars = plot.coefficients(fit).collections[0].get_segments()
    close(np.array(bars)[:, :, 0], fit.conf_int()[1:])
    close(points(plot.residuals(fit, "qsec"))[0], mtcars.qsec)
    e = fit.residuals()
    close(plot.autocorrelation(fit).patches[0].get_height(), e[1:] @ e[:-1] / (e @ e))


def test_refusals(mtcars):
    with pytest.raises(hx.DataError, match="perfect"):
        hx.ols([1, 2, 3], [2, 4, 6]).plot()
    with pytest.raises(hx.DataError, match="'wt', 'hp'"):
        plot.fitted_line(hx.ols("mpg ~ wt + hp", mtcars))
    with pytest.raises(ValueError, match="4 axes"):
        hx.ols("mpg ~ wt", mtcars).plot(ax=plt.gca())


@pytest.mark.parametrize("formula", ["mpg ~ .", "mpg ~ wt + qsec + am", "qsec ~ drat + am"])
def test_the_subsets_axis_can_be_read(mtcars, formula):
    ax = plot.selection(hx.best_subset(hx.ols(formula, mtcars)))
    low, high = ax.get_ylim()
    assert sum(low <= tick <= high for tick in ax.get_yticks()) >= 4


def test_fitted_line_with_an_offset():
    cars = dataset("mtcars")
    ax = hx.plot.fitted_line(hx.ols("mpg ~ wt + offset(qsec)", cars))
    net = (cars.mpg - cars.qsec).to_numpy()
    x, y = ax.lines[-1].get_data()
    close(y, np.polyval(np.polyfit(cars.wt, net, 1), x))
    close(np.asarray(ax.collections[0].get_offsets())[:, 1], net)
    assert ax.get_ylabel() == "mpg - offset"
    rates = hx.glm("carb ~ wt + offset(log(hp))", cars, family="poisson")
    x, y = hx.plot.fitted_line(rates, at={"hp": 100}).lines[-1].get_data()
    close(y, 100 * np.exp(rates.coef[0] + rates.coef[1] * x))


@pytest.mark.parametrize("n", [40, 3000])
@pytest.mark.parametrize("share", [0.5, 0.9])
def test_the_trend_of_two_groups_joins_their_means(n, share):
    x, y = simulate(n, 1)
    fit, group = hx.ols(x, y), (np.arange(n) >= share * n).astype(float)
    places, heights = plot.residuals(fit, group).lines[-1].get_data()
    close(places, [0, 1])
    close(heights, [fit.residuals()[group == k].mean() for k in (0, 1)])


def test_the_leverage_legend_covers_nothing(mtcars):
    ax = plot.leverage(hx.ols("mpg ~ hp", mtcars))
    ax.figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert ax.bbox.y1 - 1e-6 <= box.y0 < box.y1 <= ax.title.get_window_extent().y0


def test_a_separated_coefficient_is_named_and_not_drawn():
    with pytest.warns(hx.SeparationWarning):
        fit = hx.glm("y ~ g", {"y": [0, 0, 1, 3], "g": [1, 1, 0, 0]}, family="poisson")
    ax = plot.coefficients(fit)
    assert ax.get_yticklabels()[0].get_text() == "g (separated)"
    assert np.isnan(ax.lines[0].get_xdata()).all()
    with pytest.raises(hx.DataError, match="separated"):
        plot.confidence_ellipse(fit, "Intercept", "g")


def test_no_argument_is_ignored(mtcars):
    fit, cox = hx.ols("mpg ~ wt + hp", mtcars), hx.cox("mpg ~ wt", mtcars, event="am")
    test = hx.permutation_test(fit, seed=1)
    for words, call in [
        ("level= out", lambda: plot.survival(cox, {"wt": [3]}, 0.95)),
        ("for a Cox fit", lambda: plot.survival(hx.kaplan_meier(mtcars.mpg, mtcars.am), 0.8)),
        ("level= out", lambda: plot.distribution(test, level=0.8)),
        ("name= out", lambda: plot.distribution(test, "wt")),
        ("out of at=", lambda: plot.fitted_line(fit, "wt", at={"wt": 3})),
    ]:
        with pytest.warns(hx.HatrixWarning, match=words):
            call()
    with pytest.raises(ValueError, match="without an interval"):
        plot.survival(cox, {"wt": [3]}, 0.8)
    with pytest.raises(ValueError, match="n_labels"):
        plot.qq(fit, n_labels=-1)


def test_labels_say_what_is_drawn(mtcars):
    fit = hx.ols("mpg ~ wt + hp", mtcars, weights="cyl")
    assert plot.residuals(fit).get_ylabel() == "Weighted residual"
    assert plot.fitted_line(fit, "wt", at={"hp": 100}).get_title() == "At hp = 100"
    curves = hx.kaplan_meier(mtcars.mpg, np.ones(32), strata=np.arange(32) % 21)
    assert curves.plot().get_title() == "The first 20 of 21 curves"


def test_a_row_counts_as_often_as_its_freq(mtcars):
    fit = hx.ols("mpg ~ wt", mtcars, freq="carb")
    copies = np.sort(np.repeat(fit.influence().standardized, mtcars.carb))
    ax = plot.qq(fit)
    close(points(ax), [stats.norm.ppf((np.arange(90) + 0.5) / 90), copies])
    close(ax.lines[0].get_xy1()[1], np.quantile(copies, 0.25))
    heights, edges, _ = plot.histogram(fit).patches[0].get_data()
    close(heights, np.histogram(copies, edges, density=True)[0])
    places, trend = plot.residuals(fit, "am").lines[-1].get_data()
    groups = [mtcars.am == k for k in places]
    close(trend, [np.average(fit.residuals()[k], weights=mtcars.carb[k]) for k in groups])


def test_the_line_of_a_rate_is_drawn_at_the_median_exposure(mtcars):
    fit = hx.glm("carb ~ wt", mtcars, family="poisson", offset=np.log(mtcars.hp))
    x, y = plot.fitted_line(fit).lines[-1].get_data()
    close(y, 123 * np.exp(fit.coef[0] + fit.coef[1] * x))


def test_a_factor_has_no_line(mtcars):
    with pytest.raises(hx.DataError, match="'cyl' is a factor"):
        plot.fitted_line(hx.ols("mpg ~ wt + C(cyl)", mtcars), "cyl")


def test_many_labels_stay_beside_their_points(mtcars):
    texts = plot.qq(hx.ols("mpg ~ wt", mtcars), n_labels=99).texts
    assert len(texts) == 32
    assert max(abs(text.get_position()[1]) for text in texts) <= 5


def test_a_series_in_another_order_gets_a_warning(mtcars):
    fit = hx.ols("mpg ~ wt", mtcars)
    assert plot.residuals(fit, mtcars.hp).get_xlabel() == "hp"
    with pytest.warns(hx.HatrixWarning, match="paired by position"):
        plot.residuals(fit, mtcars.hp.sort_values())
