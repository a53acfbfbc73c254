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
    assert r"\<script\>%\&\_\$\|" in table.to_markdown()
    with pytest.raises(TypeError, match="coefficients"):
        hx.model_table([hx.loess(mtcars.wt, mtcars.mpg)])
