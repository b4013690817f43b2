from hglm._core.matrix.coding cimport Coding


cdef struct Rows:
    Py_ssize_t start, stop
    double* scratch  # of the thread that works on them


cdef struct Picked:
    # Some stored columns, each with a value for each of `vectors` vectors over the rows.
    const Py_ssize_t* index
    Py_ssize_t count, vectors


cdef class Block:
    cdef readonly Py_ssize_t rows, columns, stored
    cdef readonly bint has_intercept
    cdef readonly double rounding
    cdef readonly bint is_streamed, is_remote, has_cross
    cdef readonly double gram_cost, gram_entries
    cdef Py_ssize_t stride, tile_rows, scratch_size, all_or_none
    cdef Coding coding
    cdef readonly object source

    cdef double cost(self, Picked picked) noexcept nogil
    cdef int multiply(self, Rows rows, Picked picked, const double* coefficients, double* out) except -1 nogil
    cdef int correlate(self, Rows rows, Picked picked, const double* vectors, double* out) except -1 nogil
    cdef int squares(self, Picked picked, const double* weights, double* out) except -1 nogil
    cdef Py_ssize_t cross_scratch(self) noexcept nogil
    cdef void cross(
        self, Rows rows, Picked left, Picked right, const double* weights, bint rounded, void* out
    ) noexcept nogil


cdef object positions(Picked picked)
cdef object table(const double* data, Py_ssize_t lines, Py_ssize_t length, Py_ssize_t spacing)
