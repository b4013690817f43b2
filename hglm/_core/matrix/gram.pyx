"""The weighted Gram matrix of a block's stored columns, in compressed rows."""

import numpy as np

cimport cython
from libc.string cimport memset

from hglm._core.matrix.sparse_column cimport add_column, column_of, dot
from hglm._core.support.team cimport task_count

from hglm._core import tuning

cdef double NS_PER_SPARSE_ENTRY = tuning.NS_PER_SPARSE_ENTRY, SCATTERING = tuning.SCATTERING

cdef enum:
    RUN = 16  # rows; tasks take turns at them, since their lengths differ from factor to factor


@cython.final
cdef class Gram(Job):
    def __init__(self, matrix, Team team):
        self.team = team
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

    cdef int multiply(self, Selection source, const double* spread, Selection target, double* sums) except -1 nogil:
        """In both selections the responses share their columns. `work` is left as the nominal time that this took."""
        cdef Py_ssize_t i, _response, scattered, entries = 0
        cdef Py_ssize_t gathered = self.entries(target, NULL) if source.width > 1 else 0
        cdef double* image = &self.image[0]
        for _response in range(source.responses):
            memset(image, 0, self.image.shape[0] * sizeof(double))
            scattered = self.entries(source, spread)
            if source.width == 1 or scattered * SCATTERING < gathered:
                for i in range(source.width):
                    if spread[i] != 0:
                        add_column(self.column(source.index[i]), spread[i], image)
                for i in range(target.width):
                    sums[i] = image[target.index[i]]
                entries += scattered
            else:  # the matrix is symmetric, so its columns serve as rows
                for i in range(source.width):
                    image[source.index[i]] = spread[i]
                self.rows, self.count, self.sums = target.index, target.width, sums
                self.tasks = task_count(NS_PER_SPARSE_ENTRY * gathered, target.width)
                self.team.run(self, self.tasks)
                entries += gathered
            spread, sums = spread + source.width, sums + target.width
        self.work = NS_PER_SPARSE_ENTRY * (entries + source.responses * self.image.shape[0])
        return 0

    cdef int run(self, Py_ssize_t task, Py_ssize_t thread) except -1 nogil:
        cdef Py_ssize_t i, first = task * RUN
        while first < self.count:
            for i in range(first, min(first + RUN, self.count)):
                self.sums[i] = dot(self.column(self.rows[i]), &self.image[0])
            first += self.tasks * RUN
        return 0
