"""Changes of basis for fits without sparsity: wide ridge, and ill-conditioned unpenalised fits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from hglm._core import tuning
from hglm._path.columns import Columns
from hglm._path.steps import Steps
from hglm._path.subproblem import Context, Standardised
from hglm._path.weights import PenaltyWeights

if TYPE_CHECKING:
    from hglm._typing import Floats, Indices


class Rotation(NamedTuple):
    problem: Standardised
    restore: Callable[[Steps], Steps]


def has_limits(penalty: PenaltyWeights, columns: Indices) -> bool:
    return bool(np.isfinite(penalty.lower[columns]).any() or np.isfinite(penalty.upper[columns]).any())


def row_gram(columns: Columns, chosen: Indices, scale: Floats, context: Context) -> Floats:
    """Return the products of the rows, over some columns times `scale`."""
    if not columns.coding:
        factor = np.zeros_like(columns.factor)
        factor[chosen] = columns.factor[chosen] * scale
        return columns.design.row_gram(columns.center, factor, context.workers)
    n = columns.design.shape[0]
    gram, width = np.zeros((n, n)), 1 + tuning.PANEL_ENTRIES // n
    for start in range(0, len(chosen), width):
        Z = columns.gather(chosen[start : start + width]) * scale[start : start + width]
        gram += Z @ Z.T
        context.workers.report()
    return gram


def rotate_ridge(problem: Standardised, context: Context) -> Rotation | None:
    """Ridge coefficients lie in the span of the rows, so n principal components can replace p columns (Hastie and
    Tibshirani 2004, Biostatistics 5).

    The rotation keeps the penalty and the gap as they are. Unpenalised columns come first, unchanged.
    """
    datafit, columns, penalty = problem
    free, ridge = np.flatnonzero(~penalty.penalised), np.flatnonzero(penalty.penalised & penalty.usable)
    n, l2 = len(datafit.weights), penalty.l2[ridge]
    if len(ridge) < datafit.observations or n > tuning.ROTATION_MOST_ROWS or penalty.l1[ridge].any():
        return None
    if has_limits(penalty, ridge) or np.median(l2) > tuning.WIDEST_SPREAD * l2.min():
        return None
    gram, roots = row_gram(columns, ridge, 1 / np.sqrt(l2), context), np.sqrt(datafit.weights)
    if columns.means[ridge].any():  # the rows' span must be that of the centred columns
        gram -= datafit.weights @ gram
        gram -= (gram @ datafit.weights)[:, None]
    values, vectors = context.workers.wait_for(lambda: np.linalg.eigh(gram * np.outer(roots, roots)))
    kept = values > n * np.finfo(float).eps * values[-1]
    by_row = roots[:, None] * vectors[:, kept] / values[kept]
    Z = np.hstack([columns.gather(free), gram @ by_row]) if len(free) else gram @ by_row
    weights = PenaltyWeights.ridge(np.append(np.zeros(len(free)), 1 / values[kept]))
    weights.lower[: len(free)], weights.upper[: len(free)] = penalty.lower[free], penalty.upper[free]

    def restore(steps: Steps) -> Steps:
        count, _, responses = steps.coefficients.shape
        coefficients = steps.on(np.arange(Z.shape[1])).transpose(1, 0, 2).reshape(Z.shape[1], -1)
        scale = np.zeros(len(columns))
        scale[ridge] = 1 / l2
        beta = columns.products(by_row @ coefficients[len(free) :], context.workers)
        beta *= scale[:, None]
        intercepts = steps.intercepts
        if datafit.intercept:
            intercepts = intercepts - (columns.means @ beta).reshape(count, responses)
        beta[free] = coefficients[: len(free)]
        records = steps.records.copy()
        records["screened"] = records["active"] = penalty.count(np.flatnonzero(penalty.usable))
        by_step = beta.reshape(len(beta), count, responses).transpose(1, 0, 2)
        return Steps(records, np.arange(len(beta)), intercepts, by_step)

    return Rotation(Standardised(datafit, Columns.of(Z, "principal components"), weights), restore)


def span_rows(problem: Standardised, context: Context) -> Rotation | None:
    """With more columns than rows, an unpenalised fit is not unique: this basis gives the smallest one."""
    columns, penalty = problem.columns, problem.penalty
    variances = np.ones(len(columns)) if columns.coding else columns.norms**2 - columns.means**2
    ridge = replace(penalty, l1=np.where(penalty.usable, 0.0, 1.0), l2=np.where(penalty.usable, variances, 0))
    return rotate_ridge(problem._replace(penalty=ridge), context)


def orthogonalise(problem: Standardised, chosen: Indices, context: Context) -> Rotation | None:
    """Replace ill-conditioned columns by an orthonormal basis, so that their condition is not squared."""
    datafit, columns, penalty = problem
    n, p = columns.design.shape
    if not (len(chosen) and columns.design.in_memory) or has_limits(penalty, chosen):
        return None
    if p > tuning.QR_MOST_COLUMNS or n * p > (
        tuning.QR_MOST_ENTRIES if columns.design.is_expanded else tuning.PANEL_ENTRIES
    ):
        return None
    values = np.linalg.eigvalsh(columns.gram(chosen, datafit.weights))
    if values[0] * tuning.LARGEST_CONDITION > values[-1]:
        return None
    means, wait_for = columns.means[chosen], context.workers.wait_for
    Z = columns.gather(chosen) - means
    square = wait_for(lambda: np.linalg.qr(Z * np.sqrt(datafit.weights)[:, None], mode="r"))
    triangle, order = qr(square, mode="r", pivoting=True)
    rank = int(np.count_nonzero(np.abs(np.diagonal(triangle)) > tuning.RANK_TOL * abs(triangle[0, 0])))
    transform = np.zeros((len(chosen), rank))
    transform[order[:rank]] = solve_triangular(triangle[:rank, :rank], np.eye(rank))
    basis = Columns.of(wait_for(lambda: Z @ transform), "orthonormal basis")

    def restore(steps: Steps) -> Steps:
        coefficients = transform @ steps.on(np.arange(rank))
        intercepts = steps.intercepts - means @ coefficients if datafit.intercept else steps.intercepts
        return Steps(steps.records, chosen, intercepts, coefficients)

    return Rotation(Standardised(datafit, basis, PenaltyWeights.ridge(np.zeros(rank))), restore)
