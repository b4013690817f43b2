"""How time and memory grow with the rows and with the columns."""

from __future__ import annotations

from dataclasses import replace

from benchmarks import timing
from benchmarks.fitting import extra_memory, time_in_turn
from benchmarks.options import Options
from benchmarks.report import dimensions, duration, figure, print_table, size
from benchmarks.workloads import tall, wide

METHOD = (
    f"Ten times the rows, or the columns, on one thread. {timing.IN_TURN} The early stop is off. "
    "Extra memory is the rise in peak resident memory during a fit in a fresh "
    "process."
)
HEADER = ["Workload", "n x p", "Steps", "Time", "Ratio", "Extra memory", "Ratio", "Ratio, counting X"]
# The smaller problem, and the factors on its rows and columns.
PAIRS = {
    "rows-gaussian": (tall("gaussian", shape=(50_000, 100)), (10, 1)),
    "rows-binomial": (tall("binomial", shape=(20_000, 100)), (10, 1)),
    "columns-gaussian": (wide("gaussian", shape=(400, 10_000)), (1, 10)),
    "columns-binomial": (wide("binomial", shape=(400, 10_000)), (1, 10)),
}


def row(name: str, options: Options) -> list[object]:
    workload, (more_rows, more_columns) = PAIRS[name]
    n, p = options.shape(*workload.shape)
    shapes = [(n, p), (n * more_rows, p * more_columns)]
    cases = [replace(workload, shape=shape).make(replace(options, scale=1)) for shape in shapes]
    seconds, fits = zip(*time_in_turn(cases, fdev=0, devmax=1), strict=True)
    steps = [len(fitted.lambdas) for fitted in fits]
    extra = [extra_memory(case, fdev=0, devmax=1) for case in cases]
    total = [used + case.X.nbytes for used, case in zip(extra, cases, strict=True)]
    return [
        name,
        " to ".join(map(dimensions, shapes)),
        " to ".join(map(str, steps)),
        " to ".join(map(duration, seconds)),
        growth(*seconds),
        " to ".join(map(size, extra)),
        growth(*extra),
        growth(*total),
    ]


def growth(before: float, after: float) -> str:
    return figure(after / before if before else float("nan"))


def run(options: Options) -> None:
    print_table("Scaling", METHOD, HEADER, (row(name, options) for name in options.chosen(PAIRS)))
