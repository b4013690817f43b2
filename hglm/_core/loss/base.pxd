cdef class Loss:
    cdef readonly Py_ssize_t rows, responses
    cdef Py_ssize_t stride, curvature_size
    cdef readonly bint by_row, couples_rows, shift_invariant, quadratic, convex, has_conjugate
    cdef readonly double smoothness
    cdef double constant, overhead
    cdef double[::1] weights, inverse_weights

    cdef int evaluate(
        self, Py_ssize_t start, Py_ssize_t stop, const double* eta, double* residual, double* curvature,
        double* total,
    ) except -1 nogil
    cdef void apply_curvature(
        self, Py_ssize_t start, Py_ssize_t stop, const double* curvature, double* vectors
    ) noexcept nogil
    cdef const double* curvature_between(
        self, const double* curvature, Py_ssize_t first, Py_ssize_t second, double* scratch
    ) noexcept nogil
    cdef double dual_sum(
        self, Py_ssize_t start, Py_ssize_t stop, const double* eta, const double* residual, double shrink
    ) noexcept nogil
    cdef double fenchel_gap(self, double value, double dual_sum, double shrink) noexcept nogil
    cdef object by_response(self, values)
