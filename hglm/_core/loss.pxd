cdef class Loss:
    cdef readonly Py_ssize_t rows, responses
    cdef Py_ssize_t stride, curvature_size
    cdef readonly bint by_row, diagonal, quadratic, convex, has_conjugate
    cdef double constant, smoothness, overhead
    cdef double[::1] weights, inverse_weights

    cdef int evaluate(
        self, Py_ssize_t start, Py_ssize_t stop, const double* eta, double* residual, double* curvature,
        double* total,
    ) except -1 nogil
    cdef void apply_curvature(
        self, const double* curvature, const double* x, Py_ssize_t response, double* out, Py_ssize_t spacing
    ) noexcept nogil
    cdef void curvature_diagonal(self, const double* curvature, double* out) noexcept nogil
    cdef double fenchel_gap(
        self, const double* eta, const double* residual, double shrink, double value
    ) noexcept nogil
    cdef object by_response(self, values)
