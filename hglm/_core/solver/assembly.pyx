"""The entries of the loss's Hessian in the coefficients, X'WX, for any block and any Hessian W in eta.

For each pair of responses it is a weighted Gram matrix. That comes from the block's `cross` if it has one, or else
out of its whole Gram matrix. If it has neither, if W couples the rows, or while that is cheaper, each column takes a
product of its own.
"""

cimport cython
from cython cimport floating
from libc.math cimport INFINITY
from libc.string cimport memset

from hglm._core.matrix.block cimport Rows
from hglm._core.matrix.row_pass cimport Plan, rows_of_task
from hglm._core.matrix.symmetric cimport set_entry
from hglm._core.simd.dispatch cimport padded, whole_lines
from hglm._core.support.team cimport task_count

from hglm._core import tuning

cdef double NS_PER_CROSS = tuning.NS_PER_CROSS, NS_PER_SPARSE_ENTRY = tuning.NS_PER_SPARSE_ENTRY
cdef double NS_PER_ROW = tuning.NS_PER_ROW, NS_PER_ENTRY = tuning.NS_PER_ENTRY
cdef double NS_PER_SLOT = tuning.NS_PER_SLOT, RENT_BEFORE_GRAM = tuning.RENT_BEFORE_GRAM
cdef double CROSS_TASK_SIZE = tuning.CROSS_TASK_SIZE
cdef Py_ssize_t WIDEST_PANEL = tuning.WIDEST_PANEL, PANEL_ENTRIES = tuning.PANEL_ENTRIES

cdef enum:
    NARROWEST_PANEL = 24  # the product kernel's width in float64
    PANELS = 8  # in a triangle, whose diagonal blocks are computed whole


@cython.final
cdef class Assembly(Job):
    def __init__(self, Point point):
        self.point, self.block, self.arena = point, point.block, Arena()
        self.lists, self.sums, self.scratch, self.weights_between = Buffer(), Buffer(), Buffer(), Buffer()
        self.bounds = self.arena.indices(2 * point.responses)
        self.by_cross = self.block.has_cross and not point.loss.couples_rows
        self.has_gram = self.block.gram_cost < INFINITY and not (self.by_cross or point.loss.couples_rows)
        if not self.by_cross:
            self.one, self.others = Selection(self.block, 1), Selection(self.block, 1)
            self.row_pass = RowPass(self.block, point.team, point.meter)

    cdef void forget(self) noexcept nogil:
        """The next `fill` will be for another curvature."""
        self.rent = 0
        if self.gram is not None:
            with gil:
                self.gram = None

    cdef double cost(self, double count, double size, double product_cost, bint is_new) noexcept nogil:
        """The nominal time of `count` more variables, each against `size` others whose product with a vector takes
        `product_cost`. A Hessian that `is_new` also needs its weights, or its Gram matrices.
        """
        cdef double responses = self.point.responses, rows = self.block.rows
        cdef double pairs = 1 if self.point.loss.quadratic else responses * (responses + 1) / 2
        if self.by_cross:
            size = size / responses if self.point.loss.quadratic else size
            return NS_PER_CROSS * rows * count * size + (pairs * NS_PER_ENTRY * rows if is_new else 0)
        cdef double by_products = count * responses * self.product_column_cost(product_cost / responses)
        cdef double by_gram = count * responses * self.gram_column_cost()
        if is_new or self.gram is None or pairs > 1:
            by_gram += pairs * self.block.gram_cost
        return min(by_gram, by_products) if self.has_gram else by_products

    cdef double gram_column_cost(self) noexcept nogil:
        return NS_PER_SPARSE_ENTRY * self.block.gram_entries / self.block.stored + NS_PER_SLOT * self.block.stored

    cdef double product_column_cost(self, double product_cost) noexcept nogil:
        cdef double by_row = NS_PER_ROW if self.point.loss.couples_rows else 2 * NS_PER_ENTRY
        return product_cost + by_row * self.block.rows

    cdef int fill(self, Symmetric out, GroupSet members, Py_ssize_t known, const double* curvature) except -1 nogil:
        """Complete the matrix of the members, of which the first `known` slots are there already."""
        cdef Py_ssize_t slot, k, other, count = 0, responses = self.point.responses
        cdef Py_ssize_t* slots = <Py_ssize_t*> self.lists.reserve(2 * members.size)
        cdef Py_ssize_t* columns = slots + members.size
        cdef Py_ssize_t* bounds = self.bounds  # each response's first member, and its first new one
        cdef double* scratch = self.weights_between.reserve(self.block.stride if responses > 1 else 0)
        cdef Side left, right
        out.resize(members.size)
        for k in range(responses):
            bounds[2 * k] = bounds[2 * k + 1] = count
            for slot in range(members.size):
                if members.responses[slot] == k:
                    slots[count], columns[count] = slot, members.columns[slot]
                    count += 1
                    if slot < known:
                        bounds[2 * k + 1] = count
        bounds[2 * responses] = count
        for k in range(responses):
            left = Side(slots + bounds[2 * k + 1], columns + bounds[2 * k + 1], bounds[2 * k + 2] - bounds[2 * k + 1])
            for other in range(responses if left.count else 0):
                count = bounds[2 * other + (2 if other <= k else 1)] - bounds[2 * other]
                right = Side(slots + bounds[2 * other], columns + bounds[2 * other], count)
                if right.count:
                    self.weights = self.point.loss.curvature_between(curvature, k, other, scratch)
                    if responses > 1 and not self.point.loss.quadratic:
                        self.forget()
                    if self.weights:
                        self.fill_pair(out, left, right, other == k, curvature)
        return 0

    cdef int fill_pair(
        self, Symmetric out, Side left, Side right, bint is_same, const double* curvature
    ) except -1 nogil:
        """Go through the left side a panel at a time. If it is the end of the right side, only a triangle is needed."""
        cdef Py_ssize_t first = 0, narrowest = 2 * NARROWEST_PANEL if out.is_rounded else NARROWEST_PANEL
        cdef Py_ssize_t width = (right.count // (PANELS * narrowest) + 1) * narrowest
        cdef Side panel, against = right
        if self.has_gram:
            self.others.assign(right.columns, NULL, right.count)
            self.rent += left.count * self.product_column_cost(self.others.cost)
            if self.gram is not None or self.block.is_streamed or RENT_BEFORE_GRAM * self.rent > self.block.gram_cost:
                return self.fill_by_gram(out, left, right)
        width = min(width, WIDEST_PANEL if self.by_cross else 1 + PANEL_ENTRIES // self.block.stride)
        while first < left.count:
            panel = Side(left.slots + first, left.columns + first, min(width, left.count - first))
            first += panel.count
            if is_same:
                against.count = right.count - left.count + first
            if self.by_cross:
                self.fill_by_cross(out, panel, against)
            else:
                self.fill_by_products(out, panel, against, curvature)
        return 0

    cdef int fill_by_cross(self, Symmetric out, Side left, Side right) except -1 nogil:
        cdef double cost = (NS_PER_CROSS * left.count + NS_PER_ENTRY) * right.count * self.block.rows
        cost *= out.itemsize / <double> sizeof(double)
        cdef Py_ssize_t tiles = (self.block.stride + self.block.tile_rows - 1) // self.block.tile_rows
        self.left, self.right = Picked(left.columns, left.count, 1), Picked(right.columns, right.count, 1)
        self.tasks, self.is_rounded = task_count(cost / CROSS_TASK_SIZE, tiles), out.is_rounded
        self.room = whole_lines(left.count, out.itemsize) * right.count * out.itemsize // sizeof(double)
        self.sums.reserve(self.tasks * self.room)
        self.scratch.reserve(self.point.team.threads * padded(self.block.cross_scratch()))
        self.point.team.run(self, self.tasks)
        if out.is_rounded:
            add_up(<float*> self.sums.data, self.tasks, left, right, out)
        else:
            add_up(self.sums.data, self.tasks, left, right, out)
        return self.point.meter.spend(cost)

    cdef int run(self, Py_ssize_t task, Py_ssize_t thread) except -1 nogil:
        cdef double* scratch = self.scratch.data + thread * padded(self.block.cross_scratch())
        cdef double* sums = self.sums.data + task * self.room
        cdef Rows rows = rows_of_task(self.block, task, self.tasks, scratch)
        memset(sums, 0, self.room * sizeof(double))
        self.block.cross(rows, self.left, self.right, self.weights, self.is_rounded, sums)
        return 0

    cdef int fill_by_gram(self, Symmetric out, Side left, Side right) except -1 nogil:
        cdef Py_ssize_t a, b, stored = self.block.stored
        cdef double unit = 1
        cdef double* spread = self.sums.reserve(2 * stored + right.count)
        cdef double* products = spread + 2 * stored
        if self.gram is None:
            with gil:
                self.gram = self.point.weighted_gram(self.weights)
        for a in range(left.count):
            self.one.assign(left.columns + a, NULL, 1)
            self.one.spread(&unit, spread)
            self.gram.multiply(self.one, spread, self.others, spread + stored)
            self.others.collect(spread + stored, products)
            for b in range(right.count):
                set_entry(out, left.slots[a], right.slots[b], products[b])
        return self.point.meter.spend(left.count * self.gram_column_cost())

    cdef int fill_by_products(self, Symmetric out, Side left, Side right, const double* curvature) except -1 nogil:
        cdef Py_ssize_t a, i, stride = self.block.stride
        cdef double unit = 1
        cdef double* panel = self.scratch.reserve(left.count * stride)
        cdef double* products = self.sums.reserve(right.count)
        cdef double* image
        for a in range(left.count):
            image = panel + a * stride
            self.one.assign(left.columns + a, NULL, 1)
            self.row_pass.execute(Plan(<void*> self.one, &unit, NULL, image, NULL, NULL, 0))
            if self.point.loss.couples_rows:
                self.point.loss.apply_curvature(0, stride, curvature, image)
            else:
                for i in range(stride):
                    image[i] *= self.weights[i]
        self.others.assign(right.columns, NULL, right.count)
        self.row_pass.execute(Plan(NULL, NULL, NULL, NULL, <void*> self.others, panel, left.count))
        for a in range(left.count):
            self.row_pass.collect(a, products)
            for i in range(right.count):
                set_entry(out, left.slots[a], right.slots[i], products[i])
        return self.point.meter.spend(left.count * self.product_column_cost(self.others.cost) - self.others.cost)


cdef void add_up(floating* sums, Py_ssize_t tasks, Side left, Side right, Symmetric out) noexcept nogil:
    """Write the total of the tasks' tables to the matrix."""
    cdef Py_ssize_t a, b, task, width = whole_lines(left.count, sizeof(floating)), size = width * right.count
    for b in range(right.count):
        for task in range(1, tasks):
            for a in range(width):
                sums[a] += sums[task * size + a]
        for a in range(left.count):
            set_entry(out, left.slots[a], right.slots[b], sums[a])
        sums += width
