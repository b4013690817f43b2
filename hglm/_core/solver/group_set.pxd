cimport cython

from hglm._core.penalty.base cimport Penalty
from hglm._core.support.arena cimport Arena


@cython.final
cdef class GroupSet:
    cdef Penalty penalty
    cdef Arena arena
    cdef Py_ssize_t count, size
    cdef bint is_plain
    cdef Py_ssize_t* groups
    cdef Py_ssize_t* first_slot
    cdef Py_ssize_t* variables
    cdef Py_ssize_t* columns
    cdef Py_ssize_t* responses
    cdef unsigned char* holds

    cdef void clear(self) noexcept nogil
    cdef void add_variables(self, Py_ssize_t group) noexcept nogil
    cdef Py_ssize_t retain(self, GroupSet other, Py_ssize_t* kept_slots) noexcept nogil
    cdef void gather(self, const double* by_variable, double* by_slot) noexcept nogil
    cdef void scatter(self, const double* by_slot, double* by_variable) noexcept nogil


cdef inline void add(GroupSet into, Py_ssize_t group) noexcept nogil:
    if into.holds[group]:
        return
    into.holds[group], into.groups[into.count] = True, group
    into.count += 1
    if into.is_plain:
        into.size += 1
    else:
        into.add_variables(group)
