"""One pass over a Dask array's chunks as a graph, with as few tasks as it can have.

The graph is written out directly, which takes a fraction of the time of a `delayed` call for each chunk.
"""

from __future__ import annotations

import sys
import uuid
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import dask
import dask.array as da
import numpy as np
from dask.base import get_scheduler
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph

from hglm._design.checksums import Checksum, changed_error, checksum, dense_chunk
from hglm._process import ProcessSetting

if TYPE_CHECKING:
    from hglm._typing import Array

T = TypeVar("T")
Place = tuple[int, int, int, int]  # where a piece's rows start and stop, and its columns
Call = tuple[Callable[..., "Array"], tuple[Any, ...]]

FAN_IN = 16  # partial results that are added at once
LARGEST_BATCH = 1 << 28  # bytes of chunks that one task visits; a worker must hold them all in memory

# A graph carries vectors of n numbers that change at every pass, so Dask's advice to scatter does not apply.
_ANY_GRAPH_SIZE = ProcessSetting(
    partial(dask.config.set, {"distributed.admin.large-graph-warning-threshold": "1 TB"})
)


class Findings(NamedTuple):
    """What a visit to a piece brings back, or the sum of several."""

    sums: list[Array]
    checksums: dict[Place, Checksum]


class Visit(NamedTuple):
    """All that a pass computes on one piece."""

    place: Place
    calls: list[Call]


class _Visitor:
    """Makes some visits. Dask does not look inside it, so the calls' arguments travel as they are."""

    def __init__(self, visits: list[Visit], checks: bool, sampled: bool) -> None:
        self._visits, self._checks, self._sampled = visits, checks, sampled
        self._token = uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self._token  # or Dask would hash every vector

    def __call__(self, *pieces: Any) -> list[Findings]:
        return [
            self._make(visit, dense_chunk(piece)) for visit, piece in zip(self._visits, pieces, strict=True)
        ]

    def _make(self, visit: Visit, piece: Array) -> Findings:
        top, bottom, left, right = visit.place
        if piece.shape != (bottom - top, right - left):
            raise changed_error()
        checksums = {visit.place: checksum(piece, self._sampled)} if self._checks else {}
        return Findings([function(piece, *arguments) for function, arguments in visit.calls], checksums)


def _add(*lists: list[Findings]) -> list[Findings]:
    parts = [part for (part,) in lists]
    with np.errstate(invalid="ignore"):  # infinite entries are reported by column, later
        sums = [sum(terms[1:], terms[0]) for terms in zip(*(part.sums for part in parts), strict=True)]
    return [Findings(sums, {place: found for part in parts for place, found in part.checksums.items()})]


def _tree_sum(parts: list[T], add: Callable[..., T]) -> T:
    """Sums have this one order, wherever they are made, so a fit does not depend on where chunks lie."""
    while len(parts) > 1:
        parts = [add(*parts[at : at + FAN_IN]) for at in range(0, len(parts), FAN_IN)]
    return parts[0]


def _cut(rows: slice, columns: slice, chunk: Any) -> Array:
    return dense_chunk(chunk)[rows, columns]


def _join(axis: int, *parts: Array) -> Array:
    return np.concatenate(parts, axis)


def is_held(X: da.Array) -> bool:
    """Whether the chunks lie ready, here or on a cluster, and are not computed for each pass."""
    graph = X.__dask_graph__()
    kinds = {type(graph[key]).__name__ for key in flatten(X.__dask_keys__())}
    return kinds <= {"ndarray", "DataNode", "Future"}


class _Tasks:
    def __init__(self) -> None:
        self.name = f"hglm-{uuid.uuid4().hex}"
        self.by_key: dict[Any, Any] = {}

    def new(self, function: Callable[..., Any], *inputs: Any) -> Any:
        key = self.name, len(self.by_key)
        self.by_key[key] = function, *inputs
        return key


class Chunks:
    """An array's chunks, and the graph that makes them, which is optimised once for all the passes."""

    def __init__(self, X: da.Array) -> None:
        self._X, self._is_held, graph = X, is_held(X), X.__dask_graph__()
        keys: list[Any] = X.__dask_keys__()
        rows, columns = (np.cumsum([0, *sizes]).tolist() for sizes in X.chunks)
        self._keys: dict[Place, Any] = {
            (rows[i], rows[i + 1], columns[j], columns[j + 1]): keys[i][j]
            for i, j in np.ndindex(X.numblocks)
            if rows[i] < rows[i + 1] and columns[j] < columns[j + 1]
        }
        is_optimised = self._is_held or not isinstance(X, da.core.Array)  # query planning has done it
        self._graph = graph if is_optimised else X.__dask_optimize__(graph, keys)
        self._futures = [graph[key] for key in self._keys.values() if self._is_held]
        self._client = getattr(self._futures[0], "client", None) if self._futures else None
        self._threads: dict[str, int] = {} if self._client is None else self._client.nthreads()

    def visit(self, lists: list[list[Visit]], are_small: bool) -> list[Findings]:
        """Return the sum of each list's findings; last, the checksums if the pieces are not chunks.

        If the findings `are_small`, they may all come to the client and be added here.
        """
        if any(visit.place not in self._keys for visits in lists for visit in visits):
            lists = [*lists, [Visit(place, []) for place in self._keys]]
        elif are_small and self._client is not None:
            found = iter(self._visit_in_batches([visit for visits in lists for visit in visits]))
            return [_tree_sum([[next(found)] for _ in visits], _add)[0] for visits in lists]
        tasks = _Tasks()
        totals = [
            _tree_sum([self._task_for(visit, tasks) for visit in visits], partial(tasks.new, _add))
            for visits in lists
        ]
        return [total for (total,) in self._compute(tasks, totals)]

    def _task_for(self, visit: Visit, tasks: _Tasks) -> Any:
        is_chunk = visit.place in self._keys
        piece = self._keys[visit.place] if is_chunk else self._joined(visit.place, tasks)
        return tasks.new(_Visitor([visit], is_chunk, self._is_held), piece)

    def _joined(self, place: Place, tasks: _Tasks) -> Any:
        """Return the key of a piece of whole rows or columns, which is cut from several chunks."""
        top, bottom, left, right = place
        parts, tops = [], set()
        for (above, below, before, after), key in self._keys.items():
            if above < bottom and top < below and before < right and left < after:
                rows = slice(max(top - above, 0), bottom - above)
                parts.append(
                    tasks.new(partial(_cut, rows, slice(max(left - before, 0), right - before)), key)
                )
                tops.add(above)
        return tasks.new(partial(_join, 0 if len(tops) > 1 else 1), *parts)

    def _visit_in_batches(self, visits: list[Visit]) -> list[Findings]:
        """A task costs a cluster some milliseconds, so each takes many of one worker's chunks."""
        assert self._client is not None
        holders = self._client.who_has(self._futures)
        by_worker: dict[Any, list[int]] = {}
        for position, visit in enumerate(visits):
            key = self._keys[visit.place]  # a lost chunk may be made again anywhere, so it goes alone
            by_worker.setdefault(min(holders.get(key) or [key]), []).append(position)
        batches = []
        for worker, positions in by_worker.items():
            places = {visits[position].place for position in positions}
            size = self._X.dtype.itemsize * sum((b - a) * (d - c) for a, b, c, d in places)
            threads = self._threads.get(worker, 1)
            count = min(threads * -(-size // (LARGEST_BATCH * threads)), len(positions))
            positions.sort(key=lambda position: visits[position].place)
            batches += [batch.tolist() for batch in np.array_split(positions, count)]
        tasks, keys = _Tasks(), []
        for batch in batches:
            chosen = [visits[position] for position in batch]
            keys.append(
                tasks.new(_Visitor(chosen, True, True), *(self._keys[visit.place] for visit in chosen))
            )
        found = dict(zip(flatten(batches), flatten(list(self._compute(tasks, keys))), strict=True))
        return [found[position] for position in range(len(visits))]

    def _compute(self, tasks: _Tasks, keys: list[Any]) -> Sequence[list[Findings]]:
        source = self._graph
        graph: Any
        if isinstance(source, HighLevelGraph) and any(layer.annotations for layer in source.layers.values()):
            dependencies = {**source.dependencies, tasks.name: set(source.layers)}  # only layers keep those
            graph = HighLevelGraph({**source.layers, tasks.name: tasks.by_key}, dependencies)
        else:
            graph = {**source, **tasks.by_key}
        get = get_scheduler(collections=[self._X])
        # Undoing a setting that was made before its library was imported would erase that library's defaults.
        with _ANY_GRAPH_SIZE if "distributed" in sys.modules else nullcontext():
            found: Sequence[list[Findings]] = get(graph, keys)
        return found
