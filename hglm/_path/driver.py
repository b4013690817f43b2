"""Solves a whole path, by the route that suits the problem."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hglm._core.meter import Meter
from hglm._core.stretch import REASONS, RECORD, StopRule
from hglm._design import Workers
from hglm._path.adaptive import best_steps
from hglm._path.assemble import assemble
from hglm._path.blas import single_threaded_blas
from hglm._path.gram import gram_pays, measure_grams, prepare_gram
from hglm._path.grid import geometric_grid, with_stepping_stones
from hglm._path.prepare import Prepared, prepare_rows
from hglm._path.rotation import rotate_ridge
from hglm._path.scaled import Context, Steps, join, union
from hglm._path.stretches import Follower
from hglm._path.unpenalised import fit_every_column, relax

if TYPE_CHECKING:
    from hglm._path.problem import Path, Problem, Settings, StopReason
    from hglm._typing import Floats

SMALL_ENTRIES = 4000

Monitor = Callable[[int, int], None]


def solve_path(problem: Problem, settings: Settings, monitor: Monitor | None = None) -> Path:
    """Return the certified path. `monitor(steps done, steps in all)` may raise, to abort."""
    context = new_context(settings, monitor)
    # BLAS keeps the products of a small problem on one thread by itself.
    with single_threaded_blas() if math.prod(problem.design.shape) > SMALL_ENTRIES else nullcontext():
        if gram_pays(problem, settings):
            origin, (gram,) = measure_grams(problem, None, context.workers)
            prepared = prepare_gram(problem, origin, gram, context)
        else:
            prepared = prepare_rows(problem, context)
        check_something_varies(prepared)
        return solve_prepared(problem, prepared, context)


def new_context(settings: Settings, monitor: Monitor | None) -> Context:
    total = settings.nlambda if settings.lambdas is None else len(settings.lambdas)
    meter = Meter(settings.maxit, None if monitor is None else lambda done: monitor(done, total))
    return Context(settings, meter, Workers(settings.threads, meter.report))


def check_something_varies(prepared: Prepared) -> None:
    if not np.count_nonzero(prepared.scaled.usable):
        raise ValueError("No predictor can enter the model: every column of X is constant or excluded.")


def stop_rule(problem: Problem, settings: Settings, steps: int) -> StopRule:
    early, p = problem.family.early_stop, problem.design.shape[1]
    is_automatic = settings.lambdas is None
    has_zero_limit = np.count_nonzero(problem.lower) + np.count_nonzero(problem.upper) < 2 * p
    fdev = early.factor * settings.fdev if is_automatic and not has_zero_limit else 0
    devmax = settings.devmax * early.devmax_factor if is_automatic else np.inf
    dfmax, pmax = (p if limit is None else limit for limit in (settings.dfmax, settings.pmax))
    return StopRule(steps, early.lag, fdev * early.constant, fdev * early.slope, devmax, dfmax, pmax)


def solve_prepared(problem: Problem, prepared: Prepared, context: Context) -> Path:
    scaled, settings = prepared.scaled, context.settings
    lambdas = settings.lambdas
    if lambdas is None:
        # With nothing to explain or to penalise, every lambda gives the same fit.
        has_path = prepared.grid_top > 0 and scaled.null_loss > 0
        lambdas = (
            geometric_grid(prepared.grid_top, settings, problem.design.shape) if has_path else np.zeros(1)
        )
    if prepared.null.records["stop"][0]:
        steps = prepared.null
    elif scaled.null_loss <= 0:
        steps = repeated(prepared.null, lambdas)
    else:
        steps = solve_grid(problem, prepared, lambdas, context)

    stop_reason: StopReason = REASONS[steps.records["stop"][-1]] or "completed"
    if stop_reason in ("pmax", "not converged"):
        steps = steps.take(slice(-1))
    if settings.adaptive:
        steps = best_steps(steps, settings.dfmax)
    path = assemble(problem, prepared, steps, stop_reason)
    if settings.relax:
        refits = relax(scaled, steps, context) if len(steps.records) and scaled.null_loss > 0 else steps
        path = replace(path, relaxed=assemble(problem, prepared, refits, stop_reason, True))
    return path


def repeated(step: Steps, lambdas: Floats) -> Steps:
    steps = join([step] * len(lambdas))
    records = steps.records.astype(RECORD)
    records["lambda"] = lambdas
    return steps._replace(records=records)


def solve_grid(problem: Problem, prepared: Prepared, lambdas: Floats, context: Context) -> Steps:
    scaled, positive = prepared.scaled, lambdas[lambdas > 0]
    rule = stop_rule(problem, context.settings, len(lambdas))
    null = Steps(np.zeros(1, RECORD), *prepared.null[1:])
    null.records["lambda"] = max(prepared.lambda_max, lambdas[0])
    parts = []
    if positive.size:
        grid, on_grid = with_stepping_stones(positive, prepared.lambda_max)
        # The rule would count a rotation's components, so a path that it may end is solved on the columns.
        may_rotate = problem.alpha == 0 and rule.most_predictors >= np.count_nonzero(scaled.usable)
        rotation = rotate_ridge(scaled, context) if may_rotate else None
        if rotation is None:
            parts = Follower(scaled, null, grid, on_grid, rule, context).follow(prepared.slopes)
        else:
            start = null._replace(columns=np.flatnonzero(~scaled.penalised).searchsorted(null.columns))
            slopes = np.zeros((rotation.scaled.design.shape[1], scaled.loss.responses))
            rotated = join(Follower(rotation.scaled, start, grid, on_grid, rule, context).follow(slopes))
            parts = [rotation.restore(rotated)]
    if len(positive) < len(lambdas) and not (parts and parts[-1].records["stop"][-1]):
        last = parts[-1].take(slice(-1, None)) if parts else null
        at_zero = fit_every_column(scaled, null, last, context)
        if not at_zero.records["stop"][0]:
            active = [part.take(slice(None)).columns for part in (at_zero, *parts)]
            at_zero.records["stop"] = rule.check_counts(len(active[0]), len(union(*active)))
        parts.append(at_zero if at_zero.records["stop"][0] else repeated(at_zero, lambdas[len(positive) :]))
    return join(parts)
