from hglm._core.solver.model cimport Model
from hglm._core.support.arena cimport Buffer


cdef class Descent(Model):
    cdef Buffer iterates
    cdef double unit, pass_cost

    cdef int pack(self) except -1 nogil
    cdef double descend(self, double lam) noexcept nogil
    cdef double try_move(self, const double* step) noexcept nogil
    cdef void accept_move(self) noexcept nogil
    cdef void finish(self) noexcept nogil
    cdef int extrapolate(self, double* iterates, double lam) except -1 nogil
    cdef void try_point(self, double* target, double lam) noexcept nogil
