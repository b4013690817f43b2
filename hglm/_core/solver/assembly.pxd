cimport cython

from hglm._core.matrix.block cimport Block, Picked
from hglm._core.matrix.gram cimport Gram
from hglm._core.matrix.row_pass cimport RowPass
from hglm._core.matrix.selection cimport Selection
from hglm._core.matrix.symmetric cimport Symmetric
from hglm._core.solver.group_set cimport GroupSet
from hglm._core.solver.point cimport Point
from hglm._core.support.arena cimport Arena, Buffer
from hglm._core.support.team cimport Job


cdef struct Side:
    # The members of one response: their slots, and their columns.
    const Py_ssize_t* slots
    const Py_ssize_t* columns
    Py_ssize_t count


@cython.final
cdef class Assembly(Job):
    cdef Point point
    cdef Block block
    cdef Arena arena
    cdef Buffer lists, sums, scratch, weights_between
    cdef Selection one, others
    cdef RowPass row_pass
    cdef Gram gram
    cdef bint by_cross, has_gram, is_rounded
    cdef double rent
    cdef Py_ssize_t* bounds
    cdef Picked left, right
    cdef const double* weights
    cdef Py_ssize_t tasks, room

    cdef void forget(self) noexcept nogil
    cdef double cost(self, double count, double size, double product_cost, bint is_new) noexcept nogil
    cdef double gram_column_cost(self) noexcept nogil
    cdef double product_column_cost(self, double product_cost) noexcept nogil
    cdef int fill(self, Symmetric out, GroupSet members, Py_ssize_t known, const double* curvature) except -1 nogil
    cdef int fill_pair(
        self, Symmetric out, Side left, Side right, bint is_same, const double* curvature
    ) except -1 nogil
    cdef int fill_by_cross(self, Symmetric out, Side left, Side right) except -1 nogil
    cdef int fill_by_gram(self, Symmetric out, Side left, Side right) except -1 nogil
    cdef int fill_by_products(self, Symmetric out, Side left, Side right, const double* curvature) except -1 nogil
