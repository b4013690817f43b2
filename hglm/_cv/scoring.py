"""Held-out error: of each fold, and its mean and standard error over the folds."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hglm._cv.folds import Dealer
from hglm._cv.measures import PARTIAL_LIKELIHOOD, RANK_MEASURES, Measure
from hglm.families.cox import STATUS

if TYPE_CHECKING:
    from hglm._cv.folds import Draw, Split
    from hglm._cv.workers import FoldRunner
    from hglm._fit.coefficients import Coefficients
    from hglm._path import Folds
    from hglm._path.problem import Problem
    from hglm._typing import Floats, Indices, Mask

# Models are scored a few at a time. A table of predictions has at most this many entries for each row of
# the data, unless it is small anyway.
ENTRIES_PER_ROW, ENTRIES_PER_ROW_ON_DISK = 2, 12  # outside memory, each table of predictions costs a pass
SMALL_TABLE = 1 << 20
JACKKNIFE_BLOCKS = 20


class UndefinedMeasureError(ValueError):
    """Too few of the folds give the measure a value."""


class Score(NamedTuple):
    """A draw's error for m models."""

    mean: Floats
    standard_error: Floats
    unscored: frozenset[str] = frozenset()  # the folds with weight in which the measure is undefined


class FoldScore(NamedTuple):
    """One fold's error for m models."""

    mean: Floats  # NaN where the fold does not define it
    weight: float
    variance: Floats | None = None  # among the rows, if the standard error is over rows


class Scorer:
    """Scores each of a draw's folds' models on the rows that they did not see."""

    def __init__(self, problem: Problem, folds: Folds, draw: Draw, measure: Measure, runner: FoldRunner):
        self._problem, self._folds, self._splits, self._measure = problem, folds, draw.splits, measure
        self._runner, self._function_lock = runner, threading.Lock()
        self._family = problem.family.for_scoring(problem.y, problem.weights)

    def score(self, models_of: Callable[[int], Coefficients]) -> Score:
        """Return the error of some models, which `models_of` gives for the position of each split."""
        splits = self._splits
        if self._measure.pooled:
            return self._pooled([models_of(index) for index in range(len(splits))])
        if len(splits) == 1 and not self._measure.is_row_mean:
            return self._single(splits[0], models_of(0))

        def score_fold(index: int) -> FoldScore:
            return self._fold(splits[index], models_of(index))

        return self._combine(self._run([partial(score_fold, index) for index in range(len(splits))]))

    def predictions(self, models_of: Callable[[int], Coefficients]) -> list[Floats]:
        """Return each split's linear predictors for its test rows, as (rows, K, m)."""
        jobs = [partial(self._eta, models_of(i), split.test) for i, split in enumerate(self._splits)]
        return self._runner.run(jobs)

    def _run(self, jobs: Sequence[Callable[[], FoldScore]]) -> list[FoldScore]:
        """A user's function need not be safe in threads, so they are used only to share passes over X."""
        if self._measure.function and self._problem.design.in_memory:
            return [job() for job in jobs]
        return self._runner.run(jobs)

    def _eta(self, models: Coefficients, rows: Indices | None) -> Floats:
        return models.linear_predictor(self._problem.design, self._problem.offset, rows)

    def _chunks(self, models: Coefficients, n_rows: int) -> Iterator[Coefficients]:
        responses, count = models.a0.shape
        per_row = ENTRIES_PER_ROW if self._problem.design.in_memory else ENTRIES_PER_ROW_ON_DISK
        entries = max(SMALL_TABLE, per_row * self._problem.weights.size)
        width = max(entries // (n_rows * responses), 1)
        for first in range(0, count, width):
            yield models if width >= count else models.take(np.arange(first, min(first + width, count)))

    def _counted(self, rows: Indices) -> Indices:
        return rows[self._problem.weights[rows] > 0]

    def _fold(self, split: Split, models: Coefficients) -> FoldScore:
        family, measure, rows = self._family, self._measure, self._counted(split.test)
        if not rows.size:
            return FoldScore(np.full(models.a0.shape[1], np.nan), 0.0)
        if measure.name == PARTIAL_LIKELIHOOD:
            return self._partial_likelihood(split, rows, models)
        weights = self._problem.weights[rows]
        weight = float(weights.sum())
        is_squared = family.least_squares and measure.name in ("mse", "deviance")
        if is_squared and measure.grouped and split.fold is not None:
            mean = self._folds.squared_error(split.fold, models.a0, models.beta)
            if mean is not None:
                return FoldScore(mean, weight)
        y, means, variances = self._problem.y[rows], [], []
        for chunk in self._chunks(models, rows.size):
            eta = self._eta(chunk, rows)
            if measure.function is not None:
                means.append(self._call_function(y, eta, weights))
            elif measure.grouped:
                means.append(family.score(measure.name, y, eta, weights))
            else:
                errors = family.row_errors(measure.name, y, eta)
                means.append(weights @ errors / weight)
                with np.errstate(invalid="ignore"):
                    variances.append(weights @ (errors - means[-1]) ** 2 / weight)
        return FoldScore(np.concatenate(means), weight, np.concatenate(variances) if variances else None)

    def _call_function(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        family, function = self._family, self._measure.function
        assert function is not None
        shown, predictions = family.shown_response(y), family.mean(eta)
        predictions = predictions[:, 0] if eta.shape[1] == 1 else predictions
        with self._function_lock:
            values = [function(shown, predictions[..., step], weights) for step in range(eta.shape[2])]
        if not all(isinstance(value, Real) for value in values):
            found = type(values[0]).__name__
            raise TypeError(f"the type_measure {self._measure.label} must return one number, not {found}")
        return np.array(values, dtype=float)

    def _partial_likelihood(self, split: Split, rows: Indices, models: Coefficients) -> FoldScore:
        """Return the deviance per event: by default, what the test rows add to that of the training rows.

        That is the cross-validated partial likelihood of Verweij and van Houwelingen (1993).
        """
        family, y, weights = self._family, self._problem.y, self._problem.weights
        events = float(weights[rows] @ y[rows, STATUS])
        if not events:
            return FoldScore(np.full(models.a0.shape[1], np.nan), 0.0)
        if self._measure.grouped:
            training = split.training_weights(weights)
            together = training.copy()
            together[rows] += weights[rows]
            scored, terms = None, [(2, together), (-2, training)]
        else:
            scored, y, terms = rows, y[rows], [(2, weights[rows])]
        # As in Cox.score, but sorting the times once for all the models.
        losses = [
            (sign, family.loss(y, w * (np.count_nonzero(w) / w.sum())))
            for sign, w in terms
            if w @ y[:, STATUS]
        ]
        totals = [
            sum(sign * loss.value(eta) for sign, loss in losses)
            for chunk in self._chunks(models, len(y))
            for eta in np.ascontiguousarray(self._eta(chunk, scored).transpose(2, 0, 1))
        ]
        return FoldScore(np.array(totals) / events, events)

    def _combine(self, scores: Sequence[FoldScore]) -> Score:
        """Return the weighted mean error and its standard error, over the folds that define it."""
        means = np.array([score.mean for score in scores])
        defined = ~np.isnan(means)
        count = defined.sum(axis=0)
        if count.min() < min(len(scores), 2):
            raise self._undefined(f"is defined in only {count.min()} of the {len(scores)} folds, as each")
        weights = np.array([score.weight for score in scores])[:, None] * defined
        weights /= weights.sum(axis=0)
        means[~defined] = 0
        mean = (weights * means).sum(axis=0)
        if any(score.variance is not None for score in scores):
            # A row that several splits hold out is still one row.
            count = np.count_nonzero(np.bincount(np.concatenate([split.test for split in self._splits])))
        # An impossible prediction has an infinite error, and a single test row has no spread.
        with np.errstate(invalid="ignore", divide="ignore"):
            spread = (means - mean) ** 2
            for fold, score in enumerate(scores):
                if score.variance is not None:
                    spread[fold] += score.variance
            standard_error = np.sqrt((weights * spread).sum(axis=0) / (count - 1))
        unscored = [i for i in np.flatnonzero(~defined.all(axis=1)).tolist() if scores[i].weight > 0]
        return Score(mean, standard_error, frozenset(self._splits[i].name for i in unscored))

    def _undefined(self, where: str) -> UndefinedMeasureError:
        needs = {**RANK_MEASURES, PARTIAL_LIKELIHOOD: "an event"}.get(self._measure.name, "rows to score")
        return UndefinedMeasureError(
            f"{self._measure.label} {where} needs {needs}; hold out more rows at a time, "
            "or use another type_measure"
        )

    def _single(self, split: Split, models: Coefficients) -> Score:
        """Score one validation set by a measure that has no value for a row alone."""
        rows, train = self._counted(split.test), split.training_rows(self._problem.weights.size)
        subsets = [rows, *(rows[kept] for kept in self._jackknife_samples(rows))]
        jobs = [partial(self._fold, split._replace(test=subset, train=train), models) for subset in subsets]
        return self._with_jackknife(np.array([score.mean for score in self._run(jobs)]))

    def _pooled(self, models: Sequence[Coefficients]) -> Score:
        """Score all the folds' predictions as if one model had made them."""
        tests = [self._counted(split.test) for split in self._splits]
        rows, tables = np.concatenate(tests), []
        y, weights = self._problem.y[rows], self._problem.weights[rows]
        samples = [np.ones(rows.size, dtype=bool), *self._jackknife_samples(rows)]
        for chunks in zip(*(self._chunks(of_fold, rows.size) for of_fold in models), strict=True):
            jobs = [partial(self._eta, *pair) for pair in zip(chunks, tests, strict=True) if pair[1].size]
            eta = np.concatenate(self._runner.run(jobs))
            score = partial(self._family.score, self._measure.name, y, eta)
            tables.append([score(weights * kept) for kept in samples])
        return self._with_jackknife(np.hstack(tables))

    def _jackknife_samples(self, rows: Indices) -> list[Mask]:
        """Return masks that each leave out a block of the rows, which are dealt as folds are."""
        distinct, position = np.unique(rows, return_inverse=True)
        strata = self._family.fold_strata(self._problem.y[distinct])
        count = min(JACKKNIFE_BLOCKS, distinct.size)
        blocks = Dealer(strata, np.ones(distinct.size), None).deal(count, np.random.default_rng(0))
        return [blocks[position] != block for block in range(count)]

    def _with_jackknife(self, values: Floats) -> Score:
        """Return the first row, with the delete-a-group standard error (Kott 2001) that the others give."""
        mean, replicates = values[0], np.ma.masked_invalid(values[1:])
        if np.isnan(mean).any():
            raise self._undefined("is undefined on the held-out rows, as it")
        return Score(mean, np.sqrt(((replicates.count(axis=0) - 1) * replicates.var(axis=0)).filled(np.nan)))
