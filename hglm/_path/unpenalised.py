"""Fits at lambda = 0: the null model, the end of a given grid, and the refits of a relaxed path."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hglm._core import tuning
from hglm._path.rotation import Rotation, find_basis, orthogonalise, span_rows
from hglm._path.separation import find_runaways, is_suspect
from hglm._path.steps import NO_COLUMNS, Steps, join
from hglm._path.subproblem import Context, Fitted, Standardised, Subproblem

if TYPE_CHECKING:
    from hglm._path.weights import PenaltyWeights
    from hglm._typing import Indices

SPARE_ROWS = 3  # a refit needs this many more rows than predictors, as in glmnet
SEPARATED = 0.999  # of the deviance; a refit that explains more has run far out


class UnpenalisedFit(NamedTuple):
    steps: Steps
    fitted: Fitted
    unbounded: Indices  # columns with no finite optimum
    penalty: PenaltyWeights  # the problem's, with limits that hold those


def without_penalty(problem: Standardised, columns: Indices, context: Context) -> Subproblem:
    return Subproblem(problem._replace(penalty=problem.penalty.with_ridge(0)), columns, context)


def solve_at_zero(
    problem: Standardised, columns: Indices, start: Steps, tol: float, context: Context
) -> UnpenalisedFit:
    subproblem = without_penalty(problem, columns, context)
    subproblem.start(start)
    return UnpenalisedFit(subproblem.solve(0, tol), subproblem.fitted(), NO_COLUMNS, problem.penalty)


def solve_rotated(rotation: Rotation, null: Steps, tol: float, context: Context) -> UnpenalisedFit:
    fit = solve_at_zero(rotation.problem, np.arange(len(rotation.problem.columns)), null, tol, context)
    return fit._replace(steps=rotation.restore(fit.steps))


def held_finite(
    fit: UnpenalisedFit, problem: Standardised, columns: Indices, null: Steps, tol: float, context: Context
) -> UnpenalisedFit:
    """Return the fit as it is, or solved again with limits on coefficients that have no finite optimum."""
    if not is_suspect(problem, fit.steps, fit.fitted):
        return fit
    runaways = find_runaways(problem, columns, null, context)
    if not len(runaways.columns):
        return fit
    held = problem._replace(penalty=problem.penalty.within(runaways.columns, runaways.sizes))
    return solve_at_zero(held, columns, runaways.start, tol, context)._replace(unbounded=runaways.columns)


def fit_every_column(problem: Standardised, null: Steps, last: Steps, context: Context) -> UnpenalisedFit:
    """Return the fit at lambda = 0. `null` has only intercepts, and `last` is the nearest solution known."""
    columns, tol = np.flatnonzero(problem.penalty.usable), context.settings.tol
    is_unique = len(columns) < problem.datafit.observations
    tol = min(tol, tuning.UNPENALISED_TOL) if is_unique else tol
    rotation = None
    if context.routes.rotation is not False:
        rotation = orthogonalise(problem, columns, context) if is_unique else span_rows(problem, context)
    if rotation is None:
        fit = solve_at_zero(problem, columns, last, tol, context)
    else:
        fit = solve_rotated(rotation, null, tol, context)
    # With as many columns as rows a perfect fit is no news, and the solver stops within tol of it.
    return held_finite(fit, problem, columns, null, tol, context) if is_unique else fit


def relax(problem: Standardised, path: Steps, null: Steps, context: Context) -> tuple[Steps, Indices]:
    """Return each step's refit without the penalty (Meinshausen 2007, Comput. Statist. Data Anal. 52), and
    the columns that have no finite optimum in the fullest refit that is not all but perfect.
    """
    refits, suspect = refit(problem, path, null, context)
    if suspect is None:
        return refits, NO_COLUMNS
    runaways = find_runaways(problem, suspect, null, context)
    if len(runaways.columns):
        held = problem._replace(penalty=problem.penalty.within(runaways.columns, runaways.sizes))
        refits, _ = refit(held, path, null, context)
    return refits, runaways.columns


def refit(problem: Standardised, path: Steps, null: Steps, context: Context) -> tuple[Steps, Indices | None]:
    """A step with too many predictors, or whose refit fails to converge, keeps its penalised solution.

    Also return the columns of the last refit that may have no finite optimum, if there is one.
    """
    columns, most = path.columns, problem.datafit.observations - SPARE_ROWS
    unlimited, tol = context.unlimited(), context.settings.tol
    subproblem = without_penalty(problem, columns, unlimited)
    basis = find_basis(problem, columns, context)
    rotates = basis is not None and basis.is_nearly_dependent
    is_free = np.zeros(len(problem.columns), dtype=bool)
    refits: dict[bytes, Steps] = {}
    relaxed, last, suspect = [], None, None
    for step, coefficients in enumerate(path.coefficients):
        is_active, here = coefficients.any(axis=1), slice(step, step + 1)
        penalised = Steps(path.records[here], columns, path.intercepts[here], path.coefficients[here])
        key = is_active.tobytes()
        if key not in refits and np.count_nonzero(is_active) <= most:
            rotation = orthogonalise(problem, columns[is_active], context) if rotates else None
            if rotation is None:
                is_free[columns], start = is_active, penalised
                if (
                    last is not None and last.records["explained"][0] < SEPARATED and not rotates
                ):  # it is nearer
                    start = Steps(
                        last.records, columns, last.intercepts, last.on(columns) * is_active[:, None]
                    )
                subproblem.restrict(is_free)
                subproblem.start(start)
                last, fitted = subproblem.solve(0, tol), subproblem.fitted()
            else:
                last, fitted, *_ = solve_rotated(rotation, null, tol, unlimited)
            if not last.stop:
                refits[key] = last
            if last.records["explained"][0] < SEPARATED and is_suspect(problem, last, fitted):
                suspect = columns[is_active]
        relaxed.append(refits.get(key, penalised))
    steps = join(relaxed)
    steps = steps._replace(records=steps.records.copy())
    steps.records["lambda"] = path.records["lambda"]
    return steps, suspect
