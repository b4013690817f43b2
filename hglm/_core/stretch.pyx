"""Solves a run of lambdas on one block, records each solution, and applies the stopping rules."""

import numpy as np

cimport cython
from libc.string cimport memcpy

from hglm._core.solver cimport Solver

REASONS = (None, "fdev", "devmax", "dfmax", "pmax", "not converged")
# One record for each step; `stop` indexes REASONS.
RECORD = np.dtype([
    ("lambda", "f8"), ("explained", "f8"), ("gap", "f8"), ("kkt_residual", "f8"), ("screened", "i8"),
    ("active", "i8"), ("violations", "i8"), ("passes", "i8"), ("stop", "i8"),
])

cdef enum:
    GO_ON, FDEV, DEVMAX, DFMAX, PMAX, NOT_CONVERGED

cdef enum:
    SHORTEST_PATH = 5

cdef double STEPPING_STONE_TOL = 1e-3

cdef struct Record:
    double lam, explained, gap, kkt_residual
    long long screened, active, violations, passes, stop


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


def solve_stretch(
    Solver solver, const double[::1] lambdas, const unsigned char[::1] reported, double tol,
    StopRule rule=None, bint keep_residuals=False,
):
    """Return the records, coefficients and residuals of the steps taken, including one that ends the path.

    Steps that are not `reported` are stepping stones, solved loosely and exempt from the stopping rules.
    The meter's `steps` counts the reported ones.
    """
    cdef Py_ssize_t i, k, column, passes, ever_active, taken = 0, count = lambdas.shape[0]
    cdef Py_ssize_t responses = solver.point.responses, variables = solver.point.variables
    cdef Py_ssize_t first = solver.point.block.has_intercept, stride = solver.point.stride
    cdef bint is_active, has_rule = rule is not None
    records = np.zeros(count, dtype=RECORD)
    betas = np.empty((count, variables + 1))
    residuals = np.empty((count if keep_residuals else 0, responses, stride))
    cdef unsigned char[::1] raw = records.view(np.uint8)
    cdef double[:, ::1] beta_view = betas
    cdef double[:, :, ::1] residual_view = residuals
    cdef Record* record
    ever_active = np.count_nonzero(solver.screen.ever_active[first:])
    with nogil:
        for i in range(count):
            record = <Record*> &raw[0] + i
            record.lam, passes, taken = lambdas[i], solver.meter.passes, i + 1
            if not solver.step(lambdas[i], tol if reported[i] else max(tol, STEPPING_STONE_TOL)):
                record.stop = NOT_CONVERGED
            record.explained = 1 - solver.point.value / solver.null_loss
            record.gap, record.kkt_residual = solver.gap, solver.certificate.kkt_residual()
            record.screened, record.violations = solver.screened, solver.screen.violations
            record.passes = solver.meter.passes - passes
            memcpy(&beta_view[i, 0], &solver.point.beta[0], variables * sizeof(double))
            if keep_residuals:
                memcpy(&residual_view[i, 0, 0], &solver.point.residual[0], responses * stride * sizeof(double))
            for column in range(first, solver.point.block.columns):
                is_active = False
                for k in range(responses):
                    is_active |= solver.point.beta[column * responses + k] != 0
                record.active += is_active
                if is_active and reported[i] and not solver.screen.ever_active[column]:
                    solver.screen.ever_active[column] = True
                    ever_active += 1
            if has_rule and reported[i] and not record.stop:
                record.stop = rule.check(solver.meter.steps, record, ever_active)
                solver.meter.steps += 1
            if record.stop:
                break
    return records[:taken], betas[:taken, :variables], residuals[:taken, :, :solver.point.loss.rows]


def current_state(Solver solver):
    """Return copies of the solver's coefficients and slopes, its residual (responses, rows), and its loss."""
    cdef Py_ssize_t variables = solver.point.variables
    residual = np.array(solver.point.residual).reshape(solver.point.responses, -1)
    return (
        np.array(solver.point.beta[:variables]), np.array(solver.point.slope[:variables]),
        residual[:, :solver.point.loss.rows], solver.point.value,
    )
