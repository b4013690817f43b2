"""Unpenalised coefficients with no finite optimum: classes are separated, or a group has no events.

Along such a direction the loss falls for ever (Albert and Anderson 1984, Biometrika 71). Under a vanishing
ridge term those coefficients keep growing, while all the others settle. They are then held where a tiny ridge
term puts them, which fits their rows all but perfectly. The direction involves no penalised column, so it is
the same at every lambda.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hglm._core import tuning
from hglm._path.steps import NO_COLUMNS, Steps
from hglm._path.subproblem import Context, Fitted, Standardised, Subproblem

if TYPE_CHECKING:
    from hglm._typing import Floats, Indices


class Runaways(NamedTuple):
    columns: Indices
    sizes: Floats  # that their coefficients are held to
    start: Steps  # a solution within those


def is_suspect(problem: Standardised, steps: Steps, fitted: Fitted) -> bool:
    """Whether an unpenalised fit has gone far enough for some rows to be fitted perfectly, or has failed."""
    datafit = problem.datafit
    if datafit.loss.quadratic or not len(steps.columns):
        return False
    eta = fitted.eta if datafit.offset is None else fitted.eta - datafit.offset.T
    return bool(steps.stop or np.ptp(eta[:, datafit.weights > 0]) > tuning.SUSPECT_SPREAD)


def find_runaways(problem: Standardised, columns: Indices, null: Steps, context: Context) -> Runaways:
    """Follow a ridge path on these columns, from the intercept-only fit, to see which of them run on."""
    datafit, counted = problem.datafit, problem.datafit.weights > 0
    ridge = Subproblem(problem._replace(penalty=problem.penalty.with_ridge(1)), columns, context.unlimited())
    ridge.start(null.at(np.array([np.inf])))
    for strength in tuning.RIDGE_APPROACH:
        ridge.solve(strength * datafit.null_loss, tuning.NULL_TOL)
    (first, near), (second, far) = [
        (ridge.solve(strength * datafit.null_loss, tuning.NULL_TOL), ridge.fitted())
        for strength in tuning.RIDGE_TRIALS
    ]
    move, allowed = far.eta - near.eta, tuning.RUNAWAY_LOSS * datafit.null_loss
    beyond = datafit.loss.value(np.ascontiguousarray((far.eta + tuning.RUNAWAY_REACH * move).T))
    keeps_falling = far.loss <= allowed or beyond <= far.loss + tuning.FLAT_LOSS * datafit.null_loss
    if not (keeps_falling and np.ptp(move[:, counted]) > tuning.RUNAWAY_ETA):
        return Runaways(NO_COLUMNS, np.empty(0), null)
    before, after = first.on(columns)[0], second.on(columns)[0]
    growth = np.abs(after - before).max(axis=1)
    is_running = growth > tuning.RUNAWAY_GROWTH * np.maximum(np.abs(before).max(axis=1), growth.max() / 4)
    start = first if near.loss - far.loss <= allowed else second
    start.records["stop"] = 0
    return Runaways(columns[is_running], np.abs(start.on(columns)[0]).max(axis=1)[is_running], start)
