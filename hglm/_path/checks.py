"""Checks the KKT conditions of many steps in one pass over X.

The dual points, residuals over lambda, lie close to a polygon through a few of them, and only those corners
are multiplied by X. Any other step's correlations are those on the polygon, give or take its distance from
there times the column's norm. Float32 rounding has a bound of the same form. A column that is within the two
bounds of violating counts as a violator.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hglm._core.matrix.dense_block import DenseBlock
from hglm._core.penalty.entries import first_violators
from hglm._core.support.arena import aligned_table
from hglm._core.tuning import (
    CORNERS_PER_LINE,
    LARGEST_DISTANCE,
    LARGEST_ROUNDING,
    MOST_UNSURE,
    SMALLEST_PIECE,
)
from hglm._design.pieces import padded

if TYPE_CHECKING:
    from hglm._core.matrix.block import Block
    from hglm._design import Workers
    from hglm._path.columns import Columns
    from hglm._path.weights import PenaltyWeights
    from hglm._typing import Array, Floats, Indices

FLOAT32_ROUNDING, FLOAT64_ROUNDING = 2.0**-24, 2.0**-53
FLOAT32_RANGE = 1e15  # with room to spare, since the bound on rounding does not cover underflow


class Verdict(NamedTuple):
    valid_steps: int
    violators: Indices  # the first columns of their groups, at the first step that is not valid
    corners: Indices
    correlations: Array  # (p, corners, K), divided by each corner's lambda


class Polygon(NamedTuple):
    corners: Indices
    # For each step: the last corner up to it, the share of the way to the next, and its distance from there.
    side: Indices
    share: Floats
    distance: Floats


def polygon(gram: Floats, count: int) -> Polygon:
    """Join `count` evenly spaced points out of those that have this Gram matrix."""
    steps = np.arange(len(gram))
    corners = np.arange(count) * (len(gram) - 1) // max(count - 1, 1)
    side = corners.searchsorted(steps, "right") - 1
    start, end = corners[side], corners[np.minimum(side + 1, count - 1)]

    def inner(a: Indices, b: Indices) -> Floats:
        return (gram[a, b] - gram[a, start]) - (gram[start, b] - gram[start, start])

    along = inner(steps, end)
    share = np.clip(along / np.maximum(inner(end, end), 1e-300), 0, 1)
    square = inner(steps, steps) - share * (2 * along - share * inner(end, end))
    return Polygon(corners, side, share, np.sqrt(np.abs(square)))


def block_products(block: DenseBlock, vectors: Array, workers: Workers) -> Array:
    """Return a float32 block's products with some vectors, by column."""
    count, vectors = vectors.shape[1], padded(vectors)
    out = aligned_table(block.columns, count, vectors.dtype)
    out[:] = 0
    run = max(SMALLEST_PIECE // (block.rows * vectors.itemsize), 1)
    starts = range(0, block.columns, run)
    list(workers.run([partial(block.add_rounded_products, vectors, j, out[j : j + run]) for j in starts]))
    return out[:, :count]


class Checker:
    """Checks every column that the solver did not. If they all hold, its gap is the gap on all of X."""

    def __init__(self, columns: Columns, penalty: PenaltyWeights, weights: Floats, workers: Workers) -> None:
        self._columns, self._penalty, self._workers, l1 = columns, penalty, workers, penalty.l1
        self._to_dual_norm = np.divide(1, np.sqrt(weights), out=np.zeros_like(weights), where=weights > 0)
        effects = np.divide(columns.norms, l1, out=np.zeros_like(l1), where=penalty.usable & (l1 > 0))
        rank = max(len(effects) - 1 - MOST_UNSURE, 0)
        self._effect = np.partition(effects, rank)[
            rank
        ]  # on an entry lambda, of a unit move in the dual point

    def verify(
        self, lambdas: Floats, residuals: Floats, places: Indices, checked: Array, whole: Block | None = None
    ) -> Verdict:
        """`residuals` are (steps, K, n). `checked[step, places[column]]` says what the solver has checked.

        If the solver's block is the `whole` of X, it may be quicker to read.
        """
        columns = self._columns
        steps, responses, n = residuals.shape
        points = (residuals * (self._to_dual_norm / lambdas[:, None, None])).reshape(steps, -1)
        gram = points @ points.T
        for count in range(CORNERS_PER_LINE, steps + CORNERS_PER_LINE, CORNERS_PER_LINE):
            corners, side, share, distance = polygon(gram, min(count, steps))
            if distance.max() * self._effect <= LARGEST_DISTANCE:
                break
        radius = np.sqrt(gram.diagonal().max())
        # A distance is the root of a difference of rounded products.
        distance[corners[side] < np.arange(steps)] += 4 * radius * np.sqrt(points.shape[1] * FLOAT64_ROUNDING)
        vectors = (residuals[corners] / lambdas[corners, None, None]).reshape(-1, n).T
        rounding = (n + 4) * FLOAT32_ROUNDING * radius
        is_in_range = 1 / FLOAT32_RANGE < radius < FLOAT32_RANGE
        if is_in_range and rounding * self._effect <= LARGEST_ROUNDING and columns.rounds_products:
            vectors, distance = vectors.astype(np.float32, order="C"), distance + rounding
        shared = columns.shared_block if columns.design.is_cheap_to_round() else None
        if isinstance(whole, DenseBlock) and whole.rounding and vectors.dtype == np.float32:
            table = block_products(whole, vectors, self._workers)[places]
        elif shared and vectors.dtype == np.float32 and isinstance(copy := shared(True), DenseBlock):
            table = block_products(copy, vectors, self._workers)[-len(columns) :]
        else:
            table = columns.products(vectors, self._workers)
        table = table.reshape(len(columns), len(corners), responses)
        valid, violators = first_violators(
            table, self._penalty, columns.norms, side, share, distance, places, checked
        )
        return Verdict(valid, violators, corners, table)
