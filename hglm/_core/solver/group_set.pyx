"""A set of a penalty's groups, in the order that they were added."""

cimport cython
from libc.string cimport memcpy


@cython.final
cdef class GroupSet:
    """It holds `count` groups and `size` variables. Each variable has a slot, and the i-th group's run from
    `first_slot[i]` to `first_slot[i + 1]`.
    """

    def __init__(self, Penalty penalty):
        cdef Arena arena = Arena()
        self.penalty, self.arena, self.holds = penalty, arena, arena.flags(penalty.groups)
        self.groups, self.responses = arena.indices(penalty.groups), arena.indices(penalty.variables)
        self.is_plain = penalty.is_scalar and not (penalty.variables and penalty.response[penalty.variables - 1])
        if self.is_plain:  # a group is a variable is a column, so one list serves for all
            self.variables = self.columns = self.groups
            self.first_slot = <Py_ssize_t*> penalty.start
        else:
            self.variables, self.columns = arena.indices(penalty.variables), arena.indices(penalty.variables)
            self.first_slot = arena.indices(penalty.groups)

    cdef void clear(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.count):
            self.holds[self.groups[i]] = False
        self.count = self.size = 0

    cdef void add_variables(self, Py_ssize_t group) noexcept nogil:
        cdef Py_ssize_t first = self.penalty.start[group], size = self.penalty.start[group + 1] - first, k
        cdef Py_ssize_t* variables = self.variables + self.size
        for k in range(size):
            variables[k] = first + k
        memcpy(self.columns + self.size, self.penalty.column + first, size * sizeof(Py_ssize_t))
        memcpy(self.responses + self.size, self.penalty.response + first, size * sizeof(Py_ssize_t))
        self.size = self.first_slot[self.count] = self.size + size

    cdef Py_ssize_t retain(self, GroupSet other, Py_ssize_t* kept_slots) noexcept nogil:
        """Keep the groups that `other` holds too. Write the slots that they had, and return how many."""
        cdef Py_ssize_t i, slot, count = self.count, kept = 0
        for i in range(count):
            if other.holds[self.groups[i]]:
                for slot in range(self.first_slot[i], self.first_slot[i + 1]):
                    kept_slots[kept] = slot
                    kept += 1
        self.clear()
        for i in range(count):
            if other.holds[self.groups[i]]:
                add(self, self.groups[i])
        return kept

    cdef void gather(self, const double* by_variable, double* by_slot) noexcept nogil:
        cdef Py_ssize_t slot
        for slot in range(self.size):
            by_slot[slot] = by_variable[self.variables[slot]]

    cdef void scatter(self, const double* by_slot, double* by_variable) noexcept nogil:
        cdef Py_ssize_t slot
        for slot in range(self.size):
            by_variable[self.variables[slot]] = by_slot[slot]
