"""Solving many folds at once: in threads, on an executor, or on a Dask cluster."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, Executor, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

import numpy as np

from hglm._design.shared import run_together

if TYPE_CHECKING:
    from hglm._path import Folds
    from hglm._path.problem import Path, Settings
    from hglm._progress import Progress
    from hglm._typing import Mask

Result = TypeVar("Result")
_POLL_SECONDS = 0.02  # an untimed wait would not see Ctrl-C on every platform
_WIND_DOWN_SECONDS = 0.5


class Task(NamedTuple):
    """One path to solve."""

    slot: int  # its share of the progress bar
    settings: Settings
    held_out: int | Mask | None
    changes: dict[str, Any]  # to the problem
    is_fold: bool


class Goal(NamedTuple):
    """How far to solve a path: to a step of its own grid or, if one is given, to a lambda."""

    step: int
    lowest: float | None = None

    def reach(self, run: Any) -> Path:
        """Return the path so far, having advanced a run of `Folds.start` to here."""
        if self.lowest is not None:
            return run.advance(self.lowest)
        later = run.grid[self.step :]
        if 0 < self.step < run.grid.size:  # a run would pause at the first of several equal lambdas
            later = later[later < run.grid[self.step - 1]]
        return run.advance(float(later[0]) if later.size else -np.inf)


def check_executor(executor: Any) -> None:
    """Raise unless `executor` can run the folds."""
    if not (executor is None or isinstance(executor, Executor) or _is_dask_client(executor)):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}; "
            "for a number of threads use n_jobs"
        )
    if _is_dask_client(executor) and getattr(executor, "status", None) in ("closing", "closed"):
        raise ValueError("the Dask client given as executor is closed; open a new one")


def _is_dask_client(executor: Any) -> bool:
    return hasattr(executor, "scatter") and hasattr(executor, "submit")


class FoldRunner:
    """Runs jobs side by side, and stops them all if one fails or the user interrupts."""

    def __init__(self, threads: int, in_memory: bool, executor: Any, progress: Progress) -> None:
        shares_memory = isinstance(executor, ThreadPoolExecutor)
        self._users_pool = executor if shares_memory else None
        self._remote = None if shares_memory else executor
        self._own_pool: ThreadPoolExecutor | None = None
        self._threads, self._in_memory, self._progress = threads, in_memory, progress
        self._runs: dict[int, Any] = {}  # the paths that are paused, by slot
        self._scattered: dict[Folds, Any] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        if self._own_pool is not None:
            self._own_pool.shutdown(wait=False)

    @property
    def keeps_runs(self) -> bool:
        """Whether a paused fold goes on from where it stopped. Other processes start it again."""
        return self._remote is None

    def threads_for_each(self, jobs: int) -> int:
        """Return the threads that each of so many jobs may use for itself."""
        if self._users_pool is not None or self._remote is not None:
            return 1
        return max(self._threads // jobs, 1) if self._in_memory else self._threads

    def run(self, jobs: Sequence[Callable[[], Result]]) -> list[Result]:
        """Return the jobs' results, computed in this process."""
        if len(jobs) > 1 and self._users_pool is None and not self._in_memory:
            return run_together(jobs, self._threads, self._progress.refresh)
        if len(jobs) <= 1 or (self._users_pool is None and self._threads == 1):
            return [job() for job in jobs]
        futures: list[Future[Result]] = []
        try:
            for job in jobs:
                futures.append(self._submit(job))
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

    def _submit(self, job: Callable[[], Result]) -> Future[Result]:
        if self._users_pool is not None:
            return self._users_pool.submit(job)
        self._own_pool = self._own_pool or ThreadPoolExecutor(self._threads, thread_name_prefix="hglm")
        try:
            return self._own_pool.submit(job)
        except RuntimeError as error:
            if "shutdown" not in str(error):
                raise
        future: Future[Result] = Future()  # once the main thread has ended, no pool takes any work
        future.set_result(job())
        return future

    def paused_run(self, folds: Folds, task: Task) -> Any:
        """Return a task's path in the making, which is started if need be."""
        if task.slot not in self._runs:
            monitor = self._progress.monitor(task.slot)
            self._runs[task.slot] = folds.start(task.settings, task.held_out, monitor, **task.changes)
        return self._runs[task.slot]

    def forget(self) -> None:
        """Let go of the paused paths, and of the data that was sent to a cluster."""
        for slot in self._runs:
            self._progress.update(slot)
        self._runs.clear()
        self._scattered.clear()

    def solve(self, folds: Folds, work: Sequence[tuple[Task, Goal | None]]) -> list[Path]:
        """Return each task's path, as far as its goal or, without one, to its end."""
        if self._remote is None:
            return self.run([partial(self._solve_here, folds, *item) for item in work])
        # The full fits stay here, where they prepare what scoring will need.
        local = [(task, goal) for task, goal in work if not task.is_fold]
        shared, batches = self._share(folds, [(task, goal) for task, goal in work if task.is_fold])
        pending = {}
        try:
            for batch in batches:
                pending[self._remote.submit(_solve_batch, shared, batch)] = batch
            solved = self.run([partial(self._solve_here, folds, *item) for item in local])
            paths = {task.slot: path for (task, _), path in zip(local, solved, strict=True)}
            while pending:
                time.sleep(_POLL_SECONDS)
                self._progress.refresh()
                for future in [future for future in pending if future.done()]:
                    for (task, _), path in zip(pending.pop(future), future.result(), strict=True):
                        paths[task.slot] = path
                        self._progress.update(task.slot)
        finally:
            for future in pending:
                future.cancel()
        return [paths[task.slot] for task, _ in work]

    def _solve_here(self, folds: Folds, task: Task, goal: Goal | None) -> Path:
        if goal is not None:
            return goal.reach(self.paused_run(folds, task))
        path = folds.solve(task.settings, task.held_out, self._progress.monitor(task.slot), **task.changes)
        self._progress.update(task.slot)
        return path

    def _share(self, folds: Folds, work: list[tuple[Task, Goal | None]]) -> tuple[Any, list[Any]]:
        """Return the data as a job should receive it, and batches such that it reaches each worker once."""
        assert self._remote is not None
        if _is_dask_client(self._remote):
            if folds not in self._scattered:
                (self._scattered[folds],) = self._remote.scatter([folds], broadcast=True, hash=False)
            return self._scattered[folds], [[item] for item in work]
        # An executor cannot address a worker, nor say how many it has except by these conventions.
        known = getattr(self._remote, "_max_workers", None) or getattr(self._remote, "num_workers", None)
        count = min(known or self._threads, len(work))
        return folds, [work[first::count] for first in range(count)]


def _solve_batch(folds: Folds, work: list[tuple[Task, Goal | None]]) -> list[Path]:
    return [
        folds.solve(task.settings, task.held_out, None, **task.changes)
        if goal is None
        else goal.reach(folds.start(task.settings, task.held_out, None, **task.changes))
        for task, goal in work
    ]
