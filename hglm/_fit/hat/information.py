"""W, the Fisher information in the linear predictors, for weights that sum to 1."""

from __future__ import annotations

from abc import ABC, abstractmethod
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag, cholesky

from hglm.families.cox import START, STATUS, STOP, STRATUM, Cox
from hglm.families.glm import GLMFamily

if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from hglm._fit.hat.columns import Columns
    from hglm._typing import Floats, Indices
    from hglm.families.base import Family


class Information(ABC):
    """Rows, and coefficients, of several responses follow one another."""

    level: float  # about the size of Z'WZ for a standardised column

    @abstractmethod
    def of_coefficients(self, columns: Columns, free: Sequence[Indices]) -> Floats:
        """Return Z'WZ, where each response has its `free` columns and then an intercept."""

    @abstractmethod
    def root(self, matrix: Floats) -> Floats:
        """Return ``L @ matrix``, for an L with L'L = W."""


def block_diagonal(blocks: Sequence[Floats]) -> Floats:
    """Return the matrix with these blocks on its diagonal, without a copy if there is only one."""
    return blocks[0] if len(blocks) == 1 else block_diag(*blocks)


def information_rule(family: Family, y: Floats, weights: Floats) -> Callable[[Floats], Information]:
    """Return the function from (n, K) linear predictors to their information."""
    if family.least_squares:
        return lambda eta: _Diagonal(weights)
    if isinstance(family, Cox):
        terms = _PartialLikelihood(y, weights, family.ties == "efron")
        return lambda eta: _Survival(terms, weights, eta[:, 0])
    if isinstance(family, GLMFamily):
        return lambda eta: _Diagonal(weights * _working_weights(family, eta[:, 0]))
    return lambda eta: _Softmax(weights, family.mean(eta))


def _working_weights(family: GLMFamily, eta: Floats) -> Floats:
    with np.errstate(all="ignore"):
        weights = family._link.derivative(eta) ** 2 / family.variance(family.mean(eta))
    return np.where(np.isfinite(weights) & (weights > 0), weights, 0)  # a mean may round to its limit


class _Diagonal(Information):
    def __init__(self, weights: Floats) -> None:
        self._weights, self.level = weights, weights.sum()

    def of_coefficients(self, columns: Columns, free: Sequence[Indices]) -> Floats:
        return block_diagonal([columns.gram(own, self._weights) for own in free])

    def root(self, matrix: Floats) -> Floats:
        return np.resize(np.sqrt(self._weights), len(matrix))[:, None] * matrix


class _Softmax(Information):
    """A row's information is ``w (diag(p) - p p')``."""

    def __init__(self, weights: Floats, probabilities: Floats) -> None:
        self._weights, self._p = weights, probabilities.T
        self.level = ((self._p * (1 - self._p)) @ weights).mean()

    def of_coefficients(self, columns: Columns, free: Sequence[Indices]) -> Floats:
        edges = np.cumsum([0, *(own.size + 1 for own in free)])
        matrix = np.empty((edges[-1], edges[-1]))
        for k, m in combinations_with_replacement(range(len(free)), 2):
            both = np.union1d(free[k], free[m])
            sign, other = (1, 1 - self._p[k]) if k == m else (-1, self._p[m])
            gram = columns.gram(both, self._weights * self._p[k] * other)
            block = sign * gram[np.ix_(*(np.append(both.searchsorted(free[j]), both.size) for j in (k, m)))]
            matrix[edges[k] : edges[k + 1], edges[m] : edges[m + 1]] = block
            matrix[edges[m] : edges[m + 1], edges[k] : edges[k + 1]] = block.T
        return matrix

    def root(self, matrix: Floats) -> Floats:
        by_class = matrix.reshape(*self._p.shape, -1)
        centred = by_class - np.einsum("kn,knm->nm", self._p, by_class)
        return (np.sqrt(self._weights * self._p)[:, :, None] * centred).reshape(matrix.shape)


def _ones_at(places: list[tuple[Indices, Indices]], shape: tuple[int, int]) -> sp.csr_array:
    rows, columns = np.hstack(places)
    return sp.csr_array((np.ones(rows.size), (rows, columns)), shape=shape)


class _PartialLikelihood:
    """Each event's term divides by a sum of risks: those at risk, less a share of those tied with it.

    A row is at risk over a run of event times. The runs are kept in a segment tree, so that no sum
    is a difference of running totals, which would cancel where risks differ widely.
    """

    def __init__(self, y: Floats, weights: Floats, efron: bool) -> None:
        n, times = len(y), np.unique(y[:, [START, STOP]])
        stratum = y[:, STRATUM].astype(np.int64) * times.size
        start, stop = (stratum + times.searchsorted(y[:, column]) for column in (START, STOP))
        events = np.flatnonzero((y[:, STATUS] > 0) & (weights > 0))
        events = events[np.argsort(stop[events], kind="stable")]
        slots, first, slot, tied = np.unique(stop[events], True, True, True)
        self.weights = (np.bincount(slot, weights[events]) / tied)[slot]

        leaves, each = slots.size, np.arange(events.size)
        low, high = (leaves + slots.searchsorted(edge, side="right") for edge in (start, stop))
        covers, ancestors, node = [], [], leaves + slot
        while node.any():
            is_open = low < high
            left, right = (np.flatnonzero(is_open & (edge % 2 == 1)) for edge in (low, high))
            covers += [(low[left], left), (high[right] - 1, right)]
            ancestors.append((each[node > 0], node[node > 0]))
            low, high, node = (low + 1) // 2, high // 2, node // 2
        # Nodes past the tree's hold the events of one time.
        covers.append((2 * leaves + slot, events))
        self.to_nodes = _ones_at(covers, (3 * leaves, n))
        self.to_terms = _ones_at(ancestors, (events.size, 3 * leaves))
        if efron:
            gone = (each - first[slot]) / tied[slot]
            self.to_terms -= sp.csr_array((gone, (each, 2 * leaves + slot)), shape=self.to_terms.shape)

    def by_term(self, by_row: Floats) -> Floats:
        return self.to_terms @ (self.to_nodes @ by_row)

    def by_row(self, by_term: Floats) -> Floats:
        return self.to_nodes.T @ (self.to_terms.T @ by_term)


class _Survival(Information):
    """The partial likelihood's whole Hessian, which is not diagonal."""

    def __init__(self, terms: _PartialLikelihood, weights: Floats, eta: Floats) -> None:
        counted = eta[weights > 0]
        relative = np.clip(eta - (counted.max() + counted.min()) / 2, -300, 300)  # can be squared
        self._terms, self._risk = terms, (weights * np.exp(relative))[:, None]
        denominators = terms.by_term(self._risk)
        hazard = terms.weights[:, None] / denominators
        self._expected, self._bends = self._risk * terms.by_row(hazard), hazard / denominators
        self.level = terms.weights.sum()
        self._root: Floats | None = None

    def _times(self, matrix: Floats) -> Floats:
        means = self._bends * self._terms.by_term(self._risk * matrix)
        return self._expected * matrix - self._risk * self._terms.by_row(means)

    def of_coefficients(self, columns: Columns, free: Sequence[Indices]) -> Floats:
        return np.pad(columns.quadratic_form(free[0], self._times), (0, 1))

    def root(self, matrix: Floats) -> Floats:
        if self._root is None:
            identity = np.eye(len(matrix))
            self._root = cholesky(self._times(identity) + 1e-13 * self._expected.max() * identity)
        return self._root @ matrix
