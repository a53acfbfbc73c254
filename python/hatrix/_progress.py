"""A progress bar that appears once a loop has taken a while."""

from __future__ import annotations

import sys
import threading
import time
from typing import Any, Self

from hatrix._options import check_flag

_DELAY_SECONDS = 2.0


class Progress:
    """A progress bar that any thread may advance.

    If `wanted` is None, it is shown only in a terminal or a notebook.
    """

    def __init__(self, total: int | None, unit: str, wanted: bool | None) -> None:
        if wanted is None:
            wanted = getattr(sys.stderr, "isatty", lambda: False)() or "ipykernel" in sys.modules
        self.is_wanted = check_flag("progress", wanted)
        self._total, self._unit, self._done = total, unit, 0
        self._start, self._lock = time.monotonic(), threading.Lock()
        self._bar: Any = None

    def advance(self, count: int = 1) -> None:
        with self._lock:
            self._done += count
            if self._bar is not None:
                self._bar.update(count)
            elif self.is_wanted and time.monotonic() - self._start > _DELAY_SECONDS:
                from tqdm import tqdm

                unit = f" {self._unit}"
                self._bar = tqdm(total=self._total, initial=self._done, unit=unit, leave=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
