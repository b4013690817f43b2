"""Cox's partial likelihood, for (start, stop] data with strata and Breslow's or Efron's ties."""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memset

from hglm._core.blas cimport dot
from hglm._core.loss cimport Loss
from hglm._core.simd cimport kernels

from hglm._core.risksets import risk_sets


cdef class CoxLoss(Loss):
    """With risk e = w exp(eta), a term of weight u and fraction f adds u log(S - f T) to the loss,
    where S sums e over the slot's risk set and T over its tied events.

    `curvature` holds the expected events and e by row, then by slot the sums of u f^m / (S - f T)^2
    for m = 0, 1, 2. That gives products with the exact Hessian in O(n). One instance serves one thread.
    """

    cdef Py_ssize_t slots, terms
    cdef Py_ssize_t[::1] enters, leaves, term_slot
    cdef double[::1] is_event, opens_stratum, term_weight, term_fraction
    cdef double[::1] over_risk_set, over_ties, denominators, logs

    def __init__(self, y, weights, efron):
        Loss.__init__(self, weights, 1)
        sets = risk_sets(y, weights, efron)
        self.enters, self.leaves, self.is_event = sets.enters, sets.leaves, sets.is_event
        self.opens_stratum, self.term_slot = sets.opens_stratum, sets.term_slot
        self.term_weight, self.term_fraction = sets.term_weight, sets.term_fraction
        self.slots, self.terms = len(sets.opens_stratum), len(sets.term_slot)
        self.constant = -sets.saturated
        self.curvature_size = 2 * self.stride + 3 * self.slots
        self.over_risk_set, self.over_ties = np.zeros((2, self.slots))
        self.denominators, self.logs = np.zeros((2, self.terms + 1))

    cdef void sum_by_slot(self, const double* values) noexcept nogil:
        """Sum rows' values over each slot's risk set and tied events."""
        cdef Py_ssize_t i, slot
        cdef double running = 0
        memset(&self.over_risk_set[0], 0, self.slots * sizeof(double))
        memset(&self.over_ties[0], 0, self.slots * sizeof(double))
        for i in range(self.rows):
            self.over_risk_set[self.leaves[i]] += values[i]
            self.over_ties[self.leaves[i]] += values[i] * self.is_event[i]
            if not self.opens_stratum[self.enters[i]]:
                self.over_risk_set[self.enters[i]] -= values[i]
        for slot in range(self.slots - 1, -1, -1):  # latest first: right-censored data never subtracts
            running = 0 if self.opens_stratum[slot] else running + self.over_risk_set[slot]
            self.over_risk_set[slot] = running

    cdef void sum_by_row(self, const double* risk, double* out) noexcept nogil:
        """The transpose of `sum_by_slot`, with the ties' part subtracted, times each row's risk."""
        cdef Py_ssize_t i, slot
        cdef double running = 0
        for slot in range(self.slots):
            running = 0 if self.opens_stratum[slot] else running + self.over_risk_set[slot]
            self.over_risk_set[slot] = running
        for i in range(self.rows):
            slot = self.leaves[i]
            running = self.over_risk_set[slot] - self.over_risk_set[self.enters[i]]
            out[i] = risk[i] * (running - self.is_event[i] * self.over_ties[slot])

    cdef int evaluate(
        self, Py_ssize_t start, Py_ssize_t stop, const double* eta, double* residual, double* curvature,
        double* total,
    ) except -1 nogil:
        cdef double* risk = curvature + self.stride
        cdef double* second = risk + self.stride
        cdef double largest = -INFINITY, first, fraction, observed = 0
        cdef Py_ssize_t i, slot, term
        if self.terms == 0:
            return 0
        for i in range(self.rows):
            if self.weights[i] > 0:
                largest = max(largest, eta[i])
        for i in range(self.rows):
            risk[i] = eta[i] - largest
            observed += self.weights[i] * self.is_event[i] * risk[i]
        kernels.exp(self.rows, risk, risk)
        for i in range(self.rows):
            risk[i] *= self.weights[i]
        self.sum_by_slot(risk)
        for term in range(self.terms):
            slot = self.term_slot[term]
            self.denominators[term] = (
                max(self.over_risk_set[slot], self.over_ties[slot])
                - self.term_fraction[term] * self.over_ties[slot]
            )
        kernels.log(self.terms, &self.denominators[0], &self.logs[0])
        total[0] += dot(self.terms, &self.term_weight[0], &self.logs[0]) - observed

        memset(&self.over_risk_set[0], 0, self.slots * sizeof(double))
        memset(&self.over_ties[0], 0, self.slots * sizeof(double))
        memset(second, 0, 3 * self.slots * sizeof(double))
        for term in range(self.terms):
            slot, fraction = self.term_slot[term], self.term_fraction[term]
            first = self.term_weight[term] / self.denominators[term]
            self.over_risk_set[slot] += first
            self.over_ties[slot] += first * fraction
            first /= self.denominators[term]
            second[3 * slot] += first
            second[3 * slot + 1] += first * fraction
            second[3 * slot + 2] += first * fraction * fraction
        self.sum_by_row(risk, curvature)
        for i in range(self.rows):
            residual[i] = self.weights[i] * self.is_event[i] - curvature[i]
        return 0

    cdef void apply_curvature(
        self, const double* curvature, const double* x, Py_ssize_t response, double* out, Py_ssize_t spacing
    ) noexcept nogil:
        cdef const double* risk = curvature + self.stride
        cdef const double* second = risk + self.stride
        cdef Py_ssize_t i, slot
        cdef double at_risk, tied
        for i in range(self.stride):
            out[i] = risk[i] * x[i]
        self.sum_by_slot(out)
        for slot in range(self.slots):
            at_risk, tied = self.over_risk_set[slot], self.over_ties[slot]
            self.over_risk_set[slot] = second[3 * slot] * at_risk - second[3 * slot + 1] * tied
            self.over_ties[slot] = second[3 * slot + 1] * at_risk - second[3 * slot + 2] * tied
        self.sum_by_row(risk, out)
        for i in range(self.rows):
            out[i] = curvature[i] * x[i] - out[i]
