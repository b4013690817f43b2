cimport cython

from hglm._core.penalty cimport Penalty
from hglm._core.point cimport Point


@cython.final
cdef class Certificate:
    cdef Point point
    cdef Penalty penalty
    cdef double unit_penalty, penalty_value, support_residual, entering_residual, total_size, largest_size, least_ridge
    cdef double lam, inner, column_error, relative_error, rounding_share
    cdef double shrink, shrunk_share, plain_share, imbalance
    cdef Py_ssize_t* unpenalised
    cdef Py_ssize_t n_unpenalised
    cdef double[:, ::1] hessian, factor
    cdef double[::1] step

    cdef void measure(self, double lam) noexcept nogil
    cdef double kkt_residual(self) noexcept nogil
    cdef double shrunk_gap(self) noexcept nogil
    cdef double gap(self, double enough) noexcept nogil
    cdef int balance(self, double slack) except -1 nogil
    cdef double stepped(self, Py_ssize_t i) noexcept nogil
    cdef bint find_step(self) noexcept nogil
