"""``penalty_factor="adaptive"``: the adaptive lasso (Zou 2006; for groups, Wang and Leng 2008)."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csc_array

from hglm._cv.folds import FEWEST_FOLDS, Dealer, Draw
from hglm._cv.measures import check_measure
from hglm._cv.scoring import SMALL_TABLE, UndefinedMeasureError
from hglm._cv.validation import Plan, Validation
from hglm._cv.workers import FoldRunner
from hglm._path import single_threaded_blas
from hglm._path.problem import Settings
from hglm._progress import Progress
from hglm._warnings import ConvergenceWarning, warn

if TYPE_CHECKING:
    from hglm._cv.folds import Split
    from hglm._inputs.penalties import ColumnChoice
    from hglm._path.problem import Path, Problem
    from hglm._typing import Floats, Indices

# Those of a plain cv.hglm, whatever the call's own, so that hglm and cv.hglm give the same full fit.
PILOT_FOLDS, PILOT_SEED = 10, 0


def adaptive_factors(
    problem: Problem,
    settings: Settings,
    show_progress: bool | None,
    groups: Indices | None = None,
    split: Split | None = None,
) -> ColumnChoice:
    """Return the factors from a cross-validated lasso on a split's training rows, or on all the rows.

    The rows of one of the `groups` stay in one fold.
    """
    n, p = problem.design.shape
    rows = np.arange(n) if split is None else np.unique(split.training_rows(n))
    weights = problem.weights if split is None else split.training_weights(problem.weights)
    pilot = replace(problem, weights=weights, alpha=1.0, shape="lasso", concavity=None)
    settings = Settings(tol=settings.tol, maxit=settings.maxit, threads=settings.threads)
    draw = _pilot_folds(pilot, rows, groups)
    plan = Plan(
        pilot,
        settings,
        [draw],
        check_measure("default", True, problem.family),
        n_rows=rows.size,
        is_of_a_fold=split is not None,
    )
    with (
        Progress(show_progress, "adaptive", len(draw.splits) + 1) as progress,
        single_threaded_blas(),
        FoldRunner(settings.threads, problem.design.in_memory, None, progress) as runner,
    ):
        try:
            (outcome,) = Validation(plan, runner).whole([1.0])
        except UndefinedMeasureError as error:
            if split is None:
                raise ValueError(
                    f'penalty_factor="adaptive" cannot cross-validate its lasso: {error}'
                ) from None
            return {"penalty_factor": np.ones(p), "excluded": np.ones(p, dtype=bool)}  # too few events
    path, best = outcome.path, int(outcome.cvm[0].argmin())
    if split is None and path.stop_reason == "not converged" and best == path.lambdas.size - 1:
        message = 'the lasso behind penalty_factor="adaptive" did not converge as far as its best lambda'
        warn(f"{message}, so its last step gives the factors", ConvergenceWarning)
    sizes = _penalised_sizes(pilot, path, best)
    return {
        "penalty_factor": np.divide(1, sizes, out=np.ones(p), where=sizes > 0),
        "excluded": problem.excluded | (sizes == 0),
    }


def _pilot_folds(problem: Problem, rows: Indices, groups: Indices | None) -> Draw:
    """Deal `rows` as if there were no others. Those have no weight, so it does not matter where they go."""
    strata = problem.family.fold_strata(problem.y[rows])
    dealer = Dealer(strata, problem.weights[rows], None if groups is None else groups[rows])
    if dealer.available < FEWEST_FOLDS:
        raise ValueError(
            f'penalty_factor="adaptive" cross-validates a lasso, which needs {FEWEST_FOLDS} {dealer.unit} '
            f"to train on, but there are {dealer.available}"
        )
    nfolds = min(PILOT_FOLDS, dealer.available)
    folds = dealer.deal(nfolds, np.random.default_rng(PILOT_SEED))
    fold_of_row = np.zeros(problem.weights.size, dtype=np.intp)
    fold_of_row[rows] = folds
    splits = Draw.of_partition(folds, [f"fold {fold}" for fold in range(nfolds)]).splits
    return Draw([split._replace(test=rows[split.test]) for split in splits], fold_of_row)


def _penalised_sizes(problem: Problem, path: Path, step: int) -> Floats:
    """Return, for each column, the size that the penalty sees: its own or its group's, over all responses."""
    beta = np.hstack([block[:, [step]].toarray() for block in path.beta])
    weights = problem.weights / problem.weights.sum()
    if problem.standardize_response:
        sd = np.sqrt(_variance(problem.y if problem.offset is None else problem.y - problem.offset, weights))
        beta /= np.where(sd > 0, sd, 1)
    if problem.standardize and problem.groups is not None:
        return np.sqrt(_contribution_variances(problem, beta, weights))[problem.groups]
    assert path.column_sd is not None
    squares = (beta**2).sum(axis=1) * (path.column_sd**2 if problem.standardize else 1)
    return np.sqrt(
        squares if problem.groups is None else np.bincount(problem.groups, squares)[problem.groups]
    )


def _contribution_variances(problem: Problem, beta: Floats, weights: Floats) -> Floats:
    """Return the variance of each group's ``X_g beta_g``, summed over the responses."""
    assert problem.groups is not None
    (p, responses), (columns, response) = beta.shape, beta.nonzero()
    active, place = np.unique(problem.groups[columns], return_inverse=True)
    entries = beta[columns, response], (columns, place * responses + response)
    by_group = csc_array(entries, shape=(p, active.size * responses))
    variances, width = np.zeros(by_group.shape[1]), max(SMALL_TABLE // weights.size, 1)
    for first in range(0, variances.size, width):
        some = slice(first, first + width)
        variances[some] = _variance(problem.design.multiply(by_group[:, some]), weights)
    totals = np.zeros(problem.groups.max() + 1)
    totals[active] = variances.reshape(-1, responses).sum(axis=1)
    return totals


def _variance(table: Floats, weights: Floats) -> Floats:
    return weights @ (table - weights @ table) ** 2
