"""A set of a penalty's groups, in the order that they were added."""

cimport cython


@cython.final
cdef class GroupSet:
    """It holds `count` groups and `size` variables. Each variable has a slot, and the i-th group's run from
    `first_slot[i]` to `first_slot[i + 1]`.
    """

    def __init__(self, Penalty penalty):
        cdef Arena arena = Arena()
        self.penalty, self.arena, self.holds = penalty, arena, arena.flags(penalty.groups)
        self.groups, self.first_slot = arena.indices(penalty.groups), arena.indices(penalty.groups)
        self.variables, self.columns = arena.indices(penalty.variables), arena.indices(penalty.variables)
        self.responses = arena.indices(penalty.variables)

    cdef void clear(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.count):
            self.holds[self.groups[i]] = False
        self.count = self.size = 0

    cdef void add(self, Py_ssize_t group) noexcept nogil:
        cdef Py_ssize_t variable, slot = self.size
        if self.holds[group]:
            return
        for variable in range(self.penalty.start[group], self.penalty.start[group + 1]):
            self.variables[slot], self.columns[slot] = variable, self.penalty.column[variable]
            self.responses[slot] = self.penalty.response[variable]
            slot += 1
        self.holds[group], self.groups[self.count] = True, group
        self.count += 1
        self.size = self.first_slot[self.count] = slot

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
                self.add(self.groups[i])
        return kept

    cdef void gather(self, const double* by_variable, double* by_slot) noexcept nogil:
        cdef Py_ssize_t slot
        for slot in range(self.size):
            by_slot[slot] = by_variable[self.variables[slot]]

    cdef void scatter(self, const double* by_slot, double* by_variable) noexcept nogil:
        cdef Py_ssize_t slot
        for slot in range(self.size):
            by_variable[self.variables[slot]] = by_slot[slot]
