"""Solves a run of lambdas on one block, records each solution, and applies the stopping rules."""

from typing import NamedTuple

import numpy as np

cimport cython
from libc.string cimport memcpy

from hglm._core.arena cimport address_of
from hglm._core.homotopy cimport next_knot
from hglm._core.penalty cimport norm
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

    cdef int check(self, Py_ssize_t step, const Record* record, Py_ssize_t ever_active) noexcept nogil:
        cdef double explained = record.explained, least_gain = self.constant + self.slope * explained
        self.explained[step] = explained
        if ever_active > self.pmax:
            return PMAX
        if record.active > self.dfmax:
            return DFMAX
        if step + 1 < SHORTEST_PATH:
            return GO_ON
        if explained > self.devmax:
            return DEVMAX
        if least_gain > 0 and explained - self.explained[step - self.lag] < least_gain:
            return FDEV
        return GO_ON


class Stretch(NamedTuple):
    """By step. The last two are None except from a lazy solver, whose steps the caller must verify."""

    records: object
    variables: object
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
    cdef Py_ssize_t responses = solver.point.responses, variables = solver.point.variables
    cdef Py_ssize_t columns = solver.point.block.columns, stride = solver.point.stride
    cdef bint has_rule = rule is not None, has_stones = on_grid is not None, keeps = solver.screen.lazy
    cdef double target, spacing = 1
    records, betas = np.zeros(room, RECORD), np.empty((room, variables + 1))
    cdef Record* first_record = <Record*> address_of(records)
    cdef double[:, ::1] beta_view = betas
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
            memcpy(&beta_view[taken, 0], solver.point.beta, variables * sizeof(double))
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
    if not keeps:
        return Stretch(records[:taken], betas[:taken, :variables], None, None)
    return Stretch(
        records[:taken], betas[:taken, :variables], residuals[:taken, :, :solver.point.loss.rows],
        checked[:taken, :columns],
    )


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
