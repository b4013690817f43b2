"""hglm against R's glmnet, each at its defaults, by kind of job."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks import timing
from benchmarks.accuracy import Judge
from benchmarks.fitting import solution_of, time_fit
from benchmarks.options import Options
from benchmarks.race import GAP
from benchmarks.report import MISSING, dimensions, duration, print_table, small
from benchmarks.rivals.launch import installed_version, run_rival
from benchmarks.workloads import KINDS, Case, cases

METHOD = (
    f"Each side runs at its defaults, on one thread; cv rows have the same ten folds. {timing.METHOD} {GAP} "
    "The excess is the most that hglm's objective lies above glmnet's at any step, in the same unit. On a "
    "frame hglm is timed through `y ~ .`, and glmnet is given the finished sparse matrix."
)
HEADER = ["Workload", "n x p", "Steps", "hglm", "glmnet", "glmnet / hglm", "Excess"]


def with_gap(time: str, gaps: np.ndarray) -> str:
    return time if np.isnan(gaps).all() else f"{time} ({small(gaps.max())})"


def race(case: Case, options: Options) -> tuple[tuple[float, str], list[object]]:
    """Return the ratio, as a number and as text, and the row's cells."""
    glmnet, judge = run_rival("glmnet", case, options), Judge(case)
    seconds, fitted = time_fit(case)
    ours = solution_of(fitted)
    objective, gaps = judge.score(ours)
    steps, their_time, excess = str(len(gaps)), glmnet.time(), MISSING
    if glmnet.solution:
        their_objective, their_gaps = judge.score(glmnet.solution)
        their_time, common = with_gap(their_time, their_gaps), slice(min(len(gaps), len(their_gaps)))
        same_grid = np.allclose(ours.lambdas[common], glmnet.solution.lambdas[common], rtol=1e-5, atol=0)
        excess = small((objective[common] - their_objective[common]).max()) if same_grid else "other grid"
        if len(their_gaps) != len(gaps):
            steps += f" (glmnet {len(their_gaps)})"
    ratio = glmnet.ratio_to(seconds)
    cells = [dimensions(case.X.shape), steps, with_gap(duration(seconds), gaps), their_time, ratio, excess]
    return (glmnet.seconds / seconds, ratio), cells


def run(options: Options) -> None:
    if not installed_version("glmnet"):
        return
    ratios: dict[str, list[tuple[float, str]]] = {}

    def rows() -> Iterator[list[object]]:
        for kind, names in KINDS.items():
            for name, case in cases(names, options):
                ratio, cells = race(case, options)
                if not np.isnan(ratio[0]):
                    ratios.setdefault(kind, []).append(ratio)
                yield [name, *cells]

    print_table("Against glmnet", METHOD, HEADER, rows())
    print_table(
        "By kind of job",
        "glmnet's time over hglm's; under 1, hglm is the slower.",
        ["Kind", "Workloads", "Least", "Most"],
        ([kind, len(values), min(values)[1], max(values)[1]] for kind, values in ratios.items()),
    )
