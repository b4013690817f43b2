"""The problem in the solver's units, and solutions of it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hglm._core.block import Block, DenseBlock
from hglm._core.meter import Meter
from hglm._core.penalty import Penalty
from hglm._core.solver import Solver

if TYPE_CHECKING:
    from hglm._core.loss import Loss
    from hglm._typing import Array, Floats, Indices, Mask
    from hglm.design import Design, Workers
    from hglm.path.problem import Settings

UNPENALISED = (0.0, 0.0, -np.inf, np.inf)
FIXED_AT_ZERO = (1.0, 0.0, 0.0, 0.0)


class Steps(NamedTuple):
    """Consecutive solutions, which are zero outside `columns`."""

    records: Array  # of the kernels' RECORD type
    columns: Indices
    intercepts: Floats  # (steps, K)
    coefficients: Floats  # (steps, columns, K)

    def take(self, steps: slice | Mask) -> Steps:
        """Return some of the steps, with only the columns that they use."""
        coefficients = self.coefficients[steps]
        used = coefficients.any(axis=(0, 2))
        return Steps(self.records[steps], self.columns[used], self.intercepts[steps], coefficients[:, used])

    def on(self, columns: Indices) -> Floats:
        """Return the coefficients on a sorted superset of the columns."""
        steps, _, responses = self.coefficients.shape
        spread = np.zeros((steps, len(columns), responses))
        spread[:, np.searchsorted(columns, self.columns)] = self.coefficients
        return spread


@dataclass(frozen=True)
class Context:
    """What all the solves of one path share."""

    settings: Settings
    meter: Meter
    workers: Workers


@dataclass
class Scaled:
    """Minimise loss(offset + a + Z b) + the penalty, where Z = (design - center) * factor."""

    design: Design
    loss: Loss
    weights: Floats
    offset: Floats | None
    intercept: bool
    grouped: bool
    center: Floats
    factor: Floats
    norms: Floats  # the weighted root mean squares of Z
    terms: Floats  # (4, p): the weights l1 and l2, and the limits
    limit_scale: Floats  # (K,): what the limits are multiplied by for each response
    null_loss: float
    slope_scale: float
    observations: int
    shared_block: Block | None = field(default=None, repr=False)  # every column of Z, if packed already

    @property
    def usable(self) -> Mask:
        return self.terms[2] < self.terms[3]

    @property
    def penalised(self) -> Mask:
        return (self.terms[0] > 0) | (self.terms[1] > 0)

    def table(self, columns: Indices) -> Floats:
        """Return the penalty's (intercept and columns, K, 4) table."""
        table = np.empty((self.intercept + len(columns), self.loss.responses, 4))
        table[: self.intercept] = UNPENALISED
        table[self.intercept :] = self.terms[:, columns].T[:, None]
        table[:, :, 2:] *= self.limit_scale[:, None]
        return table

    def solver(
        self, columns: Indices, context: Context, table: Floats | None = None, ever_active: Mask | None = None
    ) -> Solver:
        """Pack these columns, and return a solver for them. It goes on reading `table`, if given."""
        if self.shared_block is not None and len(columns) == self.design.shape[1]:
            block = self.shared_block
        elif len(columns):
            center, factor = self.center[columns], self.factor[columns]
            block = self.design.block(columns, center, factor, self.intercept, context.workers)
        else:
            block = DenseBlock(self.loss.rows, int(self.intercept), self.intercept)
        table = self.table(columns) if table is None else table
        norms, flags = np.ones(block.columns + 1), np.zeros(block.columns + 1, dtype=np.uint8)
        norms[self.intercept : -1] = self.norms[columns]
        if ever_active is not None:
            flags[self.intercept : -1] = ever_active[columns]
        return Solver(
            block,
            self.loss,
            Penalty(table.reshape(-1, 4), self.loss.responses, self.grouped),
            context.meter,
            context.settings,
            offset=self.offset,
            norms=norms,
            ever_active=flags,
            null_loss=self.null_loss,
            slope_scale=self.slope_scale,
        )

    def start(self, solver: Solver, columns: Indices, steps: Steps) -> None:
        """Give the solver these steps as its history."""
        coefficients = steps.on(columns)
        if self.intercept:
            coefficients = np.concatenate([steps.intercepts[:, None], coefficients], axis=1)
        for step, lam in enumerate(steps.records["lambda"]):
            solver.start(lam, coefficients[step].ravel(), continues=step > 0)

    def steps(self, records: Array, columns: Indices, variables: Floats) -> Steps:
        """Wrap a solver's output."""
        responses = self.loss.responses
        by_column = variables.reshape(len(records), self.intercept + len(columns), responses)
        intercepts = by_column[:, 0] if self.intercept else np.zeros((len(records), responses))
        return Steps(records, columns, intercepts, by_column[:, self.intercept :])


def join(parts: list[Steps]) -> Steps:
    if len(parts) == 1:
        return parts[0]
    columns = np.unique(np.concatenate([part.columns for part in parts]))
    return Steps(
        np.concatenate([part.records for part in parts]),
        columns,
        np.concatenate([part.intercepts for part in parts]),
        np.concatenate([part.on(columns) for part in parts]),
    )
