"""A symmetric matrix that grows and shrinks, and whose products divide among threads."""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from hglm._core.simd.dispatch cimport PADDING, kernels, odd_lines, padded
from hglm._core.support.arena cimport address_of
from hglm._core.support.blas cimport add_gemm, add_symm, axpy
from hglm._core.support.team cimport task_count

from hglm._core import tuning
from hglm._core.support.arena import aligned_zeros

cdef double NS_PER_ENTRY = tuning.NS_PER_ENTRY, NS_PER_FLOP = tuning.NS_PER_FLOP

cdef enum:
    TIMES_VECTOR, TIMES_MATRIX, UPDATE

cdef enum:
    SMALLEST = 128
    PANELS = 12  # an update also writes the lower halves of this many diagonal blocks
    TALLEST_PANEL = 192


@cython.final
cdef class Symmetric(Job):
    """Row a holds the entries (a, b) for b >= a, which BLAS sees as a lower triangle."""

    def __init__(self, Py_ssize_t largest, Team team, Meter meter):
        self.largest, self.team, self.meter, self.partial = largest, team, meter, Buffer()

    cdef int resize(self, Py_ssize_t size) except -1 nogil:
        """New entries hold anything."""
        cdef Py_ssize_t a, roomy = size + max(size // 2, <Py_ssize_t> SMALLEST)
        cdef Py_ssize_t capacity = odd_lines(max(min(roomy, self.largest), size))
        cdef double* data
        if size > self.capacity:
            with gil:
                owner = aligned_zeros(capacity, capacity)
                data = <double*> address_of(owner)
                for a in range(self.size):
                    memcpy(data + a * (capacity + 1), entry(self, a, a), (self.size - a) * sizeof(double))
                self.owner, self.data, self.capacity = owner, data, capacity
        self.size = size
        return 0

    cdef void keep(self, const Py_ssize_t* kept, Py_ssize_t count) noexcept nogil:
        """Drop all but some rows and columns, given in increasing order."""
        cdef Py_ssize_t a, b
        cdef const double* source
        cdef double* target
        for a in range(count):
            source, target = self.data + kept[a] * self.capacity, self.data + a * self.capacity
            for b in range(a, count):
                target[b] = source[kept[b]]
        self.size = count

    cdef void read_column(self, Py_ssize_t j, double* out) noexcept nogil:
        cdef Py_ssize_t a, capacity = self.capacity
        cdef const double* column = self.data + j
        for a in range(j):
            out[a] = column[a * capacity]
        memcpy(out + j, entry(self, j, j), (self.size - j) * sizeof(double))

    cdef void clear_column(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t a, capacity = self.capacity
        cdef double* column = self.data + j
        for a in range(j):
            column[a * capacity] = 0
        memset(entry(self, j, j), 0, (self.size - j) * sizeof(double))

    cdef int multiply(self, const double* vector, double* out) except -1 nogil:
        cdef Py_ssize_t task, room = padded(self.size)
        cdef double cost = NS_PER_ENTRY * self.size * self.size / 2
        self.tasks = task_count(cost, self.size)
        self.left, self.out = vector, self.partial.reserve(self.tasks * room)
        memset(self.out, 0, self.tasks * room * sizeof(double))
        self.launch(TIMES_VECTOR, cost)
        memcpy(out, self.out, self.size * sizeof(double))
        for task in range(1, self.tasks):
            axpy(self.size, 1, self.out + task * room, out)
        return 0

    cdef int multiply_many(
        self, const double* vectors, Py_ssize_t count, Py_ssize_t spacing, double* out
    ) except -1 nogil:
        """Add the products to `out`, whose vectors are also `spacing` apart."""
        cdef double cost = <double> self.size * self.size * (2 * NS_PER_FLOP * count + NS_PER_ENTRY)
        self.left, self.count, self.spacing, self.out = vectors, count, spacing, out
        self.tasks = task_count(cost, self.size // TALLEST_PANEL)
        return self.launch(TIMES_MATRIX, cost)

    cdef int add_products(
        self, const double* left, const double* right, Py_ssize_t count, Py_ssize_t spacing
    ) except -1 nogil:
        """Add the outer products of `count` pairs of vectors, whose sum must be symmetric."""
        cdef double cost = <double> self.size * self.size * (NS_PER_FLOP * count + NS_PER_ENTRY / 2)
        self.left, self.right, self.count, self.spacing = left, right, count, spacing
        self.tasks = task_count(cost, self.size // TALLEST_PANEL)
        return self.launch(UPDATE, cost)

    cdef int launch(self, int operation, double cost) except -1 nogil:
        self.operation = operation
        if self.size:
            self.team.run(self, self.tasks)
        return self.meter.spend(cost)

    cdef Py_ssize_t edge(self, Py_ssize_t task) noexcept nogil:
        """A task's first row, such that all have as much work."""
        cdef double share = <double> task / self.tasks
        if self.operation != TIMES_MATRIX:
            share = 1 - sqrt(1 - share)
        return min(padded(<Py_ssize_t> (share * self.size)), self.size)

    cdef int run(self, Py_ssize_t task, Py_ssize_t thread) except -1 nogil:
        cdef Py_ssize_t a, b, height, start = self.edge(task), stop = self.edge(task + 1)
        cdef Py_ssize_t size = self.size, lda = self.capacity, count = self.count, spacing = self.spacing
        cdef const double* x = self.left
        cdef double* out = self.out
        if self.operation == TIMES_MATRIX and start < stop:
            height, out = stop - start, out + start
            add_gemm(False, False, height, count, start, self.data + start, lda, x, spacing, out, spacing)
            add_symm(height, count, entry(self, start, start), lda, x + start, spacing, out, spacing)
            x, size = x + stop, size - stop
            add_gemm(True, False, height, count, size, entry(self, start, stop), lda, x, spacing, out, spacing)
        elif self.operation == UPDATE:
            while start < stop:
                height = min(stop - start, padded(size // PANELS + 2 * PADDING), <Py_ssize_t> TALLEST_PANEL)
                add_gemm(
                    False, True, size - start, height, count, x + start, spacing, self.right + start, spacing,
                    entry(self, start, start), lda,
                )
                start += height
        elif self.operation == TIMES_VECTOR:
            out += task * padded(size)
            while start < stop:
                height = min(<Py_ssize_t> PADDING, stop - start)
                for a in range(start, start + height):
                    out[a] += self.data[a * lda + a] * x[a]
                    for b in range(a + 1, start + height):
                        out[a] += self.data[a * lda + b] * x[b]
                        out[b] += self.data[a * lda + b] * x[a]
                if start + height < size:
                    kernels.mirrored_rows(entry(self, start, start), lda, size - start, x + start, out + start)
                start += height
        return 0
