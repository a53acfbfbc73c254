"""Reports the installed versions, the instruction set and the number of threads."""

import sys

from hatrix._native import core, isa
from hatrix._threads import get_threads

__version__ = "0.1.0"


def show_config() -> None:
    """Print the instruction set in use, the number of threads, and versions.

    Examples
    --------
    >>> hx.show_config()  # doctest: +ELLIPSIS
    hatrix           0.1.0
    instruction set  ...
    """
    from importlib.metadata import version

    facts = {
        "hatrix": __version__,
        "instruction set": isa,
        "threads": get_threads(),
        "Python": sys.version.split()[0],
        "Eigen": core.eigen_version,
        **{name: version(name) for name in ("numpy", "scipy", "pandas", "formulaic", "narwhals")},
    }
    for name, value in facts.items():
        print(f"{name:<17}{value}")
