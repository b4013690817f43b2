"""Follows the path a stretch at a time: solve on candidate columns, then check every step in one pass."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hglm._core.stretch import NOT_CONVERGED, ON_GRID, STEPPING_STONE, StopRule, Stretch, solve_stretch
from hglm._path.candidates import candidate_count, choose_candidates, entry_scores, first_scores
from hglm._path.checks import Checker
from hglm._path.scaled import Context, Packed, Scaled, Steps, join, union

if TYPE_CHECKING:
    from hglm._typing import Floats, Indices, Mask

LONGEST_CHECKED = 32  # steps
TABLE_ENTRIES = 1 << 26  # in the slopes, or the residuals, of one stretch
SOLUTION_ENTRIES = 1 << 21  # in the coefficients of one stretch on all the columns
HISTORY = 3  # solutions that a new solver starts from; least squares needs one fewer


class Follower:
    """Holds the accepted steps, and what the next stretch needs to start from the last of them."""

    def __init__(
        self, scaled: Scaled, start: Steps, lambdas: Floats, on_grid: Mask, rule: StopRule, context: Context
    ) -> None:
        self._scaled, self._rule, self._context = scaled, rule, context
        self._lambdas, self._on_grid = lambdas, on_grid.view(np.uint8)
        self._recent = start
        self._ever_active = np.zeros(scaled.design.shape[1], dtype=bool)
        self._rounded = scaled.allows_rounding(context.settings.tol)
        self._position = self._grid_steps = 0
        self._is_finished = False
        self._path: list[Steps] = []

    def follow(self, slopes: Floats) -> list[Steps]:
        """Return the steps from the start, where the slopes are `slopes`, until the grid or the path ends."""
        scaled, needed, scores = self._scaled, self._recent.columns, None
        while not self._is_finished:
            count = candidate_count(scaled, len(needed), self._context.settings.screening)
            if count is None:
                self._solve_on_all_columns()
                continue
            scores = first_scores(scaled, slopes) if scores is None else scores
            columns, sentinels = choose_candidates(scaled, scores, needed, count)
            packed = self._pack(columns, lazy=True)
            stretch = self._solve(packed, self._checked_length(), sentinels)
            del packed.solver  # and its block, before the table of slopes is made
            verdict = self._checker.verify(packed, stretch)
            accepted = self._accept(packed, stretch, verdict.valid_steps)
            if not self._is_finished:
                # Until a step holds, violators pile up, so the candidates cannot go round in circles.
                needed = union(self._recent.columns if accepted else needed, verdict.violators)
                scores = entry_scores(scaled, verdict, stretch.records["lambda"])
            del verdict
        return self._path

    @cached_property
    def _checker(self) -> Checker:
        return Checker(self._scaled, self._context)

    def _solve_on_all_columns(self) -> None:
        """The solver's own checks are complete here. This returns early only to give up a rounded block."""
        scaled, was_rounded = self._scaled, self._rounded
        is_shared = scaled.shared_block is not None
        packed = self._pack(
            np.arange(len(scaled.usable)) if is_shared else scaled.usable.nonzero()[0], lazy=False
        )
        length = max(SOLUTION_ENTRIES // (len(packed.table) * packed.responses), 4)
        while not self._is_finished and self._rounded == was_rounded:
            stretch = self._solve(packed, length, None)
            self._accept(packed, stretch, len(stretch.records))

    def _checked_length(self) -> int:
        length = TABLE_ENTRIES // (max(self._scaled.design.shape) * self._scaled.loss.responses)
        length = min(max(length, 4), LONGEST_CHECKED)
        if self._context.settings.adaptive:  # knots will fill it up
            length = max(length // 4, 1)
        left = len(self._lambdas) - self._position
        return left if left <= 1.5 * length else length

    def _pack(self, columns: Indices, lazy: bool) -> Packed:
        packed = Packed(self._scaled, columns, self._context, self._ever_active, lazy, self._rounded)
        packed.start(self._recent)
        return packed

    def _solve(self, packed: Packed, length: int, sentinels: Mask | None) -> Stretch:
        run, settings = slice(self._position, self._position + length), self._context.settings
        flags = None if sentinels is None else packed.by_column(sentinels, np.uint8)
        lambdas, on_grid = self._lambdas[run], self._on_grid[run]
        return solve_stretch(
            packed.solver, lambdas, settings.tol, on_grid, self._rule, flags, settings.adaptive
        )

    def _accept(self, packed: Packed, stretch: Stretch, valid: int) -> int:
        """Keep the first `valid` steps, and return how many that came to."""
        records = stretch.records
        kinds, stop = records["kind"], records["stop"][-1]
        if stop == NOT_CONVERGED and valid >= len(records) - 1:
            valid = len(records) - packed.is_rounded  # in float64 it gets another chance
            self._rounded = False
        steps = packed.steps(stretch)
        is_kept = kinds != STEPPING_STONE
        if stop:
            is_kept[-1] = True
        is_kept[valid:] = False
        self._path.append(steps.take(is_kept))
        self._position += int(np.count_nonzero(kinds[:valid] <= STEPPING_STONE))
        self._is_finished = self._position == len(self._lambdas) or bool(stop and valid == len(records))
        if self._is_finished:
            return valid
        self._grid_steps += int(np.count_nonzero(kinds[:valid] == ON_GRID))
        self._context.meter.steps = self._grid_steps
        self._context.meter.report()
        self._ever_active[self._path[-1].columns] = True
        if valid:
            latest = steps.take(slice(max(valid - HISTORY, 0), valid))
            self._recent = join([self._recent, latest]).take(
                slice(self._scaled.loss.quadratic - HISTORY, None)
            )
        return valid
