"""P(t) = lambda (l1 t + l2 t^2 / 2): the lasso, ridge and the elastic net (Zou and Hastie 2005, JRSS B 67)."""

cimport cython
from libc.math cimport INFINITY

from hglm._core.penalty.base cimport Piece


@cython.final
cdef class ElasticNet(Penalty):
    cdef Piece piece(self, Py_ssize_t group, double size, bint growing, double lam) noexcept nogil:
        cdef double l1 = lam * self.l1[group]
        return Piece(0 if l1 > 0 else -INFINITY, INFINITY, l1, lam * self.l2[group], 0)

    cdef double value(self, Py_ssize_t group, double size, double lam) noexcept nogil:
        return lam * size * (self.l1[group] + self.l2[group] * size / 2)

    cdef double prox(self, Py_ssize_t group, double strength, double curvature, double lam) noexcept nogil:
        return soft_threshold(strength, curvature, lam * self.l1[group], lam * self.l2[group])

    cdef double conjugate(self, Py_ssize_t group, double strength, double lam) noexcept nogil:
        cdef double excess = strength - lam * self.l1[group], l2 = lam * self.l2[group]
        if excess <= 0:
            return 0
        return excess * excess / (2 * l2) if l2 > 0 else INFINITY
