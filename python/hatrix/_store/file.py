"""The file: an uncompressed zip of one JSON document and the arrays that it refers to."""

from __future__ import annotations

import json
import os
import uuid
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from hatrix._errors import DataError, held_warnings
from hatrix._inference.base import Fit
from hatrix._options import check_flag
from hatrix._store.values import Reader, Writer

FORMAT = 1
# For each earlier format, what turns its document into that of the next.
_MIGRATIONS: dict[int, Callable[[Any], Any]] = {}
_MOST_BYTES = 4_000_000_000
_MOST_DOCUMENT_BYTES = 500_000_000


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    writer, target = Writer(), Path(path).resolve()
    document = {"hatrix": FORMAT, "fit": writer.value(fit._portable()._without_code())}
    members = {"fit.json": json.dumps(document, allow_nan=False).encode()}
    members |= {f"arrays/{k}": data for k, data in enumerate(writer.arrays)}
    _check_size(sum(len(data) + 200 for data in members.values()), len(members["fit.json"]))
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "xb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                for name, data in members.items():
                    archive.writestr(zipfile.ZipInfo(name), data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:  # it would name the draft, which the caller never saw
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        with suppress(FileNotFoundError, NotADirectoryError):
            draft.unlink()


def _check_size(total: int, document: int) -> None:
    if total > _MOST_BYTES or document > _MOST_DOCUMENT_BYTES:
        raise DataError(
            f"a saved fit is limited to {_MOST_BYTES:,} bytes, {_MOST_DOCUMENT_BYTES:,} of them "
            "outside arrays, and this is larger; check the path, or save a smaller fit"
        )


def load(
    path: str | os.PathLike[str],
    *,
    trusted: bool = False,
    function: Callable[..., Any] | None = None,
) -> Any:
    """Open a fit that `fit.save` wrote, in this release or an earlier one.

    It summarises, tests and predicts as before. What needs the rows fitted, such as residuals,
    raises a `DataError`.

    Parameters
    ----------
    path : str or path
    trusted : bool
        Allow a formula that calls more than the known transforms. That runs the file's code.
    function : callable, optional
        The model of an `hx.nls` fit, which is not saved. Only predictions need it.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     hx.ols("mpg ~ log(wt)", mtcars).save(folder + "/fit.hatrix")
    ...     hx.load(folder + "/fit.hatrix").predict({"wt": [3]}).round(2)
    array([20.49])
    """
    trusted = check_flag("trusted", trusted)
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        _check_size(size, 0)
        try:
            with zipfile.ZipFile(file) as archive:
                fit = _read(archive, size, trusted)
        except DataError:
            raise
        except Exception as error:  # a damaged file can break the reading at any step
            raise DataError(
                f"{os.fspath(path)!r} is not a saved hatrix fit, or is cut short or damaged "
                f"({type(error).__name__}: {error}); copy it again, or save the fit again"
            ) from None
    return fit if function is None else fit._with_code(function)


def _read(archive: zipfile.ZipFile, size: int, trusted: bool) -> Fit:
    members = archive.infolist()
    if any(x.compress_type for x in members) or sum(x.file_size for x in members) > size:
        raise ValueError("its members are compressed")
    _check_size(size, archive.getinfo("fit.json").file_size)
    document = json.loads(archive.read("fit.json"))
    if document["hatrix"] > FORMAT:
        raise DataError(
            f"the file has format {document['hatrix']}, and this hatrix reads up to {FORMAT}; "
            "upgrade hatrix"
        )
    stored = document["fit"]
    for version in range(document["hatrix"], FORMAT):
        stored = _MIGRATIONS[version](stored)
    fit = Reader(lambda k: archive.read(f"arrays/{k}"), trusted).value(stored)
    if not isinstance(fit, Fit):
        raise ValueError("it holds no fit")
    with held_warnings():
        str(getattr(fit, "summary", fit.__repr__)())  # so that its parts are known to agree
    return fit
