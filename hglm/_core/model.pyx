"""Coordinate descent on a quadratic model of the loss, plus the penalty."""

from libc.string cimport memcpy

from hglm._core.arena cimport Arena
from hglm._core.blas cimport axpy, dot, solve_definite
from hglm._core.penalty cimport clip, norm, scalar_violation

cdef enum:
    LONGEST_DESCENT = 200  # then the solver looks at the data again, and at whether this model pays


cdef class Model:
    """The model covers some variables, its members, each in a slot; a group's slots are adjacent.

    A subclass stores the quadratic, and gives `slope`, `shift` and `multiply`. A sweep skips slots that are `resting`.
    """

    def __init__(self, Point point, Penalty penalty):
        self.point, self.penalty, self.meter = point, penalty, point.meter
        cdef Py_ssize_t i, room = point.variables
        cdef Arena arena = point.arena
        self.members, self.slot_of, self.resting = arena.indices(room), arena.indices(room, -1), arena.flags(room)
        self.x, self.target = arena.doubles(room), arena.doubles(room)
        self.diagonal, self.step_curvature = arena.doubles(room), arena.doubles(room)
        self.terms = <Term*> arena.zeros((room + 1) * sizeof(Term))
        for i in range(MEMORY + 1):
            self.iterates[i] = arena.doubles(room)

    cdef void clear(self) noexcept nogil:
        cdef Py_ssize_t slot
        for slot in range(self.size):
            self.slot_of[self.members[slot]] = -1
        self.size = 0

    cdef void admit(self, Py_ssize_t variable) noexcept nogil:
        """Make the group that starts at `variable` a member, from the next `linearise` on."""
        cdef Py_ssize_t k
        if self.slot_of[variable] < 0:
            for k in range(self.penalty.group):
                self.slot_of[variable + k] = self.size
                self.members[self.size] = variable + k
                self.size += 1

    cdef int linearise(self) except -1 nogil:
        """Centre the model on the point."""
        cdef Py_ssize_t slot
        for slot in range(self.size):
            self.x[slot] = self.point.beta[self.members[slot]]
            self.terms[slot] = self.penalty.terms[self.members[slot]]
        return 0

    cdef int minimise(self, double lam, double tolerance) except -1 nogil:
        """Bring the model's KKT residual down to `tolerance`, and move the point's coefficients there."""
        self.descend(lam, tolerance, LONGEST_DESCENT)
        self.publish()
        return 0

    cdef double slope(self, Py_ssize_t slot) noexcept nogil:
        """Minus the quadratic's derivative at x."""
        return 0

    cdef void shift(self, Py_ssize_t slot, double step) noexcept nogil:
        """Bring the slopes up to date with a step in x."""

    cdef int multiply(self, const double* steps, double* out) except -1 nogil:
        """out = the quadratic's Hessian times `steps`. Only for a grouped penalty."""
        return 0

    cdef double sweep(self, double lam) except -1 nogil:
        """Minimise over each group in turn; return the largest KKT residual met on the way."""
        cdef Py_ssize_t slot
        cdef const Term* term
        cdef double old, new, slope, violation, worst = 0
        for slot in range(self.size):
            if self.resting[slot]:
                continue
            if self.penalty.group > 1:
                if slot % self.penalty.group == 0:
                    worst = max(worst, self.update_group(slot, lam))
                continue
            term, old, slope = &self.terms[slot], self.x[slot], self.slope(slot)
            violation = scalar_violation(term, old, slope, lam)
            if violation > self.noise:
                worst = max(worst, violation)
                new = coordinate_minimum(term, old, slope, self.step_curvature[slot], lam)
                self.shift(slot, new - old)
                self.x[slot] = new
        self.meter.passes += 1
        self.meter.spend(self.sweep_cost)
        return worst

    cdef double update_group(self, Py_ssize_t slot, double lam) noexcept nogil:
        cdef Py_ssize_t k, variable = self.members[slot], group = self.penalty.group
        cdef double* target = self.target
        cdef double curvature = 0, violation
        for k in range(group):
            target[k] = self.slope(slot + k)
            curvature = max(curvature, self.step_curvature[slot + k])
        violation = self.penalty.violation(variable, &self.x[slot], target, lam)
        if violation <= self.noise:
            return 0
        for k in range(group):
            target[k] += curvature * self.x[slot + k]
        self.penalty.shrink_group(variable, target, curvature, lam)
        for k in range(group):
            self.shift(slot + k, target[k] - self.x[slot + k])
            self.x[slot + k] = target[k]
        return violation

    cdef int descend(self, double lam, double tolerance, Py_ssize_t most_sweeps) except -1 nogil:
        """Return whether the sweeps reached the tolerance."""
        cdef Py_ssize_t _sweep, stored = 0
        for _sweep in range(most_sweeps):
            if self.meter.exhausted():
                break
            if self.sweep(lam) <= tolerance:
                return True
            memcpy(self.iterates[stored], self.x, self.size * sizeof(double))
            stored += 1
            if stored > MEMORY:
                self.accelerate(lam)
                stored = 0
        return 0

    cdef void accelerate(self, double lam) noexcept nogil:
        """Anderson extrapolation: try the mix of the last iterates whose sweeps cancel best."""
        cdef double products[MEMORY * MEMORY]
        cdef double weights[MEMORY]
        cdef double total = 0, share = 0, mixed
        cdef Py_ssize_t a, b, slot
        cdef const Term* term
        for a in range(MEMORY):  # each iterate becomes its difference from the next
            axpy(self.size, -1, self.iterates[a + 1], self.iterates[a])
            for b in range(a + 1):
                products[b * MEMORY + a] = dot(self.size, self.iterates[a], self.iterates[b])
        for a in range(MEMORY):
            products[a * MEMORY + a] *= 1 + 1e-10
            weights[a] = 1
        if not solve_definite(MEMORY, products, MEMORY, weights):
            return
        for a in range(MEMORY):
            total += weights[a]
        memcpy(self.target, self.x, self.size * sizeof(double))
        for a in range(1, MEMORY):
            share += weights[a - 1] / total
            axpy(self.size, share, self.iterates[a], self.target)
        for slot in range(self.size):
            term, mixed = &self.terms[slot], self.target[slot]
            if self.resting[slot]:
                mixed = self.x[slot]
            elif term.l1 > 0 and (self.x[slot] == 0 or (mixed * self.x[slot] < 0 and self.penalty.group == 1)):
                mixed = 0
            self.iterates[0][slot] = clip(term, mixed)
        if not self.move_to(self.iterates[0], lam) < 0:
            self.move_to(self.iterates[MEMORY], lam)

    cdef double move_to(self, const double* target, double lam) noexcept nogil:
        """Move x to `target`, and return the change in the model's objective."""
        cdef Py_ssize_t slot, group = self.penalty.group
        cdef const Term* term
        cdef double old, new, step, change = 0
        for slot in range(self.size):
            term = &self.terms[slot]
            if group == 1 or slot % group == 0:
                old, new = norm(&self.x[slot], group), norm(target + slot, group)
                change += lam * (new - old) * (term.l1 + term.l2 * (new + old) / 2)
            step = target[slot] - self.x[slot]
            if step != 0:
                change += step * (step * self.diagonal[slot] / 2 - self.slope(slot))
                self.shift(slot, step)
                self.x[slot] = target[slot]
        return change

    cdef void publish(self) noexcept nogil:
        cdef Py_ssize_t slot
        for slot in range(self.size):
            self.point.beta[self.members[slot]] = self.x[slot]
