"""The solver's columns: the design's, standardised, and then orthonormalised within any penalty groups."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from hglm._core.matrix.dense_block import DenseBlock
from hglm._core.tuning import CANDIDATE_ENTRIES
from hglm._design.coding import decode, encode, pick, with_intercept
from hglm._design.dense import DenseDesign
from hglm._path.steps import Steps

if TYPE_CHECKING:
    from hglm._core.matrix.block import Block
    from hglm._design import Design, Workers
    from hglm._typing import Array, Floats, Indices


@dataclass(frozen=True)
class Columns:
    """Z = ((design - center) * factor) T, for T the product of `coding`. It is never formed as a whole."""

    design: Design
    center: Floats
    factor: Floats
    norms: Floats  # by column of Z: the largest weighted root mean square of a unit mix of its group
    means: Floats  # what is left of the mean after `center`, if the model could do without it
    coding: Sequence[sp.csc_array] = ()
    orthonormalises: bool = False
    cancels: bool = False  # whether the coding takes differences of nearly equal columns
    shared_block: Callable[[bool], Block] | None = None  # of all the columns, in float32 if asked
    label: str = ""  # says in the diagnostics what the design stands for

    @classmethod
    def of(cls, Z: Floats, label: str) -> Columns:
        """Return columns that are standardised already."""
        zeros, ones = np.zeros(Z.shape[1]), np.ones(Z.shape[1])
        return cls(DenseDesign(Z), zeros, ones, ones, zeros, label=label)

    def __len__(self) -> int:
        return len(self.norms)

    @property
    def rounds_products(self) -> bool:
        """Whether `products` may work in float32. A coding would magnify the error."""
        return self.design.rounds_products and not self.coding

    def products(self, vectors: Array, workers: Workers) -> Array:
        return encode(self.coding, self.design.products(self.center, self.factor, vectors, workers))

    def gather(self, columns: Indices) -> Floats:
        used, coding = pick(self.coding, columns)
        return encode(coding, ((self.design.gather(used) - self.center[used]) * self.factor[used]).T).T

    def gram(self, columns: Indices, weights: Floats) -> Floats:
        used, coding = pick(self.coding, columns)
        gram = self.design.gram(used, weights, self.center[used])
        gram *= np.outer(self.factor[used], self.factor[used])
        return encode(coding, encode(coding, gram).T)

    def packing_order(self, columns: Indices, are_grouped: bool) -> Indices:
        """Return columns in the order that suits their storage, unless groups or folds rely on theirs."""
        return columns if are_grouped or self.shared_block else self.design.packing_order(columns)

    def block(self, columns: Indices, intercept: bool, workers: Workers, rounded: bool) -> Block:
        if not len(columns):
            return DenseBlock(self.design.shape[0], int(intercept), intercept)
        if self.shared_block is not None and len(columns) == len(self):
            return self.shared_block(rounded)
        if self.cancels and len(columns) * self.design.shape[0] <= CANDIDATE_ENTRIES:
            # Multiplied out, its rounding error is the same in every product.
            written_out = Columns.of(self.gather(columns), self.label)
            return written_out.block(np.arange(len(columns)), intercept, workers, rounded)
        used, coding = pick(self.coding, columns)
        given = used, self.center[used], self.factor[used], intercept, workers
        if not coding:
            return self.design.block(*given, rounded)
        coding = with_intercept(coding) if intercept else coding
        return self.design.block(*given, False).recoded(coding, self.orthonormalises, rounded)

    def decoded(self, steps: Steps) -> Steps:
        """Return the same solutions, as coefficients of the design's standardised columns."""
        if not self.coding:
            return steps
        used, coding = pick(self.coding, steps.columns)
        count, width, responses = steps.coefficients.shape
        by_column = decode(coding, steps.coefficients.transpose(1, 0, 2).reshape(width, count * responses))
        coefficients = by_column.reshape(len(used), count, responses).transpose(1, 0, 2)
        return Steps(steps.records, used, steps.intercepts, coefficients)
