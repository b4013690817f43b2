"""A design that is a row of column blocks: plain columns in any storage, beside factors that stay coded."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from hglm._core import tuning
from hglm._core.matrix.coded_block import CodedBlock
from hglm._core.matrix.dense_block import DenseBlock
from hglm._design.base import Design
from hglm._design.coding import Coding, decode, encode, identity, side_by_side
from hglm._design.cross_tables import ROWS_AT_ONCE, CrossTables, tally, weighted
from hglm._design.piecewise import packed
from hglm._design.workers import SERIAL, Workers

if TYPE_CHECKING:
    from hglm._core.matrix.block import Block
    from hglm._design.blocks import Coded, ColumnBlocks
    from hglm._typing import Array, Floats, Indices, Mask


@dataclass(frozen=True)
class Picked:
    """Where some of the design's columns come from."""

    is_plain: Mask  # among those asked for
    plain: Indices  # among the plain columns
    parts: list[Coded]
    coding: Coding  # from those parts' levels to the others asked for


class MixedDesign(Design):
    is_expanded = False

    def __init__(self, blocks: ColumnBlocks, plain: Design | None) -> None:
        self.shape, self._plain, self._plain_columns = blocks.shape, plain, blocks.plain_columns
        self._parts = [part.checked() for part in blocks.coded]
        self._coded_columns = list(blocks.coded_columns)
        self.in_memory = plain is None or plain.in_memory
        self.precision = self.precision if plain is None else plain.precision
        # Each column's part, or -1 if it is plain, and its place there.
        self._part_of, self._place = np.full(self.shape[1], -1), np.empty(self.shape[1], dtype=np.intp)
        for number, columns in enumerate([self._plain_columns, *self._coded_columns], start=-1):
            self._part_of[columns], self._place[columns] = number, np.arange(len(columns))

    def _pick(self, columns: Indices) -> Picked:
        part_of = self._part_of[columns]
        is_plain = part_of < 0
        numbers = np.unique(part_of[~is_plain])
        parts, coding = [self._parts[number] for number in numbers], []
        if parts:
            firsts = np.cumsum([0, *(len(self._coded_columns[number]) for number in numbers)])
            chosen = firsts[numbers.searchsorted(part_of[~is_plain])] + self._place[columns[~is_plain]]
            *coding, last = side_by_side([part.coding for part in parts])
            coding.append(last[:, chosen])
        return Picked(is_plain, self._place[columns[is_plain]], parts, coding)

    def _assembled(self, plain: Array | None, by_part: list[Floats]) -> Floats:
        """Put values for the plain columns and each part's in the design's order, along the first axis."""
        out = np.empty((self.shape[1], *by_part[0].shape[1:]))
        if plain is not None:
            out[self._plain_columns] = plain
        for columns, values in zip(self._coded_columns, by_part, strict=True):
            out[columns] = values
        return out

    @cached_property
    def gram_columns(self) -> int:  # type: ignore[override]
        tables = self._tables(self._pick(np.arange(self.shape[1])), np.zeros(self.shape[1]), 0)
        return tuning.GRAM_MOST_CODED if tables.gram_entries < np.inf else 0

    def prefers_all_columns(self, n_active: int) -> bool:
        """A product with a factor costs the same for one of its levels as for all."""
        plain = self._plain
        return (
            plain is None
            or plain.shape[1] <= 2 * tuning.FEWEST_CANDIDATES
            or plain.prefers_all_columns(n_active)
        )

    def shares_block(self) -> bool:
        return self._plain is None or self._plain.shares_block()

    def are_disjoint(self, columns: Indices) -> bool:
        picked = self._pick(columns)
        if picked.is_plain.any() or len(picked.parts) > 1 or len(picked.coding) > 1:
            return False
        return bool(np.bincount(picked.coding[0].indices).max(initial=0) <= 1)

    def origin(self, rows: Indices) -> Floats:
        origin = np.zeros(self.shape[1])
        if self._plain is not None:
            origin[self._plain_columns] = self._plain.origin(rows)
        return origin

    def affordable_center(self, mean: Floats, sd: Floats) -> Floats:
        center, own = np.zeros(self.shape[1]), self._plain_columns
        if self._plain is not None:
            center[own] = self._plain.affordable_center(mean[own], sd[own])
        return center

    def raw_moments(self, origin: Floats, weights: Floats, vector: Floats, workers: Workers) -> Floats:
        plain, by_part, total = None, [], weights.sum()
        if self._plain is not None:
            plain = self._plain.raw_moments(origin[self._plain_columns], weights, vector, workers).T
        for part in self._parts:
            counts = tally(part, weights)
            exact = (
                total / counts.sum()
            )  # undoes a long sum's drift, so that a column of ones has no variance
            sums, squares = (
                counts if part.values is None else tally(part, weighted(weights, *[part] * power))
                for power in (1, 2)
            )
            sums, products = encode(
                part.coding, np.column_stack([exact * sums, tally(part, weighted(vector, part))])
            ).T
            squares = encode([factor.power(2) for factor in part.coding], exact * squares)
            by_part.append(np.column_stack([sums, squares, products]))
        return self._assembled(plain, by_part).T

    def products(self, center: Floats, factor: Floats, vectors: Array, workers: Workers = SERIAL) -> Array:
        own, vectors = self._plain_columns, vectors.astype(float, copy=False)
        plain = (
            None if self._plain is None else self._plain.products(center[own], factor[own], vectors, workers)
        )
        totals = vectors.sum(axis=0)
        by_part = [
            (encode(part.coding, part.indicators().T @ vectors) - np.outer(center[own], totals))
            * factor[own, None]
            for part, own in zip(self._parts, self._coded_columns, strict=True)
        ]
        return self._assembled(plain, by_part)

    def multiply_columns(self, columns: Indices, coefficients: Floats, rows: Indices | None) -> Floats:
        picked = self._pick(columns)
        if self._plain is not None and len(picked.plain):
            out = self._plain.multiply_columns(picked.plain, coefficients[picked.is_plain], rows)
        else:
            out = np.zeros((self.shape[0] if rows is None else len(rows), coefficients.shape[1]))
        by_level, first = decode(picked.coding, coefficients[~picked.is_plain]), 0
        for part in picked.parts:
            table, own = by_level[first : first + part.levels], part if rows is None else part.on(rows)
            for start in range(0, len(out), ROWS_AT_ONCE // 8):
                run = slice(start, start + ROWS_AT_ONCE // 8)
                terms = table.take(own.codes[run], axis=0)
                out[run] += terms if own.values is None else terms * own.values[run, None]
            first += part.levels
        return out

    def gather(self, columns: Indices, workers: Workers = SERIAL) -> Array:
        is_plain = self._part_of[columns] < 0
        out = np.empty((self.shape[0], len(columns)), order="F")
        if self._plain is not None and is_plain.any():
            out[:, is_plain] = self._plain.gather(self._place[columns[is_plain]], workers)
        out[:, ~is_plain] = self.multiply_columns(columns[~is_plain], np.eye(int((~is_plain).sum())), None)
        return out

    def row_gram(self, center: Floats, factor: Floats, workers: Workers) -> Floats:
        own, n = self._plain_columns, self.shape[0]
        gram = (
            np.zeros((n, n))
            if self._plain is None
            else self._plain.row_gram(center[own], factor[own], workers)
        )
        coded, width = np.flatnonzero((self._part_of >= 0) & (factor != 0)), tuning.FEWEST_CANDIDATES
        for columns in np.split(coded, range(width, len(coded), width)):
            Z = (self.gather(columns) - center[columns]) * factor[columns]
            gram += Z @ Z.T
        return gram

    def _tables(
        self, picked: Picked, center: Floats, extra: Floats | int, factor: Floats | None = None
    ) -> CrossTables:
        """`center` and `factor` go with the columns asked for. `extra` may be a number of columns of ones."""
        extra = np.broadcast_to(1.0, (self.shape[0], extra)) if isinstance(extra, int) else extra
        scale = np.ones(len(picked.plain)) if factor is None else factor[picked.is_plain]
        return CrossTables(self._plain, picked.plain, center[picked.is_plain], scale, extra, picked.parts)

    def _stored_to_asked(self, picked: Picked, n_extra: int, factor: Floats) -> Coding:
        """Return the coding from stored columns to the extra ones and those asked for, times `factor`."""
        *coding, last = side_by_side([[identity(n_extra + len(picked.plain))], picked.coding])
        order = np.append(
            np.arange(n_extra), n_extra + np.argsort(np.argsort(~picked.is_plain, kind="stable"))
        )
        scale = np.append(np.ones(n_extra), np.where(picked.is_plain, 1, factor))
        return [*coding, sp.csc_array(last[:, order] * scale)]

    def _gram_beside(
        self, columns: Indices, center: Floats, extra: Floats | int, weights: Floats, threads: int
    ) -> Floats:
        """Return the Gram matrix of [extra, columns], where only plain ones are centred."""
        picked = self._pick(columns)
        tables = self._tables(picked, center, extra)
        coding = self._stored_to_asked(picked, tables.extra.shape[1], np.ones(len(columns)))
        return encode(coding, encode(coding, tables.gram(weights, threads)).T).toarray()

    def grams(
        self, center: Floats, extra: Floats, weights: Floats | None, groups: Indices | None, workers: Workers
    ) -> Floats:
        n, p = self.shape
        weights, order = (
            np.ones(n) if weights is None else weights,
            np.roll(np.arange(p + extra.shape[1]), -extra.shape[1]),
        )
        grams = []
        for group in range(1 if groups is None else groups.max() + 1):
            own = weights if groups is None else np.where(groups == group, weights, 0)
            grams.append(
                self._gram_beside(np.arange(p), center, extra, own, workers.threads)[np.ix_(order, order)]
            )
            workers.report()
        return np.array(grams)

    def gram(self, columns: Indices, weights: Floats, center: Floats | None = None) -> Floats:
        picked, center = self._pick(columns), np.zeros(len(columns)) if center is None else center
        if self._plain is not None and not picked.parts:
            return self._plain.gram(picked.plain, weights, center)
        if len(picked.plain) and not (self._plain is not None and self._plain.is_expanded):
            return super().gram(columns, weights, center)
        gram, shift = self._gram_beside(columns, center, 1, weights, 1), np.where(picked.is_plain, 0, center)
        moved = np.outer(shift, gram[0, 1:] - gram[0, 0] * shift / 2)
        return gram[1:, 1:] - moved - moved.T

    def group_grams(
        self, columns: Indices, starts: Indices, center: Floats, weights: Floats, workers: Workers
    ) -> Floats:
        sizes = np.diff(starts)
        is_plain = np.logical_and.reduceat(self._part_of[columns] < 0, starts[:-1])
        flat = np.empty(sizes @ sizes)
        for wanted in np.unique(is_plain):
            groups = is_plain == wanted
            own, edges = groups.repeat(sizes), np.append(0, np.cumsum(sizes[groups]))
            if wanted and self._plain is not None:
                found = self._plain.group_grams(
                    self._place[columns[own]], edges, center[own], weights, workers
                )
            else:
                found = super().group_grams(columns[own], edges, center[own], weights, workers)
            flat[groups.repeat(sizes**2)] = found
        return flat

    def block(
        self,
        columns: Indices,
        center: Floats,
        factor: Floats,
        intercept: bool,
        workers: Workers,
        rounded: bool,
    ) -> Block:
        picked, n = self._pick(columns), self.shape[0]
        is_plain, first = picked.is_plain, int(intercept)
        is_small = self.in_memory and n * np.count_nonzero(~is_plain) <= tuning.SMALL_EXPANSION
        is_dense = not len(picked.plain) or (self._plain is not None and self._plain.is_expanded)
        if picked.parts and is_small and is_dense:
            return packed(self.gather(columns), np.arange(len(columns)), center, factor, intercept, rounded)
        plain: Block = DenseBlock(n, first, intercept)
        if self._plain is not None and len(picked.plain):
            given = picked.plain, center[is_plain], factor[is_plain], intercept, workers
            plain = self._plain.block(*given, rounded)
        if not picked.parts:
            return plain
        block = CodedBlock(self._tables(picked, center, first, factor), plain, picked.parts)
        return block.recoded(self._stored_to_asked(picked, first, factor))
