"""Changes of basis for fits without sparsity: wide ridge, and ill-conditioned unpenalised fits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp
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


class Basis(NamedTuple):
    """`centred @ transform` is orthonormal, and stands for the `kept` columns; those span the rest."""

    centred: Floats
    transform: Floats
    kept: Indices
    is_nearly_dependent: bool  # as opposed to exactly, which the solver copes with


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
    """Ridge coefficients lie in the span of the rows, so n principal components can replace p columns (Hastie
    and Tibshirani 2004, Biostatistics 5).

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


def find_basis(problem: Standardised, chosen: Indices, context: Context) -> Basis | None:
    """Return the QR basis of some columns, or None if they need none, have limits, or are too many."""
    datafit, columns, penalty = problem
    design, wait_for = columns.design, context.workers.wait_for
    room = tuning.QR_MOST_ENTRIES if design.is_expanded and design.in_memory else tuning.PANEL_ENTRIES
    if not 0 < len(chosen) <= min(tuning.QR_MOST_COLUMNS, room // design.shape[0]):
        return None
    if has_limits(penalty, chosen):
        return None
    values = np.linalg.eigvalsh(columns.gram(chosen, datafit.weights))
    if values[0] * tuning.LARGEST_CONDITION > values[-1]:
        return None
    Z = columns.gather(chosen) - columns.means[chosen]
    square = wait_for(lambda: np.linalg.qr(Z * np.sqrt(datafit.weights)[:, None], mode="r"))
    triangle, order = qr(square, mode="r", pivoting=True)
    pivots = np.abs(np.diagonal(triangle) / triangle[0, 0])
    rank = int(np.count_nonzero(pivots > tuning.RANK_TOL))
    transform = np.zeros((len(chosen), rank))
    transform[order[:rank]] = solve_triangular(triangle[:rank, :rank], np.eye(rank))
    return Basis(Z, transform, order[:rank], pivots[rank - 1] < tuning.NEARLY_DEPENDENT)


def orthogonalise(problem: Standardised, chosen: Indices, context: Context) -> Rotation | None:
    """Replace ill-conditioned columns by an orthonormal basis, so that their condition is not squared."""
    basis = find_basis(problem, chosen, context)
    if basis is None:
        return None
    datafit, means, rank = problem.datafit, problem.columns.means[chosen], len(basis.kept)
    transform, Z = basis.transform, basis.centred
    columns = Columns.of(context.workers.wait_for(lambda: Z @ transform), "orthonormal basis")

    def restore(steps: Steps) -> Steps:
        coefficients = transform @ steps.on(np.arange(rank))
        intercepts = steps.intercepts - means @ coefficients if datafit.intercept else steps.intercepts
        return Steps(steps.records, chosen, intercepts, coefficients)

    return Rotation(Standardised(datafit, columns, PenaltyWeights.ridge(np.zeros(rank))), restore)


def separate_unpenalised(problem: Standardised, free: Indices, context: Context) -> Columns:
    """Return the columns, with the `free` ones orthonormalised in place if they are nearly dependent."""
    columns = problem.columns
    basis = find_basis(problem, free, context) if len(free) > 1 else None
    if basis is None or not basis.is_nearly_dependent:
        return columns
    kept, change = free[basis.kept], sp.eye(len(columns), format="lil")
    change[np.ix_(free, kept)] = basis.transform
    means, norms = columns.means.copy(), columns.norms.copy()
    means[kept] = columns.means[free] @ basis.transform
    norms[kept] = np.hypot(1, means[kept])
    coding = [*columns.coding, sp.csc_array(change)]
    return replace(columns, coding=coding, means=means, norms=norms, cancels=True, shared_block=None)
