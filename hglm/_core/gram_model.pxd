cimport cython

from hglm._core.model cimport Model
from hglm._core.newton cimport Newton


@cython.final
cdef class GramModel(Model):
    cdef Newton newton
    cdef double[:, ::1] hessian
    cdef double* slopes
    cdef double* frozen
    cdef const unsigned char* working
    cdef Py_ssize_t known
    cdef bint is_frozen, takes_newton_steps, just_stepped

    cdef void expire(self) noexcept nogil
    cdef double build_cost(self) noexcept nogil
    cdef int grow(self) except -1
    cdef int anchor(self, const double* beta, const double* slope) except -1 nogil
    cdef int warm_start(self, double lam, double* expected) except -1 nogil
    cdef int alternate(self, double lam, double tolerance) except -1 nogil
    cdef double worst_violation(self, double lam, double* in_basis) noexcept nogil
