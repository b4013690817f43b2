"""Follows the path a stretch at a time: solve on some columns, then check every step in one pass."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hglm._core import tuning
from hglm._core.solver.records import Kind, Stop, Stretch
from hglm._core.solver.stretch import StopRule, solve_stretch
from hglm._path.candidates import candidate_count, choose_candidates, defers_checks, entry_scores
from hglm._path.checks import Checker
from hglm._path.steps import Steps, join, union
from hglm._path.subproblem import Context, Standardised, Subproblem

if TYPE_CHECKING:
    from hglm._typing import Array, Floats, Indices, Mask

HISTORY = 3  # solutions that a solver starts from; least squares needs one fewer


class PathFollower:
    """Holds the accepted steps, and what the next stretch needs to start from the last of them."""

    def __init__(
        self,
        problem: Standardised,
        start: Steps,
        scores: Floats,
        lambdas: Floats,
        on_grid: Mask,
        rule: StopRule,
        context: Context,
    ) -> None:
        """`scores` rank the columns by how soon they may enter, at the solution `start`."""
        self._problem, self._rule, self._context = problem, rule, context
        self._lambdas, self._on_grid = lambdas, on_grid.view(np.uint8)
        self._recent, self._needed, self._scores = start, start.columns, scores
        self._is_ever_active = np.zeros(len(problem.columns), dtype=bool)
        # Until a step fails in float32.
        self._may_round = context.settings.tol >= tuning.ROUNDED_TOL and context.routes.float32 is not False
        self._whole: Subproblem | None = None  # on all the columns, which lasts from stretch to stretch
        self._position = self._grid_steps = self._ever_active = 0
        self._is_convex = True
        self.is_finished = False
        self.parts: list[Steps] = []

    def advance(self, lowest: float) -> None:
        """Go on until a step at or below `lowest` is accepted.

        Pausing there changes no later step, unless steps are so costly that it cuts a stretch short.
        """
        stop = min(int(np.count_nonzero(self._lambdas > lowest)), len(self._lambdas) - 1)
        stop += int(self._on_grid[stop:].argmax()) + 1
        while not self.is_finished and self._position < stop:
            given = self._problem, len(self._needed), not self._is_convex, self._context
            count = None if self._whole else candidate_count(*given)
            if count is None:
                self._solve_on_all_columns(stop)
            else:
                self._solve_on_candidates(count)
        if self.is_finished:
            self._whole = None

    @cached_property
    def _checker(self) -> Checker:
        datafit, columns, penalty = self._problem
        return Checker(columns, penalty, datafit.weights, self._context.workers)

    def _solve_on_candidates(self, count: int) -> None:
        columns, sentinels = choose_candidates(self._problem.penalty, self._scores, self._needed, count)
        steps, stretch, places = self._solve_and_release(columns, sentinels)
        lambdas = stretch.records["lambda"]
        verdict = self._checker.verify(lambdas, stretch.residuals, places, stretch.checked)
        accepted = self._accept(steps, verdict.valid_steps)
        if not self.is_finished:
            # Until a step holds, violators pile up, so the candidates cannot go round in circles.
            self._needed = union(self._recent.columns if accepted else self._needed, verdict.violators)
            self._scores = entry_scores(self._problem.penalty, verdict, lambdas)

    def _solve_and_release(self, columns: Indices, sentinels: Mask) -> tuple[Steps, Stretch, Indices]:
        """The block goes with this call, before the table of correlations is made."""
        subproblem = self._subproblem(columns, True)
        stretch = self._solve(subproblem, self._checked_length(), subproblem.by_column(sentinels, np.uint8))
        return subproblem.steps(stretch), stretch, subproblem.places

    def _solve_on_all_columns(self, stop: int) -> None:
        problem = self._problem
        if self._whole is None:
            defers = self._is_convex and defers_checks(problem, self._context)
            is_shared = problem.columns.shared_block is not None
            self._whole = self._subproblem(np.flatnonzero(problem.penalty.usable | is_shared), defers)
        whole, was_rounded, defers = self._whole, self._may_round, self._whole.defers_checks
        width = len(problem.columns) * problem.datafit.loss.responses + 1
        length = self._checked_length() if defers else max(tuning.SOLUTION_ENTRIES // width, 4)
        if not defers or self._steps_are_costly():
            length = min(length, stop - self._position)
        stretch = self._solve(whole, length, None)
        valid = len(stretch.records)
        if defers:
            lambdas = stretch.records["lambda"]
            valid = self._checker.verify(
                lambdas, stretch.residuals, whole.places, stretch.checked, whole.block
            ).valid_steps
        self._accept(whole.steps(stretch), valid)
        if was_rounded and not self._may_round:
            self._whole, self._needed = None, self._recent.columns
        elif valid < len(stretch.records) and not self.is_finished:
            whole.start(self._recent, self._is_ever_active)

    def _steps_are_costly(self) -> bool:
        return self._whole is not None and len(self._recent.columns) > tuning.COSTLY_ACTIVE

    def _checked_length(self) -> int:
        length = tuning.TABLE_ENTRIES // (
            max(self._problem.columns.design.shape) * self._problem.datafit.loss.responses
        )
        longest = tuning.COSTLY_CHECKED if self._steps_are_costly() else tuning.LONGEST_CHECKED
        length = min(max(length, 4), longest)
        if self._context.settings.adaptive:  # knots will fill it up
            length = max(length // 4, 1)
        left = len(self._lambdas) - self._position
        return left if 2 * left <= 3 * length else length

    def _subproblem(self, columns: Indices, defers: bool) -> Subproblem:
        subproblem = Subproblem(self._problem, columns, self._context, defers, self._may_round)
        subproblem.start(self._recent, self._is_ever_active)
        return subproblem

    def _solve(self, subproblem: Subproblem, length: int, sentinels: Array | None) -> Stretch:
        run, settings = slice(self._position, self._position + length), self._context.settings
        return solve_stretch(
            subproblem.solver,
            self._lambdas[run],
            settings.tol,
            on_grid=self._on_grid[run],
            rule=self._rule,
            sentinels=sentinels,
            knots=settings.adaptive,
            steps_done=self._grid_steps,
            ever_active=self._ever_active,
            is_convex=self._is_convex,
        )

    def _accept(self, steps: Steps, valid: int) -> int:
        """Keep the first `valid` steps, and return how many that came to."""
        records, stop = steps.records, steps.stop
        if stop >= Stop.MAXIT and valid >= len(records) - 1:
            was_rounded = "float32" in self._context.labels[records["data"][-1]]
            valid = len(records) - 1 if was_rounded else len(records)  # in float64 it gets another chance
            self._may_round = self._may_round and not was_rounded
        kinds = records["kind"][:valid]
        is_kept = np.zeros(len(records), dtype=bool)
        is_kept[:valid] = kinds != Kind.STEPPING_STONE.value
        has_stopped = bool(stop) and valid == len(records)
        is_kept[-1] |= has_stopped
        self.parts.append(steps if is_kept.all() else steps.take(is_kept))
        self._position += int(np.count_nonzero(kinds != Kind.KNOT.value))
        self.is_finished = has_stopped or self._position == len(self._lambdas)
        if self.is_finished or not valid:
            return valid
        on_grid = np.flatnonzero(kinds == Kind.GRID.value)
        if len(on_grid):
            self._grid_steps += len(on_grid)
            self._ever_active = int(records["ever_active"][on_grid[-1]])
            self._is_ever_active[steps.columns[steps.coefficients[on_grid].any(axis=(0, 2))]] = True
        self._is_convex = bool(records["convex"][valid - 1])
        self._context.meter.show_progress(self._grid_steps)
        self._context.meter.report()
        kept = HISTORY - 1 if self._problem.datafit.loss.quadratic else HISTORY
        self._recent = join([self._recent, steps.take(slice(max(valid - kept, 0), valid))]).take(
            slice(-kept, None)
        )
        return valid
