"""Paths on the training rows of each fold. A fold is a set of zero weights, so no rows are copied."""

from __future__ import annotations

import threading
from dataclasses import replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from hglm._core import tuning
from hglm._design import Workers
from hglm._path.driver import Monitor, PathRun, check_something_varies, new_context, prepare
from hglm._path.gram import Grams, gram_pays, measure_grams, prepare_gram, squared_error
from hglm._path.prepare import SharedColumns, check_finite, may_center, prepare_rows, standardisation
from hglm._process import single_threaded_blas

if TYPE_CHECKING:
    from scipy.sparse import csc_array

    from hglm._core.matrix.block import Block
    from hglm._path.problem import Path, Problem, Settings
    from hglm._path.subproblem import Context
    from hglm._typing import Floats, Indices, Mask


class Folds:
    """What folds can share is made by the first that needs it: their Gram matrices, or the packed columns.

    Neither depends on which fold that is, so nor does any result.
    """

    def __init__(self, problem: Problem, fold_of_row: Indices, threads: int = 1) -> None:
        self._problem, self._threads = problem, threads
        self._fold_of_row = np.asarray(fold_of_row, dtype=np.intp)
        self._lock = threading.Lock()
        self._grams: Grams | None = None
        self._columns: SharedColumns | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Folds, (self._problem, self._fold_of_row, self._threads)

    @cached_property
    def _sizes(self) -> Indices:
        """Each fold's number of rows with any weight."""
        return np.bincount(self._fold_of_row, self._problem.weights > 0).astype(np.intp)

    def start(
        self, settings: Settings, held_out: int | Mask | None, monitor: Monitor | None = None, **changes: Any
    ) -> PathRun:
        """Begin the path without a fold, or a mask's rows, or on all. `changes` may alter the penalty."""
        problem, context = replace(self._problem, **changes), new_context(settings, monitor)
        prepared, is_mask = None, isinstance(held_out, np.ndarray)
        with single_threaded_blas(), context.team:
            has_gram = gram_pays(problem, context)
            shares_gram = (
                not is_mask and len(self._sizes) * problem.design.shape[1] ** 2 <= tuning.FOLD_GRAM_ENTRIES
            )
            if has_gram and shares_gram:
                origin, matrices = self._shared_grams(context)
                kept = [fold for fold in range(len(matrices)) if fold != held_out]
                # Adding the other folds, not subtracting this one, keeps a constant column constant.
                gram = reduce(np.add, (matrices[fold] for fold in kept))
                prepared = prepare_gram(problem, origin, gram, int(self._sizes[kept].sum()), context)
            if prepared is None:
                if held_out is not None:
                    is_out = held_out if is_mask else self._fold_of_row == held_out
                    problem = replace(problem, weights=np.where(is_out, 0, problem.weights))
                if has_gram and not shares_gram:
                    prepared = prepare(problem, context)
                else:
                    prepared = prepare_rows(problem, context, self._shared_columns(problem, context))
            if held_out is None:
                check_something_varies(prepared)
            return PathRun(problem, prepared, context)

    def solve(
        self, settings: Settings, held_out: int | Mask | None, monitor: Monitor | None = None, **changes: Any
    ) -> Path:
        return self.start(settings, held_out, monitor, **changes).advance(-np.inf)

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

    def _shared_columns(self, fold: Problem, context: Context) -> SharedColumns | None:
        """Pack X once, for each precision in use, if every fold would otherwise pack all of it."""
        problem, design, lock = self._problem, self._problem.design, self._lock
        if not design.shares_block() or fold.groups is not None:
            return None
        with lock:
            if self._columns is None:
                weights, blocks = problem.weights / problem.weights.sum(), dict[bool, "Block"]()
                mean, sd, _ = design.moments(weights, weights, context.workers)
                check_finite(sd)
                center, factor = standardisation(design, mean, sd, may_center(problem))

                def block(rounded: bool) -> Block:
                    with lock:
                        if rounded not in blocks:
                            every = np.arange(len(center))
                            blocks[rounded] = design.block(
                                every, center, factor, problem.intercept, Workers(), rounded
                            )
                        return blocks[rounded]

                self._columns = SharedColumns(center, factor, block)
            return self._columns
