"""The interface of a model: a quadratic in place of the loss, plus the penalty, and a way to minimise their sum.

Minimising it and evaluating again is a proximal Newton step (Lee, Sun and Saunders 2014, SIAM J. Optim. 24).
"""

from hglm._core.support.blas cimport axpy


cdef class Model:
    """By the members' slots, `x` is the model's iterate and `correlation` is minus the quadratic's gradient there."""

    def __init__(self, Point point, Penalty penalty, GroupSet members, Hessian hessian, double noise):
        self.point, self.penalty, self.members, self.hessian, self.noise = point, penalty, members, hessian, noise
        self.meter, self.arena = point.meter, Arena()
        self.x, self.correlation = self.arena.doubles(point.variables), self.arena.doubles(point.variables)
        self.direction, self.image = self.arena.doubles(point.variables), self.arena.doubles(point.variables)

    cdef void expire(self) noexcept nogil:
        """Have the next `centre` start from the point's curvature."""
        self.hessian.expire()

    cdef int keep(self, const Py_ssize_t* slots, Py_ssize_t count) except -1 nogil:
        """The members that had these slots are all that are left. The others were at 0."""
        self.hessian.keep(slots, count)
        return 0

    cdef int centre(self, const double* correlation) except -1 nogil:
        """Make the model agree with the loss at the point, which has these correlations, and start there."""
        self.members.gather(self.point.beta, self.x)
        self.members.gather(correlation, self.correlation)
        return self.hessian.refresh()

    cdef int centre_ahead(self, History history, double lam) except -1 nogil:
        """Make it agree with the history's extrapolation instead, and start as near there as the penalty allows."""
        cdef Py_ssize_t slot
        cdef bint has_moved = False
        self.hessian.refresh()
        history.project(self.members, lam, self.x)
        self.members.gather(history.next_estimate, self.correlation)
        for slot in range(self.members.size):
            self.direction[slot] = history.next_beta[self.members.variables[slot]] - self.x[slot]
            has_moved = has_moved or self.direction[slot] != 0
        if has_moved:
            self.hessian.multiply(self.direction, self.image)
            axpy(self.members.size, 1, self.image, self.correlation)
        return 0

    cdef int warm_start(self, double lam, double tolerance) except -1 nogil:
        """Take a Newton step on the support alone. The correlations there are the Hessian rule's estimates
        (Larsson and Wallin 2022, sections 3.3 and 3.3.2).
        """
        return 0

    cdef int minimise(self, double lam, double tolerance) except -1 nogil:
        """Bring the model's KKT residual down to `tolerance`, or as far as a bounded effort can."""
        return 0

    cdef int next_step(self, double lam, Step* step) except -1 nogil:
        """Size up a Newton step from the point, and leave it in `direction`. Return whether that was cheap to do."""
        return False
