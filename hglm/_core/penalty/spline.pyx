"""Penalties that are quadratic splines, as MCP and SCAD are. `shapes.py` has their tables.

With l = lambda l1, the derivative is P'(t) = a l + b v t wherever v t / l lies between a piece's knot and the next,
plus the ridge term's. For a concave spline v is the loss's curvature in the variable, so that the concavity means
the same in every family (the adaptive rescaling of Breheny and Huang 2011, Ann. Appl. Stat. 5, section 3.2).
Otherwise it is 1.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY

from hglm._core.penalty.base cimport Penalty, Piece


@cython.final
cdef class Spline(Penalty):
    cdef const double[::1] knots, a, b
    cdef double[::1] scale, weight  # a group's v; and its weight on l1 while it is linearised, or else -1

    def __init__(self, variables, pieces):
        """`pieces` has a row of knot, a and b for each. The first starts with 0 and 1."""
        Penalty.__init__(self, variables)
        knots, self.a, self.b = np.array(pieces, dtype=float).T.copy()
        self.knots, self.scale = np.append(knots, INFINITY), np.ones(self.groups + 1)
        self.weight = np.full(self.groups + 1, -1.0)
        self.concavity = max(-np.min(self.b), 0)
        self.convex = self.concavity == 0

    cdef Piece numbered(self, Py_ssize_t group, Py_ssize_t number, double lam) noexcept nogil:
        cdef double l1 = lam * self.l1[group], ridge = lam * self.l2[group], scale = self.scale[group]
        if l1 == 0:
            return Piece(-INFINITY, INFINITY, 0, ridge, 0)
        if self.weight[group] >= 0:
            return Piece(0, INFINITY, self.weight[group] * l1, ridge, 0)
        return Piece(
            self.knots[number] * l1 / scale, self.knots[number + 1] * l1 / scale, self.a[number] * l1,
            self.b[number] * scale + ridge, number,
        )

    cdef Piece piece(self, Py_ssize_t group, double size, bint growing, double lam) noexcept nogil:
        cdef Piece piece = self.numbered(group, 0, lam)
        while piece.stop < INFINITY and (size >= piece.stop if growing else size > piece.stop):
            piece = self.numbered(group, piece.number + 1, lam)
        return piece

    cdef double value(self, Py_ssize_t group, double size, double lam) noexcept nogil:
        cdef Piece piece = self.numbered(group, 0, lam)
        cdef double total = 0, start = 0, stop
        while True:
            stop = min(piece.stop, size)
            total += (stop - start) * (piece.offset + piece.curvature * (start + stop) / 2)
            if not stop < size:
                return total
            start, piece = stop, self.numbered(group, piece.number + 1, lam)

    cdef double prox(self, Py_ssize_t group, double strength, double curvature, double lam) noexcept nogil:
        """Where there are several local minima, this is the one nearest to 0."""
        cdef Piece piece = self.numbered(group, 0, lam)
        if strength <= piece.offset:
            return 0
        while piece.stop < INFINITY and piece.offset + (curvature + piece.curvature) * piece.stop < strength:
            piece = self.numbered(group, piece.number + 1, lam)
        return (strength - piece.offset) / (curvature + piece.curvature)

    cdef double conjugate(self, Py_ssize_t group, double strength, double lam) noexcept nogil:
        cdef double size = self.prox(group, strength, 0, lam) if self.convex else INFINITY
        return strength * size - self.value(group, size, lam) if size < INFINITY else INFINITY

    cdef void rescale(self, Py_ssize_t group, double curvature) noexcept nogil:
        self.weight[group] = -1
        if curvature > 0:
            self.scale[group] = curvature

    cdef void linearise(self, Py_ssize_t group, double weight) noexcept nogil:
        self.weight[group] = weight
