"""Chooses the columns that a stretch of the path is solved on. A poor choice costs a pass, never accuracy."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hglm._core.pressures import pressures_along

if TYPE_CHECKING:
    from hglm._path.checks import Verdict
    from hglm._path.scaled import Scaled
    from hglm._typing import Floats, Indices, Mask

FEWEST_CANDIDATES = 256
COLUMNS_PER_CANDIDATE = 20
CANDIDATES_PER_ACTIVE = 4
CANDIDATE_ENTRIES = 1 << 24
# Once sparse columns enter by the hundred, a pass over all of them costs less than choosing among them.
FEW_SPARSE, WIDEST_WHOLE_SPARSE = 200, 1 << 17
TREND_STEPS = 4
HORIZON = 0.8  # the share of the present lambda that slopes are extrapolated to
SENTINEL_SHARE = 0.4


def candidate_count(scaled: Scaled, n_active: int, screening: str) -> int | None:
    """Return how many columns to solve on, or None if it may as well be all of them."""
    design = scaled.design
    n, p = design.shape
    count = p // COLUMNS_PER_CANDIDATE
    count = count if design.is_sparse else min(count, CANDIDATE_ENTRIES // n)
    count = max(count, FEWEST_CANDIDATES, CANDIDATES_PER_ACTIVE * n_active)
    # The other rules are there to be compared with, so they see every column.
    if 2 * count >= p or screening != "hessian":
        return None
    if (design.is_sparse and p <= WIDEST_WHOLE_SPARSE and n_active >= FEW_SPARSE) or (
        not design.in_memory and design.streams(p)
    ):
        return None
    is_ridge = not np.count_nonzero((scaled.terms[0] > 0) & scaled.usable)
    return None if is_ridge else count


def first_scores(scaled: Scaled, slopes: Floats) -> Floats:
    """Rank the columns by their pressures at the start of the path."""
    slopes = np.ascontiguousarray(slopes)
    return pressures_along(slopes, slopes, 0, scaled.terms, scaled.grouped)


def entry_scores(scaled: Scaled, verdict: Verdict, lambdas: Floats) -> Floats:
    """Rank the columns by how soon they may enter: by where their slopes are heading."""
    corners, step = verdict.corners, min(verdict.valid_steps, len(lambdas) - 1)
    now = corners.searchsorted(step)
    before = max(corners.searchsorted(corners[now] - TREND_STEPS, "right") - 1, 0)
    # The slopes are divided by lambda, which makes them linear in its inverse while the support holds.
    start, end = 1 / lambdas[corners[before]], 1 / lambdas[corners[now]]
    share = (1 / (HORIZON * lambdas[step]) - start) / (end - start) if end > start else 1
    return pressures_along(
        verdict.slopes[:, before], verdict.slopes[:, now], share, scaled.terms, scaled.grouped
    )


def choose_candidates(scaled: Scaled, scores: Floats, needed: Indices, count: int) -> tuple[Indices, Mask]:
    """Return the candidates, and a mask over all the columns of the least likely among them."""
    p = len(scores)
    chosen, sentinels = scores == np.inf, np.zeros(p, dtype=bool)
    chosen[needed] = True
    best = np.argpartition(np.where(chosen, np.inf, scores), p - count)[p - count :]
    weakest = int(SENTINEL_SHARE * count)
    sentinels[best[np.argpartition(scores[best], weakest)[:weakest]]] = True
    sentinels &= ~chosen
    chosen[best] = True
    return np.flatnonzero(chosen & scaled.usable), sentinels
