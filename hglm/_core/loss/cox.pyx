"""Cox's partial likelihood, for (start, stop] data with strata and Breslow's or Efron's ties."""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memset

from hglm._core.loss.base cimport Loss
from hglm._core.simd.dispatch cimport kernels

from hglm._core.loss.risksets import risk_sets


cdef struct State:
    # The parts of `curvature`. Every sum is relative to the largest exp(eta) in it, so none can overflow.
    double* expected  # events, by row
    double* link_risk  # relative to the link's node
    double* decay  # from the node before
    double* share  # from a node to its slot
    double* event_risk  # relative to the event's slot
    double* second_order  # by slot, the sums of u f^m / (S - f T)^2 for m = 0, 1, 2


cdef class CoxLoss(Loss):
    """With risk e = w exp(eta), a term of weight u and fraction f adds u log(S - f T) to the loss, where S sums
    e over the slot's risk set and T over its tied events. Products with the exact Hessian cost as much as a
    gradient. One instance serves one thread.
    """

    cdef Py_ssize_t links, nodes, slots, events, tied_events, terms
    cdef Py_ssize_t[::1] link_row, link_node, node_slot, event_row, event_slot, term_slot
    cdef double[::1] continues, term_weight, term_fraction
    cdef double[::1] by_node, over_risk_set, over_ties, denominators, logs, coupled

    def __init__(self, y, weights, efron):
        Loss.__init__(self, weights, 1)
        sets = risk_sets(y, weights, efron)
        self.link_row, self.link_node, self.node_slot = sets.link_row, sets.link_node, sets.node_slot
        self.event_row, self.event_slot, self.continues = sets.event_row, sets.event_slot, sets.continues
        self.term_slot, self.term_weight, self.term_fraction = sets.term_slot, sets.term_weight, sets.term_fraction
        self.links, self.nodes, self.slots = len(sets.link_row), len(sets.node_slot), sets.slots
        self.events, self.terms = len(sets.event_row), len(sets.term_slot)
        self.tied_events = self.events if sets.term_fraction.any() else 0  # otherwise T plays no part
        self.constant = -sets.saturated
        self.curvature_size = self.stride + self.links + 2 * self.nodes + self.tied_events + 3 * self.slots
        self.couples_rows = True
        self.by_node, self.coupled = np.zeros(self.nodes + 1), np.zeros(self.stride)
        self.over_risk_set, self.over_ties = np.zeros((2, self.slots + 1))
        self.denominators, self.logs = np.zeros((2, self.terms + 1))

    cdef State state(self, const double* curvature) noexcept nogil:
        cdef double* risks = <double*> curvature + self.stride
        cdef double* ties = risks + self.links + 2 * self.nodes
        return State(<double*> curvature, risks, risks + self.links, ties - self.nodes, ties, ties + self.tied_events)

    cdef double set_risks(self, const double* eta, State state) noexcept nogil:
        """Fill in the risks and the factors between their scales; return the events' share of the loss."""
        cdef double* node_top = &self.by_node[0]
        cdef double* slot_top = &self.over_risk_set[0]
        cdef double below, total = 0
        cdef Py_ssize_t i
        for i in range(self.nodes):
            node_top[i] = -INFINITY
        for i in range(self.slots):
            slot_top[i] = -INFINITY
        for i in range(self.links):
            node_top[self.link_node[i]] = max(node_top[self.link_node[i]], eta[self.link_row[i]])
        for i in range(self.nodes):
            below = node_top[i - 1] if self.continues[i] else -INFINITY
            node_top[i] = max(node_top[i], below)
            state.decay[i] = below - node_top[i]
            slot_top[self.node_slot[i]] = max(slot_top[self.node_slot[i]], node_top[i])
        for i in range(self.nodes):
            state.share[i] = node_top[i] - slot_top[self.node_slot[i]]
        for i in range(self.links):
            state.link_risk[i] = eta[self.link_row[i]] - node_top[self.link_node[i]]
        for i in range(self.events):
            below = eta[self.event_row[i]] - slot_top[self.event_slot[i]]
            total -= self.weights[self.event_row[i]] * below
            if self.tied_events:
                state.event_risk[i] = below
        kernels.exp(state.second_order - state.link_risk, state.link_risk, state.link_risk)
        for i in range(self.links):
            state.link_risk[i] *= self.weights[self.link_row[i]]
        for i in range(self.nodes):
            state.decay[i] *= self.continues[i]
        for i in range(self.tied_events):
            state.event_risk[i] *= self.weights[self.event_row[i]]
        return total

    cdef void clear_slots(self) noexcept nogil:
        memset(&self.over_risk_set[0], 0, self.slots * sizeof(double))
        memset(&self.over_ties[0], 0, self.slots * sizeof(double))

    cdef void sum_by_slot(self, State state, const double* x) noexcept nogil:
        """Sum the risks, times x if it is given, over each slot's risk set and tied events."""
        cdef Py_ssize_t i
        cdef double running = 0
        self.clear_slots()
        memset(&self.by_node[0], 0, self.nodes * sizeof(double))
        for i in range(self.links):
            self.by_node[self.link_node[i]] += state.link_risk[i] * (x[self.link_row[i]] if x else 1)
        for i in range(self.nodes):
            running = running * state.decay[i] + self.by_node[i]
            self.over_risk_set[self.node_slot[i]] += running * state.share[i]
        for i in range(self.tied_events):
            self.over_ties[self.event_slot[i]] += state.event_risk[i] * (x[self.event_row[i]] if x else 1)

    cdef void sum_by_row(self, State state, double* out) noexcept nogil:
        """The transpose of `sum_by_slot`, with the ties' part subtracted."""
        cdef Py_ssize_t i
        cdef double running = 0
        memset(out, 0, self.stride * sizeof(double))
        for i in range(self.nodes - 1, -1, -1):
            running += state.share[i] * self.over_risk_set[self.node_slot[i]]
            self.by_node[i] = running
            running *= state.decay[i]
        for i in range(self.links):
            out[self.link_row[i]] += state.link_risk[i] * self.by_node[self.link_node[i]]
        for i in range(self.tied_events):
            out[self.event_row[i]] -= state.event_risk[i] * self.over_ties[self.event_slot[i]]

    cdef int evaluate(
        self, Py_ssize_t start, Py_ssize_t stop, const double* eta, double* residual, double* curvature,
        double* total,
    ) except -1 nogil:
        cdef State state = self.state(curvature)
        cdef double first, inverse, fraction, value = self.set_risks(eta, state)
        cdef Py_ssize_t i, slot
        self.sum_by_slot(state, NULL)
        for i in range(self.terms):
            slot = self.term_slot[i]
            self.denominators[i] = self.over_risk_set[slot] - self.term_fraction[i] * self.over_ties[slot]
        kernels.log(self.terms, &self.denominators[0], &self.logs[0])
        self.clear_slots()
        memset(state.second_order, 0, 3 * self.slots * sizeof(double))
        for i in range(self.terms):
            slot, fraction, inverse = self.term_slot[i], self.term_fraction[i], 1 / self.denominators[i]
            value += self.term_weight[i] * self.logs[i]
            first = self.term_weight[i] * inverse
            self.over_risk_set[slot] += first
            self.over_ties[slot] += first * fraction
            state.second_order[3 * slot] += first * inverse
            state.second_order[3 * slot + 1] += first * inverse * fraction
            state.second_order[3 * slot + 2] += first * inverse * fraction * fraction
        self.sum_by_row(state, state.expected)
        for i in range(self.rows):
            residual[i] = -state.expected[i]
        for i in range(self.events):
            residual[self.event_row[i]] += self.weights[self.event_row[i]]
        total[0] += value
        return 0

    cdef void apply_curvature(
        self, Py_ssize_t start, Py_ssize_t stop, const double* curvature, double* vectors
    ) noexcept nogil:
        cdef State state = self.state(curvature)
        cdef Py_ssize_t i
        cdef double at_risk, tied
        self.sum_by_slot(state, vectors)
        for i in range(self.slots):
            at_risk, tied = self.over_risk_set[i], self.over_ties[i]
            self.over_risk_set[i] = state.second_order[3 * i] * at_risk - state.second_order[3 * i + 1] * tied
            self.over_ties[i] = state.second_order[3 * i + 1] * at_risk - state.second_order[3 * i + 2] * tied
        self.sum_by_row(state, &self.coupled[0])
        for i in range(self.rows):
            vectors[i] = state.expected[i] * vectors[i] - self.coupled[i]
