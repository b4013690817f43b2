"""Solves a run of lambdas on one block, records each solution, and applies the stopping rules."""

from typing import NamedTuple

import numpy as np

cimport cython
from libc.string cimport memcpy, memset

from hglm._core.arena cimport Arena, address_of
from hglm._core.homotopy cimport next_knot
from hglm._core.penalty cimport norm
from hglm._core.point cimport Point
from hglm._core.solver cimport Solver

REASONS = (None, "fdev", "devmax", "dfmax", "pmax", "not converged")
# One record for each step; `stop` indexes REASONS.
RECORD = np.dtype([
    ("lambda", "f8"), ("explained", "f8"), ("gap", "f8"), ("kkt_residual", "f8"), ("screened", "i8"),
    ("active", "i8"), ("violations", "i8"), ("passes", "i8"), ("stop", "i8"), ("kind", "i8"),
])

cdef enum:
    GO_ON, FDEV, DEVMAX, DFMAX, PMAX, FAILED

NOT_CONVERGED = FAILED

cdef enum:
    SHORTEST_PATH = 5
    MOST_KNOTS = 8  # between two lambdas of the grid
    SENTINELS_ALLOWED = 3

cdef enum:
    GRID, STONE, KNOT

ON_GRID, STEPPING_STONE = GRID, STONE

cdef double STEPPING_STONE_TOL = 1e-3

cdef struct Record:
    double lam, explained, gap, kkt_residual
    long long screened, active, violations, passes, stop, kind

cdef struct Log:
    # A line of coefficients for each column that has had any.
    Py_ssize_t count, length
    Py_ssize_t* used
    Py_ssize_t* line_of
    double* lines

cdef struct Census:
    Py_ssize_t active, ever_active, sentinels


@cython.final
cdef class StopRule:
    """The path ends when D[k] - D[k - lag] < constant + slope D[k], for D the deviance explained."""

    cdef Py_ssize_t lag, dfmax, pmax
    cdef double constant, slope, devmax
    cdef double[::1] explained

    def __init__(self, steps, lag, constant, slope, devmax, dfmax, pmax):
        self.explained = np.zeros(steps + 1)
        self.lag, self.constant, self.slope, self.devmax = lag, constant, slope, devmax
        self.dfmax, self.pmax = dfmax, pmax

    @property
    def most_predictors(self):
        """The rule never ends a path with this many."""
        return min(self.dfmax, self.pmax)

    cpdef int check_counts(self, Py_ssize_t active, Py_ssize_t ever_active) noexcept nogil:
        return PMAX if ever_active > self.pmax else DFMAX if active > self.dfmax else GO_ON

    cdef int check(self, Py_ssize_t step, const Record* record, Py_ssize_t ever_active) noexcept nogil:
        cdef double explained = record.explained, least_gain = self.constant + self.slope * explained
        cdef int stop = self.check_counts(record.active, ever_active)
        self.explained[step] = explained
        if stop or step + 1 < SHORTEST_PATH:
            return stop
        if explained > self.devmax:
            return DEVMAX
        if least_gain > 0 and explained - self.explained[step - self.lag] < least_gain:
            return FDEV
        return GO_ON


class Stretch(NamedTuple):
    """The last two are None except from a lazy solver, whose steps the caller must verify."""

    records: object
    used: object  # the columns that have had a coefficient, after any intercept's
    coefficients: object  # (used, steps, responses)
    residuals: object  # (steps, responses, rows)
    checked: object  # (steps, columns): whose KKT conditions the solver has checked


def solve_stretch(
    Solver solver, const double[::1] lambdas, double tol, const unsigned char[::1] on_grid=None,
    StopRule rule=None, const unsigned char[::1] sentinels=None, bint knots=False,
):
    """Return the steps taken, including one that ends the path.

    Lambdas that are not `on_grid` are stepping stones, solved loosely. With `knots`, steps are added where
    the path is predicted to bend. The stopping rules, and the meter's `steps`, see only the grid. The stretch
    ends early once `sentinels`, the least likely of the columns, enter: those left out may then be next.
    """
    cdef Py_ssize_t passes, taken = 0, position = 0, room = lambdas.shape[0] * (MOST_KNOTS + 1 if knots else 1)
    cdef Py_ssize_t responses = solver.point.responses, columns = solver.point.block.columns
    cdef Py_ssize_t stride = solver.point.stride
    cdef bint has_rule = rule is not None, has_stones = on_grid is not None, keeps = solver.screen.lazy
    cdef double target, spacing = 1
    records, used = np.zeros(room, RECORD), np.zeros(columns + 1, dtype=np.intp)
    coefficients = np.empty((columns + 1, room, responses))  # the pages of unused columns are never touched
    cdef Record* first_record = <Record*> address_of(records)
    cdef Arena arena = Arena()
    cdef Log log = Log(
        0, room * responses, <Py_ssize_t*> address_of(used), arena.indices(columns, -1),
        <double*> address_of(coefficients),
    )
    if solver.point.block.has_intercept:
        line_for(&log, 0)
    cdef double[:, :, ::1] residual_view
    cdef unsigned char[:, ::1] checked_view
    if keeps:
        residual_view = residuals = np.empty((room, responses, stride))
        checked_view = checked = np.empty((room, columns + 1), dtype=np.uint8)
    cdef const unsigned char* sentinel_flags = NULL
    cdef Record* record
    cdef Census census = Census(0, 0, 0)
    for position in range(columns):
        census.ever_active += solver.screen.ever_active[position]
    position = 0
    if sentinels is not None:
        sentinel_flags = &sentinels[0]
    if knots and lambdas.shape[0]:
        spacing = (lambdas[0] / solver.history.last_lambda()) ** (1.0 / MOST_KNOTS)
    with nogil:
        while position < lambdas.shape[0]:
            record, passes, target = first_record + taken, solver.meter.passes, lambdas[position]
            record.lam = target
            if knots and room - taken > lambdas.shape[0] - position:
                record.lam = next_knot(solver, spacing * solver.history.last_lambda(), target)
            if record.lam > target:
                record.kind = KNOT
            elif has_stones and not on_grid[position]:
                record.kind = STONE
            if not solver.step(record.lam, max(tol, STEPPING_STONE_TOL) if record.kind == STONE else tol):
                record.stop = FAILED
            record.explained = 1 - solver.point.value / solver.accuracy.null_loss
            record.gap, record.kkt_residual = solver.accuracy.gap, solver.certificate.kkt_residual()
            record.screened, record.violations = solver.screened, solver.violations
            record.passes = solver.meter.passes - passes
            write_step(solver.point, taken, &log)
            if keeps:
                memcpy(&residual_view[taken, 0, 0], solver.point.residual, responses * stride * sizeof(double))
                memcpy(&checked_view[taken, 0], solver.screen.checked, columns)
            count_active(solver, sentinel_flags, record.kind == GRID, &census)
            record.active = census.active
            if has_rule and record.kind == GRID and not record.stop:
                record.stop = rule.check(solver.meter.steps, record, census.ever_active)
                solver.meter.steps += 1
            taken += 1
            if record.kind != KNOT:
                position += 1
                if knots and position < lambdas.shape[0]:
                    spacing = (lambdas[position] / target) ** (1.0 / MOST_KNOTS)
            if record.stop or (census.sentinels >= SENTINELS_ALLOWED and record.kind != KNOT):
                break
    solved = records[:taken], used[:log.count], coefficients[:log.count, :taken]
    if not keeps:
        return Stretch(*solved, None, None)
    return Stretch(*solved, residuals[:taken, :, :solver.point.loss.rows], checked[:taken, :columns])


cdef inline double* line_for(Log* log, Py_ssize_t column) noexcept nogil:
    if log.line_of[column] < 0:
        log.line_of[column], log.used[log.count] = log.count, column
        memset(log.lines + log.count * log.length, 0, log.length * sizeof(double))
        log.count += 1
    return log.lines + log.line_of[column] * log.length


cdef void write_step(Point point, Py_ssize_t step, Log* log) noexcept nogil:
    cdef Py_ssize_t i, k, responses = point.responses
    cdef const double* beta
    for i in range(point.n_tracked):
        beta = point.beta + point.tracked[i] * responses
        for k in range(responses):
            if beta[k] != 0:
                line_for(log, point.tracked[i])[step * responses + k] = beta[k]


cdef void count_active(Solver solver, const unsigned char* sentinels, bint remembers, Census* census) noexcept nogil:
    cdef Py_ssize_t i, column, responses = solver.point.responses
    cdef unsigned char* ever_active = &solver.screen.ever_active[0]
    census.active = census.sentinels = 0
    for i in range(solver.point.block.has_intercept, solver.point.n_tracked):
        column = solver.point.tracked[i]
        if norm(solver.point.beta + column * responses, responses) != 0:
            census.active += 1
            census.ever_active += remembers & (not ever_active[column])
            ever_active[column] |= remembers
            if sentinels:
                census.sentinels += sentinels[column]


def current_fit(Solver solver):
    """Return a copy of the solver's residual, as (responses, rows), and its loss."""
    residual = np.array(<double[:solver.point.responses, :solver.point.stride]> solver.point.residual)
    return residual[:, :solver.point.loss.rows], solver.point.value
