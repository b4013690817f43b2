"""Sorts survival data once, into a plan for summing over risk sets with additions alone.

Slots are the distinct event times, by stratum and in order, and a row is at risk in a run of them. Adding
rows as they enter and subtracting them as they leave would cancel catastrophically once risks differ widely.
So each run is split at a pivot, and a chain of nodes, one for each slot, carries a running sum towards it.

Right-censored rows share one chain for each stratum, so a sum costs O(n). Rows that enter late are split at
the roundest binary number in their run, which keeps the nodes under (slots) log(slots).
"""

from typing import NamedTuple

import numpy as np

from hglm._typing import Floats, Indices, Mask


class RiskSets(NamedTuple):
    link_row: Indices  # a row joins the running sum at one node, or two
    link_node: Indices
    node_slot: Indices
    continues: Floats  # whether a node takes over the sum of the one before it
    event_row: Indices
    event_slot: Indices
    term_slot: Indices  # the partial likelihood has a term for each slot (Breslow) or event (Efron)
    term_weight: Floats
    term_fraction: Floats  # how much of the slot's tied events has left the risk set
    slots: int
    saturated: float  # minus the log partial likelihood of a perfect model


def chains(
    rows: Indices, first: Indices, last: Indices, is_from_start: Mask
) -> tuple[Indices, Indices, Indices, Floats]:
    """Return the links and nodes for rows at risk from slot `first` to slot `last`."""
    low_bits = np.maximum(np.frexp(first ^ last)[1] - 1, 0)
    pivot = np.where(is_from_start, first, last >> low_bits << low_bits)
    is_split = first < pivot
    # An even key is the chain down to a pivot, and an odd one the chain up to the slot before it.
    keys, chain = np.unique(np.concatenate([2 * pivot, 2 * pivot[is_split] + 1]), return_inverse=True)
    distance = np.concatenate([last - pivot, (pivot - 1 - first)[is_split]])
    lengths = np.zeros(len(keys), dtype=np.intp)
    np.maximum.at(lengths, chain, distance + 1)
    ends = np.cumsum(lengths)
    link_node = ends[chain] - 1 - distance
    order = np.argsort(link_node, kind="stable")

    key = np.repeat(keys, lengths)
    to_go = np.repeat(ends, lengths) - 1 - np.arange(len(key))
    node_slot = np.where(key % 2, key // 2 - 1 - to_go, key // 2 + to_go)
    continues = (np.diff(key, prepend=-1) == 0).astype(float)
    return np.concatenate([rows, rows[is_split]])[order], link_node[order], node_slot, continues


def risk_sets(y: Floats, weights: Floats, efron: bool) -> RiskSets:
    """`y` has the columns start, stop, status and stratum."""
    start, stop, status, stratum = y.T
    events = np.flatnonzero((status > 0) & (weights > 0))
    times = np.unique(stop[events])
    base = np.unique(stratum, return_inverse=True)[1] * (times.size + 1)
    start_key, stop_key = (base + np.searchsorted(times, time, side="right") for time in (start, stop))
    slots = np.unique(stop_key[events])
    opening, first, after = (np.searchsorted(slots, key, side="right") for key in (base, start_key, stop_key))
    rows = np.flatnonzero((first < after) & (weights > 0))
    plan = chains(rows, first[rows], after[rows] - 1, (first == opening)[rows])

    event_slot = after[events] - 1
    tied_weight = np.bincount(event_slot, weights[events])
    terms = np.bincount(event_slot) if efron else np.ones(slots.size, dtype=np.intp)
    term_slot = np.repeat(np.arange(slots.size), terms)
    fraction = (np.arange(term_slot.size) - (np.cumsum(terms) - terms)[term_slot]) / terms[term_slot]
    weight = tied_weight[term_slot] / terms[term_slot]
    saturated = np.sum(weight * np.log(tied_weight[term_slot] * (1 - fraction)))
    return RiskSets(*plan, events, event_slot, term_slot, weight, fraction, slots.size, saturated)
