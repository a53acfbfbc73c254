"""What is known, by their names, of the functions and methods that a formula's code calls."""

from __future__ import annotations

import ast
import re
from operator import attrgetter
from typing import Any, Literal, NamedTuple

_TESTS_MISSING = {"isna", "isnan", "isnull", "notna", "notnull", "isfinite"}
ABOUT_ORDER = {"lag", "shift", "diff", "pct_change", "rolling", "cumsum", "ffill", "bfill"}
_FILLS = {"fillna", "nan_to_num", "interpolate", "combine_first", "fmax", "fmin"}
_HANDLES_MISSING = _FILLS | _TESTS_MISSING | ABOUT_ORDER
SUMMARIES = re.compile(
    "(nan)?(mean|median|std|var|sum|a?min|a?max|quantile|percentile)|average|mode|rank|qcut"
    "|unique|factorize|value_counts|groupby|zscore|interpolate|codes|categories"
)
KEEPS_MISSING = {"log", "log2", "log10", "log1p", "exp", "sqrt", "abs"}
ELEMENTWISE = KEEPS_MISSING | set(
    "C I Q offset Treatment treatment center scale standardize poly bs ns cr cs cc".split()
)


class Callee(NamedTuple):
    path: str  # from the object that has the method, as in "str.len"; empty for a plain function
    # What it does with missing values: reads a table that is not a column; picks by a condition;
    # deals with them or passes them on; or, for all that is known, turns them into data.
    kind: Literal["looks up", "chooses", "carries", "hides"]
    needs_floats: bool

    @staticmethod
    def of(call: ast.Call, is_number: bool) -> Callee:
        name, path = name_of(call), split_owner(call.func)[1]
        needs_floats = is_number and name in ("pow", "power", "square")
        is_transform = name in ELEMENTWISE - KEEPS_MISSING
        if handles_missing(call) or is_transform or SUMMARIES.fullmatch(name):
            return Callee(path, "carries", needs_floats)
        if path in ("where", "mask", "select"):
            return Callee(path, "chooses", needs_floats)
        return Callee(path, "looks up" if path in ("map", "isin") else "hides", needs_floats)

    def find(self, owner: Any) -> Any:
        return attrgetter(self.path)(owner) if self.path else owner


def name_of(node: ast.AST) -> str:
    """Of a name, an attribute, or what a call calls."""
    node = node.func if isinstance(node, ast.Call) else node
    return str(getattr(node, "attr", None) or getattr(node, "id", ""))


def split_owner(node: ast.expr) -> tuple[ast.expr, str]:
    """`x.dt.year` as x and "dt.year", and `x.abs` as x and "abs"."""
    if not isinstance(node, ast.Attribute):
        return node, ""
    if isinstance(inner := node.value, ast.Attribute) and inner.attr in ("dt", "str", "cat"):
        return inner.value, f"{inner.attr}.{node.attr}"
    return inner, node.attr


def handles_missing(node: ast.AST) -> bool:
    """Whether the call or attribute decides for itself what a missing value means."""
    name = name_of(node)
    if name in _HANDLES_MISSING or not isinstance(node, ast.Call):
        return name in _HANDLES_MISSING
    if any(x.arg in ("fill_value", "na") for x in node.keywords):
        return True
    if name == "replace" and node.args:
        old = node.args[0].keys if isinstance(node.args[0], ast.Dict) else node.args[:1]
        return any(name_of(x) in ("nan", "NA") for part in old if part for x in ast.walk(part))
    parts = (x for x in node.args if isinstance(x, ast.Lambda) or name.startswith("logical_"))
    return any(name_of(x) in _TESTS_MISSING for part in parts for x in ast.walk(part))
