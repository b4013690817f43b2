"""Measures of how well scores order the rows, for many columns of scores at once."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from hglm._typing import Floats, Indices, Mask

_SCORES_AT_ONCE = 50_000  # keeps the concordance count's arrays in the cache


def _sort_rows(scores: Floats) -> tuple[Indices, Mask]:
    """Return the order that sorts each row, and where in that order a new value begins."""
    order = np.argsort(scores, axis=1)
    ordered = np.take_along_axis(scores, order, axis=1)
    begins = np.ones(scores.shape, dtype=bool)
    begins[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    return order, begins


def area_under_curve(scores: Floats, events: Floats, others: Floats) -> Floats:
    """Return each column's AUC, given each row's weight as an event and as a non-event."""
    pairs = events.sum() * others.sum()
    if pairs == 0:
        return np.full(scores.shape[1], np.nan)
    order, begins = _sort_rows(np.ascontiguousarray(scores.T))

    def weight_outranked(upper: Floats, lower: Floats) -> Floats:
        before = np.cumsum(lower, axis=1) - lower
        return (upper * np.maximum.accumulate(np.where(begins, before, 0), axis=1)).sum(axis=1)

    events, others = events[order], others[order]
    return 0.5 + (weight_outranked(events, others) - weight_outranked(others, events)) / (2 * pairs)


def concordance(scores: Floats, start: Floats, stop: Floats, is_event: Mask, weights: Floats) -> Floats:
    """Return each column's Harrell's C, where a higher score predicts an earlier event."""
    n, m = scores.shape
    events = np.flatnonzero(is_event)
    # An event is compared with the rows that outlast it, less those that have not yet entered.
    exits = 2 * np.unique(stop, return_inverse=True)[1] + ~is_event
    comparisons = [(1, np.argsort(-exits), n - np.searchsorted(np.sort(exits), exits[events], side="right"))]
    if np.isfinite(start).any():
        comparisons.append((-1, np.argsort(-start), n - np.searchsorted(np.sort(start), stop[events])))

    pairs, wins = 0.0, np.zeros(m)
    width = max(1, _SCORES_AT_ONCE // n)
    for sign, order, lengths in comparisons:
        pairs += sign * weights[events] @ np.append(0, np.cumsum(weights[order]))[lengths]
        for first in range(0, m, width):
            ranks = _dense_ranks(np.ascontiguousarray(scores[:, first : first + width].T))
            below = _weight_below(ranks[:, order], weights[order], ranks[:, events], lengths)
            wins[first : first + width] += sign * below @ weights[events]
    return wins / pairs if pairs > 1e-12 * weights.sum() ** 2 else np.full(m, np.nan)


def _dense_ranks(scores: Floats) -> Indices:
    order, begins = _sort_rows(scores)
    ranks = np.empty_like(order)
    np.put_along_axis(ranks, order, np.cumsum(begins, axis=1) - 1, axis=1)
    return ranks


def _weight_below(ranks: Indices, weights: Floats, queries: Indices, lengths: Indices) -> Floats:
    """For each query, weigh the first `lengths` entries of its row that rank lower; a tie counts half.

    This is a wavelet matrix: from the highest bit down, the entries are stably split by that bit,
    and each query follows the range of entries that agree with it so far. It costs O(n log n).
    """
    m, n = ranks.shape
    low = np.repeat(np.arange(m) * n, lengths.size)
    high = low + np.tile(lengths, m)
    values, weights, wanted = ranks.ravel(), np.tile(weights, m), queries.ravel()
    below = np.zeros(wanted.size)
    for bit in reversed(range(int(ranks.max()).bit_length())):
        clear, is_set = (values >> bit) & 1 == 0, (wanted >> bit) & 1 == 1
        count, weight = np.append(0, np.cumsum(clear)), np.append(0, np.cumsum(weights * clear))
        below += is_set * (weight[high] - weight[low])
        low, high = (np.where(is_set, count[-1] + end - count[end], count[end]) for end in (low, high))
        split = np.concatenate([np.flatnonzero(clear), np.flatnonzero(~clear)])
        values, weights = values[split], weights[split]
    weight = np.append(0, np.cumsum(weights))
    return (below + (weight[high] - weight[low]) / 2).reshape(queries.shape)
