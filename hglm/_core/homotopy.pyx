"""Predicts where the path next bends: the lambda at which a variable enters, leaves or meets a limit."""

from libc.math cimport INFINITY
from libc.string cimport memcpy

from hglm._core.newton cimport Newton
from hglm._core.penalty cimport Term, norm, pressure
from hglm._core.point cimport track
from hglm._core.solver cimport Solver

cdef double OVERSHOOT = 1e-3  # just past a knot, the change has happened and the next tangent knows of it


cdef double next_knot(Solver solver, double highest, double lowest) except -1 nogil:
    """Return the first predicted knot between `highest` and `lowest`, or `lowest` if there is none."""
    cdef double lam = solver.history.last_lambda(), share, now, then, knot, best = lowest
    cdef Py_ssize_t variable = 0, group = solver.penalty.group
    cdef const double* beta = solver.point.beta
    cdef const double* future = solver.history.beta
    cdef const Term* term
    if not lowest < highest < lam < INFINITY:
        return lowest
    if solver.route.uses_gram and group == 1:
        follow_tangent(solver, solver.route.gram.newton, lowest)
    else:
        solver.history.extrapolate(lowest, 2, False)
    while variable < solver.point.variables:
        # `now` and `then` are distances from the event, at `lam` and at `lowest`.
        term, now, then = &solver.penalty.terms[variable], 0, 0
        if norm(beta + variable, group) == 0:
            now = lam - pressure(solver.penalty, variable, &solver.point.slope[variable])
            then = lowest - pressure(solver.penalty, variable, &solver.history.slope[variable])
        elif future[variable] > term.upper:
            now, then = term.upper - beta[variable], term.upper - future[variable]
        elif future[variable] < term.lower:
            now, then = beta[variable] - term.lower, future[variable] - term.lower
        elif term.l1 > 0 and group == 1:
            now, then = 1, future[variable] / beta[variable]
        if now > 0 > then:
            share = now / (now - then)
            knot = (lam + share * (lowest - lam)) * (1 - OVERSHOOT)
            if knot < highest:
                best = max(best, knot)
        variable += group
    return best if best > lowest * (1 + OVERSHOOT) else lowest


cdef int follow_tangent(Solver solver, Newton newton, double lam) except -1 nogil:
    """Put the Hessian's prediction of the solution and slopes at `lam` where the history puts its own."""
    cdef Py_ssize_t i, size = solver.point.variables * sizeof(double)
    cdef double* beta = solver.point.beta
    cdef double move
    for i in range(solver.point.block.columns):
        track(solver.point, i)
    solver.point.save()
    newton.remaining(solver.point.beta, solver.point.slope, lam, &move)
    for i in range(newton.inverse.size):
        beta[newton.members[newton.basis[i]]] += newton.direction[i]
    solver.point.evaluate()
    memcpy(solver.history.beta, solver.point.beta, size)
    memcpy(solver.history.slope, solver.point.slope, size)
    return solver.point.retreat(0)
