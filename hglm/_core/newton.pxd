cimport cython

from hglm._core.meter cimport Meter
from hglm._core.penalty cimport Term
from hglm._core.sweep cimport SweptInverse


cdef inline double inversion_cost(double size) noexcept nogil:
    return size * size * (20 + size / 20)


@cython.final
cdef class Newton:
    cdef SweptInverse inverse
    cdef const Term* terms
    cdef Meter meter
    cdef Py_ssize_t size
    cdef const Py_ssize_t* members
    cdef double* x
    cdef double* slopes
    cdef double[:, ::1] hessian
    cdef Py_ssize_t* basis
    cdef Py_ssize_t* position
    cdef Py_ssize_t* moved
    cdef double* residual
    cdef double* direction
    cdef double* solved
    cdef double* column
    cdef double* product
    cdef double* target
    cdef double* steps
    cdef double* last_step
    cdef double* last_change
    cdef double* spread
    cdef Py_ssize_t* spanned_at
    cdef Py_ssize_t version
    cdef double waste, last_curvature
    cdef bint sweep_updates, is_repeat

    cdef int attach(self, hessian) except -1
    cdef void reset(self) noexcept nogil
    cdef void restart(self, Py_ssize_t size) noexcept nogil
    cdef inline bint is_free(self, Py_ssize_t slot) noexcept nogil
    cdef inline double room(self, Py_ssize_t slot, double value, double direction, double* edge) noexcept nogil
    cdef void multiply(self, Py_ssize_t count) noexcept nogil
    cdef void drop(self, Py_ssize_t position) noexcept nogil
    cdef void invert(self, double lam) noexcept nogil
    cdef int follow_support(self, double lam) except -1 nogil
    cdef void insert(self, Py_ssize_t slot, double lam) noexcept nogil
    cdef double refine(self, Py_ssize_t slot, double lam) noexcept nogil
    cdef bint slide(self, Py_ssize_t slot, double lam) noexcept nogil
    cdef int step(self, double lam) except -1 nogil
    cdef bint walk(self) noexcept nogil
    cdef double remaining(self, const double* beta, const double* slope, double lam, double* size) noexcept nogil
