cimport cython

from hglm._core.penalty.base cimport Penalty
from hglm._core.solver.group_set cimport GroupSet
from hglm._core.solver.model cimport Model
from hglm._core.solver.point cimport Point


@cython.final
cdef class Unpenalised:
    cdef Point point
    cdef Penalty penalty
    cdef GroupSet members
    cdef Model model
    cdef double noise

    cdef int step(self, double residual, double slack, bint rebuilds) except -1 nogil
