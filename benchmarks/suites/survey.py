"""Random jobs against glmnet, to find the kinds on which hglm is slowest."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from benchmarks import simulation
from benchmarks.fitting import fit, path_of
from benchmarks.options import Options
from benchmarks.report import MISSING, dimensions, duration, figure, print_note, print_table
from benchmarks.rivals.launch import installed_version, run_rival
from benchmarks.timing import OutOfTime, best_time, time_limit
from benchmarks.workloads import Case

LIMIT, REPEAT_SECONDS, WORST = 10.0, 0.3, 10
# By family: about how many dense entries, times responses, glmnet fits in a second.
PACE = {
    "gaussian": 5e6,
    "binomial": 2e6,
    "poisson": 2e6,
    "multinomial": 2e6,
    "mgaussian": 5e6,
    "cox": 8e5,
    "gamma": 1.5e5,
}
DENSE, TABLES = ("dense F", "dense C", "float32"), ("dummies", "frame")
STORAGES = (*DENSE, "genotypes", "text", *TABLES)
# Kinds that have been slow. They take turns as every fourth case, and the rest of such a case is random.
SUSPECTS: tuple[dict[str, Any], ...] = (
    {"family": "cox", "storage": "text"},
    {"storage": "text", "alpha": 0.0},
    {"storage": "dense F", "aspect": "wide", "alpha": 0.0, "dfmax": True},
    {"family": "multinomial", "grouped": True, "limits": True},
    {"storage": "genotypes"},
    {"family": "cox", "storage": "dummies"},
    {"storage": "dummies", "alpha": 0.0},
)
HEADER = ["Case", "Job", "glmnet", "hglm", "glmnet / hglm", "Steps", "Active", "Methods", "Converged"]
METHOD = (
    "Random jobs, each side at its defaults on one thread, with a limit of {:g} s. A time is the best of the "
    f"runs that start within {REPEAT_SECONDS:g} s. Steps are glmnet's, then hglm's; the methods count hglm's "
    "steps. `--only` with a case's number, and the same seed, runs it again."
)


@dataclass(frozen=True)
class Job:
    family: str
    storage: str
    shape: tuple[int, int]  # of a table: its rows and its numeric columns
    levels: tuple[int, ...]
    chained: bool
    correlation: float
    responses: int
    signal_share: float  # of the lesser of the rows and the columns
    alpha: float
    folds: int
    extras: tuple[str, ...]

    def __str__(self) -> str:
        family = self.family + (f" ({self.responses})" if self.responses > 1 else "")
        parts = [family, f"{self.storage} {dimensions(self.shape)}"]
        if self.levels:
            parts[1] += f" + levels {'/'.join(map(str, self.levels))}"
        if self.storage in DENSE:
            parts.append(f"{'chained' if self.chained else 'correlation'} {self.correlation:g}")
        parts.append(f"{self.signal_share:.0%} signals")
        if self.alpha < 1:
            parts.append(f"alpha {self.alpha:g}" if self.alpha else "ridge")
        if self.folds:
            parts.append(f"{self.folds} folds")
        return ", ".join([*parts, *self.extras])


def log_uniform(low: float, high: float, rng: Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def draw_job(number: int, options: Options) -> Job:
    rng = np.random.default_rng([options.seed, number, 1])
    fixed = SUSPECTS[number // 4 % len(SUSPECTS)] if number % 4 == 3 else {}

    def pick(name: str, *values: Any) -> Any:
        return fixed.get(name, values[rng.integers(len(values))])

    def happens(name: str, chance: float) -> bool:
        return fixed.get(name, rng.random() < chance)

    family = pick("family", *PACE, "gaussian", "binomial", "binomial")
    storage = pick("storage", *STORAGES, "frame")
    responses = pick("responses", 3, 4, 6, 10, 25) if family in ("multinomial", "mgaussian") else 1
    alpha, folds = (
        pick("alpha", 1.0, 1.0, 1.0, 1.0, 0.9, 0.5, 0.1, 0.0),
        pick("folds", 0, 0, 0, 0, 0, 0, 5, 10),
    )
    chances = {"weights": 0.25, "limits": 0.15, "penalty factors": 0.2, "dfmax": 0.1}
    chances["grouped"] = 0.4 if family == "multinomial" else 0
    extras = tuple(name for name, chance in chances.items() if happens(name, chance))

    entries = log_uniform(0.5, 2.5, rng) * PACE[family] / responses / (folds + 1)
    if storage in ("text", *TABLES):
        entries /= 20 if family == "cox" else 4  # glmnet's sparse Cox model is written in R
    fewest_rows = max(100, 25 * responses)
    levels: tuple[int, ...] = ()
    if storage in TABLES:
        factors, p = rng.integers(1, 7), rng.integers(0, 9)
        n = max(entries / (factors + p), 4 * fewest_rows)
        most = max(min(5000, n * options.scale / 10), 4)
        levels = tuple(round(log_uniform(3, most, rng)) for _ in range(factors))
    elif storage == "text":
        n = max(entries / simulation.WORDS_PER_DOCUMENT, fewest_rows)
        p = max(n * log_uniform(0.2, 8, rng), 300)
    else:
        aspect = pick("aspect", "wide", "wide", "square", "tall", "tall")
        bounds = {"wide": (0.003, 0.2), "square": (0.3, 5), "tall": (10, 3000)}[aspect]
        entries /= 2 if aspect == "square" else 1
        n = max(np.sqrt(entries * log_uniform(*bounds, rng)), fewest_rows)
        p = max(entries / n, 2 * n if "aspect" in fixed else 10)
    shape = options.shape(round(n), round(p))
    chained, correlation = happens("chained", 0.5), pick("correlation", 0, 0.3, 0.6, 0.9, 0.99)
    share = pick("signal_share", 0.02, 0.1, 0.3)
    return Job(family, storage, shape, levels, chained, correlation, responses, share, alpha, folds, extras)


def draw_settings(job: Job, shape: tuple[int, int], rng: Generator) -> dict[str, Any]:
    n, p = shape
    settings: dict[str, Any] = {}
    if "weights" in job.extras:
        settings["weights"] = rng.gamma(2, 0.5, n)
    if "limits" in job.extras:
        settings["lower_limits"] = np.full(p, rng.choice([0, -0.1]))
        settings["upper_limits"] = np.full(p, rng.choice([np.inf, 0.2]))
    if "penalty factors" in job.extras:
        settings["penalty_factor"] = rng.uniform(0.3, 3, p)
        settings["penalty_factor"][: min(rng.integers(4), p - 1)] = 0
    if "dfmax" in job.extras:
        settings["dfmax"] = max(min(n, p) // 4, 5) if job.alpha else p  # with fewer, ridge ends at once
    if "grouped" in job.extras:
        settings["type_multinomial"] = "grouped"
    return settings


def make_case(job: Job, rng: Generator) -> Case:
    X: Any
    if job.storage in TABLES:
        frame = simulation.table(job.shape[0], job.levels, job.shape[1], rng)
        X = simulation.model_matrix(frame)
    elif job.storage == "text":
        X = simulation.documents(job.shape, rng)
    elif job.storage == "genotypes":
        X = simulation.genotypes(job.shape, rng, copies=0.5)
    else:
        X = (simulation.chained if job.chained else simulation.equicorrelated)(
            job.shape, job.correlation, rng
        )
        dtype = np.float32 if job.storage == "float32" else np.float64
        X = X.astype(dtype, order="C" if job.storage == "dense C" else "F", copy=False)
    signals = max(round(job.signal_share * min(X.shape)), 3)
    telling = X[:, : 10 * signals] if job.storage == "text" else X  # the commoner words
    y = simulation.outcome(telling, signals, job.family, rng, job.responses)
    case = Case(X, y, job.family, job.alpha, job.folds, draw_settings(job, X.shape, rng))
    return case.with_frame(frame) if job.storage == "frame" else case


class Result(NamedTuple):
    ratio: float  # a bound if one side ran out of time; 0 if hglm failed; NaN if there is no telling
    cells: list[object]


def race(number: int, job: Job, options: Options) -> Result:
    case, limit = make_case(job, options.rng(number)), options.limit or LIMIT
    glmnet = run_rival("glmnet", case, options, limit=limit, repeat_seconds=REPEAT_SECONDS)
    start = [number, job, glmnet.time()]
    try:
        with threadpool_limits(1), warnings.catch_warnings(record=True) as caught, time_limit(limit):
            warnings.simplefilter("always")
            seconds, fitted = best_time(lambda: fit(case), REPEAT_SECONDS)
    except OutOfTime:
        ratio = glmnet.seconds / limit if glmnet.solution else np.nan
        bound = f"< {figure(ratio)}" if glmnet.solution else MISSING
        return Result(ratio, [*start, f"> {limit:g} s", bound, *[MISSING] * 4])
    except Exception as error:  # a finding, which should not end the survey
        return Result(0, [*start, "failed", *[MISSING] * 4, f"{type(error).__name__}: {error}"])
    path = path_of(fitted)
    steps = f"{len(glmnet.solution.lambdas) if glmnet.solution else MISSING}, {len(path.lambdas)}"
    methods = ", ".join(
        f"{name} {count}" for name, count in path.diagnostics["method"].value_counts().items()
    )
    converged = ["yes" if path.converged else "no", *sorted({item.category.__name__ for item in caught})]
    ours = [duration(seconds), glmnet.ratio_to(seconds), steps, f"{path.df.max(initial=0):,}", methods]
    return Result(glmnet.seconds / seconds, [*start, *ours, ", ".join(converged)])


def chosen_jobs(options: Options) -> Iterator[tuple[int, Job]]:
    """`--only` takes numbers and ranges, and words of the descriptions."""
    spans = {part: re.fullmatch(r"(\d+)(?:-(\d+))?", part) for part in options.only}
    numbers = [n for span in spans.values() if span for n in range(int(span[1]), int(span[2] or span[1]) + 1)]
    words = Options(only=tuple(part for part, span in spans.items() if not span), skip=options.skip)
    for number in numbers or range(options.cases):
        job = draw_job(number, options)
        if words.wants(str(job)):
            yield number, job


def run(options: Options) -> None:
    if not installed_version("glmnet"):
        return
    results: list[Result] = []

    def rows() -> Iterator[list[object]]:
        for number, job in chosen_jobs(options):
            results.append(race(number, job, options))
            yield results[-1].cells

    print_table("Survey", METHOD.format(options.limit or LIMIT), HEADER, rows())
    ranked = sorted(
        (result for result in results if not np.isnan(result.ratio)), key=lambda result: result.ratio
    )
    ratios = np.array([result.ratio for result in ranked if result.ratio > 0])
    if len(ratios) > 1:
        summary = (
            f"Over {len(ratios)} cases, counting a time limit as a time, glmnet / hglm has a median of "
            f"{figure(np.median(ratios))} and a geometric mean of {figure(geometric_mean(ratios))}; "
            f"{np.count_nonzero(ratios < 3)} are under 3, and {np.count_nonzero(ratios < 1)} under 1."
        )
        print_table("The worst cases", summary, HEADER, (result.cells for result in ranked[:WORST]))
    if len(ratios) < len(results):
        print_note(f"Cases without a ratio: {len(results) - len(ratios)}.")
