"""Solving many folds at once: in threads, on an executor, or on a Dask cluster."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, Executor, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

if TYPE_CHECKING:
    from hglm._path import Folds
    from hglm._path.problem import Path, Settings
    from hglm._progress import Progress

Result = TypeVar("Result")
_POLL_SECONDS = 0.02  # an untimed wait would not see Ctrl-C on every platform
_WIND_DOWN_SECONDS = 0.5


class Task(NamedTuple):
    """One path to solve."""

    held_out: int | None  # None for the full fit
    changes: dict[str, Any]  # to the problem


def check_executor(executor: Any) -> None:
    """Raise unless `executor` can run the folds."""
    if not (executor is None or isinstance(executor, Executor) or _is_dask_client(executor)):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}; "
            "for a number of threads use n_jobs"
        )


def _is_dask_client(executor: Any) -> bool:
    return hasattr(executor, "scatter") and hasattr(executor, "submit")


class FoldRunner:
    """Runs jobs on a pool of threads, and stops them all if one fails or the user interrupts."""

    def __init__(self, threads: int, executor: Any, progress: Progress) -> None:
        shares_memory = isinstance(executor, ThreadPoolExecutor)
        self._pool = executor if shares_memory else None
        self._remote = None if shares_memory else executor
        self._threads = threads
        self._progress = progress

    def map(self, job: Callable[[int], Result], indices: Sequence[int]) -> list[Result]:
        """Return ``job(index)`` for each index, computed in this process."""
        if self._pool is None and self._threads == 1:
            return [job(index) for index in indices]
        pool = self._pool or ThreadPoolExecutor(self._threads, thread_name_prefix="hglm")
        futures = []
        try:
            for index in indices:
                futures.append(pool.submit(job, index))
            pending = set(futures)
            while pending:
                finished, pending = wait(pending, _POLL_SECONDS, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
            return [future.result() for future in futures]
        except BaseException:
            self._progress.cancel()
            wait([future for future in futures if not future.cancel()], _WIND_DOWN_SECONDS)
            raise
        finally:
            if self._pool is None:
                pool.shutdown(wait=False)

    def solve(self, folds: Folds, settings: Settings, tasks: Sequence[Task]) -> list[Path]:
        """Return each task's path."""

        def solve_here(index: int) -> Path:
            held_out, changes = tasks[index]
            path = folds.solve(settings, held_out, self._progress.monitor(index), **changes)
            self._progress.update(index)
            return path

        if self._remote is None:
            return self.map(solve_here, range(len(tasks)))
        # The full fits stay here, where they prepare what scoring will need.
        local = [index for index, task in enumerate(tasks) if task.held_out is None]
        remote = [index for index, task in enumerate(tasks) if task.held_out is not None]
        shared, batches = self._share(folds, remote)
        pending = []
        try:
            for batch in batches:
                future = self._remote.submit(_solve_batch, shared, settings, [tasks[i] for i in batch])
                pending.append((future, batch))
            paths = dict(zip(local, self.map(solve_here, local), strict=True))
            while pending:
                time.sleep(_POLL_SECONDS)
                self._progress.refresh()
                for future, batch in [entry for entry in pending if entry[0].done()]:
                    paths.update(zip(batch, future.result(), strict=True))
                    pending = [entry for entry in pending if entry[0] is not future]
                    for index in batch:
                        self._progress.update(index)
        finally:
            for future, _ in pending:
                future.cancel()
        return [paths[index] for index in range(len(tasks))]

    def _share(self, folds: Folds, indices: list[int]) -> tuple[Any, list[list[int]]]:
        """Return the data as a job should receive it, and batches such that it reaches each worker once."""
        assert self._remote is not None
        if _is_dask_client(self._remote):
            (scattered,) = self._remote.scatter([folds], broadcast=True, hash=False)
            return scattered, [[index] for index in indices]
        # An executor cannot address a worker, nor say how many it has except by these conventions.
        known = getattr(self._remote, "_max_workers", None) or getattr(self._remote, "num_workers", None)
        count = min(known or self._threads, len(indices))
        return folds, [indices[first::count] for first in range(count)]


def _solve_batch(folds: Folds, settings: Settings, tasks: list[Task]) -> list[Path]:
    return [folds.solve(settings, held_out, None, **changes) for held_out, changes in tasks]
