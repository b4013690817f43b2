cimport cython

cdef enum:
    DEPTH = 3


@cython.final
cdef class History:
    cdef double* betas[DEPTH]
    cdef double* slopes[DEPTH]
    cdef double* beta
    cdef double* slope
    cdef double lambdas[DEPTH]
    cdef Py_ssize_t count, variables

    cdef void push(self, double lam, const double* beta, const double* slope) noexcept nogil
    cdef double last_lambda(self) noexcept nogil
    cdef Py_ssize_t extrapolate(self, double lam, Py_ssize_t points, bint logarithmic) noexcept nogil
