"""The current coefficients, and what the data says about them."""

from functools import partial

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from hglm._core.matrix.block cimport Picked, positions, table
from hglm._core.penalty.base cimport Penalty
from hglm._core.simd.dispatch cimport kernels

from hglm._core import tuning
from hglm._core.solver.evaluation import DualSums, Evaluation, Shift, evaluate_rows

cdef double SMALL_SHIFT = tuning.SMALL_SHIFT


@cython.final
cdef class Point:
    """A variable's `correlation` is minus the loss's gradient, as last measured. `evaluate` measures it on the
    `tracked` groups, which include every one with a coefficient.
    """

    def __init__(self, Block block, Loss loss, offset, Penalty penalty, GroupSet tracked, Team team, Meter meter):
        if block.rows != loss.rows or penalty.variables != block.columns * loss.responses:
            raise ValueError("the block, the loss and the penalty do not match")
        self.block, self.loss, self.tracked, self.team, self.meter = block, loss, tracked, team, meter
        self.responses, self.stride, self.variables = loss.responses, loss.stride, penalty.variables
        self.support, self.measured = Selection(block, loss.responses), Selection(block, loss.responses)
        self.evaluation, self.dual_sums = Evaluation(block, team, meter, loss), DualSums(block, team, meter, loss)
        self.products, self.shifting = RowPass(block, team, meter), Shift(block, team, meter)
        self.settles_intercept = (
            block.has_intercept and loss.responses == 1 and loss.has_conjugate and not loss.quadratic
        )
        self.evaluates_remotely = (
            block.is_remote and block.coding is None and loss.responses == 1 and hasattr(loss, "on_rows")
            and block.source.has_whole_rows
        )
        if self.evaluates_remotely:
            self.by_piece = [partial(evaluate_rows, loss.on_rows(rows)) for rows in block.source.row_runs]
        # Fusing the two products pays only where it saves reading the block again.
        self.settles_first = not self.evaluates_remotely and (block.tile_rows >= block.stride or block.reads_most())
        self.has_sparse_gram = (
            block.gram_cost < INFINITY and not (block.has_cross or block.is_streamed or loss.couples_rows)
            and (loss.responses == 1 or (loss.quadratic and block.coding is not None))
        )
        cdef Py_ssize_t size = self.responses * self.stride, room = self.variables
        cdef Arena arena = Arena()
        cdef const double[::1] laid_out
        self.arena, self.by_slot, self.eta = arena, arena.doubles(room), arena.doubles(size)
        self.beta, self.correlation = arena.doubles(room), arena.doubles(room)
        self.saved_beta, self.saved_correlation = arena.doubles(room), arena.doubles(room)
        self.nonzero_columns, self.nonzero_responses = arena.indices(room), arena.indices(room)
        # The curvature follows the residual, so that one product can serve both.
        self.residual = arena.doubles(size + loss.curvature_size)
        self.curvature = self.residual + size
        if offset is not None:
            laid_out, self.offset = loss.by_response(offset), arena.doubles(size)
            memcpy(self.offset, &laid_out[0], size * sizeof(double))

    def leave_rows(self, Penalty penalty):
        """From now on, evaluate least squares on its Gram matrix, if that is much cheaper. It leaves eta and the
        residual as they were. The coefficients must be 0, and every group tracked.
        """
        if not (self.has_sparse_gram and self.loss.quadratic):
            return
        self.evaluate()
        product_cost = tuning.NS_PER_SPARSE_ENTRY * self.responses * self.block.gram_entries
        if product_cost + self.block.gram_cost / tuning.STEPS_PER_PATH < self.evaluation_cost:
            self.quadratic = Quadratic(self.weighted_gram(self.curvature), self.block, penalty, self.responses)
            self.quadratic.anchor(self.value, self.correlation)

    cdef Gram weighted_gram(self, const double* weights):
        cdef Gram gram = self.fixed_gram
        cdef Py_ssize_t rows = self.block.rows
        if gram is None:
            gram = Gram(self.block.source.gram(table(weights, 1, rows, rows)[0].copy(), self.team.threads), self.team)
            self.meter.spend(self.block.gram_cost)
        if self.loss.quadratic:
            self.fixed_gram = gram
        return gram

    cdef void assign(self, const double* beta) noexcept nogil:
        memcpy(self.beta, beta, self.variables * sizeof(double))

    cdef void move(self, GroupSet groups, const double* x) noexcept nogil:
        groups.scatter(x, self.beta)

    cdef void extrapolate(self, History history, double lam) noexcept nogil:
        history.project(self.tracked, lam, self.by_slot)
        self.move(self.tracked, self.by_slot)

    cdef int evaluate(self, bint may_be_final=True) except -1 nogil:
        """Compute eta, the loss, its curvature and the correlations, in one pass."""
        cdef double before = self.meter.work
        if self.quadratic is not None and self.quadratic.is_accurate(self.beta):
            self.value = self.quadratic.evaluate(self.beta, self.correlation)
            self.meter.spend(self.quadratic.gram.work)
        else:
            self.evaluate_on_rows(self.settles_intercept and may_be_final)
        self.evaluations, self.evaluation_cost = self.evaluations + 1, self.meter.work - before
        self.work += self.evaluation_cost
        return 0

    cdef int evaluate_on_rows(self, bint settles) except -1 nogil:
        cdef Py_ssize_t slot, count = 0
        for slot in range(self.tracked.size):  # without a branch, which would be unpredictable
            self.by_slot[count] = self.beta[self.tracked.variables[slot]]
            self.nonzero_columns[count] = self.tracked.columns[slot]
            self.nonzero_responses[count] = self.tracked.responses[slot]
            count += self.by_slot[count] != 0
        self.support.assign(self.nonzero_columns, self.nonzero_responses, count)
        self.measured.assign(self.tracked.columns, self.tracked.responses, self.tracked.size)
        self.value = self.loss.constant
        cdef Plan plan = Plan(
            <void*> self.support, self.by_slot, self.offset, self.eta, <void*> self.measured, self.residual, 1
        )
        if settles and self.settles_first:
            self.evaluate_in_two(plan)
        else:
            if self.evaluates_remotely and count:
                with gil:
                    self.evaluate_remotely(count)
            else:
                plan.lanes = 2 if settles else 1
                self.value += self.evaluation.execute(plan)[0]
                self.evaluation.collect(0, self.by_slot)
                self.tracked.scatter(self.by_slot, self.correlation)
                if settles:
                    self.evaluation.collect(1, self.by_slot)
            if settles:
                self.settle_intercept(self.by_slot)
        if self.loss.overhead:  # it ran Python, for who knows how long
            with gil:
                self.meter.report()
        return 0

    cdef int evaluate_remotely(self, Py_ssize_t nonzero) except -1:
        """Have the loss applied where the rows lie, which takes one round trip and not two."""
        cdef Py_ssize_t rows = self.block.rows, size = self.tracked.size
        eta, sums = self.block.source.evaluate(
            positions(Picked(self.nonzero_columns, nonzero, 1)), table(self.by_slot, 1, nonzero, nonzero),
            table(self.offset, 1, rows, rows)[0].copy() if self.offset else None, self.by_piece,
        )
        sums = sums[:, positions(Picked(self.tracked.columns, size, 1))]
        table(self.eta, 1, rows, rows)[0] = eta
        with nogil:
            self.loss.evaluate(0, self.stride, self.eta, self.residual, self.curvature, &self.value)
        table(self.by_slot, 1, size, size)[0] = sums[0]
        self.tracked.scatter(self.by_slot, self.correlation)
        table(self.by_slot, 1, size, size)[0] = sums[1]
        return self.meter.spend(self.support.cost + self.measured.cost)

    cdef double move_intercept(self, double correlation, double curvature) noexcept nogil:
        """Take the intercept's last Newton step, so that the residuals will sum to 0, and return it."""
        cdef double shift = correlation / curvature
        if not fabs(shift) < SMALL_SHIFT:
            return 0
        self.value -= shift * correlation / 2
        self.beta[0] += shift
        return shift

    cdef int evaluate_in_two(self, Plan plan) except -1 nogil:
        """Settle the intercept between the two products."""
        plan.backward = NULL
        cdef const double* totals = self.evaluation.execute(plan)
        self.value += totals[0]
        cdef double shift = self.move_intercept(totals[1], totals[2])
        self.shifting.execute(Plan(NULL, &shift, NULL, self.eta, <void*> self.measured, self.residual, 1))
        self.shifting.collect(0, self.by_slot)
        self.tracked.scatter(self.by_slot, self.correlation)
        return 0

    cdef int settle_intercept(self, const double* cross) except -1 nogil:
        """Settle it after them, given X' curvature on the tracked variables, of which it is the first."""
        cdef double shift = self.move_intercept(self.correlation[0], cross[0])
        cdef Py_ssize_t i
        if shift:
            for i in range(self.tracked.size):
                self.correlation[self.tracked.variables[i]] -= shift * cross[i]
            self.shifting.execute(Plan(NULL, &shift, NULL, self.eta, NULL, self.residual, 0))
        return 0

    cdef int measure(self, GroupSet groups) except -1 nogil:
        """Bring other groups' correlations up to date with the residual."""
        if self.quadratic is not None and self.quadratic.is_accurate(self.beta):
            return 0
        self.measured.assign(groups.columns, groups.responses, groups.size)
        self.products.execute(Plan(NULL, NULL, NULL, NULL, <void*> self.measured, self.residual, 1))
        self.products.collect(0, self.by_slot)
        groups.scatter(self.by_slot, self.correlation)
        self.work += self.measured.cost
        return 0

    cdef double residual_norm(self) noexcept nogil:
        """The norm that bounds the residual's products with columns."""
        cdef Py_ssize_t k
        cdef const double* inverse = &self.loss.inverse_weights[0]
        cdef double total = 0
        if self.loss.quadratic:
            return sqrt(2 * (self.value if self.quadratic is None else max(self.value, self.quadratic.first_value)))
        for k in range(self.responses):
            total += kernels.columns[0].weighted_square(self.stride, self.residual + k * self.stride, inverse)
        return sqrt(total)

    cdef double fenchel_gap(self, double shrink) except? -1 nogil:
        """The loss's share of the duality gap, at the residual times `shrink`."""
        cdef double total = 0
        if self.dual_sums.row_cost:
            total = self.dual_sums.execute(Plan(NULL, &shrink, NULL, self.eta, NULL, self.residual, 0))[0]
            self.work += self.dual_sums.cost
        return self.loss.fenchel_gap(self.value, total, shrink)

    cdef void save(self) noexcept nogil:
        """Remember the tracked variables, which are all that can move. Until `retreat`, that set may only grow."""
        self.n_saved = self.tracked.size
        self.tracked.gather(self.beta, self.saved_beta)
        self.tracked.gather(self.correlation, self.saved_correlation)

    cdef double linear_gain(self) noexcept nogil:
        """How much the loss would have fallen since `save`, had it kept its gradient."""
        cdef Py_ssize_t i
        cdef double gain = 0
        for i in range(self.n_saved):
            gain += self.saved_correlation[i] * (self.beta[self.tracked.variables[i]] - self.saved_beta[i])
        return gain

    cdef int retreat(self, double share) except -1 nogil:
        """Keep only a share of the move since `save`."""
        cdef Py_ssize_t i, variable
        cdef double old
        for i in range(self.tracked.size):
            variable, old = self.tracked.variables[i], self.saved_beta[i] if i < self.n_saved else 0
            self.beta[variable] = old + share * (self.beta[variable] - old) if share else old  # the move may be NaN
        return self.evaluate()
