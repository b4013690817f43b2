"""Sandwich errors that hold in small samples: HC2, or CR2 with clusters, and their degrees of freedom.

Residuals are corrected for leverage, and the reference is Satterthwaite's t (Bell and McCaffrey 2002;
Imbens and Kolesar 2016). A GLM is treated as its last weighted least-squares step.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse import csr_array

from hglm.infer._refit import weighted_gram

if TYPE_CHECKING:
    from hglm._typing import Floats, Indices
    from hglm.infer._refit import Refit

FITTED_EXACTLY = 1 - 1e-7  # a leverage above this leaves no residual


class Errors(NamedTuple):
    """By target."""

    std_error: Floats
    df: Floats
    unseen: Floats  # the share of the variance that lies where every residual is 0, whatever the noise


def cluster_sums(clusters: Indices) -> csr_array:
    """Return the matrix that adds up rows by cluster."""
    return csr_array((np.ones(clusters.size), (clusters, np.arange(clusters.size))))


def _by_size(clusters: Indices) -> Iterator[Indices]:
    """Yield, for each size of cluster, a table of those clusters by their rows."""
    sizes = np.bincount(clusters)[clusters]
    order = np.lexsort([clusters, sizes])
    for rows in np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1):
        yield rows.reshape(-1, sizes[rows[0]])


def _corrected(influence: Floats, basis: Floats, clusters: Indices) -> tuple[Floats, Floats]:
    """Multiply each cluster's rows by ``(I - H)^(-1/2)``; also return the squares that this cannot reach."""
    corrected, unseen = influence.copy(), np.zeros(influence.shape[1])
    for rows in _by_size(clusters):
        if rows.shape[1] == 1:
            directions, leverage = np.ones((len(rows), 1, 1)), np.square(basis[rows]).sum(axis=2)
        else:
            directions, singular, _ = np.linalg.svd(basis[rows], full_matrices=False)
            leverage = singular**2
        parts = directions.transpose(0, 2, 1) @ influence[rows]
        is_exact = leverage > FITTED_EXACTLY
        unseen += np.square(parts[is_exact]).sum(axis=0)
        stretch = 1 / np.sqrt(np.where(is_exact, np.inf, 1 - leverage))
        corrected[rows] += directions @ ((stretch - 1)[:, :, None] * parts)
    return corrected, unseen


def sandwich(fit: Refit, n_targets: int, rows: Indices, clusters: Indices | None) -> Errors:
    """Return the errors of a fit's last columns. `rows` are those that have weight."""
    clusters = np.arange(rows.size) if clusters is None else clusters[rows]
    roots = np.sqrt(fit.curvature[rows])
    residuals = np.divide(fit.scores[rows], roots, out=np.zeros(rows.size), where=roots > 0)
    factor = cholesky(weighted_gram(fit.table, fit.curvature[rows]))
    inverse = solve_triangular(factor, np.eye(len(factor)))
    basis = fit.table @ inverse
    basis *= roots[:, None]
    influence = basis @ inverse[-n_targets:].T  # an estimate's error is its column times the rows' noise
    corrected, unseen = _corrected(influence, basis, clusters)

    sums = cluster_sums(clusters)
    variance = np.square(sums @ (corrected * residuals[:, None])).sum(axis=0)
    df = np.ones(n_targets)
    for target, column in enumerate(corrected.T):
        # tr(B)^2 / tr(B^2), where B = diag(own) - shared shared' is never formed.
        own, shared = sums @ column**2, sums @ (basis * column[:, None])
        lengths = np.square(shared).sum(axis=1)
        square = own @ own - 2 * own @ lengths + np.square(shared.T @ shared).sum()
        if square > 0:
            df[target] = max((own.sum() - lengths.sum()) ** 2 / square, 1)
    return Errors(np.sqrt(variance) / fit.scales[-n_targets:], df, unseen / np.square(influence).sum(axis=0))
