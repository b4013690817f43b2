cimport cython

from hglm._core.accuracy cimport Accuracy
from hglm._core.certificate cimport Certificate
from hglm._core.history cimport History
from hglm._core.meter cimport Meter
from hglm._core.penalty cimport Penalty
from hglm._core.point cimport Point
from hglm._core.route cimport Route
from hglm._core.screening cimport Screen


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
    cdef bint warm_starts, must_rebuild
    cdef Py_ssize_t screened, violations

    cdef int step(self, double lam, double tol) except -1 nogil
    cdef int select(self, double lam) except -1 nogil
    cdef int predict_by_hessian(self, double lam, bint is_extrapolated) except -1 nogil
    cdef int predict_by_extrapolation(self, double lam) except -1 nogil
    cdef int converge(self, double lam) except -1 nogil
    cdef bint is_accurate(self, double lam) noexcept nogil
    cdef int correct(self, double lam, bint is_first, bint is_slow) except -1 nogil
    cdef double model_tolerance(self, double lam, double residual) noexcept nogil
    cdef int search_line(self, double lam, double before, double penalty_before) except -1 nogil
    cdef double objective(self) noexcept nogil
