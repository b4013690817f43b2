"""Coordinate descent, one group at a time, with no matrix (Friedman, Hastie and Tibshirani 2010, J. Stat. Softw. 33).

A pass is bound by memory, so the members' columns are copied next to each other, times the roots of their weights,
and only the change in the residual is kept. Both are in float32: that perturbs the model's curvature but not its
gradient at the point, so the solver converges to the same solution. A subclass does the passes, on its kind of copy.
"""

from libc.math cimport INFINITY
from libc.string cimport memcpy

from hglm._core.penalty.base cimport Penalty, clip, norm
from hglm._core.solver.group_set cimport GroupSet
from hglm._core.solver.hessian cimport Hessian
from hglm._core.solver.history cimport History
from hglm._core.solver.point cimport Point
from hglm._core.support.blas cimport axpy, cholesky, dot, solve_by_cholesky

from hglm._core import tuning

cdef Py_ssize_t MOST_PASSES = tuning.MOST_PASSES, PLAIN_PASSES = tuning.PLAIN_PASSES
cdef double JITTER = tuning.JITTER

cdef enum:
    DEPTH = 5  # passes between two extrapolations, as in Bertrand and Massias (2021), AISTATS


cdef class Descent(Model):
    """`correlation` stays as it was at the centre. The change in the residual is in multiples of `unit`."""

    def __init__(self, Point point, Penalty penalty, GroupSet members, Hessian hessian, double noise):
        Model.__init__(self, point, penalty, members, hessian, noise)
        self.iterates = Buffer()
        # This keeps the change within float32's range, whatever the units of y. In a GLM, the weights have them too.
        self.unit = (noise / tuning.NOISE) ** (1.0 if point.loss.quadratic else 0.5)

    cdef int pack(self) except -1 nogil:
        """Copy the members' columns, set the change to 0, and set `pass_cost`."""
        return 0

    cdef double descend(self, double lam) noexcept nogil:
        """Move each group in turn to its minimum. Return the largest KKT residual met."""
        return 0

    cdef double try_move(self, const double* step) noexcept nogil:
        """Return how much more this move would change the quadratic than its gradient at the centre foretells."""
        return 0

    cdef void accept_move(self) noexcept nogil:
        """Apply the last move that was tried to the change in the residual."""

    cdef void finish(self) noexcept nogil:
        """Write to x whatever the passes have left implicit."""

    cdef int centre(self, const double* correlation) except -1 nogil:
        Model.centre(self, correlation)
        return self.pack()

    cdef int centre_ahead(self, History history, double lam) except -1 nogil:
        """The first pass brings the extrapolation back within what the penalty allows."""
        self.members.gather(history.next_beta, self.x)
        self.members.gather(history.next_estimate, self.correlation)
        return self.pack()

    cdef int minimise(self, double lam, double tolerance) except -1 nogil:
        cdef Py_ssize_t number, stored = 0, size = self.members.size
        cdef double* iterates = self.iterates.reserve((DEPTH + 1) * size)
        cdef double worst
        for number in range(MOST_PASSES):
            worst = self.descend(lam)
            self.meter.count_pass()
            self.meter.spend(self.pass_cost)
            if worst <= tolerance or self.meter.exhausted():
                break
            if number + 1 >= PLAIN_PASSES:
                memcpy(iterates + stored * size, self.x, size * sizeof(double))
                stored += 1
            if stored > DEPTH:
                self.extrapolate(iterates, lam)
                memcpy(iterates, self.x, size * sizeof(double))
                stored = 1
        self.finish()
        return 0

    cdef int extrapolate(self, double* iterates, double lam) except -1 nogil:
        """Anderson's method: try the mix of the last iterates whose passes cancel best, and keep it if it gains."""
        cdef double products[DEPTH * DEPTH]
        cdef double weights[DEPTH]
        cdef Py_ssize_t a, b, size = self.members.size
        cdef double total = 0, share = 0
        for a in range(DEPTH):  # each iterate becomes its difference from the next
            axpy(size, -1, iterates + (a + 1) * size, iterates + a * size)
            for b in range(a + 1):
                products[b * DEPTH + a] = dot(size, iterates + a * size, iterates + b * size)
            products[a * DEPTH + a], weights[a] = (1 + JITTER) * products[a * DEPTH + a], 1
        if not cholesky(DEPTH, products, DEPTH):
            return 0
        solve_by_cholesky(DEPTH, products, DEPTH, weights)
        for a in range(DEPTH):
            total += weights[a]
        memcpy(self.direction, self.x, size * sizeof(double))
        for a in range(1, DEPTH):
            share += weights[a - 1] / total
            axpy(size, share, iterates + a * size, self.direction)
        self.try_point(self.direction, lam)
        return self.meter.spend(self.pass_cost / 2)

    cdef void try_point(self, double* target, double lam) noexcept nogil:
        """Move to `target`, kept within the limits and to the directions of x, if that lowers the objective."""
        cdef Py_ssize_t i, slot, group, first, stop, size = self.members.size
        cdef double* step = self.image
        cdef double along, rise = 0
        for i in range(self.members.count):
            group, first, stop = self.members.groups[i], self.members.first_slot[i], self.members.first_slot[i + 1]
            along = 0 if self.penalty.l1[group] > 0 else INFINITY
            for slot in range(first, stop):
                along += target[slot] * self.x[slot]
            for slot in range(first, stop):
                target[slot] = clip(self.penalty, self.members.variables[slot], target[slot]) if along > 0 else 0
                step[slot] = target[slot] - self.x[slot]
            rise += self.penalty.value(group, norm(target + first, stop - first), lam)
            rise -= self.penalty.value(group, norm(self.x + first, stop - first), lam)
        if rise - dot(size, step, self.correlation) + self.try_move(step) < 0:
            memcpy(self.x, target, size * sizeof(double))
            self.accept_move()
