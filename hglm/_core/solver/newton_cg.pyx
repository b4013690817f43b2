"""Minimises any model with nothing but products with its Hessian.

Each round takes a Newton step on the groups that are active or want to be, by preconditioned conjugate gradients. A
group that the step would turn round is fixed at 0, and the gradients go on without it (the corrective cycle of Keskar,
Nocedal, Oztoprak and Waechter 2016, Optim. Methods Softw. 31). A step that gains nothing is tried again with more
damping (Levenberg and Marquardt), which in the limit is a projected gradient step.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from hglm._core.penalty.base cimport Penalty, Piece, clip
from hglm._core.solver.group_set cimport GroupSet
from hglm._core.solver.hessian cimport Hessian
from hglm._core.solver.model cimport Model
from hglm._core.solver.newton_system cimport NewtonSystem
from hglm._core.solver.point cimport Point
from hglm._core.support.blas cimport axpy, dot

from hglm._core import tuning

cdef Py_ssize_t MOST_ROUNDS = tuning.MOST_ROUNDS, MOST_ITERATIONS = tuning.MOST_ITERATIONS, CYCLES = tuning.CYCLES
cdef double FORCING = tuning.FORCING, FINAL_SHARE = tuning.FINAL_SHARE, NS_PER_SLOT = tuning.NS_PER_SLOT
cdef double LEAST_DAMPING = tuning.LEAST_DAMPING, FIRST_DAMPING = tuning.FIRST_DAMPING
cdef double DAMPING_FACTOR = tuning.DAMPING_FACTOR, MOST_DAMPING = tuning.MOST_DAMPING


@cython.final
cdef class NewtonCG(Model):
    """`step` is the move from x so far, and `step_image` the loss's Hessian times it."""

    cdef NewtonSystem system
    cdef double damping
    cdef double* step
    cdef double* step_image
    cdef double* residual
    cdef double* solved

    def __init__(self, Point point, Penalty penalty, GroupSet members, Hessian hessian, double noise):
        Model.__init__(self, point, penalty, members, hessian, noise)
        self.system, self.damping = NewtonSystem(point, penalty, members, hessian), LEAST_DAMPING
        self.step, self.step_image = self.arena.doubles(point.variables), self.arena.doubles(point.variables)
        self.residual, self.solved = self.arena.doubles(point.variables), self.arena.doubles(point.variables)

    cdef int keep(self, const Py_ssize_t* slots, Py_ssize_t count) except -1 nogil:
        self.system.forget_factor()
        return Model.keep(self, slots, count)

    cdef int warm_start(self, double lam, double tolerance) except -1 nogil:
        cdef double worst = self.system.describe(self.x, self.correlation, lam, self.damping, False)
        if worst > tolerance:
            self.newton_step(lam, max(FINAL_SHARE * tolerance, FORCING * worst))
        return 0

    cdef int minimise(self, double lam, double tolerance) except -1 nogil:
        cdef Py_ssize_t _round
        cdef double worst
        self.damping = min(self.damping, FIRST_DAMPING)
        for _round in range(MOST_ROUNDS):
            worst = self.system.describe(self.x, self.correlation, lam, self.damping, True)
            if worst <= tolerance or self.damping > MOST_DAMPING or self.meter.exhausted():
                break
            self.newton_step(lam, max(FINAL_SHARE * tolerance, FORCING * worst))
        return 0

    cdef int newton_step(self, double lam, double target) except -1 nogil:
        cdef Py_ssize_t _cycle, slot, size = self.members.size
        memset(self.step, 0, size * sizeof(double))
        memset(self.step_image, 0, size * sizeof(double))
        for _cycle in range(CYCLES):
            self.conjugate_gradients(target)
            if not self.project(lam):
                break
        if self.change(lam) < 0:
            for slot in range(size):
                self.x[slot] = clip(self.penalty, self.members.variables[slot], self.x[slot] + self.step[slot])
            axpy(size, -1, self.step_image, self.correlation)
            self.damping = max(self.damping / DAMPING_FACTOR, LEAST_DAMPING)
        else:
            self.damping = max(self.damping * DAMPING_FACTOR, FIRST_DAMPING)
        return 0

    cdef int conjugate_gradients(self, double target) except -1 nogil:
        """Improve `step` until no group's residual is over `target` (Hestenes and Stiefel 1952)."""
        cdef Py_ssize_t slot, iteration, size = self.members.size
        cdef double* direction = self.direction
        cdef double* solved = self.solved
        cdef double curvature, length, before, left = INFINITY
        self.system.complete(self.step, self.step_image, self.residual)
        for slot in range(size):
            self.residual[slot] = self.system.downhill[slot] * self.system.is_free[slot] - self.residual[slot]
        for iteration in range(MOST_ITERATIONS):
            if self.system.largest_norm(self.residual) <= target or self.meter.exhausted():
                break
            if self.system.consider_factorising(iteration):
                left = INFINITY  # a new preconditioner starts a new sequence
            self.system.precondition(self.residual, solved)
            before, left = left, dot(size, self.residual, solved)
            if before == INFINITY:
                memcpy(direction, solved, size * sizeof(double))
            else:
                length = left / before
                for slot in range(size):
                    direction[slot] = solved[slot] + length * direction[slot]
            self.hessian.multiply(direction, self.image)
            self.system.complete(direction, self.image, solved)
            self.meter.count_pass()
            self.meter.spend(NS_PER_SLOT * size)
            curvature = dot(size, direction, solved)
            if not curvature > 0:
                break
            length = left / curvature
            axpy(size, length, direction, self.step)
            axpy(size, length, self.image, self.step_image)
            axpy(size, -length, solved, self.residual)
        return 0

    cdef int project(self, double lam) except -1 nogil:
        """Fix whatever the step takes through 0 or past a limit. Return whether there was any."""
        cdef Py_ssize_t i, slot, size = self.members.size
        cdef double* correction = self.direction
        cdef double along, end, allowed
        cdef bint has_turned, is_cut = False
        memset(correction, 0, size * sizeof(double))
        for i in range(self.members.count):
            along = 0
            for slot in range(self.members.first_slot[i], self.members.first_slot[i + 1]):
                along += self.system.unit[slot] * (self.x[slot] + self.step[slot])
            has_turned = along < 0 and lam * self.penalty.l1[self.members.groups[i]] > 0
            for slot in range(self.members.first_slot[i], self.members.first_slot[i + 1]):
                end = self.x[slot] + self.step[slot]
                allowed = 0 if has_turned else clip(self.penalty, self.members.variables[slot], end)
                if has_turned or (allowed != end and self.system.is_free[slot]):
                    correction[slot], self.step[slot], is_cut = allowed - end, past(self.x[slot], allowed), True
                    self.system.fix(i, slot)
        if is_cut:
            self.hessian.multiply(correction, self.image)
            axpy(size, 1, self.image, self.step_image)
        return is_cut

    cdef double change(self, double lam) noexcept nogil:
        """The change in the model's objective, in a form that does not cancel for a short step."""
        cdef Py_ssize_t i, slot, group
        cdef double total = 0, before, after, growth
        cdef Piece piece
        for i in range(self.members.count):
            group, before, after, growth = self.members.groups[i], 0, 0, 0
            for slot in range(self.members.first_slot[i], self.members.first_slot[i + 1]):
                total += self.step[slot] * (self.step_image[slot] / 2 - self.correlation[slot])
                before, after = before + self.x[slot] ** 2, after + (self.x[slot] + self.step[slot]) ** 2
                growth += self.step[slot] * (2 * self.x[slot] + self.step[slot])
            if growth == 0:
                continue
            before, after = sqrt(before), sqrt(after)
            piece = self.penalty.piece(group, before, growth > 0, lam)
            if piece.start <= after <= piece.stop:
                total += growth * (piece.offset / (before + after) + piece.curvature / 2)
            else:
                total += self.penalty.value(group, after, lam) - self.penalty.value(group, before, lam)
        return total


cdef inline double past(double start, double end) noexcept nogil:
    """The step from `start` to `end`, rounded so that it does not fall short of a limit."""
    return -start if end == 0 else (end - start) * (1 + 4 * DBL_EPSILON)
