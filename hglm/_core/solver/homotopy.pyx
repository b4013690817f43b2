"""Predicts where the path next bends: the lambda at which a group enters, leaves or meets a limit.

This is the approximate homotopy of Larsson and Wallin (2022), in their appendix on the adaptive grid.
"""

from libc.math cimport INFINITY
from libc.string cimport memcpy

from hglm._core.penalty.base cimport entry_lambda, length
from hglm._core.solver.model cimport Step
from hglm._core.solver.screening cimport is_active

from hglm._core import tuning

cdef double OVERSHOOT = tuning.OVERSHOOT


cdef double next_knot(Solver solver, double highest, double lowest, double* scratch) except -1 nogil:
    """Return the first predicted knot between `highest` and `lowest`, or `lowest` if there is none.

    `scratch` has room for two numbers a variable.
    """
    cdef double lam = solver.history.last_lambda(), now, then, knot, best = lowest
    cdef Py_ssize_t group, variable
    cdef const double* beta = solver.point.beta
    cdef const double* future = scratch
    cdef const double* correlation = scratch + solver.point.variables
    if not lowest < highest < lam < INFINITY:
        return lowest
    if not follow_tangent(solver, lowest, scratch):
        solver.history.extrapolate(lowest, 2, False)
        future, correlation = solver.history.next_beta, solver.history.next_estimate
    for group in range(solver.penalty.groups):
        # `now` and `then` are distances from the event, at `lam` and at `lowest`.
        variable, now, then = solver.penalty.start[group], 0, 0
        if not is_active(solver.penalty, beta, group):
            now = lam - entry_lambda(solver.penalty, group, solver.history.last_estimate() + variable)
            then = lowest - entry_lambda(solver.penalty, group, correlation + variable)
        elif future[variable] > solver.penalty.upper[variable]:
            now = solver.penalty.upper[variable] - beta[variable]
            then = solver.penalty.upper[variable] - future[variable]
        elif future[variable] < solver.penalty.lower[variable]:
            now = beta[variable] - solver.penalty.lower[variable]
            then = future[variable] - solver.penalty.lower[variable]
        elif solver.penalty.l1[group] > 0 and length(solver.penalty, group) == 1:
            now, then = 1, future[variable] / beta[variable]
        if now > 0 > then:
            knot = (lam + now / (now - then) * (lowest - lam)) * (1 - OVERSHOOT)
            if knot < highest:
                best = max(best, knot)
    return best if best > lowest * (1 + OVERSHOOT) else lowest


cdef int follow_tangent(Solver solver, double lam, double* out) except -1 nogil:
    """Write the Hessian's prediction of the coefficients at `lam`, then the correlations there. Return whether the
    model could make one.
    """
    cdef Py_ssize_t slot, variables = solver.point.variables
    cdef Step step
    if not solver.route.model.next_step(lam, &step):
        return False
    solver.screen.track_all()
    solver.point.save()
    memcpy(out, solver.point.beta, variables * sizeof(double))
    for slot in range(solver.route.members.size):
        out[solver.route.members.variables[slot]] += solver.route.model.direction[slot]
    solver.point.assign(out)
    solver.point.evaluate()
    memcpy(out + variables, solver.point.correlation, variables * sizeof(double))
    solver.point.retreat(0)
    return True
