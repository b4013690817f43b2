"""A SciPy sparse matrix. Only a column that is mostly non-zero already is ever centred."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from hglm._core.arena import aligned_table
from hglm._core.block import Block, SparseBlock
from hglm._core.sparse import product
from hglm._design.base import Design
from hglm._design.pieces import padded
from hglm._design.workers import SERIAL, Workers

if TYPE_CHECKING:
    from hglm._typing import Array, Floats, Indices


def checked_columns(X: Any) -> sp.csc_array:
    """Return X in canonical CSC form, checked before anything follows its indices. X is left as it is."""
    try:
        if X.format in ("csc", "csr", "bsr"):
            if X.indptr[-1] > min(len(X.indices), len(X.data)) or (np.diff(X.indptr) < 0).any():
                raise ValueError("its index pointer does not rise from 0 to the number of entries")
            X = type(X)((X.data, X.indices, X.indptr), shape=X.shape)
            X.check_format(full_check=True)
        else:
            X = X.tocoo()
            X = sp.coo_array((X.data, (X.row, X.col)), shape=X.shape)
    except (ValueError, IndexError) as fault:
        raise ValueError(
            f"X is a corrupt sparse matrix: {fault}. Build it again from valid indices."
        ) from None
    if X.shape[0] > np.iinfo(np.intc).max:
        raise ValueError(f"A sparse X may have at most {np.iinfo(np.intc).max:,} rows; found {X.shape[0]:,}.")
    columns = sp.csc_array(X, dtype=float)
    if not (columns.has_canonical_format and columns.data.flags.c_contiguous):
        columns = columns.copy()
        columns.sum_duplicates()
    return columns


def centered(X: sp.csc_array, center: Floats) -> sp.csc_array:
    moved = np.flatnonzero(center)
    if not moved.size:
        return X
    n = X.shape[0]
    starts = np.concatenate([[0], np.cumsum(n * (center != 0))])
    shift = sp.csc_array(
        (np.repeat(center[moved], n), np.tile(np.arange(n), moved.size), starts), shape=X.shape
    )
    return X - shift


class SparseDesign(Design):
    is_sparse = True

    def __init__(self, X: Any) -> None:
        self.X = checked_columns(X)
        self.shape = self.X.shape
        self._is_full = 2 * np.diff(self.X.indptr) > self.shape[0]

    def gather(self, columns: Indices, workers: Workers = SERIAL) -> Array:
        return self.X[:, columns].toarray()

    def origin(self, rows: Indices) -> Floats:
        origin = np.zeros(self.shape[1])
        full = np.flatnonzero(self._is_full)
        if full.size:
            origin[full] = self.X[:, full][rows[:1]].toarray()[0]
        return origin

    def affordable_center(self, mean: Floats, sd: Floats) -> Floats:
        return np.where(self._is_full & (np.abs(mean) > 2 * sd), mean, 0)

    def packing_order(self, columns: Indices) -> Indices:
        # Runs of equally long columns let the processor predict where each loop ends.
        return columns[np.argsort(-np.diff(self.X.indptr)[columns], kind="stable")]

    def _raw_moments(self, origin: Floats, weights: Floats, vector: Floats, workers: Workers) -> Floats:
        X = centered(self.X, origin)
        squares = sp.csc_array((X.data * X.data, X.indices, X.indptr), shape=X.shape)
        return np.array([X.T @ weights, squares.T @ weights, X.T @ vector])

    def products(self, center: Floats, factor: Floats, vectors: Array, workers: Workers = SERIAL) -> Array:
        X, vectors = centered(self.X, center), vectors.astype(float, copy=False)
        out = aligned_table(X.shape[1], vectors.shape[1], vectors.dtype)
        rows, starts = np.ascontiguousarray(X.indices), np.ascontiguousarray(X.indptr, dtype=X.indices.dtype)
        product(X.data, rows, starts, padded(vectors), out)
        out *= factor[:, None]
        return out[:, : vectors.shape[1]]

    def row_gram(self, center: Floats, factor: Floats, workers: Workers) -> Floats:
        X = centered(self.X, center) @ sp.diags_array(factor)
        return (X @ X.T).toarray()

    def block(
        self,
        columns: Indices,
        center: Floats,
        factor: Floats,
        intercept: bool,
        workers: Workers,
        rounded: bool,
    ) -> Block:
        X = centered(self.X[:, columns], center)
        lengths = np.diff(X.indptr)
        ones = self.shape[0] * intercept
        data = np.concatenate([np.ones(ones), X.data * np.repeat(factor, lengths), [0]])
        rows = np.concatenate(
            [np.arange(ones, dtype=np.intc), X.indices, [0]], dtype=np.intc, casting="same_kind"
        )
        starts = np.concatenate([[0] * intercept, ones + X.indptr.astype(np.intp)]).astype(np.intp)
        return SparseBlock(self.shape[0], data, rows, starts, intercept)

    def _multiply(self, columns: Indices, coefficients: Floats, rows: Indices | None) -> Floats:
        X = self.X[:, columns]
        return (X if rows is None else X[rows]) @ coefficients
