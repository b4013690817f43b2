from hglm._core.matrix.block cimport Block, Rows
from hglm._core.matrix.selection cimport Selection
from hglm._core.support.arena cimport Buffer
from hglm._core.support.meter cimport Meter
from hglm._core.support.team cimport Job, Team


cdef struct Plan:
    void* forward  # a Selection, or NULL
    const double* coefficients
    const double* offset  # or NULL for zeros
    double* image
    void* backward  # a Selection, or NULL
    const double* vectors
    Py_ssize_t lanes


cdef class RowPass(Job):
    cdef Block block
    cdef Team team
    cdef Meter meter
    cdef Buffer memory, scratch
    cdef Plan plan
    cdef bint by_row
    cdef double row_cost, cost
    cdef int stages
    cdef Py_ssize_t tasks, room
    cdef double* spread
    cdef double* sums

    cdef const double* execute(self, Plan plan) except NULL nogil
    cdef int run_stages(self, int stages) except -1 nogil
    cdef int between(self, Py_ssize_t start, Py_ssize_t stop, double* total) except -1 nogil
    cdef void collect(self, Py_ssize_t lane, double* out) noexcept nogil


cdef Rows rows_of_task(Block block, Py_ssize_t task, Py_ssize_t tasks, double* scratch) noexcept nogil
