"""From the user's problem to the solver's: standardisation, the penalty's weights, and the null model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hglm._core.stretch import RECORD, current_state, solve_stretch
from hglm.path.problem import NonFiniteColumnError
from hglm.path.scaled import FIXED_AT_ZERO, Context, Scaled, Steps

if TYPE_CHECKING:
    from hglm._core.block import Block
    from hglm._typing import Floats, Indices
    from hglm.path.problem import Problem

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


@dataclass(frozen=True)
class Prepared:
    scaled: Scaled
    units: Units
    null: Steps  # the fit of the intercept and the unpenalised columns
    slopes: Floats  # (p, K), at that fit
    grid_top: float  # glmnet's lambda_max
    total_weight: float
    sd: Floats


def ridge_scale(problem: Problem, null_loss: float) -> float:
    """glmnet divides a single gaussian response by its spread, which leaves a mark on the ridge term."""
    is_gaussian = problem.family.least_squares and not problem.family.grouped
    return float(np.sqrt(2 * null_loss)) if is_gaussian and null_loss > 0 else 1.0


def relative_penalty(problem: Problem) -> Floats:
    factor = np.where(problem.excluded, 1.0, problem.penalty_factor)
    total = factor.sum()
    return factor * (len(factor) / total) if total > 0 else factor


def check_finite(sd: Floats) -> None:
    if not np.isfinite(sd).all():
        raise NonFiniteColumnError(int(np.flatnonzero(~np.isfinite(sd))[0]))


def penalty_terms(problem: Problem, sd: Floats, factor: Floats, null_loss: float) -> Floats:
    unit = sd * factor if problem.standardize else factor  # of the penalised coefficient, for b = 1
    weight = relative_penalty(problem) * unit
    terms = np.empty((4, len(sd)))
    terms[0] = problem.alpha * weight
    terms[1] = (1 - problem.alpha) / ridge_scale(problem, null_loss) * weight * unit
    terms[2], terms[3] = problem.lower / factor, problem.upper / factor
    terms[:, (sd == 0) | problem.excluded | (problem.lower == problem.upper)] = np.array(FIXED_AT_ZERO)[:, None]
    return terms


def column_factor(sd: Floats, offcenter: Floats) -> Floats:
    """What brings a column to a root mean square of 1, if its mean is left `offcenter`."""
    return 1 / np.where(sd > 0, np.hypot(sd, offcenter), np.maximum(np.abs(offcenter), 1))


def residual_norm(residual: Floats, weights: Floats) -> Floats:
    """The norm that is dual to the weighted one, over the last two axes: responses and rows."""
    inverse = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
    return np.sqrt(np.einsum("...kn,...kn,n->...", residual, residual, inverse))


def fit_unpenalised(scaled: Scaled, columns: Indices, start: Steps, context: Context) -> tuple[Steps, Floats, float]:
    """Return the fit of the intercept and some unpenalised columns, its residual and its loss."""
    unlimited = replace(context, meter=context.meter.unlimited())
    solver = scaled.solver(columns, unlimited)
    scaled.start(solver, columns, start)
    variables, _, residual, loss = current_state(solver)
    records = start.records
    if len(variables) and loss > 0:
        solver.null_loss, solver.slope_scale = loss, residual_norm(residual, scaled.weights)
        records, _, _ = solve_stretch(solver, np.zeros(1), np.ones(1, dtype=np.uint8), NULL_TOL)
        variables, _, residual, loss = current_state(solver)
    return scaled.steps(records, columns, variables), residual, loss


def intercept_only(intercepts: Floats) -> Steps:
    return Steps(np.zeros(1, dtype=RECORD), NO_COLUMNS, intercepts[None], np.empty((1, 0, len(intercepts))))


def response_units(problem: Problem, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    scale = np.where(sd > 0, sd, 1) if problem.standardize_response else np.ones(len(sd))
    return mean * problem.intercept, scale


def prepare_rows(problem: Problem, context: Context, shared: SharedColumns | None = None) -> Prepared:
    """Prepare to solve on the data itself. This makes one pass over X, which also gives the first slopes."""
    family, design, y, offset = problem.family, problem.design, problem.y, problem.offset
    total_weight = float(problem.weights.sum())
    weights = problem.weights / total_weight
    responses = family.n_responses(y)
    y_center, y_scale, intercepts = np.zeros(responses), np.ones(responses), np.zeros(responses)
    if family.least_squares:
        y, offset = y if offset is None else y - offset, None
        origin = y[weights.argmax()]
        mean = origin + weights @ (y - origin)
        y_center, y_scale = response_units(problem, mean, np.sqrt(weights @ (y - mean) ** 2))
        y = (y - y_center) / y_scale
    elif problem.intercept:
        intercepts = np.asarray(family.initial_intercept(y, weights, offset), dtype=float)
    empty = np.empty(0)
    scaled = Scaled(
        design, family.loss(y, weights), weights, offset, problem.intercept, family.grouped,
        empty, empty, empty, np.empty((4, 0)), 1 / y_scale, 1.0, 1.0, np.count_nonzero(weights),
    )  # fmt: skip
    null = intercept_only(intercepts)
    if family.least_squares:
        residual = y.T * weights
        scaled.null_loss = float(np.vdot(residual, y.T)) / 2
    else:
        null, residual, scaled.null_loss = fit_unpenalised(scaled, NO_COLUMNS, null, context)
    scaled.slope_scale = float(residual_norm(residual, weights))

    mean, sd, product = design.moments(weights, np.ascontiguousarray(residual[0]), context.workers)
    check_finite(sd)
    may_center = problem.intercept or not family.has_intercept  # Cox's baseline hazard absorbs any shift
    scaled.center = design.affordable_center(mean, sd) if may_center else np.zeros_like(mean)
    scaled.factor = column_factor(sd, mean - scaled.center)
    if shared is not None and suits(shared, scaled, sd):
        scaled.center, scaled.factor, scaled.shared_block = shared
    scaled.norms = np.hypot(sd, mean - scaled.center) * scaled.factor
    scaled.terms = penalty_terms(problem, sd, scaled.factor, scaled.null_loss)
    slopes = None
    if responses == 1:
        slopes = ((product + (mean - scaled.center) * residual.sum()) * scaled.factor)[:, None]
    center = scaled.center if problem.intercept else np.zeros_like(mean)
    units = Units(center, scaled.factor, y_center, y_scale)
    return complete(problem, scaled, units, null, residual, slopes, sd, total_weight, context)


def suits(shared: SharedColumns, scaled: Scaled, sd: Floats) -> bool:
    """Whether columns standardised on all the rows are still well scaled on a fold's."""
    is_near = (np.abs(shared.center - scaled.center) * scaled.factor < 10) & (shared.factor > scaled.factor / 100)
    return bool(is_near[sd > 0].all())


def complete(
    problem: Problem,
    scaled: Scaled,
    units: Units,
    null: Steps,
    residual: Floats,
    slopes: Floats | None,
    sd: Floats,
    total_weight: float,
    context: Context,
) -> Prepared:
    """Bring the unpenalised columns into the null model, and find where the grid starts."""
    free = np.flatnonzero(~scaled.penalised)
    if free.size and scaled.null_loss > 0:
        null, residual, _ = fit_unpenalised(scaled, free, null, context)
    if slopes is None or free.size:
        slopes = scaled.design.products(scaled.center, scaled.factor, residual.T, context.workers)
    sizes = np.linalg.norm(slopes, axis=1) if scaled.grouped else np.abs(slopes).max(axis=1)
    weight = relative_penalty(problem) * (sd * units.factor if problem.standardize else units.factor)
    counted = scaled.penalised & scaled.usable
    top = np.divide(sizes, weight, out=np.zeros_like(sizes), where=counted).max()
    return Prepared(scaled, units, null, slopes, float(top) / max(problem.alpha, 1e-3), total_weight, sd)
