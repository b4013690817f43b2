cimport cython

from hglm._core.arena cimport Arena
from hglm._core.block cimport Block, entries
from hglm._core.loss cimport Loss
from hglm._core.meter cimport Meter


@cython.final
cdef class Point:
    cdef Arena arena
    cdef Block block
    cdef Loss loss
    cdef Meter meter
    cdef Py_ssize_t responses, variables, stride
    cdef double* beta
    cdef double* slope
    cdef double* offset
    cdef double* eta
    cdef double* residual
    cdef double* curvature
    cdef double value, tracked_entries, work
    cdef Py_ssize_t* tracked
    cdef unsigned char* is_tracked
    cdef Py_ssize_t n_tracked
    cdef Py_ssize_t n_saved
    cdef Py_ssize_t* saved
    cdef double* saved_beta
    cdef double* saved_slope
    cdef double* sums
    cdef double* coefficients
    cdef Py_ssize_t* support
    cdef Py_ssize_t* support_size

    cdef void forget_tracked(self) noexcept nogil
    cdef double evaluation_cost(self) noexcept nogil
    cdef int evaluate(self) except -1 nogil
    cdef void settle_intercept(self) noexcept nogil
    cdef int update_slopes(self, const Py_ssize_t* columns, Py_ssize_t count) except -1 nogil
    cdef double distance(self, const double* other) noexcept nogil
    cdef void save(self) noexcept nogil
    cdef double linear_gain(self) noexcept nogil
    cdef int retreat(self, double share) except -1 nogil
    cdef void store_slopes(self, const Py_ssize_t* columns, Py_ssize_t count) noexcept nogil


cdef inline void track(Point point, Py_ssize_t column) noexcept nogil:
    if not point.is_tracked[column]:
        point.is_tracked[column] = True
        point.tracked[point.n_tracked] = column
        point.n_tracked += 1
        point.tracked_entries += entries(point.block, column)


cdef inline Py_ssize_t column_of(Point point, Py_ssize_t variable) noexcept nogil:
    return variable if point.responses == 1 else <unsigned int> variable // <unsigned int> point.responses
