"""What ending cross-validation early saves."""

from __future__ import annotations

from dataclasses import replace

from benchmarks import timing
from benchmarks.fitting import time_fit
from benchmarks.options import Options
from benchmarks.report import dimensions, duration, figure, print_table
from benchmarks.workloads import Case, cases

FOLDS, PATIENCE = 5, 10
METHOD = f"Cross-validation with {FOLDS} folds, on one thread. {timing.METHOD}"
HEADER = ["Workload", "n x p", "Whole path", f"`patience={PATIENCE}`", "Speed-up", "Same `lambda.min`"]


def row(name: str, case: Case) -> list[object]:
    whole, early = both = [time_fit(replace(case, folds=FOLDS), patience=steps) for steps in (None, PATIENCE)]
    times = [f"{duration(seconds)}, {len(result.cvm)} steps" for seconds, result in both]
    same = "yes" if whole.result.cvm.argmin() == early.result.cvm.argmin() else "no"
    return [name, dimensions(case.X.shape), *times, figure(whole.seconds / early.seconds), same]


def run(options: Options) -> None:
    print_table("Patience", METHOD, HEADER, (row(*item) for item in cases(["active-genotypes"], options)))
