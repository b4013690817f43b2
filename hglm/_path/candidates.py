"""Chooses the columns that a stretch of the path is solved on. A poor choice costs a pass, never accuracy."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hglm._core import tuning
from hglm._core.penalty.entries import entry_lambdas
from hglm._path.routes import decide
from hglm._resources import available_memory

if TYPE_CHECKING:
    from hglm._path.checks import Verdict
    from hglm._path.subproblem import Context, Standardised
    from hglm._path.weights import PenaltyWeights
    from hglm._typing import Floats, Indices, Mask


def candidate_count(problem: Standardised, n_active: int, may_jump: bool, context: Context) -> int | None:
    """Return how many columns to solve on, or None if it may as well be all of them.

    Where a concave penalty's path `may_jump`, nothing foretells which columns will enter.
    """
    design, p = problem.columns.design, len(problem.columns)
    if not problem.penalty.selects:
        return None
    count = min(p // tuning.COLUMNS_PER_CANDIDATE, tuning.CANDIDATE_ENTRIES // design.entries_per_column)
    count = max(count, tuning.FEWEST_CANDIDATES, tuning.CANDIDATES_PER_ACTIVE * n_active)
    pays = not design.prefers_all_columns(n_active)
    if design.in_memory:  # the other rules are there to be compared with, so they see every column
        pays = pays and 2 * count < p and context.settings.screening == "hessian"
        expected = max(n_active, min(2 * n_active, design.shape[0] // tuning.ROWS_PER_ACTIVE))
        is_crowded = expected**2 > tuning.SQUARED_ACTIVE_PER_COLUMN * p
        if design.is_expanded and (is_crowded or may_jump) and problem.datafit.loss.responses == 1:
            packed_bytes = p * design.shape[0] * np.dtype(float).itemsize
            pays = pays and packed_bytes > tuning.PACKED_MEMORY_SHARE * available_memory()
    else:
        count = min(count, max(p // 4, n_active + tuning.FEWEST_CANDIDATES))
        pays = pays and count < p
    if not decide(context.routes.candidates, pays):
        return None
    return count if pays else (p + 1) // 2


def defers_checks(problem: Standardised, context: Context) -> bool:
    """Whether a solver on all the columns should leave most checks to passes, which serve many steps."""
    design, p = problem.columns.design, len(problem.columns)
    if context.settings.screening != "hessian" or not problem.penalty.selects:
        return False
    is_wide = design.is_expanded and design.in_memory and p > design.shape[0]
    return decide(
        context.routes.deferred, is_wide and p * design.entries_per_column > tuning.DEFERRED_ENTRIES
    )


def entry_scores(penalty: PenaltyWeights, verdict: Verdict, lambdas: Floats) -> Floats:
    """Rank the columns by how soon they may enter: by where their correlations are heading."""
    corners, step = verdict.corners, min(verdict.valid_steps, len(lambdas) - 1)
    now = corners.searchsorted(step)
    before = max(corners.searchsorted(corners[now] - tuning.TREND_STEPS, "right") - 1, 0)
    # The correlations are divided by lambda, which makes them linear in its inverse while the support holds.
    start, end = 1 / lambdas[corners[before]], 1 / lambdas[corners[now]]
    share = (1 / (tuning.HORIZON * lambdas[step]) - start) / (end - start) if end > start else 1
    return entry_lambdas(verdict.correlations, before, now, share, penalty)


def choose_candidates(
    penalty: PenaltyWeights, scores: Floats, needed: Indices, count: int
) -> tuple[Indices, Mask]:
    """Return the candidates, and a mask over all the columns of the least likely: the sentinels."""
    p = len(scores)
    chosen, sentinels = (scores == np.inf) | (penalty.l1 == 0), np.zeros(p, dtype=bool)
    chosen[needed] = True
    chosen = penalty.whole_groups(chosen)
    best = np.argpartition(np.where(chosen, np.inf, scores), p - count)[p - count :]
    weakest = int(tuning.SENTINEL_SHARE * count)
    sentinels[best[np.argpartition(scores[best], weakest)[:weakest]]] = True
    sentinels &= ~chosen
    chosen[best] = True
    return np.flatnonzero(penalty.whole_groups(chosen) & penalty.usable), sentinels
