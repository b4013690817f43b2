"""Sandwich errors that hold in small samples: HC2, or CR2 with clusters, and their degrees of freedom.

Residuals are corrected for leverage, and the reference is Satterthwaite's t (Bell and McCaffrey 2002).
With clusters, its degrees of freedom are those under a random intercept (Imbens and Kolesar 2016), and the
variance is scaled to be unbiased under it too: CR2 alone is too small when the rows of a few clusters are
much alike. A GLM is treated as its last weighted least-squares step.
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
LEAST_OWN_NOISE = 0.01  # of a residual's variance, however alike the rows of a cluster are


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


def _shared_variance(residuals: Floats, roots: Floats, sums: csr_array) -> float:
    """Estimate the variance of a shift in eta that a cluster's rows share, in units of a row's own noise."""
    pairs = np.square(sums @ roots**2).sum() - np.sum(roots**4)
    if pairs <= 1e-9 * np.sum(roots**4):
        return 0.0
    scores, total = roots * residuals, np.mean(residuals**2)
    shared = max((np.square(sums @ scores).sum() - scores @ scores) / pairs, 0)
    return float(shared / max(total - shared * np.mean(roots**2), LEAST_OWN_NOISE * total))


def _traces(diagonal: Floats, left: Floats, middle: Floats) -> tuple[float, float]:
    """Return tr(B) and tr(B^2), for ``B = diag(diagonal) + left middle left'``, without forming B."""
    added, inner = np.einsum("ij,ij->i", left @ middle, left), middle @ (left.T @ left)
    return (diagonal + added).sum(), diagonal @ (diagonal + 2 * added) + np.sum(inner * inner.T)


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
    shared, df, one = _shared_variance(residuals, roots, sums), np.ones(n_targets), np.eye(len(factor))
    shifts = sums @ (basis * roots[:, None]) if shared else None
    for target, column in enumerate(corrected.T):
        # B is the covariance of the clusters' terms in the sandwich, if a shift is all that their rows share.
        diagonal, left, middle = sums @ column**2, sums @ (basis * column[:, None]), -one
        true = np.square(influence[:, target]).sum()
        if shifts is not None:
            totals = sums @ (roots * column)
            diagonal, left = diagonal + shared * totals**2, np.hstack([left, totals[:, None] * shifts])
            middle = np.block([[shared * shifts.T @ shifts - one, -shared * one], [-shared * one, 0 * one]])
            true += shared * np.square(sums @ (roots * influence[:, target])).sum()
        expected, square = _traces(diagonal, left, middle)
        if expected > 0 and square > 0:
            df[target] = max(expected**2 / square, 1)
            variance[target] *= true / expected  # 1 where the rows share nothing
    return Errors(np.sqrt(variance) / fit.scales[-n_targets:], df, unseen / np.square(influence).sum(axis=0))
