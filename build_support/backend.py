"""scikit-build-core's build backend, with Eigen's headers vendored before an sdist is packed."""

from scikit_build_core import build
from scikit_build_core.build import (
    get_requires_for_build_editable,
    get_requires_for_build_sdist,
    get_requires_for_build_wheel,
    prepare_metadata_for_build_editable,
    prepare_metadata_for_build_wheel,
)

from vendor_eigen import vendor_eigen

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_sdist",
    "get_requires_for_build_wheel",
    "prepare_metadata_for_build_editable",
    "prepare_metadata_for_build_wheel",
]

build_editable = build.build_editable
build_wheel = build.build_wheel


def build_sdist(directory: str, config_settings: dict[str, list[str] | str] | None = None) -> str:
    vendor_eigen()
    return build.build_sdist(directory, config_settings)
