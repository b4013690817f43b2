"""Runs the pieces of a pass over X, in order or in threads, with a chance to interrupt between them."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from threading import Thread
from typing import NamedTuple, TypeVar

from hglm._process import can_start_threads, single_threaded_blas

T = TypeVar("T")

REPORT_SECONDS = 0.05


def _in_new_thread(job: Callable[[], T]) -> T:
    with single_threaded_blas():  # some libraries take the limit from each thread
        return job()


def _submit(pool: ThreadPoolExecutor, job: Callable[[], T]) -> Future[T]:
    try:
        return pool.submit(_in_new_thread, job)
    except RuntimeError as error:
        if "cannot schedule" not in str(error):
            raise
    future: Future[T] = Future()  # once the main thread has ended, no pool takes any work
    future.set_result(job())
    return future


class Workers(NamedTuple):
    threads: int = 1
    report: Callable[[], None] = lambda: None  # may raise, to abort the pass

    def run(self, jobs: Sequence[Callable[[], T]]) -> Iterator[T]:
        """Yield the jobs' results in order, so that sums do not depend on the number of threads."""
        if self.threads == 1 or len(jobs) <= 1:
            for job in jobs:
                yield job()
                self.report()
            return
        running: deque[Future[T]] = deque()
        with single_threaded_blas(), ThreadPoolExecutor(min(self.threads, len(jobs))) as pool:
            for job in jobs:
                running.append(_submit(pool, job))
                if len(running) > self.threads:
                    yield running.popleft().result()
                    self.report()
            while running:
                yield running.popleft().result()

    def wait_for(self, job: Callable[[], T]) -> T:
        """Run one long library call that releases the GIL, and keep reporting while it does."""
        if not can_start_threads():
            return job()
        future: Future[T] = Future()

        def run() -> None:
            try:
                future.set_result(_in_new_thread(job))
            except Exception as error:
                future.set_exception(error)

        Thread(target=run, daemon=True).start()  # an abandoned call must not hold up the program's exit
        while not wait([future], REPORT_SECONDS).done:
            self.report()
        return future.result()


SERIAL = Workers()
