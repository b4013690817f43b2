"""Complementary pairs of half-samples."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from hglm._path.problem import Problem
    from hglm._typing import Indices, Mask
    from hglm.infer._data import Study

PAIRS = 50


def _kinds_of_row(problem: Problem) -> Indices:
    """Return each row's class or kind of event, numbered from the rarest."""
    kinds = problem.family.fold_strata(problem.y)
    if kinds is None:  # counts and amounts that are seldom positive are as easily missed
        kinds = np.count_nonzero(problem.y[:, :1], axis=1)
    counts = np.bincount(kinds, problem.weights > 0)
    return np.argsort(np.argsort(counts, kind="stable"))[kinds]


class Halves:
    """Halves 2k and 2k + 1 have equally many rows or clusters, and none in common."""

    def __init__(self, study: Study, generator: np.random.Generator) -> None:
        problem = study.problem
        self._has_weight = problem.weights > 0
        self._unit_of_row = np.arange(problem.weights.size) if study.clusters is None else study.clusters
        # A cluster counts as the rarest kind of row in it.
        kinds = np.full(self._unit_of_row.max() + 1, np.inf)
        np.minimum.at(kinds, self._unit_of_row[self._has_weight], _kinds_of_row(problem)[self._has_weight])
        self._units = np.flatnonzero(np.isfinite(kinds))
        self._kinds = kinds[self._units].astype(np.int32)
        self._seeds = generator.integers(1 << 62, size=PAIRS)  # so that no half need be kept
        if self._units.size < 4:
            raise ValueError(f"halving needs at least 4 {study.unit}s with weight, not {self._units.size}")
        if not problem.family.least_squares:
            self._check(study)

    def _check(self, study: Study) -> None:
        problem = study.problem
        for half in (0, 1):
            weights = np.where(self.rows(half), problem.weights, 0)
            try:
                problem.family.check_informative(study.training.response, weights, problem.offset)
            except ValueError as error:
                raise ValueError(
                    f"too few {study.unit}s hold an event or a rare class to halve them; in a half, {error}"
                ) from None

    def rows(self, half: int) -> Mask:
        """Return the rows of a half. The units are shuffled, then dealt like cards, kind by kind."""
        pair, side = divmod(half, 2)
        order = np.random.default_rng(self._seeds[pair]).permutation(self._units.size)
        order = order[np.argsort(self._kinds[order], kind="stable")]
        is_in = np.zeros(self._unit_of_row.max() + 1, dtype=bool)
        is_in[self._units[order[side : order.size // 2 * 2 : 2]]] = True
        return is_in[self._unit_of_row] & self._has_weight
