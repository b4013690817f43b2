cimport cython

from hglm._core.penalty.base cimport Penalty
from hglm._core.support.arena cimport Arena


@cython.final
cdef class GroupSet:
    cdef Penalty penalty
    cdef Arena arena
    cdef Py_ssize_t count, size
    cdef Py_ssize_t* groups
    cdef Py_ssize_t* first_slot
    cdef Py_ssize_t* variables
    cdef Py_ssize_t* columns
    cdef Py_ssize_t* responses
    cdef unsigned char* holds

    cdef void clear(self) noexcept nogil
    cdef void add(self, Py_ssize_t group) noexcept nogil
    cdef Py_ssize_t retain(self, GroupSet other, Py_ssize_t* kept_slots) noexcept nogil
    cdef void gather(self, const double* by_variable, double* by_slot) noexcept nogil
    cdef void scatter(self, const double* by_slot, double* by_variable) noexcept nogil
