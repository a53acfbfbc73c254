"""Controls how many threads the kernels may use."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache

from hatrix._options import check_count

_MOST_THREADS = 1024
_scoped: ContextVar[int | None] = ContextVar("hatrix_threads", default=None)
_chosen: int | None = None


def get_threads() -> int:
    """Return the number of threads that a fit started here may use.

    Examples
    --------
    >>> with hx.threads(3):
    ...     hx.get_threads()
    3
    """
    return min(_scoped.get() or _chosen or _default_threads(), _MOST_THREADS)


def set_threads(n: int | None) -> None:
    """Set the number of threads for the whole process. Results do not depend on it.

    Parameters
    ----------
    n : int or None
        None restores the default: ``HATRIX_NUM_THREADS`` if it is set, and otherwise the smallest
        of the CPU affinity, the cgroup's CPU quota and ``OMP_NUM_THREADS``.

    Examples
    --------
    >>> hx.set_threads(1)
    >>> hx.get_threads()
    1
    >>> hx.set_threads(None)
    """
    global _chosen
    _chosen = None if n is None else check_count("the number of threads", n, 1)


@contextmanager
def threads(n: int) -> Iterator[None]:
    """Use `n` threads inside a ``with`` block. Other Python threads are not affected.

    Examples
    --------
    >>> with hx.threads(1):
    ...     hx.ols([1, 2, 3], [2, 4, 6]).rank
    2
    """
    token = _scoped.set(check_count("the number of threads", n, 1))
    try:
        yield
    finally:
        _scoped.reset(token)


@cache
def _default_threads() -> int:
    if setting := os.environ.get("HATRIX_NUM_THREADS", "").strip():
        return check_count(
            "HATRIX_NUM_THREADS", int(setting) if setting.isdecimal() else setting, 1
        )
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1, *_cgroup_limits()]
    outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if outermost.isdecimal() and int(outermost) > 0:
        limits.append(int(outermost))
    return min(limits)


def _cgroup_limits(root: str = "/sys/fs/cgroup", table: str = "/proc/self/cgroup") -> list[int]:
    """Return the CPU quotas of this process's control group and its ancestors, in whole CPUs."""
    groups = {""}
    for entry in _read_words(table):
        _, controllers, path = [*entry.split(":", 2), "", ""][:3]
        if not controllers or "cpu" in controllers.split(","):
            parts = path.rstrip("/").split("/")
            groups.update("/".join(parts[: k + 1]) for k in range(len(parts)))
    limits = []
    for group in groups:
        version_1 = f"{root}/cpu{group}/cpu.cfs_"
        words = _read_words(f"{root}{group}/cpu.max") or (
            _read_words(version_1 + "quota_us") + _read_words(version_1 + "period_us")
        )
        if len(words) == 2 and all(word.isdecimal() and int(word) > 0 for word in words):
            limits.append(math.ceil(int(words[0]) / int(words[1])))
    return limits


def _read_words(path: str) -> list[str]:
    with suppress(OSError, ValueError), open(path, encoding="ascii") as file:
        return file.read().split()
    return []


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_default_threads.cache_clear)
