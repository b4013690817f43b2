"""Allocation for the vector kernels."""

import math

import numpy as np

from hglm._typing import Floats

CACHE_LINE = 8  # in doubles


def aligned_zeros(*shape: int) -> Floats:
    """Return zeros that start on a cache line: a vector load that straddles two costs double."""
    size = math.prod(shape)
    if size < 4096:
        return np.zeros(shape)
    spare = np.zeros(size + CACHE_LINE)
    start = -(spare.__array_interface__["data"][0] // 8) % CACHE_LINE
    return spare[start : start + size].reshape(shape)
