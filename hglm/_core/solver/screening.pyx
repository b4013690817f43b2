"""Which groups a step expects to need, and the KKT checks that catch a wrong guess.

The tracked set is checked at every evaluation, and the rest of the block once it has no violation. What a rule
keeps is counted, as `screened`; a kept group joins the model only when it is about to move.

    hessian   Larsson and Wallin (2022), The Hessian Screening Rule, section 3.3
    strong    Tibshirani and others (2012), JRSS B 74, eq. 6
    working   the columns that have ever been active, with the strong set checked first (the same, section 7)
    gap_safe  Fercoq, Gramfort and Salmon (2015), Mind the Duality Gap
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memset

from hglm._core.penalty.base cimport can_move, entry_lambda
from hglm._core.solver.group_set cimport add

from hglm._core import tuning

RULES = {"hessian": HESSIAN, "working": WORKING, "strong": STRONG, "gap_safe": GAP_SAFE, "none": NONE}

cdef double GAMMA = tuning.GAMMA, DEFERRAL_BOUND = tuning.DEFERRAL_BOUND, FASTEST_RISE = tuning.FASTEST_RISE
cdef double NOISE = tuning.NOISE


@cython.final
cdef class Screen:
    """It owns the tracked set. `last_entry` and `next_entry` are the groups' estimated entry lambdas.

    `n_kept` and `n_active` count the predictors that are kept, or active, for any response.
    """

    def __init__(self, rule, Point point, Penalty penalty, columns, defers_checks):
        """A screen that `defers_checks` checks an untracked group only when the strong rule, applied from its last
        check, no longer rules it out. The caller must then verify the groups that were not measured.
        """
        self.rule, self.point, self.penalty, self.defers_checks = RULES[rule], point, penalty, defers_checks
        self.norms, self.widths = columns.norms, columns.widths
        self.tracked, self.rest, self.active, self.arena = point.tracked, GroupSet(penalty), GroupSet(penalty), Arena()
        self.tracks_all = point.block.reads_most()
        self.is_kept, self.is_measured = self.arena.flags(penalty.groups), self.arena.flags(penalty.groups)
        self.listed = self.arena.indices(penalty.groups)
        self.kept_in_column = <int*> self.arena.zeros(point.block.columns * sizeof(int))
        self.is_counted, self.due = self.arena.flags(point.block.columns), self.arena.doubles(penalty.groups)
        self.last_entry, self.next_entry = self.arena.doubles(penalty.groups), self.arena.doubles(penalty.groups)

    def remember(self, ever_active):
        """Take these flags, by column, for which have been active so far."""
        self.ever_active = ever_active.copy()

    cdef void restart(self) noexcept nogil:
        """Have the next step check every group."""
        cdef Py_ssize_t group
        self.tracked.clear()
        self.track_all()
        for group in range(self.penalty.groups):
            self.due[group] = INFINITY

    cdef void track_all(self) noexcept nogil:
        cdef Py_ssize_t group
        for group in range(self.penalty.groups):
            add(self.tracked, group)

    cdef void track(self, GroupSet groups) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(groups.count):
            if not self.tracked.holds[groups.groups[i]]:
                add(self.tracked, groups.groups[i])

    cdef void select(self, double lam, History history, double strong, double reach) noexcept nogil:
        """Start a step from the last solution, tracking the groups whose entry lambda is at least `strong`, or
        is expected to reach that share of lambda. The Hessian rule keeps the support now, and adds to it later.
        """
        cdef Py_ssize_t i, group, count = 0
        cdef Py_ssize_t* listed = self.listed
        cdef double* last = self.last_entry
        cdef const double* ahead = self.next_entry
        cdef double near = (reach - FASTEST_RISE) * lam
        self.penalty.entry_lambdas(history.last_estimate(), last)
        self.penalty.entry_lambdas(history.next_estimate, self.next_entry)
        for i in range(self.tracked.count):
            if is_active(self.penalty, self.point.beta, self.tracked.groups[i]):
                last[self.tracked.groups[i]] = INFINITY
        if self.rule != HESSIAN:
            for group in range(self.penalty.groups):
                if self.rule == NONE or self.rule == GAP_SAFE or self.ever_active[first_column(self.penalty, group)]:
                    last[group] = INFINITY
        if self.tracks_all:
            near = reach = 0
        self.tracked.clear()
        memset(self.is_kept, 0, self.penalty.groups)
        memset(self.kept_in_column, 0, self.point.block.columns * sizeof(int))
        self.n_kept = 0
        for group in range(self.penalty.groups):  # without a branch, which would be unpredictable
            listed[count] = group
            count += (last[group] >= strong) | ((last[group] >= near) & (ahead[group] >= reach * lam))
        for i in range(count):
            group = listed[i]
            add(self.tracked, group)
            if last[group] >= (strong if self.rule == STRONG else INFINITY):
                self.set_kept(group, can_move(self.penalty, group))

    cdef void drop_safely(self, double lam, double gap, double shrink) noexcept nogil:
        """Gap Safe: the optimal dual point is within sqrt(2 smoothness gap) of the present one."""
        cdef Py_ssize_t group
        cdef double radius = sqrt(2 * self.point.loss.smoothness * max(gap, NOISE * self.point.value)), l1
        for group in range(self.penalty.groups):
            l1 = self.penalty.l1[group]
            if l1 > 0 and not is_active(self.penalty, self.point.beta, group) and (
                shrink * entry_lambda(self.penalty, group, self.point.correlation + self.penalty.start[group])
                + radius * self.norms[first_column(self.penalty, group)] / l1 < lam
            ):
                self.set_kept(group, False)

    cdef void apply_hessian_rule(
        self, GroupSet members, const double* estimates, double lam, double last_lambda
    ) noexcept nogil:
        """Keep the members whose correlations, as estimated by slot, are at or near the boundary."""
        cdef Py_ssize_t i
        cdef double least = lam - GAMMA * min(last_lambda - lam, lam)
        for i in range(members.count):
            if entry_lambda(self.penalty, members.groups[i], estimates + members.first_slot[i]) >= least:
                self.set_kept(members.groups[i], True)

    cdef inline void set_kept(self, Py_ssize_t group, bint is_kept) noexcept nogil:
        cdef Py_ssize_t column
        if self.is_kept[group] != is_kept:
            column, self.is_kept[group] = first_column(self.penalty, group), is_kept
            self.kept_in_column[column] += 1 if is_kept else -1
            if self.kept_in_column[column] == (1 if is_kept else 0):
                self.n_kept += self.widths[column] if is_kept else -self.widths[column]

    cdef void keep_all(self, GroupSet groups) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(groups.count):
            self.set_kept(groups.groups[i], True)

    cdef void keep_active(self) noexcept nogil:
        """List the `active` groups, and keep them."""
        cdef Py_ssize_t i, column
        self.active.clear()
        for i in range(self.tracked.count):
            if is_active(self.penalty, self.point.beta, self.tracked.groups[i]):
                add(self.active, self.tracked.groups[i])
        self.keep_all(self.active)
        self.n_active = 0
        memset(self.is_counted, 0, self.point.block.columns)
        for i in range(self.active.count):
            column = self.active.columns[self.active.first_slot[i]]
            if not self.is_counted[column]:
                self.n_active, self.is_counted[column] = self.n_active + self.widths[column], True

    cdef Py_ssize_t remember_active(self) noexcept nogil:
        """Note the active predictors, and return how many had never been."""
        cdef Py_ssize_t i, column
        cdef double total = 0
        for i in range(self.active.count):
            column = self.active.columns[self.active.first_slot[i]]
            if not self.ever_active[column]:
                total, self.ever_active[column] = total + self.widths[column], True
        return <Py_ssize_t> total

    cdef Py_ssize_t check_rest(self, double lam) except -1 nogil:
        """Check the untracked groups that are due; track the violators and return how many."""
        cdef Py_ssize_t i, group, count = 0, before = self.tracked.count
        cdef Py_ssize_t* listed = self.listed
        cdef const unsigned char* is_tracked = self.tracked.holds
        cdef const double* due = self.due
        self.rest.clear()
        if self.defers_checks and self.point.responses > 1:
            self.call_in_siblings()
        for group in range(self.penalty.groups):  # without a branch, which would be unpredictable
            listed[count] = group
            count += (lam <= due[group]) & (not is_tracked[group])
        for i in range(count):
            add(self.rest, listed[i])
        if self.rest.count:
            self.point.measure(self.rest)
        for i in range(self.rest.count):
            group = self.rest.groups[i]
            if entry_lambda(self.penalty, group, self.point.correlation + self.penalty.start[group]) > lam:
                add(self.tracked, group)
        return self.tracked.count - before

    cdef void call_in_siblings(self) noexcept nogil:
        """Make due a tracked column's groups for the other responses. The caller checks whole columns, and would take
        an active one for a violator.
        """
        cdef Py_ssize_t i, group
        memset(self.is_counted, 0, self.point.block.columns)
        for i in range(self.tracked.count):
            self.is_counted[first_column(self.penalty, self.tracked.groups[i])] = True
        for group in range(self.penalty.groups):
            if self.is_counted[first_column(self.penalty, group)]:
                self.due[group] = INFINITY

    cdef const unsigned char* schedule(self, double lam) noexcept nogil:
        """After a step, set the lambda at which each group is due again. Return which were measured; NULL for all."""
        cdef Py_ssize_t i, group, part
        cdef double entry, share = 1 / (1 + DEFERRAL_BOUND)
        if not self.defers_checks:
            return NULL
        memset(self.is_measured, 0, self.penalty.groups)
        for part in range(2):
            for i in range(self.rest.count if part else self.tracked.count):
                group = self.rest.groups[i] if part else self.tracked.groups[i]
                entry = entry_lambda(self.penalty, group, self.point.correlation + self.penalty.start[group])
                self.is_measured[group], self.due[group] = True, share * entry + (1 - share) * lam
        return self.is_measured
