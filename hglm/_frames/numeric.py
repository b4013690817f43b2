"""Many numeric columns of a pandas frame as one matrix, at the speed of copying them."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hglm._typing import Array

# Sparse columns make a sparse matrix if it would have at least this many entries, and store this share.
_FEWEST_SPARSE_ENTRIES = 50_000
_DENSEST = 0.5


def consecutive_spans(*sequences: Any) -> list[tuple[int, int]]:
    """Return the (start, stop) of each stretch over which every sequence counts up by one."""
    breaks = np.flatnonzero((np.diff(sequences) != 1).any(axis=0)) + 1
    return list(pairwise([0, *breaks.tolist(), len(sequences[0])])) if len(sequences[0]) else []


def _stored_pieces(frame: pd.DataFrame, positions: list[int]) -> list[Any]:
    """Return views of the columns where pandas keeps them: arrays of columns by rows, or 1-D arrays.

    read_csv gives each column its own block, and every public way to select them costs about 50
    microseconds a column. So this reads pandas' block table, and falls back if that ever changes.
    """
    try:
        manager = frame._mgr
        numbers, places = manager.blknos[positions], manager.blklocs[positions]
        stretches = consecutive_spans(places, numbers + np.arange(len(positions)))
        arrays, numbers, places = (
            [block.values for block in manager.blocks],
            numbers.tolist(),
            places.tolist(),
        )
    except AttributeError:
        return [frame.iloc[:, position].array for position in positions]
    pieces = []
    for start, stop in stretches:
        array, place = arrays[numbers[start]], places[start]
        is_whole = array.ndim == 1 or len(array) == stop - start
        pieces.append(array if is_whole else array[place : place + stop - start])
    return pieces


def _as_rows(piece: Any) -> Array:
    return piece if isinstance(piece, np.ndarray) else piece.to_numpy(dtype=np.float64, na_value=np.nan)[None]


def real_block(frame: pd.DataFrame, positions: list[int]) -> Array:
    """Return numeric and boolean columns as floats; one stored block of floats is not copied."""
    pieces = list(map(_as_rows, _stored_pieces(frame, positions)))
    dtype = np.float32 if {piece.dtype for piece in pieces} == {np.dtype(np.float32)} else np.float64
    if len(pieces) == 1 and pieces[0].dtype == dtype:
        view = pieces[0].T
        view.flags.writeable = False
        return view
    matrix = np.empty((len(frame), len(positions)), dtype=dtype, order="F")
    if pieces:
        np.concatenate(pieces, out=matrix.T)
    return matrix


def _is_sparse(piece: Any) -> bool:
    return isinstance(piece, pd.arrays.SparseArray) and pd.notna(piece.fill_value) and piece.fill_value == 0


def sparse_block(frame: pd.DataFrame, positions: list[int]) -> sp.csc_array | None:
    """Return numeric columns as a sparse matrix, or None unless pandas stores most of them as zeros."""
    n_rows, pieces = len(frame), _stored_pieces(frame, positions)
    size = n_rows * len(positions)
    stored = sum(piece.npoints if _is_sparse(piece) else piece.size for piece in pieces)
    if size < _FEWEST_SPARSE_ENTRIES or stored > _DENSEST * size:
        return None
    rows, values = [], []
    for piece in pieces:
        if _is_sparse(piece):
            rows.append(piece.sp_index.to_int_index().indices)
            values.append(piece.sp_values)
            continue
        for column in _as_rows(piece):
            rows.append(np.flatnonzero(column).astype(np.int32))
            values.append(column[rows[-1]])
    entries = np.concatenate(values, dtype=np.float64), np.concatenate(rows), np.cumsum([0, *map(len, rows)])
    return sp.csc_array(entries, shape=(n_rows, len(positions)))


def take_rows(matrix: Array, rows: Array | None) -> Array:
    """Return the rows at the given positions (all, for None), reading in the order of storage."""
    if rows is None:
        return matrix
    return matrix.T.take(rows, axis=1).T if matrix.flags.f_contiguous else matrix[rows]
