"""A coding makes some columns out of others. It is a product of sparse matrices, never formed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

if TYPE_CHECKING:
    from hglm._typing import Indices

Coding = Sequence[sp.csc_array]


def decode(coding: Coding, coefficients: Any) -> Any:
    """Return the coefficients of the original columns that give the same combination as these of the new."""
    for factor in reversed(coding):
        coefficients = factor @ coefficients
    return coefficients


def encode(coding: Coding, products: Any) -> Any:
    """Return the new columns' products with some vectors, given the original columns'."""
    for factor in coding:
        products = factor.T @ products
    return products


def pick(coding: Coding, columns: Indices) -> tuple[Indices, Coding]:
    """Return the original columns that some new ones are made of, and the coding from those to these."""
    picked = []
    for factor in reversed(coding):
        part = factor[:, columns]
        is_used = np.zeros(part.shape[0], dtype=bool)
        is_used[part.indices] = True
        columns, rows = np.flatnonzero(is_used), np.cumsum(is_used)[part.indices] - 1
        picked.append(sp.csc_array((part.data, rows, part.indptr), shape=(len(columns), part.shape[1])))
    return columns, picked[::-1]


def identity(size: int) -> sp.csc_array:
    return sp.csc_array((np.ones(size), np.arange(size), np.arange(size + 1)), shape=(size, size))


def diagonal_blocks(matrices: Sequence[sp.csc_array | np.ndarray]) -> sp.csc_array:
    """SciPy's block_diag goes through another format, and takes ten times as long."""
    matrices = [sp.csc_array(matrix) for matrix in matrices]
    heights = np.cumsum([0, *(matrix.shape[0] for matrix in matrices)])
    rows = np.concatenate([matrix.indices + top for matrix, top in zip(matrices, heights, strict=False)])
    starts = np.append(0, np.cumsum(np.concatenate([np.diff(matrix.indptr) for matrix in matrices])))
    data = np.concatenate([matrix.data for matrix in matrices], dtype=float)
    return sp.csc_array((data, rows, starts), shape=(heights[-1], len(starts) - 1))


def side_by_side(codings: Sequence[Coding]) -> Coding:
    """Return the coding that applies each of these to its own columns."""
    depth = max(map(len, codings))
    padded = [[*coding, *[identity(coding[-1].shape[1])] * (depth - len(coding))] for coding in codings]
    return [diagonal_blocks(factors) for factors in zip(*padded, strict=True)]


def with_intercept(coding: Coding) -> Coding:
    return side_by_side([[identity(1)], coding])
