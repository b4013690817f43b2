"""The weighted Gram matrix of a block's stored columns, in compressed rows."""

import numpy as np

cimport cython
from libc.string cimport memset

from hglm._core import tuning

cdef double NS_PER_SPARSE_ENTRY = tuning.NS_PER_SPARSE_ENTRY


@cython.final
cdef class Gram:
    def __init__(self, matrix):
        self.data, self.indices = matrix.data, matrix.indices.astype(np.intc, copy=False)
        self.starts = matrix.indptr.astype(np.intp)
        self.diagonal, self.image = matrix.diagonal(), np.zeros(matrix.shape[0])

    cdef void multiply(self, Selection source, const double* spread, Selection target, double* sums) noexcept nogil:
        """In both selections the responses share their columns. `work` is left as the nominal time that this took."""
        cdef Py_ssize_t i, at, _response, entries = 0
        cdef double* image = &self.image[0]
        cdef const double* data = &self.data[0]
        cdef const int* indices = &self.indices[0]
        cdef double value
        for _response in range(source.responses):
            memset(image, 0, self.image.shape[0] * sizeof(double))
            for i in range(source.width):
                value = spread[i]
                if value != 0:
                    for at in range(self.starts[source.index[i]], self.starts[source.index[i] + 1]):
                        image[indices[at]] += value * data[at]
                    entries += self.starts[source.index[i] + 1] - self.starts[source.index[i]]
            for i in range(target.width):
                sums[i] = image[target.index[i]]
            spread, sums = spread + source.width, sums + target.width
        self.work = NS_PER_SPARSE_ENTRY * (entries + source.responses * self.image.shape[0])
