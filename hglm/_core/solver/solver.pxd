cimport cython

from hglm._core.penalty.base cimport Penalty
from hglm._core.solver.accuracy cimport Accuracy
from hglm._core.solver.certificate cimport Certificate, Gap, Measurement
from hglm._core.solver.concavity cimport Concavity
from hglm._core.solver.history cimport History
from hglm._core.solver.point cimport Point
from hglm._core.solver.route cimport Route
from hglm._core.solver.screening cimport Screen
from hglm._core.solver.unpenalised cimport Unpenalised
from hglm._core.support.meter cimport Meter

cdef enum Outcome:
    SOLVED, OUT_OF_PASSES, STALLED, OUTSIDE_DOMAIN, TOO_ROUNDED


@cython.final
cdef class Solver:
    cdef Point point
    cdef Penalty penalty
    cdef Meter meter
    cdef Certificate certificate
    cdef Accuracy accuracy
    cdef History history
    cdef Screen screen
    cdef Route route
    cdef Unpenalised unpenalised
    cdef Concavity concavity
    cdef Measurement found
    cdef Gap gap
    cdef bint warm_starts, must_rebuild, left_domain
    cdef Py_ssize_t screened

    cdef int step(self, double lam, double tol) except -1 nogil
    cdef int stands(self, double lam, double tol) except -1 nogil
    cdef int solve(self, double lam, double tol) except -1 nogil
    cdef int select(self, double lam) except -1 nogil
    cdef int predict_by_hessian(self, double lam, double tol, bint is_extrapolated) except -1 nogil
    cdef int predict_by_extrapolation(self, double lam) except -1 nogil
    cdef int converge(self, double lam, double tol, bint is_minimised) except -1 nogil
    cdef int is_accurate(self, double tol) except -1 nogil
    cdef int conclude(self, double tol, bint is_solved) except -1 nogil
    cdef int correct(self, double lam, double tol, bint is_first, bint is_slow) except -1 nogil
    cdef double model_tolerance(self, double tol, double residual) noexcept nogil
    cdef int search_line(self, double lam) except -1 nogil
    cdef double objective(self) noexcept nogil
