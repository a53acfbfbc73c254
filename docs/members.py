"""Shows the reference what a result's members are, where the source alone would mislead it."""

import re
from typing import Any

import griffe


class Members(griffe.Extension):
    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        for name, member in list(cls.members.items()):
            if member.is_alias or name.startswith("_"):
                continue
            if not member.runtime:  # a mixin declares, for the type checker, what it inherits
                cls.del_member(name)
            elif isinstance(member, griffe.Function):
                if any(str(x.value) in ("lazy", "remembered") for x in member.decorators):
                    cls.set_member(name, _as_attribute(name, member))
            elif isinstance(member, griffe.Attribute) and not member.docstring:
                _resolve(cls, name, member.value)


def _as_attribute(name: str, getter: griffe.Function) -> griffe.Attribute:
    return griffe.Attribute(name, annotation=getter.returns, docstring=getter.docstring)


def _resolve(cls: griffe.Class, name: str, value: Any) -> None:
    """A method may be written in another module."""
    is_property = isinstance(value, griffe.ExprCall) and str(value.function) == "property"
    path = getattr(value.arguments[0] if is_property else value, "canonical_path", "")
    if (
        not re.fullmatch(r"hatrix\.[\w.]+", path)
        or isinstance(value, griffe.ExprCall) != is_property
    ):
        return
    if not (source := cls.modules_collection[path]).is_function:
        return
    method = griffe.Function(
        name, parameters=source.parameters, returns=source.returns, docstring=source.docstring
    )
    cls.set_member(name, _as_attribute(name, source) if is_property else method)
