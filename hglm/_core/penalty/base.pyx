"""The interface of a penalty: a sum over groups of variables of P(t), for t the 2-norm of a group's coefficients.

A variable is one column's coefficient for one response, and may have limits. The lasso is the case of groups of one.
A subclass gives P, as a function of one number. The geometry of groups and limits is the same for all, and is here
and in the header (Yuan and Lin 2006, JRSS B 68, eq. 2.2 and 2.3, for the KKT conditions).
"""

import numpy as np

from libc.math cimport INFINITY

from hglm._core.support.arena cimport address_of


def dual_weights(const double[:] l1, const double[:] lower, const double[:] upper):
    """Return `rise` and `fall`, for `dual_entry`."""
    both = np.empty((2, l1.shape[0]))
    cdef double[:, ::1] out = both
    cdef Py_ssize_t j
    cdef double inverse
    for j in range(l1.shape[0]):
        inverse = 1 / l1[j] if l1[j] > 0 else 0
        out[0, j], out[1, j] = inverse if upper[j] > 0 else 0, -inverse if lower[j] < 0 else 0
    return both[0], both[1]


cdef class Penalty:
    """Group g holds the variables from `start[g]` to `start[g + 1]`. P has the derivative lambda `l1` at 0, and
    includes a ridge term of lambda `l2` t^2 / 2. A subclass says what the solver may rely on:

    convex     a duality gap exists; otherwise the KKT residual decides, and `rescale` and `linearise` are called
    concavity  the most that P curves downwards, as a share of the loss's curvature in a variable
    """

    def __init__(self, variables):
        """`variables` has the arrays start, l1 and l2 by group, and column, response, lower and upper by variable."""
        start, column, response = [np.ascontiguousarray(a, np.intp) for a in variables[:3]]
        l1, l2, lower, upper = [np.array(a, float) for a in variables[3:]]
        self.groups, self.variables = len(l1), len(column)
        self.is_scalar, self.has_ridge, self.convex = self.groups == self.variables, l2.any(), True
        rise, fall = dual_weights(l1 if self.is_scalar else l1.repeat(np.diff(start)), lower, upper)
        floor = np.where(l1 > 0, 0, INFINITY)
        self.owner = {"lower": lower, "upper": upper, "limits": variables[5:]}
        self.owner["others"] = start, column, response, l1, l2, rise, fall, floor
        self.start, self.column = <Py_ssize_t*> address_of(start), <Py_ssize_t*> address_of(column)
        self.response, self.floor = <Py_ssize_t*> address_of(response), <double*> address_of(floor)
        self.l1, self.l2 = <double*> address_of(l1), <double*> address_of(l2)
        self.lower, self.upper = <double*> address_of(lower), <double*> address_of(upper)
        self.rise, self.fall = <double*> address_of(rise), <double*> address_of(fall)

    @property
    def layout(self):
        """Each variable's column and response."""
        return self.owner["others"][1:3]

    @property
    def has_limits(self):
        """Whether any variable that can move has a limit."""
        lower, upper = self.owner["limits"]
        return bool(((lower < upper) & (np.isfinite(lower) | np.isfinite(upper))).any())

    def restrict(self, is_free):
        """Fix the other variables at 0, and give these their own limits back."""
        self.owner["lower"][:], self.owner["upper"][:] = np.where(is_free, self.owner["limits"], 0)

    cdef Piece piece(self, Py_ssize_t group, double size, bint growing, double lam) noexcept nogil:
        """P's derivative and curvature at `size`, and the kinks on either side. At a kink, `growing` picks the side."""
        return Piece(-INFINITY, INFINITY, 0, 0, 0)

    cdef double value(self, Py_ssize_t group, double size, double lam) noexcept nogil:
        return 0

    cdef double prox(self, Py_ssize_t group, double strength, double curvature, double lam) noexcept nogil:
        """The t >= 0 that minimises curvature t^2 / 2 - strength t + P(t)."""
        return strength / curvature

    cdef double conjugate(self, Py_ssize_t group, double strength, double lam) noexcept nogil:
        """The most that strength t - P(t) can be. Infinity is always allowed, and only loosens the gap."""
        return 0 if strength <= lam * self.l1[group] else INFINITY

    cdef void rescale(self, Py_ssize_t group, double curvature) noexcept nogil:
        """Be the P that goes with the loss's curvature in this group."""

    cdef void linearise(self, Py_ssize_t group, double weight) noexcept nogil:
        """Until the next `rescale`, be the elastic net with this `weight` on l1."""

    cdef Standing standing(
        self, Py_ssize_t group, const double* beta, const double* correlation, double lam
    ) noexcept nogil:
        """Take the group's own coefficients and correlations.

        With the multipliers of its limits in the dual point, the gap has the same form as it has without limits.
        """
        cdef Py_ssize_t k, first = self.start[group], count = self.start[group + 1] - first
        cdef Standing found = Standing(norm(beta, count), 0, 0, 0)
        cdef double free, downhill, per_size = 0
        cdef Piece piece
        if found.size > 0:
            piece = self.piece(group, found.size, True, lam)
            per_size = piece.offset / found.size + piece.curvature
        for k in range(count):
            free, downhill = correlation[k], correlation[k] - per_size * beta[k]
            if is_held(self, first + k, beta[k], downhill):
                free, downhill = per_size * beta[k], 0
            found.inner += free * beta[k]
            if count == 1:
                found.kkt_residual, found.strength = fabs(downhill), fabs(free)
            else:
                found.kkt_residual += downhill * downhill
                found.strength += free * free
        if count > 1:
            found.kkt_residual, found.strength = sqrt(found.kkt_residual), sqrt(found.strength)
        if found.size == 0:
            found.kkt_residual = max(found.kkt_residual - lam * self.l1[group], 0.0)
        return found

    cdef void entry_lambdas(self, const double* correlation, double* out) noexcept nogil:
        """Write every group's. This is the hottest loop over the columns, and for the lasso it vectorises."""
        cdef const double* rise = self.rise
        cdef const double* fall = self.fall
        cdef const double* floor = self.floor
        cdef Py_ssize_t group
        if self.is_scalar:
            for group in range(self.groups):
                out[group] = max(dual_entry(correlation[group], rise[group], fall[group]), floor[group])
        else:
            for group in range(self.groups):
                out[group] = entry_lambda(self, group, correlation + self.start[group])
