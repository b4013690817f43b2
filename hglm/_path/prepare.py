"""From the user's problem to the solver's: standardisation, the penalty's weights, and the null model."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hglm._core import tuning
from hglm._core.penalty.entries import entry_lambdas
from hglm._design.coding import encode
from hglm._path.columns import Columns
from hglm._path.groups import Grouping, Spread, group_columns
from hglm._path.problem import NonFiniteColumnError
from hglm._path.rotation import separate_unpenalised
from hglm._path.steps import NO_COLUMNS, Steps, intercept_only
from hglm._path.subproblem import Context, Datafit, Standardised
from hglm._path.unpenalised import held_finite, solve_at_zero
from hglm._path.weights import PenaltyWeights, column_weights

if TYPE_CHECKING:
    from hglm._core.matrix.block import Block
    from hglm._design import Design
    from hglm._path.problem import Problem
    from hglm._typing import Floats, Indices

LEAST_GRID_ALPHA = 1e-3  # glmnet's, so that ridge has a first lambda


class Units(NamedTuple):
    """beta = b * factor * y_scale, and a0 = y_center + a * y_scale - center'beta."""

    center: Floats
    factor: Floats
    y_center: Floats
    y_scale: Floats


class SharedColumns(NamedTuple):
    """All the columns, packed once for every fold."""

    center: Floats
    factor: Floats
    block: Callable[[bool], Block]


class NullModel(NamedTuple):
    """The intercept-only fit."""

    datafit: Datafit
    steps: Steps
    residual: Floats  # (K, n)
    y_center: Floats
    y_scale: Floats


class Description(NamedTuple):
    """What a route finds out about the user's columns."""

    center: Floats  # that the intercept makes up for
    mean: Floats
    sd: Floats
    total_weight: float


class Prepared(NamedTuple):
    standardised: Standardised
    units: Units
    description: Description
    grouping: Grouping | None
    intercepts: Steps
    null: Steps  # the fit of the intercept and the unpenalised columns
    unbounded: Indices  # those of them that have no finite optimum
    entry_lambdas: Floats  # at that fit
    grid_top: float  # glmnet's lambda_max, which is finite for ridge too
    lambda_max: float  # from here upwards, the null model is the solution


def check_finite(sd: Floats) -> None:
    if not np.isfinite(sd).all():
        raise NonFiniteColumnError(int(np.isfinite(sd).argmin()))


def root_mean_squares(sd: Floats, mean: Floats) -> Floats:
    """Return the size of each column; a constant column's is never 0."""
    return np.where(sd == 0, np.maximum(np.abs(mean), 1), np.hypot(sd, mean) if mean.any() else sd)


def residual_norm(residual: Floats, weights: Floats) -> float:
    """The norm of a (K, n) residual that is dual to the weighted one."""
    inverse = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
    return float(np.sqrt(np.vdot(residual * inverse, residual)))


def response_scale(sd: Floats) -> Floats:
    return np.where(sd > 0, sd, 1)


def least_squares(
    problem: Problem, y: Floats, weights: Floats, intercept: bool, rows: int, y_scale: Floats
) -> Datafit:
    """Return the datafit of a response that has been centred and scaled."""
    null_loss = float(np.vdot(y * weights[:, None], y)) / 2
    loss = problem.family.loss(y, weights)
    return Datafit(loss, weights, None, intercept, rows, 1 / y_scale, null_loss, (2 * null_loss) ** 0.5)


def null_model(problem: Problem, weights: Floats, context: Context) -> NullModel:
    family, y, offset, rows = problem.family, problem.y, problem.offset, int(np.count_nonzero(weights))
    zeros = np.zeros(family.n_responses(y))
    ones = zeros + 1
    if family.least_squares:
        y = y if offset is None else y - offset
        origin = y[weights.argmax()]
        mean = origin + np.dot(weights, y - origin)
        y_scale = response_scale(np.sqrt(weights @ (y - mean) ** 2)) if problem.standardize_response else ones
        y_center = mean if problem.intercept else zeros
        y = (y - y_center) / y_scale
        datafit = least_squares(problem, y, weights, problem.intercept, rows, y_scale)
        return NullModel(
            datafit, intercept_only(zeros), np.multiply(y.T, weights, order="C"), y_center, y_scale
        )

    intercepts = (
        np.asarray(family.initial_intercept(y, weights, offset), float) if problem.intercept else zeros
    )
    loss, steps = family.loss(y, weights), intercept_only(intercepts)
    if problem.intercept and offset is None and not (y != y[weights.argmax()]).any(axis=1) @ weights:
        value, residual = 0.0, np.zeros((len(zeros), len(y)))  # a fold with one class, say
    else:
        eta = np.broadcast_to(intercepts if offset is None else intercepts + offset, (len(y), len(zeros)))
        value, residual = loss.value(eta), np.ascontiguousarray(loss.derivatives(eta)[0].T)
    datafit = Datafit(
        loss, weights, offset, problem.intercept, rows, ones, value, residual_norm(residual, weights)
    )
    is_optimal = np.abs(residual.sum(axis=1)).max() <= tuning.NOISE * datafit.residual_scale
    if problem.intercept and value > 0 and not is_optimal:
        empty = Standardised(
            datafit, Columns.of(np.empty((len(y), 0)), ""), PenaltyWeights.ridge(np.empty(0))
        )
        steps, (_, residual, value), *_ = solve_at_zero(
            empty, NO_COLUMNS, steps, tuning.NULL_TOL, context.unlimited()
        )
        datafit = datafit._replace(null_loss=value, residual_scale=residual_norm(residual, weights))
    return NullModel(datafit, steps, residual, zeros, ones)


def may_center(problem: Problem) -> bool:
    """Whether the model can make up for a shift of a column, as an intercept or Cox's baseline does."""
    return problem.intercept or not problem.family.has_intercept


def standardisation(design: Design, mean: Floats, sd: Floats, centers: bool) -> tuple[Floats, Floats]:
    """Return what to centre the columns on, and to multiply them by."""
    center = design.affordable_center(mean, sd) if centers else np.zeros(len(mean))
    return center, 1 / root_mean_squares(sd, mean - center)


def suits(shared: SharedColumns, center: Floats, factor: Floats, sd: Floats) -> bool:
    """Whether columns standardised on all the rows are still well scaled on a fold's."""
    is_near = np.abs(shared.center - center) * factor < tuning.SHARED_SHIFT
    return bool((is_near & (shared.factor * tuning.SHARED_SCALE > factor))[sd > 0].all())


def prepare_rows(problem: Problem, context: Context, shared: SharedColumns | None = None) -> Prepared:
    """Prepare to solve on the data itself. Its one pass over X also gives the first correlations."""
    design, total_weight, centers = problem.design, float(problem.weights.sum()), may_center(problem)
    null = null_model(problem, problem.weights / total_weight, context)
    mean, sd, product = design.moments(null.datafit.weights, null.residual[0], context.workers)
    check_finite(sd)
    (center, factor), block = standardisation(design, mean, sd, centers), None
    if shared is not None and suits(shared, center, factor, sd):
        center, factor, block = shared
    means = (mean - center) * factor if centers else np.zeros(len(mean))
    norms = root_mean_squares(sd, mean - center) * factor
    columns = Columns(design, center, factor, norms, means, shared_block=block)
    correlations = None
    if len(null.residual) == 1:  # if the model can centre, the residuals sum to 0
        correlations = ((product if centers else product + mean * null.residual.sum()) * factor)[:, None]
    description = Description(center if problem.intercept else np.zeros(len(mean)), mean, sd, total_weight)
    spread = Spread(null.datafit.weights, mean, sd, mean - center)
    return complete(problem, null, columns, spread, description, correlations, context)


def complete(
    problem: Problem,
    null: NullModel,
    columns: Columns,
    spread: Spread,
    description: Description,
    correlations: Floats | None,
    context: Context,
) -> Prepared:
    """Set the penalty, bring the unpenalised columns into the null model, and find where the grid starts."""
    datafit, steps, residual, unbounded = null.datafit, null.steps, null.residual, NO_COLUMNS
    units = Units(description.center, columns.factor, null.y_center, null.y_scale)
    # glmnet divides a single gaussian response by its spread, which leaves a mark on the ridge term.
    is_gaussian = problem.family.least_squares and not problem.family.grouped
    ridge_scale = datafit.residual_scale if is_gaussian and datafit.null_loss > 0 else 1.0
    grouping = group_columns(problem, columns, spread, ridge_scale, context.workers)
    if grouping is None:
        penalty = column_weights(problem, spread.sd, columns.factor, ridge_scale)
    else:
        columns, penalty = grouping.columns, grouping.weights
        correlations = None if correlations is None else encode(columns.coding, correlations)
    standardised = Standardised(datafit, columns, penalty)
    if datafit.null_loss > 0 and not penalty.penalised.all():
        free, unlimited = np.flatnonzero(~penalty.penalised), context.unlimited()
        columns = separate_unpenalised(standardised, free, context)
        standardised = standardised._replace(columns=columns)
        fit = solve_at_zero(standardised, free, steps, tuning.NULL_TOL, unlimited)
        fit = held_finite(fit, standardised, free, steps, tuning.NULL_TOL, unlimited)
        standardised, correlations = standardised._replace(penalty=fit.penalty), None
        steps, residual, unbounded = fit.steps, fit.fitted.residual, fit.unbounded
    if correlations is None:
        correlations = columns.products(residual.T, context.workers)
    # As in glmnet, the grid ignores limits. They can only put the true lambda_max lower.
    lasso = penalty.as_lasso()
    entries = entry_lambdas(np.ascontiguousarray(correlations)[:, None], 0, 0, 0, lasso)
    top = float(entries.max(initial=0))
    grid_top, lambda_max = (
        top / max(problem.alpha, LEAST_GRID_ALPHA),
        top / problem.alpha if problem.alpha else np.inf,
    )
    return Prepared(
        standardised,
        units,
        description,
        grouping,
        null.steps,
        steps,
        unbounded,
        entries,
        grid_top,
        lambda_max,
    )
