"""The weighted Gram matrix of plain columns beside factors. Between two factors it is a cross table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from hglm._core import tuning
from hglm._core.matrix.coded_block import cross_table, level_sums, line_products
from hglm._core.matrix.dense import load_rows
from hglm._core.support.arena import aligned_zeros
from hglm._design.pieces import readable
from hglm._design.piecewise import PiecewiseDesign
from hglm._design.tasks import Task, even_runs
from hglm._design.workers import Workers

if TYPE_CHECKING:
    from hglm._design.base import Design
    from hglm._design.blocks import Coded
    from hglm._typing import Array, Floats, Indices

LINE = 8  # doubles in a cache line
ROWS_AT_ONCE = 2048  # stay cached while each factor takes its turn


def weighted(weights: Floats, *parts: Coded) -> Floats:
    for part in parts:
        weights = weights if part.values is None else weights * part.values
    return weights


def tally(part: Coded, weights: Floats) -> Floats:
    """Return the sum of the weights at each level."""
    sums = np.zeros(part.levels)
    cross_table(part.codes, None, 0, np.ascontiguousarray(weights), sums)
    return sums


def border(
    piece: Array, columns: Indices, center: Floats, extra: Floats, weights: Floats, parts: Sequence[Coded]
) -> Floats:
    """Return the products of [extra, the centred columns] with themselves, and then with each level."""
    width = extra.shape[1] + len(columns)
    out = aligned_zeros(width + sum(part.levels for part in parts), -(-width // LINE) * LINE)
    chunk, spare = aligned_zeros(2, ROWS_AT_ONCE, out.shape[1])
    by_part = [weighted(weights, part) for part in parts]
    for start in range(0, len(weights) if width else 0, ROWS_AT_ONCE):
        rows, first = slice(start, start + ROWS_AT_ONCE), width
        lines = chunk[: len(weights[rows])]
        lines[:, : extra.shape[1]] = extra[rows]
        if len(columns):
            load_rows(readable(piece[rows]), columns, center, lines[:, extra.shape[1] :])
        line_products(weights[rows], lines, spare, out[:width])
        for part, own in zip(parts, by_part, strict=True):
            level_sums(part.codes[rows], own[rows], chunk, out[first : first + part.levels])
            first += part.levels
    return out[:, :width]


def cells(one: Coded, other: Coded, weights: Floats) -> tuple[Indices, Indices, Floats]:
    """Return the entries of two factors' cross table."""
    weights = weighted(weights, one, other)
    if one.levels * other.levels > tuning.CELLS_PER_ROW * len(weights):
        table = (
            sp.coo_array((weights, (one.codes, other.codes)), shape=(one.levels, other.levels))
            .tocsr()
            .tocoo()
        )
        return table.row, table.col, table.data
    sums = np.zeros(one.levels * other.levels)
    cross_table(one.codes, other.codes, other.levels, weights, sums)
    filled = np.flatnonzero(sums != 0)
    return *np.divmod(filled, other.levels), sums[filled]


def level_sizes(part: Coded) -> tuple[Floats, Floats]:
    """Sort a factor's levels by their powers of two of rows. Return each kind's number, and mean rows."""
    counts = tally(part, np.ones(len(part.codes)))
    kinds = np.frexp(counts)[1]
    levels = np.bincount(kinds).astype(float)
    return levels, np.bincount(kinds, counts) / np.maximum(levels, 1)


def filled_cells(one: tuple[Floats, Floats], other: tuple[Floats, Floats], n: int) -> float:
    """Return how many cells two independent factors with these `level_sizes` are expected to fill."""
    return float(one[0] @ -np.expm1(-np.outer(one[1], other[1]) / n) @ other[0])


@dataclass(frozen=True)
class CrossTables:
    """Of the columns [extra, (plain[:, columns] - center) * factor, each factor's levels]."""

    plain: Design | None
    columns: Indices
    center: Floats
    factor: Floats
    extra: Floats
    parts: Sequence[Coded]

    @cached_property
    def gram_entries(self) -> float:
        """As many as are expected; infinite if the tables could take more memory than the rows do."""
        n, width = len(self.extra), self.extra.shape[1] + len(self.columns)
        levels = [part.levels for part in self.parts]
        edge = (width + 1) * (width + 2 * sum(levels))
        most = edge + 2 * sum(min(a * b, n) for a, b in combinations(levels, 2))
        is_readable = not len(self.columns) or isinstance(self.plain, PiecewiseDesign)
        if not is_readable or most > max(tuning.CELLS_PER_ROW * n, tuning.SMALL_TABLES):
            return np.inf
        if most < n:
            return most
        sizes = [level_sizes(part) for part in self.parts]
        return edge + 2 * sum(filled_cells(one, other, n) for one, other in combinations(sizes, 2))

    @property
    def gram_cost(self) -> float:
        width, count = self.extra.shape[1] + len(self.columns), len(self.parts)
        by_row = tuning.NS_PER_SPARSE_ENTRY * (count + 2) * (count + width) + tuning.NS_PER_CROSS * width**2
        return len(self.extra) * by_row + tuning.NS_PER_ASSEMBLED * self.gram_entries

    def stored_columns(self) -> sp.csc_array:
        """Return the columns themselves, with one entry a row for each factor."""
        dense = [self.extra]
        if self.plain is not None and len(self.columns):
            dense.append((self.plain.gather(self.columns) - self.center) * self.factor)
        parts = [sp.csc_array(np.hstack(dense)), *(part.indicators().tocsc() for part in self.parts)]
        return sp.csc_array(sp.hstack(parts, format="csc"))

    def squares(self, weights: Floats) -> Floats:
        plain = np.empty(0)
        if self.plain is not None and len(self.columns):
            origin = np.zeros(self.plain.shape[1])
            origin[self.columns] = self.center
            plain = (
                self.plain.raw_moments(origin, weights, weights, Workers())[1, self.columns] * self.factor**2
            )
        by_level = [tally(part, weighted(weights, part, part)) for part in self.parts]
        return np.concatenate([weights @ self.extra**2, plain, *by_level])

    def _border(self, weights: Floats, workers: Workers) -> Floats:
        if not isinstance(self.plain, PiecewiseDesign) or not len(self.columns):
            return border(
                np.empty((len(weights), 0)), self.columns, self.center, self.extra, weights, self.parts
            )
        row_runs, (c,) = self.plain.grid("rows")
        # The factors make the pass longer than its columns do.
        if self.plain.in_memory and len(row_runs) == 1:
            n, levels = len(weights), sum(part.levels for part in self.parts)
            shortest = max(tuning.SHORTEST_RUN, tuning.ROWS_PER_LEVEL * levels)
            row_runs = even_runs(n, int(np.clip(n // shortest, 1, tuning.MOST_TASKS)))
        tasks = [
            Task(
                r,
                c,
                (self.columns, self.center, self.extra[r], weights[r], [part.on(r) for part in self.parts]),
            )
            for r in row_runs
        ]
        return next(self.plain.sums(border, [tasks], workers))

    def gram(self, weights: Floats, threads: int) -> sp.csr_array:
        workers, scale = Workers(threads), np.append(np.ones(self.extra.shape[1]), self.factor)
        width = len(scale)
        firsts = width + np.cumsum([0, *(part.levels for part in self.parts)])
        edge = self._border(weights, workers) * scale
        edge[:width] *= scale[:, None] / 2  # it is added to its transpose
        levels = np.arange(width, firsts[-1])
        diagonal = np.concatenate([tally(part, weighted(weights, part, part)) for part in self.parts])
        entries = [
            (*np.divmod(np.arange(edge.size), max(width, 1)), edge.ravel()),
            (levels, levels, diagonal / 2),
        ]
        pairs = list(combinations(range(len(self.parts)), 2))
        tables = workers.run([partial(cells, self.parts[a], self.parts[b], weights) for a, b in pairs])
        for (a, b), (rows, columns, sums) in zip(pairs, tables, strict=True):
            entries.append((firsts[b] + columns, firsts[a] + rows, sums))
        rows, columns, sums = (np.concatenate(arrays) for arrays in zip(*entries, strict=True))
        lower = sp.csr_array(
            (sums, (rows.astype(np.int32), columns.astype(np.int32))), shape=(firsts[-1],) * 2
        )
        return lower + lower.T
