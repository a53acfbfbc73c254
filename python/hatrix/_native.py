"""Loads the one extension module that suits this CPU."""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from hatrix._cpu import level as _cpu_level
from hatrix._threads import get_threads

__all__ = ["core", "isa"]

# For each instruction set, this gives the x86-64 level that it needs and its module. The fastest
# comes first.
_BUILDS = {
    "x86-64-v4": (4, "hatrix._core_v4"),
    "x86-64-v3": (3, "hatrix._core_v3"),
    "baseline": (1, "hatrix._core_baseline"),
}


def _choose_isa() -> str:
    usable = [
        name
        for name, (level, module) in _BUILDS.items()
        if level <= _cpu_level and find_spec(module)
    ]
    if not usable:
        raise ImportError("hatrix has no compiled core for this CPU; reinstall it with pip")
    wanted = os.environ.get("HATRIX_ISA") or usable[0]
    if wanted not in usable:
        raise ImportError(
            f"HATRIX_ISA={wanted} cannot run here; unset it, or choose from {', '.join(usable)}"
        )
    return wanted


isa = _choose_isa()
if TYPE_CHECKING:
    from hatrix import _core_baseline as core
else:
    core = import_module(_BUILDS[isa][1])
core.set_thread_source(get_threads)
