"""A NumPy array of any real dtype and order, in memory or mapped from a file."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hglm._core.matrix import dense
from hglm._core.matrix.streamed_block import ViewBlock
from hglm._core.support.arena import aligned_table
from hglm._core.tuning import ALWAYS_PACKED, LARGEST_PIECE, MOST_STREAMED_COLUMNS, SMALL_FILE, SMALLEST_PIECE
from hglm._design import pieces
from hglm._design.base import precision_of
from hglm._design.mapped import FileView, LostFile, find_in_file, whole_mapping
from hglm._design.piecewise import PiecewiseDesign, Whole, packed
from hglm._design.streamed import StreamedColumns
from hglm._design.tasks import Request, Task, even_runs
from hglm._design.workers import SERIAL, Workers
from hglm._resources import available_memory

if TYPE_CHECKING:
    from hglm._core.matrix.block import Block
    from hglm._typing import Array, Floats, Indices

SENT_SHARE = 0.125  # of the memory, for a mapped array that has to be sent to another process by value


def reopen(view: FileView) -> DenseDesign | LostFile:
    X = view.open()
    return LostFile(view.filename) if X is None else DenseDesign(X)


class DenseDesign(PiecewiseDesign):
    def __init__(self, X: Array, threads: int = 1) -> None:
        self.X = np.asarray(X).view(np.int8) if X.dtype == bool else np.asarray(X)
        self.shape, self.threads = (X.shape[0], X.shape[1]), threads
        self.in_memory = X.nbytes <= SMALL_FILE or whole_mapping(X) is None
        self._is_native = pieces.is_readable(self.X)
        self.precision = precision_of(X.dtype)

    @property
    def _is_readable(self) -> bool:
        """Whether a block may read X directly. A job that shares its passes must go through `sums`."""
        return self._is_native and not self._sharing()

    @cached_property
    def _in_file(self) -> FileView | None:
        return find_in_file(self.X)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process maps a file for itself, instead of being sent a copy of it."""
        if self._in_file is not None:
            return reopen, (self._in_file,)
        if not self.in_memory and self.X.nbytes > SENT_SHARE * available_memory():
            raise ValueError(
                f"X is {self.X.nbytes / 1e9:,.1f} GB, too much to send to other processes, and they cannot "
                "map it: its file has no name, has been replaced, or lacks changes made in memory. Save it "
                "and map it again, or use threads (n_jobs)."
            )
        return DenseDesign, (self.X,)

    def grid(self, whole: Whole = None) -> tuple[list[slice], list[slice]]:
        n, p = self.shape
        size = n * p * (self.X.itemsize if self._is_native else 8)
        count = size // min(max(size // 8, SMALLEST_PIECE), LARGEST_PIECE)
        if count <= 1:
            return [slice(0, n)], [slice(0, p)]
        if whole == "rows" or (whole is None and n > p):
            return even_runs(n, count), [slice(0, p)]
        return [slice(0, n)], even_runs(p, count)

    def one_pass(self, requests: Sequence[Request], workers: Workers) -> list[list[Array]]:
        visits = [
            (r.start, c.start, which, at, partial(function, self.X[r, c], *arguments))
            for which, (function, lists) in enumerate(requests)
            for at, tasks in enumerate(lists)
            for r, c, arguments in tasks
        ]
        visits.sort(key=lambda visit: visit[:2])  # a list's tasks are in this order too
        totals: list[list[Any]] = [[None] * len(request.lists) for request in requests]
        for (*_, which, at, _), part in zip(
            visits, workers.run([visit[-1] for visit in visits]), strict=True
        ):
            with np.errstate(invalid="ignore"):  # infinite entries are reported by column, later
                totals[which][at] = part if totals[which][at] is None else totals[which][at] + part
        return totals

    def sums(
        self, function: Callable[..., Array], lists: list[list[Task]], workers: Workers
    ) -> Iterator[Array]:
        if self._sharing():
            yield from super().sums(function, lists, workers)
            return
        # Alone, each sum is handed over as soon as it is complete, so they are never all held at once.
        jobs = [partial(function, self.X[r, c], *arguments) for tasks in lists for r, c, arguments in tasks]
        results = workers.run(jobs)
        for tasks in lists:
            total = next(results)
            for _ in tasks[1:]:
                with np.errstate(invalid="ignore"):  # infinite entries are reported by column, later
                    total += next(results)
            yield total

    def products(self, center: Floats, factor: Floats, vectors: Array, workers: Workers = SERIAL) -> Array:
        row_runs, column_runs = self.grid()
        if len(row_runs) > 1 or self._sharing():
            return super().products(center, factor, vectors, workers)
        # Pieces of whole columns can write straight into the one table.
        padded = pieces.padded(vectors)
        out = aligned_table(self.shape[1], vectors.shape[1], vectors.dtype)

        def fill(run: slice) -> None:
            dense.product(
                pieces.readable(self.X[:, run]), None, center[run], factor[run], padded, out[run], True
            )

        deque(workers.run([partial(fill, run) for run in column_runs]), maxlen=0)
        return out[:, : vectors.shape[1]]

    def origin(self, rows: Indices) -> Floats:
        if self._sharing():
            return super().origin(rows)
        sample = self.X[rows[0]] if len(rows) == 1 else np.sort(self.X[rows], axis=0)[len(rows) // 2]
        return sample.astype(float)

    def raw_moments(self, origin: Floats, weights: Floats, vector: Floats, workers: Workers) -> Floats:
        if self.X.nbytes < SMALLEST_PIECE // 8:
            return pieces.moments(self.X, origin, weights, vector).T
        return super().raw_moments(origin, weights, vector, workers)

    def streams(self, n_columns: int, rounded: bool = False) -> bool:
        allowed = max(ALWAYS_PACKED, min(self.X.nbytes // 2, 16 * ALWAYS_PACKED))
        return (4 if rounded else 8) * self.shape[0] * n_columns > allowed and n_columns <= min(
            MOST_STREAMED_COLUMNS, self.shape[0] // 4
        )

    def block(
        self,
        columns: Indices,
        center: Floats,
        factor: Floats,
        intercept: bool,
        workers: Workers,
        rounded: bool,
    ) -> Block:
        if not self._is_readable or (
            self._is_too_large(len(columns)) and not self.streams(len(columns), rounded)
        ):
            return super().block(columns, center, factor, intercept, workers, rounded)
        if self.streams(len(columns), rounded):
            source = StreamedColumns(self, columns, center, factor, intercept, workers)
            return ViewBlock(source, self.X, columns, center, factor, intercept)
        return packed(self.X, columns, center, factor, intercept, rounded)
