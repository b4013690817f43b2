"""From the solver's steps back to the user's units."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csc_array

from hglm._core.matrix.sparse import compress
from hglm._core.solver.records import Stop
from hglm._core.solver.route import METHODS
from hglm._path.prepare import may_center
from hglm._path.problem import Path
from hglm._path.steps import Steps

if TYPE_CHECKING:
    from hglm._path.prepare import Prepared
    from hglm._path.problem import Failure, Problem, StopReason
    from hglm._typing import Array, Floats, Indices, Mask

COUNTS = ("screened", "active", "violations", "passes", "kkt_residual")
REASONS: dict[int, StopReason] = {
    Stop.NONE: "completed",
    Stop.FDEV: "fdev",
    Stop.DEVMAX: "devmax",
    Stop.DFMAX: "dfmax",
    Stop.PMAX: "pmax",
}
FAILURES: dict[int, Failure] = {Stop.MAXIT: "maxit", Stop.STALLED: "stalled", Stop.DOMAIN: "domain"}


def keep_within_limits(problem: Problem, columns: Indices, beta: Floats) -> None:
    """Rounding can overshoot a limit by an ulp."""
    lower, upper = problem.lower[columns, None], problem.upper[columns, None]
    if np.isfinite(lower).any() or np.isfinite(upper).any():
        np.clip(beta, lower, upper, out=beta)


def settle_shifts(problem: Problem, columns: Indices, beta: Floats, is_unpenalised: Mask) -> None:
    """Where the loss and the penalty leave a predictor's multinomial coefficients free up to a shift,
    choose as glmnet does: a median of 0 under the lasso, a mean of 0 in a step without a penalty.
    """
    is_free = (problem.penalty_factor[columns] == 0) | is_unpenalised[:, None]
    shift = np.where(is_free, beta.mean(axis=2), 0)
    if problem.alpha == 1 and not problem.family.grouped:
        is_single = (
            True if problem.groups is None else np.bincount(problem.groups)[problem.groups[columns]] == 1
        )
        shift = np.where(~is_free & is_single, np.median(beta, axis=2), shift)
    lowest, highest = beta.max(axis=2) - problem.upper[columns], beta.min(axis=2) - problem.lower[columns]
    beta -= np.clip(shift, lowest, highest)[:, :, None]
    keep_within_limits(problem, columns, beta)


def compressed(values: Floats, columns: Indices, p: int) -> csc_array:
    """Return the p x steps matrix whose rows `columns` hold the transpose of `values`."""
    data, rows, starts = compress(values, columns)
    if max(len(data), p) < 2**31:  # much of the ecosystem takes only 32-bit indices
        return csc_array((data, rows.astype(np.int32), starts.astype(np.int32)), shape=(p, len(values)))
    return csc_array((data, rows, starts), shape=(p, len(values)))


def group_sizes(problem: Problem, prepared: Prepared, steps: Steps) -> Floats | None:
    if prepared.grouping is None or problem.groups is None:
        return None
    grouping = prepared.grouping
    squares = np.zeros((problem.groups.max() + 1, len(steps.records)))
    group = grouping.weights.group_of[steps.columns]
    by_column = ((steps.coefficients * prepared.units.y_scale) ** 2).sum(axis=2) * grouping.units[group] ** 2
    np.add.at(squares, grouping.numbers[group], by_column.T)
    return np.sqrt(squares)


def users_columns(problem: Problem, prepared: Prepared, columns: Indices) -> tuple[int, ...]:
    """Return the user's columns that some of the solver's stand for."""
    if prepared.grouping is not None and problem.groups is not None and len(columns):
        numbers = prepared.grouping.numbers[prepared.grouping.weights.group_of[columns]]
        columns = np.flatnonzero(np.isin(problem.groups, numbers))
    return tuple(columns.tolist())


def diagnostics(problem: Problem, records: Array, labels: list[str]) -> dict[str, Array]:
    names = [[f"{method} ({label})" if label else "null model" for label in labels] for method in METHODS]
    table = {name: records[name].copy() for name in COUNTS}
    table["method"] = np.array(names, dtype=object)[records["method"], records["data"]]
    if problem.concavity is not None:
        table["convex"] = records["convex"].astype(bool)
    return table


def assemble(
    problem: Problem,
    prepared: Prepared,
    solved: Steps,
    stop: int,
    unbounded: Indices,
    labels: list[str],
    is_relaxed: bool = False,
) -> Path:
    steps, units, description = (
        prepared.standardised.columns.decoded(solved),
        prepared.units,
        prepared.description,
    )
    records, columns = steps.records, steps.columns
    count, width, responses = steps.coefficients.shape
    beta = np.empty((responses, count, width)).transpose(1, 2, 0)  # each response's are compressed together
    np.multiply(steps.coefficients, units.factor[columns, None] * units.y_scale, out=beta)
    keep_within_limits(problem, columns, beta)
    a0 = (
        units.y_center
        + steps.intercepts * units.y_scale
        - (beta.transpose(2, 0, 1) @ units.center[columns]).T
    )
    if problem.family.shift_invariant:
        settle_shifts(problem, columns, beta, (records["lambda"] == 0) | is_relaxed)
        a0 -= a0.mean(axis=1, keepdims=True)
    is_constant = (
        (description.sd == 0) & (description.mean != 0) & ~problem.excluded & (not may_center(problem))
    )
    is_concave_glm = problem.concavity is not None and not problem.family.least_squares
    return Path(
        lambdas=records["lambda"].copy(),
        a0=a0.T,
        beta=[compressed(beta[:, :, k], columns, problem.design.shape[1]) for k in range(beta.shape[2])],
        df=np.count_nonzero(beta.any(axis=2), axis=1),
        dev_ratio=np.maximum(records["explained"], 0),
        nulldev=2 * prepared.standardised.datafit.null_loss * description.total_weight,
        gap=records["gap"].copy(),
        diagnostics=diagnostics(problem, records, labels),
        stop_reason=REASONS.get(stop, "not converged"),
        lambda_max=prepared.lambda_max,
        column_sd=description.sd,
        failure="unsettled" if stop == Stop.STALLED and is_concave_glm else FAILURES.get(stop),
        unbounded=users_columns(problem, prepared, unbounded),
        constant_nonzero=tuple(np.flatnonzero(is_constant).tolist()),
        group_sizes=group_sizes(problem, prepared, solved),
    )
