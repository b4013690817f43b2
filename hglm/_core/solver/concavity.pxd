cimport cython

from hglm._core.penalty.base cimport Penalty
from hglm._core.solver.group_set cimport GroupSet
from hglm._core.solver.hessian cimport StoredHessian
from hglm._core.solver.moments cimport Moments
from hglm._core.solver.point cimport Point
from hglm._core.support.arena cimport Arena, Buffer


@cython.final
cdef class Concavity:
    cdef Point point
    cdef Penalty penalty
    cdef const double[::1] means
    cdef Moments moments
    cdef GroupSet ever_active
    cdef StoredHessian hessian
    cdef Buffer memory
    cdef Arena arena
    cdef double* reliefs
    cdef double* errors
    cdef double share
    cdef Py_ssize_t evaluation

    cdef double curvature(self, Py_ssize_t variable) noexcept nogil
    cdef int rescale(self, GroupSet groups) except -1 nogil
    cdef void restore(self, GroupSet groups) noexcept nogil
    cdef double tangent(self, Py_ssize_t group, double beta, double lam) noexcept nogil
    cdef void linearise(self, GroupSet groups, const double* beta, double lam, bint is_first) noexcept nogil
    cdef int is_locally_convex(self, double lam) except -1 nogil
    cdef int outweighs(self, double lam, double margin) except -1 nogil
