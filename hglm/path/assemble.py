"""From the solver's steps back to the user's units."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csc_array

from hglm.path.problem import Path

if TYPE_CHECKING:
    from hglm._typing import Floats, Indices
    from hglm.path.prepare import Prepared
    from hglm.path.problem import Problem, StopReason
    from hglm.path.scaled import Steps

DIAGNOSTICS = ("screened", "active", "violations", "passes", "kkt_residual")


def settle_shifts(problem: Problem, prepared: Prepared, columns: Indices, beta: Floats, lambdas: Floats) -> None:
    """Where the loss and the penalty leave a predictor's multinomial coefficients free up to a shift,
    choose as glmnet does: a median of 0 under the lasso, a mean of 0 without a penalty.
    """
    is_free = ~prepared.scaled.penalised[columns] | (lambdas == 0)[:, None]
    shift = np.where(is_free, beta.mean(axis=2), 0)
    if problem.alpha == 1 and not problem.family.grouped:
        shift = np.where(is_free, shift, np.median(beta, axis=2))
    lowest, highest = beta.max(axis=2) - problem.upper[columns], beta.min(axis=2) - problem.lower[columns]
    beta -= np.clip(shift, lowest, highest)[:, :, None]


def compressed(values: Floats, columns: Indices, p: int) -> csc_array:
    """Return the p x steps matrix whose rows `columns` hold the transpose of `values`."""
    is_stored = values != 0
    starts = np.zeros(len(values) + 1, dtype=np.intp)
    np.cumsum(np.count_nonzero(is_stored, axis=1), out=starts[1:])
    index_type = np.int32 if max(starts[-1], p) < 2**31 else np.int64
    rows = np.broadcast_to(columns.astype(index_type), values.shape)[is_stored]
    return csc_array((values[is_stored], rows, starts.astype(index_type)), shape=(p, len(values)))


def assemble(
    problem: Problem,
    prepared: Prepared,
    steps: Steps,
    stop_reason: StopReason,
    lambda_max: float,
    is_relaxed: bool = False,
) -> Path:
    records, columns, units = steps.records, steps.columns, prepared.units
    beta = np.multiply(steps.coefficients, units.factor[columns, None] * units.y_scale, order="C")
    lower, upper = problem.lower[columns, None], problem.upper[columns, None]
    if np.isfinite(lower).any() or np.isfinite(upper).any():
        np.clip(beta, lower, upper, out=beta)  # the change of units can overshoot a limit by an ulp
    a0 = units.y_center + steps.intercepts * units.y_scale - units.center[columns] @ beta
    if problem.family.shift_invariant:
        settle_shifts(problem, prepared, columns, beta, records["lambda"] * (not is_relaxed))
        a0 -= a0.mean(axis=1, keepdims=True)
    p = problem.design.shape[1]
    return Path(
        lambdas=records["lambda"].copy(),
        a0=a0.T,
        beta=[compressed(beta[:, :, k], columns, p) for k in range(beta.shape[2])],
        df=np.count_nonzero(beta.any(axis=2), axis=1),
        dev_ratio=np.maximum(records["explained"], 0),
        nulldev=2 * prepared.scaled.null_loss * prepared.total_weight,
        gap=records["gap"].copy(),
        diagnostics={name: records[name].copy() for name in DIAGNOSTICS},
        stop_reason=stop_reason,
        lambda_max=lambda_max,
    )
