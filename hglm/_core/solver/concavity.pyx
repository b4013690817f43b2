"""What a concave penalty needs of the loss: its curvature in each variable, and whether that outweighs the concavity.

Both follow Breheny and Huang (2011), Ann. Appl. Stat. 5, sections 3.2 and 4.2. The groups are single variables.

Where that curvature depends on the coefficients, a solution need not minimise the objective for its own curvatures,
so minimising and rescaling in turn can jump about for ever. The models then get a weighted lasso instead (the local
linear approximation of Zou and Li 2008, Ann. Statist. 36), whose solution is continuous in its weights.
"""

cimport cython
from libc.math cimport fabs, sqrt

from hglm._core.matrix.symmetric cimport entry
from hglm._core.penalty.base cimport Piece
from hglm._core.solver.group_set cimport add
from hglm._core.support.blas cimport cholesky

from hglm._core import tuning

cdef double STALE_MARGIN = tuning.STALE_MARGIN, JITTER = tuning.JITTER, NS_PER_FLOP = tuning.NS_PER_FLOP
cdef double LEAST_REWEIGHTING = tuning.LEAST_REWEIGHTING, MOST_REWEIGHTING = tuning.MOST_REWEIGHTING


@cython.final
cdef class Concavity:
    def __init__(self, Point point, Penalty penalty, means):
        """`means` are those of the block's columns, which standardising would take off."""
        self.point, self.penalty, self.means, self.memory = point, penalty, means, Buffer()
        self.moments, self.ever_active = Moments(point, means.any()), GroupSet(penalty)
        self.hessian = StoredHessian(point, self.ever_active)
        self.arena = Arena()
        self.reliefs, self.errors = self.arena.doubles(penalty.groups), self.arena.doubles(penalty.groups)

    cdef double curvature(self, Py_ssize_t variable) noexcept nogil:
        cdef double mean = self.means[self.penalty.column[variable]]
        return self.moments.squares[variable] - mean * (2 * self.moments.sums[variable] - mean * self.moments.totals[0])

    cdef int rescale(self, GroupSet groups) except -1 nogil:
        """Give these variables the penalty that goes with the curvature at the point."""
        if self.evaluation != self.point.evaluations and not self.point.loss.quadratic:
            self.moments.forget()
        self.evaluation = self.point.evaluations
        self.moments.update(groups)
        self.restore(groups)
        return 0

    cdef void restore(self, GroupSet groups) noexcept nogil:
        """Go back to the penalty of the last `rescale`."""
        cdef Py_ssize_t i
        for i in range(groups.count):
            self.penalty.rescale(groups.groups[i], self.curvature(groups.groups[i]))

    cdef double tangent(self, Py_ssize_t group, double beta, double lam) noexcept nogil:
        """The weight on l1 at which a lasso has the penalty's derivative."""
        cdef Piece piece = self.penalty.piece(group, fabs(beta), True, lam)
        cdef double derivative = piece.offset + (piece.curvature - lam * self.penalty.l2[group]) * fabs(beta)
        return derivative / (lam * self.penalty.l1[group]) if lam * self.penalty.l1[group] > 0 else 1

    cdef void linearise(self, GroupSet groups, const double* beta, double lam, bint is_first) noexcept nogil:
        """Move the weights a `share` of the way to the tangents at `beta`, which the last two moves suggest
        (Barzilai and Borwein 1988, IMA J. Numer. Anal. 8). It follows `rescale`.

        `reliefs` are 1 less the weights, and `errors` are the tangents less the weights.
        """
        cdef Py_ssize_t i, group
        cdef double error, factor, along = 0, square = 0
        if self.point.loss.quadratic:
            return
        for i in range(groups.count):
            group = groups.groups[i]
            error = self.tangent(group, beta[group], lam) - (1 - self.reliefs[group])
            along += self.errors[group] * (self.errors[group] - error)
            square += (self.errors[group] - error) ** 2
            self.errors[group] = error
        factor = min(along / square, 2.0) if along > 0 else 2 if self.share < 1 else 1
        self.share = 1 if is_first else min(max(factor * self.share, LEAST_REWEIGHTING), MOST_REWEIGHTING)
        for i in range(groups.count):
            group = groups.groups[i]
            self.reliefs[group] = min(max(self.reliefs[group] - self.share * self.errors[group], 0.0), 1.0)
            self.penalty.linearise(group, 1 - self.reliefs[group])

    cdef int is_locally_convex(self, double lam) except -1 nogil:
        """Whether the Hessian on the support, less the penalty's greatest concavity, is positive definite.

        An earlier Hessian, brought to the present diagonal, is trusted to say so only with a margin.
        """
        cdef Py_ssize_t i, group
        for i in range(self.point.tracked.count):
            group = self.point.tracked.groups[i]
            if self.point.beta[group] != 0 or (group == 0 and self.point.block.has_intercept):
                add(self.ever_active, group)
        if not self.point.loss.quadratic:
            if self.outweighs(lam, STALE_MARGIN):
                return True
            self.hessian.expire()
        return self.outweighs(lam, 1)

    cdef int outweighs(self, double lam, double margin) except -1 nogil:
        cdef Py_ssize_t a, b, slot, variable, count = 0, size = self.ever_active.size
        self.hessian.refresh()
        cdef Py_ssize_t* slots = <Py_ssize_t*> self.memory.reserve(size * (size + 2))
        cdef double* scale = self.memory.data + size
        cdef double* matrix = scale + size
        cdef double own, concavity
        for slot in range(size):
            variable = self.ever_active.variables[slot]
            if self.point.beta[variable] != 0 or (variable == 0 and self.point.block.has_intercept):
                slots[count], scale[count] = slot, 1
                if margin > 1 and not self.point.loss.couples_rows:
                    scale[count] = sqrt(self.moments.squares[variable] / entry(self.hessian.matrix, slot, slot))
                count += 1
        for a in range(count):
            for b in range(a, count):
                matrix[a * count + b] = scale[a] * scale[b] * entry(self.hessian.matrix, slots[a], slots[b])
            variable, own = self.ever_active.variables[slots[a]], matrix[a * count + a]
            concavity = margin * self.penalty.concavity * self.curvature(variable)
            matrix[a * count + a] += lam * self.penalty.l2[variable]
            matrix[a * count + a] += -concavity if lam * self.penalty.l1[variable] > 0 else JITTER * own
        self.point.meter.spend(NS_PER_FLOP * count * count * count / 2)
        return count == 0 or cholesky(count, matrix, count)
