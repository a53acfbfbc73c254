"""Recognises the numbers, dates and marks for missing values that a file's reader left as text.

Everything here works on a column's distinct values, and changes none of them.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from hatrix._types import Level

_MARKS = {"", "?", ".", "..", "-", "--", "–", "—", "na", "n/a", "n.a.", "nan", "nat", "<na>", "\\n"}
_MARKS |= {"null", "#n/a", "#na", "#null!", "#div/0!", "#value!", "#ref!", "#num!", "#name?"}
# Among numbers, these stand for a missing value. Among words, some of them are ordinary levels.
_PLACEHOLDERS = {"", "na", "n/a", "nan", "null", "none", "?", "-", ".", "#n/a", "missing"}
_NUMBER = re.compile(r"\s*[-+−(]?[$€£]?\s*(\d[\d,.'\s]*|[.,]\d+)([eE][-+]?\d+)?\s*[%$€£)]?\s*")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY, _YEAR = r"[0-3]?\d(st|nd|rd|th)?", r"(\d\d|\d{4})"
_CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|gmt|[-+]\d\d(:?\d\d)?)?"
_DATE = re.compile(
    rf"\s*(([a-z]{{3,9}},? )?(\d{{4}}[-/.][01]?\d[-/.]{_DAY}|{_DAY}[-/.]{_DAY}[-/.]{_YEAR}"
    rf"|({_DAY}[-/. ]*)?{_MONTH}[-/, ]*{_YEAR}|{_MONTH}[-/ ]{_DAY}[-/, ]+{_YEAR}"
    rf"|\d{{4}}[-/ ]{_MONTH}([-/ ]{_DAY})?|\d{{4}}[-/](0\d|1[0-2])|[01]?\d/\d{{4}})"
    rf"([t, ]+{_CLOCK})?|{_CLOCK})\s*",
    re.IGNORECASE,
)
MARK_AS_MISSING = (
    "read the file with it among na_values= (pandas) or null_values= (polars), or replace it "
    "with None"
)


def are_numbers(levels: Sequence[Level]) -> bool:
    """Whether the text among these values is mostly numbers, in any country's spelling."""
    return _mostly_match(_NUMBER, levels)


def are_dates(levels: Sequence[Level]) -> bool:
    """Whether the text among these values is mostly dates or times of day."""
    return _mostly_match(_DATE, levels)


def _mostly_match(pattern: re.Pattern[str], levels: Sequence[Level]) -> bool:
    text = [x for x in levels[:2000] if isinstance(x, str)]
    text = [x for x in text if x.strip().lower() not in _PLACEHOLDERS]
    count = sum(len(x) < 100 and bool(pattern.fullmatch(x)) for x in text)
    return count > 0 and count >= (0.8 if len(text) >= 10 else 1) * len(text)


def parsed(text: str) -> float | None:
    """Return the number that the text spells, exactly if it is whole, or else None."""
    try:
        return int(text) if text.strip().lstrip("+-").isdecimal() else float(text)
    except ValueError:
        return None


def culprit(values: Sequence[Level]) -> Level:
    """Return the value that most likely kept a reader from taking these values as numbers."""
    text = [x for x in values if isinstance(x, str)]
    unparsed = [x for x in text if parsed(x) is None]
    return next((x for x in unparsed if not _NUMBER.fullmatch(x)), (unparsed or text or values)[0])


def remedy_for_number(value: object) -> str:
    """Say how a column that holds this value can be made numeric."""
    if not isinstance(value, str):
        return "convert the column to numbers"
    if parsed(value) is not None:
        return "convert the column with pandas.to_numeric, or cast it in polars"
    if _DATE.fullmatch(value):
        return "parse the dates, and convert them to numbers such as days since a start"
    if _NUMBER.fullmatch(value):
        return (
            "read the file with its decimal= and thousands= (pandas) or decimal_comma= (polars), "
            "and remove any units"
        )
    return f"correct it, remove the row or, if it marks a missing value, {MARK_AS_MISSING}"


def folded(text: Sequence[str], keep_case: bool) -> list[str]:
    """Return the labels in one Unicode form, without padding, repeated spaces or unseen signs."""
    # One long string is much faster to convert than many short ones.
    joined = "\0".join(text)
    if not joined.isascii():
        joined = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", joined))
    joined = " ".join((joined if keep_case else joined.casefold()).split())
    parts = joined.replace(" \0", "\0").replace("\0 ", "\0").split("\0")
    return parts if len(parts) == len(text) else list(text)


def missing_mark(text: Sequence[str], keys: Sequence[str]) -> str | None:
    """Return a label that usually stands for a missing value. `keys` are the folded labels."""
    marks = _MARKS.intersection(keys)
    if marks and any(set(key) == {"+"} for key in keys):
        marks -= {"-", "--", "–"}
    found = (x for x, key in zip(text, keys, strict=True) if key in marks)
    return next((x for x in found if x not in ("Na", "Nan", "Nat")), None) if marks else None
