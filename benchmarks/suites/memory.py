"""The memory that a long frame needs, as its levels multiply."""

from __future__ import annotations

from dataclasses import replace

from benchmarks.fitting import extra_memory, fit
from benchmarks.options import Options
from benchmarks.report import dimensions, figure, print_table
from benchmarks.workloads import Table

FOLDS, STEPS = 3, 20
WORKLOADS = {f"{levels}-levels": Table("binomial", (levels, 20, 5), 5) for levels in (50, 500, 2000, 20_000)}
METHOD = (
    "Bytes a row, beyond the frame itself: the rise in peak resident memory in a fresh process, on one "
    "thread. The frame has a factor of the named size, two small ones and five numbers, and the model is a "
    f"binomial `y ~ .` on {STEPS} lambdas that span the default range. Cross-validation has {FOLDS} folds, "
    "and the prediction is of every row at the last lambda."
)
HEADER = ["Workload", "n x p", "Active", "Fit", "Cross-validation", "Prediction"]


def row(name: str, options: Options) -> list[object]:
    case = replace(WORKLOADS[name].make(options), settings={"nlambda": STEPS})
    fitted = fit(case)
    peaks = [extra_memory(case), extra_memory(replace(case, folds=FOLDS)), extra_memory(case, fitted)]
    return [name, dimensions(case.X.shape), f"{fitted.df.max():,}", *(figure(p / len(case.y)) for p in peaks)]


def run(options: Options) -> None:
    print_table(
        "Memory on long frames", METHOD, HEADER, (row(name, options) for name in options.chosen(WORKLOADS))
    )
