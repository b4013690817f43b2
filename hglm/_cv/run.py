"""Cross-validation from start to end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hglm._checks import as_floats, choice, flag, integer, number
from hglm._cv import cautions
from hglm._cv.adaptive import adaptive_factors
from hglm._cv.curves import ErrorCurve, choose, count_nonzero
from hglm._cv.folds import assign_folds, row_groups
from hglm._cv.measures import adapt_to_folds, check_measure
from hglm._cv.members import Prevalidated
from hglm._cv.result import CVFit
from hglm._cv.splits import read_splits
from hglm._cv.validation import Plan, Validation
from hglm._cv.workers import FoldRunner, check_executor
from hglm._fit.fit import Fit
from hglm._fit.solving import warn_about
from hglm._inputs.matrices import is_lazy
from hglm._inputs.recipe import naming_columns, prepare
from hglm._path import single_threaded_blas
from hglm._progress import Progress
from hglm._warnings import warn

if TYPE_CHECKING:
    from hglm._cv.folds import Draw, Split
    from hglm._cv.measures import Measure
    from hglm._inputs.arguments import CVArguments
    from hglm._inputs.penalties import ColumnChoice, Penalties
    from hglm._inputs.training import Training
    from hglm._path.problem import Problem, Settings
    from hglm._typing import Floats
    from hglm.families.base import Family

LARGEST_FILE_COPIED = 1 << 28  # bytes


def _shares(name: str, values: Any) -> list[float]:
    """Return one or more distinct numbers from 0 to 1."""
    listed = [values] if np.ndim(values) == 0 else as_floats(name, values).tolist()
    return list(dict.fromkeys(number(name, value, least=0, most=1) for value in listed))


def _gammas(options: CVArguments) -> list[float]:
    if not flag("relax", options["relax"]):
        if options["gamma"] is not None:
            raise ValueError("gamma blends a relaxed fit, so it needs relax=True")
        return [1.0]
    return (
        [0.0, 0.25, 0.5, 0.75, 1.0]
        if options["gamma"] is None
        else sorted(_shares("gamma", options["gamma"]))
    )


def _patience(options: CVArguments) -> int | None:
    if options["patience"] is None:
        return None
    if isinstance(options["lambdas"], str) and options["lambdas"] == "adaptive":
        raise ValueError('patience cannot end a path early with lambdas="adaptive", which needs all of it')
    return integer("patience", options["patience"], least=1)


def _training_rows_for_user(data: Training, family: Family, split: Split) -> tuple[Any, Floats, Floats]:
    """Return a function's x, y and weights. Selecting rows of a mapped file would load them all."""
    if data.design.in_memory or not isinstance(data.x, np.ndarray) or data.x.nbytes <= LARGEST_FILE_COPIED:
        return data.rows_for_user(family, split.training_rows(data.weights.size))
    warn(
        f"x is a mapped file of {data.x.nbytes / 1e9:.1f} GB, so in each fold a function for exclude or "
        "penalty_factor receives all its rows, with weight 0 for those held out; it must use the weights"
    )
    x, y, weights = data.rows_for_user(family)
    return x, y, split.training_weights(weights)


def _choices_by_split(
    data: Training,
    problem: Problem,
    settings: Settings,
    penalties: Penalties,
    splits: Sequence[Split],
    show_progress: bool | None,
) -> dict[str, ColumnChoice]:
    """Work out again, on each split's training rows, whatever the whole fit's penalty takes from the data."""
    if not (penalties.call_functions or penalties.is_adaptive):
        return {}
    choices, groups = {}, row_groups(data)
    with Progress(show_progress if penalties.is_adaptive else False, "adaptive", len(splits)) as progress:
        for slot, split in enumerate(splits):
            chosen = penalties.choose(partial(_training_rows_for_user, data, problem.family, split))
            if penalties.is_adaptive:
                chosen = adaptive_factors(replace(problem, **chosen), settings, False, groups, split)
            choices[split.name] = chosen
            progress.update(slot)
    return choices


def _describe_folds(draws: Sequence[Draw], measure: Measure) -> str:
    splits = draws[0].splits
    if len(splits) == 1:
        return f"on a validation set of {splits[0].test.size:,} rows"
    over = "pooled over" if measure.pooled else "over"
    repeats = f", repeated {len(draws)} times" if len(draws) > 1 else ""
    return f"{over} {len(splits)} {'splits' if splits[0].fold is None else 'folds'}{repeats}"


def cross_validate(call: str, options: CVArguments, context: Any) -> CVFit:
    """Return the result of ``cv.hglm``."""
    alphas, gammas, patience = _shares("alpha", options["alpha"]), _gammas(options), _patience(options)
    alignment = choice("alignment", options["alignment"], ("lambda", "fraction"))
    keep, executor, show = flag("keep", options["keep"]), options["executor"], options["progress"]
    check_executor(executor)
    recipe, data, penalties = prepare(call, options, min(alphas), context)
    if executor is not None and is_lazy(data.x):
        raise ValueError("Dask data is already computed where it lies, so it takes no executor")
    family, settings = recipe.family, recipe.settings
    problem = recipe.problem(data.design, data.response.y, data.weights, data.offset)
    measure = check_measure(options["type_measure"], options["grouped"], family)
    draws, foldid = (
        assign_folds(data, problem, options)
        if options["splits"] is None
        else read_splits(data, family, options)
    )
    splits = [split for draw in draws for split in draw.splits]
    measure = adapt_to_folds(measure, problem, draws)
    cautions.warn_of_missing_kinds(problem, recipe, splits)

    with naming_columns(recipe.layout), single_threaded_blas():
        changes = _choices_by_split(data, problem, settings, penalties, splits, show)
        if penalties.is_adaptive:
            chosen = adaptive_factors(problem, settings, show, row_groups(data))
            recipe, problem = recipe.with_columns(chosen), replace(problem, **chosen)
        plan = Plan(problem, settings, draws, measure, recipe.nobs, gammas, alignment, keep, changes)
        with (
            Progress(show, "cv.hglm", len(alphas) * (len(splits) + 1)) as progress,
            FoldRunner(settings.threads, problem.design.in_memory, executor, progress) as runner,
        ):
            validation = Validation(plan, runner)
            if patience is None:
                outcomes = validation.whole(alphas)
            else:
                outcomes = [validation.patient(alpha, patience) for alpha in alphas]
    for outcome in outcomes:
        warn_about(outcome.path, recipe)
    cautions.warn_of_troubles(outcomes, recipe, len(splits))

    curves = [
        ErrorCurve(alpha, gamma, outcome.path.lambdas, cvm, cvsd, count_nonzero(outcome.path, family))
        for alpha, outcome in zip(alphas, outcomes, strict=True)
        for gamma, cvm, cvsd in zip(gammas, outcome.cvm, outcome.cvsd, strict=True)
    ]
    best, within_1se = choose(curves, measure.higher_is_better)
    alpha = curves[best.curve].alpha
    outcome = outcomes[alphas.index(alpha)]
    cautions.warn_of_unscored_folds(outcome, measure.label, splits)
    fit = Fit(outcome.path, replace(recipe, penalty={**recipe.penalty, "alpha": alpha}), data.source)
    prevalidated = None
    if outcome.eta is not None:
        eta = {gamma: outcome.eta[:, :, which] for which, gamma in enumerate(gammas)}
        prevalidated = Prevalidated(eta, data.response.y.copy(), data.weights.copy())
    scheme = _describe_folds(draws, measure)
    return CVFit(fit, curves, best, within_1se, measure.label, foldid, prevalidated, scheme)
