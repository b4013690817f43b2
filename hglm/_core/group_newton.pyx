"""A Newton step for a grouped penalty.

A group's norm has a curvature of its own, which changes with every move, so there is no inverse to keep:
each step factorises afresh, and is taken only when coordinate descent has stalled.
"""

from libc.stdlib cimport free, malloc

from hglm._core.blas cimport solve_definite
from hglm._core.model cimport Model
from hglm._core.penalty cimport Term, clip, norm

cdef enum:
    HALVINGS = 8

cdef double DAMPING = 1e-10  # for directions that the loss and the penalty both leave flat


cdef int group_newton_step(Model model, const double* hessian, Py_ssize_t stride, double lam) except -1 nogil:
    cdef Py_ssize_t a, b, slot, other, first, _halving, count = 0, size = model.size, group = model.penalty.group
    cdef const Term* term
    cdef double length, bend, change = 0, share = 1
    cdef double* step = <double*> malloc((size + 4) * size * sizeof(double))
    if step == NULL:
        with gil:
            raise MemoryError
    cdef double* start = step + size
    cdef double* trial = start + size
    cdef Py_ssize_t* slots = <Py_ssize_t*> (trial + size)
    cdef double* matrix = trial + 2 * size
    for slot in range(size):
        term, start[slot] = &model.terms[slot], model.x[slot]
        slots[count], trial[slot] = slot, start[slot]
        count += term.lower < start[slot] < term.upper and (
            term.l1 == 0 or norm(&model.x[slot - slot % group], group) > 0
        )
    for a in range(count):
        slot = slots[a]
        term, first = &model.terms[slot], slot - slot % group
        length = norm(start + first, group) + 1e-300
        bend = lam * term.l1 / length
        step[a] = model.slope(slot) - (bend + lam * term.l2) * start[slot]
        for b in range(a, count):
            other = slots[b]
            matrix[a * count + b] = hessian[slot * stride + other]
            if other < first + group:
                matrix[a * count + b] -= bend * (start[slot] / length) * (start[other] / length)
        matrix[a * count + a] += bend + lam * term.l2 + DAMPING * hessian[slot * stride + slot]
    if count and solve_definite(count, matrix, count, step):
        for _halving in range(HALVINGS):
            for a in range(count):
                trial[slots[a]] = clip(&model.terms[slots[a]], start[slots[a]] + share * step[a])
            change += model.move_to(trial, lam)
            if change <= 0:
                break
            share /= 2
        else:
            model.move_to(start, lam)
    free(step)
    return model.meter.spend(count * count * (10 + count / 60))
