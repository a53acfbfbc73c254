"""Reports labels that would split one group in two, or make a group of the missing values."""

from __future__ import annotations

from typing import cast

from hatrix._errors import DataError, warn
from hatrix._table.columns import Labels
from hatrix._table.text import MARK_AS_MISSING, folded, missing_mark, parsed
from hatrix._types import Level


def check_labels(labels: Labels, what: str, levels: list[Level] | None = None) -> Labels:
    """Check the given levels, or else all, and return the labels unchanged."""
    levels = labels.levels if levels is None else levels
    kinds = set(map(type, levels))
    if not any(issubclass(kind, str) for kind in kinds):
        return labels
    text = cast("list[str]", levels)
    if len(kinds) > 1:
        text = [x for x in levels if isinstance(x, str)]
        _refuse_twins(labels, what, text, [x for x in levels if not isinstance(x, str)])
    keys = folded(text, keep_case=labels.declared)
    if not labels.declared and (mark := missing_mark(text, keys)) is not None:
        warn(
            f"{what} has {labels.cell(mark)}, which counts as a label like any other. If it marks "
            f"a missing value, {MARK_AS_MISSING}; if not, make the column categorical"
        )
    if len(set(keys)) < len(keys):
        first: dict[str, str] = {}
        pairs = ((first.setdefault(key, x), x) for key, x in zip(keys, text, strict=True))
        one, other = next(pair for pair in pairs if pair[0] != pair[1])
        warn(
            f"{what} has {labels.cell(one)} and {labels.cell(other)}, which differ only in "
            "spacing, letter case or Unicode form but count as two labels. If they are one, clean "
            "the column, as with .str.strip().str.lower().str.normalize('NFC') in pandas; if the "
            "case matters, make the column categorical"
        )
    return labels


def _refuse_twins(labels: Labels, what: str, text: list[str], others: list[Level]) -> None:
    """Refuse a label that occurs both as text and as a number or another value."""
    known = {x: x for x in others} | {str(x): x for x in others}
    for label in text:
        if (twin := known.get(label.strip(), known.get(parsed(label)))) is not None:
            raise DataError(
                f"{what} has {labels.cell(twin)} and the text {labels.cell(label)}, which would "
                "count as two labels; give the column one type, as by reading the file with "
                "dtype=str for it"
            )
