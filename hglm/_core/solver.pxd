cimport cython

from hglm._core.certificate cimport Certificate
from hglm._core.gram_model cimport GramModel
from hglm._core.history cimport History
from hglm._core.meter cimport Meter
from hglm._core.model cimport Model
from hglm._core.penalty cimport Penalty
from hglm._core.point cimport Point
from hglm._core.row_model cimport RowModel
from hglm._core.screening cimport Screen


@cython.final
cdef class Solver:
    cdef readonly Point point
    cdef Penalty penalty
    cdef Meter meter
    cdef Certificate certificate
    cdef History history
    cdef Screen screen
    cdef readonly GramModel gram
    cdef RowModel rows
    cdef readonly bint uses_gram
    cdef bint warm_starts, must_rebuild
    cdef public double null_loss, slope_scale
    cdef double reach, tol, waste, row_cost, work_before
    cdef double* saved_beta
    cdef double* saved_slope
    cdef double gap
    cdef Py_ssize_t screened, violations

    cdef int step(self, double lam, double tol) except -1 nogil
    cdef int choose_model(self, double lam) except -1 nogil
    cdef void fill_model(self, double lam, const double* expected_beta, const double* expected_slope) noexcept nogil
    cdef int predict_by_hessian(self, double lam, Py_ssize_t points) except -1 nogil
    cdef int predict_by_extrapolation(self, double lam) except -1 nogil
    cdef int converge(self, double lam) except -1 nogil
    cdef bint needs_precision(self) noexcept nogil
    cdef int correct(self, double lam) except -1 nogil
    cdef int search_line(self, double lam, double before, double penalty_before) except -1 nogil
    cdef bint is_accurate(self, double lam) noexcept nogil
    cdef double inner_tolerance(self, double lam, bint is_measured) noexcept nogil
    cdef double noise(self) noexcept nogil
    cdef double slack(self) noexcept nogil
    cdef void save(self) noexcept nogil
