"""The unpenalised fit of a few columns, under a canonical link."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, lapack
from scipy.special import expit

from hglm._resources import available_memory

if TYPE_CHECKING:
    from hglm._design import Workers
    from hglm._path.problem import Problem
    from hglm._typing import Floats, Indices

# A column is spanned by others if they leave less than this share of its variance.
SPANNED_BELOW = 1e-10
MOST_NEWTON_STEPS, MOST_HALVINGS = 100, 60
# Of a step's largest change in eta. A long one may overshoot; after a short one comes its square.
LONG_STEP, SETTLED_BELOW = 0.1, 1e-7
TABLES_HELD = 4  # copies of the gathered columns, at the peak


def _logistic(eta: Floats) -> tuple[Floats, Floats]:
    return expit(eta), expit(eta) * expit(-eta)


class Canonical(NamedTuple):
    """A family whose curvature in eta is its variance."""

    link: str
    mean_and_variance: Callable[[Floats], tuple[Floats, Floats]]
    least: float  # of the response
    most: float


FAMILIES = {
    "gaussian": Canonical("identity", lambda eta: (eta, np.ones_like(eta)), -np.inf, np.inf),
    "binomial": Canonical("logit", _logistic, 0, 1),
    "poisson": Canonical("log", lambda eta: (np.exp(eta), np.exp(eta)), 0, np.inf),
}


class SeparationError(Exception):
    """The likelihood rises without end along some columns."""

    def __init__(self, columns: Indices) -> None:
        self.columns = columns


class SpannedError(Exception):
    """A column is a combination of others."""

    def __init__(self, column: int, others: Indices) -> None:
        self.column, self.others = column, others


class Refit(NamedTuple):
    """Vectors have an entry for every row, and 0 where there is no weight."""

    columns: Indices  # the controls that others do not span, then the targets
    table: Floats  # the rows with weight of any intercept and those columns, standardised
    scales: Floats  # what each of the columns was divided by
    coefficients: Floats  # of the columns, on the scale of the data
    scores: Floats  # weight times residual, for weights that sum to 1
    curvature: Floats  # weight times variance


def _standardised(problem: Problem, columns: Indices, workers: Workers) -> tuple[Floats, Floats]:
    """Return any intercept and the columns, on the rows that have weight; and the columns' scales."""
    n, first = problem.weights.size, int(problem.intercept)
    needed = TABLES_HELD * 8 * n * len(columns)
    if needed > available_memory():
        raise MemoryError(
            f"the unpenalised fit of {len(columns):,} columns on {n:,} rows needs {needed / 1e9:.1f} GB, "
            "more than there is; use fewer rows or columns"
        )
    rows = np.flatnonzero(problem.weights)
    shares = problem.weights[rows] / problem.weights.sum()
    table = np.ones((rows.size, first + len(columns)), order="F")
    if len(columns):
        order = np.argsort(columns)
        table[:, first + order] = problem.design.gather(columns[order], workers)[rows]
    values = table[:, first:]
    if problem.intercept:
        values -= values[shares.argmax()].copy()  # so that a constant becomes exactly 0
        values -= shares @ values
    scales = np.sqrt(np.einsum("i,ij,ij->j", shares, values, values))
    values /= np.where(scales > 0, scales, 1)
    return table, scales


def weighted_gram(table: Floats, weights: Floats) -> Floats:
    rooted = table * np.sqrt(weights)[:, None]
    return rooted.T @ rooted


def leading(columns: Indices, sizes: Floats) -> Indices:
    """Return the columns that matter in a combination, the largest first."""
    order = np.argsort(-np.abs(sizes).round(6), kind="stable")
    return columns[order[np.abs(sizes[order]) > 1e-3 * np.abs(sizes).max(initial=0)]]


def _independent(gram: Floats, columns: Indices, n_targets: int) -> Indices:
    """Return the positions of a basis of the controls, then of the targets, which must each add to it."""
    n_controls = len(columns) - n_targets
    kept = np.empty(0, dtype=np.intp)
    if n_controls:
        _, pivots, rank, _ = lapack.dpstrf(gram[:n_controls, :n_controls], tol=SPANNED_BELOW)
        kept = np.sort(pivots[:rank] - 1)
    kept = np.concatenate([kept, np.arange(n_controls, len(columns))])
    if n_targets:
        # The diagonal of a Cholesky factor is what the earlier columns leave of each.
        root, failed_at = lapack.dpotrf(gram[np.ix_(kept, kept)])
        left = root.diagonal() ** 2
        left[failed_at - 1 if failed_at else len(kept) :] = 0
        for place in np.flatnonzero(left[-n_targets:] < SPANNED_BELOW)[:1] + len(kept) - n_targets:
            before, target = kept[:place], kept[place]
            combination = np.linalg.solve(gram[np.ix_(before, before)], gram[before, target])
            raise SpannedError(int(columns[target]), leading(columns[before], combination))
    return kept


def _recedes(change: Floats, y: Floats, family: Canonical) -> bool:
    """Whether eta can move this way for ever and fit no row worse (Albert and Anderson 1984)."""
    slack = 1e-6 * np.abs(change).max()
    return not ((change > slack) & (y < family.most) | (change < -slack) & (y > family.least)).any()


def refit(problem: Problem, controls: Indices, targets: Indices, workers: Workers) -> Refit:
    """Return the fit of the controls and targets, by Newton's method. Redundant controls are left out."""
    family, first = FAMILIES[problem.family.name], int(problem.intercept)
    rows = np.flatnonzero(problem.weights)
    shares, y = problem.weights[rows] / problem.weights.sum(), problem.y[rows]
    offset = np.zeros_like(y) if problem.offset is None else problem.offset[rows]
    columns = np.concatenate([controls, targets])
    table, scales = _standardised(problem, columns, workers)
    kept = _independent(weighted_gram(table[:, first:], shares), columns, len(targets))
    if len(kept) < len(columns):
        table, columns, scales = table[:, np.r_[:first, first + kept]], columns[kept], scales[kept]

    loss, coefficients = problem.family.loss(y, shares), np.zeros(table.shape[1])
    if problem.intercept:
        coefficients[:1] = problem.family.initial_intercept(y, shares, offset)
    y, eta = y[:, 0], offset[:, 0] + table @ coefficients
    step, is_settled = np.zeros(table.shape[1]), not table.size
    for count in range(MOST_NEWTON_STEPS):
        workers.report()
        mean, variance = family.mean_and_variance(eta)
        if is_settled:
            scores, curvature = np.zeros((2, problem.weights.size))
            scores[rows], curvature[rows] = shares * (y - mean), shares * variance
            return Refit(columns, table, scales, coefficients[first:] / scales, scores, curvature)
        try:
            hessian = cho_factor(weighted_gram(table, shares * variance))
        except LinAlgError:
            break
        step = cho_solve(hessian, table.T @ (shares * (y - mean)))
        change, length = table @ step, 1.0
        if problem.family.least_squares:
            is_settled = count == 1  # a second step restores the accuracy that a Gram matrix loses
        elif np.abs(change).max() < LONG_STEP:
            is_settled = np.abs(change).max() < SETTLED_BELOW
        else:
            if _recedes(change, y, family):
                break
            before = loss.value(eta[:, None])
            while length > 0.5**MOST_HALVINGS and not loss.value((eta + length * change)[:, None]) <= before:
                length /= 2
        coefficients += length * step
        eta = eta + length * change
    raise SeparationError(leading(columns, step[first:]))
