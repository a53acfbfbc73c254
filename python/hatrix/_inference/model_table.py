"""A table that shows several fits side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hatrix._inference.base import CoefficientFit
from hatrix._inference.markup import escape_html, escape_latex, escape_markdown, one_line
from hatrix._inference.summary import format_number, stars
from hatrix._options import check_count

# Each fact has an attribute and its fewest decimals. Likelihoods are read by their differences.
_FACTS = {"R-squared": ("r2", 0), "Log-likelihood": ("loglik", 1), "AIC": ("aic", 1)}
_LEGEND = "Standard errors in parentheses. *** p < 0.001, ** p < 0.01, * p < 0.05, . p < 0.1"
_MEANINGS = {
    "aliased": "the column is collinear with earlier ones, so it has no estimate",
    "separated": "the likelihood rises without a maximum, so there is no finite estimate",
    "no s.e.": "the method or its covariance gives no standard error on these data",
}
_Rows = tuple[tuple[str, ...], ...]


@dataclass(frozen=True, repr=False)
class ModelTable:
    """The result of `hx.model_table`. It prints as text, and renders as HTML in a notebook."""

    _titles: tuple[str, ...]
    _estimates: _Rows
    _facts: _Rows
    _notes: tuple[str, ...] = (_LEGEND,)

    def to_text(self) -> str:
        """Return the table as text with aligned columns."""
        rows = [self._titles, *self._estimates, *self._facts]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        rule, cut = "-" * max(map(len, lines)), 1 + len(self._estimates)
        return "\n".join([lines[0], rule, *lines[1:cut], rule, *lines[cut:], *self._notes])

    def to_markdown(self) -> str:
        """Return the table in Markdown, as a pipe table."""
        head, *body = (
            f"| {' | '.join(map(escape_markdown, row))} |"
            for row in (self._titles, *self._estimates, *self._facts)
        )
        rule = "|---" * len(self._titles) + "|"
        return "\n\n".join(["\n".join([head, rule, *body]), *map(escape_markdown, self._notes)])

    def to_html(self) -> str:
        """Return the table in HTML."""

        def line(row: Sequence[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape_html(x)}</{tag}>' for x in row)}</tr>"

        body = "".join(line(row, "td") for row in (*self._estimates, *self._facts))
        head = line(self._titles, "th")
        table = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
        return f"{table}<p>{'<br>'.join(map(escape_html, self._notes))}</p>"

    def to_latex(self) -> str:
        """Return the table as a LaTeX ``tabular``, which needs no package.

        pdflatex sets Western European letters, unaccented Greek ones and common mathematical signs.
        For other characters use xelatex, with a font that has them.
        """
        lines, count = [], len(self._titles)
        for rows in ((self._titles,), self._estimates, self._facts):
            lines += [" & ".join(map(escape_latex, row)) + r" \\" for row in rows] + [r"\hline"]
        notes = " \\\\\n".join(
            rf"\multicolumn{{{count}}}{{l}}{{\footnotesize {escape_latex(x)}}}" for x in self._notes
        )
        return "\n".join(
            [rf"\begin{{tabular}}{{{'l' * count}}}", r"\hline", *lines, notes, r"\end{tabular}"]
        )

    __str__ = __repr__ = to_text
    _repr_html_ = to_html


def coefficient_flaws(fit: CoefficientFit) -> dict[str, str]:
    """Return "aliased", "separated" or "no s.e." for each coefficient that lacks a number."""
    errors = zip(fit.names, getattr(fit, "se", ()), strict=False)
    return (
        {name: "no s.e." for name, se in errors if math.isnan(se)}
        | dict.fromkeys(getattr(fit, "separated", ()), "separated")
        | dict.fromkeys(getattr(fit, "aliased", ()), "aliased")
    )


def _cells(fit: Any, digits: int) -> dict[str, tuple[str, str]]:
    """Return each coefficient's estimate and standard error, or the reason why it has none."""
    se, pvalue = (getattr(fit, x, [math.nan] * len(fit.coef)) for x in ("se", "pvalue"))
    cells, flaws = {}, coefficient_flaws(fit)
    for name, coef, error, p in zip(fit.names, fit.coef, se, pvalue, strict=True):
        estimate = f"{format_number(coef, digits)} {stars(p)}".rstrip()
        if name not in flaws:
            cells[name] = estimate, "" if math.isnan(error) else f"({format_number(error, digits)})"
        else:
            cells[name] = (estimate, "(no s.e.)") if flaws[name] == "no s.e." else (flaws[name], "")
    return cells


def _notes(titled: Mapping[Any, Any]) -> list[str]:
    flaws = {flaw for fit in titled.values() for flaw in coefficient_flaws(fit).values()}
    notes = [f"{flaw}: {meaning}" for flaw, meaning in _MEANINGS.items() if flaw in flaws]
    for title, fit in titled.items():
        if not getattr(fit, "converged", True) and not getattr(fit, "separated", ()):
            notes.append(f"{title}: the fit did not converge; see its summary")
        if fit._layout.is_selected:
            notes.append(f"{title}: the terms were chosen on these data, which p-values ignore")
    return notes


def model_table(fits: Sequence[Any] | Mapping[str, Any], digits: int = 4) -> ModelTable:
    """Set the coefficients of several fits side by side, for text, Markdown, HTML or LaTeX.

    Parameters
    ----------
    fits : list of fits, or a dict of them by title
    digits : int
        Significant digits. Whole digits are never rounded away, and the log-likelihood and AIC
        keep at least one decimal.

    Examples
    --------
    >>> hx.model_table([hx.ols("mpg ~ wt", mtcars), hx.ols("mpg ~ wt + hp", mtcars, cov="HC3")])
                    (1)         (2)
    ---------------------------------------
    Intercept       37.29 ***   37.23 ***
                    (1.878)     (2.230)
    wt              -5.344 ***  -3.878 ***
                    (0.5591)    (0.7685)
    hp                          -0.03177 **
                                (0.009385)
    ---------------------------------------
    Response        mpg         mpg
    Observations    32          32
    R-squared       0.7528      0.8268
    Log-likelihood  -80.01      -74.33
    AIC             166.0       156.7
    Covariance      classical   HC3
    Standard errors in parentheses. *** p < 0.001, ** p < 0.01, * p < 0.05, . p < 0.1
    """
    if isinstance(fits, CoefficientFit):
        fits = [fits]
    titled = (
        dict(fits) if isinstance(fits, Mapping) else {f"({k})": x for k, x in enumerate(fits, 1)}
    )
    if not titled or not all(isinstance(fit, CoefficientFit) for fit in titled.values()):
        raise TypeError("model_table takes a list of fits that have coefficients")
    digits, models = check_count("digits", digits, 1), list(titled.values())

    def fact(fit: Any, name: str, decimals: int) -> str:
        value = getattr(fit, name, math.nan)
        return "" if math.isnan(value) else format_number(value, digits, decimals)

    columns = [_cells(fit, digits) for fit in models]
    estimates = [
        (label, *(column.get(name, ("", ""))[k] for column in columns))
        for name in dict.fromkeys(name for column in columns for name in column)
        for k, label in enumerate((one_line(name), ""))
    ]
    facts = [
        ("Response", *(one_line(fit._sample.response_name) for fit in models)),
        ("Observations", *(f"{fit.nobs:,}" for fit in models)),
        *((label, *(fact(fit, *how) for fit in models)) for label, how in _FACTS.items()),
        ("Covariance", *(getattr(fit, "cov", "") for fit in models)),
    ]
    shown = tuple(row for row in facts if any(row[1:]))
    titles, notes = (one_line(str(x)) for x in titled), map(one_line, _notes(titled))
    return ModelTable(("", *titles), tuple(estimates), shown, (_LEGEND, *notes))
