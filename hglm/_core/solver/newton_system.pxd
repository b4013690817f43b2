cimport cython

from hglm._core.matrix.symmetric cimport Symmetric
from hglm._core.penalty.base cimport Penalty
from hglm._core.solver.group_set cimport GroupSet
from hglm._core.solver.hessian cimport Hessian
from hglm._core.support.arena cimport Arena, Buffer
from hglm._core.support.meter cimport Meter


@cython.final
cdef class NewtonSystem:
    cdef Penalty penalty
    cdef GroupSet members
    cdef Hessian hessian
    cdef Symmetric stored
    cdef Meter meter
    cdef Arena arena
    cdef Buffer factor
    cdef bint is_off_centre
    cdef Py_ssize_t intercepts, factored
    cdef double waste
    cdef double* is_free
    cdef double* downhill
    cdef double* unit
    cdef double* isotropic
    cdef double* inverse
    cdef double* radial
    cdef double* inverse_radial
    cdef double* work
    cdef Py_ssize_t* factored_slots

    cdef double describe(
        self, const double* x, const double* correlation, double lam, double damping, bint admits
    ) noexcept nogil
    cdef void invert_group(self, Py_ssize_t member) noexcept nogil
    cdef void fix(self, Py_ssize_t member, Py_ssize_t slot) noexcept nogil
    cdef void complete(self, const double* vector, const double* image, double* out) noexcept nogil
    cdef double largest_norm(self, const double* vector) noexcept nogil
    cdef void precondition(self, const double* vector, double* out) noexcept nogil
    cdef void solve_groups(self, double* vector) noexcept nogil
    cdef void forget_factor(self) noexcept nogil
    cdef int consider_factorising(self, Py_ssize_t iteration) except -1 nogil
