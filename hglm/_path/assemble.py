"""From the solver's steps back to the user's units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csc_array

from hglm._core.columns import compress
from hglm._path.problem import Path

if TYPE_CHECKING:
    from hglm._path.prepare import Prepared
    from hglm._path.problem import Problem, StopReason
    from hglm._path.scaled import Steps
    from hglm._typing import Array, Floats, Indices

DIAGNOSTICS = ("screened", "active", "violations", "passes", "kkt_residual")


def keep_within_limits(problem: Problem, columns: Indices, beta: Floats) -> None:
    """Rounding can overshoot a limit by an ulp."""
    np.maximum(beta, problem.lower[columns, None], out=beta)
    np.minimum(beta, problem.upper[columns, None], out=beta)


def settle_shifts(
    problem: Problem, prepared: Prepared, columns: Indices, beta: Floats, lambdas: Floats
) -> None:
    """Where the loss and the penalty leave a predictor's multinomial coefficients free up to a shift,
    choose as glmnet does: a median of 0 under the lasso, a mean of 0 without a penalty.
    """
    is_free = ~prepared.scaled.penalised[columns] | (lambdas == 0)[:, None]
    shift = np.where(is_free, beta.mean(axis=2), 0)
    if problem.alpha == 1 and not problem.family.grouped:
        shift = np.where(is_free, shift, np.median(beta, axis=2))
    lowest, highest = beta.max(axis=2) - problem.upper[columns], beta.min(axis=2) - problem.lower[columns]
    beta -= np.clip(shift, lowest, highest)[:, :, None]
    keep_within_limits(problem, columns, beta)


def compressed(values: Floats, columns: Indices, p: int) -> csc_array:
    """Return the p x steps matrix whose rows `columns` hold the transpose of `values`."""
    return as_matrix(*compress(values, columns), p)


def as_matrix(data: Floats, rows: Array, starts: Array, p: int) -> csc_array:
    if max(len(data), p) < 2**31:  # much of the ecosystem takes only 32-bit indices
        rows, starts = rows.astype(np.int32), starts.astype(np.int32)
    return csc_array((data, rows, starts), shape=(p, len(starts) - 1))


class Matrices(Sequence[csc_array]):
    """Compressed coefficients, handed to SciPy on first use: its checks are a tenth of a small fit."""

    def __init__(self, parts: list[Any], p: int) -> None:
        self._parts, self._p = parts, p

    def __len__(self) -> int:
        return len(self._parts)

    def __getitem__(self, k: Any) -> csc_array:
        part = self._parts[k]
        if isinstance(part, tuple):
            part = self._parts[k] = as_matrix(part[0], part[1], part[2], self._p)
        return part


def assemble(
    problem: Problem,
    prepared: Prepared,
    steps: Steps,
    stop_reason: StopReason,
    is_relaxed: bool = False,
) -> Path:
    records, columns, units = steps.records, steps.columns, prepared.units
    beta = np.multiply(steps.coefficients, units.factor[columns, None] * units.y_scale, order="C")
    keep_within_limits(problem, columns, beta)
    a0 = units.y_center + steps.intercepts * units.y_scale - units.center[columns] @ beta
    if problem.family.shift_invariant:
        settle_shifts(problem, prepared, columns, beta, records["lambda"] * (not is_relaxed))
        a0 -= a0.mean(axis=1, keepdims=True)
    parts = [compress(beta[:, :, k], columns) for k in range(beta.shape[2])]
    starts = parts[0][2]
    return Path(
        lambdas=records["lambda"].copy(),
        a0=a0.T,
        beta=Matrices(parts, problem.design.shape[1]),
        df=starts[1:] - starts[:-1] if len(parts) == 1 else np.count_nonzero(beta.any(axis=2), axis=1),
        dev_ratio=np.maximum(records["explained"], 0),
        nulldev=2 * prepared.scaled.null_loss * prepared.total_weight,
        gap=records["gap"].copy(),
        diagnostics={name: records[name] for name in DIAGNOSTICS},
        stop_reason=stop_reason,
        lambda_max=prepared.lambda_max,
        column_sd=prepared.sd,
    )
