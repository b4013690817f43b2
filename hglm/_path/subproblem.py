"""The problem in the solver's units, and a solver on some of its columns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hglm._core import tuning
from hglm._core.solver.records import BlockColumns, SolverOptions, Stretch
from hglm._core.solver.solver import Solver
from hglm._core.solver.stretch import solve_stretch
from hglm._path.steps import Steps
from hglm._resources import available_memory

if TYPE_CHECKING:
    from hglm._core.loss.base import Loss
    from hglm._core.support.meter import Meter
    from hglm._core.support.team import Team
    from hglm._design import Workers
    from hglm._path.columns import Columns
    from hglm._path.problem import Settings
    from hglm._path.routes import Routes
    from hglm._path.weights import PenaltyWeights
    from hglm._typing import Array, Floats, Indices, Mask


@dataclass(frozen=True)
class Context:
    """What all the solves of one path share."""

    settings: Settings
    routes: Routes
    meter: Meter
    workers: Workers  # for passes over X
    team: Team  # for the solver's products
    labels: list[str] = field(default_factory=lambda: [""])  # of what has been solved on; records index them

    def unlimited(self) -> Context:
        """Return the context for work that `maxit` does not count."""
        return replace(self, meter=self.meter.unlimited())

    def label_number(self, label: str) -> int:
        if label not in self.labels:
            self.labels.append(label)
        return self.labels.index(label)


class Datafit(NamedTuple):
    """All that a problem has besides its columns and their penalty."""

    loss: Loss
    weights: Floats
    offset: Floats | None
    intercept: bool
    observations: int  # rows of the user's with any weight
    limit_scale: Floats  # (K,): what the limits are multiplied by for each response
    null_loss: float
    residual_scale: float  # the norm of the null model's residual


class Standardised(NamedTuple):
    """Minimise loss(offset + a + Z b) + the penalty."""

    datafit: Datafit
    columns: Columns
    penalty: PenaltyWeights

    def allows_rounding(self, n_columns: int) -> bool:
        """Whether a block should be in float32, which the certificate must be able to allow for.

        Least squares is solved exactly instead, unless the block is far beyond the caches.
        """
        loss = self.datafit.loss
        if loss.quadratic and n_columns * loss.rows < tuning.ROUNDED_QUADRATIC_ENTRIES:
            return False
        return loss.has_conjugate and self.penalty.is_lasso


class Fitted(NamedTuple):
    eta: Floats  # (K, n)
    residual: Floats
    loss: float


class Subproblem:
    """A solver on some whole groups of a problem's columns."""

    def __init__(
        self,
        problem: Standardised,
        columns: Indices,
        context: Context,
        defers_checks: bool = False,
        may_round: bool = False,
    ) -> None:
        """If it `may_round`, the block and the Hessian are in float32 where that pays."""
        datafit, source, weights = problem
        self.columns = columns = source.packing_order(
            columns, weights.starts is not None or bool(source.coding)
        )
        self.defers_checks = defers_checks
        self._first, self._p, self._responses = int(datafit.intercept), len(source), datafit.loss.responses
        rounded = may_round and problem.allows_rounding(len(columns))
        self.block = block = source.block(columns, datafit.intercept, context.workers, rounded)
        self._penalty = weights.kernel(columns, datafit.intercept, datafit.limit_scale)
        widths = np.ones(self._p) if weights.widths is None else weights.widths
        described = BlockColumns(
            norms=self.by_column(source.norms),
            means=self.by_column(source.means),
            widths=self.by_column(widths),
        )
        options = SolverOptions(
            null_loss=datafit.null_loss,
            residual_scale=datafit.residual_scale,
            screening=context.settings.screening,
            defers_checks=defers_checks,
            hessian_memory=tuning.HESSIAN_MEMORY_SHARE * available_memory(),
            rounds_hessian=may_round,
            may_leave_rows=may_round and not defers_checks and context.routes.gram is not False,
            method=context.routes.method,
            warm_starts=context.routes.warm_starts,
        )
        self.solver = Solver(
            block,
            datafit.loss,
            self._penalty,
            context.team,
            context.meter,
            datafit.offset,
            described,
            options,
        )
        storage = type(block).__name__.removesuffix("Block").lower()
        checks = "deferred checks" if len(columns) >= np.count_nonzero(weights.usable) else "candidates"
        tags = source.label, storage, "float32" if block.rounding else "", checks if defers_checks else ""
        self._label = context.label_number(", ".join(filter(None, tags)))

    def by_column(self, values: Array, dtype: type = float) -> Array:
        """Return values for the problem's columns in the block's order, with zeros around them."""
        spread: Array = np.zeros(self._first + len(self.columns) + 1, dtype=dtype)
        spread[self._first : -1] = values[self.columns]
        return spread

    @cached_property
    def places(self) -> Indices:
        """Where each of the problem's columns is in the block, or -1."""
        places = np.full(self._p, -1, dtype=np.intp)
        places[self.columns] = np.arange(self._first, self._first + len(self.columns))
        return places

    def start(self, steps: Steps, is_ever_active: Mask | None = None) -> None:
        """Give the solver these steps as its history."""
        places = self.places[steps.columns]
        assert (places >= 0).all()
        table = np.zeros((len(steps.records), self._first + len(self.columns), self._responses))
        table[:, : self._first], table[:, places] = steps.intercepts[:, None], steps.coefficients
        column, response = self._penalty.layout
        ever_active = self.by_column(
            np.zeros(self._p) if is_ever_active is None else is_ever_active, np.uint8
        )
        self.solver.start(
            steps.records["lambda"], np.ascontiguousarray(table[:, column, response]), ever_active
        )

    def restrict(self, is_free: Mask) -> None:
        """Fix at 0 the problem's columns that this mask leaves out."""
        by_column = self.by_column(is_free, bool)
        by_column[: self._first] = True
        self._penalty.restrict(by_column[self._penalty.layout[0]])

    def steps(self, stretch: Stretch) -> Steps:
        """Return the solver's output by the problem's columns."""
        records, solved = stretch.records, stretch.coefficients
        records["data"] = self._label
        intercepts = solved[0].copy() if self._first else np.zeros((len(records), self._responses))
        used = self.columns[stretch.used[self._first :] - self._first]
        order = used.argsort()
        return Steps(records, used[order], intercepts, solved[self._first :][order].transpose(1, 0, 2))

    def solve(self, lam: float, tol: float) -> Steps:
        return self.steps(solve_stretch(self.solver, np.array([lam], dtype=float), tol))

    def fitted(self) -> Fitted:
        return Fitted(*self.solver.current_fit())
