cimport cython


@cython.final
cdef class Meter:
    cdef object callback
    cdef readonly double work
    cdef double next_report
    cdef readonly Py_ssize_t passes
    cdef Py_ssize_t pass_limit, steps_done

    cdef int spend(self, double work) except -1 nogil
    cdef void count_pass(self) noexcept nogil
    cpdef void show_progress(self, Py_ssize_t steps_done) noexcept nogil
    cdef bint exhausted(self) noexcept nogil
