cimport cython

from hglm._core.penalty.base cimport Penalty
from hglm._core.solver.group_set cimport GroupSet
from hglm._core.solver.history cimport History
from hglm._core.solver.point cimport Point
from hglm._core.support.arena cimport Arena

cdef enum Rule:
    HESSIAN, WORKING, STRONG, GAP_SAFE, NONE


@cython.final
cdef class Screen:
    cdef Rule rule
    cdef Point point
    cdef Penalty penalty
    cdef Arena arena
    cdef GroupSet tracked, rest, active
    cdef bint defers_checks, tracks_all
    cdef double n_kept, n_active
    cdef const double[::1] norms, widths
    cdef unsigned char[::1] ever_active
    cdef unsigned char* is_kept
    cdef unsigned char* is_measured
    cdef unsigned char* is_counted
    cdef Py_ssize_t* listed
    cdef int* kept_in_column
    cdef double* due
    cdef double* last_entry
    cdef double* next_entry

    cdef void restart(self) noexcept nogil
    cdef void track_all(self) noexcept nogil
    cdef void track(self, GroupSet groups) noexcept nogil
    cdef void select(self, double lam, History history, double strong, double reach) noexcept nogil
    cdef void drop_safely(self, double lam, double gap, double shrink) noexcept nogil
    cdef void apply_hessian_rule(
        self, GroupSet members, const double* estimates, double lam, double last_lambda
    ) noexcept nogil
    cdef inline void set_kept(self, Py_ssize_t group, bint is_kept) noexcept nogil
    cdef void keep_all(self, GroupSet groups) noexcept nogil
    cdef void keep_active(self) noexcept nogil
    cdef Py_ssize_t remember_active(self) noexcept nogil
    cdef Py_ssize_t check_rest(self, double lam) except -1 nogil
    cdef void call_in_siblings(self) noexcept nogil
    cdef const unsigned char* schedule(self, double lam) noexcept nogil


cdef inline bint is_active(Penalty penalty, const double* beta, Py_ssize_t group) noexcept nogil:
    cdef Py_ssize_t variable
    if penalty.is_scalar:
        return beta[group] != 0
    for variable in range(penalty.start[group], penalty.start[group + 1]):
        if beta[variable] != 0:
            return True
    return False


cdef inline Py_ssize_t first_column(Penalty penalty, Py_ssize_t group) noexcept nogil:
    return penalty.column[penalty.start[group]]
