"""A table that shows several fits side by side."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hatrix._inference.base import CoefficientFit
from hatrix._inference.summary import escape_html, stars
from hatrix._options import check_count

_FACTS = {"R-squared": "r2", "Log-likelihood": "loglik", "AIC": "aic"}
_LEGEND = "Standard errors in parentheses. *** p < 0.001, ** p < 0.01, * p < 0.05, . p < 0.1"
_LATEX = {"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum"}
_LATEX |= {"<": "textless", ">": "textgreater", "|": "textbar"}
_Rows = tuple[tuple[str, ...], ...]


@dataclass(frozen=True, repr=False)
class ModelTable:
    """The result of `hx.model_table`. It prints as text, and renders as HTML in a notebook."""

    _titles: tuple[str, ...]
    _estimates: _Rows
    _facts: _Rows

    def to_text(self) -> str:
        """Return the table as text with aligned columns."""
        rows = [self._titles, *self._estimates, *self._facts]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        rule, cut = "-" * max(map(len, lines)), 1 + len(self._estimates)
        return "\n".join([lines[0], rule, *lines[1:cut], rule, *lines[cut:], _LEGEND])

    def to_markdown(self) -> str:
        """Return the table in Markdown, as a pipe table."""
        head, *body = (
            f"| {' | '.join(map(_escape_markdown, row))} |"
            for row in (self._titles, *self._estimates, *self._facts)
        )
        rule = "|---" * len(self._titles) + "|"
        return "\n".join([head, rule, *body, "", _escape_markdown(_LEGEND)])

    def to_html(self) -> str:
        """Return the table in HTML."""

        def line(row: Sequence[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape_html(x)}</{tag}>' for x in row)}</tr>"

        body = "".join(line(row, "td") for row in (*self._estimates, *self._facts))
        head = line(self._titles, "th")
        table = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
        return f"{table}<p>{escape_html(_LEGEND)}</p>"

    def to_latex(self) -> str:
        """Return the table as a LaTeX ``tabular``, which needs no package."""
        lines, count = [], len(self._titles)
        for rows in ((self._titles,), self._estimates, self._facts):
            lines += [" & ".join(map(_escape_latex, row)) + r" \\" for row in rows] + [r"\hline"]
        legend = rf"\multicolumn{{{count}}}{{l}}{{\footnotesize {_escape_latex(_LEGEND)}}}"
        return "\n".join(
            [rf"\begin{{tabular}}{{{'l' * count}}}", r"\hline", *lines, legend, r"\end{tabular}"]
        )

    __str__ = __repr__ = to_text
    _repr_html_ = to_html


def _escape_markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|$&~]", r"\\\g<0>", " ".join(text.splitlines()))


def _escape_latex(text: str) -> str:
    def escaped(match: re.Match[str]) -> str:
        sign = match[0]
        if sign in "[*":  # LaTeX would read these as part of the preceding line break.
            return f"{{{sign}}}"
        return f"\\{_LATEX[sign]}{{}}" if sign in _LATEX else f"\\{sign}"

    return re.sub(r"[\\~^<>|&%$#_{}]|^[\[*]", escaped, text)


def model_table(fits: Sequence[Any] | Mapping[str, Any], digits: int = 4) -> ModelTable:
    """Set the coefficients of several fits side by side, for text, Markdown, HTML or LaTeX.

    Parameters
    ----------
    fits : list of fits, or a dict of them by title
    digits : int
        Significant digits.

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
    form, models = f"#.{check_count('digits', digits, 1)}g", list(titled.values())

    def number(value: float, template: str = "{}") -> str:
        return "" if math.isnan(value) else template.format(format(value, form).rstrip("."))

    def cells(fit: Any) -> dict[str, tuple[str, str]]:
        se, pvalue = (getattr(fit, x, [math.nan] * len(fit.coef)) for x in ("se", "pvalue"))
        return {
            name: (f"{number(coef) or 'NaN'} {stars(p)}".rstrip(), number(error, "({})"))
            for name, coef, error, p in zip(fit.names, fit.coef, se, pvalue, strict=True)
        }

    columns = [cells(fit) for fit in models]
    estimates = [
        (label, *(column.get(name, ("", ""))[k] for column in columns))
        for name in dict.fromkeys(name for column in columns for name in column)
        for k, label in enumerate((name, ""))
    ]
    facts = [
        ("Response", *(fit._sample.response_name for fit in models)),
        ("Observations", *(f"{fit.nobs:,}" for fit in models)),
        *(
            (x, *(number(getattr(fit, name, math.nan)) for fit in models))
            for x, name in _FACTS.items()
        ),
        ("Covariance", *(getattr(fit, "cov", "") for fit in models)),
    ]
    shown = tuple(row for row in facts if any(row[1:]))
    return ModelTable(("", *map(str, titled)), tuple(estimates), shown)
