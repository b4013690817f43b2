"""A Dask array. Each operation is one graph over its chunks, on whatever scheduler is active."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from hglm._design import pieces
from hglm._design.base import rows_in_use
from hglm._design.piecewise import MOST_STREAMED_COLUMNS, PiecewiseDesign, Task, Whole, runs

if TYPE_CHECKING:
    from scipy.sparse import csc_array

    from hglm._design.workers import Workers
    from hglm._typing import Array, Floats, Indices

FAN_IN = 16  # partial results that one task adds up


def add(*parts: Array) -> Array:
    with np.errstate(invalid="ignore"):  # infinite entries are reported by column, later
        return np.sum(parts, axis=0)


class Call:
    """A function of one chunk. Dask does not look inside it, so the other arguments travel as they are."""

    def __init__(self, function: Callable[..., Array], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments

    def __call__(self, chunk: Array) -> Array:
        return self.function(np.asarray(chunk), *self.arguments)


class DaskDesign(PiecewiseDesign):
    """Nothing is kept on the workers between operations, so losing one costs only a recomputation."""

    in_memory = False

    def __init__(self, X: da.Array) -> None:
        if np.isnan(X.shape).any():
            X = X.copy().compute_chunk_sizes()
        self.shape = (int(X.shape[0]), int(X.shape[1]))
        self.X = X
        self._chunkings: dict[Whole, da.Array] = {None: X}
        self._chunks: dict[tuple[int, int, int, int], Any] = {}
        self._index(X)

    def _index(self, X: da.Array) -> None:
        row_edges, column_edges = (np.cumsum([0, *sizes]).tolist() for sizes in X.chunks)
        for i, j in np.ndindex(X.numblocks):
            self._chunks.setdefault((*row_edges[i : i + 2], *column_edges[j : j + 2]), (X.name, i, j))

    def grid(self, whole: Whole = None) -> tuple[list[slice], list[slice]]:
        if whole not in self._chunkings:
            axis = 1 if whole == "rows" else 0
            is_whole = self.X.numblocks[axis] == 1
            self._chunkings[whole] = self.X if is_whole else self.X.rechunk({axis: -1, 1 - axis: "auto"})
            self._index(self._chunkings[whole])
        rows, columns = (runs(np.cumsum([0, *sizes]).tolist()) for sizes in self._chunkings[whole].chunks)
        return rows, columns

    def sums(
        self, function: Callable[..., Array], lists: list[list[Task]], workers: Workers
    ) -> Iterator[Array]:
        # A graph written out directly takes a fraction of the time of one `delayed` call for each chunk.
        name = f"hglm-{function.__name__}-{uuid.uuid4().hex}"
        layer: dict[Any, Any] = {}

        def added(task: tuple[Any, ...]) -> tuple[str, int]:
            layer[name, len(layer)] = task
            return name, len(layer) - 1

        totals = []
        for tasks in lists:
            parts = [
                added((Call(function, given), self._chunks[r.start, r.stop, c.start, c.stop]))
                for r, c, given in tasks
            ]
            while len(parts) > 1:
                parts = [added((add, *parts[at : at + FAN_IN])) for at in range(0, len(parts), FAN_IN)]
            totals += parts
        arrays: list[Any] = list({X.name: X for X in self._chunkings.values()}.values())
        key = added((list, totals))
        # The graph carries vectors of n numbers that change at every call, so Dask's advice does not apply.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            results = Delayed(key, HighLevelGraph.from_collections(name, layer, arrays), layer=name).compute()
        workers.report()
        return iter(results)

    def origin(self, rows: Indices) -> Floats:
        return np.sort(np.asarray(self.X[rows].compute(), dtype=float), axis=0)[len(rows) // 2]

    def streams(self, n_columns: int, rounded: bool = False) -> bool:
        n, p = self.shape
        return n >= 2 * p and 0 < n_columns <= MOST_STREAMED_COLUMNS

    def predict(self, beta: csc_array) -> da.Array:
        used = rows_in_use(beta)
        if not used.size:
            return da.zeros((self.shape[0], beta.shape[1]), chunks=(self.X.chunks[0], -1))
        coefficients = np.ascontiguousarray(beta[used].toarray(), dtype=float)
        columns = self.X[:, used].rechunk({1: -1})
        return columns.map_blocks(
            pieces.multiply,
            None,
            np.arange(used.size),
            coefficients,
            chunks=(columns.chunks[0], (beta.shape[1],)),
            meta=np.empty((0, 0)),
        )
