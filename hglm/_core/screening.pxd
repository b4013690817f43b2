cimport cython

from hglm._core.model cimport Model
from hglm._core.penalty cimport Penalty
from hglm._core.point cimport Point

cdef enum Rule:
    HESSIAN, WORKING, STRONG, GAP_SAFE, NONE


@cython.final
cdef class Screen:
    cdef Rule rule
    cdef Point point
    cdef Penalty penalty
    cdef bint narrows, lazy, is_thrifty, has_checked
    cdef const double[::1] norms
    cdef unsigned char[::1] ever_active
    cdef unsigned char* working
    cdef unsigned char* checked
    cdef double* checked_residual
    cdef double* due
    cdef double* level
    cdef double* next_level
    cdef Py_ssize_t* rest
    cdef double drift

    cdef void select(self, double lam, double strong, const double* expected, double reach) noexcept nogil
    cdef void choose_working(self, double least, bint keeps_all) noexcept nogil
    cdef void drop_safely(self, double lam, double gap, double shrink) noexcept nogil
    cdef bint is_modelled(self, Py_ssize_t variable, double lam) noexcept nogil
    cdef void keep(self, Py_ssize_t variable) noexcept nogil
    cdef void apply_hessian_rule(
        self, Model model, const double* expected, double lam, double last_lambda
    ) noexcept nogil
    cdef Py_ssize_t count(self) noexcept nogil
    cdef void admit_violators(self, Model model, double lam) noexcept nogil
    cdef Py_ssize_t check_rest(self, double lam) except -1 nogil
    cdef void schedule(self, double lam, double last_lambda) noexcept nogil
