"""Newton steps for a grouped penalty, between sweeps that find the support.

A group's norm has a curvature of its own, which changes with every move, so there is no inverse to keep. Each step
is solved afresh by conjugate gradients, or by a factorisation if the Hessian is stored and they would cost more.
"""

from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from hglm._core.blas cimport axpy, dot, solve_definite
from hglm._core.model cimport Model
from hglm._core.penalty cimport Term, clip, norm

cdef enum:
    ROUNDS = 30
    FEW_SWEEPS = 2
    MANY_SWEEPS = 18  # after a step that gained nothing
    FEWEST_ITERATIONS = 8
    MOST_ITERATIONS = 60
    HALVINGS = 8

cdef double DAMPING = 1e-10  # for directions that the loss and the penalty both leave flat
cdef double REDUCTION = 0.02  # of the residual; beyond it, the norm's curvature has changed too much


cdef struct System:
    # By slot, and 0 unless the variable is free. A group's penalty has the Hessian ridge + bend (1 - unit unit').
    double* is_free
    double* unit
    double* bend
    double* ridge
    double* downhill
    double* step
    double* scratch  # four vectors


cdef int minimise_groups(
    Model model, const double* hessian, Py_ssize_t stride, double lam, double tolerance
) except -1 nogil:
    """`hessian` may be NULL."""
    cdef Py_ssize_t _round, count, iterations, sweeps = FEW_SWEEPS, size = model.size
    cdef double* memory = zeros(10 * size)
    cdef System system = System(
        memory, memory + size, memory + 2 * size, memory + 3 * size, memory + 4 * size, memory + 5 * size,
        memory + 6 * size,
    )
    try:
        for _round in range(ROUNDS):
            if model.descend(lam, tolerance, sweeps) or model.meter.exhausted():
                break
            count = describe(model, lam, &system)
            iterations = <Py_ssize_t> (factorisation_cost(count) / model.sweep_cost) if hessian else MOST_ITERATIONS
            if iterations < FEWEST_ITERATIONS or not iterate(model, &system, iterations):
                if hessian:
                    factorise(model, &system, count, hessian, stride)
            model.meter.passes += 1
            sweeps = FEW_SWEEPS if take_step(model, &system, lam) else MANY_SWEEPS
    finally:
        free(memory)
    return 0


cdef double* zeros(Py_ssize_t count) except NULL nogil:
    cdef double* memory = <double*> calloc(count + 1, sizeof(double))
    if memory == NULL:
        with gil:
            raise MemoryError
    return memory


cdef inline double factorisation_cost(double count) noexcept nogil:
    return count * count * (3 + count / 60)


cdef Py_ssize_t describe(Model model, double lam, System* system) noexcept nogil:
    """Set up the Newton system, and return the number of free variables."""
    cdef Py_ssize_t slot, count = 0, group = model.penalty.group
    cdef const Term* term
    cdef double length = 0
    cdef bint is_free
    for slot in range(model.size):
        term = &model.terms[slot]
        if slot % group == 0:
            length = norm(model.x + slot, group)
        is_free = term.lower < model.x[slot] < term.upper and (term.l1 == 0 or length > 0) and not model.resting[slot]
        system.is_free[slot], count = is_free, count + is_free
        system.unit[slot] = system.bend[slot] = system.ridge[slot] = system.downhill[slot] = system.step[slot] = 0
        if is_free:
            system.unit[slot], system.bend[slot] = model.x[slot] / (length + 1e-300), lam * term.l1 / (length + 1e-300)
            system.ridge[slot] = lam * term.l2 + DAMPING * model.step_curvature[slot]
            system.downhill[slot] = model.slope(slot) - (system.bend[slot] + lam * term.l2) * model.x[slot]
    return count


cdef int multiply(Model model, const System* system, const double* vector, double* out) except -1 nogil:
    cdef Py_ssize_t slot, group = model.penalty.group
    cdef double along = 0
    model.multiply(vector, out)
    for slot in range(model.size):
        if slot % group == 0:
            along = dot(group, system.unit + slot, vector + slot)
        out[slot] = system.is_free[slot] * out[slot] + system.ridge[slot] * vector[slot]
        out[slot] += system.bend[slot] * (vector[slot] - along * system.unit[slot])
    return model.meter.spend(model.sweep_cost)


cdef void precondition(Model model, const System* system, const double* vector, double* out) noexcept nogil:
    """Solve each group's own block, taking the loss's part for diagonal."""
    cdef Py_ssize_t slot, first = 0, group = model.penalty.group
    cdef double along, slack, curvature, unit
    while first < model.size:
        along, slack = 0, 1
        for slot in range(first, first + group):
            curvature, unit = model.step_curvature[slot] + system.ridge[slot], system.unit[slot]
            out[slot] = 1 / (curvature + system.bend[slot])
            along += unit * out[slot] * vector[slot]
            slack -= unit * out[slot] * system.bend[slot] * unit
        along /= max(slack, 1e-12)
        for slot in range(first, first + group):
            out[slot] *= vector[slot] + along * system.bend[slot] * system.unit[slot]
        first += group


cdef int iterate(Model model, System* system, Py_ssize_t iterations) except -1 nogil:
    """Find the step by conjugate gradients, and return whether they converged."""
    cdef Py_ssize_t slot, _iteration, size = model.size
    cdef double* residual = system.scratch
    cdef double* solved = residual + size
    cdef double* direction = solved + size
    cdef double* image = direction + size
    cdef double curvature, before, left, enough
    memcpy(residual, system.downhill, size * sizeof(double))
    precondition(model, system, residual, direction)
    left = dot(size, residual, direction)
    enough = REDUCTION * REDUCTION * left
    for _iteration in range(iterations):
        multiply(model, system, direction, image)
        curvature, before = dot(size, direction, image), left
        if not curvature > 0:
            break
        axpy(size, left / curvature, direction, system.step)
        axpy(size, -left / curvature, image, residual)
        precondition(model, system, residual, solved)
        left = dot(size, residual, solved)
        if left <= enough:
            return True
        for slot in range(size):
            direction[slot] = solved[slot] + left / before * direction[slot]
    return False


cdef int factorise(
    Model model, System* system, Py_ssize_t count, const double* hessian, Py_ssize_t stride
) except -1 nogil:
    cdef Py_ssize_t a = 0, b, slot, other, group = model.penalty.group
    cdef Py_ssize_t* slots = <Py_ssize_t*> system.scratch
    cdef double* solution = system.scratch + model.size
    cdef double* matrix = zeros(count * count)
    for slot in range(model.size):
        slots[a], solution[a] = slot, system.downhill[slot]
        a += system.is_free[slot] != 0
    for a in range(count):
        slot = slots[a]
        for b in range(a, count):
            other = slots[b]
            matrix[a * count + b] = hessian[slot * stride + other]
            if other < slot - slot % group + group:
                matrix[a * count + b] -= system.bend[slot] * system.unit[slot] * system.unit[other]
        matrix[a * count + a] += system.bend[slot] + system.ridge[slot]
    if count and solve_definite(count, matrix, count, solution):
        for a in range(count):
            system.step[slots[a]] = solution[a]
    free(matrix)
    return model.meter.spend(factorisation_cost(count))


cdef bint take_step(Model model, const System* system, double lam) noexcept nogil:
    """Halve the step until it gains, and return whether it did. A group that it would turn round stops at 0."""
    cdef Py_ssize_t slot, _halving, size = model.size, group = model.penalty.group
    cdef double* start = system.scratch
    cdef double* trial = start + size
    cdef double change = 0, share = 1
    memcpy(start, model.x, size * sizeof(double))
    for _halving in range(HALVINGS):
        for slot in range(size):
            trial[slot] = clip(&model.terms[slot], start[slot] + share * system.step[slot])
        slot = 0
        while slot < size:
            if model.terms[slot].l1 > 0 and dot(group, start + slot, trial + slot) < 0:
                memset(trial + slot, 0, group * sizeof(double))
            slot += group
        change += model.move_to(trial, lam)
        model.meter.work += model.sweep_cost
        if change < 0:
            return True
        share /= 2
    model.move_to(start, lam)
    return False
