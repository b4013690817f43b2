"""Sorts survival data once, so that every later sum over risk sets costs O(n)."""

from typing import NamedTuple

import numpy as np

from hglm._typing import Floats, Indices


class RiskSets(NamedTuple):
    """Slots are the distinct event times, in order, with an empty slot in front of each stratum.

    A row is at risk in the slots after `enters` up to `leaves`, which is its own slot if it is an event.
    The partial likelihood has one term per slot (Breslow) or per event (Efron).
    """

    enters: Indices
    leaves: Indices
    is_event: Floats
    opens_stratum: Floats  # by slot
    term_slot: Indices
    term_weight: Floats
    term_fraction: Floats  # how much of the slot's tied events has left the risk set
    saturated: float  # minus the log partial likelihood of a perfect model


def risk_sets(y: Floats, weights: Floats, efron: bool) -> RiskSets:
    """`y` has the columns start, stop, status and stratum."""
    start, stop, status, stratum = y.T
    is_event = (status > 0) & (weights > 0)
    times = np.unique(stop[is_event])
    base = np.unique(stratum, return_inverse=True)[1] * (times.size + 1)
    start_key, stop_key = (base + np.searchsorted(times, time, side="right") for time in (start, stop))
    slots = np.union1d(base, stop_key[is_event])
    enters, leaves = (np.searchsorted(slots, key, side="right") - 1 for key in (start_key, stop_key))

    tied = np.bincount(leaves[is_event], minlength=slots.size)
    tied_weight = np.bincount(leaves[is_event], weights[is_event], minlength=slots.size)
    terms = tied if efron else np.minimum(tied, 1)
    term_slot = np.repeat(np.arange(slots.size), terms)
    fraction = (np.arange(term_slot.size) - (np.cumsum(terms) - terms)[term_slot]) / terms[term_slot]
    weight = tied_weight[term_slot] / terms[term_slot]
    saturated = np.sum(weight * np.log(tied_weight[term_slot] * (1 - fraction)))
    return RiskSets(
        enters,
        leaves,
        is_event.astype(float),
        (tied == 0).astype(float),
        term_slot,
        weight,
        fraction,
        saturated,
    )
