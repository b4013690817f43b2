"""The linear system of a Newton step on the free variables, and its preconditioner.

At a group of size t and direction u, the penalty's Hessian is P'(t) / t across u, and P''(t) along it. A group that
is about to enter takes its direction from its correlations, and its size from the penalty's prox.
"""

cimport cython
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from hglm._core.matrix.symmetric cimport entry
from hglm._core.penalty.base cimport Piece, is_held, norm
from hglm._core.solver.hessian cimport StoredHessian
from hglm._core.solver.point cimport Point
from hglm._core.support.blas cimport cholesky, solve_by_cholesky

from hglm._core import tuning

cdef double NS_PER_FLOP = tuning.NS_PER_FLOP, NS_PER_SLOT = tuning.NS_PER_SLOT, JITTER = tuning.JITTER
cdef double TIE = tuning.TIE, NEGLIGIBLE_MEANS = tuning.NEGLIGIBLE_MEANS
cdef Py_ssize_t FEW_ITERATIONS = tuning.FEW_ITERATIONS


@cython.final
cdef class NewtonSystem:
    """The penalty and the damping add `isotropic` (by slot) to the diagonal, and `radial` (by member) times u u'.

    The preconditioner solves each group's own block, taking the loss's part for diagonal, on columns centred by the
    intercept. If the Hessian is stored and that takes too many iterations, it is a Cholesky factor instead, which is
    kept for as long as it serves.
    """

    def __init__(self, Point point, Penalty penalty, GroupSet members, Hessian hessian):
        cdef Py_ssize_t room = point.variables
        cdef Arena arena = Arena()
        self.penalty, self.members, self.hessian, self.meter, self.arena = penalty, members, hessian, point.meter, arena
        self.intercepts = point.responses if point.block.has_intercept else 0
        if isinstance(hessian, StoredHessian):
            self.stored, self.factor = (<StoredHessian> hessian).matrix, Buffer()
            self.factored_slots = arena.indices(room)
        self.is_free, self.downhill, self.unit = arena.doubles(room), arena.doubles(room), arena.doubles(room)
        self.isotropic, self.inverse, self.work = arena.doubles(room), arena.doubles(room), arena.doubles(room)
        self.radial, self.inverse_radial = arena.doubles(penalty.groups), arena.doubles(penalty.groups)

    cdef double describe(
        self, const double* x, const double* correlation, double lam, double damping, bint admits
    ) noexcept nogil:
        """Set up the system at x, with the groups at 0 that violate if it `admits` them. Return its KKT residual."""
        cdef Py_ssize_t i, slot, first, stop, group, variable
        cdef const double* diagonal = self.hessian.diagonal
        cdef double size, strength, across, per_size, curvature
        cdef bint is_in
        cdef Piece piece
        for i in range(self.members.count):
            group, first, stop = self.members.groups[i], self.members.first_slot[i], self.members.first_slot[i + 1]
            size = strength = norm(x + first, stop - first)
            piece = self.penalty.piece(group, size, True, lam)
            per_size = piece.offset / size + piece.curvature if size > 0 else 0
            curvature = 0
            for slot in range(first, stop):
                self.downhill[slot] = correlation[slot] - per_size * x[slot]
                variable = self.members.variables[slot]
                self.is_free[slot] = 0 if is_held(self.penalty, variable, x[slot], self.downhill[slot]) else 1
                self.downhill[slot] *= self.is_free[slot]
                curvature = max(curvature, diagonal[slot])
            is_in = size > 0 or piece.offset == 0
            if not is_in:
                strength = norm(self.downhill + first, stop - first)
                is_in = admits and strength > (1 + TIE) * piece.offset
            across = piece.curvature
            if stop - first > 1 and is_in and piece.offset > 0:
                across += piece.offset / (size if size > 0 else self.penalty.prox(group, strength, curvature, lam))
            self.radial[i] = piece.curvature - across
            for slot in range(first, stop):
                self.unit[slot] = (x[slot] if size > 0 else self.downhill[slot]) / strength if is_in and strength else 0
                self.isotropic[slot] = across + damping * diagonal[slot]
                if not is_in:
                    self.is_free[slot] = self.downhill[slot] = 0
                elif size == 0:
                    self.downhill[slot] -= piece.offset * self.unit[slot]
            self.invert_group(i)
        self.is_off_centre = inner(self.hessian.mean, self.hessian.mean, 0, self.members.size) > NEGLIGIBLE_MEANS
        return self.largest_norm(self.downhill)

    cdef void invert_group(self, Py_ssize_t member) noexcept nogil:
        """Sherman and Morrison's formula, arranged so that a steep `radial` does not cancel."""
        cdef Py_ssize_t slot
        cdef double own, square, denominator = 0, radial = self.radial[member]
        for slot in range(self.members.first_slot[member], self.members.first_slot[member + 1]):
            own, square = self.hessian.diagonal[slot], self.unit[slot] * self.unit[slot]
            self.inverse[slot] = self.is_free[slot] / (own + max(self.isotropic[slot], 0.0))
            if self.is_free[slot]:
                square *= (own + max(self.isotropic[slot] + radial, 0.0)) * self.inverse[slot]
            denominator += square
        self.inverse_radial[member] = -radial / denominator if radial and denominator else 0

    cdef void fix(self, Py_ssize_t member, Py_ssize_t slot) noexcept nogil:
        self.is_free[slot] = self.inverse[slot] = 0
        if self.inverse_radial[member]:
            self.invert_group(member)

    cdef void complete(self, const double* vector, const double* image, double* out) noexcept nogil:
        """Given the loss's Hessian times a vector, write the system's."""
        cdef Py_ssize_t i, slot
        cdef const double* is_free = self.is_free
        cdef const double* isotropic = self.isotropic
        cdef const double* unit = self.unit
        cdef const Py_ssize_t* first = self.members.first_slot
        cdef double along
        for slot in range(self.members.size):
            out[slot] = is_free[slot] * (image[slot] + isotropic[slot] * vector[slot])
        for i in range(0 if self.penalty.is_scalar else self.members.count):
            if self.radial[i]:
                along = self.radial[i] * inner(unit, vector, first[i], first[i + 1])
                for slot in range(first[i], first[i + 1]):
                    out[slot] += along * unit[slot] * is_free[slot]

    cdef double largest_norm(self, const double* vector) noexcept nogil:
        cdef Py_ssize_t i
        cdef const Py_ssize_t* first = self.members.first_slot
        cdef double largest = 0
        if self.penalty.is_scalar:
            for i in range(self.members.size):
                largest = max(largest, fabs(vector[i]))
            return largest
        for i in range(self.members.count):
            largest = max(largest, inner(vector, vector, first[i], first[i + 1]))
        return sqrt(largest)

    cdef void precondition(self, const double* vector, double* out) noexcept nogil:
        cdef Py_ssize_t a, slot, size = self.members.size
        cdef const double* mean = self.hessian.mean
        cdef const Py_ssize_t* responses = self.members.responses
        cdef bint centres = self.is_off_centre and not self.factored
        if centres:
            for slot in range(size):
                out[slot] = vector[slot] - mean[slot] * vector[responses[slot]]
        else:
            memcpy(out, vector, size * sizeof(double))
        for a in range(self.factored):
            self.work[a], out[self.factored_slots[a]] = vector[self.factored_slots[a]], 0
        self.solve_groups(out)
        if centres and self.intercepts == 1:
            out[0] -= inner(mean, out, 1, size)
        elif centres:
            for slot in range(self.intercepts, size):
                out[responses[slot]] -= mean[slot] * out[slot]
        if self.factored:
            solve_by_cholesky(self.factored, self.factor.data, self.factored, self.work)
            for a in range(self.factored):
                out[self.factored_slots[a]] = self.work[a] * self.is_free[self.factored_slots[a]]

    cdef void solve_groups(self, double* vector) noexcept nogil:
        cdef Py_ssize_t i, slot
        cdef const double* inverse = self.inverse
        cdef const double* unit = self.unit
        cdef const Py_ssize_t* first = self.members.first_slot
        cdef double along
        for slot in range(self.members.size):
            vector[slot] *= inverse[slot]
        for i in range(0 if self.penalty.is_scalar else self.members.count):
            if self.inverse_radial[i]:
                along = self.inverse_radial[i] * inner(unit, vector, first[i], first[i + 1])
                for slot in range(first[i], first[i + 1]):
                    vector[slot] += along * unit[slot] * inverse[slot]

    cdef void forget_factor(self) noexcept nogil:
        self.factored = 0

    cdef int consider_factorising(self, Py_ssize_t iteration) except -1 nogil:
        """Factorise once the iterations beyond a few have cost as much as that does. Return whether it did."""
        cdef Py_ssize_t i, a, b, slot, count = 0, size = self.members.size
        cdef double cost = size * size * (NS_PER_FLOP * size / 2 + NS_PER_SLOT / 4)
        if self.stored is None or iteration < FEW_ITERATIONS:
            return False
        self.waste += (3 if self.factored else 1) * self.hessian.product_cost + NS_PER_SLOT * size
        if self.waste < cost:
            return False
        cdef Py_ssize_t* slots = self.factored_slots
        for slot in range(size):
            if self.is_free[slot]:
                slots[count] = slot
                count += 1
        cdef double* matrix = self.factor.reserve(count * count)
        i = 0
        for a in range(count):
            slot = slots[a]
            while self.members.first_slot[i + 1] <= slot:
                i += 1
            for b in range(a, count):
                matrix[a * count + b] = entry(self.stored, slot, slots[b])
                if slots[b] < self.members.first_slot[i + 1]:
                    matrix[a * count + b] += self.radial[i] * self.unit[slot] * self.unit[slots[b]]
            matrix[a * count + a] += self.isotropic[slot] + JITTER * entry(self.stored, slot, slot)
        self.factored, self.waste = count if cholesky(count, matrix, count) else 0, 0
        self.meter.spend(cost)
        return True


cdef inline double inner(const double* a, const double* b, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef double even = 0, odd = 0
    if (stop - start) & 1:
        odd, start = a[start] * b[start], start + 1
    while start < stop:
        even, odd, start = even + a[start] * b[start], odd + a[start + 1] * b[start + 1], start + 2
    return even + odd
