cimport cython

from hglm._core.block cimport Block
from hglm._core.loss cimport Loss
from hglm._core.meter cimport Meter


@cython.final
cdef class Point:
    cdef Block block
    cdef Loss loss
    cdef Meter meter
    cdef Py_ssize_t responses, variables, stride
    cdef double[::1] beta, slope, offset, eta, residual, curvature
    cdef double value, tracked_entries
    cdef Py_ssize_t[::1] tracked
    cdef unsigned char[::1] is_tracked
    cdef Py_ssize_t n_tracked
    cdef readonly Py_ssize_t evaluations
    cdef double[::1] rows, sums, coefficients
    cdef Py_ssize_t[::1] support, support_size

    cdef void forget_tracked(self) noexcept nogil
    cdef void track(self, Py_ssize_t column) noexcept nogil
    cdef double evaluation_cost(self) noexcept nogil
    cdef int evaluate(self) except -1 nogil
    cdef void settle_intercept(self) noexcept nogil
    cdef int update_slopes(self, const Py_ssize_t* columns, Py_ssize_t count) except -1 nogil
    cdef void store_slopes(self, const Py_ssize_t* columns, Py_ssize_t count) noexcept nogil
