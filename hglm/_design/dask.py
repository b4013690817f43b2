"""A Dask array. Each pass is one graph over its chunks, on whatever scheduler is active."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np

from hglm._core.tuning import MOST_STREAMED_COLUMNS
from hglm._design import pieces
from hglm._design.base import precision_of, rows_in_use
from hglm._design.checksums import Checksum, changed_error, dense_chunk
from hglm._design.dask_graph import Chunks, Place, Visit
from hglm._design.piecewise import PiecewiseDesign, Whole
from hglm._design.tasks import Request, runs

if TYPE_CHECKING:
    from scipy.sparse import csc_array

    from hglm._design.workers import Workers
    from hglm._typing import Array, Indices

LARGEST_JOINED_PIECE = 1 << 27  # bytes
MOST_ADDED_BY_CLIENT = 1 << 24  # bytes of partial sums in one pass


def multiply_chunk(chunk: Any, columns: Indices, coefficients: Array) -> Array:
    return pieces.multiply(dense_chunk(chunk), None, columns, coefficients)


def name_of(function: Callable[..., Any]) -> str:
    return getattr(function, "__qualname__", type(function).__qualname__)


class DaskDesign(PiecewiseDesign):
    """Nothing is kept on the workers between passes, so losing one costs only a recomputation.

    Every visit to a chunk brings back its checksum, which must be that of the first visit.
    """

    in_memory = False

    def __init__(self, X: da.Array) -> None:
        self.precision = precision_of(X.dtype)
        if np.isnan(X.shape).any():
            X = X.copy().compute_chunk_sizes()
        self.shape = (int(X.shape[0]), int(X.shape[1]))
        self.X = X
        self._edges = [np.cumsum([0, *sizes]).tolist() for sizes in X.chunks]
        self._checksums: dict[Place, Checksum] = {}
        self._largest_sums: dict[str, int] = {}  # in bytes, by function

    @cached_property
    def _chunks(self) -> Chunks:
        return Chunks(self.X)

    def grid(self, whole: Whole = None) -> tuple[list[slice], list[slice]]:
        grid = [runs(edges) for edges in self._edges]
        axis = 1 if whole == "rows" else 0
        if whole is not None and len(grid[axis]) > 1:
            step = max(LARGEST_JOINED_PIECE // (self.shape[axis] * self.X.dtype.itemsize), 1)
            starts = [start for run in grid[1 - axis] for start in range(run.start, run.stop, step)]
            grid[axis], grid[1 - axis] = [slice(0, self.shape[axis])], runs([*starts, self.shape[1 - axis]])
        return grid[0], grid[1]

    def one_pass(self, requests: Sequence[Request], workers: Workers) -> list[list[Array]]:
        # Sums over the same pieces are made together, so ten requests need no more tasks than one.
        alike: dict[tuple[Place, ...], list[tuple[int, int]]] = {}
        for which, request in enumerate(requests):
            for at, tasks in enumerate(request.lists):
                places = tuple((r.start, r.stop, c.start, c.stop) for r, c, _ in tasks)
                alike.setdefault(places, []).append((which, at))
        lists = [
            [
                Visit(
                    place, [(requests[i].function, requests[i].lists[at][k].arguments) for i, at in members]
                )
                for k, place in enumerate(places)
            ]
            for places, members in alike.items()
        ]
        found = self._chunks.visit(lists, self._partial_sums_size(requests) <= MOST_ADDED_BY_CLIENT)
        for findings in found:
            for place, now in findings.checksums.items():
                if not self._checksums.setdefault(place, now).matches(now):
                    raise changed_error()
        workers.report()
        replies: list[list[Any]] = [[None] * len(request.lists) for request in requests]
        for members, findings in zip(alike.values(), found, strict=False):
            for (which, at), total in zip(members, findings.sums, strict=True):
                replies[which][at], name = total, name_of(requests[which].function)
                self._largest_sums[name] = max(self._largest_sums.get(name, 0), total.nbytes)
        return replies

    def _partial_sums_size(self, requests: Sequence[Request]) -> float:
        """Return the bytes that there are to add up, judging by earlier passes."""
        return sum(
            len(tasks) * self._largest_sums.get(name_of(function), math.inf)
            for function, lists in requests
            for tasks in lists
            if len(tasks) > 1
        )

    def streams(self, n_columns: int, rounded: bool = False) -> bool:
        n, p = self.shape
        return n >= 2 * p and 0 < n_columns <= MOST_STREAMED_COLUMNS

    def predict(self, beta: csc_array) -> da.Array:
        if not isinstance(self.X, da.core.Array):
            raise TypeError(
                "Dask's array.query-planning lacks operations that a lazy prediction needs; turn it off"
            )
        used, (n, count) = rows_in_use(beta), (self.shape[0], beta.shape[1])
        if not used.size:
            return da.zeros((n, count), chunks=(self.X.chunks[0], -1))
        coefficients = np.ascontiguousarray(beta[used].toarray(), dtype=float)
        meta = np.empty((0, 0))
        X = self.X
        if type(X._meta) is not np.ndarray:
            X = X.map_blocks(dense_chunk, meta=meta)
        if X.numblocks[1] > 1:
            X, used = (X if used.size == self.shape[1] else X[:, used]).rechunk({1: -1}), np.arange(used.size)
        product = partial(multiply_chunk, columns=used, coefficients=coefficients)
        return X.map_blocks(product, chunks=(X.chunks[0], (count,)), meta=meta)
