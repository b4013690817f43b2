"""The cost model: which kind of model to use, which groups it covers, and when to rebuild its Hessian.

Every choice is from counted work, never from a clock, so a fit is reproducible. Like a skier who rents until that
has cost the price of skis, it pays for a Hessian once going without has cost as much.
"""

from functools import partial

cimport cython
from libc.math cimport INFINITY, sqrt

from hglm._core.penalty.base cimport can_move, entry_lambda
from hglm._core.solver.group_set cimport add
from hglm._core.solver.screening cimport is_active

from hglm._core import tuning
from hglm._core.solver.active_set import ActiveSet
from hglm._core.solver.dense_descent import DenseDescent
from hglm._core.solver.hessian import Hessian, ImplicitHessian, SparseHessian, StoredHessian
from hglm._core.solver.multinomial_descent import MultinomialDescent
from hglm._core.solver.newton_cg import NewtonCG
from hglm._core.solver.sparse_descent import SparseDescent

METHODS = ("active set", "stored Newton-CG", "sparse Newton-CG", "implicit Newton-CG", "coordinate descent")

cdef double NS_PER_ENTRY = tuning.NS_PER_ENTRY, NS_PER_FLOP = tuning.NS_PER_FLOP, NS_PER_SLOT = tuning.NS_PER_SLOT
cdef double NS_PER_SPARSE_ENTRY = tuning.NS_PER_SPARSE_ENTRY, NS_PER_ROW = tuning.NS_PER_ROW
cdef double SMALL_HESSIAN = tuning.SMALL_HESSIAN, STEPS_PER_BUILD = tuning.STEPS_PER_BUILD
cdef double TURNOVER = tuning.TURNOVER, FACTORISATIONS = tuning.FACTORISATIONS, MEMORY = tuning.MEMORY
cdef double CLOSE = tuning.CLOSE, WIDE_REACH = tuning.WIDE_REACH, IDLE_SHARE = tuning.IDLE_SHARE
cdef double STEPS_PER_PATH = tuning.STEPS_PER_PATH, PRODUCTS_PER_SOLVE = tuning.PRODUCTS_PER_SOLVE
cdef double MOST_ENTERING = tuning.MOST_ENTERING, CACHED_PRODUCT = tuning.CACHED_PRODUCT
cdef double PRODUCTS_PER_CONDITION = tuning.PRODUCTS_PER_CONDITION, MOST_FULLNESS = tuning.MOST_FULLNESS
cdef double PRODUCTS_PER_PASS = tuning.PRODUCTS_PER_PASS
cdef Py_ssize_t FEWEST_PASSES = tuning.FEWEST_PASSES
cdef double DESCENT_CLOSE = tuning.DESCENT_CLOSE
cdef double COSTLY_STEP = tuning.COSTLY_STEP, FEW_ITERATIONS = tuning.FEW_ITERATIONS
cdef double FIRST_CORRECTION = tuning.FIRST_CORRECTION, SLOW_CORRECTION = tuning.SLOW_CORRECTION


cdef object descent_for(Point point, Penalty penalty, norms):
    """Return the kind of coordinate descent that suits the problem, if any does."""
    cdef bint is_by_column = penalty.is_scalar or penalty.groups == point.block.columns
    if point.loss.shift_invariant:
        return MultinomialDescent if is_by_column and point.block.is_compressible() else None
    if point.responses == 1 and penalty.is_scalar:  # factors do better on their cross tables
        suits = point.block.is_compressible() and point.block.coding is None and not point.loss.couples_rows
        return SparseDescent if suits else None
    if point.block.has_cross and point.loss.quadratic and not (penalty.is_scalar or penalty.has_limits):
        return partial(DenseDescent, norms=norms) if penalty.convex else None
    return None


@cython.final
cdef class Route:
    """It owns the model and its members. The work that a step has lately needed, in products with the Hessian, is
    `products_per_step` for conjugate gradients and `passes_per_step` for coordinate descent.
    """

    def __init__(self, Point point, Penalty penalty, double noise, norms, options):
        """`options.method` forces one of METHODS, wherever that can be used."""
        method, memory = options.method, options.hessian_memory
        # The multinomial's flat directions would be lost in float32.
        self.may_round = options.rounds_hessian and penalty.convex and point.responses == 1
        self.point, self.penalty, self.noise, self.kept = point, penalty, noise, Buffer()
        self.members, self.needed = GroupSet(penalty), GroupSet(penalty)
        self.assembly, self.selection = Assembly(point), Selection(point.block, point.responses)
        self.most_stored = (memory / (2 * sizeof(double))) ** 0.5
        self.stored_method = ACTIVE_SET if penalty.is_scalar else STORED_CG
        self.descent = descent_for(point, penalty, norms)
        self.can_descend = self.descent is not None
        self.products_per_step, self.passes_per_step = tuning.PRODUCTS_PER_STEP, tuning.PASSES_PER_STEP
        if not point.block.is_streamed:
            self.reach = tuning.TALL_REACH if point.block.rows > point.block.columns else WIDE_REACH
        first = self.stored_method if method is None else METHODS.index(method)
        can_use = {ACTIVE_SET: penalty.is_scalar, SPARSE_CG: self.point.has_sparse_gram, DESCENT: self.can_descend}
        if not can_use.get(first, True):
            first, method = self.stored_method, None
        self.is_forced = method is not None
        self.use(first)

    cdef int use(self, Method method) except -1:
        self.method, self.model = method, None
        self.members.clear()
        if self.is_stored():
            hessian = StoredHessian(self.point, self.members, self.may_round)
        else:
            kind = {SPARSE_CG: SparseHessian, IMPLICIT_CG: ImplicitHessian, DESCENT: Hessian}[method]
            hessian = kind(self.point, self.members)
        kind = {ACTIVE_SET: ActiveSet, DESCENT: self.descent}.get(method, NewtonCG)
        self.model = kind(self.point, self.penalty, self.members, hessian, self.noise)
        self.waste = self.regret = 0
        self.work_before, self.passes_before, self.is_new = self.model_work(), self.point.meter.passes, True
        return 0

    cdef bint is_stored(self) noexcept nogil:
        return self.method == ACTIVE_SET or self.method == STORED_CG

    cdef bint is_implicit(self) noexcept nogil:
        """Whether the model works on the data itself, so that each iteration costs about as much as an evaluation."""
        return self.method == IMPLICIT_CG or self.method == DESCENT

    cdef double model_work(self) noexcept nogil:
        return self.point.meter.work - self.point.work

    cdef double build_cost(self, double size) noexcept nogil:
        cdef double entries = self.assembly.cost(size, size / 2, self.selection.cost, True)
        return entries + (size * size * (NS_PER_FLOP * size + NS_PER_SLOT) if self.stored_method == ACTIVE_SET else 0)

    cdef Costs step_costs(self) noexcept nogil:
        """Estimate them for the `needed` groups."""
        cdef double size = self.needed.size, builds = 0 if self.point.loss.quadratic else 1 / STEPS_PER_BUILD
        cdef double by_rows = (NS_PER_ROW if self.point.loss.couples_rows else NS_PER_ENTRY) * self.point.responses
        cdef double vectors = NS_PER_SLOT * size, stored_product = NS_PER_ENTRY * size * size / 2 + vectors
        cdef double gram_entries = self.point.responses * self.point.block.gram_entries
        cdef double sparse_product = NS_PER_SPARSE_ENTRY * gram_entries + vectors
        cdef double readings = 1 if self.assembly.by_cross and self.selection.cost < CACHED_PRODUCT else 2
        cdef double products = max(self.products_per_step, FEW_ITERATIONS)
        cdef double fullness = min(sqrt(size / (self.point.responses * self.point.block.rows)), MOST_FULLNESS)
        cdef double implicit_product = readings * self.selection.cost + by_rows * self.point.stride + vectors
        cdef double gram_cost = self.point.block.gram_cost
        cdef Costs costs = Costs(0, implicit_product, 0, 0, IMPLICIT_CG)
        if self.can_descend and self.passes_per_step < products:
            costs.light_method, products = DESCENT, self.passes_per_step
        cdef double saving = products * (implicit_product - sparse_product)
        if self.point.has_sparse_gram and saving > max(builds, 1 / STEPS_PER_PATH) * gram_cost:
            costs.light_method, costs.product, costs.fixed = SPARSE_CG, sparse_product, builds * gram_cost
        if self.method == ACTIVE_SET and costs.light_method == IMPLICIT_CG and not self.penalty.has_ridge:
            # Random columns have a condition number of this ratio (Marchenko and Pastur 1967).
            products = max(products, PRODUCTS_PER_CONDITION * (1 + fullness) / (1 - fullness))
        costs.light = costs.fixed + products * costs.product
        costs.stored = builds * self.build_cost(size)
        costs.stored += self.assembly.cost(self.entering, size, self.selection.cost, False)
        if size > self.most_stored:
            costs.stored = INFINITY
        elif self.stored_method == ACTIVE_SET:
            costs.stored += PRODUCTS_PER_SOLVE * stored_product + TURNOVER * self.entering * NS_PER_FLOP * size * size
        else:
            costs.stored += min(self.products_per_step * stored_product, FACTORISATIONS * NS_PER_FLOP * size ** 3 / 2)
        return costs

    cdef int choose(self, double lam, const double* correlation, bint is_new_step) except -1 nogil:
        """Change to another method if that would be cheaper. Within a step, it has to be much cheaper."""
        if self.is_forced or self.point.variables <= SMALL_HESSIAN:
            return 0
        self.needed.clear()
        self.admit(self.needed, lam, correlation)
        self.selection.assign(self.needed.columns, self.needed.responses, self.needed.size)
        cdef double size = self.needed.size, spent = self.model_work() - self.work_before
        cdef Py_ssize_t passes = self.point.meter.passes - self.passes_before
        if is_new_step:
            self.passes_before = self.point.meter.passes
            self.entering += MEMORY * (min(max(size - self.last_size, 0.0), MOST_ENTERING * size) - self.entering)
            self.last_size, self.work_before = size, self.model_work()
        cdef Costs costs = self.step_costs()
        cdef Method method = self.method
        cdef double* effort = &self.passes_per_step if method == DESCENT else &self.products_per_step
        cdef bint is_small
        if self.is_stored():
            is_small = size <= SMALL_HESSIAN and not (costs.light_method == DESCENT and costs.stored > COSTLY_STEP)
            if (is_new_step and not is_small and costs.stored > costs.light) or costs.stored == INFINITY:
                method = costs.light_method
            elif size > 2 * self.members.size + SMALL_HESSIAN and self.build_cost(size) > STEPS_PER_BUILD * costs.light:
                method = costs.light_method  # a crowd has come at once, as it does for ridge
        elif self.regret + spent - costs.stored > self.build_cost(size):
            method, effort[0] = self.stored_method, max(effort[0], 2 * spent / costs.product)
        elif is_new_step and passes:
            self.regret = max(self.regret + spent - costs.stored, 0.0)
            effort[0] += (1 if self.is_new else MEMORY) * (max(spent - costs.fixed, 0.0) / costs.product - effort[0])
            self.has_tried_products = self.has_tried_products or self.method != DESCENT
            if not self.has_tried_products:
                self.products_per_step = PRODUCTS_PER_PASS * max(passes - FEWEST_PASSES, 1)
            method, self.is_new = self.step_costs().light_method, False
        if method != self.method:
            with gil:
                self.use(method)
        return 0

    cdef int begin_step(self) except -1 nogil:
        """Let go of the members that the screen no longer tracks."""
        cdef Py_ssize_t i, idle = 0
        cdef Py_ssize_t* kept
        if self.method == IMPLICIT_CG and not self.point.loss.quadratic:
            self.model.expire()
        if not self.is_stored():
            self.members.clear()
            return 0
        for i in range(self.members.count):
            if not self.point.tracked.holds[self.members.groups[i]]:
                idle += 1
        if idle > IDLE_SHARE * self.members.count and self.reach == WIDE_REACH:
            kept = <Py_ssize_t*> self.kept.reserve(self.members.size)
            self.model.keep(kept, self.members.retain(self.point.tracked, kept))
        return 0

    cdef void begin_correction(self, bint is_first, bint is_slow, bint must_rebuild) noexcept nogil:
        """A stale Hessian is rebuilt once the corrections that it has caused have cost as much as a new one."""
        cdef double cost = self.point.evaluation_cost + PRODUCTS_PER_SOLVE * self.model.hessian.product_cost
        cdef double build = self.build_cost(self.members.size) if self.is_stored() else self.point.block.gram_cost
        cdef bint is_fresh = self.point.loss.quadratic or self.point.evaluations == self.built_at + 1
        if is_fresh and (is_slow or must_rebuild) and self.model.hessian.widen():  # only rounding is left to blame
            self.may_round = False
            self.model.expire()
            return
        self.top_up(self.point.correlation)
        if self.point.loss.quadratic and not (self.method == ACTIVE_SET and is_slow):
            return
        self.waste += cost * (FIRST_CORRECTION if is_first else SLOW_CORRECTION if is_slow else 1)
        if must_rebuild or (self.waste > build and not self.is_implicit()):
            self.model.expire()
            self.waste, self.built_at = 0, self.point.evaluations

    cdef int avoid_descent(self) except -1 nogil:
        """Descent can creep where the others would not, so it is not given the last word on a step."""
        if self.method == DESCENT and not self.is_forced:
            self.can_descend = False
            with gil:
                self.use(IMPLICIT_CG)
        return 0

    cdef void admit_violators(self, double least) noexcept nogil:
        self.admit(self.members, least, self.point.correlation)

    cdef void admit(self, GroupSet into, double least, const double* correlation) noexcept nogil:
        """Add the tracked groups that are active, or whose entry lambda at these correlations is over `least`."""
        cdef Py_ssize_t i, group
        for i in range(self.point.tracked.count):
            group = self.point.tracked.groups[i]
            if not into.holds[group] and (
                is_active(self.penalty, self.point.beta, group)
                or entry_lambda(self.penalty, group, correlation + self.penalty.start[group]) > least
            ) and can_move(self.penalty, group):
                add(into, group)

    cdef void admit_expected(self, double lam, History history, bint looks_ahead) noexcept nogil:
        """Admit what the extrapolation moves or brings close to entering. Rows of a Hessian are cheaper together,
        so once one is needed, all within reach get theirs.
        """
        cdef Py_ssize_t group, before = self.members.count
        if not looks_ahead:
            self.admit(self.members, lam, history.last_estimate())
            return
        self.admit(self.members, (DESCENT_CLOSE if self.method == DESCENT else CLOSE) * lam, history.next_estimate)
        for group in range(self.penalty.groups):
            if is_active(self.penalty, history.next_beta, group):
                add(self.members, group)
        if self.members.count > before and self.is_stored():
            self.admit(self.members, self.reach * lam, history.next_estimate)
            self.top_up(history.next_estimate)

    cdef void top_up(self, const double* correlation) noexcept nogil:
        """A large Hessian makes its rows a cache line at a time, so the likeliest others may as well fill that."""
        cdef Py_ssize_t i, group, best = 0
        cdef double entry, highest
        if self.method != ACTIVE_SET or not self.assembly.by_cross or self.point.responses > 1:
            return
        while best >= 0 and self.model.hessian.spare_rows():
            best, highest = -1, 0
            for i in range(self.point.tracked.count):
                group = self.point.tracked.groups[i]
                if not self.members.holds[group]:
                    entry = entry_lambda(self.penalty, group, correlation + group)
                    if entry > highest:
                        best, highest = group, entry
            if best >= 0:
                add(self.members, best)
