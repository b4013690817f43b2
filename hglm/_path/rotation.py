"""Changes of basis for fits without sparsity: wide ridge, and ill-conditioned unpenalised fits."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from hglm._design.dense import DenseDesign
from hglm._path.scaled import UNPENALISED, Context, Scaled, Steps

if TYPE_CHECKING:
    from hglm._typing import Floats, Indices

MOST_ROWS = 2000  # for the eigendecomposition
WIDEST_SPREAD = 1e6  # of the columns' shares in the rows' Gram matrix
MOST_COLUMNS, MOST_ENTRIES = 1200, 1 << 26  # for the QR decomposition
LARGEST_CONDITION = 1e7  # of a Gram matrix that Newton steps handle well
RANK_TOL = 1e-12


class Rotation(NamedTuple):
    scaled: Scaled
    restore: Callable[[Steps], Steps]


def on_columns(scaled: Scaled, Z: Floats, terms: Floats) -> Scaled:
    """Return the same problem for other, standardised, columns."""
    other = replace(scaled, design=DenseDesign(Z), shared_block=None)
    other.center, other.factor, other.norms = np.zeros(Z.shape[1]), np.ones(Z.shape[1]), np.ones(Z.shape[1])
    other.set_terms(terms)
    return other


def standardised(scaled: Scaled, columns: Indices) -> Floats:
    return (scaled.design.gather(columns) - scaled.center[columns]) * scaled.factor[columns]


def has_limits(scaled: Scaled, columns: Indices) -> bool:
    return bool(np.isfinite(scaled.terms[2:, columns]).any())


def rotate_ridge(scaled: Scaled, context: Context) -> Rotation | None:
    """Ridge coefficients lie in the span of the rows, so n principal components can replace p columns.

    The rotation keeps the penalty and the gap as they are. Unpenalised columns come first, unchanged.
    """
    n = scaled.design.shape[0]
    free, ridge = np.flatnonzero(~scaled.penalised), np.flatnonzero(scaled.penalised & scaled.usable)
    if not n < len(ridge) or n > MOST_ROWS or scaled.terms[0, ridge].any() or has_limits(scaled, ridge):
        return None
    l2 = scaled.terms[1, ridge]
    if np.median(l2) > WIDEST_SPREAD * l2.min():
        return None
    factor = np.zeros_like(scaled.factor)
    factor[ridge] = scaled.factor[ridge] / np.sqrt(l2)
    gram, roots = scaled.design.row_gram(scaled.center, factor, context.workers), np.sqrt(scaled.weights)
    values, vectors = context.workers.wait_for(lambda: np.linalg.eigh(gram * np.outer(roots, roots)))
    kept = values > n * np.finfo(float).eps * values[-1]
    by_row = roots[:, None] * vectors[:, kept] / values[kept]
    terms = np.tile(np.array(UNPENALISED)[:, None], np.count_nonzero(kept))
    terms[1] = 1 / values[kept]
    Z = np.hstack([standardised(scaled, free), gram @ by_row])
    rotated = on_columns(scaled, Z, np.hstack([scaled.terms[:, free], terms]))
    factor[ridge] /= np.sqrt(l2)

    def restore(steps: Steps) -> Steps:
        count, _, responses = steps.coefficients.shape
        coefficients = steps.on(np.arange(Z.shape[1])).transpose(1, 0, 2).reshape(Z.shape[1], -1)
        beta = scaled.design.products(
            scaled.center, factor, by_row @ coefficients[len(free) :], context.workers
        )
        beta[free] = coefficients[: len(free)]
        records = steps.records.copy()
        records["screened"] = records["active"] = len(free) + len(ridge)
        by_step = beta.reshape(len(beta), count, responses).transpose(1, 0, 2)
        return Steps(records, np.arange(len(beta)), steps.intercepts, by_step)

    return Rotation(rotated, restore)


def span_rows(scaled: Scaled, context: Context) -> Rotation | None:
    """With more columns than rows, an unpenalised fit is not unique: this basis gives the smallest one."""
    ridge = copy(scaled)
    ridge.set_terms(
        np.where(scaled.usable, [0 * scaled.norms, scaled.norms**2, *scaled.terms[2:]], scaled.terms)
    )
    return rotate_ridge(ridge, context)


def is_well_conditioned(design: DenseDesign, scaled: Scaled, columns: Indices, context: Context) -> bool:
    center, ones = scaled.center, np.ones((len(scaled.weights), 1))
    (gram,) = design.grams(center, ones, scaled.weights, None, context.workers)
    factor = scaled.factor[columns]
    values = np.linalg.eigvalsh(gram[np.ix_(columns, columns)] * np.outer(factor, factor))
    return bool(values[0] * LARGEST_CONDITION > values[-1])


def orthogonalise(scaled: Scaled, columns: Indices, context: Context) -> Rotation | None:
    """Replace ill-conditioned columns by an orthonormal basis, so that their condition is not squared."""
    design, wait_for = scaled.design, context.workers.wait_for
    n, p = design.shape
    if not isinstance(design, DenseDesign) or not design.in_memory or has_limits(scaled, columns):
        return None
    if not 0 < len(columns) <= n or p > MOST_COLUMNS or n * p > MOST_ENTRIES:
        return None
    if is_well_conditioned(design, scaled, columns, context):
        return None
    Z = standardised(scaled, columns)
    square = wait_for(lambda: np.linalg.qr(Z * np.sqrt(scaled.weights)[:, None], mode="r"))
    triangle, order = qr(square, mode="r", pivoting=True)
    rank = int(np.count_nonzero(np.abs(np.diagonal(triangle)) > RANK_TOL * abs(triangle[0, 0])))
    transform = np.zeros((len(columns), rank))
    transform[order[:rank]] = solve_triangular(triangle[:rank, :rank], np.eye(rank))
    basis = wait_for(lambda: Z @ transform)

    def restore(steps: Steps) -> Steps:
        return Steps(steps.records, columns, steps.intercepts, transform @ steps.on(np.arange(rank)))

    return Rotation(on_columns(scaled, basis, np.tile(np.array(UNPENALISED)[:, None], rank)), restore)
