"""Which variables a step works on, and the KKT checks that catch a wrong guess.

The working set is solved for. The strong set (the point's tracked columns) is checked at every
evaluation, and the rest of the block once the strong set has no violation.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from hglm._core.block cimport entries
from hglm._core.penalty cimport column_pressure, norm, pressure
from hglm._core.point cimport track

RULES = {"hessian": HESSIAN, "working": WORKING, "strong": STRONG, "gap_safe": GAP_SAFE, "none": NONE}

cdef double GAMMA = 0.01  # the share of the strong rule's margin that the Hessian rule adds
cdef double FASTEST_RISE = 0.12  # an extrapolation from further away than this rests on old checks


@cython.final
cdef class Screen:
    def __init__(self, rule, Point point, Penalty penalty, norms, ever_active, narrows, lazy):
        """`norms` are the columns' weighted root mean squares; `ever_active` flags columns.

        A `lazy` screen checks a column outside the strong set only when the strong rule, applied from its
        last check, no longer rules it out. The caller must then verify the columns not `checked`.
        """
        self.rule, self.point, self.penalty = RULES[rule], point, penalty
        self.norms, self.ever_active, self.narrows = norms, ever_active, narrows
        self.lazy = lazy
        self.working, self.checked = point.arena.flags(point.variables), point.arena.flags(point.block.columns)
        self.rest, self.due = point.arena.indices(point.block.columns), point.arena.doubles(point.block.columns)
        self.checked_residual = point.arena.doubles(point.responses * point.stride)
        for column in range(point.block.columns):
            self.due[column] = INFINITY

    cdef void select(self, double lam, double last_lambda, const double* expected, double reach) noexcept nogil:
        """Start a step from the last solution. Columns are also tracked if their `expected` slope comes
        within `reach` of entering. The Hessian rule starts from the support, and adds to it later.
        """
        cdef Py_ssize_t i, k, column, variable, count = 0, group = self.penalty.group, responses = self.point.responses
        cdef const double* beta = self.point.beta
        cdef const double* slopes = self.point.slope
        cdef Py_ssize_t* tracked = self.point.tracked
        cdef unsigned char* is_tracked = self.point.is_tracked
        cdef double present, strong = 2 * lam - last_lambda, near = (reach - FASTEST_RISE) * lam, total = 0
        cdef bint keeps_all = self.rule == NONE or self.rule == GAP_SAFE, remembers = self.rule != HESSIAN, wanted
        for column in range(self.point.block.columns):  # without branches, which would be unpredictable
            present = column_pressure(self.penalty, column, slopes)
            wanted = (
                keeps_all | (remembers & self.ever_active[column]) | (present >= strong)
                | (norm(beta + column * responses, responses) != 0)
                | ((present >= near) & (column_pressure(self.penalty, column, expected) >= reach * lam))
            )
            is_tracked[column], tracked[count] = wanted, column
            count += wanted
        memset(self.working, 0, self.point.variables)
        for i in range(count):
            column = tracked[i]
            total += entries(self.point.block, column)
            variable = column * responses
            while variable < (column + 1) * responses:
                wanted = keeps_all | (norm(beta + variable, group) != 0) | (self.penalty.terms[variable].l1 == 0)
                if remembers:
                    wanted |= self.ever_active[column]
                    wanted |= self.rule == STRONG and pressure(self.penalty, variable, slopes + variable) >= strong
                wanted &= self.penalty.terms[variable].lower < self.penalty.terms[variable].upper
                for k in range(group):
                    self.working[variable + k] = wanted
                variable += group
        self.point.n_tracked, self.point.tracked_entries, self.has_checked = count, total, False

    cdef void drop_safely(self, double lam, double gap, double shrink) noexcept nogil:
        """Gap Safe: the optimal dual point is within sqrt(2 smoothness gap) of the present one."""
        cdef Py_ssize_t variable, group = self.penalty.group
        cdef double radius = sqrt(2 * self.point.loss.smoothness * max(gap, 1e-14 * self.point.value)), l1
        if self.point.loss.smoothness == 0:
            return
        for variable in range(self.point.variables):
            l1 = self.penalty.terms[variable].l1
            if variable % group == 0 and l1 > 0 and norm(&self.point.beta[variable], group) == 0 and (
                shrink * pressure(self.penalty, variable, &self.point.slope[variable])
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
            if pressure(self.penalty, model.members[slot], &model.target[slot]) >= least:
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
        cdef const double* slopes = self.point.slope
        for i in range(self.point.n_tracked):
            variable = self.point.tracked[i] * responses
            while variable < (self.point.tracked[i] + 1) * responses:
                if (not self.working[variable]) & (pressure(self.penalty, variable, slopes + variable) > lam):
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
        cdef Py_ssize_t i, column, count = 0, found = 0, responses = self.point.responses
        cdef Py_ssize_t* rest = self.rest
        cdef const double* slopes = self.point.slope
        cdef const double* due = self.due
        cdef const unsigned char* is_tracked = self.point.is_tracked
        cdef double margin
        if self.point.n_tracked == self.point.block.columns:
            return 0
        for column in range(self.point.block.columns):
            rest[count] = column
            count += (not is_tracked[column]) & (lam <= due[column])
        if self.has_checked and self.narrows:
            self.drift += self.point.distance(self.checked_residual)
            found, count = count, 0
            for i in range(found):
                column = rest[count] = rest[i]
                margin = self.drift * self.norms[column] / self.penalty.terms[column * responses].l1
                count += column_pressure(self.penalty, column, slopes) + margin > lam
        else:
            self.drift = 0
        self.point.update_slopes(rest, count)
        found = 0
        for i in range(count):
            if column_pressure(self.penalty, rest[i], slopes) > lam:
                track(self.point, rest[i])
                found += 1
        if found:
            memcpy(self.checked_residual, self.point.residual, responses * self.point.stride * sizeof(double))
            self.has_checked = True
        return found

    cdef void schedule(self, double lam, double last_lambda, double bound) noexcept nogil:
        """After a step, note which columns were checked, and at what lambda each is due again."""
        cdef Py_ssize_t column, variable, responses = self.point.responses
        cdef double* slopes = self.point.slope
        cdef double* due = self.due
        cdef unsigned char* checked = self.checked
        cdef const unsigned char* is_tracked = self.point.is_tracked
        cdef double share = 1 / (1 + bound)
        cdef double options[2]
        cdef double factors[2]
        cdef bint is_fresh
        if not self.lazy:
            return
        # Until its next check, the best guess is that a column stays as far from entering.
        factors[0], factors[1] = lam / last_lambda, 1
        for column in range(self.point.block.columns):
            is_fresh = is_tracked[column] | (lam <= due[column])
            options[0], options[1] = due[column], (column_pressure(self.penalty, column, slopes) + bound * lam) * share
            checked[column], due[column] = is_fresh, options[is_fresh]
            for variable in range(column * responses, (column + 1) * responses):
                slopes[variable] *= factors[is_fresh]
