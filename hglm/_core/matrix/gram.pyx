"""The weighted Gram matrix of a block's stored columns, in compressed rows."""

import numpy as np

cimport cython
from libc.string cimport memset

from hglm._core.matrix.sparse_column cimport add_column, column_of, dot

from hglm._core import tuning

cdef double NS_PER_SPARSE_ENTRY = tuning.NS_PER_SPARSE_ENTRY, SCATTERING = tuning.SCATTERING


@cython.final
cdef class Gram:
    def __init__(self, matrix):
        self.data, self.indices = matrix.data, matrix.indices.astype(np.intc, copy=False)
        self.starts = matrix.indptr.astype(np.intp)
        self.diagonal, self.image = matrix.diagonal(), np.zeros(matrix.shape[0])

    cdef inline Column column(self, Py_ssize_t j) noexcept nogil:
        return column_of(&self.data[0], &self.indices[0], &self.starts[0], j)

    cdef Py_ssize_t entries(self, Selection selection, const double* values) noexcept nogil:
        """Count those of the selected columns, but for any whose `values`, if given, are 0."""
        cdef Py_ssize_t i, count = 0
        for i in range(selection.width):
            if values == NULL or values[i] != 0:
                count += self.column(selection.index[i]).length
        return count

    cdef void multiply(self, Selection source, const double* spread, Selection target, double* sums) noexcept nogil:
        """In both selections the responses share their columns. `work` is left as the nominal time that this took."""
        cdef Py_ssize_t i, _response, entries = 0
        cdef double* image = &self.image[0]
        for _response in range(source.responses):
            memset(image, 0, self.image.shape[0] * sizeof(double))
            if source.width == 1 or self.entries(source, spread) * SCATTERING < self.entries(target, NULL):
                for i in range(source.width):
                    if spread[i] != 0:
                        add_column(self.column(source.index[i]), spread[i], image)
                for i in range(target.width):
                    sums[i] = image[target.index[i]]
                entries += self.entries(source, spread)
            else:  # the matrix is symmetric, so its columns serve as rows
                for i in range(source.width):
                    image[source.index[i]] = spread[i]
                for i in range(target.width):
                    sums[i] = dot(self.column(target.index[i]), image)
                entries += self.entries(target, NULL)
            spread, sums = spread + source.width, sums + target.width
        self.work = NS_PER_SPARSE_ENTRY * (entries + source.responses * self.image.shape[0])
