"""What a concave penalty needs of the loss: its curvature in each variable, and whether that outweighs the concavity.

Both follow Breheny and Huang (2011), Ann. Appl. Stat. 5, sections 3.2 and 4.2. The groups are single variables.
"""

cimport cython
from libc.math cimport sqrt

from hglm._core.matrix.symmetric cimport entry
from hglm._core.support.blas cimport cholesky

from hglm._core import tuning

cdef double STALE_MARGIN = tuning.STALE_MARGIN, JITTER = tuning.JITTER, NS_PER_FLOP = tuning.NS_PER_FLOP


@cython.final
cdef class Concavity:
    def __init__(self, Point point, Penalty penalty, means):
        """`means` are those of the block's columns, which standardising would take off."""
        self.point, self.penalty, self.means, self.memory = point, penalty, means, Buffer()
        self.moments, self.ever_active = Moments(point, means.any()), GroupSet(penalty)
        self.hessian = StoredHessian(point, self.ever_active)

    cdef double curvature(self, Py_ssize_t variable) noexcept nogil:
        cdef double mean = self.means[self.penalty.column[variable]]
        return self.moments.squares[variable] - mean * (2 * self.moments.sums[variable] - mean * self.moments.totals[0])

    cdef int rescale(self, GroupSet groups, double share) except -1 nogil:
        """Move the penalty of these variables a `share` of the way to the curvature at the point."""
        cdef Py_ssize_t i
        if self.evaluation != self.point.evaluations and not self.point.loss.quadratic:
            self.moments.forget()
        self.evaluation = self.point.evaluations
        self.moments.update(groups)
        for i in range(groups.count):
            self.penalty.rescale(groups.groups[i], self.curvature(groups.groups[i]), share)
        return 0

    cdef int is_locally_convex(self, double lam) except -1 nogil:
        """Whether the Hessian on the support, less the penalty's greatest concavity, is positive definite.

        An earlier Hessian, brought to the present diagonal, is trusted to say so only with a margin.
        """
        cdef Py_ssize_t i, group
        for i in range(self.point.tracked.count):
            group = self.point.tracked.groups[i]
            if self.point.beta[group] != 0 or (group == 0 and self.point.block.has_intercept):
                self.ever_active.add(group)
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
                    scale[count] = sqrt(self.moments.squares[variable] / entry(self.hessian.matrix, slot, slot)[0])
                count += 1
        for a in range(count):
            for b in range(a, count):
                matrix[a * count + b] = scale[a] * scale[b] * entry(self.hessian.matrix, slots[a], slots[b])[0]
            variable, own = self.ever_active.variables[slots[a]], matrix[a * count + a]
            concavity = margin * self.penalty.concavity * self.curvature(variable)
            matrix[a * count + a] += lam * self.penalty.l2[variable]
            matrix[a * count + a] += -concavity if lam * self.penalty.l1[variable] > 0 else JITTER * own
        self.point.meter.spend(NS_PER_FLOP * count * count * count / 2)
        return count == 0 or cholesky(count, matrix, count)
