from libc.math cimport copysign, fabs

from hglm._core.meter cimport Meter
from hglm._core.penalty cimport Penalty, Term, clip
from hglm._core.point cimport Point

cdef enum:
    MEMORY = 5  # sweeps between two Anderson extrapolations


cdef class Model:
    cdef Point point
    cdef Penalty penalty
    cdef Meter meter
    cdef Py_ssize_t size
    cdef Py_ssize_t* members
    cdef Py_ssize_t* slot_of
    cdef unsigned char* resting
    cdef double* x
    cdef double* diagonal
    cdef double* step_curvature
    cdef double* target
    cdef double* iterates[MEMORY + 1]
    cdef Term* terms
    cdef double sweep_cost, noise

    cdef void clear(self) noexcept nogil
    cdef void admit(self, Py_ssize_t variable) noexcept nogil
    cdef int linearise(self) except -1 nogil
    cdef int minimise(self, double lam, double tolerance) except -1 nogil
    cdef double slope(self, Py_ssize_t slot) noexcept nogil
    cdef void shift(self, Py_ssize_t slot, double step) noexcept nogil
    cdef int multiply(self, const double* steps, double* out) except -1 nogil
    cdef double sweep(self, double lam) except -1 nogil
    cdef double update_group(self, Py_ssize_t slot, double lam) noexcept nogil
    cdef int descend(self, double lam, double tolerance, Py_ssize_t most_sweeps) except -1 nogil
    cdef void accelerate(self, double lam) noexcept nogil
    cdef double move_to(self, const double* target, double lam) noexcept nogil
    cdef void publish(self) noexcept nogil


cdef inline double coordinate_minimum(
    const Term* term, double old, double slope, double curvature, double lam
) noexcept nogil:
    cdef double inverse = 1 / (curvature + lam * term.l2)  # apart, so that it need not wait for the slope
    slope += curvature * old
    return clip(term, copysign(max(fabs(slope) - lam * term.l1, 0.0), slope) * inverse)
