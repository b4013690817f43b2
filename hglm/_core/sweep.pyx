"""The inverse of a positive definite matrix that gains and loses variables, in O(k^2) a change.

With Q the inverse, sweeping in a variable with cross products h and diagonal entry d adds z z' / pivot,
where z = (Q h, -1) and pivot = d - h'Q h. Sweeping out variable i subtracts q q' / q_i, where q is
Q's i-th column. The rank-one terms wait in two lists, and reach the matrix several at a time.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt

from hglm._core.blas cimport add_syrk, axpy, cholesky, dot, invert_cholesky, symv

from hglm._core.arena import aligned_empty

cdef enum:
    ADDED = 0
    SUBTRACTED = 1
    LONGEST_WAIT = 16
    SMALL = 64  # up to this size, waiting costs more calls than it saves


@cython.final
cdef class SweptInverse:
    """`matrix[a, b]` holds the entries with b >= a."""

    def add(self, const double[::1] cross, double diagonal):
        """Sweep in a variable, from Python."""
        cdef double[::1] solved = np.zeros(self.size + 1)
        if cross.shape[0] != self.size:
            raise ValueError("one cross product is needed for each variable present")
        if self.size == self.capacity:
            self.reserve(2 * self.capacity + 1)
        if self.size:
            self.apply(&cross[0], &solved[0])
            diagonal -= dot(self.size, &cross[0], &solved[0])
        self.sweep_in(&solved[0], diagonal)

    def remove(self, Py_ssize_t position):
        """Sweep out a variable, from Python."""
        cdef double[::1] column = self.toarray()[position]
        self.sweep_out(position, &column[0])

    def toarray(self):
        cdef double[:, ::1] full = np.zeros((self.size, self.size))
        for position in range(self.size):
            self.column(position, &full[position, 0])
        return np.asarray(full)

    cdef int reserve(self, Py_ssize_t capacity) except -1:
        matrix = aligned_empty(capacity, capacity)
        if self.size:
            self.flush(ADDED)
            self.flush(SUBTRACTED)
            matrix[:self.size, :self.size] = self.matrix[:self.size, :self.size]
        self.matrix, self.capacity = matrix, capacity
        self.pending = aligned_empty(2, LONGEST_WAIT, capacity)
        return 0

    cdef void clear(self) noexcept nogil:
        self.size = self.waiting[ADDED] = self.waiting[SUBTRACTED] = 0

    cdef bint invert(self, Py_ssize_t size, double least_pivot) noexcept nogil:
        """Invert what the caller wrote into `matrix`; if it is near singular, be left empty instead."""
        cdef double* diagonal = &self.pending[0, 0, 0]
        cdef Py_ssize_t i
        self.clear()
        for i in range(size):
            diagonal[i] = self.matrix[i, i]
        if not cholesky(size, &self.matrix[0, 0], self.capacity):
            return False
        for i in range(size):
            if not self.matrix[i, i] * self.matrix[i, i] > least_pivot * diagonal[i]:
                return False
        if not invert_cholesky(size, &self.matrix[0, 0], self.capacity):
            return False
        self.size = size
        return True

    cdef void apply(self, const double* vector, double* out) noexcept nogil:
        cdef Py_ssize_t side, i
        cdef const double* term
        symv(self.size, &self.matrix[0, 0], self.capacity, vector, out)
        for side in range(2):
            for i in range(self.waiting[side]):
                term = &self.pending[side, i, 0]
                axpy(self.size, (1 - 2 * side) * dot(self.size, term, vector), term, out)

    cdef void column(self, Py_ssize_t position, double* out) noexcept nogil:
        cdef Py_ssize_t side, i
        cdef const double* term
        for i in range(self.size):
            out[i] = self.matrix[min(i, position), max(i, position)]
        for side in range(2):
            for i in range(self.waiting[side]):
                term = &self.pending[side, i, 0]
                axpy(self.size, (1 - 2 * side) * term[position], term, out)

    cdef void sweep_in(self, const double* solved, double pivot) noexcept nogil:
        """Append a variable, given Q h and the pivot."""
        cdef double* term = self.defer(ADDED)
        cdef double scale = 1 / sqrt(pivot)
        cdef Py_ssize_t side, i, last = self.size
        for side in range(2):
            for i in range(self.waiting[side]):
                self.pending[side, i, last] = 0
        for i in range(last):
            term[i] = solved[i] * scale
            self.matrix[i, last] = 0
        term[last] = -scale
        self.matrix[last, last] = 0
        self.size += 1
        if self.size <= SMALL:
            self.flush(ADDED)

    cdef void sweep_out(self, Py_ssize_t position, const double* column) noexcept nogil:
        """Remove a variable, given its column. The last variable takes its position."""
        cdef double* term = self.defer(SUBTRACTED)
        cdef double scale = 1 / sqrt(column[position]) if column[position] > 0 else 0
        cdef Py_ssize_t side, i, last = self.size - 1
        for i in range(self.size):
            term[i] = column[i] * scale
        for side in range(2):
            for i in range(self.waiting[side]):
                self.pending[side, i, position] = self.pending[side, i, last]
        for i in range(last):
            self.matrix[min(i, position), max(i, position)] = self.matrix[i, last]
        self.matrix[position, position] = self.matrix[last, last]
        self.size = last
        if self.size <= SMALL:
            self.flush(SUBTRACTED)

    cdef double* defer(self, int side) noexcept nogil:
        """Return room for one more rank-one term."""
        if self.waiting[side] == LONGEST_WAIT:
            self.flush(side)
        self.waiting[side] += 1
        return &self.pending[side, self.waiting[side] - 1, 0]

    cdef void flush(self, int side) noexcept nogil:
        cdef double sign = 1 - 2 * side
        add_syrk(
            False, self.size, self.waiting[side], sign, &self.pending[side, 0, 0], self.capacity,
            &self.matrix[0, 0], self.capacity,
        )
        self.waiting[side] = 0
