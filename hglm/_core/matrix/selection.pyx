"""Some variables, each a column's coefficient for one response, in the form that a block's products take."""

cimport cython
from libc.string cimport memcpy, memset

from hglm._core import tuning

cdef double SHARED_DENSITY = tuning.SHARED_DENSITY


@cython.final
cdef class Selection:
    """The products work on `size` numbers, by response and then by stored column. `spread` makes those out of a
    value for each variable, and `collect` is its transpose.

    If the responses use much the same columns, they share one list of `width` columns, and one matrix product.
    Otherwise response k has its own, from `starts[k]` in `index`.
    """

    def __init__(self, Block block, Py_ssize_t responses):
        self.block, self.responses, self.arena, self.memory = block, responses, Arena(), Buffer()
        self.starts, self.marks = self.arena.indices(responses + 1), self.arena.indices(block.columns, -1)
        if block.coding is not None:
            self.coded = self.arena.doubles(responses * block.columns + 2 * block.coding.widest)

    cdef int assign(self, const Py_ssize_t* columns, const Py_ssize_t* responses, Py_ssize_t count) except -1 nogil:
        """`responses` may be NULL if there is only one."""
        cdef Py_ssize_t i, room = count if self.block.coding is None else self.block.stored
        self.index = <Py_ssize_t*> self.memory.reserve(room + count)
        self.place, self.count, self.width, self.is_shared = self.index + room, count, 0, True
        if self.block.coding is not None:
            self.assign_coded(columns, responses)
        elif self.responses == 1:
            memcpy(self.index, columns, count * sizeof(Py_ssize_t))
            self.width = count
        else:
            for i in range(count):
                if self.marks[columns[i]] < 0:
                    self.marks[columns[i]], self.index[self.width] = self.width, columns[i]
                    self.width += 1
            for i in range(count):
                self.place[i] = responses[i] * self.width + self.marks[columns[i]]
            for i in range(self.width):
                self.marks[self.index[i]] = -1
        self.size, self.cost = self.responses * self.width, self.block.cost(self.picked(0))
        if count < SHARED_DENSITY * self.size and self.block.coding is None and not self.block.is_streamed:
            self.assign_by_response(columns, responses)
        return 0

    cdef void assign_coded(self, const Py_ssize_t* columns, const Py_ssize_t* responses) noexcept nogil:
        cdef Py_ssize_t i
        cdef double* reached = self.coded
        memset(reached, 0, self.block.columns * sizeof(double))
        for i in range(self.count):
            self.place[i] = columns[i] + (responses[i] * self.block.columns if responses else 0)
            reached[columns[i]] = 1
        reached = self.block.coding.decode(reached, reached + self.block.coding.widest, True)
        for i in range(self.block.stored):
            if reached[i] != 0 or i >= self.block.all_or_none:
                self.index[self.width] = i
                self.width += 1

    cdef void assign_by_response(self, const Py_ssize_t* columns, const Py_ssize_t* responses) noexcept nogil:
        cdef Py_ssize_t i, k
        self.is_shared, self.size, self.cost = False, self.count, 0
        memset(self.starts, 0, (self.responses + 2) * sizeof(Py_ssize_t))
        for i in range(self.count):
            self.starts[responses[i] + 2] += 1
        for k in range(self.responses):
            self.starts[k + 2] += self.starts[k + 1]
        for i in range(self.count):
            self.place[i] = self.starts[responses[i] + 1]
            self.index[self.place[i]] = columns[i]
            self.starts[responses[i] + 1] += 1
        for k in range(self.responses):
            self.cost += self.block.cost(self.picked(k))

    cdef Picked picked(self, Py_ssize_t response) noexcept nogil:
        if self.is_shared:
            return Picked(self.index, self.width, self.responses)
        return Picked(self.index + self.starts[response], self.starts[response + 1] - self.starts[response], 1)

    cdef void spread(self, const double* values, double* out) noexcept nogil:
        cdef Py_ssize_t i, k, columns = self.block.columns
        cdef double* work
        if self.block.coding is None and self.responses == 1:
            memcpy(out, values, self.count * sizeof(double))
            return
        cdef double* table = out if self.block.coding is None else self.coded
        memset(table, 0, (self.size if table == out else self.responses * columns) * sizeof(double))
        for i in range(self.count):
            table[self.place[i]] = values[i]
        for k in range(0 if table == out else self.responses):
            work = table + self.responses * columns
            memcpy(work, table + k * columns, columns * sizeof(double))
            work = self.block.coding.decode(work, work + self.block.coding.widest, False)
            for i in range(self.width):
                out[k * self.width + i] = work[self.index[i]]

    cdef void collect(self, const double* sums, double* out, bint squared=False) noexcept nogil:
        cdef Py_ssize_t i, k, columns = self.block.columns
        cdef double* work
        if self.block.coding is not None:
            for k in range(self.responses):
                work = self.coded + self.responses * columns
                memset(work, 0, self.block.stored * sizeof(double))
                for i in range(self.width):
                    work[self.index[i]] = sums[k * self.width + i]
                work = self.block.coding.encode(work, work + self.block.coding.widest, squared)
                memcpy(self.coded + k * columns, work, columns * sizeof(double))
            sums = self.coded
        elif self.responses == 1:
            memcpy(out, sums, self.count * sizeof(double))
            return
        for i in range(self.count):
            out[i] = sums[self.place[i]]

    cdef int multiply(self, Rows rows, const double* spread, double* out) except -1 nogil:
        cdef Py_ssize_t k
        if self.is_shared:
            return self.block.multiply(rows, self.picked(0), spread, out)
        for k in range(self.responses):
            self.block.multiply(rows, self.picked(k), spread + self.starts[k], out + k * self.block.stride)
        return 0

    cdef int correlate(self, Rows rows, const double* vectors, Py_ssize_t lanes, double* sums) except -1 nogil:
        """With one response there may be several `lanes`: vectors that each fill `size` of the sums."""
        cdef Py_ssize_t k
        if self.is_shared:
            return self.block.correlate(rows, Picked(self.index, self.width, self.responses * lanes), vectors, sums)
        for k in range(self.responses):
            self.block.correlate(rows, self.picked(k), vectors + k * self.block.stride, sums + self.starts[k])
        return 0
