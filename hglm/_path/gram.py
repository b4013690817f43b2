"""Tall least squares needs only its Gram matrix: any square root of it can stand in for the data."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf

from hglm._core.columns import centre_moments, root_mean_squares
from hglm._design.dense import DenseDesign
from hglm._design.piecewise import PiecewiseDesign
from hglm._path.prepare import NullModel, Prepared, check_finite, complete, intercept_only, response_scale
from hglm._path.scaled import Context, Scaled

if TYPE_CHECKING:
    from hglm._design import Workers
    from hglm._path.problem import Problem, Settings
    from hglm._typing import Floats, Indices

ALWAYS_PAYS = 300  # columns; a Gram matrix of these costs a few passes
MOST_COLUMNS = 2000
FEWEST_ENTRIES = 10_000


class Grams(NamedTuple):
    """Weighted Gram matrices of [X, y - offset, 1], about `origin`, one for each group of rows."""

    origin: Floats
    matrices: Floats


def gram_pays(problem: Problem, settings: Settings) -> bool:
    n, p = problem.design.shape
    if not problem.family.least_squares or problem.design.is_sparse or n < 2 * p:
        return False
    if not problem.design.in_memory:
        return p <= MOST_COLUMNS
    if n * p < FEWEST_ENTRIES or (settings.lambdas is not None and settings.lambdas[-1] == 0):
        return False  # squaring the condition number would cost an unpenalised fit its accuracy
    is_whole_path = settings.dfmax is None and (settings.lambdas is None or len(settings.lambdas) > 10)
    return p <= (MOST_COLUMNS if is_whole_path else ALWAYS_PAYS)


def measure_grams(problem: Problem, groups: Indices | None, workers: Workers) -> Grams:
    y, weights = problem.y, problem.weights
    y = y if problem.offset is None else y - problem.offset
    is_uniform = weights.min() == weights.max()
    present = None if is_uniform else np.flatnonzero(weights)
    sample = np.arange(5) * (len(weights if present is None else present) - 1) // 4
    sample = sample if present is None else present[sample]
    center, y_origin = problem.design.origin(sample), np.sort(y[sample], axis=0)[2]
    extra = np.ones((len(y), y.shape[1] + 1))
    np.subtract(y, y_origin, out=extra[:, :-1])
    assert isinstance(problem.design, PiecewiseDesign)
    matrices = problem.design.grams(center, extra, None if is_uniform else weights, groups, workers)
    return Grams(np.concatenate([center, y_origin]), matrices * (weights[0] if is_uniform else 1))


def prepare_gram(problem: Problem, origin: Floats, gram: Floats, context: Context) -> Prepared:
    """Prepare to solve on at most p + K + 1 made-up rows that have the same cross products as the data."""
    p = problem.design.shape[1]
    total_weight = float(gram[-1, -1])
    first, second = gram[:-1, -1] / total_weight, gram[:-1, :-1] / total_weight
    mean, sd, _ = centre_moments(origin, np.array([first, np.diagonal(second), first]), 0)
    check_finite(sd[:p])
    inverse_sd = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
    triangle, order, rank, _ = dpstrf((second - np.outer(first, first)) * np.outer(inverse_sd, inverse_sd))
    rows = np.zeros((rank + 1, len(sd)), order="F")
    rows[:rank, order - 1] = np.triu(triangle[:rank])
    rows *= sd
    rows[rank] = 0 if problem.intercept else mean

    y_scale = response_scale(sd[p:]) if problem.standardize_response else np.ones(len(sd) - p)
    y, weights = rows[:, p:] / y_scale, np.ones(rank + 1)
    null_loss = float(np.vdot(y, y)) / 2
    scaled = Scaled(
        DenseDesign(rows[:, :p]),
        problem.family.loss(y, weights),
        weights,
        offset=None,
        intercept=False,
        grouped=problem.family.grouped,
        observations=problem.design.shape[0],
        limit_scale=1 / y_scale,
        null_loss=null_loss,
        slope_scale=(2 * null_loss) ** 0.5,
    )
    scaled.center, scaled.norms = np.zeros(p), np.ones(p)
    scaled.factor = 1 / root_mean_squares(sd[:p], rows[rank, :p], scaled.center)
    null = NullModel(
        scaled, intercept_only(np.zeros(len(y_scale))), y.T, mean[p:] * problem.intercept, y_scale
    )
    return complete(problem, null, mean[:p] * problem.intercept, None, sd[:p], total_weight, context)


def squared_error(origin: Floats, gram: Floats, a0: Floats, betas: list[Floats]) -> Floats:
    """Return the weighted mean squared error on a Gram matrix's rows, summed over the responses."""
    p, steps = betas[0].shape
    total = np.zeros(steps)
    for k, beta in enumerate(betas):
        residual = np.zeros((len(gram), steps))  # as a combination of the Gram matrix's columns
        residual[:p], residual[p + k] = -beta, 1
        residual[-1] = origin[p + k] - a0[k] - origin[:p] @ beta
        total += np.einsum("js,js->s", residual, gram @ residual)
    return np.maximum(total, 0) / gram[-1, -1]
