import numpy as np
import pytest

import hatrix as hx


def test_names_stay_text(mtcars):
    name = "<script>%&_$|"
    fit = hx.ols(mtcars[["wt"]].set_axis([name], axis=1), mtcars.mpg)
    table = hx.model_table({"a_b": fit, "lasso": hx.lasso("mpg ~ hp", mtcars, penalty=1)})
    assert "-5.344 ***" in str(table)  # as in R
    assert "(0.5591)" in table.to_latex()
    assert "<script>" not in table.to_html()
    assert r"\textless{}script\textgreater{}\%\&\_\$\textbar{}" in table.to_latex()
    assert r"&lt;script\>%&amp;\_&#36;\|" in table.to_markdown()
    with pytest.raises(TypeError, match="coefficients"):
        hx.model_table([hx.loess(mtcars.wt, mtcars.mpg)])


def titled(title):
    return hx.model_table({title: hx.ols({title: [1.0, 2, 4, 7]}, [2.0, 1, 5, 6])})


def row(table, label):
    line = next(line for line in str(table).splitlines() if line.startswith(label))
    return line.removeprefix(label).split()


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("  *new", "  {*}new"),
        ("\n\n[m]", " {[}m]"),
        ("a---b''", "a-{}-{}-b'{}'"),
        ("ok!`", r"ok!\textasciigrave{}"),
        ("Δλ≤CO₂", r"$\Delta$$\lambda$$\leq$CO$_{2}$"),
        ("e\u0301", "é"),
    ],
)
def test_latex_sets_what_was_typed(name, latex):
    assert f"\n{latex} & " in titled(name).to_latex()


def test_every_greek_letter_is_spelled_for_pdflatex():
    letters = [chr(k) for k in (*range(0x391, 0x3AA), *range(0x3B1, 0x3CA)) if k != 0x3A2]
    assert titled("".join(letters)).to_latex().isascii()


def test_markdown_has_no_superscripts_dashes_or_line_breaks():
    assert r"| a&#94;2&#94; &#126;b-\-c |" in titled("a^2^\n~b--c").to_markdown()


@pytest.mark.parametrize("digits", [1, 4])
def test_large_numbers_keep_their_units(digits):
    n = 30_000
    table = hx.model_table([hx.ols("y ~ 1", {"y": 123_456 + np.resize([-1.0, 1], n)})], digits)
    assert row(table, "Intercept")[0] == "123456"
    assert row(table, "AIC") == [f"{n * (np.log(2 * np.pi) + 1) + 4:.1f}"]


def test_a_missing_number_has_its_reason():
    data = {"y": [0, 0, 1, 3, 2, 5], "g": [1, 1, 0, 0, 0, 0], "x": [1, 2, 1, 2, 4, 3]}
    with pytest.warns(hx.HatrixWarning):
        fits = [
            hx.glm("y ~ g", data, family="poisson"),
            hx.ols("y ~ x + I(2 * x)", data),
            hx.glm("y ~ x", data, family="poisson", max_iter=1),
            hx.ols("y ~ x", {"y": [1, 3], "x": [0, 1]}),
        ]
    table = hx.model_table(fits)
    assert row(table, "g ") == ["separated"]
    assert row(table, "I(2 * x)") == ["aliased"]
    for text in (str(table), table.to_markdown(), table.to_html(), table.to_latex()):
        for words in ("no finite", "collinear", "(3): the fit did not converge", "(no s.e.)"):
            assert words in text


def test_a_treatment_effect_prints_its_estimate_and_its_arms():
    effect = hx.treatment_effect([10_000, 30_000, 50_000, 70_000], ["old", "old", "new", "new"])
    assert str(effect).startswith(
        "Difference in means (old - new): -40000, standard error 14142; t = -2.828 on 2 degrees"
    )
