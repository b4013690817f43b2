"""The last few solutions, extrapolated along the path."""

cimport cython
from libc.math cimport INFINITY, log
from libc.string cimport memcpy

from hglm._core.penalty.base cimport clip

from hglm._core import tuning

cdef double LONGEST_EXTRAPOLATION = tuning.LONGEST_EXTRAPOLATION


@cython.final
cdef class History:
    """An `estimate` is a variable's correlation if that was measured, and otherwise a guess at it.

    Mixing the coefficients and the estimates with the same weights gives a pair that the loss nearly agrees with, as
    if it had been evaluated there. A model centred on that pair only has to be right about what the extrapolation
    missed, so a stale Hessian does little harm.
    """

    def __init__(self, Penalty penalty):
        cdef Py_ssize_t at, room = penalty.variables
        self.penalty, self.arena = penalty, Arena()
        self.next_beta, self.next_estimate = self.arena.doubles(room), self.arena.doubles(room)
        for at in range(DEPTH):
            self.betas[at], self.estimates[at] = self.arena.doubles(room), self.arena.doubles(room)

    cdef void clear(self) noexcept nogil:
        self.count = 0

    cdef void push(
        self, double lam, const double* beta, const double* correlation, const unsigned char* is_measured
    ) noexcept nogil:
        """`is_measured` flags groups, or is NULL for all. Any other is taken to stay as far from entering as it was."""
        cdef Py_ssize_t group, variable, at = self.count % DEPTH
        cdef const Py_ssize_t* start = self.penalty.start
        cdef double* estimate = self.estimates[at]
        cdef const double* last = self.last_estimate() if is_measured else NULL
        cdef double measured, ratio = lam / self.last_lambda() if is_measured else 1
        memcpy(self.betas[at], beta, self.penalty.variables * sizeof(double))
        if is_measured == NULL:
            memcpy(estimate, correlation, self.penalty.variables * sizeof(double))
        elif self.penalty.is_scalar:
            for group in range(self.penalty.groups):  # without a branch, which would be unpredictable
                measured = is_measured[group]
                estimate[group] = measured * correlation[group] + (1 - measured) * ratio * last[group]
        else:
            for group in range(self.penalty.groups):
                for variable in range(start[group], start[group + 1]):
                    estimate[variable] = correlation[variable] if is_measured[group] else ratio * last[variable]
        self.lambdas[at] = lam
        self.count += 1

    cdef double last_lambda(self) noexcept nogil:
        return self.lambdas[(self.count - 1) % DEPTH]

    cdef const double* last_estimate(self) noexcept nogil:
        return self.estimates[(self.count - 1) % DEPTH]

    cdef Py_ssize_t extrapolate(self, double lam, Py_ssize_t points, bint logarithmic) noexcept nogil:
        """Fill `next_beta` and `next_estimate` from a polynomial through up to `points` solutions; return how many."""
        cdef double nodes[DEPTH]
        cdef double weights[DEPTH]
        cdef const double* betas[DEPTH]
        cdef const double* estimates[DEPTH]
        cdef double at = log(lam) if logarithmic else lam
        cdef Py_ssize_t a, b, used = 0
        while used < min(points, self.count):
            nodes[used] = self.lambdas[(self.count - 1 - used) % DEPTH]
            nodes[used] = log(nodes[used]) if logarithmic else nodes[used]
            if used and not 0 < nodes[0] - at < LONGEST_EXTRAPOLATION * (nodes[used] - nodes[used - 1]) < INFINITY:
                break
            used += 1
        for a in range(DEPTH):
            weights[a] = 1 if a < used else 0
            for b in range(used if a < used else 0):
                if b != a:
                    weights[a] *= (at - nodes[b]) / (nodes[a] - nodes[b])
            b = (self.count - 1 - min(a, used - 1)) % DEPTH
            betas[a], estimates[a] = self.betas[b], self.estimates[b]
        mix(self.penalty.variables, weights, betas, self.next_beta)
        if used == 1 and lam < self.last_lambda():
            weights[0] = lam / self.last_lambda()
        mix(self.penalty.variables, weights, estimates, self.next_estimate)
        return used

    cdef void project(self, GroupSet groups, double lam, double* x) noexcept nogil:
        """Write `next_beta` by slot, within its limits, and at 0 for a group that was there or has crossed it."""
        cdef Py_ssize_t i, slot, variable
        cdef const double* last = self.betas[(self.count - 1) % DEPTH]
        cdef double agreement
        for i in range(groups.count):
            agreement = 0
            for slot in range(groups.first_slot[i], groups.first_slot[i + 1]):
                variable = groups.variables[slot]
                x[slot] = clip(self.penalty, variable, self.next_beta[variable])
                agreement += x[slot] * last[variable]
            if agreement <= 0 and lam * self.penalty.l1[groups.groups[i]] > 0:
                for slot in range(groups.first_slot[i], groups.first_slot[i + 1]):
                    x[slot] = 0


cdef void mix(Py_ssize_t size, const double* weights, const double** vectors, double* out) noexcept nogil:
    cdef Py_ssize_t i
    cdef double a = weights[0], b = weights[1], c = weights[2]
    cdef const double* x = vectors[0]
    cdef const double* y = vectors[1]
    cdef const double* z = vectors[2]
    for i in range(size):
        out[i] = a * x[i] + b * y[i] + c * z[i]
