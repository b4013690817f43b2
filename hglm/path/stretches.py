"""Follows the path a stretch at a time: solve on candidate columns, then check every step in one pass."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hglm._core.scan import peak_pressure
from hglm._core.stretch import StopRule, solve_stretch
from hglm.path.prepare import residual_norm
from hglm.path.scaled import Context, Scaled, Steps, join

if TYPE_CHECKING:
    from hglm._typing import Array, Floats, Indices, Mask

FEWEST_CANDIDATES = 256
COLUMNS_PER_CANDIDATE = 16
CANDIDATES_PER_ACTIVE = 4
CANDIDATE_ENTRIES = 1 << 24
FIRST_STRETCH, LONGEST_STRETCH = 23, 39
SLOPE_ENTRIES = 1 << 26  # in the table of slopes, or of residuals, of one stretch
HISTORY = 3
FLOAT32_ROUNDING = 2.0**-24
LARGEST_MARGIN = 0.02


def pressure(scaled: Scaled, slopes: Array, steps: slice = slice(0, 1)) -> Floats:
    """Return, by column, the largest slope over some steps, in units of the column's l1 weight."""
    l1, _, lower, upper = scaled.terms
    peaks = peak_pressure(slopes, steps.start, steps.stop, scaled.loss.responses, scaled.grouped, lower, upper)
    return np.divide(peaks, l1, out=np.full(len(l1), np.inf), where=l1 > 0)


@dataclass
class Verdict:
    valid_steps: int
    violators: Indices
    scores: Floats  # the higher, the likelier to enter on the next stretch


def verify(scaled: Scaled, outside: Mask, lambdas: Floats, residuals: Floats, context: Context) -> Verdict:
    """Check the KKT conditions of the columns `outside` the candidates, for all the steps at once.

    If they hold, the gap on the candidates is the gap on all of X. The product is in float32 when the bound
    on its rounding error is small; a column within that bound of violating counts as a violator.
    """
    count, responses, n = residuals.shape
    duals = residuals / lambdas[:, None, None]
    ahead = 2 * duals[-1] - duals[max(count - 9, 0)]
    vectors = np.concatenate([duals, ahead[None]]).reshape(-1, n).T
    l1 = np.where(outside, scaled.terms[0], np.inf)
    margin = (n + 4) * FLOAT32_ROUNDING * residual_norm(duals, scaled.weights).max() * scaled.norms / l1
    if np.count_nonzero(margin > LARGEST_MARGIN) < FEWEST_CANDIDATES // 4 and not scaled.design.is_sparse:
        vectors = vectors.astype(np.float32, order="C")
    else:
        margin = np.zeros_like(margin)
    slopes = scaled.design.products(scaled.center, scaled.factor, vectors, context.workers)

    violators = np.flatnonzero(outside & (pressure(scaled, slopes, slice(0, count)) + margin > 1))
    valid = count
    if violators.size:
        l1, _, lower, upper = np.ascontiguousarray(scaled.terms[:, violators])
        suspect, allowed = slopes[violators], l1 * (1 - margin[violators])
        peaks = (peak_pressure(suspect, k, k + 1, responses, scaled.grouped, lower, upper) for k in range(count))
        valid = next((k for k, peak in enumerate(peaks) if (peak > allowed).any()), count - 1)
    return Verdict(valid, violators, pressure(scaled, slopes, slice(max(valid - 1, 0), count + 1)))


def choose_candidates(scaled: Scaled, scores: Floats, active: Indices, pinned: Mask, context: Context) -> Indices:
    n, p = scaled.design.shape
    usable = scaled.usable
    count = p // COLUMNS_PER_CANDIDATE
    if not scaled.design.is_sparse:
        count = min(count, CANDIDATE_ENTRIES // n)
    count = max(count, FEWEST_CANDIDATES, CANDIDATES_PER_ACTIVE * len(active))
    # The other rules are there to be compared with, so they see every column.
    if 2 * count >= np.count_nonzero(usable) or context.settings.screening != "hessian":
        return np.arange(p) if scaled.shared_block is not None else np.flatnonzero(usable)
    chosen = pinned | (scores == np.inf)
    chosen[active] = True
    chosen[np.argpartition(scores, -count)[-count:]] = True
    return np.flatnonzero(chosen & usable)


def follow_path(
    scaled: Scaled, start: Steps, slopes: Floats, lambdas: Floats, reported: Mask, rule: StopRule, context: Context
) -> list[Steps]:
    """Return the reported steps from `start`, where the slopes are `slopes`, until the grid or the path ends."""
    n, p = scaled.design.shape
    meter, responses = context.meter, scaled.loss.responses
    scores = pressure(scaled, slopes)
    ever_active, pinned = np.zeros((2, p), dtype=bool)
    longest = min(max(SLOPE_ENTRIES // (max(n, p) * responses), 4), LONGEST_STRETCH)
    length, position = min(FIRST_STRETCH, longest), 0
    recent, path = start, []
    while position < len(lambdas):
        columns = choose_candidates(scaled, scores, recent.columns, pinned, context)
        outside = scaled.usable
        outside[columns] = False
        needs_check = bool(outside.any())
        is_last = not needs_check or len(lambdas) - position <= min(1.25 * length, longest)
        stretch = slice(position, len(lambdas) if is_last else position + length)

        solver = scaled.solver(columns, context, ever_active=ever_active)
        scaled.start(solver, columns, recent)
        steps_before = meter.steps
        flags = reported[stretch].view(np.uint8)
        records, variables, residuals = solve_stretch(
            solver, lambdas[stretch], flags, context.settings.tol, rule, needs_check
        )
        del solver
        steps = scaled.steps(records, columns, variables)
        valid = len(records)
        if needs_check:
            verdict = verify(scaled, outside, records["lambda"], residuals, context)
            valid, scores = verdict.valid_steps, verdict.scores
            pinned &= valid == 0
            pinned[verdict.violators] = True
            if DEBUG: print(position, len(columns), len(records), valid, len(verdict.violators), records["active"][-1])
            length = min(length + length // 4, longest) if valid == len(records) else max(length * 7 // 8, valid, 4)

        is_kept = reported[position : position + len(records)] | (records["stop"] > 0)
        is_kept[valid:] = False
        path.append(steps.take(is_kept))
        meter.steps = steps_before + len(path[-1].records)
        meter.report()
        if not needs_check or (valid == len(records) and records["stop"][-1]):
            break
        ever_active[path[-1].columns] = True
        if valid:
            recent = join([recent, steps.take(slice(max(valid - HISTORY, 0), valid))]).take(slice(-HISTORY, None))
        position += valid
    return path
DEBUG = False
