"""A Dask array. Each pass is one graph over its chunks, on whatever scheduler is active."""

from __future__ import annotations

import sys
import uuid
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import dask
import dask.array as da
import numpy as np
from dask.base import get_scheduler
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph

from hglm._design import pieces
from hglm._design.base import rows_in_use
from hglm._design.checksums import Checksum, changed_error, checksum, dense_chunk
from hglm._design.piecewise import MOST_STREAMED_COLUMNS, PiecewiseDesign, Request, Whole, runs
from hglm._process import ProcessSetting

if TYPE_CHECKING:
    from scipy.sparse import csc_array

    from hglm._design.workers import Workers
    from hglm._typing import Array, Indices

Place = tuple[int, int, int, int]  # where a piece's rows start and stop, and its columns
Call = tuple[Callable[..., "Array"], tuple[Any, ...]]

FAN_IN = 16  # partial results that one task adds up
LARGEST_JOINED_PIECE = 1 << 27  # bytes

# A graph carries vectors of n numbers that change at every pass, so Dask's advice to scatter does not apply.
_ANY_GRAPH_SIZE = ProcessSetting(
    partial(dask.config.set, {"distributed.admin.large-graph-warning-threshold": "1 TB"})
)


class Findings(NamedTuple):
    """What a visit to a piece brings back, or the sum of several."""

    sums: list[Array]
    checksums: dict[Place, Checksum]


class Visit:
    """All that a pass computes on one piece. Dask does not look inside, so arguments travel as they are."""

    def __init__(self, calls: list[Call], chunk: Place | None, sampled: bool) -> None:
        self.calls, self.chunk, self.sampled = calls, chunk, sampled

    def __call__(self, given: Any) -> Findings:
        piece = dense_chunk(given)
        checksums = {}
        if self.chunk is not None:
            top, bottom, left, right = self.chunk
            if piece.shape != (bottom - top, right - left):
                raise changed_error()
            checksums[self.chunk] = checksum(piece, self.sampled)
        return Findings([function(piece, *arguments) for function, arguments in self.calls], checksums)


def add(*parts: Findings) -> Findings:
    with np.errstate(invalid="ignore"):  # infinite entries are reported by column, later
        sums = [sum(terms[1:], terms[0]) for terms in zip(*(part.sums for part in parts), strict=True)]
    return Findings(sums, {place: found for part in parts for place, found in part.checksums.items()})


def cut(rows: slice, columns: slice, chunk: Any) -> Array:
    return dense_chunk(chunk)[rows, columns]


def join(axis: int, *parts: Array) -> Array:
    return np.concatenate(parts, axis)


def multiply_chunk(chunk: Any, columns: Indices, coefficients: Array) -> Array:
    return pieces.multiply(dense_chunk(chunk), None, columns, coefficients)


def place_of(rows: slice, columns: slice) -> Place:
    return rows.start, rows.stop, columns.start, columns.stop


def is_held(X: da.Array) -> bool:
    """Whether the chunks lie ready, here or on a cluster, and are not computed for each pass."""
    graph = X.__dask_graph__()
    kinds = {type(graph[key]).__name__ for key in flatten(X.__dask_keys__())}
    return kinds <= {"ndarray", "DataNode", "Future"}


class _Graph:
    """One pass. Written out directly, it takes a fraction of the time of a `delayed` call for each chunk."""

    def __init__(self) -> None:
        self._tasks: dict[Any, Any] = {}
        self._name = f"hglm-{uuid.uuid4().hex}"

    def task(self, function: Callable[..., Any], *inputs: Any) -> Any:
        key = self._name, len(self._tasks)
        self._tasks[key] = function, *inputs
        return key

    def total(self, parts: list[Any]) -> Any:
        while len(parts) > 1:
            parts = [self.task(add, *parts[at : at + FAN_IN]) for at in range(0, len(parts), FAN_IN)]
        return parts[0]

    def after(self, source: Any) -> Any:
        """Return the whole graph. Only layers can carry a user's annotations, such as resources."""
        if isinstance(source, HighLevelGraph) and any(layer.annotations for layer in source.layers.values()):
            dependencies = {**source.dependencies, self._name: set(source.layers)}
            return HighLevelGraph({**source.layers, self._name: self._tasks}, dependencies)
        return {**source, **self._tasks}


class _Source(NamedTuple):
    graph: Any  # that makes the chunks, optimised once for all the passes
    keys: dict[Place, Any]
    is_held: bool


class DaskDesign(PiecewiseDesign):
    """Nothing is kept on the workers between passes, so losing one costs only a recomputation.

    Every visit to a chunk brings back its checksum, which must be that of the first visit.
    """

    in_memory = False

    def __init__(self, X: da.Array) -> None:
        if np.isnan(X.shape).any():
            X = X.copy().compute_chunk_sizes()
        self.shape = (int(X.shape[0]), int(X.shape[1]))
        self.X = X
        self._edges = [np.cumsum([0, *sizes]).tolist() for sizes in X.chunks]
        self._checksums: dict[Place, Checksum] = {}

    @cached_property
    def _source(self) -> _Source:
        X, (rows, columns) = self.X, self._edges
        graph, held = X.__dask_graph__(), is_held(X)
        keys: list[Any] = X.__dask_keys__()
        by_place = {
            (rows[i], rows[i + 1], columns[j], columns[j + 1]): keys[i][j]
            for i, j in np.ndindex(X.numblocks)
            if rows[i] < rows[i + 1] and columns[j] < columns[j + 1]
        }
        is_optimised = held or not isinstance(X, da.core.Array)  # query planning has done it
        return _Source(graph if is_optimised else X.__dask_optimize__(graph, keys), by_place, held)

    def grid(self, whole: Whole = None) -> tuple[list[slice], list[slice]]:
        grid = [runs(edges) for edges in self._edges]
        axis = 1 if whole == "rows" else 0
        if whole is not None and len(grid[axis]) > 1:
            step = max(LARGEST_JOINED_PIECE // (self.shape[axis] * self.X.dtype.itemsize), 1)
            starts = [start for run in grid[1 - axis] for start in range(run.start, run.stop, step)]
            grid[axis], grid[1 - axis] = [slice(0, self.shape[axis])], runs([*starts, self.shape[1 - axis]])
        return grid[0], grid[1]

    def one_pass(self, requests: Sequence[Request], workers: Workers) -> list[list[Array]]:
        # Sums over the same pieces share their tasks: a scheduler spends about a millisecond on each.
        alike: dict[tuple[Place, ...], list[tuple[int, int]]] = {}
        for which, request in enumerate(requests):
            for at, tasks in enumerate(request.lists):
                alike.setdefault(tuple(place_of(r, c) for r, c, _ in tasks), []).append((which, at))
        source, keys, sampled = self._source
        graph, totals = _Graph(), []
        for places, members in alike.items():
            visits = []
            for position, place in enumerate(places):
                calls = [
                    (requests[i].function, requests[i].lists[at][position].arguments) for i, at in members
                ]
                chunk, key = (place, keys[place]) if place in keys else (None, self._joined(graph, place))
                visits.append(graph.task(Visit(calls, chunk, sampled), key))
            totals.append(graph.total(visits))
        if any(place not in keys for places in alike for place in places):
            totals.append(graph.total([graph.task(Visit([], at, sampled), key) for at, key in keys.items()]))
        found = self._compute(graph.after(source), totals)
        workers.report()
        replies: list[list[Any]] = [[None] * len(request.lists) for request in requests]
        for members, findings in zip(alike.values(), found, strict=False):
            for (which, at), total in zip(members, findings.sums, strict=True):
                replies[which][at] = total
        return replies

    def _joined(self, graph: _Graph, place: Place) -> Any:
        """Return the key of a piece of whole rows or columns, which is cut from several chunks."""
        top, bottom, left, right = place
        parts, tops = [], set()
        for (above, below, before, after), key in self._source.keys.items():
            if above < bottom and top < below and before < right and left < after:
                rows = slice(max(top - above, 0), bottom - above)
                parts.append(
                    graph.task(partial(cut, rows, slice(max(left - before, 0), right - before)), key)
                )
                tops.add(above)
        return graph.task(partial(join, 0 if len(tops) > 1 else 1), *parts)

    def _compute(self, graph: Any, keys: list[Any]) -> Sequence[Findings]:
        get = get_scheduler(collections=[self.X])
        # Undoing a setting that was made before its library was imported would erase that library's defaults.
        with _ANY_GRAPH_SIZE if "distributed" in sys.modules else nullcontext():
            found: Sequence[Findings] = get(graph, keys)
        for findings in found:
            for place, now in findings.checksums.items():
                if not self._checksums.setdefault(place, now).matches(now):
                    raise changed_error()
        return found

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
