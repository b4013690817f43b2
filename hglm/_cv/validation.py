"""The full fit and the folds' fits, solved and scored: whole, or a few steps at a time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, hstack

from hglm._cv.scoring import Score, Scorer
from hglm._cv.workers import FoldRunner, Goal, Task
from hglm._fit.coefficients import Coefficients
from hglm._path import Folds
from hglm._path.grid import TALL_MIN_RATIO, WIDE_MIN_RATIO

if TYPE_CHECKING:
    from hglm._cv.folds import Draw, Split
    from hglm._cv.measures import Measure
    from hglm._path.problem import Path, Problem, Settings
    from hglm._typing import Floats, Mask

FEWEST_STEPS_AT_ONCE = 3  # pausing and scoring after every step would cost more than it saves


@dataclass
class Plan:
    """What to cross-validate."""

    problem: Problem
    settings: Settings
    draws: Sequence[Draw]
    measure: Measure
    n_rows: int  # fewer than the problem's, if it stands for a fold's training rows
    gammas: Sequence[float] = (1.0,)
    alignment: str = "lambda"
    keep: bool = False
    changes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # to the problem, by split's name
    is_of_a_fold: bool = False


class Trouble(NamedTuple):
    """What went wrong with a fold's path."""

    fold: str
    failure: str | None
    unbounded: tuple[int, ...]


class Outcome(NamedTuple):
    """One alpha's result."""

    path: Path
    cvm: Floats  # (gammas, steps)
    cvsd: Floats
    eta: Floats | None  # (n, K, gammas, steps), if kept
    unscored: frozenset[str]
    troubles: list[Trouble]


def held_out_for_whole(problem: Problem, is_of_a_fold: bool = False) -> Mask | None:
    """Return `Folds`' argument for all the rows: an empty fold gets the null model if no column can enter."""
    may_be_null = is_of_a_fold or problem.excluded.all()
    return np.zeros(problem.weights.size, dtype=bool) if may_be_null else None


def _with_grid_for_rows(settings: Settings, problem: Problem, n_rows: int) -> Settings:
    """As in glmnet, a fold's grid ends where that of a separate fit to its rows would."""
    n, p = problem.design.shape
    if settings.lambda_min_ratio is not None or (n_rows < p) == (n < p):
        return settings
    return replace(settings, lambda_min_ratio=WIDE_MIN_RATIO if n_rows < p else TALL_MIN_RATIO)


def step_that_ends_patience(loss: Floats, patience: int) -> int:
    """Return the first step that follows `patience` without a gain; it may be one that is still to come."""
    best = 0
    for step in range(loss.size):
        if loss[step] < loss[best]:
            best = step
        elif step - best == patience:
            break
    return best + patience


class Validation:
    """Carries out a plan."""

    def __init__(self, plan: Plan, runner: FoldRunner) -> None:
        self._plan, self._runner, self._slots = plan, runner, count()

    def whole(self, alphas: Sequence[float]) -> list[Outcome]:
        """Return each alpha's result. Repeats take turns, so that they need the memory of one."""
        plan, runner = self._plan, self._runner
        full_paths: list[Path] = []
        tallies = [_Tally(plan) for _ in alphas]
        scores: list[list[Score]] = [[] for _ in alphas]
        for draw in plan.draws:
            folds, size = Folds(plan.problem, draw.fold_of_row, plan.settings.threads), len(draw.splits)
            settings = replace(plan.settings, threads=runner.threads_for_each(len(alphas) * (size + 1)))
            tasks = [] if full_paths else [self._full_task(settings, alpha) for alpha in alphas]
            tasks += [self._fold_task(settings, alpha, split) for alpha in alphas for split in draw.splits]
            paths = runner.solve(folds, [(task, None) for task in tasks])
            if not full_paths:
                full_paths, paths = paths[: len(alphas)], paths[len(alphas) :]
            scorer = Scorer(plan.problem, folds, draw, plan.measure, runner)
            for which, full in enumerate(full_paths):
                models = _Aligned(plan, full, paths[which * size : (which + 1) * size])
                scores[which].append(scorer.score(models))
                tallies[which].add(draw, scorer, models)
            runner.forget()
        return [tally.outcome(full, [s]) for tally, full, s in zip(tallies, full_paths, scores, strict=True)]

    def patient(self, alpha: float, patience: int) -> Outcome:
        """Return the beginning of the whole result, solving every path only as far as patience could end."""
        plan, runner = self._plan, self._runner
        settings = replace(plan.settings, threads=runner.threads_for_each(len(plan.draws[0].splits) + 1))
        shared = [Folds(plan.problem, draw.fold_of_row, plan.settings.threads) for draw in plan.draws]
        scorers = [
            Scorer(plan.problem, folds, draw, plan.measure, runner)
            for folds, draw in zip(shared, plan.draws, strict=True)
        ]
        tasks = [[self._fold_task(settings, alpha, split) for split in draw.splits] for draw in plan.draws]
        full_task = self._full_task(settings, alpha)
        full_run = runner.paused_run(shared[0], full_task)
        rounds: list[list[Score]] = []
        scored, end = 0, patience
        while True:
            stride = FEWEST_STEPS_AT_ONCE if runner.keeps_runs else max(scored, FEWEST_STEPS_AT_ONCE)
            step = min(max(end, scored + stride - 1), full_run.grid.size - 1)
            goal = Goal(step, float(full_run.grid[step]) if plan.alignment == "lambda" else None)
            work = [[(task, goal) for task in of_draw] for of_draw in tasks]
            full, *first = runner.solve(shared[0], [(full_task, Goal(step)), *work[0]])
            paths = [first, *map(runner.solve, shared[1:], work[1:])]
            ready = full.head(step + 1)
            if ready.lambdas.size > scored or not scored:
                pairs = zip(scorers, paths, strict=True)
                rounds.append([scorer.score(_Aligned(plan, ready, p, scored)) for scorer, p in pairs])
                scored = ready.lambdas.size
            cvm = _averaged(rounds, len(plan.gammas))[0]
            loss = (-cvm if plan.measure.higher_is_better else cvm).min(axis=0)
            end = step_that_ends_patience(loss, patience)
            if end < scored or scored <= step or scored == full_run.grid.size:
                break
        has_more = end + 1 < full.lambdas.size or (not full_run.is_finished and end + 1 < full_run.grid.size)
        if has_more:
            full = _stopped_by_patience(full.head(end + 1))
        tally = _Tally(plan)
        for draw, scorer, of_draw in zip(plan.draws, scorers, paths, strict=True):
            tally.add(draw, scorer, _Aligned(plan, full, of_draw))
        runner.forget()
        return tally.outcome(full, rounds)

    def _full_task(self, settings: Settings, alpha: float) -> Task:
        plan = self._plan
        held_out = held_out_for_whole(plan.problem, plan.is_of_a_fold)
        settings = _with_grid_for_rows(settings, plan.problem, plan.n_rows)
        return Task(next(self._slots), settings, held_out, {"alpha": alpha}, is_fold=False)

    def _fold_task(self, settings: Settings, alpha: float, split: Split) -> Task:
        problem, changes = self._plan.problem, {"alpha": alpha, **self._plan.changes.get(split.name, {})}
        n = problem.weights.size
        held_out: int | Mask | None = split.fold
        if held_out is None:
            copies = np.bincount(split.training_rows(n), minlength=n)
            held_out = copies == 0
            if copies.max() > 1:  # as in a bootstrap sample
                changes["weights"] = problem.weights * copies
        n_training = self._plan.n_rows - split.test.size if split.train is None else split.train.size
        settings = _with_grid_for_rows(settings, problem, n_training)
        return Task(next(self._slots), settings, held_out, changes, is_fold=True)


def _stopped_by_patience(path: Path) -> Path:
    relaxed = path.relaxed and _stopped_by_patience(path.relaxed)
    return replace(path, stop_reason="patience", failure=None, relaxed=relaxed)


class _Aligned:
    """The folds' models to set beside the full fit's steps from `first` on, for one gamma after another."""

    def __init__(self, plan: Plan, full: Path, paths: Sequence[Path], first: int = 0) -> None:
        for path in (full, *paths):
            if not path.lambdas.size:
                raise RuntimeError(
                    f"a path ended before its first step ({path.failure or path.stop_reason}), so there is "
                    "nothing to cross-validate; start from a larger lambda, or raise maxit, tol or pmax"
                )
        self._plan, self._first, self.full, self.paths = plan, first, full, paths

    def __call__(self, split: int) -> Coefficients:
        path, lambdas, parts = self.paths[split], self.full.lambdas, []
        for gamma in self._plan.gammas:
            models = Coefficients.of(path, gamma)
            if self._plan.alignment == "fraction":
                parts.append(
                    models.take(np.arange(self._first, lambdas.size).clip(max=path.lambdas.size - 1))
                )
            else:
                parts.append(models.at(path.lambdas, lambdas[self._first :]))
        if len(parts) == 1:
            return parts[0]
        by_response = zip(*(part.beta for part in parts), strict=True)
        beta = [csc_array(hstack(blocks, format="csc")) for blocks in by_response]
        return Coefficients(np.hstack([part.a0 for part in parts]), beta)


def _averaged(rounds: Sequence[Sequence[Score]], gammas: int) -> Floats:
    """Return cvm and cvsd by gamma and step. Repeats are not independent, so cvsd too is only averaged."""
    means = [np.mean([score[:2] for score in by_draw], axis=0) for by_draw in rounds]
    return np.concatenate([mean.reshape(2, gammas, -1) for mean in means], axis=2)


class _Tally:
    """What is wanted of the folds' paths besides their scores."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._troubles: list[Trouble] = []
        self._eta_sum: Floats | None = None
        self._times_tested = np.zeros(plan.problem.weights.size if plan.keep else 0)

    def add(self, draw: Draw, scorer: Scorer, models: _Aligned) -> None:
        full = models.full
        for split, path in zip(draw.splits, models.paths, strict=True):
            is_past_the_end = full.stop_reason == "patience" and path.lambdas[-1] <= full.lambdas[-1]
            has_failed = path.stop_reason == "not converged" and not is_past_the_end
            if has_failed or path.unbounded:
                failure = (path.failure or "maxit") if has_failed else None
                self._troubles.append(Trouble(split.name, failure, path.unbounded))
        if self._plan.keep:
            for split, eta in zip(draw.splits, scorer.predictions(models), strict=True):
                if self._eta_sum is None:
                    self._eta_sum = np.zeros((self._times_tested.size, *eta.shape[1:]))
                self._eta_sum[split.test] += eta
                self._times_tested[split.test] += 1

    def outcome(self, full: Path, rounds: Sequence[Sequence[Score]]) -> Outcome:
        gammas, steps, eta = len(self._plan.gammas), full.lambdas.size, self._eta_sum
        cvm, cvsd = _averaged(rounds, gammas)[:, :, :steps]
        if eta is not None:
            with np.errstate(invalid="ignore"):  # NaN for a row that is never held out
                eta /= self._times_tested[:, None, None]
            eta = eta.reshape(*eta.shape[:2], gammas, steps)
        unscored = frozenset().union(*(score.unscored for by_draw in rounds for score in by_draw))
        return Outcome(full, cvm, cvsd, eta, unscored, self._troubles)
