"""One step of the path on a block of columns: screen, predict, then correct by proximal Newton."""

cimport cython
from libc.math cimport INFINITY

from hglm._core.block cimport Block
from hglm._core.loss cimport Loss
from hglm._core.penalty cimport Term, clip
from hglm._core.point cimport track
from hglm._core.screening cimport GAP_SAFE, HESSIAN

cdef enum:
    PATIENCE = 12  # corrections without progress
    MOST_BALANCES = 20
    MOST_BALANCED = 1500  # variables
    HALVINGS = 60

cdef double ARMIJO = 0.1
# Without a Hessian, columns expected above these shares of lambda are tracked, and are swept.
cdef double ROW_REACH = 0.95, ROW_ADMISSION = 0.975


@cython.final
cdef class Solver:
    def __init__(
        self, Block block, Loss loss, Penalty penalty, Meter meter, settings, *, offset, norms, ever_active, lazy
    ):
        self.point, self.penalty, self.meter = Point(block, loss, offset, meter), penalty, meter
        self.certificate = Certificate(self.point, penalty, norms)
        self.accuracy = Accuracy(self.point, self.certificate)
        self.history = History(self.point)
        self.screen = Screen(settings, self.point, penalty, norms, ever_active, lazy)
        self.route = Route(self.point, penalty, self.screen, settings)
        self.warm_starts = settings.hessian_warm_start and self.screen.rule == HESSIAN

    def set_units(self, null_loss, slope_scale):
        """Say what tolerances are relative to: the null model's loss, and the norm of its residual."""
        self.accuracy.null_loss, self.accuracy.slope_scale = null_loss, slope_scale

    def start(self, double lam, const double[::1] beta, bint continues):
        """Take `beta` for the solution at `lam`: the first on the path, or the next if it `continues`."""
        cdef Py_ssize_t i
        if beta.shape[0] != self.point.variables:
            raise ValueError("one coefficient is needed for each variable")
        with nogil:
            for i in range(beta.shape[0]):
                self.point.beta[i] = beta[i]
            self.penalty.reload()
            self.point.forget_tracked()
            for i in range(self.point.block.columns):
                track(self.point, i)
            self.point.evaluate()
            self.certificate.measure(0)
            self.history.count *= continues
            self.history.push(lam, self.point.beta, self.point.slope)

    cdef int step(self, double lam, double tol) except -1 nogil:
        """Move from the last solution to the one at `lam`; return whether it converged."""
        cdef double before = self.point.value + lam * self.certificate.unit_penalty
        self.accuracy.tol = tol
        cdef bint is_extrapolated = self.select(lam)
        self.route.choose(lam)
        self.route.begin_step()
        self.point.save()
        if self.route.uses_gram:
            self.predict_by_hessian(lam, is_extrapolated)
        else:
            self.predict_by_extrapolation(lam)
        self.screened = self.screen.count()
        self.certificate.measure(lam)
        if not self.objective() <= before + self.accuracy.slack():
            self.point.retreat(0)
            self.certificate.measure(lam)
            self.must_rebuild = True
        if not self.converge(lam):
            return False
        self.violations = self.screen.count() - self.screened
        self.screen.schedule(lam, self.history.last_lambda())
        self.history.push(lam, self.point.beta, self.point.slope)
        return True

    cdef int select(self, double lam) except -1 nogil:
        """Extrapolate the path and screen; return whether there was a history to extrapolate."""
        cdef bint is_hessian = self.screen.rule == HESSIAN, uses_gram = self.route.uses_gram
        # Least squares is piecewise linear in lambda. Curves need a third point, but inexact solves spoil it.
        cdef bint is_linear = self.point.loss.quadratic and uses_gram
        cdef Py_ssize_t points = 1 if not is_hessian else 3 if uses_gram and not is_linear else 2
        points = self.history.extrapolate(lam, points, not is_linear)
        if uses_gram or not is_hessian:
            self.screen.select(lam, 2 * lam - self.history.last_lambda(), self.history.slope, self.route.reach)
        else:  # with thousands active, the strong set is most of the block
            self.screen.select(lam, lam, self.history.slope, ROW_REACH)
        if self.screen.rule == GAP_SAFE and lam > 0:
            self.certificate.measure(lam)
            self.screen.drop_safely(lam, self.certificate.shrunk_gap(), self.certificate.shrink)
        return points > 1

    cdef int predict_by_hessian(self, double lam, bint is_extrapolated) except -1 nogil:
        self.route.fill(lam, self.history.beta, self.history.slope)
        self.route.gram.noise = self.accuracy.noise()
        self.route.gram.linearise()
        if is_extrapolated and self.warm_starts and not self.point.loss.quadratic:
            self.route.gram.anchor(self.history.beta, self.history.slope)
        if self.screen.rule == HESSIAN:
            self.route.gram.warm_start(lam, self.history.slope)
            self.screen.apply_hessian_rule(self.route.gram, self.history.slope, lam, self.history.last_lambda())
            if not self.warm_starts:
                self.route.gram.linearise()
        self.route.gram.minimise(lam, self.model_tolerance(lam, INFINITY))
        return self.point.evaluate()

    cdef int predict_by_extrapolation(self, double lam) except -1 nogil:
        """The secant stands in for the Hessian's warm start, and the slopes there for its estimates."""
        cdef Py_ssize_t i, variable
        cdef const Term* term
        cdef double old, new
        if self.warm_starts:
            for i in range(self.point.n_saved):
                variable = self.point.saved[i]
                term = &self.penalty.terms[variable]
                old, new = self.point.beta[variable], self.history.beta[variable]
                if old != 0:
                    self.point.beta[variable] = 0 if term.l1 > 0 and old * new < 0 else clip(term, new)
            self.point.evaluate()
        self.route.fill(lam, NULL, NULL)
        if self.screen.rule == HESSIAN:
            self.screen.admit_violators(self.route.model, ROW_ADMISSION * lam)
        return 0

    cdef int converge(self, double lam) except -1 nogil:
        cdef double residual, best_residual = INFINITY, best_objective = INFINITY
        cdef Py_ssize_t idle = 0, corrections = 0, balances = 0
        cdef bint is_solved, has_improved
        while True:
            self.screen.admit_violators(self.route.model, lam)
            # An extrapolation alone may lie within tol, yet freeze the deviance and trip the early stop.
            is_solved = (corrections or self.route.uses_gram) and self.is_accurate(lam)
            if self.certificate.n_unpenalised > MOST_BALANCED:  # too many for a Newton step: descent must do it
                is_solved &= self.accuracy.is_balanced(lam)
                balances = MOST_BALANCES
            if is_solved or (idle >= PATIENCE and self.accuracy.is_near_rounding()):
                if not self.accuracy.is_balanced(lam) and balances < MOST_BALANCES:
                    balances += 1
                    self.certificate.balance(self.accuracy.slack())
                elif self.screen.check_rest(lam) == 0:
                    self.accuracy.conclude(lam, not is_solved)
                    return not self.accuracy.needs_precision()
                self.certificate.measure(lam)
                continue
            if idle >= PATIENCE or self.meter.exhausted() or self.accuracy.needs_precision():
                return False
            residual = self.certificate.kkt_residual()
            has_improved = residual < 0.99 * best_residual or self.objective() < best_objective - self.accuracy.slack()
            idle = 0 if has_improved else idle + 1
            self.must_rebuild |= idle % 4 == 3
            best_objective = min(best_objective, self.objective())
            self.correct(lam, corrections == 0, self.certificate.support_residual > best_residual / 2)
            best_residual = min(best_residual, residual)
            corrections += 1

    cdef bint is_accurate(self, double lam) noexcept nogil:
        if not self.accuracy.is_certified(lam):
            return False
        if self.route.uses_gram and self.penalty.group == 1:
            return self.accuracy.is_settled(self.route.gram.newton, lam)
        return self.route.uses_gram or self.certificate.kkt_residual() <= 2 * self.accuracy.descent_residual(lam)

    cdef int correct(self, double lam, bint is_first, bint is_slow) except -1 nogil:
        cdef double before = self.objective(), penalty_before = self.certificate.penalty_value
        if self.route.choose(lam):
            self.route.fill(lam, self.point.beta, self.point.slope)
        self.route.begin_correction(is_first, is_slow, self.must_rebuild)
        self.must_rebuild = False
        self.point.save()
        self.route.model.noise = self.accuracy.noise()
        self.route.model.linearise()
        self.route.model.minimise(lam, self.model_tolerance(lam, self.certificate.kkt_residual()))
        self.meter.passes += 1
        return self.search_line(lam, before, penalty_before)

    cdef double model_tolerance(self, double lam, double residual) noexcept nogil:
        """The KKT residual to solve the model to, starting from `residual`."""
        cdef double tolerance = self.accuracy.allowed_residual(lam)
        if self.route.uses_gram:  # accuracy is cheap here, and without Newton steps it stands in for them
            tolerance = min(tolerance * (0.05 if self.penalty.group == 1 else 0.01), 0.1 * residual)
        else:  # sweeps are dear: go no further than the model can be trusted
            tolerance = min(1.4 * tolerance, 0.5 * residual, self.accuracy.descent_residual(lam))
            tolerance = max(tolerance, residual * (1e-4 if self.point.loss.quadratic else 0.04))
        return max(tolerance, self.accuracy.noise())

    cdef int search_line(self, double lam, double before, double penalty_before) except -1 nogil:
        """Halve the move from the saved point until it gains a fair part of what its slope promised."""
        cdef Py_ssize_t halving
        cdef double promised
        self.point.evaluate()
        for halving in range(HALVINGS + 1):
            self.certificate.measure(lam)
            promised = self.point.linear_gain() + penalty_before - self.certificate.penalty_value
            if self.objective() <= before - ARMIJO * max(promised, 0.0) + self.accuracy.slack():
                break
            self.must_rebuild = True
            self.point.retreat(0.5 if halving < HALVINGS - 1 else 0)
        return 0

    cdef double objective(self) noexcept nogil:
        return self.point.value + self.certificate.penalty_value
