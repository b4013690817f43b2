cimport cython

from hglm._core.gram_model cimport GramModel
from hglm._core.model cimport Model
from hglm._core.penalty cimport Penalty
from hglm._core.point cimport Point
from hglm._core.screening cimport Screen


@cython.final
cdef class Route:
    cdef Point point
    cdef Penalty penalty
    cdef Screen screen
    cdef GramModel gram
    cdef Model rows, model
    cdef bint uses_gram
    cdef double reach, waste, row_cost, work_before

    cdef double model_work(self) noexcept nogil
    cdef int choose(self, double lam) except -1 nogil
    cdef void begin_step(self) noexcept nogil
    cdef void begin_correction(self, bint is_first, bint is_slow, bint must_rebuild) noexcept nogil
    cdef void fill(self, double lam, const double* expected_beta, const double* expected_slope) noexcept nogil
    cdef void admit_near(self, double least, const double* expected_slope) noexcept nogil
