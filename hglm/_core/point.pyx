"""The current coefficients, and what the data says about them."""

cimport cython
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from hglm._core.blas cimport axpy
from hglm._core.block cimport entries
from hglm._core.simd cimport kernels

cdef double NS_PER_ENTRY = 0.6, NS_PER_ROW = 5
# Moving the intercept this far by a linearised residual errs by the square of it.
cdef double SMALL_SHIFT = 1e-3


@cython.final
cdef class Point:
    """`slope` is minus the loss's gradient. `evaluate` keeps it current on the tracked columns, which
    include every column with a coefficient.
    """

    def __init__(self, Block block, Loss loss, offset, Meter meter):
        if block.rows != loss.rows:
            raise ValueError("the block and the loss have different rows")
        self.block, self.loss, self.meter = block, loss, meter
        self.responses, self.stride = loss.responses, loss.stride
        self.variables = block.columns * loss.responses
        cdef Py_ssize_t size = self.responses * self.stride, room = self.variables + self.responses
        cdef Arena arena = Arena()
        cdef const double[::1] laid_out
        self.arena = arena
        self.beta, self.slope, self.coefficients = arena.doubles(room), arena.doubles(room), arena.doubles(room)
        self.sums, self.is_tracked = arena.doubles(2 * room), arena.flags(room)
        self.tracked, self.support = arena.indices(room), arena.indices(room)
        self.saved_beta, self.saved_slope = arena.doubles(room), arena.doubles(room)
        self.saved = arena.indices(room)
        self.support_size = arena.indices(self.responses)
        self.eta, self.offset = arena.doubles(size), arena.doubles(size)
        # The curvature follows the residual, so that one product can serve both.
        self.residual = arena.doubles(size + loss.curvature_size)
        self.curvature = self.residual + size
        if offset is not None:
            laid_out = loss.by_response(offset)
            memcpy(self.offset, &laid_out[0], size * sizeof(double))

    cdef void forget_tracked(self) noexcept nogil:
        memset(self.is_tracked, 0, self.block.columns)
        self.n_tracked = 0
        self.tracked_entries = 0

    cdef double evaluation_cost(self) noexcept nogil:
        return self.loss.overhead + self.responses * (NS_PER_ENTRY * self.tracked_entries + NS_PER_ROW * self.stride)

    cdef int evaluate(self) except -1 nogil:
        """Compute eta, the loss and the slopes, reading each tile of the block once if the loss allows."""
        cdef Py_ssize_t i, k, at, start = 0, stop, count = self.n_tracked, columns = self.block.columns
        cdef Py_ssize_t height = self.block.tile_rows if self.loss.by_row else self.stride
        cdef bint settles = (
            self.block.has_intercept and self.responses == 1
            and self.loss.has_conjugate and not self.loss.quadratic
        )
        for k in range(self.responses):
            at = k * columns
            for i in range(count):
                self.support[at] = self.tracked[i]
                self.coefficients[at] = self.beta[self.tracked[i] * self.responses + k]
                at += self.coefficients[at] != 0
            self.support_size[k] = at - k * columns
        memset(self.sums, 0, (self.responses + settles) * count * sizeof(double))
        self.value = self.loss.constant
        while start < self.stride:
            stop = min(start + height, self.stride)
            for k in range(self.responses):
                at = k * self.stride
                memcpy(&self.eta[at + start], &self.offset[at + start], (stop - start) * sizeof(double))
                self.block.multiply(
                    start, stop, &self.support[k * columns], self.support_size[k],
                    &self.coefficients[k * columns], &self.eta[at],
                )
            self.loss.evaluate(start, stop, self.eta, self.residual, self.curvature, &self.value)
            self.block.correlate(
                start, stop, self.tracked, count, self.residual, self.stride,
                self.responses + settles, self.sums, count,
            )
            start = stop
        self.store_slopes(self.tracked, count)
        if settles:
            self.settle_intercept()
        if self.loss.overhead:  # it ran Python, for who knows how long
            with gil:
                self.meter.report()
        self.work += self.evaluation_cost()
        return self.meter.spend(self.evaluation_cost())

    cdef void settle_intercept(self) noexcept nogil:
        """Take the intercept's last Newton step without another pass, so that the residuals sum to 0."""
        cdef const double* cross = &self.sums[self.n_tracked]  # X' curvature; the intercept is tracked first
        cdef double shift = self.slope[0] / cross[0]
        cdef Py_ssize_t i
        if not fabs(shift) < SMALL_SHIFT:
            return
        self.value -= shift * self.slope[0] / 2
        self.beta[0] += shift
        for i in range(self.n_tracked):
            self.slope[self.tracked[i]] -= shift * cross[i]
        for i in range(self.stride):
            self.eta[i] += shift
        axpy(self.stride, -shift, self.curvature, self.residual)

    cdef int update_slopes(self, const Py_ssize_t* columns, Py_ssize_t count) except -1 nogil:
        """Bring other columns' slopes up to date with the residual."""
        memset(self.sums, 0, self.responses * count * sizeof(double))
        self.block.correlate(
            0, self.stride, columns, count, self.residual, self.stride, self.responses,
            self.sums, count,
        )
        self.store_slopes(columns, count)
        cdef double cost = NS_PER_ENTRY * count * entries(self.block, columns[count // 2]) if count else 0
        self.work += cost
        return self.meter.spend(cost)

    cdef void store_slopes(self, const Py_ssize_t* columns, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i, k
        for k in range(self.responses):
            for i in range(count):
                self.slope[columns[i] * self.responses + k] = self.sums[k * count + i]

    cdef double distance(self, const double* other) noexcept nogil:
        """How far the residual is from another, or from 0, in the norm that bounds its products with columns."""
        cdef Py_ssize_t k
        cdef const double* inverse = &self.loss.inverse_weights[0]
        cdef const double* residual = self.residual
        cdef double total = 0
        for k in range(self.responses):
            total += kernels.distance(self.stride, residual, other + k * self.stride if other else NULL, inverse)
            residual += self.stride
        return sqrt(total)

    cdef void save(self) noexcept nogil:
        """Remember the point. Only tracked variables can move, so only they are copied."""
        cdef Py_ssize_t i, variable, count = 0
        for i in range(self.n_tracked):
            for variable in range(self.tracked[i] * self.responses, (self.tracked[i] + 1) * self.responses):
                self.saved[count] = variable
                self.saved_beta[count], self.saved_slope[count] = self.beta[variable], self.slope[variable]
                count += 1
        self.n_saved = count

    cdef double linear_gain(self) noexcept nogil:
        """How much the loss would have fallen since `save`, had it kept its slope."""
        cdef Py_ssize_t i
        cdef double gain = 0
        for i in range(self.n_saved):
            gain += self.saved_slope[i] * (self.beta[self.saved[i]] - self.saved_beta[i])
        return gain

    cdef int retreat(self, double share) except -1 nogil:
        """Keep only a share of the move since `save`."""
        cdef Py_ssize_t i
        cdef double move
        for i in range(self.n_saved):
            move = share * (self.beta[self.saved[i]] - self.saved_beta[i]) if share else 0  # it may be NaN
            self.beta[self.saved[i]] = self.saved_beta[i] + move
        return self.evaluate()
