"""A matrix as a row of column blocks, in which a factor is one vector of codes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from hglm._core import tuning
from hglm._core.matrix.sparse import disjoint_runs
from hglm._design.coding import identity

if TYPE_CHECKING:
    from hglm._typing import Array, Floats, Indices


class Coded(NamedTuple):
    """Row i holds `values[i]`, or 1, at level `codes[i]`, and 0 at the others.

    The block's columns are those levels times a coding: a product of sparse matrices, levels by columns.
    """

    codes: Array  # int32, from 0 to levels - 1
    levels: int
    coding: Sequence[sp.csc_array]
    values: Floats | None = None

    def on(self, rows: Indices | slice) -> Coded:
        return self._replace(
            codes=self.codes[rows], values=None if self.values is None else self.values[rows]
        )

    def checked(self) -> Coded:
        """Return the part as the kernels read it, which follow its codes without looking."""
        if len(self.codes) and not 0 <= self.codes.min() <= self.codes.max() < self.levels:
            raise ValueError("a factor has codes outside its levels")
        values = None if self.values is None else np.ascontiguousarray(self.values, dtype=float)
        return self._replace(codes=np.ascontiguousarray(self.codes, dtype=np.int32), values=values)

    def indicators(self) -> sp.csr_array:
        n = len(self.codes)
        values = np.ones(n) if self.values is None else self.values
        return sp.csr_array((values, self.codes, np.arange(n + 1, dtype=np.int32)), shape=(n, self.levels))


def cumulative_coding(levels: int) -> list[sp.csc_array]:
    """Return the coding `level >= k`, for each k but the first, in O(levels log levels) entries."""
    radix, step, factors = 16, 1, []
    while step < levels:
        lags = [-lag for lag in range(0, min(radix * step, levels), step)]
        factors.append(sp.diags_array([1.0] * len(lags), offsets=lags, shape=(levels, levels), format="csc"))
        step *= radix
    return [*factors[:-1], factors[-1][:, 1:]]


@dataclass(frozen=True)
class ColumnBlocks:
    """Plain columns, as one array of any storage, beside factors. Each part says where its columns go."""

    shape: tuple[int, int]
    plain: Any  # None if there are none
    plain_columns: Indices  # increasing
    coded: Sequence[Coded]
    coded_columns: Sequence[Indices]

    ndim = 2
    dtype = np.dtype(np.float64)

    def __getitem__(self, rows: Indices | slice) -> ColumnBlocks:
        """Return some of the rows."""
        coded = [part.on(rows) for part in self.coded]
        plain = None if self.plain is None else self.plain[rows]
        shape = (len(coded[0].codes), self.shape[1])
        return ColumnBlocks(shape, plain, self.plain_columns, coded, self.coded_columns)

    def tocsc(self) -> sp.csc_array:
        """Expand the factors; only for a caller who asks to see the columns."""
        parts = [] if self.plain is None else [sp.csc_array(self.plain)]
        for part in self.coded:
            parts.append(part.indicators())
            for matrix in part.coding:
                parts[-1] = parts[-1] @ matrix
        order = np.argsort(np.concatenate([self.plain_columns, *self.coded_columns]))
        return sp.csc_array(sp.hstack(parts, format="csc", dtype=float))[:, order]


def find_factors(X: sp.csc_array) -> ColumnBlocks | None:
    """Return a long sparse matrix as blocks, if it is little but dummies and full columns."""
    n, p = X.shape
    if n < tuning.FEWEST_CODED_ROWS or n < p or not 0 < X.nnz <= tuning.THIN_ROWS * n:
        return None
    starts = disjoint_runs(
        X.indices, X.indptr.astype(X.indices.dtype), n, tuning.ENTRIES_PER_CODED * X.nnz // n
    )
    if starts is None or len(starts) > p:
        return None
    coded, coded_columns, plain = [], [], starts[:-1][np.diff(starts) == 1]
    for start, stop in pairwise(starts):
        if stop - start > 1:
            width, entries = stop - start, slice(X.indptr[start], X.indptr[stop])
            codes, values = (
                np.full(n, width, dtype=np.int32),
                None,
            )  # one more level, for the rows with no entry
            codes[X.indices[entries]] = np.arange(width).repeat(np.diff(X.indptr[start : stop + 1]))
            if (X.data[entries] != 1).any():
                values = np.zeros(n)
                values[X.indices[entries]] = X.data[entries]
            coded.append(Coded(codes, width + 1, [identity(width + 1)[:, :width]], values))
            coded_columns.append(np.arange(start, stop))
    return ColumnBlocks(
        (n, p), X[:, plain].toarray(order="F") if len(plain) else None, plain, coded, coded_columns
    )
