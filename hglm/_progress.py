"""One progress bar for any number of paths, which also carries the order to stop them."""

from __future__ import annotations

import sys
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from functools import partial
from typing import Any, Self

from hglm._checks import flag

QUIET_SECONDS = 2.0


def _has_audience() -> bool:
    """Whether someone is watching, in a terminal or a notebook."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, ValueError, OSError):  # it may be None, closed, or a shim that only writes
        return False


class Progress:
    """Adds up the progress of several paths, from any thread. Until a bar is due, it only reads a clock."""

    def __init__(self, show: bool | None, label: str, paths: int = 1) -> None:
        self._show = None if show is None else flag("progress", show)
        self._label = label
        self._fractions = [0.0] * paths
        self._started = time.monotonic()
        self._lock = threading.Lock()
        self._bar: Any = None
        self._cancelled = False

    def monitor(self, path: int) -> Callable[[int, int], None]:
        """Return the callback for one path's solve."""
        return partial(self.update, path)

    def update(self, path: int, done: int = 1, total: int = 1) -> None:
        """Record that `done` of a path's `total` steps are solved; raise if the work was cancelled."""
        if self._cancelled:
            raise CancelledError
        self._fractions[path] = done / max(total, 1)
        self.refresh()

    def refresh(self) -> None:
        """Draw the bar, if it is due."""
        if self._show is False or (self._show is None and time.monotonic() < self._started + QUIET_SECONDS):
            return
        with self._lock:
            if self._bar is None and not self._cancelled and (self._show or _has_audience()):
                self._bar = self._open()
            if self._bar is not None:
                self._bar.update(max(sum(self._fractions) - self._bar.n, 0))

    def cancel(self) -> None:
        """Make every solve that is still running raise at its next report."""
        self._cancelled = True

    def _open(self) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a notebook without widgets gets the text bar
            from tqdm.auto import tqdm

        layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        total = len(self._fractions)
        return tqdm(total=total, desc=self._label, bar_format=layout, miniters=0, leave=bool(self._show))

    def __enter__(self) -> Self:
        self.refresh()
        return self

    def __exit__(self, error_type: type[BaseException] | None, *details: object) -> None:
        self.cancel()
        with self._lock:
            if self._bar is not None:
                if error_type is None:
                    self._bar.n = self._bar.total  # paths may end early
                self._bar.close()
