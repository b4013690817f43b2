"""One step of the path on a block of columns: screen, predict, then correct by proximal Newton.

This is Algorithm 2 of Larsson and Wallin (2022), with any of the models in place of coordinate descent.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, NAN, isfinite

from hglm._core.loss.base cimport Loss
from hglm._core.matrix.block cimport Block
from hglm._core.solver.group_set cimport GroupSet
from hglm._core.solver.model cimport Step
from hglm._core.solver.route cimport ACTIVE_SET, DESCENT
from hglm._core.solver.screening cimport GAP_SAFE, HESSIAN
from hglm._core.support.team cimport Team

from hglm._core import tuning

cdef Py_ssize_t PATIENCE = tuning.PATIENCE, HALVINGS = tuning.HALVINGS
cdef Py_ssize_t MOST_UNPENALISED_STEPS = tuning.MOST_UNPENALISED_STEPS
cdef Py_ssize_t IDLE_BEFORE_REBUILD = tuning.IDLE_BEFORE_REBUILD, CONCAVE_PATIENCE = tuning.CONCAVE_PATIENCE
cdef double ARMIJO = tuning.ARMIJO, PROGRESS = tuning.PROGRESS, SMALLEST_TOL = tuning.SMALLEST_TOL, TIE = tuning.TIE
cdef double IMPLICIT_REACH = tuning.IMPLICIT_REACH, IMPLICIT_ADMISSION = tuning.IMPLICIT_ADMISSION
cdef double CHEAP_MODEL_SHARE = tuning.CHEAP_MODEL_SHARE, COSTLY_MODEL_SHARE = tuning.COSTLY_MODEL_SHARE
cdef double CHEAP_REDUCTION = tuning.CHEAP_REDUCTION, COSTLY_REDUCTION = tuning.COSTLY_REDUCTION
cdef double MODEL_ERROR = tuning.MODEL_ERROR, SOLVED_SHARE = tuning.SOLVED_SHARE
cdef double LOOSE_MODEL_SHARE = tuning.LOOSE_MODEL_SHARE


@cython.final
cdef class Solver:
    """`found` is the certificate's measurement of the point, and `gap` its last gap."""

    def __init__(self, Block block, Loss loss, Penalty penalty, Team team, Meter meter, offset, columns, options):
        """`columns` is a `BlockColumns` and `options` a `SolverOptions`, from `records.py`."""
        self.penalty, self.meter = penalty, meter
        self.point = Point(block, loss, offset, penalty, GroupSet(penalty), team, meter)
        self.certificate = Certificate(self.point, penalty, columns.norms)
        self.accuracy = Accuracy(self.point, penalty, options.null_loss, options.residual_scale)
        self.history = History(penalty)
        self.screen = Screen(options.screening, self.point, penalty, columns, options.defers_checks)
        self.route = Route(self.point, penalty, self.accuracy.noise, columns.norms, options)
        self.unpenalised = Unpenalised(self.point, penalty, self.accuracy.noise)
        self.concavity = None if penalty.convex else Concavity(self.point, penalty, columns.means)
        self.warm_starts = options.warm_starts and self.screen.rule == HESSIAN
        if options.may_leave_rows:
            self.screen.restart()
            self.point.leave_rows(penalty)

    def start(self, const double[:] lambdas, const double[:, ::1] betas, ever_active):
        """Take these coefficients, by variable, for the last few solutions."""
        cdef Py_ssize_t step
        if betas.shape[1] != self.point.variables:
            raise ValueError("one coefficient is needed for each variable")
        self.screen.remember(ever_active)
        with nogil:
            self.history.clear()
            self.screen.restart()
            for step in range(lambdas.shape[0]):
                self.point.assign(&betas[step, 0])
                self.point.evaluate()
                self.history.push(lambdas[step], self.point.beta, self.point.correlation, NULL)

    def current_fit(self):
        """Return copies of eta and the residual, as (responses, rows), and the loss."""
        cdef Py_ssize_t responses = self.point.responses, stride = self.point.stride, rows = self.point.loss.rows
        eta = np.array(<double[:responses, :stride]> self.point.eta)
        return eta[:, :rows], np.array(<double[:responses, :stride]> self.point.residual)[:, :rows], self.point.value

    cdef int step(self, double lam, double tol) except -1 nogil:
        """Move from the last solution to the one at `lam`, and return the `Outcome`."""
        self.found, self.gap, self.left_domain = self.certificate.measure(lam), Gap(NAN, 0), False
        cdef int outcome = SOLVED if self.stands(lam, tol) else self.solve(lam, tol)
        self.screen.keep_active()
        if outcome == SOLVED:
            self.history.push(lam, self.point.beta, self.point.correlation, self.screen.schedule(lam))
        return outcome

    cdef int stands(self, double lam, double tol) except -1 nogil:
        """Whether the last solution was for this lambda too, as the null model is for the first. Solving again could
        only let in a column by its rounding error.
        """
        if lam < (1 - TIE) * self.history.last_lambda() or not self.accuracy.has_gap(lam):
            return False
        self.certificate.gap(&self.found, &self.gap)
        self.screen.keep_active()
        self.screened = <Py_ssize_t> self.screen.n_kept
        return self.accuracy.is_dual_feasible(&self.found, tol) and self.gap.value <= self.accuracy.allowed_gap(tol)

    cdef int solve(self, double lam, double tol) except -1 nogil:
        cdef double before = self.objective()
        cdef bint is_extrapolated = self.select(lam)
        self.route.choose(lam, self.history.next_estimate, True)
        self.route.begin_step()
        self.point.save()
        # For least squares an extrapolation's correlations are exact, so descent needs no evaluation to start from.
        cdef bint by_model = not self.route.is_implicit() or (
            self.route.method == DESCENT and self.point.loss.quadratic and self.penalty.convex and is_extrapolated
        )
        if by_model:
            self.predict_by_hessian(lam, tol, is_extrapolated)
        else:
            self.predict_by_extrapolation(lam)
        self.screened = <Py_ssize_t> self.screen.n_kept
        if self.concavity is not None:
            self.concavity.restore(self.route.members)
        self.found = self.certificate.measure(lam)
        if not self.objective() <= before + self.accuracy.slack:
            self.point.retreat(0)
            self.found, self.must_rebuild = self.certificate.measure(lam), True
        return self.converge(lam, tol, by_model)

    cdef int select(self, double lam) except -1 nogil:
        """Extrapolate the path and screen; return whether the model should start from the extrapolation."""
        cdef bint is_hessian = self.screen.rule == HESSIAN, is_implicit = self.route.is_implicit()
        # The lasso for least squares is piecewise linear. Curves need a third point, but inexact solves spoil it.
        cdef bint is_exact = self.route.method == ACTIVE_SET
        cdef bint is_linear = self.point.loss.quadratic and is_exact and not self.penalty.has_ridge
        cdef Py_ssize_t points = 1 if not is_hessian else 2 if is_linear or is_implicit else 3
        cdef double strong = 2 * lam - self.history.last_lambda()
        points = self.history.extrapolate(lam, points, not is_linear)
        if is_implicit and is_hessian:  # with thousands active, the strong set is most of the block
            self.screen.select(lam, self.history, lam, IMPLICIT_REACH)
        else:
            self.screen.select(lam, self.history, strong, self.route.reach)
        if self.screen.rule == GAP_SAFE and self.accuracy.has_gap(lam) and self.point.loss.smoothness:
            self.found = self.certificate.measure(lam)
            self.certificate.shrunk_gap(&self.found, &self.gap)
            self.screen.drop_safely(lam, self.gap.value, self.found.shrink)
        return points > 1 and not is_linear and self.warm_starts

    cdef int predict_by_hessian(self, double lam, double tol, bint is_extrapolated) except -1 nogil:
        cdef double tolerance = self.model_tolerance(tol, INFINITY)
        self.route.admit_expected(lam, self.history, self.screen.rule == HESSIAN)
        self.screen.track(self.route.members)
        if self.concavity is not None:
            self.concavity.rescale(self.route.members)
            self.concavity.linearise(self.route.members, self.history.next_beta, lam, True)
        if is_extrapolated:
            self.route.model.centre_ahead(self.history, lam)
        else:
            self.route.model.centre(self.history.last_estimate())
        if self.screen.rule == HESSIAN:
            self.route.model.warm_start(lam, tolerance)
            self.screen.apply_hessian_rule(
                self.route.members, self.route.model.correlation, lam, self.history.last_lambda()
            )
        if self.warm_starts or self.screen.rule != HESSIAN:
            self.route.model.minimise(lam, tolerance)
            self.point.move(self.route.members, self.route.model.x)
        return self.point.evaluate()

    cdef int predict_by_extrapolation(self, double lam) except -1 nogil:
        """The secant stands in for the Hessian's warm start, and the correlations there for its estimates."""
        if self.warm_starts:
            self.point.extrapolate(self.history, lam)
        self.point.evaluate(False)
        self.route.admit_violators((IMPLICIT_ADMISSION if self.screen.rule == HESSIAN else 1) * lam)
        if self.screen.rule == HESSIAN:
            self.screen.keep_all(self.route.members)
        return 0

    cdef int converge(self, double lam, double tol, bint is_minimised) except -1 nogil:
        """Correct the point until it is accurate on the tracked groups, and none of the rest violates.

        It gives up after PATIENCE corrections in a row that lower neither the KKT residual nor the objective. If by
        then the residual is down to rounding error, the step may still stand.
        """
        cdef double residual, best_residual = INFINITY, best_objective = INFINITY
        cdef Py_ssize_t idle = 0, corrections = 0, unpenalised_steps = 0
        cdef Py_ssize_t patience = PATIENCE if self.concavity is None else CONCAVE_PATIENCE
        cdef bint is_solved, has_fallen
        while True:
            self.route.admit_violators(lam)
            if self.concavity is not None:
                self.concavity.rescale(self.route.members)
                self.found = self.certificate.measure(lam)
            residual = self.found.kkt_residual
            # An extrapolation alone may lie within tol, yet freeze the deviance and trip the early stop.
            is_solved = (corrections or is_minimised) and self.is_accurate(tol)
            if is_solved or (idle >= patience and self.accuracy.is_near_rounding(residual)):
                if not self.accuracy.is_dual_feasible(&self.found, tol) and unpenalised_steps < MOST_UNPENALISED_STEPS:
                    self.unpenalised.step(self.found.unpenalised, self.accuracy.doubt, unpenalised_steps > 0)
                    unpenalised_steps += 1
                elif self.screen.check_rest(lam) == 0:
                    return self.conclude(tol, is_solved)
                self.found = self.certificate.measure(lam)
                continue
            if self.accuracy.needs_precision(&self.gap, tol):
                return TOO_ROUNDED
            if self.meter.exhausted():
                return OUT_OF_PASSES
            if idle >= patience:
                return OUTSIDE_DOMAIN if self.left_domain else STALLED
            has_fallen = self.objective() < best_objective - self.accuracy.slack
            idle = 0 if has_fallen or residual < PROGRESS * best_residual else idle + 1
            if idle % IDLE_BEFORE_REBUILD == IDLE_BEFORE_REBUILD - 1:
                self.must_rebuild = True
            if idle == IDLE_BEFORE_REBUILD and self.penalty.convex:
                self.route.avoid_descent()
            best_objective = min(best_objective, self.objective())
            self.correct(lam, tol, corrections == 0, self.found.on_support > best_residual / 2)
            best_residual, corrections = min(best_residual, residual), corrections + 1

    cdef int is_accurate(self, double tol) except -1 nogil:
        """Whether the support is right, the coefficients have settled, and the gap, or without one the KKT residual,
        is within `tol`. The cheaper tests come first; the last leaves its result in `gap`.
        """
        cdef const Measurement* found = &self.found
        cdef bint has_gap = self.accuracy.has_gap(found.lam)
        cdef Step step
        self.gap.value = NAN
        if self.accuracy.is_exact(found, tol):
            return True
        if not self.accuracy.has_support(found):
            return False
        if has_gap and not self.certificate.least_gap(found) <= self.accuracy.allowed_gap(tol):
            return False
        if not has_gap and not found.kkt_residual <= self.accuracy.allowed_residual(found, tol):
            return False
        if found.kkt_residual > (SOLVED_SHARE if self.point.loss.quadratic else TIE) * found.lam * tol:
            if self.route.model.next_step(found.lam, &step):
                if not self.accuracy.is_small_step(found, tol, step.gain, step.longest):
                    return False
            elif found.kkt_residual > 2 * self.accuracy.settled_residual(found, tol):
                return False
            # Any other model has been solved that far, and it is exact along a flat direction.
            elif self.route.is_implicit() and found.kkt_residual > 2 * self.accuracy.flat_residual(found, tol):
                return False
        if has_gap:
            self.certificate.gap(found, &self.gap)
        return not has_gap or self.gap.value <= self.accuracy.allowed_gap(tol)

    cdef int conclude(self, double tol, bint is_solved) except -1 nogil:
        """Settle the gap of a step that is as good as it will get. Only near lambda = 0 may it go without one."""
        if not self.accuracy.has_gap(self.found.lam):
            self.gap.value = NAN
            return SOLVED
        if not (is_solved and isfinite(self.gap.value)):
            self.certificate.gap(&self.found, &self.gap)
        if self.accuracy.needs_precision(&self.gap, tol):
            return TOO_ROUNDED
        cdef bint is_valid = self.accuracy.is_dual_feasible(&self.found, tol)
        if is_valid or self.accuracy.is_near_rounding(self.found.unpenalised):
            if self.gap.value <= max(tol, SMALLEST_TOL) * self.accuracy.null_loss:
                return SOLVED
        self.gap.value = NAN
        return SOLVED if self.found.lam <= self.accuracy.near_zero else STALLED

    cdef int correct(self, double lam, double tol, bint is_first, bint is_slow) except -1 nogil:
        """Take one proximal Newton step: minimise the model centred on the point, then search along that move."""
        if not (is_first and self.route.is_implicit()):  # or else nothing has been tried since the last choice
            self.route.choose(lam, self.point.correlation, False)
        if self.route.members.count == 0:  # the method has changed
            self.route.admit_violators(lam)
        self.route.begin_correction(is_first, is_slow, self.must_rebuild)
        self.must_rebuild = False
        cdef double tolerance = self.model_tolerance(tol, self.found.kkt_residual)
        if self.concavity is not None:
            self.concavity.rescale(self.route.members)
            self.concavity.linearise(self.route.members, self.point.beta, lam, is_first)
            self.found = self.certificate.measure(lam)
        self.point.save()
        self.route.model.centre(self.point.correlation)
        self.route.model.minimise(lam, tolerance)
        self.point.move(self.route.members, self.route.model.x)
        self.meter.count_pass()
        return self.search_line(lam)

    cdef double model_tolerance(self, double tol, double residual) noexcept nogil:
        """The KKT residual to solve the model to, starting from `residual`."""
        cdef double allowed = self.accuracy.allowed_residual(&self.found, tol)
        cdef bint is_loose = self.route.method == DESCENT or not self.penalty.is_scalar
        cdef double share = LOOSE_MODEL_SHARE if is_loose else COSTLY_MODEL_SHARE
        cdef double tolerance, settled = self.accuracy.settled_residual(&self.found, tol)
        cdef double flat = self.accuracy.flat_residual(&self.found, tol)
        if not self.route.is_implicit():
            tolerance = min(CHEAP_MODEL_SHARE * min(allowed, settled), CHEAP_REDUCTION * residual, flat)
        else:  # go no further than the model can be trusted
            tolerance = min(share * allowed, COSTLY_REDUCTION * residual, flat)
            if not self.point.loss.quadratic:
                tolerance = max(tolerance, MODEL_ERROR * residual)
        return max(tolerance, self.accuracy.noise)

    cdef int search_line(self, double lam) except -1 nogil:
        """Halve the move from the saved point until it gains a fair part of what its gradient promised (Armijo).

        The loss can be noisier than its gradient, so a move that halves the KKT residual may seem to lose a little.
        """
        cdef Py_ssize_t halving
        cdef double promised, before = self.objective(), penalty_before = self.found.penalty
        cdef double residual_before = self.found.kkt_residual
        # A concave path jumps far for a small gain. Its model is exact for least squares, and needs no such test.
        cdef double share = 0 if self.point.loss.quadratic and not self.penalty.convex else ARMIJO
        self.point.evaluate()
        self.left_domain = not isfinite(self.point.value)
        for halving in range(HALVINGS + 1):
            self.found = self.certificate.measure(lam)
            promised = self.point.linear_gain() + penalty_before - self.found.penalty
            if self.objective() <= before - share * max(promised, 0.0) + self.accuracy.slack:
                break
            if self.found.kkt_residual < residual_before / 2 and self.objective() <= before + self.accuracy.doubt:
                break
            self.must_rebuild = True
            self.point.retreat(0.5 if halving < HALVINGS - 1 else 0)
        return 0

    cdef double objective(self) noexcept nogil:
        return self.point.value + self.found.penalty
