"""One pass over a block's rows: a product, some work on each row, and the transposed product.

Where the work goes row by row, the three are fused, so that each tile is read from memory once.
"""

from libc.string cimport memcpy, memset

from hglm._core.simd.dispatch cimport PADDING, padded
from hglm._core.support.blas cimport axpy
from hglm._core.support.team cimport task_count

cdef enum:
    FORWARD = 1
    BETWEEN = 2
    BACKWARD = 4


cdef Rows rows_of_task(Block block, Py_ssize_t task, Py_ssize_t tasks, double* scratch) noexcept nogil:
    cdef Py_ssize_t height = block.tile_rows, tiles = (block.stride + height - 1) // height
    return Rows(tiles * task // tasks * height, min(tiles * (task + 1) // tasks * height, block.stride), scratch)


cdef class RowPass(Job):
    """image = offset + X coefficients; then `between`; then X' vectors, which `collect` hands out."""

    def __init__(self, Block block, Team team, Meter meter, bint by_row=True, double row_cost=0):
        """`row_cost` is the nominal time of `between`, on all the rows."""
        self.block, self.team, self.meter, self.by_row, self.row_cost = block, team, meter, by_row, row_cost
        self.memory, self.scratch = Buffer(), Buffer()

    cdef int between(self, Py_ssize_t start, Py_ssize_t stop, double* total) except -1 nogil:
        """Work on some rows, and add to the first few of `total`."""
        return 0

    cdef const double* execute(self, Plan plan) except NULL nogil:
        """Return what `between` has added up."""
        cdef Py_ssize_t task, spread_size = padded((<Selection> plan.forward).size) if plan.forward else 0
        cdef Py_ssize_t size = plan.lanes * (<Selection> plan.backward).size if plan.backward else 0
        self.plan, self.cost = plan, self.row_cost
        if plan.forward:
            self.cost += (<Selection> plan.forward).cost
        if plan.backward:
            self.cost += (<Selection> plan.backward).cost
        self.tasks = task_count(self.cost, (self.block.stride + self.block.tile_rows - 1) // self.block.tile_rows)
        self.room = padded(size) + PADDING  # a task's sums, and then its totals
        self.spread = self.memory.reserve(spread_size + self.tasks * self.room)
        self.sums = self.spread + spread_size
        memset(self.sums, 0, self.tasks * self.room * sizeof(double))
        self.scratch.reserve(self.team.threads * padded(self.block.scratch_size))
        if plan.forward:
            (<Selection> plan.forward).spread(plan.coefficients, self.spread)
        if self.by_row:
            self.run_stages(FORWARD | BETWEEN | BACKWARD)
        else:
            self.run_stages(FORWARD)
            self.between(0, self.block.stride, self.sums + self.room - PADDING)
            self.run_stages(BACKWARD)
        for task in range(1, self.tasks):
            axpy(self.room, 1, self.sums + task * self.room, self.sums)
        self.meter.spend(self.cost)
        return self.sums + self.room - PADDING

    cdef int run_stages(self, int stages) except -1 nogil:
        self.stages = stages
        return self.team.run(self, self.tasks)

    cdef int run(self, Py_ssize_t task, Py_ssize_t thread) except -1 nogil:
        cdef double* scratch = self.scratch.data + thread * padded(self.block.scratch_size)
        cdef Rows tile = rows_of_task(self.block, task, self.tasks, scratch)
        cdef Py_ssize_t k, at, size, stop = tile.stop
        cdef double* sums = self.sums + task * self.room
        cdef Plan* plan = &self.plan
        while tile.start < stop:
            tile.stop = min(tile.start + self.block.tile_rows, stop)
            if self.stages & FORWARD and plan.forward:
                for k in range((<Selection> plan.forward).responses):
                    at, size = k * self.block.stride + tile.start, (tile.stop - tile.start) * sizeof(double)
                    if plan.offset:
                        memcpy(plan.image + at, plan.offset + at, size)
                    else:
                        memset(plan.image + at, 0, size)
                (<Selection> plan.forward).multiply(tile, self.spread, plan.image)
            if self.stages & BETWEEN:
                self.between(tile.start, tile.stop, sums + self.room - PADDING)
            if self.stages & BACKWARD and plan.backward:
                (<Selection> plan.backward).correlate(tile, plan.vectors, plan.lanes, sums)
            tile.start = tile.stop
        return 0

    cdef void collect(self, Py_ssize_t lane, double* out) noexcept nogil:
        (<Selection> self.plan.backward).collect(self.sums + lane * (<Selection> self.plan.backward).size, out)
