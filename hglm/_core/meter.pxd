cimport cython


@cython.final
cdef class Meter:
    cdef object callback
    cdef double work, next_report
    cdef readonly Py_ssize_t passes
    cdef Py_ssize_t pass_limit
    cdef public Py_ssize_t steps

    cdef int spend(self, double work) except -1 nogil
    cdef bint exhausted(self) noexcept nogil
