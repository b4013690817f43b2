"""Stability selection (Meinshausen and Bühlmann 2010), on complementary pairs (Shah and Samworth 2013)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
from scipy.sparse import csc_array

from hglm._api import DEFAULTS, callers_namespace, collect_arguments, option_defaults
from hglm._checks import integer, number
from hglm._cv.adaptive import adaptive_factors
from hglm._cv.folds import Split
from hglm._inputs.arguments import FitKeywords
from hglm._path import solve_path
from hglm._warnings import ConvergenceWarning, warn
from hglm.infer._data import column_moments, read_study, refuse_options, reporting_workers
from hglm.infer._halves import PAIRS, Halves
from hglm.infer._results import Stability

if TYPE_CHECKING:
    from numpy.random import Generator
    from numpy.typing import ArrayLike

    from hglm._inputs.options import Options
    from hglm._inputs.penalties import ColumnChoice
    from hglm._path.problem import Path, Problem, Settings
    from hglm._typing import Floats, Indices, Mask
    from hglm.infer._data import Study

NAME = "infer.stability"
CUTOFF, PFER = 0.75, 1.0
SHARING_A_PASS = 10  # halves over data outside memory; each holds its own working set meanwhile
_REFUSED = {
    "dfmax": "q says where each path ends",
    "pmax": "q says where each path ends",
    "relax": "a refit does not change which predictors enter",
    "groups": "use cluster for rows that belong together, or penalty_groups for columns",
}


def stability(
    x: Any = None,
    y: Any = None,
    *,
    formula: str | None = None,
    data: Any = None,
    q: int | None = None,
    cutoff: float | None = None,
    pfer: float | None = None,
    seed: int | Generator | None = 0,
    cluster: ArrayLike | None = None,
    **options: Unpack[FitKeywords],
) -> Stability:
    """Find the predictors that are selected again and again, with a bound on the false ones among them.

    A path is fitted to each half of 50 random splits of the rows, until `q` predictors have entered.
    Of p predictors, those that enter in a share `cutoff` of the halves are selected, and the expected
    number of false ones is at most ``pfer = q**2 / (p * (2 * cutoff - 1))``. The bound holds if the
    predictors without an effect are all equally likely to enter, and no likelier than the others.

    Parameters
    ----------
    x, y, formula, data
        The model and its data, as for `hglm.hglm`.
    q : int, optional
        How many predictors enter in each half. Give at most two of `q`, `cutoff` and `pfer`.
    cutoff : float, optional
        The frequency that selects, above 0.5 and at most 1; by default 0.75.
    pfer : float, optional
        The bound on the expected number of false selections; by default 1, unless `q` is given.
    seed : int, Generator or None, default 0
        Decides the halves, which share out each class or kind of event evenly; None draws new ones.
    cluster : array-like or str, optional
        Labels of rows that stay in one half together, or the name of their column.
    **options
        Any option of `hglm.hglm` but ``dfmax``, ``pmax`` and ``relax``. With ``penalty_groups``, a
        predictor is a group. Unpenalised predictors are always in, and count towards neither q nor p.
        Functions and adaptive factors are worked out again on each half.

    Returns
    -------
    Stability
        With ``frequency``, ``selected`` and ``plot()``.

    Examples
    --------
    >>> infer.stability("y ~ .", df, pfer=1, seed=0).selected  # doctest: +SKIP
    """
    given = collect_arguments(NAME, locals(), options, _DEFAULTS)
    refuse_options(NAME, given, _REFUSED)
    request = _check_request(q, cutoff, pfer)
    if seed is not None and not isinstance(seed, np.random.Generator):
        seed = integer("seed", seed, least=0)
    study = read_study(NAME, given, None if given["formula"] is None else callers_namespace())
    if study.problem.alpha == 0:
        raise ValueError(f"{NAME} needs alpha above 0, since a ridge fit selects every predictor")
    return _select(study, Halves(study, np.random.default_rng(seed)), request, given)


_DEFAULTS = {"groups": None} | DEFAULTS | option_defaults(stability)


class Request(NamedTuple):
    """Two of the three, and None for the one that follows from them."""

    q: int | None
    cutoff: float | None
    pfer: float | None

    def resolve(self, p: int) -> tuple[int, float, float]:
        """Return all three for p predictors. Since q is whole, the bound may be under the one asked for."""
        q, cutoff, pfer = self
        if q is None:
            assert cutoff is not None and pfer is not None
            q = math.floor(round(math.sqrt(pfer * p * (2 * cutoff - 1)), 9))
            if q < 1 < p:
                raise ValueError(
                    f"pfer={pfer:g} lets no predictor enter: with {p:,} of them and cutoff={cutoff:g}, "
                    f"it must be at least {1 / (p * (2 * cutoff - 1)):.3g}"
                )
        if not 1 <= q < p:
            raise ValueError(
                f"q must be under the number of penalised predictors, or every one is selected; but there "
                f"are {p:,}, and q is {max(q, 1):,}" + (f" at pfer={pfer:g}" if self.q is None else "")
            )
        if cutoff is None:
            assert pfer is not None
            cutoff = round((1 + q**2 / (p * pfer)) / 2, 12)
            if cutoff > 1:
                raise ValueError(
                    f"q={q} and pfer={pfer:g} need a cutoff of {cutoff:.3g}, above 1; with {p:,} predictors, "
                    f"lower q or raise pfer to at least {q**2 / p:.3g}"
                )
            return q, cutoff, pfer
        return q, cutoff, min(q**2 / (p * (2 * cutoff - 1)), pfer or math.inf)


def _check_request(q: Any, cutoff: Any, pfer: Any) -> Request:
    if q is not None and cutoff is not None and pfer is not None:
        raise ValueError("give at most two of q, cutoff and pfer, since those decide the third")
    if cutoff is None and (q is None or pfer is None):
        cutoff = CUTOFF
    if q is None and pfer is None:
        pfer = PFER
    return Request(
        None if q is None else integer("q", q, least=1),
        None if cutoff is None else number("cutoff", cutoff, above=0.5, most=1),
        None if pfer is None else number("pfer", pfer, above=0),
    )


def _path_settings(study: Study, changed: list[str]) -> Settings:
    """Unless the call says otherwise, only q ends a path, on a grid that few predictors enter at once."""
    own: dict[str, Any] = {"nlambda": 200, "lambda_min_ratio": 1e-4, "fdev": 0.0}
    if study.problem.family.least_squares:  # the others are near separation by then
        own["devmax"] = 1.0
    return replace(study.recipe.settings, **{name: own[name] for name in own if name not in changed})


def _column_choices(study: Study, halves: Halves, advance: Callable[[], None]) -> list[ColumnChoice]:
    """Return each half's factors and exclusions. A user's function is called from this thread alone."""
    problem, penalties = study.problem, study.penalties
    if not penalties.call_functions:
        return [{"penalty_factor": problem.penalty_factor, "excluded": problem.excluded}] * (2 * PAIRS)
    choices = []
    for half in range(2 * PAIRS):
        rows = np.flatnonzero(halves.rows(half))
        choices.append(penalties.choose(partial(study.training.rows_for_user, problem.family, rows)))
        advance()
    return choices


def _entry_strength(problem: Problem, path: Path, step: int, columns: Indices) -> float:
    """Estimate how far above a step's lambda a predictor entered; for orthogonal columns it is exact."""
    assert path.column_sd is not None
    beta = np.hstack([block[:, [step]].toarray() for block in path.beta])
    sd = path.column_sd[columns, None]
    if problem.standardize and columns.size > 1:  # a group's size must not depend on its coding
        own = np.zeros_like(beta)
        own[columns] = beta[columns]
        part, shares = problem.design.multiply(csc_array(own)), problem.weights / problem.weights.sum()
        size = np.sqrt(np.sum(shares @ (part - shares @ part) ** 2))
    else:
        size = np.linalg.norm(beta[columns] * (sd if problem.standardize else sd**2))
    return float(size / (problem.penalty_factor[columns[0]] * np.sqrt(columns.size)))


def _entry_steps(path: Path, predictor_of: Indices, penalised: Mask) -> Floats:
    """Return the step at which each penalised predictor first has a coefficient, or infinity."""
    steps = np.full(predictor_of.max() + 1, np.inf)
    for block in path.beta:
        columns, at = block.nonzero()
        np.minimum.at(steps, predictor_of[columns[penalised[columns]]], at[penalised[columns]])
    return steps


def first_to_enter(
    problem: Problem, settings: Settings, predictor_of: Indices, q: int, monitor: Callable[[int, int], None]
) -> tuple[Indices, bool]:
    """Return at most q penalised predictors, and whether the path converged as far as it was needed."""
    penalised = ~problem.excluded & (problem.penalty_factor > 0)
    if not penalised.any():  # a function or the adaptive lasso found nothing in this half
        return np.empty(0, dtype=np.intp), True
    dfmax = q - 1 + int(np.count_nonzero(~problem.excluded & ~penalised))
    while True:
        path = solve_path(problem, replace(settings, dfmax=dfmax), monitor)
        steps = _entry_steps(path, predictor_of, penalised)
        entered = np.flatnonzero(np.isfinite(steps))
        if entered.size >= q or path.stop_reason != "dfmax":
            break
        dfmax = 2 * int(max(dfmax, path.df[-1])) + q  # a group has several columns
    if entered.size <= q:
        return entered, entered.size == q or path.stop_reason != "not converged"
    last = int(np.sort(steps)[q - 1])
    earlier, tied = np.flatnonzero(steps < last), np.flatnonzero(steps == last)
    if earlier.size + tied.size > q:
        members = (np.flatnonzero((predictor_of == predictor) & penalised) for predictor in tied)
        strength = np.array([_entry_strength(problem, path, last, columns) for columns in members])
        tied = tied[np.argsort(-strength, kind="stable")[: q - earlier.size]]
    return np.concatenate([earlier, tied]), True


def _select(study: Study, halves: Halves, request: Request, options: Options) -> Stability:
    problem, groups = study.problem, study.penalties.groups
    predictor_of = np.arange(problem.design.shape[1]) if groups is None else groups.of_column
    names = study.recipe.layout.feature_names if groups is None else groups.names
    with study.solving(NAME, 2 * PAIRS, options["progress"]) as (runner, progress):
        workers = reporting_workers(study.recipe.settings.threads, progress.monitor(0))
        varies = column_moments(problem.design, problem.weights, workers).sd > 0
        choices = _column_choices(study, halves, progress.refresh)
        offered = np.zeros(varies.size, dtype=bool)
        for choice in choices:
            offered |= varies & ~choice["excluded"] & (choice["penalty_factor"] > 0)
        p = np.unique(predictor_of[offered]).size
        q, cutoff, pfer = request.resolve(p)
        settings = replace(
            _path_settings(study, options["changed"]), threads=runner.threads_for_each(2 * PAIRS)
        )

        def fit_half(half: int) -> tuple[Indices, bool]:
            progress.update(half, 0)
            rows, own = halves.rows(half), replace(problem, **choices[half])
            always = predictor_of[varies & ~own.excluded & (own.penalty_factor == 0)]
            if study.penalties.is_adaptive:
                split = Split(f"half {half}", np.flatnonzero(~rows))
                own = replace(own, **adaptive_factors(own, settings, False, study.clusters, split))
            own = replace(own, weights=np.where(rows, problem.weights, 0))
            entered, converged = first_to_enter(own, settings, predictor_of, q, progress.monitor(half))
            progress.update(half)
            return np.union1d(entered, always), converged

        jobs, results = [partial(fit_half, half) for half in range(2 * PAIRS)], []
        at_once = len(jobs) if problem.design.in_memory else SHARING_A_PASS
        for first in range(0, len(jobs), at_once):
            results += runner.run(jobs[first : first + at_once])
    if failed := sum(not converged for _, converged in results):
        warn(
            f"{failed} of {2 * PAIRS} halves' paths did not converge before q={q} predictors had entered, "
            "so the frequencies may be too low",
            ConvergenceWarning,
        )
    counts = np.bincount(np.concatenate([entered for entered, _ in results]), minlength=len(names))
    kind = "predictors" if groups is None else "groups"
    heading = study.heading() | {"Halves": f"{2 * PAIRS}, each until {q:,} of {p:,} {kind} have entered"}
    return Stability(heading, list(names), counts / (2 * PAIRS), q, cutoff, pfer)
