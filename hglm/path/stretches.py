"""Follows the path a stretch at a time: solve on candidate columns, then check every step in one pass."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hglm._core.stretch import ON_GRID, REASONS, STEPPING_STONE, StopRule, solve_stretch
from hglm.path.checks import Verdict, verify
from hglm.path.scaled import Context, Packed, Scaled, Steps, join

if TYPE_CHECKING:
    from hglm._typing import Floats, Indices, Mask

FEWEST_CANDIDATES = 256
COLUMNS_PER_CANDIDATE = 16
CANDIDATES_PER_ACTIVE = 4
CANDIDATE_ENTRIES = 1 << 24
LONGEST_STRETCH = 32
TABLE_ENTRIES = 1 << 26  # in the slopes, or the residuals, of one stretch
HISTORY = 3
TREND_STEPS = 4
HORIZON = 0.5  # the fraction of the present lambda that slopes are extrapolated to
SENTINEL_SHARE = 0.2
DEBUG = False


def candidate_count(scaled: Scaled, n_active: int, context: Context) -> int | None:
    """Return how many columns to solve on, or None if it may as well be all of them."""
    n, p = scaled.design.shape
    count = max(min(p // COLUMNS_PER_CANDIDATE, CANDIDATE_ENTRIES // n), FEWEST_CANDIDATES, CANDIDATES_PER_ACTIVE * n_active)
    if 2 * count >= p or scaled.design.is_sparse or not scaled.terms[0].any(where=scaled.usable):
        return None
    # The other rules are there to be compared with, so they see every column.
    return count if context.settings.screening == "hessian" else None


def entry_scores(scaled: Scaled, verdict: Verdict, lambdas: Floats) -> Floats:
    """Rank the columns by how soon they may enter: by their slopes now, and where those are heading."""
    now = min(verdict.valid_steps, len(lambdas) - 1)
    before = max(now - TREND_STEPS, 0)
    present = verdict.slopes[:, now].copy()
    if lambdas[before] == lambdas[now]:
        return scaled.pressures(present)
    # The slopes are divided by lambda. Undivided, they are linear in it for as long as the support holds.
    reach = float((1 / HORIZON - 1) * lambdas[before] / (lambdas[before] - lambdas[now]))
    future = present + reach * (present - verdict.slopes[:, before])
    return np.maximum(scaled.pressures(present), scaled.pressures(future) * MIX)

MIX = 0.6

def choose_candidates(scaled: Scaled, scores: Floats, needed: Indices, count: int) -> tuple[Indices, Mask]:
    """Return the candidates, and a mask over all columns of the least likely among them."""
    p = len(scores)
    scores[needed] = np.inf
    order = np.argpartition(scores, p - count)[p - count :]
    chosen, sentinels = scores == np.inf, np.zeros(p, dtype=bool)
    weakest = int(SENTINEL_SHARE * count)
    sentinels[order[np.argpartition(scores[order], weakest)[:weakest]]] = True
    sentinels &= ~chosen
    chosen[order] = True
    return np.flatnonzero(chosen & scaled.usable), sentinels


def follow_path(
    scaled: Scaled, start: Steps, slopes: Floats, lambdas: Floats, on_grid: Mask, rule: StopRule, context: Context
) -> list[Steps]:
    """Return the steps from `start`, where the slopes are `slopes`, until the grid or the path ends."""
    n, p = scaled.design.shape
    meter, settings = context.meter, context.settings
    longest = min(max(TABLE_ENTRIES // (max(n, p) * scaled.loss.responses), 4), LONGEST_STRETCH)
    longest = max(longest // 4, 1) if settings.adaptive else longest
    rounded = scaled.allows_rounding(settings.tol)
    ever_active = np.zeros(p, dtype=bool)
    recent, needed, scores, position, path = start, start.columns, None, 0, []
    while position < len(lambdas):
        count = candidate_count(scaled, len(needed), context)
        if count is None:
            columns = np.flatnonzero(scaled.usable) if scaled.shared_block is None else np.arange(p)
            run, sentinels = slice(position, None), None
        else:
            scores = scaled.pressures(slopes) if scores is None else scores
            columns, sentinels = choose_candidates(scaled, scores, needed, count)
            run = slice(position, None if len(lambdas) - position <= 1.5 * longest else position + longest)
        packed = Packed(scaled, columns, context, ever_active, lazy=count is not None, rounded=rounded)
        packed.start(recent)
        steps_before = meter.steps
        stretch = solve_stretch(
            packed.solver,
            lambdas[run],
            settings.tol,
            on_grid[run].view(np.uint8),
            rule,
            None if sentinels is None else packed.by_column(sentinels, np.uint8),
            settings.adaptive,
        )
        del packed.solver  # and its block, before the table of slopes is made
        records = stretch.records
        steps = packed.steps(records, stretch.variables)
        is_kept = (records["kind"] != STEPPING_STONE) | (records["stop"] > 0)
        valid, verdict = len(records), None
        if packed.is_rounded and REASONS[records["stop"][-1]] == "not converged":
            valid, rounded = valid - 1, False
        elif count is None:
            return [*path, steps.take(is_kept)]
        if count is not None:
            verdict = verify(scaled, packed, stretch, context)
            valid = min(valid, verdict.valid_steps)
            if DEBUG: print(position, len(columns), len(records), valid, len(verdict.violators), np.isin(verdict.violators,columns).sum(), records["active"][-1])
        is_kept[valid:] = False
        path.append(steps.take(is_kept))
        position += np.count_nonzero(records["kind"][:valid] <= STEPPING_STONE)
        meter.steps = steps_before + np.count_nonzero(records["kind"][:valid] == ON_GRID)
        meter.report()
        if position == len(lambdas) or (valid == len(records) and records["stop"][-1]):
            break
        ever_active[path[-1].columns] = True
        if valid:
            recent = join([recent, steps.take(slice(max(valid - HISTORY, 0), valid))]).take(slice(-HISTORY, None))
        if verdict is not None:
            # Until a step holds, violators pile up, so the candidates cannot go round in circles.
            needed = np.union1d(recent.columns if valid else needed, verdict.violators)
            scores = entry_scores(scaled, verdict, records["lambda"])
    return path
