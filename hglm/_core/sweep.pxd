cimport cython


@cython.final
cdef class SweptInverse:
    cdef readonly Py_ssize_t size
    cdef Py_ssize_t capacity
    cdef double[:, ::1] matrix
    cdef double[:, :, ::1] pending
    cdef Py_ssize_t waiting[2]

    cdef int reserve(self, Py_ssize_t capacity) except -1
    cdef void clear(self) noexcept nogil
    cdef bint invert(self, Py_ssize_t size, double least_pivot) noexcept nogil
    cdef void apply(self, const double* vector, double* out) noexcept nogil
    cdef void column(self, Py_ssize_t position, double* out) noexcept nogil
    cdef void sweep_in(self, const double* solved, double pivot) noexcept nogil
    cdef void sweep_out(self, Py_ssize_t position, const double* column) noexcept nogil
    cdef double* defer(self, int side) noexcept nogil
    cdef void flush(self, int side) noexcept nogil
