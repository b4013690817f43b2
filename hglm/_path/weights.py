"""The penalty's weights and limits, by column of the solver's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hglm._core.penalty.base import dual_weights
from hglm._core.penalty.shapes import SHAPES, Variables

if TYPE_CHECKING:
    from hglm._core.penalty.base import Penalty
    from hglm._path.problem import Problem
    from hglm._typing import Floats, Indices, Mask


@dataclass(frozen=True)
class PenaltyWeights:
    """A column carries its group's `l1` and `l2`. One that cannot enter has limits of 0, and an `l1` of 1."""

    l1: Floats
    l2: Floats
    lower: Floats
    upper: Floats
    starts: Indices | None = None  # of the groups, which are runs of columns; None if each column is its own
    widths: Floats | None = None  # how many of the user's columns a group stands for; None for one
    joins_responses: bool = False  # a group's norm spans the responses too
    shape: str = "lasso"
    concavity: float | None = None
    lasso_l1: Floats | None = None  # l1 as it would be at alpha = 1, which sets where the grid starts

    @classmethod
    def ridge(cls, l2: Floats) -> PenaltyWeights:
        return cls(np.zeros_like(l2), l2, np.full_like(l2, -np.inf), np.full_like(l2, np.inf))

    @cached_property
    def usable(self) -> Mask:
        return self.lower < self.upper

    @cached_property
    def penalised(self) -> Mask:
        return self.l1 + self.l2 > 0

    @cached_property
    def dual(self) -> tuple[Floats, Floats]:
        """What a rising and a falling correlation are multiplied by, in the dual norm."""
        return dual_weights(self.l1, self.lower, self.upper)

    @cached_property
    def selects(self) -> bool:
        """Whether any column can be left at 0, as under ridge none is."""
        return bool((self.l1 * self.usable).any())

    @cached_property
    def is_lasso(self) -> bool:
        """Whether every column has an L1 weight and nothing else."""
        return self.shape == "lasso" and bool(self.l1.all()) and not self.l2.any()

    def with_ridge(self, l2: float) -> PenaltyWeights:
        """Return the limits alone, with this ridge weight on every column."""
        return PenaltyWeights(np.zeros_like(self.l1), np.full_like(self.l2, l2), self.lower, self.upper)

    def as_lasso(self) -> PenaltyWeights:
        """Return the weights at alpha = 1, with no limits but on the columns that cannot enter."""
        assert self.lasso_l1 is not None
        upper = np.where(self.usable, np.inf, 0)
        return replace(self, l1=self.lasso_l1, lower=-upper, upper=upper)

    def within(self, columns: Indices, sizes: Floats) -> PenaltyWeights:
        """Return these weights with some columns' coefficients also held to a size."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns], upper[columns] = np.maximum(lower[columns], -sizes), np.minimum(upper[columns], sizes)
        return replace(self, lower=lower, upper=upper)

    @cached_property
    def group_of(self) -> Indices:
        starts = np.arange(len(self.l1) + 1) if self.starts is None else self.starts
        return np.arange(len(starts) - 1).repeat(np.diff(starts))

    def whole_groups(self, is_chosen: Mask) -> Mask:
        """Return a mask of the columns that share a group with these."""
        if self.starts is None:
            return is_chosen
        return np.logical_or.reduceat(is_chosen, self.starts[:-1])[self.group_of]

    def count(self, columns: Indices) -> int:
        """Return how many of the user's columns are in the groups of these."""
        if self.starts is None or self.widths is None:
            return len(columns)
        return int(self.widths[self.starts[np.unique(self.group_of[columns])]].sum())

    def kernel(self, columns: Indices, intercept: bool, limit_scale: Floats) -> Penalty:
        """Return the penalty on a block of whole groups. `limit_scale` multiplies the limits, by response."""
        responses, first = len(limit_scale), int(intercept)
        table = np.empty((4, first + len(columns)))
        table[:, :first] = np.array([[0], [0], [-np.inf], [np.inf]])
        for row, values in zip(table, (self.l1, self.l2, self.lower, self.upper), strict=True):
            values.take(columns, out=row[first:])
        l1, l2, lower, upper = table
        column, response = np.arange(len(l1)), np.zeros(len(l1), dtype=np.intp)
        start = np.arange(len(l1) + 1)
        if self.starts is not None:
            is_start = np.ones(len(start), dtype=bool)
            is_start[first + 1 : -1] = np.diff(self.group_of[columns]) != 0
            start = start[is_start]
            l1, l2 = l1[start[:-1]], l2[start[:-1]]
        if responses > 1:  # a group's variables go response by response
            sizes = np.diff(start)
            order = np.argsort(np.tile(start[:-1].repeat(sizes), responses), kind="stable")
            response, column = np.divmod(order, len(column))
            lower, upper, start = lower[column], upper[column], responses * start
            if not self.joins_responses:
                l1, l2 = l1.repeat(responses), l2.repeat(responses)
                start = np.append(0, np.cumsum(sizes.repeat(responses)))
        scale = limit_scale[response]
        variables = Variables(start, column, response, l1, l2, lower * scale, upper * scale)
        return SHAPES[self.shape].kernel(variables, self.concavity or 0)


def scaled_factors(problem: Problem) -> Floats:
    """Return the penalty factors as glmnet scales them: to average 1, counting an excluded column's as 1."""
    total = np.where(problem.excluded, 1, problem.penalty_factor).mean()
    return problem.penalty_factor / total if total > 0 else problem.penalty_factor


def elastic_net(
    problem: Problem, lasso_l1: Floats, unit: Floats, ridge_scale: float
) -> tuple[Floats, Floats]:
    """Return l1 and l2, for coefficients of which the penalty sees `unit` times as much."""
    return problem.alpha * lasso_l1, (1 - problem.alpha) / ridge_scale * lasso_l1 * unit


def column_weights(problem: Problem, sd: Floats, factor: Floats, ridge_scale: float) -> PenaltyWeights:
    """Return the weights of single columns, which have been multiplied by `factor`."""
    unit = sd * factor if problem.standardize else factor
    lasso_l1 = scaled_factors(problem) * unit
    l1, l2 = elastic_net(problem, lasso_l1, unit, ridge_scale)
    lower, upper = problem.lower / factor, problem.upper / factor
    is_out = (sd == 0) | problem.excluded | (lower == upper)
    l1[is_out], l2[is_out], lower[is_out], upper[is_out] = 1, 0, 0, 0
    joins = problem.family.grouped
    return PenaltyWeights(l1, l2, lower, upper, None, None, joins, problem.shape, problem.concavity, lasso_l1)
