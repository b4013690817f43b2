"""Newton steps on the unpenalised variables alone. A dual point needs their correlations far nearer to 0 than the
solver leaves the others'.
"""

cimport cython

from hglm._core.penalty.base cimport is_penalised
from hglm._core.solver.group_set cimport add

from hglm._core import tuning
from hglm._core.solver.hessian import ImplicitHessian, StoredHessian
from hglm._core.solver.newton_cg import NewtonCG

cdef Py_ssize_t HALVINGS = tuning.HALVINGS
cdef double UNPENALISED_REDUCTION = tuning.UNPENALISED_REDUCTION


@cython.final
cdef class Unpenalised:
    def __init__(self, Point point, Penalty penalty, double noise):
        self.point, self.penalty, self.noise = point, penalty, noise

    cdef int step(self, double residual, double slack, bint rebuilds) except -1 nogil:
        """Step from this KKT residual, and halve the step while it raises the loss by more than `slack`.

        Unless it `rebuilds` the Hessian, it makes do with that of an earlier step.
        """
        cdef Py_ssize_t group, halving
        cdef double highest = self.point.value + slack
        if self.model is None:  # most fits never need it
            with gil:
                self.members = GroupSet(self.penalty)
                for group in range(self.penalty.groups):
                    if not is_penalised(self.penalty, group):
                        add(self.members, group)
                kind = StoredHessian if self.members.size <= tuning.MOST_UNPENALISED else ImplicitHessian
                hessian = kind(self.point, self.members)
                self.model = NewtonCG(self.point, self.penalty, self.members, hessian, self.noise)
        if rebuilds and not self.point.loss.quadratic:
            self.model.expire()
        self.point.save()
        self.model.centre(self.point.correlation)
        self.model.minimise(0, max(UNPENALISED_REDUCTION * residual, self.noise))
        self.point.move(self.members, self.model.x)
        self.point.evaluate()
        for halving in range(HALVINGS + 1):
            if self.point.value <= highest:
                break
            self.point.retreat(0.5 if halving < HALVINGS - 1 else 0)
        return 0
