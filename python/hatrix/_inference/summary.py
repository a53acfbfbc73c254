"""A fit's summary, as text and as HTML."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hatrix._inference.markup import escape_html, one_line

_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))
LEGEND = "Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1"


@dataclass(frozen=True, repr=False)
class Summary:
    """The result of `fit.summary()`. It prints as text, and renders as HTML in a notebook."""

    _heading: tuple[str, ...]
    # The first row holds the titles, and the last column the stars. A smoother has no table.
    _table: tuple[tuple[str, ...], ...]
    _notes: tuple[str, ...]

    @property
    def _legend(self) -> list[str]:
        return ["---", LEGEND] if self._table and self._table[0][-2].startswith("Pr(") else []

    def __str__(self) -> str:
        texts = [[one_line(cell) for cell in row] for row in self._table]
        widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
        rows = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]) + f" {stars}"
            for name, *cells, stars in texts
        ]
        table = ["Coefficients:", *rows, *self._legend, ""] if rows else []
        lines = [*self._heading, "", *table, *self._notes]
        return "\n".join(line.rstrip() for line in lines)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        def cells(row: Sequence[str], tag: str) -> str:
            name = f'<th style="text-align:left">{escape_html(row[0])}</th>'
            return f"<tr>{name}{''.join(f'<{tag}>{escape_html(x)}</{tag}>' for x in row[1:])}</tr>"

        def paragraph(lines: Sequence[str]) -> str:
            return f"<p>{'<br>'.join(escape_html(line) for line in lines if line)}</p>"

        head = "".join(cells(row, "th") for row in self._table[:1])
        body = "".join(cells(row, "td") for row in self._table[1:])
        table = head and f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
        return (
            f'<div class="hatrix-summary">{paragraph(self._heading)}{table}'
            f"{paragraph([*self._legend[1:], *self._notes])}</div>"
        )


def stars(pvalue: float) -> str:
    return next((mark for limit, mark in _STARS if pvalue < limit), "")


def format_pvalue(value: float) -> str:
    if math.isnan(value):
        return "NaN"
    return "<2e-16" if value < 2e-16 else f"{value:#.3g}"


def format_number(value: float, digits: int = 4, decimals: int = 0) -> str:
    """Format a number with at least `digits` significant digits and `decimals` decimal places."""
    if 10.0 ** min(digits - decimals, 15) - 0.5 <= abs(value) < 1e15:
        return f"{value:.{decimals}f}"
    return "NaN" if math.isnan(value) else f"{value:#.{digits}g}".rstrip(".")


def format_column(values: Sequence[float], digits: int = 4) -> list[str]:
    """Format numbers with their decimal points aligned.

    The smallest number gets `digits` significant digits, unless that would make the column too
    wide.
    """
    sizes = [abs(x) for x in values if math.isfinite(x) and x != 0]
    decimals = max(digits - 1 - math.floor(math.log10(min(sizes, default=1))), 0)
    width = decimals + max(math.floor(math.log10(max(sizes, default=1))) + 1, 1)
    form = f".{decimals}f" if width <= 10 else f".{digits - 1}e"
    return ["NaN" if math.isnan(x) else format(x, form) for x in values]


def coefficient_table(
    names: Sequence[str], columns: Sequence[Sequence[float]], letter: str
) -> tuple[tuple[str, ...], ...]:
    """Format a table from `columns` of estimates, standard errors, statistics and p-values."""
    coef, se, statistic, pvalue = columns
    titles = ("", "Estimate", "Std. Error", f"{letter} value", f"Pr(>|{letter}|)", "")
    rows = zip(
        names,
        format_column(coef),
        format_column(se),
        ["NaN" if math.isnan(x) else f"{x:.3f}" if abs(x) < 1e6 else f"{x:.3e}" for x in statistic],
        map(format_pvalue, pvalue),
        map(stars, pvalue),
        strict=True,
    )
    return (titles, *rows)
