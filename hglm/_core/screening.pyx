"""Which variables a step works on, and the KKT checks that catch a wrong guess.

The working set is solved for. The strong set (the point's tracked columns) is checked at every
evaluation, and the rest of the block once the strong set has no violation.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from hglm._core.block cimport entries
from hglm._core.penalty cimport Term, column_pressure, norm, pressure
from hglm._core.point cimport track

RULES = {"hessian": HESSIAN, "working": WORKING, "strong": STRONG, "gap_safe": GAP_SAFE, "none": NONE}

cdef double GAMMA = 0.01  # the share of the strong rule's margin that the Hessian rule adds
cdef double LAZY_BOUND = 0.8  # on a slope's change per unit of lambda; the strong rule assumes 1
cdef double FASTEST_RISE = 0.12  # an extrapolation from further away than this rests on old checks


@cython.final
cdef class Screen:
    def __init__(self, settings, Point point, Penalty penalty, norms, ever_active, lazy):
        """`norms` are the columns' weighted root mean squares; `ever_active` flags columns.

        A `lazy` screen checks a column outside the strong set only when the strong rule, applied from its
        last check, no longer rules it out. The caller must then verify the columns not `checked`.
        """
        self.rule, self.point, self.penalty = RULES[settings.screening], point, penalty
        self.norms, self.ever_active, self.narrows = norms, ever_active, settings.narrow_checks
        self.lazy = lazy
        self.is_thrifty = self.rule != HESSIAN and settings.newton_steps
        self.working, self.checked = point.arena.flags(point.variables), point.arena.flags(point.block.columns)
        self.rest, self.due = point.arena.indices(point.block.columns), point.arena.doubles(point.block.columns)
        self.level, self.next_level = point.arena.doubles(point.block.columns), point.arena.doubles(point.block.columns)
        self.checked_residual = point.arena.doubles(point.responses * point.stride)
        for column in range(point.block.columns):
            self.due[column] = INFINITY

    cdef void select(self, double lam, double strong, const double* expected, double reach) noexcept nogil:
        """Start a step from the last solution, tracking the columns whose pressure is at least `strong`, or
        is expected to reach that share of lambda. The Hessian rule starts from the support, and adds later.
        """
        cdef Py_ssize_t column, count = 0, columns = self.point.block.columns
        cdef Py_ssize_t* tracked = self.point.tracked
        cdef unsigned char* is_tracked = self.point.is_tracked
        cdef double* level = self.level
        cdef const double* next_level = self.next_level
        cdef double near = (reach - FASTEST_RISE) * lam, total = 0
        cdef bint keeps_all = self.rule == NONE or self.rule == GAP_SAFE, wanted
        self.penalty.levels(columns, self.point.slope, self.point.beta, level)
        self.penalty.levels(columns, expected, self.point.beta, self.next_level)
        if self.rule != HESSIAN:
            for column in range(columns):
                if keeps_all or self.ever_active[column]:
                    level[column] = INFINITY
        reach *= lam
        for column in range(columns):  # without branches, which would be unpredictable
            wanted = (level[column] >= strong) | ((level[column] >= near) & (next_level[column] >= reach))
            is_tracked[column], tracked[count] = wanted, column
            count += wanted
        for column in range(count):
            total += entries(self.point.block, tracked[column])
        self.point.n_tracked, self.point.tracked_entries, self.has_checked = count, total, False
        self.choose_working(strong if self.rule == STRONG else INFINITY, keeps_all)

    cdef void choose_working(self, double least, bint keeps_all) noexcept nogil:
        """Start the working set with the tracked variables whose pressure is at least `least`."""
        cdef Py_ssize_t i, column, variable, group = self.penalty.group, responses = self.point.responses
        cdef const Py_ssize_t* tracked = self.point.tracked
        cdef const double* level = self.level
        cdef const Term* terms = self.penalty.terms
        cdef unsigned char* working = self.working
        memset(working, 0, self.point.variables)
        for i in range(self.point.n_tracked):
            column = tracked[i]
            variable = column * responses
            if responses == group:
                working[variable] = (level[column] >= least) & (terms[variable].lower < terms[variable].upper)
                if group > 1 and working[variable]:
                    self.keep(variable)
            elif level[column] >= least and terms[variable].lower < terms[variable].upper:
                for variable in range(column * responses, (column + 1) * responses):
                    working[variable] = (
                        keeps_all or self.point.beta[variable] != 0
                        or (self.rule != HESSIAN and self.ever_active[column])
                        or pressure(self.penalty, variable, &self.point.slope[variable]) >= least
                    )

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

    cdef bint is_modelled(self, Py_ssize_t variable, double lam) noexcept nogil:
        """Whether the model needs this group now. The other rules keep far more than a Hessian could hold,
        so what they keep waits at 0, checked at every evaluation, until it is about to move.
        """
        if not (self.working[variable] and self.is_thrifty):
            return self.working[variable]
        return (
            norm(self.point.beta + variable, self.penalty.group) != 0
            or pressure(self.penalty, variable, self.point.slope + variable) >= lam
        )

    cdef void keep(self, Py_ssize_t variable) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.penalty.group):
            self.working[variable + k] = True

    cdef void apply_hessian_rule(
        self, Model model, const double* expected, double lam, double last_lambda
    ) noexcept nogil:
        """Keep the members whose expected slope is at or near the boundary."""
        cdef Py_ssize_t slot = 0
        cdef double least = lam - GAMMA * min(last_lambda - lam, lam)
        while slot < model.size:
            if pressure(self.penalty, model.members[slot], expected + model.members[slot]) >= least:
                self.keep(model.members[slot])
            slot += self.penalty.group

    cdef Py_ssize_t count(self) noexcept nogil:
        """The number of predictors in the working set."""
        cdef Py_ssize_t i, k, total = 0, responses = self.point.responses
        cdef const Py_ssize_t* tracked = self.point.tracked
        cdef unsigned char found
        for i in range(self.point.block.has_intercept, self.point.n_tracked):
            found = self.working[tracked[i] * responses]
            for k in range(1, responses):
                found |= self.working[tracked[i] * responses + k]
            total += found
        return total

    cdef void admit_violators(self, Model model, double lam) noexcept nogil:
        """Add the tracked variables that want to enter to the working set and the model."""
        cdef Py_ssize_t i, variable, responses = self.point.responses, group = self.penalty.group
        cdef const double* slopes = self.point.slope
        cdef const Py_ssize_t* tracked = self.point.tracked
        cdef const unsigned char* working = self.working
        cdef bint is_outside
        for i in range(self.point.n_tracked):
            variable = tracked[i] * responses
            while variable < (tracked[i] + 1) * responses:
                is_outside = not working[variable] or model.slot_of[variable] < 0
                if is_outside and pressure(self.penalty, variable, slopes + variable) > lam:
                    self.keep(variable)
                    model.admit(variable)
                variable += group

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

    cdef void schedule(self, double lam, double last_lambda) noexcept nogil:
        """After a step, note which columns were checked, and at what lambda each is due again."""
        cdef Py_ssize_t k, column, columns = self.point.block.columns, responses = self.point.responses
        cdef double* level = self.level
        cdef double* slopes = self.point.slope
        cdef double* due = self.due
        cdef unsigned char* checked = self.checked
        cdef const unsigned char* is_tracked = self.point.is_tracked
        cdef double share = 1 / (1 + LAZY_BOUND)
        cdef double options[2]
        cdef double factors[2]
        cdef bint is_fresh
        if not self.lazy:
            return
        # Until its next check, the best guess is that a column stays as far from entering.
        factors[0], factors[1] = lam / last_lambda, 1
        self.penalty.levels(columns, slopes, self.point.beta, level)
        for column in range(columns):
            is_fresh = is_tracked[column] | (lam <= due[column])
            options[0], options[1] = due[column], (level[column] + LAZY_BOUND * lam) * share
            checked[column], due[column] = is_fresh, options[is_fresh]
        for k in range(responses):
            for column in range(columns):
                slopes[column * responses + k] *= factors[checked[column]]
