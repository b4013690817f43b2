"""The model whose Hessian is stored, so that coordinate descent and Newton steps never read the data."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from hglm._core.blas cimport axpy, symv
from hglm._core.group_newton cimport minimise_groups
from hglm._core.hessian cimport fill_hessian, hessian_cost
from hglm._core.model cimport Model
from hglm._core.newton cimport Newton, inversion_cost
from hglm._core.penalty cimport Penalty, scalar_violation
from hglm._core.point cimport Point
from hglm._core.screening cimport Screen
from hglm._core.simd cimport odd_lines

from hglm._core.arena import aligned_zeros

cdef enum:
    PATIENCE = 30  # rounds without a new best KKT residual
    PLAIN_SWEEPS = 1000

cdef double LEAST_CURVATURE = 1e-300, NS_PER_ENTRY = 0.4


@cython.final
cdef class GramModel(Model):
    """The Hessian is X' W X for the W frozen at its last build. Members admitted later get their rows from
    the same W, so it stays positive semi-definite however stale it is.

    Only members in the screen's working set move; the others are there for their slopes.
    """

    def __init__(self, Point point, Penalty penalty, Screen screen, newton_steps, sweep_updates):
        Model.__init__(self, point, penalty)
        self.working = screen.working
        self.frozen, self.slopes = point.arena.doubles(point.loss.curvature_size), point.arena.doubles(point.variables)
        self.takes_newton_steps = newton_steps
        self.newton = Newton(self, sweep_updates)
        self.newton.slopes = self.slopes
        self.grow()

    cdef void clear(self) noexcept nogil:
        Model.clear(self)
        self.expire()

    cdef void expire(self) noexcept nogil:
        """Have the next `linearise` build the Hessian anew."""
        self.is_frozen = False
        self.known = 0
        self.newton.reset()

    cdef double build_cost(self) noexcept nogil:
        return hessian_cost(self.point, self.members, self.size) + inversion_cost(self.newton.inverse.size)

    cdef int grow(self) except -1:
        cdef Py_ssize_t capacity = odd_lines(min(max(2 * self.size, 256), self.size + 512, self.point.variables + 1))
        hessian = aligned_zeros(capacity, capacity)
        if self.known:
            hessian[:self.known, :self.known] = self.hessian[:self.known, :self.known]
        self.hessian = hessian
        return self.newton.attach(hessian)

    cdef int linearise(self) except -1 nogil:
        cdef Py_ssize_t slot, k, first, group = self.penalty.group
        if self.size >= self.hessian.shape[0]:
            with gil:
                self.grow()
        if not self.is_frozen:
            memcpy(self.frozen, self.point.curvature, self.point.loss.curvature_size * sizeof(double))
            self.is_frozen = True
        fill_hessian(
            self.point, self.frozen, self.members, self.known, self.size, &self.hessian[0, 0],
            self.hessian.shape[1],
        )
        for slot in range(self.known, self.size):
            self.diagonal[slot] = self.hessian[slot, slot]
            first = slot if group == 1 else slot - slot % group
            self.step_curvature[slot] = LEAST_CURVATURE
            for k in range(group):  # Gershgorin's bound on the group's largest eigenvalue
                self.step_curvature[slot] += fabs(self.hessian[slot, first + k])
        self.known = self.size
        self.newton.restart(self.size)
        for slot in range(self.size):
            self.slopes[slot] = self.point.slope[self.members[slot]]
        self.just_stepped = False
        return Model.linearise(self)

    cdef int anchor(self, const double* beta, const double* slope) except -1 nogil:
        """After `linearise`, make the model's slope at `beta` equal `slope`. x stays where it is."""
        cdef Py_ssize_t slot, count = 0
        for slot in range(self.size):
            self.slopes[slot] = slope[self.members[slot]]
            self.newton.moved[count], self.newton.steps[count] = slot, beta[self.members[slot]] - self.x[slot]
            count += self.newton.steps[count] != 0
        self.newton.multiply(count)
        axpy(self.size, 1, self.newton.product, self.slopes)
        return self.meter.spend(NS_PER_ENTRY * count * self.size)

    cdef double slope(self, Py_ssize_t slot) noexcept nogil:
        return self.slopes[slot]

    cdef void shift(self, Py_ssize_t slot, double step) noexcept nogil:
        axpy(self.size, -step, &self.hessian[slot, 0], self.slopes)

    cdef int multiply(self, const double* steps, double* out) except -1 nogil:
        symv(self.size, &self.hessian[0, 0], self.hessian.shape[1], steps, out)
        return 0

    cdef int warm_start(self, double lam, double* expected) except -1 nogil:
        """Take the Newton step on the present support, and write the members' slopes there, by variable.

        Those are the Hessian rule's estimates. A grouped penalty has no inverse, and leaves `expected` alone.
        """
        cdef Py_ssize_t slot
        if self.penalty.group == 1:
            self.just_stepped = self.newton.step(lam)
            for slot in range(self.size):
                expected[self.members[slot]] = self.slopes[slot]
        return 0

    cdef int minimise(self, double lam, double tolerance) except -1 nogil:
        cdef Py_ssize_t slot
        if self.takes_newton_steps and self.penalty.group == 1:
            self.alternate(lam, tolerance)
        else:
            for slot in range(self.size):
                self.resting[slot] = not self.working[self.members[slot]]
            self.sweep_cost = NS_PER_ENTRY * self.size * self.size + 1
            if self.takes_newton_steps:
                minimise_groups(self, &self.hessian[0, 0], self.hessian.shape[1], lam, tolerance)
            else:
                self.descend(lam, tolerance, PLAIN_SWEEPS)
        self.publish()
        return 0

    cdef int alternate(self, double lam, double tolerance) except -1 nogil:
        """Let coordinate descent find the support, and Newton steps finish the solve on it."""
        cdef Py_ssize_t slot, idle = 0
        cdef double inside = 0, outside, best = INFINITY
        cdef bint stepped = self.just_stepped or self.newton.step(lam)
        self.just_stepped = False
        self.sweep_cost = NS_PER_ENTRY * self.size
        while idle < PATIENCE and not self.meter.exhausted():
            outside = self.worst_violation(lam, &inside)
            if max(inside, outside) <= tolerance:
                break
            idle = 0 if max(inside, outside) < 0.9 * best else idle + 1
            best = min(best, max(inside, outside))
            if outside > tolerance or not stepped:
                for slot in range(self.size):
                    self.resting[slot] = (
                        not self.working[self.members[slot]] or (stepped and self.newton.position[slot] >= 0)
                    )
                self.sweep(lam)
            else:
                self.meter.passes += 1
            stepped = self.newton.step(lam)
        return 0

    cdef double worst_violation(self, double lam, double* in_basis) noexcept nogil:
        """Return the largest KKT residual outside the Newton basis, and write the largest in it."""
        cdef Py_ssize_t slot
        cdef double violation
        cdef double worst[2]
        worst[0] = worst[1] = 0
        for slot in range(self.size):
            violation = scalar_violation(&self.terms[slot], self.x[slot], self.slopes[slot], lam)
            violation *= self.working[self.members[slot]]
            if violation > worst[self.newton.position[slot] >= 0]:
                worst[self.newton.position[slot] >= 0] = violation
        in_basis[0] = worst[1]
        return worst[0]
