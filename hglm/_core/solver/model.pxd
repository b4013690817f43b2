from hglm._core.penalty.base cimport Penalty
from hglm._core.solver.group_set cimport GroupSet
from hglm._core.solver.hessian cimport Hessian
from hglm._core.solver.history cimport History
from hglm._core.solver.point cimport Point
from hglm._core.support.arena cimport Arena
from hglm._core.support.meter cimport Meter


cdef struct Step:
    double gain  # in the objective
    double longest  # move of a coefficient


cdef class Model:
    cdef Point point
    cdef Penalty penalty
    cdef GroupSet members
    cdef Hessian hessian
    cdef Meter meter
    cdef Arena arena
    cdef double noise
    cdef double* x
    cdef double* correlation
    cdef double* direction
    cdef double* image

    cdef void expire(self) noexcept nogil
    cdef int keep(self, const Py_ssize_t* slots, Py_ssize_t count) except -1 nogil
    cdef int centre(self, const double* correlation) except -1 nogil
    cdef int centre_ahead(self, History history, double lam) except -1 nogil
    cdef int warm_start(self, double lam, double tolerance) except -1 nogil
    cdef int minimise(self, double lam, double tolerance) except -1 nogil
    cdef int next_step(self, double lam, Step* step) except -1 nogil
