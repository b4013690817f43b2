"""The linear map T that makes the solver's columns out of a block's stored ones: Z = stored T.

It scales and picks a factor's indicators, applies contrasts, and orthonormalises penalty groups. It is a product of
sparse matrices, so that a cumulative sum, or a diagonal plus a few vectors, also takes few entries.
"""

import numpy as np
import scipy.sparse as sp

cimport cython
from libc.string cimport memset


@cython.final
cdef class Coding:
    """Both methods take `values` and `spare` of `widest` entries, overwrite them, and return the one with the result.

    With `squared`, they use the squares of the entries.
    """

    def __init__(self, factors, orthonormalises):
        self.factors, self.orthonormalises = [sp.csc_array(factor) for factor in factors], orthonormalises
        shapes = np.array([factor.shape for factor in self.factors], dtype=np.intp)
        self.count, self.widest, self.heights = len(shapes), shapes.max(), shapes[:, 0].copy()
        self.first_column = np.append(0, np.cumsum(shapes[:, 1]))
        lengths = np.concatenate([np.diff(factor.indptr) for factor in self.factors])
        self.starts = np.append(0, np.cumsum(lengths, dtype=np.intp))
        self.rows = np.concatenate([factor.indices for factor in self.factors], dtype=np.intp)
        self.data = np.concatenate([factor.data for factor in self.factors], dtype=float)
        self.entries = self.data.shape[0]

    cdef double* decode(self, double* values, double* spare, bint squared) noexcept nogil:
        """T values"""
        cdef Py_ssize_t factor, j, at, first
        for factor in range(self.count - 1, -1, -1):
            first = self.first_column[factor]
            memset(spare, 0, self.heights[factor] * sizeof(double))
            for j in range(self.first_column[factor + 1] - first):
                if values[j] != 0:
                    for at in range(self.starts[first + j], self.starts[first + j + 1]):
                        spare[self.rows[at]] += values[j] * self.data[at] * (self.data[at] if squared else 1)
            values, spare = spare, values
        return values

    cdef double* encode(self, double* values, double* spare, bint squared) noexcept nogil:
        """T' values"""
        cdef Py_ssize_t factor, j, at, first
        cdef double total
        for factor in range(self.count):
            first = self.first_column[factor]
            for j in range(self.first_column[factor + 1] - first):
                total = 0
                for at in range(self.starts[first + j], self.starts[first + j + 1]):
                    total += values[self.rows[at]] * self.data[at] * (self.data[at] if squared else 1)
                spare[j] = total
            values, spare = spare, values
        return values
