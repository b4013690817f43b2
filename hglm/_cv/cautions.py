"""Warnings about the folds."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from hglm._fit.solving import CAUSES
from hglm._warnings import ConvergenceWarning, warn
from hglm.families.cox import STATUS, Cox

if TYPE_CHECKING:
    from hglm._cv.folds import Split
    from hglm._cv.validation import Outcome
    from hglm._inputs.recipe import Recipe
    from hglm._path.problem import Problem
    from hglm._typing import Mask

MOST_NAMED = 5


def _listed(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - MOST_NAMED} more" if len(distinct) > MOST_NAMED else ""
    return ", ".join(distinct[:MOST_NAMED]) + more


def _kinds_to_learn_from(problem: Problem, recipe: Recipe) -> Iterator[tuple[str, Mask]]:
    """Yield each kind of row that a fit needs some of, and which rows are of it."""
    family, y = problem.family, problem.y
    if family.classifies:
        assert recipe.labels is not None
        shares = y.T if y.shape[1] > 1 else (1 - y[:, 0], y[:, 0])
        for label, share in zip(recipe.labels.tolist(), shares, strict=True):
            yield f"row of class {label!r}", share > 0
    elif isinstance(family, Cox):
        yield "event", y[:, STATUS] > 0
    elif not family.least_squares and y.min() == 0:
        yield "event (a response above 0)", y[:, 0] > 0


def _lacks(split: Split, is_of_kind: Mask, total: int) -> bool:
    if split.train is not None:
        return not is_of_kind[split.train].any()
    return total <= split.test.size and bool(np.count_nonzero(is_of_kind[split.test]) == total)


def warn_of_missing_kinds(problem: Problem, recipe: Recipe, splits: Sequence[Split]) -> None:
    """Name the folds whose training rows lack a class, or any event."""
    for kind, is_of_kind in _kinds_to_learn_from(problem, recipe):
        is_of_kind &= problem.weights > 0
        total = int(np.count_nonzero(is_of_kind))
        if total and (lacking := [split.name for split in splits if _lacks(split, is_of_kind, total)]):
            warn(
                f"the training rows of {_listed(lacking)} have no {kind}, so the error of such a fold says "
                "little about lambda; spread those rows over several folds"
            )


def warn_of_troubles(outcomes: Sequence[Outcome], recipe: Recipe, n_splits: int) -> None:
    """Name the folds that did not converge, and the columns that have no finite optimum only in a fold."""
    failed, unbounded = defaultdict(list), defaultdict(list)
    for outcome in outcomes:
        for trouble in outcome.troubles:
            if trouble.failure is not None:
                failed[trouble.failure].append(trouble.fold)
            for column in sorted(set(trouble.unbounded) - set(outcome.path.unbounded)):
                unbounded[column].append(trouble.fold)
    for failure, folds in failed.items():
        warn(
            f"{len(folds)} of {n_splits * len(outcomes)} folds' paths ({_listed(folds)}) did not converge to "
            f"their end, and keep their last model from there on: {CAUSES[failure]}",
            ConvergenceWarning,
        )
    if unbounded:
        columns = _listed(repr(recipe.layout.feature_names[column]) for column in unbounded)
        folds = [fold for names in unbounded.values() for fold in names]
        warn(
            f"on the training rows of {_listed(folds)}, the unpenalised coefficient of {columns} has no "
            "finite optimum (it separates the classes, or marks rows without events), so it was held finite; "
            "a small penalty_factor avoids this"
        )


def warn_of_unscored_folds(outcome: Outcome, label: str, splits: Sequence[Split]) -> None:
    """Say so if some folds with weight were left out of the mean."""
    if unscored := [split.name for split in splits if split.name in outcome.unscored]:
        warn(
            f"{label} is undefined in {len(unscored)} of the {len(splits)} folds ({_listed(unscored)}), "
            "which are left out of it"
        )
