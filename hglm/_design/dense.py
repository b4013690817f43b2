"""A NumPy array of any real dtype and order, in memory or mapped from a file."""

from __future__ import annotations

import mmap
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hglm._core import dense
from hglm._core.arena import aligned_table
from hglm._core.view_block import ViewBlock
from hglm._design import pieces
from hglm._design.piecewise import MOST_STREAMED_COLUMNS, PiecewiseDesign, Task, Whole, packed, runs
from hglm._design.workers import SERIAL, Workers

if TYPE_CHECKING:
    from hglm._core.block import Block
    from hglm._typing import Array, Floats, Indices

SMALLEST_PIECE, LARGEST_PIECE = 1 << 23, 1 << 24  # bytes
ALWAYS_PACKED = 1 << 25  # bytes


def is_mapped(X: Any) -> bool:
    while isinstance(X, np.ndarray):
        X = X.base
    return isinstance(X, mmap.mmap)


def remap(*arguments: Any) -> DenseDesign:
    return DenseDesign(np.memmap(*arguments))


class DenseDesign(PiecewiseDesign):
    def __init__(self, X: Array) -> None:
        self.in_memory, self._given = not is_mapped(X), X
        self.X = np.asarray(X).view(np.int8) if X.dtype == bool else np.asarray(X)
        self.shape = (X.shape[0], X.shape[1])
        self._is_readable = pieces.is_readable(self.X)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process maps a file for itself, instead of being sent a copy of it."""
        file = self._given
        if isinstance(file, np.memmap) and isinstance(file.base, mmap.mmap) and file.mode != "c":
            order = "F" if dense.is_by_column(file) else "C"
            return remap, (file.filename, file.dtype, "r", file.offset, file.shape, order)
        return DenseDesign, (self.X,)

    def grid(self, whole: Whole = None) -> tuple[list[slice], list[slice]]:
        n, p = self.shape
        size = n * p * (self.X.itemsize if self._is_readable else 8)
        count = size // min(max(size // 8, SMALLEST_PIECE), LARGEST_PIECE)
        if count <= 1:
            return [slice(0, n)], [slice(0, p)]
        if whole == "rows" or (whole is None and n > p):
            return runs([n * i // count for i in range(count + 1)]), [slice(0, p)]
        return [slice(0, n)], runs([p * i // count for i in range(count + 1)])

    def sums(
        self, function: Callable[..., Array], lists: list[list[Task]], workers: Workers
    ) -> Iterator[Array]:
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
        if len(row_runs) > 1:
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
        sample = self.X[rows[0]] if len(rows) == 1 else np.sort(self.X[rows], axis=0)[len(rows) // 2]
        return sample.astype(float)

    def _raw_moments(self, origin: Floats, weights: Floats, vector: Floats, workers: Workers) -> Floats:
        if self.X.nbytes < SMALLEST_PIECE // 8:
            return pieces.moments(self.X, origin, weights, vector).T
        return super()._raw_moments(origin, weights, vector, workers)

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
        if not self._is_readable:
            return super().block(columns, center, factor, intercept, workers, rounded)
        if self.streams(len(columns), rounded):
            return ViewBlock(self.X, columns, center, factor, intercept)
        return packed(self.X, columns, center, factor, intercept, rounded)
