"""The problem in the solver's units, and solutions of it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hglm._core.block import Block, DenseBlock
from hglm._core.meter import Meter
from hglm._core.penalty import Penalty
from hglm._core.solver import Solver
from hglm._core.stretch import RECORD, Stretch, solve_stretch

if TYPE_CHECKING:
    from hglm._core.loss import Loss
    from hglm._design import Design, Workers
    from hglm._path.problem import Settings
    from hglm._typing import Array, Floats, Indices, Mask

UNPENALISED = (0.0, 0.0, -np.inf, np.inf)
FIXED_AT_ZERO = (1.0, 0.0, 0.0, 0.0)
ROUNDED_TOL = 2e-5


class Steps(NamedTuple):
    """Consecutive solutions, which are zero outside `columns`."""

    records: Array  # of the kernels' RECORD type
    columns: Indices
    intercepts: Floats  # (steps, K)
    coefficients: Floats  # (steps, columns, K)

    def take(self, steps: slice | Mask) -> Steps:
        """Return some of the steps, with only the columns that they use."""
        if not isinstance(steps, slice) and np.count_nonzero(steps) == len(self.records):
            return self
        coefficients = self.coefficients[steps]
        used = coefficients.any(axis=(0, 2))
        return Steps(self.records[steps], self.columns[used], self.intercepts[steps], coefficients[:, used])

    def on(self, columns: Indices) -> Floats:
        """Return the coefficients on a sorted superset of the columns."""
        steps, _, responses = self.coefficients.shape
        spread = np.zeros((steps, len(columns), responses))
        spread[:, np.searchsorted(columns, self.columns)] = self.coefficients
        return spread


@dataclass(slots=True)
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
    observations: int
    limit_scale: Floats  # (K,): what the limits are multiplied by for each response
    null_loss: float = 1.0
    slope_scale: float = 1.0  # the norm of the null model's residual
    # The columns are described once the null model is known.
    center: Floats = field(init=False)
    factor: Floats = field(init=False)
    norms: Floats = field(init=False)  # the weighted root mean squares of Z
    terms: Floats = field(init=False)  # (4, p): the weights l1 and l2, and the lower and upper limits
    usable: Mask = field(init=False)
    penalised: Mask = field(init=False)
    shared_block: Block | None = None  # every column of Z, if they are packed already

    def set_terms(self, terms: Floats) -> None:
        self.terms, self.usable, self.penalised = terms, terms[2] < terms[3], terms[0] + terms[1] > 0

    def allows_rounding(self, tol: float) -> bool:
        """Whether the certificate can vouch for float32 columns. Least squares is solved exactly instead."""
        if tol < ROUNDED_TOL or not self.loss.has_conjugate or self.loss.quadratic:
            return False
        return bool(self.terms[0].all() and not self.terms[1].any())

    def table(self, columns: Indices) -> Floats:
        """Return the penalty's (intercept and columns, K, 4) table."""
        table = np.empty((self.intercept + len(columns), self.loss.responses, 4))
        table[: self.intercept] = UNPENALISED
        if len(columns):
            table[self.intercept :] = self.terms.take(columns, axis=1).T[:, None]
        if self.grouped:
            table[:, :, 2:] *= self.limit_scale[:, None]
        return table


class Packed:
    """A solver on some columns of a problem. It goes on reading `table`, its penalty."""

    def __init__(
        self,
        scaled: Scaled,
        columns: Indices,
        context: Context,
        ever_active: Mask | None = None,
        lazy: bool = False,
        rounded: bool = False,
    ) -> None:
        self.columns = columns = scaled.design.packing_order(columns)
        self.first, self.responses = int(scaled.intercept), scaled.loss.responses
        self._p = scaled.design.shape[1]
        shared = scaled.shared_block
        if shared is not None and len(columns) == self._p and (rounded or not shared.rounding):
            block = shared
        elif len(columns):
            center, factor = scaled.center[columns], scaled.factor[columns]
            block = scaled.design.block(columns, center, factor, scaled.intercept, context.workers, rounded)
        else:
            block = DenseBlock(scaled.loss.rows, self.first, scaled.intercept)
        self.is_rounded = block.rounding > 0
        self.table = scaled.table(columns)
        self.solver = Solver(
            block,
            scaled.loss,
            Penalty(self.table.reshape(-1, 4), self.responses, scaled.grouped),
            context.meter,
            context.settings,
            offset=scaled.offset,
            norms=self.by_column(scaled.norms if len(columns) else None, float),
            ever_active=self.by_column(ever_active, np.uint8),
            lazy=lazy,
        )
        self.solver.set_units(scaled.null_loss, scaled.slope_scale)

    def by_column(self, values: Array | None, dtype: type) -> Array:
        """Return values for the design's columns in the block's order, with zeros around them."""
        spread: Array = np.zeros(self.first + len(self.columns) + 1, dtype=dtype)
        if values is not None:
            spread[self.first : -1] = values[self.columns]
        return spread

    @cached_property
    def places(self) -> Indices:
        """Where each of the design's columns is in the block, or -1."""
        places = np.full(self._p, -1, dtype=np.intp)
        places[self.columns] = np.arange(self.first, self.first + len(self.columns))
        return places

    def start(self, steps: Steps) -> None:
        """Give the solver these steps as its history."""
        variables = np.zeros((len(steps.records), len(self.table), self.responses))
        if self.first:
            variables[:, 0] = steps.intercepts
        if len(steps.columns):
            variables[:, self.places[steps.columns]] = steps.coefficients
        for step, lam in enumerate(steps.records["lambda"]):
            self.solver.start(lam, variables[step].ravel(), step > 0)

    def steps(self, stretch: Stretch) -> Steps:
        """Return the solver's output by the design's columns."""
        records, solved = stretch.records, stretch.coefficients
        intercepts = solved[0].copy() if self.first else np.zeros((len(records), self.responses))
        used = self.columns[stretch.used[self.first :] - self.first]
        order = used.argsort()
        return Steps(records, used[order], intercepts, solved[self.first :][order].transpose(1, 0, 2))

    def solve_at_zero(self, tol: float) -> Steps:
        return self.steps(solve_stretch(self.solver, np.zeros(1), tol))


def join(parts: list[Steps]) -> Steps:
    if len(parts) == 1:
        return parts[0]
    columns = union(*(part.columns for part in parts))
    records = np.concatenate([part.records for part in parts], dtype=RECORD)
    coefficients, start = np.zeros((len(records), len(columns), parts[0].coefficients.shape[2])), 0
    for part in parts:
        coefficients[start : start + len(part.records), columns.searchsorted(part.columns)] = (
            part.coefficients
        )
        start += len(part.records)
    return Steps(records, columns, np.concatenate([part.intercepts for part in parts]), coefficients)


def union(*sets: Indices) -> Indices:
    """Merge sorted sets; NumPy's own functions would hash them, which is several times slower."""
    merged = np.sort(np.concatenate(sets), kind="stable")
    return np.concatenate([merged[:1], merged[1:][merged[1:] > merged[:-1]]])
