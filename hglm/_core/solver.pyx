"""One step of the path on a block of columns: predict, then correct by proximal Newton until certified."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.string cimport memcpy

from hglm._core.block cimport Block, entries
from hglm._core.hessian cimport hessian_cost
from hglm._core.loss cimport Loss
from hglm._core.newton cimport inversion_cost
from hglm._core.penalty cimport Term, clip, pressure
from hglm._core.point cimport column_of, track
from hglm._core.row_model cimport DenseRowModel, SparseRowModel
from hglm._core.screening cimport GAP_SAFE, HESSIAN

cdef enum:
    LARGEST_HESSIAN = 3000  # 144 MB with its inverse, and about a second to invert
    SMALL_HESSIAN = 100
    PATIENCE = 12  # corrections without progress
    HALVINGS = 60

cdef double T[16]
def tune(i, v):
    T[i] = v
T[:10] = [3, 0.93, 0.5, 0.5, 1.0, 2, 0.7, 0.1, 0.8, 1.0]


@cython.final
cdef class Solver:
    def __init__(
        self, Block block, Loss loss, Penalty penalty, Meter meter, settings, *,
        offset, norms, ever_active, null_loss, slope_scale, lazy,
    ):
        """`null_loss` and `slope_scale`, the norm of the null model's residual, give tolerances their units."""
        self.point, self.penalty, self.meter = Point(block, loss, offset, meter), penalty, meter
        self.null_loss, self.slope_scale = null_loss, slope_scale
        self.certificate = Certificate(self.point, penalty, norms)
        self.history = History(self.point)
        self.screen = Screen(settings.screening, self.point, penalty, norms, ever_active, settings.narrow_checks, lazy)
        self.gram = GramModel(self.point, penalty, self.screen, settings.newton_steps, settings.sweep_updates)
        self.uses_gram = True
        self.row_cost = 10
        self.warm_starts = settings.hessian_warm_start and self.screen.rule == HESSIAN
        self.saved_beta, self.saved_slope = self.point.arena.doubles(self.point.variables), self.point.arena.doubles(self.point.variables)
        # A row of the Hessian costs a pass over the members, so the taller the data, the earlier it is made.
        self.reach = 0 if block.streamed else T[2] if block.rows > 2 * block.columns else T[1]

    def start(self, double lam, const double[::1] beta, bint continues=False):
        """Take `beta` for the solution at `lam`: the first on the path, or the next if it `continues`."""
        cdef Py_ssize_t column
        if beta.shape[0] != self.point.variables:
            raise ValueError("one coefficient is needed for each variable")
        for column in range(beta.shape[0]):
            self.point.beta[column] = beta[column]
        with nogil:
            self.penalty.reload()
            self.point.forget_tracked()
            for column in range(self.point.block.columns):
                track(self.point, column)
            self.point.evaluate()
            self.certificate.measure(0)
            self.history.count *= continues
            self.history.push(lam, self.point.beta, self.point.slope)

    cdef int step(self, double lam, double tol) except -1 nogil:
        """Move from the last solution to the one at `lam`; return whether it converged."""
        cdef double before, last_lambda = self.history.last_lambda()
        cdef bint quadratic = self.point.loss.quadratic
        cdef Py_ssize_t points = 1
        self.tol = tol
        before = self.point.value + lam * self.certificate.unit_penalty
        if self.screen.rule == HESSIAN:
            points = 2 if quadratic else <Py_ssize_t> T[0]
            if not self.uses_gram:
                points = <Py_ssize_t> T[5]
        points = self.history.extrapolate(lam, points, not (quadratic and self.uses_gram))
        self.screen.select(lam, last_lambda, self.history.slope, self.reach)
        if self.screen.rule == GAP_SAFE and lam > 0:
            self.certificate.measure(lam)
            self.screen.drop_safely(
                lam, self.certificate.shrunk_gap(), self.certificate.shrink
            )
        self.choose_model(lam)
        self.save()
        if self.uses_gram:
            self.predict_by_hessian(lam, points)
        else:
            self.predict_by_extrapolation(lam)
        self.screened = self.screen.count()
        self.certificate.measure(lam)
        if not self.point.value + self.certificate.penalty_value <= before + self.slack():
            memcpy(self.point.beta, self.saved_beta, self.point.variables * sizeof(double))
            self.point.evaluate()
            self.certificate.measure(lam)
            self.must_rebuild = True
        if not self.converge(lam):
            return False
        self.violations = self.screen.count() - self.screened
        self.screen.schedule(lam, last_lambda, T[8])
        self.history.push(lam, self.point.beta, self.point.slope)
        return True

    cdef int choose_model(self, double lam) except -1 nogil:
        """Keep the Hessian while it is cheap. Go back to it if descent without it costs more still."""
        cdef Py_ssize_t i, k, column, responses = self.point.responses
        cdef double size = 0, stored = 0, spent = self.meter.work - self.point.work - self.work_before
        cdef bint uses_gram = self.uses_gram
        if self.point.block.streamed or self.point.variables <= SMALL_HESSIAN:
            return 0
        for i in range(self.point.n_tracked):
            column = self.point.tracked[i]
            for k in range(column * responses, (column + 1) * responses):
                size += self.screen.working[k]
                stored += self.screen.working[k] * entries(self.point.block, column)
        if size > LARGEST_HESSIAN:
            uses_gram = False
        elif uses_gram:
            uses_gram = (
                size <= SMALL_HESSIAN or spent <= self.row_cost * stored
                or (self.point.block.has_gram and size * size <= 4 * stored)
            )
        elif spent > 2 * (inversion_cost(size) + hessian_cost(self.point, self.rows.members, self.rows.size)):
            uses_gram, self.row_cost = True, 4 * spent / stored
        if uses_gram != self.uses_gram:
            self.gram.clear()
            if self.rows is None:
                with gil:
                    self.rows = (DenseRowModel if self.point.block.has_gram else SparseRowModel)(self.point, self.penalty)
        self.uses_gram = uses_gram
        return 0

    cdef void fill_model(self, double lam, const double* expected_beta, const double* expected_slope) noexcept nogil:
        """Admit the working set. The Hessian also takes variables that are near entering: all that are
        within reach as soon as one is close, since rows are cheaper to add together.
        """
        cdef Py_ssize_t i, variable, slot, group = self.penalty.group, responses = self.point.responses
        cdef double least = 0.99 * lam
        cdef Py_ssize_t attempt, size
        if not self.uses_gram:
            self.rows.clear()
        size = self.gram.size
        for attempt in range(2):
            for i in range(self.point.n_tracked):
                variable = self.point.tracked[i] * responses
                while variable < (self.point.tracked[i] + 1) * responses:
                    if not self.uses_gram:
                        if self.screen.working[variable]:
                            self.rows.admit(variable)
                    elif self.gram.slot_of[variable] >= 0:
                        pass
                    elif self.screen.working[variable] or expected_beta[variable] != 0 or (
                        self.gram.size < LARGEST_HESSIAN and self.screen.rule == HESSIAN
                        and self.penalty.terms[variable].lower < self.penalty.terms[variable].upper
                        and pressure(self.penalty, variable, expected_slope + variable) >= least
                    ):
                        self.gram.admit(variable)
                    variable += group
            if self.gram.size == size:
                break
            least = self.reach * lam
        if self.uses_gram:
            for slot in range(self.gram.size):
                track(self.point, column_of(self.point, self.gram.members[slot]))

    cdef int predict_by_hessian(self, double lam, Py_ssize_t points) except -1 nogil:
        cdef Py_ssize_t slot
        self.work_before = self.meter.work - self.point.work
        if self.waste > 0 and self.waste > self.gram.build_cost():
            self.gram.clear()
            self.waste = 0
        self.fill_model(lam, self.history.beta, self.history.slope)
        self.gram.noise = self.noise()
        self.gram.linearise()
        if points > 1 and self.warm_starts and not self.point.loss.quadratic:
            self.gram.anchor(self.history.beta, self.history.slope)
        if self.screen.rule == HESSIAN:
            self.gram.warm_start(lam)
            for slot in range(self.gram.size):
                self.gram.target[slot] = (
                    self.gram.slopes[slot] if self.penalty.group == 1 else self.history.slope[self.gram.members[slot]]
                )
            self.screen.apply_hessian_rule(self.gram, lam, self.history.last_lambda())
            if not self.warm_starts:
                self.gram.linearise()
        self.gram.minimise(lam, self.inner_tolerance(lam, False))
        return self.point.evaluate()

    cdef int predict_by_extrapolation(self, double lam) except -1 nogil:
        cdef Py_ssize_t variable
        cdef const Term* term
        cdef double old, new
        self.work_before = self.meter.work - self.point.work
        if self.warm_starts:
            for variable in range(self.point.variables):
                term = &self.penalty.terms[variable]
                old, new = self.point.beta[variable], self.history.beta[variable]
                if old != 0:
                    self.point.beta[variable] = 0 if term.l1 > 0 and old * new < 0 else clip(term, new)
            self.point.evaluate()
        self.fill_model(lam, NULL, NULL)
        if self.screen.rule == HESSIAN:
            self.screen.admit_violators(self.rows, 0.99 * lam)
        return 0

    cdef int converge(self, double lam) except -1 nogil:
        cdef double residual, objective, best_residual = INFINITY, best_objective = INFINITY
        cdef Py_ssize_t idle = 0, corrections = 0, balances = 0
        cdef bint is_certified = lam > 0 and self.point.loss.convex
        while True:
            if self.uses_gram:
                self.screen.admit_violators(self.gram, lam)
            else:
                self.screen.admit_violators(self.rows, lam)
            residual = self.certificate.kkt_residual()
            if (corrections or self.uses_gram) and self.is_accurate(lam) or (
                idle >= PATIENCE and residual <= 1e-7 * self.slope_scale
            ):
                if is_certified and self.certificate.imbalance > 1e4 * self.noise() and balances < 20:
                    balances += 1
                    self.certificate.balance()
                elif self.screen.check_rest(lam) == 0:
                    break
                self.certificate.measure(lam)
                continue
            if idle >= PATIENCE or self.meter.exhausted() or self.needs_precision():
                return False
            objective = self.point.value + self.certificate.penalty_value
            idle = 0 if residual < 0.99 * best_residual or objective < best_objective - self.slack() else idle + 1
            if corrections and self.certificate.support_residual > 0.5 * best_residual:
                self.waste += 3 * self.point.evaluation_cost()
            if idle % 4 == 3:
                self.must_rebuild = True
            best_residual, best_objective = min(best_residual, residual), min(best_objective, objective)
            if not self.point.loss.quadratic and self.uses_gram:
                self.waste += (T[4] if corrections else T[3]) * (
                    self.point.evaluation_cost() + 1.0 * self.gram.size * self.gram.size
                )
            self.correct(lam)
            corrections += 1
        if not is_certified:
            self.gap = NAN
        elif residual <= self.noise() or idle >= PATIENCE:
            # Rounding, not the solver, is the limit: lambda is too close to 0 for a useful dual point.
            self.gap = self.certificate.gap(INFINITY) / self.null_loss
            if self.gap > max(self.tol, 1e-10):
                self.gap = NAN
        return not self.needs_precision()

    cdef bint needs_precision(self) noexcept nogil:
        """Whether a rounded block's allowance takes up too much of the tolerance."""
        return self.certificate.rounding_share > 0.25 * self.tol * self.null_loss

    cdef int correct(self, double lam) except -1 nogil:
        cdef double penalty_before = self.certificate.penalty_value, before = self.point.value + penalty_before
        cdef bint used_gram = self.uses_gram
        self.choose_model(lam)
        if used_gram != self.uses_gram:
            self.fill_model(lam, self.point.beta, self.point.slope)
            if self.uses_gram:
                self.point.evaluate()
        self.save()
        if self.uses_gram:
            if not self.point.loss.quadratic and (self.must_rebuild or self.waste > self.gram.build_cost()):
                self.gram.expire()
                self.waste = 0
            self.gram.noise = self.noise()
            self.gram.linearise()
            self.gram.minimise(lam, self.inner_tolerance(lam, True))
        else:
            self.rows.noise = self.noise()
            self.rows.linearise()
            self.rows.minimise(lam, self.inner_tolerance(lam, True))
        self.must_rebuild = False
        self.meter.passes += 1
        return self.search_line(lam, before, penalty_before)

    cdef int search_line(self, double lam, double before, double penalty_before) except -1 nogil:
        """Halve the move from the saved point until it gains a fair part of what its slope promised."""
        cdef Py_ssize_t variable, halving
        cdef double promised
        for halving in range(HALVINGS + 1):
            self.point.evaluate()
            self.certificate.measure(lam)
            promised = penalty_before - self.certificate.penalty_value
            for variable in range(self.point.variables):
                promised += self.saved_slope[variable] * (self.point.beta[variable] - self.saved_beta[variable])
            if self.point.value + self.certificate.penalty_value <= before - 0.1 * max(promised, 0.0) + self.slack():
                return 0
            self.must_rebuild = True
            for variable in range(self.point.variables):
                self.point.beta[variable] = (
                    self.saved_beta[variable] if halving >= HALVINGS - 1
                    else (self.point.beta[variable] + self.saved_beta[variable]) / 2
                )
        return 0

    cdef bint is_accurate(self, double lam) noexcept nogil:
        cdef double residual = self.certificate.kkt_residual(), allowed = 0.99 * self.tol * self.null_loss
        cdef double gain, move
        if residual <= self.noise():
            return True
        if self.certificate.entering_residual > max(1.5 * self.point.responses * self.certificate.support_residual, self.noise()):
            return False
        if lam > 0 and self.point.loss.convex:
            self.gap = self.certificate.gap(allowed)
            if not self.gap <= allowed:
                return False
            self.gap /= self.null_loss
        elif residual > self.tol * (lam if lam > 0 else 0.01 * self.slope_scale):
            return False
        if not self.uses_gram or self.penalty.group > 1:
            return True
        # The gap alone can leave correlated coefficients several per cent off.
        gain = self.gram.newton.remaining(self.point.beta, self.point.slope, lam, &move)
        return gain <= 1e-8 * allowed or (
            gain <= 3e-3 * allowed and move <= 0.2 * sqrt(self.tol) * self.certificate.largest_size
        )

    cdef double inner_tolerance(self, double lam, bint is_measured) noexcept nogil:
        """The KKT residual that the model is solved to."""
        cdef double allowed = self.tol * self.null_loss, residual = self.certificate.kkt_residual()
        cdef double tolerance = self.tol * 0.01 * self.slope_scale
        if lam > 0:
            tolerance = min(allowed / (2 * self.certificate.total_size + 1e-300), lam * sqrt(self.tol))
            if not self.point.loss.has_conjugate:
                tolerance = min(tolerance, lam * self.tol)
        if self.uses_gram:
            tolerance *= 0.05 if self.penalty.group == 1 else 0.01
            if is_measured:
                tolerance = min(tolerance, 0.1 * residual)
        else:
            tolerance = min(2 * T[6] * tolerance, 0.5 * residual)
            tolerance = max(tolerance, (1e-4 if self.point.loss.quadratic else T[7]) * residual)
        return max(tolerance, self.noise())

    cdef double noise(self) noexcept nogil:
        """The size of a slope's rounding error."""
        return 1e-14 * self.slope_scale

    cdef double slack(self) noexcept nogil:
        """The size of the objective's rounding error."""
        return 1e-13 * (self.null_loss + fabs(self.point.loss.constant))

    cdef void save(self) noexcept nogil:
        memcpy(self.saved_beta, self.point.beta, self.point.variables * sizeof(double))
        memcpy(self.saved_slope, self.point.slope, self.point.variables * sizeof(double))
