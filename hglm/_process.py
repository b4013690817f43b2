"""What belongs to the whole process: other libraries' settings that hglm changes, and threads."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache, partial
from typing import Any

from threadpoolctl import ThreadpoolController


class ProcessSetting:
    """A change that holds for the whole process: the first thread in makes it, and the last out undoes it."""

    def __init__(self, change: Callable[[], AbstractContextManager[Any]]) -> None:
        self._change, self._undo = change, ExitStack()
        self._lock, self._holders = threading.Lock(), 0
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget_holders)

    def _forget_holders(self) -> None:
        """A forked worker inherits the change, but not the threads that would have undone it."""
        self._lock, self._holders = threading.Lock(), 0
        self._undo.close()

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._undo.enter_context(self._change())
            self._holders += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._holders = max(self._holders - 1, 0)
            if not self._holders:
                self._undo.close()


def _is_set_by_thread(library: Any) -> bool:
    is_openmp = library.internal_api == "openblas" and library.threading_layer == "openmp"
    return is_openmp or library.internal_api == "mkl"


@cache
def _blas_libraries(by_thread: bool) -> list[Any]:
    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    return [library for library in libraries if _is_set_by_thread(library) == by_thread]


def _set_threads(library: Any, count: int) -> None:
    library.set_num_threads(count)
    if hasattr(library, "clear_controlling_thread"):  # or threadpoolctl would ignore every other thread
        library.clear_controlling_thread()


@contextmanager
def _one_blas_thread(by_thread: bool) -> Iterator[None]:
    counts = [(library, library.get_num_threads()) for library in _blas_libraries(by_thread)]
    changed = [(library, count) for library, count in counts if count not in (None, 1)]
    try:
        for library, _ in changed:
            _set_threads(library, 1)
        yield
    finally:
        for library, count in changed:
            _set_threads(library, count)


_PROCESS_BLAS = ProcessSetting(partial(_one_blas_thread, by_thread=False))


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS on one thread: hglm's products are small, and the threads are its own."""
    with _PROCESS_BLAS, _one_blas_thread(by_thread=True):
        yield


def can_start_threads() -> bool:
    """Python 3.12.0 to 3.12.2 refuse to once the main thread has ended, though other threads still run."""
    return threading.main_thread().is_alive() or not (3, 12) <= sys.version_info < (3, 12, 3)
