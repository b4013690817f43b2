cimport cython

from hglm._core.matrix.row_pass cimport RowPass
from hglm._core.matrix.selection cimport Selection
from hglm._core.solver.group_set cimport GroupSet
from hglm._core.solver.point cimport Point
from hglm._core.support.arena cimport Arena, Buffer


@cython.final
cdef class Moments:
    cdef Point point
    cdef Arena arena
    cdef Buffer memory, weights
    cdef Selection selection
    cdef RowPass row_pass
    cdef bint needs_sums
    cdef double* totals
    cdef double* sums
    cdef double* squares
    cdef unsigned char* is_known

    cdef void forget(self) noexcept nogil
    cdef int update(self, GroupSet groups) except -1 nogil
