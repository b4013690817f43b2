cimport cython

from hglm._core.penalty.base cimport Penalty


@cython.final
cdef class ElasticNet(Penalty):
    pass


cdef inline double soft_threshold(double strength, double curvature, double l1, double l2) noexcept nogil:
    cdef double inverse = 1 / (curvature + l2)  # apart, so that it need not wait for the strength
    return max(strength - l1, 0.0) * inverse
