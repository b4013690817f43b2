"""Paths on the training rows of each fold. A fold is a set of zero weights, so X is never copied for it."""

from __future__ import annotations

import threading
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from hglm._core.block import DenseBlock
from hglm._design import Workers
from hglm._path.blas import single_threaded_blas
from hglm._path.candidates import FEWEST_CANDIDATES
from hglm._path.driver import Monitor, check_something_varies, new_context, solve_prepared
from hglm._path.gram import Grams, gram_pays, measure_grams, prepare_gram, squared_error
from hglm._path.prepare import SharedColumns, prepare_rows

if TYPE_CHECKING:
    from scipy.sparse import csc_array

    from hglm._path.problem import Path, Problem, Settings
    from hglm._path.scaled import Context
    from hglm._typing import Floats, Indices, Mask

MOST_GRAM_ENTRIES = 1 << 26  # over all the folds


class Run:
    """A path that is handed over a few steps at a time."""

    def __init__(self, path: Path) -> None:
        self._path, self._steps, self.grid = path, 0, path.lambdas if path.lambdas.size else np.zeros(1)

    @property
    def is_finished(self) -> bool:
        return self._steps >= self._path.lambdas.size

    def advance(self, lowest: float) -> Path:
        """Return the path as far as its first step at or below `lowest`."""
        self._steps = max(self._steps, int(np.count_nonzero(self._path.lambdas > lowest)) + 1)
        return self._path.head(self._steps)


class Folds:
    """What folds can share is made by the first that needs it: their Gram matrices, or the packed columns."""

    def __init__(self, problem: Problem, fold_of_row: Indices, threads: int = 1) -> None:
        self._problem, self._fold_of_row, self._threads = (
            problem,
            np.asarray(fold_of_row, dtype=np.intp),
            threads,
        )
        self._count = int(self._fold_of_row.max()) + 1
        self._lock = threading.Lock()
        self._grams: Grams | None = None
        self._columns: list[SharedColumns | None] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Folds, (self._problem, self._fold_of_row, self._threads)

    def start(
        self, settings: Settings, held_out: int | Mask | None, monitor: Monitor | None = None, **changes: Any
    ) -> Run:
        """Return the same path as `solve`, to be taken a few steps at a time."""
        return Run(self.solve(settings, held_out, monitor, **changes))

    def solve(
        self, settings: Settings, held_out: int | Mask | None, monitor: Monitor | None = None, **changes: Any
    ) -> Path:
        """Return the path without one fold, or on all the rows. `changes` may alter the penalty."""
        problem, context = replace(self._problem, **changes), new_context(settings, monitor)
        with single_threaded_blas():
            if (
                not isinstance(held_out, np.ndarray)
                and gram_pays(problem, settings)
                and self._count * problem.design.shape[1] ** 2 <= MOST_GRAM_ENTRIES
            ):
                origin, matrices = self._shared_grams(context)
                # Adding the other folds, not subtracting this one, keeps a constant column constant.
                gram = reduce(np.add, (matrix for fold, matrix in enumerate(matrices) if fold != held_out))
                prepared = prepare_gram(problem, origin, gram, context)
            else:
                if held_out is not None:
                    is_out = held_out if isinstance(held_out, np.ndarray) else self._fold_of_row == held_out
                    problem = replace(problem, weights=np.where(is_out, 0, problem.weights))
                prepared = prepare_rows(problem, context, self._shared_columns(context, changes))
            if held_out is None:
                check_something_varies(prepared)
            return solve_prepared(problem, prepared, context)

    def squared_error(self, held_out: int, a0: Floats, beta: list[csc_array]) -> Floats | None:
        """Return a fold's mean squared error from its Gram matrix, or None if there is none."""
        if self._grams is None:
            return None
        return squared_error(
            self._grams.origin, self._grams.matrices[held_out], a0, [b.toarray() for b in beta]
        )

    def _shared_grams(self, context: Context) -> Grams:
        with self._lock:
            if self._grams is None:
                workers = Workers(self._threads, context.workers.report)
                self._grams = measure_grams(self._problem, self._fold_of_row, workers)
            return self._grams

    def _shared_columns(self, context: Context, changes: dict[str, Any]) -> SharedColumns | None:
        """Pack X once if every fold would otherwise pack all of it."""
        design = self._problem.design
        p = design.shape[1]
        if (
            design.is_sparse
            or (p > 2 * FEWEST_CANDIDATES and p > design.shape[0])
            or design.streams(p, rounded=True)
        ):
            return None
        with self._lock:
            if not self._columns:
                scaled = prepare_rows(replace(self._problem, **changes), context).scaled
                rounded = scaled.allows_rounding(context.settings.tol)
                block = design.block(
                    np.arange(p), scaled.center, scaled.factor, scaled.intercept, context.workers, rounded
                )
                is_shareable = isinstance(block, DenseBlock)
                self._columns = [SharedColumns(scaled.center, scaled.factor, block) if is_shareable else None]
            return self._columns[0]
