"""What is computed on one in-memory piece of a dense matrix, by a thread or on a remote worker."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg.blas import dsyrk

from hglm._core.matrix import dense
from hglm._core.support.arena import aligned_table

if TYPE_CHECKING:
    from hglm._typing import Array, Floats, Indices

CACHED_ENTRIES = 1 << 17


def is_readable(X: Array) -> bool:
    """Whether the kernels can read X as it is."""
    along = X.strides[0 if dense.is_by_column(X) else 1]
    return X.dtype in dense.NATIVE_TYPES and X.flags.aligned and along == X.itemsize


def readable(piece: Array) -> Array:
    piece = np.asarray(piece)
    if is_readable(piece):
        return piece
    return np.array(piece, dtype=float, order="F" if dense.is_by_column(piece) else "C")


def narrowed(piece: Array, columns: Indices | None) -> tuple[Array, Indices | None]:
    """If a piece will have to be converted, cut it down to these columns first."""
    return (piece, columns) if columns is None or is_readable(piece) else (piece[:, columns], None)


def moments(piece: Array, origin: Floats, weights: Floats, vector: Floats) -> Floats:
    sums = np.zeros((3, piece.shape[1]))
    dense.add_moments(readable(piece), origin, weights, vector, sums)
    return sums.T


def padded(vectors: Array) -> Array:
    """Return the vectors with zeros after them, as the product kernel takes them."""
    table = aligned_table(len(vectors), vectors.shape[1], vectors.dtype)
    table[:, : vectors.shape[1]], table[:, vectors.shape[1] :] = vectors, 0
    return table


def product(
    piece: Array,
    columns: Indices | None,
    center: Floats,
    factor: Floats,
    vectors: Array,
    transpose: bool,
    rows: Indices | None = None,
) -> Array:
    piece, columns = narrowed(piece, columns)
    count, height = vectors.shape[1], len(piece if rows is None else rows)
    out = aligned_table(len(center) if transpose else height, count, vectors.dtype)
    if height:
        dense.product(readable(piece), columns, center, factor, padded(vectors), out, transpose, rows)
    return out[:, :count]


def multiply(piece: Array, rows: Indices | None, columns: Indices, coefficients: Floats) -> Floats:
    return product(piece, columns, np.zeros(len(columns)), np.ones(len(columns)), coefficients, False, rows)


def grams(
    piece: Array,
    columns: Indices | None,
    center: Floats,
    extra: Floats,
    weights: Floats | None,
    groups: Indices | None,
    n_groups: int,
) -> Floats:
    return dense.grams(readable(piece), columns, center, extra, weights, groups, n_groups)


def group_grams(piece: Array, columns: Indices, starts: Indices, center: Floats, weights: Floats) -> Floats:
    return dense.group_grams(readable(piece), columns, starts, center, weights)


def row_gram(piece: Array, center: Floats, factor: Floats) -> Floats:
    """Fill the upper triangle only."""
    out = np.zeros((len(piece), len(piece)), order="F")
    width = max(CACHED_ENTRIES // len(piece), 256)
    for start in range(0, piece.shape[1], width):
        run = slice(start, start + width)
        tile = piece[:, run] - center[run]
        tile *= factor[run]
        by_column = tile.flags.f_contiguous
        out = dsyrk(1.0, tile if by_column else tile.T, 1.0, out, trans=not by_column, overwrite_c=True)
    return out


def take_rows(piece: Array, chosen: Indices) -> Floats:
    return piece[chosen].astype(float)


def gather(piece: Array, columns: Indices) -> Array:
    return np.asarray(piece)[:, columns].T
