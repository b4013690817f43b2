"""A SciPy sparse matrix. Only a column that is mostly non-zero already is ever centred."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from hglm._core import tuning
from hglm._core.matrix.sparse import column_moments, packed_columns, product
from hglm._core.matrix.sparse_block import SparseBlock
from hglm._core.support.arena import aligned_table
from hglm._design.base import Design, precision_of
from hglm._design.pieces import padded
from hglm._design.workers import SERIAL, Workers

if TYPE_CHECKING:
    from hglm._core.matrix.block import Block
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


def arrays_of(X: sp.csc_array) -> tuple[Floats, Array, Array]:
    """Return the data, rows and starts, as the kernels read them."""
    return X.data, np.ascontiguousarray(X.indices), np.ascontiguousarray(X.indptr, dtype=X.indices.dtype)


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


class ThinRows(NamedTuple):
    """The Gram matrix of a block whose rows have few entries."""

    X: sp.csc_array
    gram_entries: float
    gram_cost: float

    @classmethod
    def of(cls, data: Floats, rows: Array, starts: Indices, n: int) -> ThinRows | None:
        if len(data) > tuning.THIN_ROWS * n:
            return None
        X = sp.csc_array((data, rows, starts), shape=(n, len(starts) - 1))
        lengths = np.bincount(X.indices).astype(float)
        products = lengths @ lengths
        entries = min(products, X.shape[1] ** 2)
        if products > tuning.THIN_ROWS * X.nnz or entries > max(X.nnz, tuning.SMALL_TABLES):
            return None
        return cls(X, entries, tuning.NS_PER_ASSEMBLED * (products + X.nnz))

    def gram(self, weights: Floats, threads: int) -> sp.csr_array:
        X = self.X
        return sp.csr_array(
            X.T @ sp.csc_array((X.data * weights[X.indices], X.indices, X.indptr), shape=X.shape)
        )


class SparseDesign(Design):
    is_expanded = False

    def __init__(self, X: Any) -> None:
        self.X = checked_columns(X)
        self.shape, self.precision = self.X.shape, precision_of(X.dtype)
        self._is_full = 2 * np.diff(self.X.indptr) > self.shape[0]

    @property
    def entries_per_column(self) -> int:
        return 1 + self.X.nnz // self.shape[1]

    def prefers_all_columns(self, n_active: int) -> bool:
        return self.shape[1] <= tuning.WIDEST_WHOLE_SPARSE and n_active >= tuning.FEW_SPARSE

    def are_disjoint(self, columns: Indices) -> bool:
        return bool(np.bincount(self.X[:, columns].indices).max(initial=0) <= 1)

    def gram(self, columns: Indices, weights: Floats, center: Floats | None = None) -> Floats:
        center = np.zeros(len(columns)) if center is None else center
        shift = np.where(self._is_full[columns], 0, center)  # so that only full columns are filled in
        X = centered(self.X[:, columns], center - shift)
        moved = np.outer(shift, X.T @ weights - weights.sum() * shift / 2)
        return (X.T @ (X * weights[:, None])).toarray() - moved - moved.T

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

    def raw_moments(self, origin: Floats, weights: Floats, vector: Floats, workers: Workers) -> Floats:
        weights, vector = np.ascontiguousarray(weights), np.ascontiguousarray(vector)
        return column_moments(*arrays_of(centered(self.X, origin)), weights, vector)

    def products(self, center: Floats, factor: Floats, vectors: Array, workers: Workers = SERIAL) -> Array:
        X, vectors = centered(self.X, center), vectors.astype(float, copy=False)
        out = aligned_table(X.shape[1], vectors.shape[1], vectors.dtype)
        product(*arrays_of(X), padded(vectors), out)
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
        X = self.X
        if center.any():
            X, columns = centered(X[:, columns], center), np.arange(len(columns))
        given = np.ascontiguousarray(columns, dtype=np.intp), np.ascontiguousarray(factor)
        data, rows, starts = packed_columns(*arrays_of(X), *given, self.shape[0], intercept)
        source = ThinRows.of(data[:-1], rows[:-1], starts, self.shape[0])
        return SparseBlock(self.shape[0], data, rows, starts, intercept, source)

    def multiply_columns(self, columns: Indices, coefficients: Floats, rows: Indices | None) -> Floats:
        X = self.X[:, columns]
        return (X if rows is None else X[rows]) @ coefficients
