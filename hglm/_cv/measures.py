"""What cross-validation optimises, and how that depends on the folds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from hglm._checks import choice, flag
from hglm._warnings import warn
from hglm.families.cox import Cox

if TYPE_CHECKING:
    from hglm._cv.folds import Draw
    from hglm._path.problem import Problem
    from hglm._typing import Floats
    from hglm.families.base import Family

_LABELS = {
    "mse": "Mean squared error",
    "mae": "Mean absolute error",
    "class": "Misclassification error",
    "auc": "AUC",
    "C": "C-index",
}
RANK_MEASURES = {"auc": "both classes", "C": "a comparable pair of rows"}  # and what a fold needs for them
PARTIAL_LIKELIHOOD = "partial likelihood"


@dataclass(frozen=True)
class Measure:
    """What cross-validation optimises."""

    name: str
    label: str
    grouped: bool  # the standard error is over folds, and not over rows
    function: Callable[[Floats, Floats, Floats], Any] | None = None
    pooled: bool = False  # computed once, on all the folds' held-out predictions together

    @property
    def is_row_mean(self) -> bool:
        """Whether the measure averages an error that each row has by itself."""
        return self.name not in (*RANK_MEASURES, "function", PARTIAL_LIKELIHOOD)

    @property
    def higher_is_better(self) -> bool:
        return self.name in RANK_MEASURES


def check_measure(measure: Any, grouped: Any, family: Family) -> Measure:
    """Return the measure for ``type_measure=`` and ``grouped=``."""
    grouped = flag("grouped", grouped)
    if callable(measure):
        result = Measure("function", getattr(measure, "__name__", type(measure).__name__), grouped, measure)
    else:
        name = choice(f"type_measure for {family.name}", measure, ("default", *family.measures), "a function")
        name = family.measures[0] if name == "default" else name
        name = PARTIAL_LIKELIHOOD if name == "deviance" and isinstance(family, Cox) else name
        result = Measure(name, _LABELS.get(name, family.deviance_label), grouped)
    if not grouped and (result.function or result.name in RANK_MEASURES):
        raise ValueError(f"grouped=False needs an error for each row, but {result.label} scores whole folds")
    return result


def adapt_to_folds(measure: Measure, problem: Problem, draws: Sequence[Draw]) -> Measure:
    """Change how the error is grouped where the folds are too few or too small for the way chosen."""
    tests = [split.test for draw in draws for split in draw.splits]
    rows_per_fold = sum(test.size for test in tests) / len(tests)
    if measure.name == "auc" and len(tests) > 1:
        events, others = problem.weights * problem.y[:, 0], problem.weights * (1 - problem.y[:, 0])
        if lacking := sum(events[test].any() != others[test].any() for test in tests):
            warn(
                f"AUC is undefined in {lacking} of the {len(tests)} folds, which hold only one class, "
                "so it is pooled over all the held-out rows"
            )
            return replace(measure, pooled=True)
    elif measure.name == PARTIAL_LIKELIHOOD and not measure.grouped and rows_per_fold < 10:  # as glmnet
        warn("with fewer than 10 rows a fold, its own partial likelihood says little; using grouped=True")
        return replace(measure, grouped=True)
    elif measure.is_row_mean and measure.grouped and (len(tests) == 1 or rows_per_fold < 3):  # as glmnet
        if len(tests) > 1 and rows_per_fold > 1:  # with one row a fold, the two ways agree
            warn("with fewer than 3 rows a fold, the standard error is taken over rows, as if grouped=False")
        return replace(measure, grouped=False)
    return measure
