"""Dense data as a grid of pieces. Every operation sums what `pieces` computes on each of them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from hglm._core import tuning
from hglm._core.matrix import dense
from hglm._core.matrix.dense_block import DenseBlock
from hglm._core.matrix.streamed_block import RemoteBlock
from hglm._design import pieces
from hglm._design.base import Design
from hglm._design.shared import Member, current_member
from hglm._design.streamed import StreamedColumns
from hglm._design.tasks import Request, Task, among
from hglm._design.workers import SERIAL, Workers
from hglm._resources import available_memory

if TYPE_CHECKING:
    from hglm._core.matrix.block import Block
    from hglm._typing import Array, Floats, Indices

Whole = Literal["rows", "columns"] | None
# About what one path holds besides its packed columns, for judging how many can share their passes.
PATH_BYTES_PER_ROW, PATH_BYTES_PER_COLUMN, PATH_BYTES_PER_HESSIAN_ENTRY = 256, 256, 24


class PiecewiseDesign(Design):
    """A storage gives the grid, and a way to run a function on pieces."""

    threads = 1  # for multiplying by coefficients; the other operations are given their workers
    rounds_products = True
    gram_columns = tuning.GRAM_MOST_COLUMNS

    @abstractmethod
    def streams(self, n_columns: int, rounded: bool = False) -> bool:
        """Whether so many columns are too long to be worth packing, and few enough for their Gram matrix."""

    def _is_too_large(self, n_columns: int) -> bool:
        """Whether packing so many would load much of some data that was kept out of memory."""
        size = 8 * self.shape[0] * n_columns
        is_most = 2 * n_columns > self.shape[1] and size > tuning.PACKED_OUTSIDE_MEMORY
        return not self.in_memory and (is_most or size > tuning.PACKED_MEMORY_SHARE * available_memory())

    def prefers_all_columns(self, n_active: int) -> bool:
        return not self.in_memory and self.streams(self.shape[1])

    def is_cheap_to_round(self) -> bool:
        entries = self.shape[0] * self.shape[1]
        return self.in_memory and tuning.CACHED_ENTRIES < entries <= tuning.ALWAYS_PACKED // 4

    def shares_block(self) -> bool:
        n, p = self.shape
        stays_on_candidates = p > max(n, 2 * tuning.FEWEST_CANDIDATES) and (
            not self.in_memory or (n / 2) ** 2 <= tuning.SQUARED_ACTIVE_PER_COLUMN * p
        )
        if stays_on_candidates:
            return self.is_cheap_to_round()
        return not (self.streams(p, rounded=True) or self._is_too_large(p))

    @abstractmethod
    def grid(self, whole: Whole = None) -> tuple[list[slice], list[slice]]:
        """Return the runs of rows and of columns; pieces span `whole` rows or columns if asked to."""

    @abstractmethod
    def one_pass(self, requests: Sequence[Request], workers: Workers) -> list[list[Array]]:
        """Return each request's sums, reading each piece once. They must not depend on the other requests."""

    def sums(
        self, function: Callable[..., Array], lists: list[list[Task]], workers: Workers
    ) -> Iterator[Array]:
        """For each list of tasks, yield the sum of the function's results."""
        if member := self._sharing():
            return member.ask(self, Request(function, lists))
        return iter(self.one_pass([Request(function, lists)], workers)[0])

    def _sharing(self, extra_bytes: int = 0) -> Member | None:
        """Return this thread's job if it shares its passes, having told it how much memory it will need."""
        member = None if self.in_memory else current_member()
        if member is not None:
            n, p = self.shape
            hessian = PATH_BYTES_PER_HESSIAN_ENTRY * min(n, p, tuning.MOST_STREAMED_COLUMNS) ** 2
            member.expect_to_hold(PATH_BYTES_PER_ROW * n + PATH_BYTES_PER_COLUMN * p + hessian + extra_bytes)
        return member

    def origin(self, rows: Indices) -> Floats:
        row_runs, column_runs = self.grid()
        ordered = np.sort(rows)
        shares = [(r, own) for r in row_runs if (own := among(ordered, r)[1]).size]
        lists = [[Task(r, c, (own,))] for r, own in shares for c in column_runs]
        parts = self.sums(pieces.take_rows, lists, SERIAL)
        sample = np.block([[next(parts) for _ in column_runs] for _ in shares])
        return np.sort(sample, axis=0)[len(rows) // 2]

    def _stacked(
        self, function: Callable[..., Array], lists: list[list[Task]], size: int, workers: Workers
    ) -> Array:
        """Join the sums along their first axis as they arrive."""
        out, filled = np.empty(0), 0
        for part in self.sums(function, lists, workers):
            if len(part) == size:
                out = part
            elif len(part):
                out = out if filled else np.empty((size, *part.shape[1:]), dtype=part.dtype)
                out[filled : filled + len(part)] = part
            filled += len(part)
        return out

    def raw_moments(self, origin: Floats, weights: Floats, vector: Floats, workers: Workers) -> Floats:
        row_runs, column_runs = self.grid()
        lists = [[Task(r, c, (origin[c], weights[r], vector[r])) for r in row_runs] for c in column_runs]
        return self._stacked(pieces.moments, lists, self.shape[1], workers).T

    def products(self, center: Floats, factor: Floats, vectors: Array, workers: Workers = SERIAL) -> Array:
        row_runs, column_runs = self.grid()
        vectors = np.ascontiguousarray(vectors)
        self._sharing(vectors[0].nbytes * (8 * self.shape[0] + 2 * self.shape[1]))  # grows with the responses
        lists = [
            [Task(r, c, (None, center[c], factor[c], vectors[r], True)) for r in row_runs]
            for c in column_runs
        ]
        return self._stacked(pieces.product, lists, self.shape[1], workers)

    def multiply_columns(self, columns: Indices, coefficients: Floats, rows: Indices | None) -> Floats:
        row_runs, column_runs = self.grid()
        shares = [(c, *among(columns, c)) for c in column_runs]
        ordered = None if rows is None else np.sort(rows)
        lists = []
        for r in row_runs:
            picked = None if ordered is None else among(ordered, r)[1]
            lists.append([Task(r, c, (picked, own, coefficients[at])) for c, at, own in shares if own.size])
        height = self.shape[0] if rows is None else len(rows)
        out = self._stacked(pieces.multiply, lists, height, Workers(self.threads))
        if rows is None or ordered is None or np.array_equal(rows, ordered):
            return out
        return out[np.searchsorted(ordered, rows)]

    def grams(
        self,
        center: Floats,
        extra: Floats,
        weights: Floats | None,
        groups: Indices | None,
        workers: Workers,
        columns: Indices | None = None,
    ) -> Floats:
        """Return the weighted Gram matrix of ``[X - center, extra]`` for each group of rows."""
        row_runs, (c,) = self.grid("rows")
        count = 1 if groups is None else int(groups.max()) + 1
        extra = np.ascontiguousarray(extra)
        tasks = []
        for r in row_runs:
            by_row = (None if values is None else values[r] for values in (extra, weights, groups))
            tasks.append(Task(r, c, (columns, center, *by_row, count)))
        return next(self.sums(pieces.grams, [tasks], workers))

    def gram(self, columns: Indices, weights: Floats, center: Floats | None = None) -> Floats:
        center = np.zeros(len(columns)) if center is None else np.ascontiguousarray(center)
        ones, gram = np.broadcast_to(1.0, (self.shape[0], 1)), np.zeros((len(columns),) * 2)
        for sign in (1, -1):  # the pass takes roots of the weights
            if len(columns) and (sign * weights > 0).any():
                gram += (
                    sign
                    * self.grams(center, ones, np.maximum(sign * weights, 0), None, SERIAL, columns)[
                        0, :-1, :-1
                    ]
                )
        return gram

    def group_grams(
        self, columns: Indices, starts: Indices, center: Floats, weights: Floats, workers: Workers
    ) -> Floats:
        row_runs, (c,) = self.grid("rows")
        tasks = [Task(r, c, (columns, starts, center, weights[r])) for r in row_runs]
        return next(self.sums(pieces.group_grams, [tasks], workers))

    def row_gram(self, center: Floats, factor: Floats, workers: Workers) -> Floats:
        (r,), column_runs = self.grid("columns")
        tasks = [Task(r, c, (center[c], factor[c])) for c in column_runs]
        upper = next(self.sums(pieces.row_gram, [tasks], workers))
        return upper + np.triu(upper, 1).T

    def gather(self, columns: Indices, workers: Workers = SERIAL) -> Array:
        row_runs, column_runs = self.grid()
        shares = [(c, *among(columns, c)) for c in column_runs]
        self._sharing(16 * self.shape[0] * len(columns))  # as they come, and packed
        places = [(r, c, at, own) for r in row_runs for c, at, own in shares if own.size]
        parts = self.sums(pieces.gather, [[Task(r, c, (own,))] for r, c, _, own in places], workers)
        out = np.empty((0, self.shape[0]))
        for (r, _, at, _), part in zip(places, parts, strict=True):
            out = out if len(out) else np.empty((len(columns), self.shape[0]), dtype=part.dtype)
            out[at, r] = part
        return out.T

    def block(
        self,
        columns: Indices,
        center: Floats,
        factor: Floats,
        intercept: bool,
        workers: Workers,
        rounded: bool,
    ) -> Block:
        if self.streams(len(columns), rounded) or self._is_too_large(len(columns)):
            source = StreamedColumns(self, columns, center, factor, intercept, workers)
            return RemoteBlock(source, self.shape[0], len(columns) + int(intercept), intercept)
        gathered = self.gather(columns, workers)
        return packed(pieces.readable(gathered), np.arange(len(columns)), center, factor, intercept, rounded)


def packed(
    X: Array, columns: Indices, center: Floats, factor: Floats, intercept: bool, rounded: bool
) -> DenseBlock:
    rounded = rounded and len(X) * len(columns) > tuning.CACHED_ENTRIES
    block = DenseBlock(len(X), len(columns) + int(intercept), intercept, rounded)
    dense.pack(X, columns, center, factor, block.tiles[:, int(intercept) :])
    return block
