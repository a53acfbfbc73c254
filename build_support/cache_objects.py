"""Runs a GCC or clang command, unless the object file that it would write is in a cache.

Usage: cache_objects.py CACHE_FOLDER COMPILER ARGUMENT...

pip builds in a new folder, with newly installed headers, every time. So paths and time stamps say
nothing about whether an object file is current. The key is instead a hash of the compiler's
version, its options and the preprocessed source, which contains every header that was read.
"""

import hashlib
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

_FOLLOWED_BY_A_PATH = ("-c", "-o", "-isystem", "-MF", "-MT")


def _key(command: list[str]) -> str:
    """Hash everything that decides the object file. This also writes the dependency file."""
    options = [
        word
        for previous, word in zip(["", *command], command, strict=False)
        if previous not in _FOLLOWED_BY_A_PATH and not word.startswith(("-I", "-fmacro-prefix-map"))
    ]
    digest = hashlib.sha256(repr(options).encode())
    digest.update(subprocess.check_output([command[0], "--version"]))
    at = command.index("-o")
    # Line markers contain paths, so they are left out unless debugging information needs them.
    markers = [] if any(word.startswith("-g") for word in options) else ["-P"]
    preprocess = [word for word in command[:at] + command[at + 2 :] if word != "-c"]
    digest.update(subprocess.check_output([*preprocess, "-E", "-dD", *markers]))
    return digest.hexdigest()


def compile_once(cache: Path, command: list[str]) -> None:
    """Write the command's object file. The cache keeps the latest version of each."""
    output = command[command.index("-o") + 1]
    stored = cache / output / _key(command)
    with suppress(OSError):
        shutil.copyfile(stored, output)
        return
    subprocess.check_call(command)
    # The build must still succeed if the source folder is read-only.
    with suppress(OSError):
        shutil.rmtree(stored.parent, ignore_errors=True)
        stored.parent.mkdir(parents=True)
        partial = stored.with_suffix(f".{os.getpid()}")
        shutil.copyfile(output, partial)
        partial.replace(stored)


if __name__ == "__main__":
    try:
        compile_once(Path(sys.argv[1]), sys.argv[2:])
    except subprocess.CalledProcessError as error:
        sys.exit(error.returncode)
