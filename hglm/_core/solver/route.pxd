cimport cython

from hglm._core.matrix.selection cimport Selection
from hglm._core.penalty.base cimport Penalty
from hglm._core.solver.assembly cimport Assembly
from hglm._core.solver.group_set cimport GroupSet
from hglm._core.solver.history cimport History
from hglm._core.solver.model cimport Model
from hglm._core.solver.point cimport Point
from hglm._core.support.arena cimport Buffer

cdef enum Method:
    ACTIVE_SET, STORED_CG, SPARSE_CG, IMPLICIT_CG, DESCENT

cdef struct Costs:
    # Nominal times: of a step with a stored Hessian, and of one product and one step by the best method without.
    double stored, product, light, fixed
    Method light_method


@cython.final
cdef class Route:
    cdef Point point
    cdef Penalty penalty
    cdef GroupSet members, needed
    cdef Model model
    cdef Assembly assembly
    cdef Selection selection
    cdef Buffer kept
    cdef object descent
    cdef Method method, stored_method
    cdef bint is_forced, can_descend, may_round, is_new, has_tried_products
    cdef double noise, most_stored, reach, products_per_step, passes_per_step, last_size, entering
    cdef double waste, regret, work_before
    cdef Py_ssize_t built_at, passes_before

    cdef int use(self, Method method) except -1
    cdef bint is_stored(self) noexcept nogil
    cdef bint is_implicit(self) noexcept nogil
    cdef double model_work(self) noexcept nogil
    cdef double build_cost(self, double size) noexcept nogil
    cdef int choose(self, double lam, const double* correlation, bint is_new_step) except -1 nogil
    cdef Costs step_costs(self) noexcept nogil
    cdef int begin_step(self) except -1 nogil
    cdef void begin_correction(self, bint is_first, bint is_slow, bint must_rebuild) noexcept nogil
    cdef int avoid_descent(self) except -1 nogil
    cdef void admit_violators(self, double least) noexcept nogil
    cdef void admit(self, GroupSet into, double least, const double* correlation) noexcept nogil
    cdef void admit_expected(self, double lam, History history, bint looks_ahead) noexcept nogil
    cdef void top_up(self, const double* correlation) noexcept nogil
