from hglm._core.meter cimport Meter
from hglm._core.penalty cimport Penalty, Term
from hglm._core.point cimport Point


cdef class Model:
    cdef Point point
    cdef Penalty penalty
    cdef Meter meter
    cdef Py_ssize_t size
    cdef Py_ssize_t[::1] members, slot_of
    cdef unsigned char[::1] resting
    cdef double[::1] x, diagonal, step_curvature, target
    cdef double[:, ::1] iterates
    cdef double sweep_cost, noise

    cdef void clear(self) noexcept nogil
    cdef void admit(self, Py_ssize_t variable) noexcept nogil
    cdef int linearise(self) except -1 nogil
    cdef int minimise(self, double lam, double tolerance) except -1 nogil
    cdef double slope(self, Py_ssize_t slot) noexcept nogil
    cdef void shift(self, Py_ssize_t slot, double step) noexcept nogil
    cdef double sweep(self, double lam) except -1 nogil
    cdef double update_group(self, Py_ssize_t slot, double lam) noexcept nogil
    cdef int descend(self, double lam, double tolerance) except -1 nogil
    cdef void accelerate(self, double lam) noexcept nogil
    cdef double move_to(self, const double* target, double lam) noexcept nogil
    cdef void publish(self) noexcept nogil


cdef inline const Term* term_of(Model model, Py_ssize_t slot) noexcept nogil:
    return &model.penalty.terms[model.members[slot]]
