"""Which variables a step works on, and the KKT checks that catch a wrong guess.

The working set is solved for. The strong set (the point's tracked columns) is checked at every
evaluation, and the rest of the block once the strong set has no violation.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

RULES = {"hessian": HESSIAN, "working": WORKING, "strong": STRONG, "gap_safe": GAP_SAFE, "none": NONE}

cdef double GAMMA = 0.01  # the share of the strong rule's margin that the Hessian rule adds


@cython.final
cdef class Screen:
    def __init__(self, rule, Point point, Penalty penalty, norms, ever_active, narrows):
        """`norms` are the columns' weighted root mean squares; `ever_active` flags columns."""
        self.rule, self.point, self.penalty = RULES[rule], point, penalty
        self.norms, self.ever_active, self.narrows = norms, ever_active, narrows
        self.working = np.zeros(point.variables + 1, dtype=np.uint8)
        self.checked_residual = np.empty(point.responses * point.stride)
        self.rest = np.zeros(point.block.columns + 1, dtype=np.intp)

    cdef void select(self, double lam, double last_lambda, const double* expected, double reach) noexcept nogil:
        """Start a step from the last solution. Columns are also tracked if their `expected` slope comes
        within `reach` of entering. The Hessian rule starts from the support, and adds to it later.
        """
        cdef Py_ssize_t k, column, variable = 0, group = self.penalty.group, responses = self.point.responses
        cdef double pressure
        cdef bint is_active, is_strong
        self.point.forget_tracked()
        memset(&self.working[0], 0, self.point.variables)
        self.violations, self.has_checked = 0, False
        for column in range(self.point.block.columns):
            while variable < (column + 1) * responses:
                is_active = self.penalty.terms[variable].l1 == 0
                for k in range(group):
                    is_active |= self.point.beta[variable + k] != 0
                pressure = self.penalty.pressure(variable, &self.point.slope[variable])
                is_strong = pressure >= 2 * lam - last_lambda
                if self.penalty.terms[variable].lower == self.penalty.terms[variable].upper:
                    pass
                elif (
                    is_active or self.rule == NONE or self.rule == GAP_SAFE
                    or (self.rule == STRONG and is_strong)
                    or (self.rule != HESSIAN and self.ever_active[column])
                ):
                    self.keep(variable)
                    self.point.track(column)
                elif is_strong or self.penalty.pressure(variable, expected + variable) >= reach * lam:
                    self.point.track(column)
                variable += group

    cdef void drop_safely(self, double lam, double gap, double shrink) noexcept nogil:
        """Gap Safe: the optimal dual point is within sqrt(2 smoothness gap) of the present one."""
        cdef Py_ssize_t k, variable, group = self.penalty.group
        cdef double radius = sqrt(2 * self.point.loss.smoothness * gap), l1
        cdef bint is_active
        if self.point.loss.smoothness == 0:
            return
        for variable in range(self.point.variables):
            l1, is_active = self.penalty.terms[variable].l1, False
            if variable % group or l1 == 0:
                continue
            for k in range(group):
                is_active |= self.point.beta[variable + k] != 0
            if not is_active and (
                shrink * self.penalty.pressure(variable, &self.point.slope[variable])
                + radius * self.norms[variable // self.point.responses] / l1 < lam
            ):
                memset(&self.working[variable], 0, group)

    cdef void keep(self, Py_ssize_t variable) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.penalty.group):
            self.working[variable + k] = True

    cdef void apply_hessian_rule(self, Model model, double lam, double last_lambda) noexcept nogil:
        """Keep what the slope at the warm start, `model.target` by slot, puts at or near the boundary."""
        cdef Py_ssize_t slot = 0
        cdef double least = lam - GAMMA * min(last_lambda - lam, lam)
        while slot < model.size:
            if self.penalty.pressure(model.members[slot], &model.target[slot]) >= least:
                self.keep(model.members[slot])
            slot += self.penalty.group

    cdef Py_ssize_t count(self) noexcept nogil:
        """The number of predictors in the working set."""
        cdef Py_ssize_t i, k, total = 0, responses = self.point.responses
        cdef bint found
        for i in range(self.point.block.has_intercept, self.point.n_tracked):
            found = False
            for k in range(responses):
                found |= self.working[self.point.tracked[i] * responses + k]
            total += found
        return total

    cdef Py_ssize_t admit_violators(self, Model model, double lam) noexcept nogil:
        """Add the tracked variables that want to enter to the working set and the model."""
        cdef Py_ssize_t i, variable, found = 0, responses = self.point.responses
        for i in range(self.point.n_tracked):
            variable = self.point.tracked[i] * responses
            while variable < (self.point.tracked[i] + 1) * responses:
                if not self.working[variable] and self.penalty.pressure(variable, &self.point.slope[variable]) > lam:
                    self.keep(variable)
                    model.admit(variable)
                    found += 1
                variable += self.penalty.group
        return found

    cdef Py_ssize_t check_rest(self, double lam) except -1 nogil:
        """Check the columns outside the strong set; track the violators and return how many.

        A repeated check is narrowed by Gap Safe's sphere test. Both dual points are known here, so the
        radius is their distance, which is never more than the gaps would give and needs no smoothness.
        """
        cdef Py_ssize_t i, column, variable, count = 0, found = 0
        cdef Py_ssize_t group = self.penalty.group, responses = self.point.responses
        cdef bint is_narrowed = self.has_checked and self.narrows, may_violate
        if self.point.n_tracked == self.point.block.columns:
            return 0
        self.drift = self.drift + self.residual_distance() if is_narrowed else 0
        for column in range(self.point.block.columns):
            if self.point.is_tracked[column]:
                continue
            variable, may_violate = column * responses, not is_narrowed
            while not may_violate and variable < (column + 1) * responses:
                may_violate = (
                    self.penalty.pressure(variable, &self.point.slope[variable])
                    + self.drift * self.norms[column] / self.penalty.terms[variable].l1 > lam
                )
                variable += group
            self.rest[count] = column
            count += may_violate
        self.point.update_slopes(&self.rest[0], count)
        for i in range(count):
            column = self.rest[i]
            variable = column * responses
            while variable < (column + 1) * responses:
                if self.penalty.pressure(variable, &self.point.slope[variable]) > lam:
                    self.point.track(column)
                    found += 1
                variable += group
        if found:
            memcpy(&self.checked_residual[0], &self.point.residual[0], responses * self.point.stride * sizeof(double))
            self.has_checked = True
        return found

    cdef double residual_distance(self) noexcept nogil:
        cdef Py_ssize_t i, k, at
        cdef double total = 0
        for k in range(self.point.responses):
            for i in range(self.point.loss.rows):
                at = k * self.point.stride + i
                if self.point.loss.weights[i] > 0:
                    total += (self.point.residual[at] - self.checked_residual[at]) ** 2 / self.point.loss.weights[i]
        return sqrt(total)
