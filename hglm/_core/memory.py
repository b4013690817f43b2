"""Allocation for the vector kernels."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hglm._typing import Array, Floats

CACHE_LINE = 8  # in doubles


def _aligned(allocate: Callable[[Any], Floats], shape: tuple[int, ...]) -> Floats:
    """Start on a cache line, if the array is large enough to care: a load that straddles two costs double."""
    size = math.prod(shape)
    if size < 4096:
        return allocate(shape)
    spare = allocate(size + CACHE_LINE)
    start = -(spare.ctypes.data // 8) % CACHE_LINE
    return spare[start : start + size].reshape(shape)


def aligned_zeros(*shape: int) -> Floats:
    return _aligned(np.zeros, shape)


def aligned_empty(*shape: int) -> Floats:
    return _aligned(np.empty, shape)


def aligned_table(rows: int, columns: int, dtype: np.dtype) -> Array:
    """Return room for at least this many columns, in rows of whole cache lines."""
    lines = -(-columns * dtype.itemsize // (8 * CACHE_LINE))
    return aligned_empty(rows, lines * CACHE_LINE).view(dtype)
