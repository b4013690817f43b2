"""Newton steps on the support, cut at each sign change or limit, with a swept inverse Hessian."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from hglm._core.arena cimport Arena
from hglm._core.blas cimport axpy, dot, symv
from hglm._core.model cimport Model
from hglm._core.penalty cimport sign_part
from hglm._core.simd cimport kernels, padded

cdef enum:
    LARGE = 200  # members; a smaller Hessian stays in the cache

# Pivots, as fractions of the diagonal entry.
cdef double SAFE_PIVOT = 1e-5  # below this, the inverse's own error could pass for one
cdef double LEAST_PIVOT = 1e-12  # below this, the variable depends on the others
cdef double NS_PER_ENTRY = 0.4


@cython.final
cdef class Newton:
    """The basis holds the free variables: those off zero (if that is a kink) and inside their limits.

    The inverse only proposes directions. Each is judged with the Hessian itself, and successive ones are
    made conjugate, so drift or a ridge term that has moved since costs steps and never accuracy.

    A free variable that the basis spans stays out of it. `spanned_at` holds the `version` of the basis at which
    that was found, or 0; the version changes whenever the basis loses a variable.
    """

    def __init__(self, Model model, sweep_updates):
        cdef Py_ssize_t room = model.point.variables
        cdef Arena arena = model.point.arena
        self.meter, self.members, self.x, self.terms = model.meter, model.members, model.x, model.terms
        self.sweep_updates = sweep_updates
        self.inverse = SweptInverse()
        self.basis, self.position, self.moved = arena.indices(room), arena.indices(room, -1), arena.indices(room)
        self.residual, self.direction, self.solved = arena.doubles(room), arena.doubles(room), arena.doubles(room)
        self.column, self.product, self.target = arena.doubles(room), arena.doubles(room), arena.doubles(room)
        self.spanned_at, self.version = arena.indices(room), 1
        self.steps, self.spread = arena.doubles(room), arena.doubles(room)
        self.last_step, self.last_change = arena.doubles(room), arena.doubles(room)

    cdef int attach(self, hessian) except -1:
        self.hessian = hessian
        return self.inverse.reserve(len(hessian))

    cdef void reset(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.inverse.size):
            self.position[self.basis[i]] = -1
        self.inverse.clear()
        self.version += 1
        self.waste = 0
        self.is_repeat = False

    cdef void restart(self, Py_ssize_t size) noexcept nogil:
        """The model has a new centre, and `size` members."""
        self.size, self.is_repeat = size, False

    cdef inline bint is_free(self, Py_ssize_t slot) noexcept nogil:
        cdef const Term* term = &self.terms[slot]
        return term.lower < self.x[slot] < term.upper and (self.x[slot] != 0 or term.l1 == 0)

    cdef inline double room(self, Py_ssize_t slot, double value, double direction, double* edge) noexcept nogil:
        """How many times `direction` the variable can move before it meets `edge`: zero or a limit."""
        cdef const Term* term = &self.terms[slot]
        if direction == 0:
            return INFINITY
        if term.l1 > 0 and (self.x[slot] > 0) != (direction > 0):
            edge[0] = 0
        else:
            edge[0] = term.upper if direction > 0 else term.lower
        return max((edge[0] - value) / direction, 0.0)

    cdef void multiply(self, Py_ssize_t count) noexcept nogil:
        """product = the Hessian times `steps`, which belong to the slots in `moved`."""
        cdef Py_ssize_t i
        if self.size > LARGE and 5 * count > 3 * self.size:  # one triangle is then less to read than the rows
            memset(self.spread, 0, self.size * sizeof(double))
            for i in range(count):
                self.spread[self.moved[i]] = self.steps[i]
            symv(self.size, &self.hessian[0, 0], self.hessian.shape[1], self.spread, self.product)
            return
        memset(self.product, 0, padded(self.size) * sizeof(double))
        kernels.columns[0].combine(
            &self.hessian[0, 0], self.hessian.shape[1], self.moved, count, padded(self.size),
            self.steps, self.product,
        )

    cdef void drop(self, Py_ssize_t position) noexcept nogil:
        """Sweep a variable out, leaving its column of the inverse in `column`."""
        cdef Py_ssize_t slot = self.basis[position], last = self.basis[self.inverse.size - 1]
        self.inverse.column(position, self.column)
        self.inverse.sweep_out(position, self.column)
        self.basis[position], self.position[last] = last, position
        self.position[slot] = -1
        self.version += 1
        self.is_repeat = False

    cdef void invert(self, double lam) noexcept nogil:
        """Invert from scratch. If that fails, the basis is empty and variables go in one by one."""
        cdef Py_ssize_t slot, a, b, count = 0
        self.reset()
        for slot in range(self.size):
            self.basis[count] = slot
            count += self.is_free(slot) and not self.spanned_at[self.members[slot]]
        for a in range(count):
            for b in range(a, count):
                self.inverse.matrix[a, b] = self.hessian[self.basis[a], self.basis[b]]
            self.inverse.matrix[a, a] += lam * self.terms[self.basis[a]].l2
        if count and self.inverse.invert(count, 100 * LEAST_PIVOT):
            for a in range(count):
                self.position[self.basis[a]] = a

    cdef int follow_support(self, double lam) except -1 nogil:
        cdef Py_ssize_t slot, changes = 0, free = 0
        cdef bint belongs
        for slot in range(self.size):
            belongs = self.is_free(slot) and not self.spanned_at[self.members[slot]]
            free += belongs
            changes += belongs != (self.position[slot] >= 0)
        if changes > 4 + free // 2 or self.waste > inversion_cost(free) or (changes and not self.sweep_updates):
            self.invert(lam)
            self.meter.spend(inversion_cost(free))
        for slot in range(self.size if changes else 0):
            if self.position[slot] >= 0 and not self.is_free(slot):
                self.drop(self.position[slot])
        for slot in range(self.size):
            if self.position[slot] < 0 and self.is_free(slot) and self.spanned_at[self.members[slot]] != self.version:
                self.insert(slot, lam)
                self.spanned_at[self.members[slot]] = self.version * (self.position[slot] < 0 and self.is_free(slot))
                self.meter.spend(NS_PER_ENTRY * self.inverse.size * self.inverse.size)
        return 0

    cdef void insert(self, Py_ssize_t slot, double lam) noexcept nogil:
        """Sweep a variable in. If the basis spans it, one of them must first give way."""
        cdef double diagonal = self.hessian[slot, slot] + lam * self.terms[slot].l2, pivot
        cdef Py_ssize_t i, count
        while True:
            count = self.inverse.size
            for i in range(count):
                self.column[i] = self.hessian[slot, self.basis[i]]
            self.inverse.apply(self.column, self.solved)
            pivot = diagonal - dot(count, self.column, self.solved)
            if pivot < SAFE_PIVOT * diagonal:
                pivot = self.refine(slot, lam)
            if pivot > LEAST_PIVOT * diagonal * (1 + dot(count, self.solved, self.solved) / 1000):
                self.inverse.sweep_in(self.solved, pivot)
                self.basis[count], self.position[slot] = slot, count
                self.is_repeat = False
                return
            if not (diagonal > 0 and self.slide(slot, lam) and self.is_free(slot)):
                return

    cdef double refine(self, Py_ssize_t slot, double lam) noexcept nogil:
        """Improve `solved`, and return the pivot as the curvature along (-solved, 1).

        That direction is left in `moved` and `steps`, and its image in `product`.
        """
        cdef Py_ssize_t i, attempt, count = self.inverse.size
        cdef double pivot = 0
        for attempt in range(2):
            if attempt:
                self.inverse.apply(self.column, self.target)
                axpy(count, 1, self.target, self.solved)
            for i in range(count):
                self.moved[i], self.steps[i] = self.basis[i], -self.solved[i]
            self.moved[count], self.steps[count] = slot, 1
            self.multiply(count + 1)
            self.meter.work += NS_PER_ENTRY * count * self.size
            pivot = 0
            for i in range(count + 1):
                self.column[i] = self.product[self.moved[i]] + lam * self.terms[self.moved[i]].l2 * self.steps[i]
                pivot += self.steps[i] * self.column[i]
        return pivot

    cdef bint slide(self, Py_ssize_t slot, double lam) noexcept nogil:
        """Go downhill along the flat direction from `refine` until a variable stops being free."""
        cdef Py_ssize_t i, at, blocker = -1, count = self.inverse.size + 1
        cdef double gain = 0, terms = 0, bend = 0, length = INFINITY, sign, part, edge = 0, first_edge = 0
        for i in range(count):
            at = self.moved[i]
            part = sign_part(&self.terms[at], self.x[at], lam)
            gain += self.steps[i] * (self.slopes[at] - part)
            terms += fabs(self.steps[i] * part)
            bend += self.steps[i] * self.column[i]
        if fabs(gain) > 1e-9 * terms > 0:
            sign = 1 if gain > 0 else -1
        elif lam * self.terms[slot].l1 > 0:  # a tie, as between duplicates: the newcomer leaves
            sign, bend = (-1 if self.x[slot] > 0 else 1), 0
        else:
            return False
        for i in range(count):
            at = self.moved[i]
            if fabs(self.steps[i]) > 1e-7:
                part = self.room(at, self.x[at], sign * self.steps[i], &edge)
                if part < length:
                    length, blocker, first_edge = part, at, edge
        if blocker < 0 or length * bend > 2 * fabs(gain):
            return False
        for i in range(count):
            at = self.moved[i]
            part = self.room(at, self.x[at], sign * self.steps[i], &edge)
            self.x[at] = self.x[at] + length * sign * self.steps[i] if length < part else edge
        self.x[blocker] = first_edge
        axpy(self.size, -length * sign, self.product, self.slopes)
        for i in range(count - 2, -1, -1):
            if not self.is_free(self.basis[i]):
                self.drop(i)
        return True

    cdef int step(self, double lam) except -1 nogil:
        """Return whether the model's objective fell."""
        cdef Py_ssize_t i, slot, count
        cdef double gain = 0, curvature = 0, length, edge = 0, cost
        cdef bint was_cut
        self.follow_support(lam)
        count = self.inverse.size
        for i in range(count):
            slot = self.moved[i] = self.basis[i]
            self.residual[i] = self.slopes[slot] - sign_part(&self.terms[slot], self.x[slot], lam)
            self.target[slot] = self.x[slot]
        self.inverse.apply(self.residual, self.direction)
        cost = NS_PER_ENTRY * count * (count / 2 + self.size) + 50 * count
        if self.is_repeat:  # an exact inverse would have finished on this support
            self.waste += cost
            length = dot(count, self.direction, self.last_change) / self.last_curvature
            axpy(count, -length, self.last_step, self.direction)
        was_cut = self.walk()

        for i in range(count):
            self.steps[i] = self.target[self.moved[i]] - self.x[self.moved[i]]
        self.multiply(count)
        for i in range(count):
            slot = self.moved[i]
            self.last_step[i] = self.steps[i]
            self.last_change[i] = self.product[slot] + lam * self.terms[slot].l2 * self.steps[i]
            gain += self.residual[i] * self.steps[i]
            curvature += self.last_change[i] * self.steps[i]
        self.meter.spend(cost)
        if not (gain > 0 and curvature > 0):
            self.waste += 10 * cost
            self.is_repeat = False
            return count == 0

        length = gain / curvature
        if was_cut and length > 0.6:
            length = 1
        if length > 1:
            for i in range(count):
                if self.room(self.moved[i], self.x[self.moved[i]], self.steps[i], &edge) <= 1.01 * length:
                    length = 1
                    break
        for i in range(count):
            slot = self.moved[i]
            self.x[slot] = self.target[slot] if length == 1 else self.x[slot] + length * self.steps[i]
        axpy(self.size, -length, self.product, self.slopes)
        self.is_repeat, self.last_curvature = not was_cut, curvature
        return True

    cdef bint walk(self) noexcept nogil:
        """Move `target` along `direction`, sweeping out each variable that meets an edge on the way."""
        cdef Py_ssize_t i, count, blocker
        cdef double length, part, edge = 0, first_edge = 0
        cdef bint was_cut = False
        while True:
            count, blocker, length = self.inverse.size, -1, 1
            for i in range(count):
                part = self.room(self.basis[i], self.target[self.basis[i]], self.direction[i], &edge)
                if part <= length:
                    length, blocker, first_edge = part, i, edge
            for i in range(count):
                self.target[self.basis[i]] += length * self.direction[i]
            if blocker < 0:
                return was_cut
            was_cut = True
            self.target[self.basis[blocker]] = first_edge
            self.drop(blocker)
            # What is left of the step, with the blocker held still, is the Newton step of the others.
            part = self.direction[blocker] / self.column[blocker] if self.column[blocker] > 0 else 0
            for i in range(count):
                self.direction[i] = (1 - length) * (self.direction[i] - part * self.column[i])
            self.direction[blocker] = self.direction[count - 1]

    cdef double remaining(self, const double* beta, const double* slope, double lam, double* size) noexcept nogil:
        """Predict what one more step from `beta` would gain, and the largest move that it would make."""
        cdef Py_ssize_t i, variable, count = self.inverse.size
        cdef const Term* term
        for i in range(count):
            variable, term = self.members[self.basis[i]], &self.terms[self.basis[i]]
            self.residual[i] = slope[variable] - sign_part(term, beta[variable], lam)
            if not term.lower < beta[variable] < term.upper or (beta[variable] == 0 and term.l1 > 0):
                self.residual[i] = 0
        self.inverse.apply(self.residual, self.direction)
        size[0] = 0
        for i in range(count):
            size[0] = max(size[0], fabs(self.direction[i]))
        return dot(count, self.residual, self.direction) / 2
