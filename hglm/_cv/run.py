"""Cross-validation from start to end."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hglm._checks import as_floats, choice, flag, number
from hglm._cv.curves import ErrorCurve, choose, count_nonzero
from hglm._cv.folds import assign_folds
from hglm._cv.result import CVFit, Prevalidated
from hglm._cv.scoring import (
    FoldScore,
    Scorer,
    adapt_to_fold_size,
    check_measure,
    combine,
    warn_of_unscored_folds,
)
from hglm._cv.workers import FoldRunner, Task, check_executor
from hglm._fit.coefficients import Coefficients
from hglm._fit.fit import Fit
from hglm._fit.solving import warn_about
from hglm._inputs.matrices import is_lazy
from hglm._inputs.recipe import naming_columns, prepare
from hglm._path import Folds, single_threaded_blas
from hglm._progress import Progress
from hglm._warnings import ConvergenceWarning, warn

if TYPE_CHECKING:
    from hglm._inputs.arguments import CVArguments
    from hglm._inputs.options import Options
    from hglm._inputs.penalties import Penalties
    from hglm._inputs.training import Training
    from hglm._path.problem import Path
    from hglm._typing import Floats, Indices
    from hglm.families.base import Family


def _shares(name: str, values: Any) -> list[float]:
    """Return one or more distinct numbers from 0 to 1."""
    listed = [values] if np.ndim(values) == 0 else as_floats(name, values).tolist()
    return list(dict.fromkeys(number(name, value, least=0, most=1) for value in listed))


def _gammas(options: Options) -> list[float]:
    if not flag("relax", options["relax"]):
        if options["gamma"] is not None:
            raise ValueError("gamma blends a relaxed fit, so it needs relax=True")
        return [1.0]
    return (
        [0.0, 0.25, 0.5, 0.75, 1.0]
        if options["gamma"] is None
        else sorted(_shares("gamma", options["gamma"]))
    )


def _changes_by_fold(
    data: Training, family: Family, penalties: Penalties, fold_of_row: Indices
) -> list[dict[str, Any]]:
    """Return how each fold's problem differs from the whole's."""
    folds = range(fold_of_row.max() + 1)
    if not penalties.call_functions:
        return [{} for _ in folds]
    training_rows = (np.flatnonzero(fold_of_row != fold) for fold in folds)
    return [dict(penalties.choose(partial(data.rows_for_user, family, rows))) for rows in training_rows]


def _aligned(path: Path, gamma: float, lambdas: Floats, alignment: str) -> Coefficients:
    """Return a fold's models to set beside the full fit's steps."""
    models = Coefficients.of(path, gamma)
    if alignment == "fraction":
        return models.take(np.minimum(np.arange(lambdas.size), path.lambdas.size - 1))
    return models.at(path.lambdas, lambdas)


def _check_paths(full_paths: list[Path], fold_paths: list[Path]) -> None:
    for path in (*full_paths, *fold_paths):
        if not path.lambdas.size:
            raise RuntimeError(
                f"a path ended before its first step ({path.stop_reason}), so there is nothing to "
                "cross-validate; start from a larger lambda, or raise maxit, tol or pmax"
            )
    if failed := sum(path.stop_reason == "not converged" for path in fold_paths):
        message = f"{failed} of {len(fold_paths)} folds' paths did not converge to their end"
        warn(f"{message}, and keep their last model from there on; raise maxit or tol", ConvergenceWarning)


def cross_validate(call: str, options: CVArguments, defaults: Options, context: Any) -> CVFit:
    """Return the result of ``cv.hglm``."""
    alphas, gammas = _shares("alpha", options["alpha"]), _gammas(options)
    alignment = choice("alignment", options["alignment"], ("lambda", "fraction"))
    keep, executor = flag("keep", options["keep"]), options["executor"]
    check_executor(executor)
    recipe, data, penalties = prepare(call, options, min(alphas), context)
    if executor is not None and is_lazy(data.x):
        raise ValueError("Dask data is already computed where it lies, so it takes no executor")
    family, problem = recipe.family, recipe.problem(data.design, data.response.y, data.weights, data.offset)
    measure = check_measure(options["type_measure"], options["grouped"], family)
    fold_of_row, foldid = assign_folds(data, family, options, defaults)
    changes = _changes_by_fold(data, family, penalties, fold_of_row)
    n_folds = len(changes)
    measure = adapt_to_fold_size(measure, family, recipe.nobs / n_folds)

    # Data too large for memory takes one fold at a time, each with every thread.
    threads = recipe.settings.threads
    folds = Folds(problem, fold_of_row, threads)
    at_once = threads if problem.design.in_memory else 1
    settings = replace(recipe.settings, threads=1 if executor is not None else threads // at_once)
    tasks = [Task(None, {"alpha": alpha}) for alpha in alphas]
    tasks += [Task(fold, {"alpha": alpha, **changes[fold]}) for alpha in alphas for fold in range(n_folds)]
    progress = Progress(options["progress"], "cv.hglm", len(tasks))
    with progress, naming_columns(recipe.layout), single_threaded_blas():
        runner = FoldRunner(at_once, executor, progress)
        paths = runner.solve(folds, settings, tasks)
        full_paths, fold_paths = paths[: len(alphas)], paths[len(alphas) :]
        for path in full_paths:
            warn_about(path, recipe)
        _check_paths(full_paths, fold_paths)
        scorer = Scorer(problem, folds, fold_of_row, measure, keep)

        def score(index: int) -> list[FoldScore]:
            which, fold = divmod(index, n_folds)
            path, lambdas = fold_paths[index], full_paths[which].lambdas
            return [scorer.score(fold, _aligned(path, gamma, lambdas, alignment)) for gamma in gammas]

        indices = range(len(fold_paths))
        # A user's function need not be safe to call from several threads.
        scores = [score(index) for index in indices] if measure.function else runner.map(score, indices)

    curves, scores_by_curve = [], []
    for which, (alpha, path) in enumerate(zip(alphas, full_paths, strict=True)):
        for gamma, *by_fold in zip(gammas, *scores[which * n_folds : (which + 1) * n_folds], strict=True):
            cvm, cvsd = combine(by_fold, measure, recipe.nobs)
            curves.append(ErrorCurve(alpha, gamma, path.lambdas, cvm, cvsd, count_nonzero(path, family)))
            scores_by_curve.append(by_fold)
    best, within_1se = choose(curves, measure.higher_is_better)
    warn_of_unscored_folds(scores_by_curve[best.curve], measure)

    alpha = curves[best.curve].alpha
    recipe = replace(recipe, penalty={**recipe.penalty, "alpha": alpha})
    fit = Fit(full_paths[alphas.index(alpha)], recipe, data.source)
    prevalidated = None
    if keep:
        row_order = np.argsort(np.argsort(fold_of_row, kind="stable"))
        eta = {
            curve.gamma: np.concatenate([score.eta for score in by_fold])[row_order]
            for curve, by_fold in zip(curves, scores_by_curve, strict=True)
            if curve.alpha == alpha
        }
        prevalidated = Prevalidated(eta, data.response.y.copy(), data.weights.copy())
    return CVFit(fit, curves, best, within_1se, measure.label, foldid, prevalidated)
