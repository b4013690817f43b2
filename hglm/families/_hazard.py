"""The baseline hazard of a Cox model, by Breslow's (1974) estimator or Efron's (1977) form of it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hglm._core.loss.risksets import risk_sets
from hglm.families.cox import STOP

if TYPE_CHECKING:
    from hglm._typing import Floats, Indices


def _log_sums(logs: Floats, groups: Indices, n_groups: int) -> Floats:
    """Return the logarithm of each group's sum."""
    sums = np.full(n_groups, -np.inf)
    np.logaddexp.at(sums, groups, logs)
    return sums


class BaselineHazard:
    """One stratum's hazard. Risks are only ever added, and as logarithms, so none cancels or overflows."""

    def __init__(self, y: Floats, weights: Floats, efron: bool) -> None:
        """`weights` are positive."""
        self._sets = sets = risk_sets(y, weights, efron)
        self._log_weights = np.log(weights)
        self._term_times = np.unique(y[sets.event_row, STOP])[sets.term_slot]
        # Chains of one length are summed together, as the rows of a table of their nodes.
        firsts = np.flatnonzero(sets.continues == 0)
        lengths = np.diff(firsts, append=sets.continues.size)
        self._chains = [firsts[lengths == length, None] + np.arange(length) for length in np.unique(lengths)]

    def log_cumulative(self, eta: Floats, times: Floats) -> Floats:
        """Return the logarithm of the cumulative hazard at `times`, for a linear predictor of 0."""
        sets, log_risk = self._sets, eta + self._log_weights
        by_node = _log_sums(log_risk[sets.link_row], sets.link_node, sets.node_slot.size)
        for nodes in self._chains:
            by_node[nodes] = np.logaddexp.accumulate(by_node[nodes], axis=1)
        at_risk = _log_sums(by_node, sets.node_slot, sets.slots)[sets.term_slot]
        if sets.term_fraction.any():  # tied events leave the risk set gradually
            tied = _log_sums(log_risk[sets.event_row], sets.event_slot, sets.slots)[sets.term_slot]
            at_risk += np.log1p(-sets.term_fraction * np.exp(tied - at_risk))
        cumulative = np.logaddexp.accumulate(np.append(-np.inf, np.log(sets.term_weight) - at_risk))
        return cumulative[np.searchsorted(self._term_times, times, side="right")]
