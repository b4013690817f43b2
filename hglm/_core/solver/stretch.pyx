"""Solves a run of lambdas on one block, records each solution, and applies the stopping rules."""

import numpy as np

cimport cython
from libc.string cimport memcpy, memset

from hglm._core.solver.homotopy cimport next_knot
from hglm._core.solver.screening cimport first_column
from hglm._core.solver.solver cimport SOLVED, Solver
from hglm._core.support.arena cimport Arena, address_of

from hglm._core import tuning
from hglm._core.solver.records import RECORD, Kind, Stop, Stretch

cdef Py_ssize_t MOST_KNOTS = tuning.MOST_KNOTS, SENTINELS_ALLOWED = tuning.SENTINELS_ALLOWED
cdef double STEPPING_STONE_TOL = tuning.STEPPING_STONE_TOL
cdef int GRID = Kind.GRID, STEPPING_STONE = Kind.STEPPING_STONE, KNOT = Kind.KNOT
cdef int FDEV = Stop.FDEV, DEVMAX = Stop.DEVMAX, DFMAX = Stop.DFMAX, PMAX = Stop.PMAX
cdef int[5] FAILURES = [Stop.NONE, Stop.MAXIT, Stop.STALLED, Stop.DOMAIN, Stop.ROUNDED]  # by the solver's outcome

cdef enum:
    SHORTEST_PATH = 5  # glmnet's

cdef struct Record:
    double lam, explained, gap, kkt_residual
    long long screened, active, ever_active, violations, passes, convex, method, data, stop, kind


@cython.final
cdef class StopRule:
    """The path ends when D[k] - D[k - lag] < constant + share D[k], for D the deviance explained, if there are at
    least `least_active` predictors.
    """

    cdef Py_ssize_t lag, least_active, dfmax, pmax
    cdef double constant, share, devmax
    cdef double[::1] explained

    def __init__(self, steps, lag, constant, share, least_active, devmax, dfmax, pmax):
        self.explained = np.zeros(steps + 1)
        self.lag, self.constant, self.share, self.devmax = lag, constant, share, devmax
        self.least_active, self.dfmax, self.pmax = least_active, dfmax, pmax

    @property
    def most_predictors(self):
        """The rule never ends a path with this many."""
        return min(self.dfmax, self.pmax)

    cpdef int check_counts(self, Py_ssize_t active, Py_ssize_t ever_active) noexcept nogil:
        return PMAX if ever_active > self.pmax else DFMAX if active > self.dfmax else 0

    cdef void note(self, Py_ssize_t step, double explained) noexcept nogil:
        self.explained[step] = explained

    cdef int check(self, Py_ssize_t step, const Record* record) noexcept nogil:
        cdef double least_gain = self.constant + self.share * record.explained
        cdef int stop = self.check_counts(record.active, record.ever_active)
        if stop or step + 1 < SHORTEST_PATH:
            return stop
        if record.explained > self.devmax:
            return DEVMAX
        if least_gain <= 0 or record.active < self.least_active:
            return 0
        return FDEV if record.explained - self.explained[step - self.lag] < least_gain else 0


@cython.final
cdef class Log:
    """A line of coefficients, by step and response, for each column that has had any."""

    cdef Arena arena
    cdef Py_ssize_t count
    cdef Py_ssize_t* line_of
    cdef Py_ssize_t[::1] used
    cdef double[:, :, ::1] lines

    def __init__(self, Solver solver, Py_ssize_t steps):
        cdef Py_ssize_t columns = solver.point.block.columns
        self.arena, self.used = Arena(), np.zeros(columns + 1, dtype=np.intp)
        self.line_of = self.arena.indices(columns, -1)
        self.lines = np.empty((columns + 1, steps, solver.point.responses))  # unused pages are never touched
        if solver.point.block.has_intercept:
            self.line_for(0)

    cdef inline Py_ssize_t line_for(self, Py_ssize_t column) noexcept nogil:
        if self.line_of[column] < 0:
            self.line_of[column], self.used[self.count] = self.count, column
            memset(&self.lines[self.count, 0, 0], 0, self.lines.shape[1] * self.lines.shape[2] * sizeof(double))
            self.count += 1
        return self.line_of[column]

    cdef void write(self, Solver solver, Py_ssize_t step) noexcept nogil:
        cdef Py_ssize_t slot, line
        for slot in range(solver.screen.active.size):
            line = self.line_for(solver.screen.active.columns[slot])
            self.lines[line, step, solver.screen.active.responses[slot]] = (
                solver.point.beta[solver.screen.active.variables[slot]]
            )


def solve_stretch(
    Solver solver, const double[::1] lambdas, double tol, const unsigned char[::1] on_grid=None, StopRule rule=None,
    const unsigned char[::1] sentinels=None, bint knots=False, Py_ssize_t steps_done=0, Py_ssize_t ever_active=0,
    bint is_convex=True,
):
    """Return the steps taken, including one that ends the path. The last three arguments say how it stands so far.

    Lambdas that are not `on_grid` are stepping stones. With `knots`, steps are added where the path is predicted to
    bend. The stopping rule sees only the grid. The stretch ends early once `sentinels`, the least likely of the
    columns, enter: those left out may then be next.
    """
    cdef Py_ssize_t passes, taken = 0, position = 0, room = lambdas.shape[0] * (MOST_KNOTS + 1 if knots else 1)
    cdef Py_ssize_t responses = solver.point.responses, columns = solver.point.block.columns
    cdef Py_ssize_t stride = solver.point.stride
    cdef bint has_rule = rule is not None, has_stones = on_grid is not None, defers = solver.screen.defers_checks
    cdef double target, spacing = 1
    records = np.zeros(room, RECORD)
    cdef Record* first_record = <Record*> address_of(records)
    cdef Record* record
    cdef Log log = Log(solver, room)
    cdef double* scratch = log.arena.doubles(2 * solver.point.variables if knots else 0)
    cdef double[:, :, ::1] residuals = np.empty((room if defers else 0, responses, stride))
    cdef unsigned char[:, ::1] checked = np.ones((room if defers else 0, columns + 1), dtype=np.uint8)
    cdef const unsigned char* sentinel_flags = NULL
    if sentinels is not None:
        sentinel_flags = &sentinels[0]
    if knots and lambdas.shape[0]:
        spacing = (lambdas[0] / solver.history.last_lambda()) ** (1.0 / MOST_KNOTS)
    with nogil:
        while position < lambdas.shape[0]:
            record, passes, target = first_record + taken, solver.meter.passes, lambdas[position]
            record.lam = target
            if knots and room - taken > lambdas.shape[0] - position:
                record.lam = next_knot(solver, spacing * solver.history.last_lambda(), target, scratch)
            if record.lam > target:
                record.kind = KNOT
            elif has_stones and not on_grid[position]:
                record.kind = STEPPING_STONE
            is_convex = take_step(solver, record, tol, is_convex)
            record.passes = solver.meter.passes - passes
            log.write(solver, taken)
            if defers:
                memcpy(&residuals[taken, 0, 0], solver.point.residual, responses * stride * sizeof(double))
                clear_unchecked(solver, &checked[taken, 0])
            if has_rule and record.kind == GRID and not record.stop:
                ever_active += solver.screen.remember_active()
                record.ever_active = ever_active
                rule.note(steps_done, record.explained)
                record.stop = rule.check(steps_done, record)
                steps_done += 1
                solver.meter.show_progress(steps_done)
            taken += 1
            if record.kind != KNOT:
                position += 1
                if knots and position < lambdas.shape[0]:
                    spacing = (lambdas[position] / target) ** (1.0 / MOST_KNOTS)
            if record.stop or (record.kind != KNOT and active_among(solver, sentinel_flags) >= SENTINELS_ALLOWED):
                break
    solved = records[:taken], np.asarray(log.used)[:log.count], np.asarray(log.lines)[:log.count, :taken]
    if not defers:
        return Stretch(*solved, None, None)
    rows = solver.point.loss.rows
    return Stretch(*solved, np.asarray(residuals)[:taken, :, :rows], np.asarray(checked)[:taken, :columns])


cdef int take_step(Solver solver, Record* record, double tol, bint was_convex) except -1 nogil:
    """Solve and describe one step. Return whether the objective has been locally convex all the way to it."""
    cdef int outcome = solver.step(record.lam, max(tol, STEPPING_STONE_TOL) if record.kind == STEPPING_STONE else tol)
    record.stop, record.method, record.convex = FAILURES[outcome], solver.route.method, was_convex
    record.explained = 1 - solver.point.value / solver.accuracy.null_loss
    record.gap, record.kkt_residual = solver.gap.value / solver.accuracy.null_loss, solver.found.kkt_residual
    record.screened, record.violations = solver.screened, <Py_ssize_t> solver.screen.n_kept - solver.screened
    record.active = <Py_ssize_t> solver.screen.n_active
    if solver.concavity is not None and was_convex and outcome == SOLVED:
        record.convex = solver.concavity.is_locally_convex(record.lam)
    return record.convex


cdef void clear_unchecked(Solver solver, unsigned char* checked) noexcept nogil:
    cdef Py_ssize_t group
    cdef const unsigned char* is_measured = solver.screen.is_measured
    for group in range(solver.penalty.groups):
        checked[first_column(solver.penalty, group)] &= is_measured[group]


cdef Py_ssize_t active_among(Solver solver, const unsigned char* columns) noexcept nogil:
    cdef Py_ssize_t i, count = 0
    for i in range(solver.screen.active.count if columns else 0):
        if columns[first_column(solver.penalty, solver.screen.active.groups[i])]:
            count += 1
    return count
