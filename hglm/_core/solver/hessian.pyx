"""The loss's Hessian on the members of the quadratic model: stored, as a sparse Gram matrix, or as two products."""

cimport cython
from libc.string cimport memcpy, memset

from hglm._core.loss.base cimport Loss
from hglm._core.matrix.gram cimport Gram
from hglm._core.matrix.row_pass cimport Plan, RowPass
from hglm._core.matrix.selection cimport Selection
from hglm._core.matrix.symmetric cimport entry, set_entry
from hglm._core.simd.dispatch cimport whole_lines
from hglm._core.solver.moments cimport Moments

from hglm._core import tuning

cdef double LEAST_CURVATURE = tuning.LEAST_CURVATURE, NS_PER_ENTRY = tuning.NS_PER_ENTRY
cdef double NS_PER_SPARSE_ENTRY = tuning.NS_PER_SPARSE_ENTRY, TINY = tuning.TINY
cdef Py_ssize_t ROUNDED_HESSIAN = tuning.ROUNDED_HESSIAN


cdef class Hessian:
    """By slot, `mean` is a column's weighted mean if there is an intercept to centre it, and `diagonal` is its
    curvature about that mean. The intercepts are the first members.
    """

    def __init__(self, Point point, GroupSet members):
        self.point, self.members, self.arena = point, members, Arena()
        self.diagonal, self.mean = self.arena.doubles(point.variables), self.arena.doubles(point.variables)

    cdef void expire(self) noexcept nogil:
        """Have the next `refresh` start from the point's curvature."""

    cdef int refresh(self) except -1 nogil:
        """Cover the members."""
        return 0

    cdef void keep(self, const Py_ssize_t* slots, Py_ssize_t count) noexcept nogil:
        """The members that had these slots are all that are left."""

    cdef int multiply(self, const double* vector, double* out) except -1 nogil:
        return 0

    cdef Py_ssize_t spare_rows(self) noexcept nogil:
        """How many more members the next `refresh` could cover at no further cost."""
        return 0

    cdef bint widen(self) noexcept nogil:
        """If it is in float32, keep it in float64 once it has expired, and return True."""
        return False

    cdef void describe(self, Py_ssize_t slot, double square, double weighted_sum, double total) noexcept nogil:
        cdef bint is_centred = self.point.block.has_intercept and self.members.columns[slot] > 0
        cdef double mean = weighted_sum / total if total > 0 and (is_centred or self.point.loss.couples_rows) else 0
        self.diagonal[slot] = max(square - mean * weighted_sum, LEAST_CURVATURE * max(square, total), TINY)
        self.mean[slot] = mean if is_centred else 0


@cython.final
cdef class StoredHessian(Hessian):
    """X'WX for the W frozen at its last build. Members admitted later get their rows from the same W, so it stays
    positive semi-definite however stale it is.

    If it `may_round`, a large one is in float32. That changes the model's curvature, but not its gradient at the point.
    """

    def __init__(self, Point point, GroupSet members, bint may_round=False):
        Hessian.__init__(self, point, members)
        self.may_round = may_round
        self.matrix, self.assembly = Symmetric(point.variables, point.team, point.meter), Assembly(point)
        self.frozen = point.curvature if point.loss.quadratic else self.arena.doubles(point.loss.curvature_size)

    cdef void expire(self) noexcept nogil:
        self.is_frozen = False
        self.matrix.keep(NULL, 0)
        self.assembly.forget()

    cdef int refresh(self) except -1 nogil:
        cdef Py_ssize_t slot, k, known = self.matrix.size
        cdef bint has_intercept = self.point.block.has_intercept
        if not (self.is_frozen or self.point.loss.quadratic):
            memcpy(self.frozen, self.point.curvature, self.point.loss.curvature_size * sizeof(double))
            self.is_frozen, self.floor = True, 0
        if known == self.members.size:
            return 0
        if known == 0 or not self.matrix.is_rounded:
            self.matrix.set_precision(self.may_round and self.members.size >= ROUNDED_HESSIAN)
        self.assembly.fill(self.matrix, self.members, known, self.frozen)
        if known == 0 and not self.point.loss.quadratic:
            # Where the curvature has all but vanished, rounding error in the gradient must not become a long step.
            for slot in range(self.members.size):
                self.floor = max(self.floor, LEAST_CURVATURE * entry(self.matrix, slot, slot))
        for slot in range(known, self.members.size):
            k = self.members.responses[slot]
            set_entry(self.matrix, slot, slot, entry(self.matrix, slot, slot) + self.floor)
            self.describe(
                slot, entry(self.matrix, slot, slot), entry(self.matrix, k, slot) if has_intercept else 0,
                entry(self.matrix, k, k) if has_intercept else 0,
            )
        self.product_cost = NS_PER_ENTRY * self.members.size * self.members.size / (4 if self.matrix.is_rounded else 2)
        return 0

    cdef Py_ssize_t spare_rows(self) noexcept nogil:
        cdef Py_ssize_t new = self.members.size - self.matrix.size
        return whole_lines(new, sizeof(float)) - new if self.matrix.is_rounded else 0

    cdef bint widen(self) noexcept nogil:
        self.may_round = self.may_round and not self.matrix.is_rounded
        return self.matrix.is_rounded

    cdef void keep(self, const Py_ssize_t* slots, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i
        while count and slots[count - 1] >= self.matrix.size:
            count -= 1
        self.matrix.keep(slots, count)
        for i in range(count):
            self.diagonal[i], self.mean[i] = self.diagonal[slots[i]], self.mean[slots[i]]

    cdef int multiply(self, const double* vector, double* out) except -1 nogil:
        return self.matrix.multiply(vector, out)


@cython.final
cdef class SparseHessian(Hessian):
    """The block's whole Gram matrix, for a frozen W: of factors, it is little more than their cross tables.

    Several responses must have the same W, and no curvature between them.
    """

    cdef Gram gram
    cdef Selection selection
    cdef double* stored

    def __init__(self, Point point, GroupSet members):
        Hessian.__init__(self, point, members)
        self.selection = Selection(point.block, point.responses)
        self.stored = self.arena.doubles(2 * point.responses * point.block.stored)

    cdef void expire(self) noexcept nogil:
        with gil:
            self.gram = None

    cdef int refresh(self) except -1 nogil:
        cdef Py_ssize_t i, size = self.members.size
        cdef bint is_orthonormal = self.point.block.coding is not None and self.point.block.coding.orthonormalises
        cdef double total = 0
        if self.gram is None:
            with gil:
                self.gram = self.point.weighted_gram(self.point.curvature)
        self.selection.assign(self.members.columns, self.members.responses, size)
        cdef double share = <double> self.selection.size / self.point.block.stored
        self.product_cost = NS_PER_SPARSE_ENTRY * self.gram.data.shape[0] * share
        memset(self.mean, 0, size * sizeof(double))
        if self.point.block.has_intercept:  # its column of the Hessian holds the weighted sums
            for i in range(self.point.responses):
                self.mean[i] = 1
            self.multiply(self.mean, self.mean)
            total = self.mean[0]
        for i in range(self.selection.size):
            self.stored[i] = self.gram.diagonal[self.selection.index[i % self.selection.width]]
        self.selection.collect(self.stored, self.diagonal, True)
        for i in range(size):
            if is_orthonormal and self.members.columns[i] and total:
                self.diagonal[i] = total + self.mean[i] * self.mean[i] / total
            self.describe(i, self.diagonal[i], self.mean[i], total)
        return 0

    cdef int multiply(self, const double* vector, double* out) except -1 nogil:
        cdef double* sums = self.stored + self.selection.size
        self.selection.spread(vector, self.stored)
        self.gram.multiply(self.selection, self.stored, self.selection, sums)
        self.selection.collect(sums, out)
        return self.point.meter.spend(self.gram.work)


@cython.final
cdef class Weighting(RowPass):
    cdef Loss loss
    cdef const double* curvature

    def __init__(self, Point point):
        cdef Loss loss = point.loss
        cost = (tuning.NS_PER_ROW if loss.couples_rows else NS_PER_ENTRY) * loss.responses * loss.stride
        RowPass.__init__(self, point.block, point.team, point.meter, not loss.couples_rows, cost)
        self.loss, self.curvature = loss, point.curvature

    cdef int between(self, Py_ssize_t start, Py_ssize_t stop, double* total) except -1 nogil:
        self.loss.apply_curvature(start, stop, self.curvature, self.plan.image)
        return 0


@cython.final
cdef class ImplicitHessian(Hessian):
    """X'(W(X v)), at the point's own W. It stores nothing, and works for any block and loss."""

    cdef Selection selection
    cdef Weighting row_pass
    cdef Moments moments
    cdef double* image

    def __init__(self, Point point, GroupSet members):
        Hessian.__init__(self, point, members)
        self.selection, self.row_pass = Selection(point.block, point.responses), Weighting(point)
        self.moments = Moments(point, point.block.has_intercept or point.loss.couples_rows)
        self.image = self.arena.doubles(point.responses * point.stride)

    cdef void expire(self) noexcept nogil:
        self.moments.forget()

    cdef int refresh(self) except -1 nogil:
        cdef Py_ssize_t slot, variable
        self.selection.assign(self.members.columns, self.members.responses, self.members.size)
        self.product_cost = 2 * self.selection.cost + self.row_pass.row_cost
        self.moments.update(self.members)
        for slot in range(self.members.size):
            variable = self.members.variables[slot]
            self.describe(
                slot, self.moments.squares[variable], self.moments.sums[variable],
                self.moments.totals[self.members.responses[slot]],
            )
        return 0

    cdef int multiply(self, const double* vector, double* out) except -1 nogil:
        cdef void* selection = <void*> self.selection
        self.row_pass.execute(Plan(selection, vector, NULL, self.image, selection, self.image, 1))
        self.row_pass.collect(0, out)
        return 0
