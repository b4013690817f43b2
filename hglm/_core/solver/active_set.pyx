"""Minimises a model whose groups are single variables, exactly, by a primal active-set method.

The basis holds the variables that lie strictly between two kinks or limits. A Newton step brings them to their
optimum. Then the worst violator moves, with the basis following so as to stay there, until it reaches its own optimum
and joins. Whatever meets a kink on the way leaves. A flat or concave direction simply runs to the next kink, so
duplicate columns and MCP need nothing special (Gill, Murray, Saunders and Wright 1991, SIAM Review 33).
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from hglm._core.matrix.symmetric cimport Symmetric, entry
from hglm._core.penalty.base cimport Penalty, Piece
from hglm._core.solver.group_set cimport GroupSet
from hglm._core.solver.hessian cimport StoredHessian
from hglm._core.solver.model cimport Model, Step
from hglm._core.solver.point cimport Point
from hglm._core.solver.tableau cimport Tableau
from hglm._core.support.blas cimport dot

from hglm._core import tuning

cdef double NEGLIGIBLE_MOVE = tuning.NEGLIGIBLE_MOVE, PIVOT_GROWTH = tuning.PIVOT_GROWTH
cdef double NS_PER_FLOP = tuning.NS_PER_FLOP
cdef Py_ssize_t MOST_ROUNDS = tuning.MOST_ROUNDS, SWEEPS_PER_VARIABLE = tuning.SWEEPS_PER_VARIABLE

cdef enum:
    AT_MINIMUM = -1
    NO_GAIN = -2

cdef struct Margins:
    # What rounding error could account for; see tuning.py.
    double tie, safe_pivot, least_pivot, duplicate_tie

cdef Margins EXACT = Margins(tuning.TIE, tuning.SAFE_PIVOT, tuning.LEAST_PIVOT, tuning.TIE)
cdef Margins ROUNDED = Margins(
    tuning.ROUNDED_TIE, tuning.ROUNDED_SAFE_PIVOT, tuning.ROUNDED_LEAST_PIVOT, tuning.ROUNDED_DUPLICATE_TIE
)


@cython.final
cdef class ActiveSet(Model):
    """By slot: a variable that may move stays from `low` to `high`, where the penalty's derivative is
    `offset + curvature * x`. One outside the basis wants to move if its correlation is over `up` or under `down`.

    The tableau holds the curvature that a variable had when it was swept in, as `ridge`. That goes stale as lambda
    falls, which costs further Newton steps, and never accuracy.
    """

    cdef Tableau tableau
    cdef Symmetric matrix
    cdef Margins margins
    cdef double* low
    cdef double* high
    cdef double* offset
    cdef double* curvature
    cdef double* up
    cdef double* down
    cdef double* ridge
    cdef double* column
    cdef double* terms
    cdef double* load
    cdef double* solved
    cdef double* last_load
    cdef double* last_solved
    cdef Py_ssize_t* piece_number
    cdef double waste, last_gain
    cdef bint is_warm

    def __init__(self, Point point, Penalty penalty, GroupSet members, StoredHessian hessian, double noise):
        cdef Py_ssize_t room = point.variables
        Model.__init__(self, point, penalty, members, hessian, noise)
        self.matrix, self.tableau = hessian.matrix, Tableau(room, point.team, point.meter)
        self.low, self.high, self.ridge = self.arena.doubles(room), self.arena.doubles(room), self.arena.doubles(room)
        self.up, self.down, self.column = self.arena.doubles(room), self.arena.doubles(room), self.arena.doubles(room)
        self.offset, self.curvature = self.arena.doubles(room), self.arena.doubles(room)
        self.load, self.solved = self.arena.doubles(room), self.arena.doubles(room)
        self.last_load, self.last_solved = self.arena.doubles(room), self.arena.doubles(room)
        self.piece_number, self.terms = self.arena.indices(room), self.arena.doubles(room)

    cdef void expire(self) noexcept nogil:
        Model.expire(self)
        self.tableau.clear()
        self.waste = 0

    cdef int keep(self, const Py_ssize_t* slots, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t slot, kept = 0
        Model.keep(self, slots, count)
        for slot in range(self.tableau.matrix.size):
            if kept < count and slots[kept] == slot:
                self.ridge[kept], self.piece_number[kept] = self.ridge[slot], self.piece_number[slot]
                kept += 1
            elif self.tableau.is_basic[slot]:
                self.sweep_out(slot)
        return self.tableau.keep(slots, kept)

    cdef Py_ssize_t enter_piece(self, Py_ssize_t slot, double heading, double lam) noexcept nogil:
        """Describe the piece of the penalty that the variable is in, or is heading into, and return its number."""
        cdef double x = self.x[slot]
        cdef bint is_positive = x > 0 if x != 0 else heading > 0
        cdef Py_ssize_t variable = self.members.variables[slot]
        cdef Piece piece = self.penalty.piece(variable, fabs(x), is_positive == (heading > 0), lam)
        self.low[slot] = max(piece.start if is_positive else -piece.stop, self.penalty.lower[variable])
        self.high[slot] = min(piece.stop if is_positive else -piece.start, self.penalty.upper[variable])
        self.offset[slot], self.curvature[slot] = piece.offset if is_positive else -piece.offset, piece.curvature
        self.up[slot], self.down[slot] = INFINITY, -INFINITY
        return piece.number

    cdef void rest(self, Py_ssize_t slot, double lam) noexcept nogil:
        """Note the penalty's derivative on either side of a variable that is outside the basis."""
        self.enter_piece(slot, 1, lam)
        self.rest_from_above(slot, lam)

    cdef void rest_from_above(self, Py_ssize_t slot, double lam) noexcept nogil:
        """The same, once the piece above it has been entered."""
        cdef double x = self.x[slot], up = INFINITY
        if x < self.high[slot]:
            up = self.offset[slot] + self.curvature[slot] * x
        self.enter_piece(slot, -1, lam)
        self.up[slot] = up
        if x > self.low[slot]:
            self.down[slot] = self.offset[slot] + self.curvature[slot] * x

    cdef int sweep_out(self, Py_ssize_t slot) except -1 nogil:
        self.tableau.read_column(slot, self.column)
        self.last_gain = 0
        return self.tableau.sweep(slot, self.column, self.ridge[slot])

    cdef int sweep_in(self, Py_ssize_t slot, Py_ssize_t piece_number) except -1 nogil:
        self.ridge[slot], self.piece_number[slot], self.last_gain = self.curvature[slot], piece_number, 0
        return self.tableau.sweep(slot, self.column, self.ridge[slot])

    cdef int follow_support(self, double lam) except -1 nogil:
        """Make the basis the variables that are free at x, but for any that the others span."""
        cdef Py_ssize_t slot, number, size = self.members.size
        cdef bint is_free
        if self.waste > NS_PER_FLOP * size * size * size:  # stale ridge terms have cost as much as sweeping afresh
            self.tableau.clear()
            self.waste = 0
        self.tableau.extend(self.matrix)
        self.last_gain, self.margins = 0, ROUNDED if self.matrix.is_rounded else EXACT
        for slot in range(size):
            number = self.enter_piece(slot, 1, lam)
            is_free = self.low[slot] < self.x[slot] < self.high[slot]
            if self.tableau.is_basic[slot] and not (is_free and number == self.piece_number[slot]):
                self.sweep_out(slot)
            if is_free and not self.tableau.is_basic[slot]:
                self.tableau.read_column(slot, self.column)
                if self.column[slot] + self.curvature[slot] > self.margins.safe_pivot * entry(self.matrix, slot, slot):
                    self.sweep_in(slot, number)
            if not self.tableau.is_basic[slot]:
                self.rest_from_above(slot, lam)
        return 0

    cdef double basic_residuals(self, const double* x, const double* correlation) noexcept nogil:
        """Write the basis's KKT residuals, with their signs, to `load`, and return the largest."""
        cdef Py_ssize_t i
        cdef const double* is_basic = self.tableau.is_basic
        cdef double worst = 0
        for i in range(self.members.size):
            self.load[i] = (correlation[i] - self.offset[i] - self.curvature[i] * x[i]) * is_basic[i]
            worst = max(worst, fabs(self.load[i]))
        return worst

    cdef void set_direction(self, const double* solved, const double* load) noexcept nogil:
        """From T times a `load` on the basis, or from a column of T, find the move and its image under the Hessian."""
        cdef Py_ssize_t i
        cdef const double* is_basic = self.tableau.is_basic
        cdef const double* ridge = self.ridge
        cdef double* direction = self.direction
        cdef double* image = self.image
        for i in range(self.members.size):
            direction[i] = -solved[i] * is_basic[i]
            image[i] = solved[i] * (1 - is_basic[i]) - ridge[i] * direction[i]
        for i in range(self.members.size if load else 0):
            image[i] += load[i]

    cdef void derivatives(self, double* gain, double* curvature) noexcept nogil:
        """How fast the objective falls along `direction`, and how it curves."""
        cdef Py_ssize_t i, size = self.members.size
        cdef const double* direction = self.direction
        cdef const double* correlation = self.correlation
        cdef const double* offset = self.offset
        cdef const double* own = self.curvature
        cdef const double* x = self.x
        cdef double* terms = self.terms
        for i in range(size):
            terms[i] = correlation[i] - offset[i] - own[i] * x[i]
        gain[0] = dot(size, direction, terms)
        for i in range(size):
            terms[i] = own[i] * direction[i]
        curvature[0] = dot(size, direction, self.image) + dot(size, direction, terms)

    cdef Py_ssize_t advance(self, double length, double negligible) noexcept nogil:
        """Move so far along `direction`, or to the first edge on the way. Return the slot that met one, if any."""
        cdef Py_ssize_t i, blocker = AT_MINIMUM, size = self.members.size
        cdef double* x = self.x
        cdef double* correlation = self.correlation
        cdef const double* direction = self.direction
        cdef const double* image = self.image
        cdef const double* low = self.low
        cdef const double* high = self.high
        cdef double room, end
        for i in range(size):
            end = x[i] + length * direction[i]
            if ((end < low[i]) | (end > high[i])) and fabs(direction[i]) > negligible:
                room = ((high[i] if direction[i] > 0 else low[i]) - x[i]) / direction[i]
                length, blocker = min(max(room, 0.0), length), i
        if length == INFINITY:
            return NO_GAIN
        for i in range(size):
            x[i] = min(max(x[i] + length * direction[i], low[i]), high[i])
            correlation[i] -= length * image[i]
        if blocker >= 0:
            x[blocker] = high[blocker] if direction[blocker] > 0 else low[blocker]
        return blocker

    cdef int newton_step(self, double lam) except -1 nogil:
        """Step on the residuals in `load`, sweeping out what meets an edge. Return whether the objective fell."""
        cdef Py_ssize_t i, blocker, size = self.members.size
        cdef double gain = 0, curvature = 0, share, before = self.meter.work
        cdef double* load = self.load
        cdef double* solved = self.solved
        cdef bint has_moved = False
        self.tableau.multiply(load, solved)
        cdef double promised = -dot(size, load, solved)
        if self.last_gain > 0:  # a fresh tableau would have finished, so go on as conjugate gradients do
            share = promised / self.last_gain
            for i in range(size):
                load[i] += share * self.last_load[i]
                solved[i] += share * self.last_solved[i]
            self.waste += 2 * (self.meter.work - before)
        while True:
            self.set_direction(solved, load)
            self.derivatives(&gain, &curvature)
            blocker = self.advance(gain / curvature if curvature > 0 else INFINITY, 0) if gain > 0 else NO_GAIN
            has_moved = has_moved or blocker != NO_GAIN
            if blocker < 0:
                break
            self.sweep_out(blocker)
            self.rest(blocker, lam)
            # The same load, on the basis that is left.
            share, promised = solved[blocker] / self.column[blocker], 0
            for i in range(size):
                solved[i] -= share * self.column[i]
            solved[blocker], load[blocker] = load[blocker] - share, 0
        self.last_gain = promised if blocker == AT_MINIMUM else 0
        self.load, self.last_load, self.solved, self.last_solved = self.last_load, load, self.last_solved, solved
        return has_moved

    cdef int release(self, Py_ssize_t slot, double heading, double lam, double tolerance) except -1 nogil:
        """Move a violator as far as it should go. Return the number of sweeps that it took, or 0 if it cannot gain."""
        cdef Py_ssize_t i, blocker, number, sweeps = 0, size = self.members.size
        cdef double gain = 0, curvature = 0, least_gain, error, diagonal = entry(self.matrix, slot, slot)
        cdef bint is_flat, is_unsafe
        self.last_gain = 0
        while True:
            number = self.enter_piece(slot, heading, lam)
            self.tableau.read_column(slot, self.column)
            is_unsafe = max(self.column[slot], self.curvature[slot]) < self.margins.safe_pivot * diagonal
            least_gain = (self.margins.duplicate_tie if is_unsafe else self.margins.tie) * fabs(self.offset[slot])
            least_gain = max(self.noise, EXACT.tie * fabs(self.offset[slot]), min(least_gain, tolerance))
            self.set_direction(self.column, NULL)
            self.direction[slot] = 1
            self.derivatives(&gain, &curvature)
            if not heading * gain > least_gain:
                break
            if is_unsafe:
                self.refine_column(slot)
                self.derivatives(&gain, &curvature)
            error = self.margins.least_pivot * (1 + PIVOT_GROWTH * dot(size, self.direction, self.direction))
            is_flat = self.column[slot] + self.curvature[slot] <= error * diagonal
            for i in range(size if heading < 0 else 0):
                self.direction[i], self.image[i] = -self.direction[i], -self.image[i]
            blocker = self.advance(
                heading * gain / curvature if curvature > 0 and not (is_flat and self.is_unbounded()) else INFINITY,
                NEGLIGIBLE_MOVE if is_flat else 0,
            )
            if blocker == NO_GAIN:
                break
            sweeps += 1
            if blocker == AT_MINIMUM:
                if is_flat:
                    break
                self.sweep_in(slot, number)
                return sweeps
            if blocker == slot:
                self.rest(slot, lam)
                return sweeps
            self.sweep_out(blocker)
            self.rest(blocker, lam)
        self.up[slot], self.down[slot] = INFINITY, -INFINITY  # it is passed over until the next solve
        return sweeps

    cdef int refine_column(self, Py_ssize_t slot) except -1 nogil:
        """The tableau's own error could pass for a small pivot. That of d'Hd, along the move, is of second order."""
        cdef Py_ssize_t i
        cdef double pivot = 0
        self.hessian.multiply(self.direction, self.image)
        for i in range(self.members.size):
            if self.tableau.is_basic[i]:
                pivot += self.direction[i] * (self.image[i] + self.ridge[i] * self.direction[i])
            else:
                self.column[i] = self.image[i]
        self.column[slot] += pivot
        return 0

    cdef bint is_unbounded(self) noexcept nogil:
        """Whether `direction` meets no edge."""
        cdef Py_ssize_t i
        for i in range(self.members.size):
            if fabs(self.direction[i]) > NEGLIGIBLE_MOVE:
                if fabs(self.high[i] if self.direction[i] > 0 else self.low[i]) < INFINITY:
                    return False
        return True

    cdef Py_ssize_t worst_violator(self, double threshold) noexcept nogil:
        cdef Py_ssize_t i, worst = -1
        cdef const double* correlation = self.correlation
        cdef const double* up = self.up
        cdef const double* down = self.down
        cdef double violation
        for i in range(self.members.size):
            violation = max(correlation[i] - up[i], down[i] - correlation[i])
            if violation > threshold:
                worst, threshold = i, violation
        return worst

    cdef int centre(self, const double* correlation) except -1 nogil:
        self.is_warm = False
        return Model.centre(self, correlation)

    cdef int warm_start(self, double lam, double tolerance) except -1 nogil:
        self.follow_support(lam)
        self.is_warm = True
        if self.basic_residuals(self.x, self.correlation) > self.noise:
            self.newton_step(lam)
        return 0

    cdef int minimise(self, double lam, double tolerance) except -1 nogil:
        cdef Py_ssize_t slot, _round, sweeps, budget = SWEEPS_PER_VARIABLE * self.members.size
        cdef double inside
        if not self.is_warm:
            self.warm_start(lam, tolerance)
        self.is_warm = False
        for _round in range(MOST_ROUNDS):
            inside, sweeps = self.basic_residuals(self.x, self.correlation), 0
            while sweeps < budget:
                slot = self.worst_violator(max(inside, self.noise))
                if slot < 0:
                    break
                sweeps += self.release(slot, 1 if self.correlation[slot] > self.up[slot] else -1, lam, tolerance)
            budget -= sweeps
            if sweeps:
                self.meter.count_pass()
                inside = self.basic_residuals(self.x, self.correlation)
            if inside <= tolerance or self.meter.exhausted():
                break
            self.meter.count_pass()
            if not self.newton_step(lam):
                break
        return 0

    cdef int next_step(self, double lam, Step* step) except -1 nogil:
        cdef Py_ssize_t slot, variable, size = self.tableau.matrix.size
        cdef double beta
        cdef Piece piece
        memset(self.direction, 0, self.members.size * sizeof(double))
        for slot in range(size):
            variable, self.load[slot] = self.members.variables[slot], 0
            beta = self.point.beta[variable]
            if self.tableau.is_basic[slot] and self.penalty.lower[variable] < beta < self.penalty.upper[variable]:
                piece = self.penalty.piece(variable, fabs(beta), True, lam)
                if fabs(beta) > piece.start:
                    self.load[slot] = self.point.correlation[variable] - piece.curvature * beta
                    self.load[slot] -= piece.offset if beta > 0 else -piece.offset
        self.tableau.multiply(self.load, self.solved)
        step[0] = Step(-dot(size, self.load, self.solved) / 2, 0)
        for slot in range(size):
            self.direction[slot] = -self.solved[slot] * self.tableau.is_basic[slot]
            step.longest = max(step.longest, fabs(self.direction[slot]))
        return True
