"""One thread against two."""

from __future__ import annotations

import numpy as np

from benchmarks import timing
from benchmarks.fitting import fit, solution_of
from benchmarks.options import Options
from benchmarks.report import dimensions, duration, figure, print_table, small
from benchmarks.solution import Solution
from benchmarks.workloads import WORKLOADS, Case, tall

ROWS = {
    "long-binomial": tall("binomial", shape=(200_000, 100), signals=20),
    **{
        name: WORKLOADS[name]
        for name in ("active-wide-gaussian", "active-wide-binomial", "frame-many-binomial", "frame-flights")
    },
    "cv-wide-gaussian": WORKLOADS["cv-wide-gaussian"],
}
METHOD = (
    f"`n_jobs=1` against `n_jobs=2`; cv rows have ten folds. {timing.IN_TURN} The last two columns compare "
    "the coefficients on two threads with those on one, and with another run on two: the largest difference, "
    "over the largest coefficient."
)
HEADER = ["Workload", "n x p", "One thread", "Two threads", "Speed-up", "Against one", "Run to run"]


def difference(first: Solution, second: Solution) -> str:
    if first.beta.shape != second.beta.shape:
        return "paths of unequal length"
    largest = np.abs(first.beta - second.beta).max()
    return small(largest / np.abs(first.beta).max()) if largest else "identical"


def row(name: str, case: Case) -> list[object]:
    one, two = timing.median_times([lambda: fit(case, n_jobs=1), lambda: fit(case, n_jobs=2)])
    answer = solution_of(two.result)
    differences = [difference(solution_of(other), answer) for other in (one.result, fit(case, n_jobs=2))]
    times = duration(one.seconds), duration(two.seconds), figure(one.seconds / two.seconds)
    return [name, dimensions(case.X.shape), *times, *differences]


def run(options: Options) -> None:
    rows = (row(name, case) for name in options.chosen(ROWS) if (case := ROWS[name].make(options)))
    print_table("Threads", METHOD, HEADER, rows)
