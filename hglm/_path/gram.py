"""Tall least squares needs only its Gram matrix: any square root of it can stand in for the data."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf

from hglm._core import tuning
from hglm._design.base import mean_and_sd
from hglm._design.dense import DenseDesign
from hglm._path.columns import Columns
from hglm._path.groups import Spread
from hglm._path.prepare import (
    Description,
    NullModel,
    Prepared,
    check_finite,
    complete,
    least_squares,
    response_scale,
    root_mean_squares,
)
from hglm._path.routes import decide
from hglm._path.steps import intercept_only

if TYPE_CHECKING:
    from hglm._design import Workers
    from hglm._path.problem import Problem
    from hglm._path.subproblem import Context
    from hglm._typing import Floats, Indices


class Grams(NamedTuple):
    """Weighted Gram matrices of [X, y - offset, 1], about `origin`, one for each group of rows."""

    origin: Floats
    matrices: Floats


def gram_pays(problem: Problem, context: Context) -> bool:
    design, settings = problem.design, context.settings
    n, p = design.shape
    if not problem.family.least_squares or p > design.gram_columns:
        return False
    pays = n >= tuning.GRAM_ROWS_PER_COLUMN * p
    if design.in_memory:
        is_long = settings.lambdas is None or len(settings.lambdas) > tuning.GRAM_FEW_LAMBDAS
        needs_most = p <= tuning.GRAM_ALWAYS_PAYS or (is_long and settings.dfmax is None)
        pays = pays and needs_most and n * p >= tuning.GRAM_FEWEST_ENTRIES
    return decide(context.routes.gram, pays)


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
    matrices = problem.design.grams(center, extra, None if is_uniform else weights, groups, workers)
    return Grams(np.concatenate([center, y_origin]), matrices * (weights[0] if is_uniform else 1))


def prepare_gram(
    problem: Problem, origin: Floats, gram: Floats, observations: int, context: Context
) -> Prepared | None:
    """Prepare to solve on at most p + K + 1 made-up rows that have the same cross products as the data.

    Return None if an unpenalised fit is wanted, and squaring the condition number would cost it its accuracy.
    """
    p, settings = problem.design.shape[1], context.settings
    total_weight = float(gram[-1, -1])
    first, second = gram[:-1, -1] / total_weight, gram[:-1, :-1] / total_weight
    precision = np.append(np.full(p, problem.design.precision), np.zeros(len(first) - p))
    mean, sd = mean_and_sd(origin, first, np.diagonal(second), precision)
    check_finite(sd[:p])
    inverse_sd = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
    second -= np.outer(first, first)
    second *= inverse_sd
    second *= inverse_sd[:, None]
    triangle, order, rank, _ = dpstrf(second.T, overwrite_a=True)
    if settings.relax or (settings.lambdas is not None and settings.lambdas[-1] == 0):
        least_pivot = triangle[rank - 1, rank - 1] if rank == np.count_nonzero(sd) else 0
        if least_pivot**2 * tuning.LARGEST_CONDITION < 1:
            return None
    rows = np.zeros((rank + 1, len(sd)), order="F")
    rows[:rank, order - 1] = np.triu(triangle[:rank])
    rows *= sd
    rows[rank] = 0 if problem.intercept else mean

    y_scale = response_scale(sd[p:]) if problem.standardize_response else np.ones(len(sd) - p)
    y, zeros = rows[:, p:] / y_scale, np.zeros(p)
    datafit = least_squares(problem, y, np.ones(rank + 1), False, observations, y_scale)
    y_center = mean[p:] if problem.intercept else np.zeros(len(y_scale))
    null = NullModel(datafit, intercept_only(np.zeros(len(y_scale))), y.T, y_center, y_scale)
    factor = 1 / root_mean_squares(sd[:p], rows[rank, :p])
    columns = Columns(DenseDesign(rows[:, :p]), zeros, factor, np.ones(p), zeros, label="Gram matrix")
    spread = Spread(np.append(np.ones(rank), 0), zeros, sd[:p], rows[rank, :p])
    description = Description(mean[:p] if problem.intercept else zeros, mean[:p], sd[:p], total_weight)
    return complete(problem, null, columns, spread, description, None, context)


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
