"""Held-out error: of each fold, and its mean and standard error over the folds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hglm._checks import choice, flag
from hglm._fit.coefficients import Coefficients
from hglm._warnings import warn
from hglm.families.cox import STATUS, Cox

if TYPE_CHECKING:
    from hglm._path import Folds
    from hglm._path.problem import Problem
    from hglm._typing import Floats, Indices
    from hglm.families.base import Family

_LABELS = {
    "mse": "Mean squared error",
    "mae": "Mean absolute error",
    "class": "Misclassification error",
    "auc": "AUC",
    "C": "C-index",
}
_RANK_MEASURES = {"auc": "both classes", "C": "a comparable pair of rows"}  # and what a fold needs for them


@dataclass(frozen=True)
class Measure:
    """What cross-validation optimises."""

    name: str
    label: str
    grouped: bool  # the standard error is over folds, and not over rows
    function: Callable[[Floats, Floats, Floats], Any] | None = None

    @property
    def higher_is_better(self) -> bool:
        return self.name in _RANK_MEASURES


def check_measure(measure: Any, grouped: Any, family: Family) -> Measure:
    """Return the measure for ``type_measure=`` and ``grouped=``."""
    grouped = flag("grouped", grouped)
    if callable(measure):
        result = Measure("function", getattr(measure, "__name__", type(measure).__name__), grouped, measure)
    else:
        name = choice(f"type_measure for {family.name}", measure, ("default", *family.measures), "a function")
        name = family.measures[0] if name == "default" else name
        result = Measure(name, _LABELS.get(name, family.deviance_label), grouped)
    if not grouped and (result.function or result.name in _RANK_MEASURES):
        raise ValueError(f"grouped=False needs an error for each row, but {result.label} scores whole folds")
    return result


def adapt_to_fold_size(measure: Measure, family: Family, rows_per_fold: float) -> Measure:
    """Change how the error is grouped where the folds are too small for the way chosen, as glmnet does."""
    if measure.function or measure.name in _RANK_MEASURES:
        return measure
    if isinstance(family, Cox):
        if not measure.grouped and rows_per_fold < 10:
            warn("with fewer than 10 rows a fold, its own partial likelihood says little; using grouped=True")
            return Measure(measure.name, measure.label, True)
    elif measure.grouped and rows_per_fold < 3:
        if rows_per_fold > 1:  # with one row a fold, the two ways agree
            warn("with fewer than 3 rows a fold, the standard error is taken over rows, as if grouped=False")
        return Measure(measure.name, measure.label, False)
    return measure


class FoldScore(NamedTuple):
    """One fold's error for m models."""

    mean: Floats  # NaN where the fold does not define it
    weight: float
    variance: Floats | None = None  # among the rows, if the standard error is over rows
    eta: Floats | None = None  # (rows, K, m), if kept


class Scorer:
    """Scores models on the fold that they did not see."""

    def __init__(self, problem: Problem, folds: Folds, fold_of_row: Indices, measure: Measure, keep: bool):
        self._problem, self._folds, self._fold_of_row = problem, folds, fold_of_row
        self._measure, self._keep = measure, keep
        self._fold_weights = np.bincount(fold_of_row, problem.weights)

    def rows(self, fold: int) -> Indices:
        """Return the rows of a fold."""
        return np.flatnonzero(self._fold_of_row == fold)

    def score(self, fold: int, models: Coefficients) -> FoldScore:
        """Return the fold's error for each model."""
        problem, measure, weight = self._problem, self._measure, self._fold_weights[fold]
        squared = problem.family.least_squares and measure.name in ("mse", "deviance")
        if squared and measure.grouped and weight > 0 and not self._keep:
            mean = self._folds.squared_error(fold, models.a0, models.beta)
            if mean is not None:
                return FoldScore(mean, weight)
        rows = self.rows(fold)
        if isinstance(problem.family, Cox) and measure.name == "deviance":
            return self._partial_likelihood(rows, models)
        eta = models.linear_predictor(problem.design, problem.offset, rows)
        kept = eta if self._keep else None
        if weight == 0:
            return FoldScore(np.full(eta.shape[2], np.nan), 0.0, None, kept)
        y, weights = problem.y[rows], problem.weights[rows]
        if not weights.all():
            y, eta, weights = y[weights > 0], eta[weights > 0], weights[weights > 0]
        if measure.function is not None:
            return FoldScore(self._call_function(y, eta, weights), weight, None, kept)
        if measure.grouped:
            return FoldScore(problem.family.score(measure.name, y, eta, weights), weight, None, kept)
        errors = problem.family.row_errors(measure.name, y, eta)
        mean = weights @ errors / weight
        with np.errstate(invalid="ignore"):
            return FoldScore(mean, weight, weights @ (errors - mean) ** 2 / weight, kept)

    def _call_function(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        family, function = self._problem.family, self._measure.function
        assert function is not None
        shown, predictions = family.shown_response(y), family.mean(eta)
        predictions = predictions[:, 0] if eta.shape[1] == 1 else predictions
        values = [function(shown, predictions[..., step], weights) for step in range(eta.shape[2])]
        if not all(isinstance(value, Real) for value in values):
            found = type(values[0]).__name__
            raise TypeError(f"the type_measure {self._measure.label} must return one number, not {found}")
        return np.array(values, dtype=float)

    def _partial_likelihood(self, rows: Indices, models: Coefficients) -> FoldScore:
        """Return the deviance per event: by default, what the fold's rows add to that of the other rows."""
        problem = self._problem
        family, y, weights = problem.family, problem.y, problem.weights
        if self._measure.grouped:
            everywhere = models.linear_predictor(problem.design, problem.offset)
            eta, others = everywhere[rows], weights.copy()
            others[rows] = 0
            total = family.score("deviance", y, everywhere, weights)
            total -= family.score("deviance", y, everywhere, others)
        else:
            eta = models.linear_predictor(problem.design, problem.offset, rows)
            total = family.score("deviance", y[rows], eta, weights[rows])
        events = float(weights[rows] @ y[rows, STATUS])
        return FoldScore(total / (events or np.nan), events, None, eta if self._keep else None)


def combine(scores: Sequence[FoldScore], measure: Measure, n_rows: int) -> tuple[Floats, Floats]:
    """Return the weighted mean error and its standard error, over the folds that define it."""
    means = np.array([score.mean for score in scores])
    defined = ~np.isnan(means)
    count = defined.sum(axis=0)
    if count.min() < 2:
        needs = _RANK_MEASURES.get(measure.name, "rows that give it a value")
        raise ValueError(
            f"{measure.label} is defined in only {count.min()} of the {len(scores)} folds, as each needs "
            f"{needs}; use fewer folds or another type_measure"
        )
    weights = np.array([score.weight for score in scores])[:, None] * defined
    weights /= weights.sum(axis=0)
    means[~defined] = 0
    mean = (weights * means).sum(axis=0)
    with np.errstate(invalid="ignore"):  # an impossible prediction has an infinite error
        spread = (means - mean) ** 2
    for fold, score in enumerate(scores):
        if score.variance is not None:
            spread[fold] += score.variance
    over_rows = any(score.variance is not None for score in scores)
    return mean, np.sqrt((weights * spread).sum(axis=0) / ((n_rows if over_rows else count) - 1))


def warn_of_unscored_folds(scores: Sequence[FoldScore], measure: Measure) -> None:
    """Say so if some folds with weight were left out of the mean."""
    unscored = sum(bool(score.weight > 0 and np.isnan(score.mean).any()) for score in scores)
    if unscored:
        warn(
            f"{measure.label} is undefined in {unscored} of the {len(scores)} folds, which are left out of it"
        )
