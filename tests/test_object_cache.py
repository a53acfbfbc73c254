"""The build's cache of object files must never hand back a stale one."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

LAUNCHER = Path(__file__).parents[1] / "build_support" / "cache_objects.py"
COMPILER = shutil.which("c++")


@pytest.mark.skipif(COMPILER is None or sys.platform == "win32", reason="needs GCC or clang")
def test_an_object_is_reused_only_if_nothing_that_matters_has_changed(tmp_path):
    cache = tmp_path / "cache"

    def build(name, header, *options):
        folder = tmp_path / name
        folder.mkdir()
        (folder / "value.h").write_text(header)
        (folder / "unit.cpp").write_text("#include <value.h>\nint f() { return value; }\n")
        command = [COMPILER, f"-I{folder}", *options, "-o", "unit.o", "-c", folder / "unit.cpp"]
        subprocess.run([sys.executable, LAUNCHER, cache, *command], cwd=folder, check=True)
        made = (folder / "unit.o").read_bytes()
        # Marking the stored copy shows whether the next build takes it.
        (stored,) = (cache / "unit.o").iterdir()
        stored.write_bytes(b"cached")
        return made

    assert build("first", "const int value = 1;") != b"cached"
    assert build("moved", "const int value = 1;") == b"cached"
    assert build("edited", "const int value = 2;") != b"cached"
    assert build("optimised", "const int value = 2;", "-O2") != b"cached"
    with pytest.raises(subprocess.CalledProcessError):
        build("broken", "const int value = ;", "-O2")
