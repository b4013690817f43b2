"""The passes behind a block whose columns are too large to pack."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from hglm._core import tuning
from hglm._core.matrix.streamed_block import ViewBlock
from hglm._design import pieces
from hglm._design.tasks import Task, among

if TYPE_CHECKING:
    from hglm._design.piecewise import PiecewiseDesign
    from hglm._design.workers import Workers
    from hglm._typing import Array, Floats, Indices

    Evaluator = Callable[[ViewBlock, Floats, Floats | None], Floats]


def evaluate_piece(
    piece: Array,
    columns: Indices | None,
    center: Floats,
    factor: Floats,
    coefficients: Floats,
    offset: Floats | None,
    evaluate: Evaluator,
) -> Floats:
    """The coefficients start with the intercept's, if there is one."""
    piece, columns = pieces.narrowed(piece, columns)
    index, intercept = np.arange(len(center)) if columns is None else columns, len(coefficients) > len(center)
    return evaluate(
        ViewBlock(None, pieces.readable(piece), index, center, factor, intercept), coefficients, offset
    )


@dataclass(frozen=True)
class StreamedColumns:
    """Its positions count the intercept's column of ones."""

    design: PiecewiseDesign
    columns: Indices
    center: Floats
    factor: Floats
    intercept: bool
    workers: Workers

    @property
    def gram_entries(self) -> float:
        return len(self.columns) ** 2 if len(self.columns) <= tuning.MOST_STREAMED_COLUMNS else np.inf

    @property
    def gram_cost(self) -> float:
        by_row = tuning.NS_PER_ENTRY * len(self.columns) + tuning.NS_PER_FLOP * self.gram_entries
        return self.design.shape[0] * by_row

    @property
    def has_whole_rows(self) -> bool:
        return len(self.design.grid()[1]) == 1

    @property
    def row_runs(self) -> list[slice]:
        return self.design.grid()[0]

    def _shares(self) -> list[tuple[slice, slice, tuple[Any, ...]]]:
        """Return each run of the design that holds columns of ours, where they are, and how to read them."""
        shares = []
        for run in self.design.grid()[1]:
            at, own = among(self.columns, run)
            if own.size:  # a piece is read faster whole than through an index
                index = None if own.size == run.stop - run.start else own
                shares.append((run, at, (index, self.center[at], self.factor[at])))
        return shares

    def multiply(self, positions: Indices, coefficients: Floats) -> Floats:
        first, shares = int(self.intercept), self._shares()
        spread = np.zeros((first + len(self.columns), len(coefficients)))
        spread[positions] = coefficients.T
        intercepts, spread = spread[:first].sum(axis=0), spread[first:]
        lists = [[Task(r, c, (*how, spread[at], False)) for c, at, how in shares] for r in self.row_runs]
        return (np.concatenate(list(self.design.sums(pieces.product, lists, self.workers))) + intercepts).T

    def correlate(self, vectors: Floats) -> Floats:
        by_row, row_runs = np.array(vectors.T, order="C"), self.row_runs
        lists = [[Task(r, c, (*how, by_row[r], True)) for r in row_runs] for c, _, how in self._shares()]
        parts = list(self.design.sums(pieces.product, lists, self.workers))
        return np.concatenate([vectors.sum(axis=1)[None], *parts] if self.intercept else parts).T

    def evaluate(
        self, positions: Indices, coefficients: Floats, offset: Floats | None, by_piece: list[Evaluator]
    ) -> tuple[Floats, Floats]:
        """Return eta, and the columns' products with the residual and the curvature, from one pass."""
        spread, ((c, _, how),) = np.zeros(self.intercept + len(self.columns)), self._shares()
        spread[positions] = coefficients[0]
        lists = [
            [Task(r, c, (*how, spread, None if offset is None else offset[r], evaluate))]
            for r, evaluate in zip(self.row_runs, by_piece, strict=True)
        ]
        parts, size = list(self.design.sums(evaluate_piece, lists, self.workers)), 2 * len(spread)
        sums = np.sum([part[-size:] for part in parts], axis=0).reshape(2, -1)
        return np.concatenate([part[:-size] for part in parts]), sums

    def squares(self, weights: Floats) -> Floats:
        origin = np.zeros(self.design.shape[1])
        origin[self.columns] = self.center
        squares = (
            self.design.raw_moments(origin, weights, weights, self.workers)[1, self.columns] * self.factor**2
        )
        return np.append(weights.sum(), squares) if self.intercept else squares

    def gram(self, weights: Floats, threads: int) -> sp.csr_array:
        every, ones = len(self.columns) == self.design.shape[1], np.ones((len(weights), 1))
        # A Gram pass takes roots of the weights, and those between two classes are all negative.
        sign = -1 if weights.min() < 0 else 1
        (gram,) = self.design.grams(
            self.center, ones, sign * weights, None, self.workers, None if every else self.columns
        )
        factor, order = np.append(self.factor, 1), np.arange(-1 if self.intercept else 0, len(self.columns))
        return sp.csr_array((sign * gram * np.outer(factor, factor))[np.ix_(order, order)])
