"""The penalty's second derivative in the coefficients that are free to move."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cholesky, lapack, solve_triangular

from hglm._design.coding import diagonal_blocks

if TYPE_CHECKING:
    from hglm._fit.hat.columns import Columns
    from hglm._path.problem import Problem
    from hglm._typing import Floats, Indices, Mask

RANK_TOL = 1e-10  # of a standardised column's variance, left after the others of its group
STIFFEST = 1e7  # times the loss's curvature; a group that has only just entered bends without limit


class Curvature(NamedTuple):
    """For each norm, ``(ridge + bend) * metric - bend * outer(direction, direction)``.

    The norm t grows linearly along the coefficients, and bends by 1 / t across them
    (Vaiter, Deledalle, Peyré, Fadili and Dossal 2012, "The degrees of freedom of the group lasso").
    """

    free: Mask  # (k, K)
    ridge: Floats  # by norm
    bend: Floats  # by norm
    direction: Floats  # (k, K): the gradient of each coefficient's norm


class Norms:
    """The penalty on k columns, as norms ``t = sqrt(b' metric b)`` that each hold some coefficients b."""

    def __init__(
        self, problem: Problem, used: Indices, columns: Columns, spread: Floats, responses: int, sd_y: float
    ) -> None:
        """`spread` is the standard deviation of `columns`, which are X's columns `used`."""
        group = np.arange(used.size)
        if problem.groups is not None:
            group = np.unique(problem.groups[used], return_inverse=True)[1]
        members, shared = np.bincount(group), problem.family.grouped
        self.of_coefficient = np.column_stack(
            [group if shared else group + k * members.size for k in range(responses)]
        )
        self._independent = np.ones(used.size, dtype=bool)
        self.metric = self.whitener = sp.eye_array(used.size, format="csr")
        self.is_euclidean = not problem.standardize or members.max() == 1
        if not self.is_euclidean:
            self._orthonormalise(group, columns, problem.weights / problem.weights.sum())

        factor = np.where(problem.excluded, 1, problem.penalty_factor)
        weight = np.empty(members.size)
        weight[group] = factor[used] / factor.mean()
        rank = np.bincount(group, self._independent)
        if problem.groups is not None and not problem.standardize:
            rank[group] = np.bincount(problem.groups, ~problem.excluded)[problem.groups[used]]
        copies = 1 if shared else responses
        weight = np.tile(weight * np.sqrt(rank), copies)
        self.unit_ridge = (1 - problem.alpha) / sd_y * weight
        is_flat = np.bincount(self.of_coefficient.ravel()) == 1  # an absolute value does not bend
        self._unit_bend = np.where(is_flat, 0, problem.alpha * weight)
        self._variance = np.tile(np.bincount(group, spread**2) / members, copies)

    def _orthonormalise(self, group: Indices, columns: Columns, weights: Floats) -> None:
        """Measure a group by its centred contribution, and leave out the columns that add nothing to it."""
        order = np.argsort(group, kind="stable")
        metrics, whiteners = [], []
        for own in np.split(order, np.cumsum(np.bincount(group))[:-1]):
            covariance = whitener = np.ones((1, 1))
            if own.size > 1:
                gram = columns.gram(own, weights)
                covariance = gram[:-1, :-1] - np.outer(gram[-1, :-1], gram[-1, :-1])
                _, pivots, rank, _ = lapack.dpstrf(covariance, tol=RANK_TOL)
                self._independent[own[pivots[rank:] - 1]] = False
                kept = np.ix_(self._independent[own], self._independent[own])
                whitener = np.zeros_like(covariance)
                whitener[kept] = solve_triangular(cholesky(covariance[kept]), np.eye(rank))
            metrics.append(covariance)
            whiteners.append(whitener)
        back = np.argsort(order)
        self.metric, self.whitener = (
            sp.csr_array(diagonal_blocks(blocks))[back][:, back] for blocks in (metrics, whiteners)
        )

    def dense_metric(self, among: Mask) -> Floats:
        """Return the metric on some of the columns."""
        return np.eye(among.sum()) if self.is_euclidean else self.metric[among][:, among].toarray()

    def curvature(self, penalty: float, b: Floats, at_limit: Mask, level: float) -> Curvature:
        """Return the curvature at (k, K) coefficients, beside a loss whose own is about `level`."""
        pull = self.metric @ b
        sizes = np.sqrt(np.bincount(self.of_coefficient.ravel(), (b * pull).ravel()).clip(0))
        inverse = np.divide(1, sizes, out=np.zeros(sizes.size), where=sizes > 0)
        free = (sizes > 0)[self.of_coefficient] & self._independent[:, None] & ~at_limit
        bend = np.minimum(penalty * self._unit_bend * inverse, STIFFEST * level * self._variance)
        return Curvature(free, penalty * self.unit_ridge, bend, pull * inverse[self.of_coefficient] * free)
