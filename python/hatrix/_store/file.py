"""Reads and writes a saved fit: an uncompressed zip of a JSON document and its arrays."""

from __future__ import annotations

import errno
import json
import os
import stat
import uuid
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from hatrix._errors import DataError
from hatrix._store import format1
from hatrix._store.record import Record, State
from hatrix._store.values import Reader, Writer

FORMAT = 2

_T = TypeVar("_T")
_MOST_BYTES = 4_000_000_000
_MOST_DOCUMENT_BYTES = 500_000_000


def write(state: State, path: str | os.PathLike[str]) -> None:
    """Write to a temporary name and then rename, so that a failure leaves any old file whole."""
    writer, target = Writer(), Path(path).resolve()
    document = {"hatrix": FORMAT, **writer.value(state)}
    members = {"fit.json": json.dumps(document, allow_nan=False).encode()}
    members |= {f"arrays/{k}": data for k, data in enumerate(writer.arrays)}
    _check_size(sum(len(data) + 200 for data in members.values()), len(members["fit.json"]))
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        old = _replaced(path)
        mode = 0o666 if old is None else 0o600
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            with zipfile.ZipFile(file, "w") as archive:
                for name, data in members.items():
                    archive.writestr(zipfile.ZipInfo(name), data)
            file.flush()
            os.fsync(file.fileno())
        if old is not None:
            _copy_access(old, draft)
        os.replace(draft, target)
    # The message would name the temporary file, which the caller never saw.
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        with suppress(FileNotFoundError, NotADirectoryError):
            draft.unlink()


def _replaced(path: str | os.PathLike[str]) -> os.stat_result | None:
    """Return the status of the file that a save would replace. Refuse a pipe, device or socket."""
    try:
        old = os.stat(path)
    except FileNotFoundError:
        return None
    if stat.S_ISDIR(old.st_mode):
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
    if not stat.S_ISREG(old.st_mode):
        raise OSError(errno.EINVAL, "Not a regular file; save the fit under another name")
    return old


def _copy_access(old: os.stat_result, draft: Path) -> None:
    """Give the new file the old one's group, owner and permissions, as far as the system allows."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(draft, -1, old.st_gid)
            os.chown(draft, old.st_uid, -1)
    with suppress(OSError):  # Some file systems have no permissions.
        os.chmod(draft, old.st_mode & 0o777)


def _check_size(total: int, document: int) -> None:
    if total > _MOST_BYTES or document > _MOST_DOCUMENT_BYTES:
        raise DataError(
            f"a saved fit is limited to {_MOST_BYTES:,} bytes, {_MOST_DOCUMENT_BYTES:,} of them "
            "outside arrays, and this is larger; check the path, or save a smaller fit"
        )


def read(path: str | os.PathLike[str], trusted: bool, restore: Callable[[Record], _T]) -> _T:
    """Read a file, upgrade its contents to the current format, and pass them to `restore`."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        _check_size(size, 0)
        try:
            with zipfile.ZipFile(file) as archive:
                return restore(Record(_state(archive, size, trusted), trusted))
        except (DataError, MemoryError):
            raise
        except Exception as error:  # A damaged file can break the reading at any step.
            raise DataError(
                f"{os.fspath(path)!r} is not a saved hatrix fit, or is cut short or damaged "
                f"({type(error).__name__}: {error}); copy it again, or save the fit again"
            ) from None


def _state(archive: zipfile.ZipFile, size: int, trusted: bool) -> State:
    members = archive.infolist()
    if any(x.compress_type for x in members) or sum(x.file_size for x in members) > size:
        raise ValueError("the members of the zip archive are compressed")
    _check_size(size, archive.getinfo("fit.json").file_size)
    document = json.loads(archive.read("fit.json"))
    if document["hatrix"] > FORMAT:
        raise DataError(
            f"the file has format {document['hatrix']}, and this hatrix reads up to {FORMAT}; "
            "upgrade hatrix"
        )
    reader = Reader(lambda k: archive.read(f"arrays/{k}"), trusted)
    if document["hatrix"] == 1:
        return format1.upgrade(reader.value(format1.retagged(document["fit"])))
    return dict(reader.value(document))
