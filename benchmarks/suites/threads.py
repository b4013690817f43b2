"""One thread against two."""

from __future__ import annotations

from functools import partial

import numpy as np

from benchmarks import timing
from benchmarks.fitting import fit
from benchmarks.options import Options
from benchmarks.report import MISSING, duration, figure, print_table, small
from benchmarks.simulation import Floats
from benchmarks.workloads import CROSS_VALIDATIONS, DENSE_SAMPLE, Case, cases

METHOD = (
    f"`n_jobs=1` against `n_jobs=2`; cv rows have ten folds. {timing.IN_TURN} A difference is the largest "
    "between the two answers, over the largest value in the answer."
)
HEADER = ["Workload", "One thread", "Two threads", "Speed-up", "Difference, coefficients", "Difference, cvm"]


def difference(first: Floats, second: Floats) -> str:
    if first.shape != second.shape:
        return "paths of unequal length"
    return small(np.abs(first - second).max() / np.abs(first).max())


def row(name: str, case: Case) -> list[object]:
    one, two = timing.median_times([partial(fit, case, n_jobs) for n_jobs in (1, 2)])
    fits = [timed.result.fit if case.folds else timed.result for timed in (one, two)]
    return [
        name,
        duration(one.seconds),
        duration(two.seconds),
        figure(one.seconds / two.seconds),
        difference(*(fitted.beta.toarray() for fitted in fits)),
        difference(one.result.cvm, two.result.cvm) if case.folds else MISSING,
    ]


def run(options: Options) -> None:
    names = (*CROSS_VALIDATIONS, *DENSE_SAMPLE, "text-gaussian")
    print_table("Threads", METHOD, HEADER, (row(*item) for item in cases(names, options)))
