cimport cython

from hglm._core.loss.base cimport Loss
from hglm._core.matrix.block cimport Block
from hglm._core.matrix.gram cimport Gram
from hglm._core.matrix.row_pass cimport Plan, RowPass
from hglm._core.matrix.selection cimport Selection
from hglm._core.solver.group_set cimport GroupSet
from hglm._core.solver.history cimport History
from hglm._core.solver.quadratic cimport Quadratic
from hglm._core.support.arena cimport Arena
from hglm._core.support.meter cimport Meter
from hglm._core.support.team cimport Team


@cython.final
cdef class Point:
    cdef Arena arena
    cdef Block block
    cdef Loss loss
    cdef Team team
    cdef Meter meter
    cdef GroupSet tracked
    cdef Selection support, measured
    cdef RowPass evaluation, shifting, products, dual_sums
    cdef list by_piece
    cdef Gram fixed_gram
    cdef Quadratic quadratic
    cdef bint has_sparse_gram, settles_intercept, settles_first, evaluates_remotely
    cdef Py_ssize_t responses, variables, stride, evaluations, n_saved
    cdef double value, evaluation_cost, work
    cdef double* beta
    cdef double* correlation
    cdef double* offset
    cdef double* eta
    cdef double* residual
    cdef double* curvature
    cdef double* saved_beta
    cdef double* saved_correlation
    cdef double* by_slot
    cdef Py_ssize_t* nonzero_columns
    cdef Py_ssize_t* nonzero_responses

    cdef void assign(self, const double* beta) noexcept nogil
    cdef void move(self, GroupSet groups, const double* x) noexcept nogil
    cdef void extrapolate(self, History history, double lam) noexcept nogil
    cdef int evaluate(self, bint may_be_final=*) except -1 nogil
    cdef int evaluate_on_rows(self, bint settles) except -1 nogil
    cdef Gram weighted_gram(self, const double* weights)
    cdef int evaluate_remotely(self, Py_ssize_t nonzero) except -1
    cdef double move_intercept(self, double correlation, double curvature) noexcept nogil
    cdef int evaluate_in_two(self, Plan plan) except -1 nogil
    cdef int settle_intercept(self, const double* cross) except -1 nogil
    cdef int measure(self, GroupSet groups) except -1 nogil
    cdef double residual_norm(self) noexcept nogil
    cdef double fenchel_gap(self, double shrink) except? -1 nogil
    cdef void save(self) noexcept nogil
    cdef double linear_gain(self) noexcept nogil
    cdef int retreat(self, double share) except -1 nogil
