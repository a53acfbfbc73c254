"""Vendors Eigen's headers. CMake runs this file, and the build backend calls it for an sdist."""

import shutil
from importlib.metadata import files
from pathlib import Path


def vendor_eigen() -> None:
    """Fill third_party/eigen from the pinned package, unless the headers are there already."""
    target = Path(__file__).resolve().parents[1] / "third_party" / "eigen" / "Eigen"
    if not (target / "Core").exists():
        core = next(file for file in files("cmeel-eigen") or [] if file.match("Eigen/Core"))
        shutil.copytree(Path(core.locate()).parent, target, dirs_exist_ok=True)


if __name__ == "__main__":
    vendor_eigen()
