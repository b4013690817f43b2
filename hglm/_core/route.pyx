"""The cost model: whether to keep a Hessian at all, which variables it covers, and when to rebuild it."""

cimport cython

from hglm._core.block cimport entries
from hglm._core.hessian cimport hessian_cost
from hglm._core.newton cimport inversion_cost
from hglm._core.penalty cimport is_penalised, pressure
from hglm._core.point cimport column_of, track
from hglm._core.row_model cimport DenseRowModel, SparseRowModel
from hglm._core.screening cimport HESSIAN

cdef enum:
    LARGEST_HESSIAN = 3000  # 144 MB with its inverse, and about a second to invert
    SMALL_HESSIAN = 100
    SMALL_GROUP = 5
    GROUP_FACTORISATIONS = 8  # in a hard step, since a grouped penalty keeps no inverse

cdef double ROW_COST = 10  # of a step without the Hessian, for each stored entry, until one has been seen
# Pressures, as fractions of lambda. A row of the Hessian costs a pass over the members, and rows are cheaper
# together: once a variable is CLOSE, all within reach get theirs.
cdef double CLOSE = 0.99, WIDE_REACH = 0.985, TALL_REACH = 0.8


@cython.final
cdef class Route:
    def __init__(self, Point point, Penalty penalty, Screen screen, settings):
        self.point, self.penalty, self.screen = point, penalty, screen
        self.model = self.gram = GramModel(point, penalty, screen, settings.newton_steps, settings.sweep_updates)
        self.uses_gram, self.row_cost = True, ROW_COST
        if not point.block.streamed:
            self.reach = TALL_REACH if point.block.rows > 2 * point.block.columns else WIDE_REACH

    cdef double model_work(self) noexcept nogil:
        return self.point.meter.work - self.point.work

    cdef int choose(self, double lam) except -1 nogil:
        """Keep the Hessian while it is cheap, and go back to it if descent without it costs more still.

        Return whether the model changed.
        """
        cdef Py_ssize_t i, k, column, responses = self.point.responses, group = self.penalty.group
        cdef double size = 0, stored = 0, flat = 0, spent = self.model_work() - self.work_before
        cdef double inversions = 1 if group == 1 else GROUP_FACTORISATIONS
        cdef bint uses_gram = self.uses_gram, is_dense = self.point.block.has_gram
        if self.point.block.streamed or self.point.variables <= SMALL_HESSIAN:
            return False
        for i in range(self.point.n_tracked):
            column = self.point.tracked[i]
            k = column * responses
            while k < (column + 1) * responses:
                if self.screen.is_modelled(k, lam):
                    size += group
                    flat += 0 if is_penalised(&self.penalty.terms[k]) else group
                    stored += group * entries(self.point.block, column)
                k += group
        if size > LARGEST_HESSIAN or flat > 2 * self.point.block.rows * responses:  # too large, or too singular
            uses_gram = False
        elif uses_gram:
            uses_gram = size <= SMALL_HESSIAN or spent <= self.row_cost * stored
            # The rows are shared by the responses, but the Hessian grows with their square.
            uses_gram |= is_dense and (size * responses) ** 2 <= 4 * stored
            if not self.point.loss.diagonal:  # descent on the rows is approximate, and does well only for large groups
                uses_gram |= (is_dense and group <= SMALL_GROUP) or not self.point.loss.by_row
        elif spent > 2 * (
            inversions * inversion_cost(size) + hessian_cost(self.point, self.rows.members, self.rows.size)
        ):
            uses_gram, self.row_cost = True, 4 * spent / stored
        if uses_gram == self.uses_gram:
            return False
        self.uses_gram, self.work_before = uses_gram, self.model_work()  # a model answers only for its own work
        self.gram.clear()
        with gil:
            if self.rows is None:
                self.rows = (DenseRowModel if is_dense else SparseRowModel)(self.point, self.penalty)
            self.model = self.gram if uses_gram else self.rows
        return True

    # A stale Hessian is rebuilt once the corrections that it has caused have cost as much as a new one.

    cdef void begin_step(self) noexcept nogil:
        self.work_before = self.model_work()
        if self.waste > 0 and self.waste > self.gram.build_cost():
            self.gram.clear()
            self.waste = 0

    cdef void begin_correction(self, bint is_first, bint is_slow, bint must_rebuild) noexcept nogil:
        cdef double cost = self.point.evaluation_cost() + self.gram.size * self.gram.size
        if self.point.loss.quadratic or not self.uses_gram:
            return
        self.waste += cost * (0.5 if is_first else 4 if is_slow else 1)
        if must_rebuild or self.waste > self.gram.build_cost():
            self.gram.expire()
            self.waste = 0

    cdef void fill(self, double lam, const double* expected_beta, const double* expected_slope) noexcept nogil:
        """Admit the working set to the model; to a Hessian, also what is expected to move or to come near."""
        cdef Py_ssize_t i, variable, responses = self.point.responses, group = self.penalty.group
        cdef Py_ssize_t size = self.gram.size
        if not self.uses_gram:
            self.rows.clear()
        for i in range(self.point.n_tracked):
            variable = self.point.tracked[i] * responses
            while variable < (self.point.tracked[i] + 1) * responses:
                if self.model.slot_of[variable] < 0 and (
                    self.screen.is_modelled(variable, lam) or (self.uses_gram and expected_beta[variable] != 0)
                ):
                    self.model.admit(variable)
                variable += group
        if not self.uses_gram:
            return
        if self.screen.rule == HESSIAN and self.gram.size < self.point.variables:
            self.admit_near(CLOSE * lam, expected_slope)
            if self.gram.size > size:
                self.admit_near(self.reach * lam, expected_slope)
        for i in range(self.gram.size):
            track(self.point, column_of(self.point, self.gram.members[i]))

    cdef void admit_near(self, double least, const double* expected_slope) noexcept nogil:
        cdef Py_ssize_t i, variable, responses = self.point.responses
        for i in range(self.point.n_tracked):
            variable = self.point.tracked[i] * responses
            while variable < (self.point.tracked[i] + 1) * responses:
                if (
                    self.gram.slot_of[variable] < 0
                    and pressure(self.penalty, variable, expected_slope + variable) >= least
                    and self.penalty.terms[variable].lower < self.penalty.terms[variable].upper
                    and self.gram.size < LARGEST_HESSIAN
                ):
                    self.gram.admit(variable)
                variable += self.penalty.group
