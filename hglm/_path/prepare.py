"""From the user's problem to the solver's: standardisation, the penalty's weights, and the null model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hglm._core.columns import first_not_finite, largest_ratio, penalty_terms, root_mean_squares
from hglm._core.stretch import RECORD, current_fit
from hglm._path.problem import NonFiniteColumnError
from hglm._path.scaled import Context, Packed, Scaled, Steps

if TYPE_CHECKING:
    from hglm._core.block import Block
    from hglm._path.problem import Problem
    from hglm._typing import Floats, Indices

NULL_TOL = 1e-10  # lambda_max, and with it the whole grid, rests on the null model
NO_COLUMNS = np.empty(0, dtype=np.intp)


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
    block: Block


@dataclass(slots=True)
class Prepared:
    scaled: Scaled
    units: Units
    null: Steps  # the fit of the intercept and the unpenalised columns
    slopes: Floats  # (p, K), at that fit
    grid_top: float  # glmnet's lambda_max, which is finite for ridge too
    lambda_max: float  # from here upwards, the null model is the solution
    total_weight: float
    sd: Floats


def ridge_scale(problem: Problem, null_loss: float) -> float:
    """glmnet divides a single gaussian response by its spread, which leaves a mark on the ridge term."""
    is_gaussian = problem.family.least_squares and not problem.family.grouped
    return float(np.sqrt(2 * null_loss)) if is_gaussian and null_loss > 0 else 1.0


def check_finite(sd: Floats) -> None:
    column = first_not_finite(sd)
    if column is not None:
        raise NonFiniteColumnError(column)


def residual_norm(residual: Floats, weights: Floats) -> float:
    """The norm of a (K, n) residual that is dual to the weighted one."""
    inverse = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
    return float(np.sqrt(np.vdot(residual * inverse, residual)))


def fit_unpenalised(
    scaled: Scaled, columns: Indices, start: Steps, context: Context
) -> tuple[Steps, Floats, float]:
    """Return the fit of the intercept and some unpenalised columns, its residual and its loss."""
    packed = Packed(scaled, columns, replace(context, meter=context.meter.unlimited()))
    packed.start(start)
    residual, loss = current_fit(packed.solver)
    if len(packed.table) and loss > 0:
        packed.solver.set_units(loss, residual_norm(residual, scaled.weights))
        start = packed.solve_at_zero(NULL_TOL)
        residual, loss = current_fit(packed.solver)
    return start, residual, loss


def is_constant(y: Floats, weights: Floats) -> bool:
    return not (y != y[weights.argmax()]).any(axis=1) @ weights


def intercept_only(intercepts: Floats) -> Steps:
    return Steps(np.zeros(1, dtype=RECORD), NO_COLUMNS, intercepts[None], np.empty((1, 0, len(intercepts))))


def response_scale(sd: Floats) -> Floats:
    return np.where(sd > 0, sd, 1)


class NullModel(NamedTuple):
    """The intercept-only fit, in a problem that has no columns yet."""

    scaled: Scaled
    steps: Steps
    residual: Floats  # (K, n)
    y_center: Floats
    y_scale: Floats


def null_model(problem: Problem, weights: Floats, context: Context) -> NullModel:
    family, y, offset = problem.family, problem.y, problem.offset
    responses = family.n_responses(y)
    intercepts = y_center = np.zeros(responses)
    y_scale = y_center + 1
    if family.least_squares:
        y, offset = y if offset is None else y - offset, None
        origin = y[weights.argmax()]
        mean = origin + np.dot(weights, y - origin)
        if problem.standardize_response:
            y_scale = response_scale(np.sqrt(weights @ (y - mean) ** 2))
        y_center = mean if problem.intercept else y_center
        y = (y - y_center) / y_scale
    elif problem.intercept:
        intercepts = np.asarray(family.initial_intercept(y, weights, offset), dtype=float)
    scaled = Scaled(
        problem.design,
        family.loss(y, weights),
        weights,
        offset,
        problem.intercept,
        family.grouped,
        observations=int(np.count_nonzero(weights)),
        limit_scale=1 / y_scale,
    )
    steps = intercept_only(intercepts)
    if family.least_squares:
        residual = np.multiply(y.T, weights, order="C")
        scaled.null_loss = float(np.vdot(residual, y.T)) / 2
        scaled.slope_scale = (2 * scaled.null_loss) ** 0.5
    elif problem.intercept and offset is None and is_constant(y, weights):  # a fold with one class, say
        residual, scaled.null_loss = np.zeros((responses, len(y))), 0
    else:
        steps, residual, scaled.null_loss = fit_unpenalised(scaled, NO_COLUMNS, steps, context)
        scaled.slope_scale = residual_norm(residual, weights)
    return NullModel(scaled, steps, residual, y_center, y_scale)


def prepare_rows(problem: Problem, context: Context, shared: SharedColumns | None = None) -> Prepared:
    """Prepare to solve on the data itself. This makes one pass over X, which also gives the first slopes."""
    design, total_weight = problem.design, float(problem.weights.sum())
    null = null_model(problem, problem.weights / total_weight, context)
    scaled = null.scaled
    mean, sd, product = design.moments(scaled.weights, null.residual[0], context.workers)
    check_finite(sd)
    may_center = problem.intercept or not problem.family.has_intercept  # Cox's baseline absorbs any shift
    scaled.center = design.affordable_center(mean, sd) if may_center else np.zeros(len(mean))
    sizes = root_mean_squares(sd, mean, scaled.center)
    scaled.factor = 1 / sizes
    if shared is not None and suits(shared, scaled, sd):
        scaled.center, scaled.factor, scaled.shared_block = shared
        sizes = root_mean_squares(sd, mean, scaled.center)
    scaled.norms = sizes * scaled.factor
    slopes = None
    if scaled.loss.responses == 1:
        if not may_center:  # otherwise the residuals sum to 0
            product += mean * null.residual.sum()
        slopes = (product * scaled.factor)[:, None]
    return complete(problem, null, scaled.center * problem.intercept, slopes, sd, total_weight, context)


def suits(shared: SharedColumns, scaled: Scaled, sd: Floats) -> bool:
    """Whether columns standardised on all the rows are still well scaled on a fold's."""
    is_near = (np.abs(shared.center - scaled.center) * scaled.factor < 10) & (
        shared.factor > scaled.factor / 100
    )
    return bool(is_near[sd > 0].all())


def complete(
    problem: Problem,
    null: NullModel,
    center: Floats,
    slopes: Floats | None,
    sd: Floats,
    total_weight: float,
    context: Context,
) -> Prepared:
    """Set the penalty, bring the unpenalised columns into the null model, and find where the grid starts."""
    scaled, steps, residual = null.scaled, null.steps, null.residual
    terms = penalty_terms(problem, sd, scaled.factor, ridge_scale(problem, scaled.null_loss))
    scaled.set_terms(terms[:4])
    if scaled.null_loss > 0 and np.count_nonzero(scaled.penalised) < len(sd):
        steps, residual, _ = fit_unpenalised(scaled, np.flatnonzero(~scaled.penalised), steps, context)
        slopes = None
    if slopes is None:
        slopes = scaled.design.products(scaled.center, scaled.factor, residual.T, context.workers)
    top = largest_ratio(slopes, terms[4], scaled.grouped)
    units = Units(center, scaled.factor, null.y_center, null.y_scale)
    # Limits can only put the true lambda_max lower, and any upper bound on it will do.
    lambda_max = top / problem.alpha if problem.alpha > 0 else np.inf
    return Prepared(
        scaled, units, steps, slopes, top / max(problem.alpha, 1e-3), lambda_max, total_weight, sd
    )
