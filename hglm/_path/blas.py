"""Keeps BLAS on one thread while hglm runs: its products are small, and the threads are hglm's own."""

from __future__ import annotations

import threading
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


class _Limit:
    """The setting belongs to the process, so the first fit in sets it and the last one out restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._changed: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                counts = [(library, library.get_num_threads()) for library in _libraries()]
                self._changed = [(library, count) for library, count in counts if count not in (None, 1)]
                for library, _ in self._changed:
                    library.set_num_threads(1)
            self._holders += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                for library, count in self._changed:
                    library.set_num_threads(count)


_LIMIT = _Limit()


def single_threaded_blas() -> _Limit:
    return _LIMIT
