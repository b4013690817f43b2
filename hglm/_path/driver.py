"""Solves a whole path, by the route that suits the problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hglm._core.solver.records import Stop
from hglm._core.solver.stretch import StopRule
from hglm._core.support.meter import Meter
from hglm._core.support.team import Team
from hglm._design import Workers
from hglm._path import routes
from hglm._path.adaptive import best_steps
from hglm._path.assemble import assemble
from hglm._path.gram import gram_pays, measure_grams, prepare_gram
from hglm._path.grid import geometric_grid, with_stepping_stones
from hglm._path.prepare import Prepared, prepare_rows
from hglm._path.rotation import Rotation, rotate_ridge
from hglm._path.steps import LAST, Steps, join, union
from hglm._path.stretches import PathFollower
from hglm._path.subproblem import Context
from hglm._path.unpenalised import fit_every_column, relax
from hglm._process import single_threaded_blas

if TYPE_CHECKING:
    from hglm._path.problem import Path, Problem, Settings
    from hglm._path.weights import PenaltyWeights
    from hglm._typing import Floats

Monitor = Callable[[int, int], None]


def solve_path(problem: Problem, settings: Settings, monitor: Monitor | None = None) -> Path:
    """Return the certified path. `monitor(steps done, steps in all)` may raise, to abort."""
    context = new_context(settings, monitor)
    with single_threaded_blas(), context.team:
        prepared = prepare(problem, context)
        check_something_varies(prepared)
        return PathRun(problem, prepared, context).advance(-np.inf)


def new_context(settings: Settings, monitor: Monitor | None) -> Context:
    total = settings.nlambda if settings.lambdas is None else len(settings.lambdas)
    meter = Meter(settings.maxit, None if monitor is None else lambda done: monitor(done, total))
    return Context(
        settings, routes.current(), meter, Workers(settings.threads, meter.report), Team(settings.threads)
    )


def prepare(problem: Problem, context: Context) -> Prepared:
    prepared = None
    if gram_pays(problem, context):
        origin, (gram,) = measure_grams(problem, None, context.workers)
        prepared = prepare_gram(problem, origin, gram, int(np.count_nonzero(problem.weights)), context)
    return prepared or prepare_rows(problem, context)


def check_something_varies(prepared: Prepared) -> None:
    if not prepared.standardised.penalty.usable.any():
        raise ValueError("No predictor can enter the model: every column of X is constant or excluded.")


def stop_rule(problem: Problem, penalty: PenaltyWeights, settings: Settings, steps: int) -> StopRule:
    early, p = problem.family.early_stop, problem.design.shape[1]
    is_automatic = settings.lambdas is None
    has_zero_limit = not (problem.lower.all() and problem.upper.all())
    fdev = early.factor * settings.fdev if is_automatic and not has_zero_limit else 0
    devmax = settings.devmax * early.devmax_factor if is_automatic else np.inf
    dfmax, pmax = (p if limit is None else limit for limit in (settings.dfmax, settings.pmax))
    # A concave penalty's fit stands still between entries, so a plateau is no reason to stop.
    least_active = 0 if problem.concavity is None else penalty.count(np.flatnonzero(penalty.usable))
    gains = early.lag, fdev * early.constant, fdev * early.slope, least_active
    return StopRule(steps, *gains, devmax, dfmax, pmax)


def choose_grid(problem: Problem, prepared: Prepared, settings: Settings) -> Floats:
    if settings.lambdas is not None:
        return settings.lambdas
    if prepared.grid_top > 0 and prepared.standardised.datafit.null_loss > 0:
        return geometric_grid(prepared.grid_top, settings, problem.design.shape)
    return np.zeros(1)  # with nothing to explain or to penalise, every lambda gives the same fit


class PathRun:
    """A path that can be solved a part at a time."""

    def __init__(self, problem: Problem, prepared: Prepared, context: Context) -> None:
        self._problem, self._prepared, self._context = problem, prepared, context
        self.grid = choose_grid(problem, prepared, context.settings)
        self._rule = stop_rule(problem, prepared.standardised.penalty, context.settings, len(self.grid))
        self._unbounded = self._unbounded_in_refits = prepared.unbounded
        self._parts: list[Steps] = []
        self._refits: list[Steps] = []
        self._rotation: Rotation | None = None
        self._follower: PathFollower | None = None
        self.is_finished = bool(prepared.null.stop) or prepared.standardised.datafit.null_loss <= 0
        if self.is_finished:
            self._parts = [prepared.null if prepared.null.stop else prepared.null.at(self.grid)]
        elif self.grid[0] > 0:
            self._follower = self._follow()

    def _follow(self) -> PathFollower:
        prepared, context = self._prepared, self._context
        problem, scores = prepared.standardised, prepared.entry_lambdas
        start = prepared.null.at(np.array([max(prepared.lambda_max, self.grid[0])]))
        grid, on_grid = with_stepping_stones(self.grid[self.grid > 0], prepared.lambda_max)
        if self._problem.alpha == 0 and context.routes.rotation is not False:
            # The rule would count a rotation's components, so a path that it may end keeps its columns.
            usable = problem.penalty.count(np.flatnonzero(problem.penalty.usable))
            self._rotation = rotate_ridge(problem, context) if self._rule.most_predictors >= usable else None
        if self._rotation is not None:
            start = start._replace(
                columns=np.flatnonzero(~problem.penalty.penalised).searchsorted(start.columns)
            )
            problem, scores = self._rotation.problem, np.zeros(len(self._rotation.problem.columns))
        return PathFollower(problem, start, scores, grid, on_grid, self._rule, context)

    def advance(self, lowest: float) -> Path:
        """Solve on until the path holds a step at or below `lowest`, or has ended, and return it so far."""
        if self._context.settings.adaptive:  # which steps it keeps depends on them all
            lowest = -np.inf
        with single_threaded_blas(), self._context.team:
            follower = self._follower
            if follower is not None and not self.is_finished:
                follower.advance(lowest)
                if follower.parts:
                    solved = join(follower.parts)
                    self._parts.append(solved if self._rotation is None else self._rotation.restore(solved))
                    follower.parts.clear()
            if not self.is_finished and (follower is None or follower.is_finished):
                self._finish()
            return self._path()

    def _finish(self) -> None:
        """Add the steps at lambda = 0, if there are any and the path has come so far."""
        self.is_finished, self._follower, self._rotation = True, None, None
        zeros, prepared = self.grid[self.grid == 0], self._prepared
        if not len(zeros) or (self._parts and self._parts[-1].stop):
            return
        last = self._parts[-1].take(LAST) if self._parts else prepared.null
        fit = fit_every_column(prepared.standardised, prepared.intercepts, last, self._context)
        at_zero, self._unbounded = fit.steps, union(self._unbounded, fit.unbounded)
        if not at_zero.stop:
            count = prepared.standardised.penalty.count
            active = [part.take(slice(None)).columns for part in (at_zero, *self._parts)]
            at_zero.records["stop"] = self._rule.check_counts(count(active[0]), count(union(*active)))
        self._parts.append(at_zero if at_zero.stop else at_zero.at(zeros))

    def _path(self) -> Path:
        problem, prepared, context = self._problem, self._prepared, self._context
        steps = join(self._parts)
        stop = steps.stop
        if stop >= Stop.PMAX:  # these end the path before their step
            steps = steps.take(slice(-1))
        if context.settings.adaptive:
            steps = best_steps(steps, context.settings.dfmax)
        path = assemble(problem, prepared, steps, stop, self._unbounded, context.labels)
        if not context.settings.relax:
            return path
        new = steps.take(slice(sum(len(part.records) for part in self._refits), None))
        if len(new.records) and prepared.standardised.datafit.null_loss > 0:
            refits, unbounded = relax(prepared.standardised, new, prepared.intercepts, context)
            self._refits.append(refits)
            self._unbounded_in_refits = union(self._unbounded_in_refits, unbounded)
        refits = join(self._refits) if self._refits else steps
        return replace(
            path,
            relaxed=assemble(
                problem, prepared, refits, stop, self._unbounded_in_refits, context.labels, True
            ),
        )
