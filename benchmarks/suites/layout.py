"""What the order and the precision of X cost, in time and in memory."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from benchmarks import timing
from benchmarks.fitting import extra_memory, time_in_turn
from benchmarks.options import Options
from benchmarks.report import duration, figure, print_table, size
from benchmarks.workloads import Case, cases

NAMES = ("wide-gaussian-0", "wide-binomial-0.4", "huge-gaussian-0.4", "cv-tall-gaussian")
METHOD = (
    f"One thread; cv rows have ten folds. {timing.IN_TURN} F and C are the memory orders of a float64 X; the "
    "float32 X is in F order. Extra memory is the rise in peak resident memory during a fit in a fresh "
    "process, over the size of the X that it was given: a copy of X would add 1, and a float64 copy of a "
    "float32 X would add 2."
)
HEADER = ["Workload", "X", "F", "C", "C / F", "float32", "Extra memory, F", "Extra, C", "Extra, float32"]


def row(name: str, case: Case) -> list[object]:
    layouts = (("F", np.float64), ("C", np.float64), ("F", np.float32))
    stored = [replace(case, X=case.X.astype(dtype, order=order, copy=False)) for order, dtype in layouts]
    by_column, by_row, single = (timed.seconds for timed in time_in_turn(stored))
    shares = [figure(extra_memory(one) / one.X.nbytes) for one in stored]
    times = [duration(by_column), duration(by_row), figure(by_row / by_column), duration(single)]
    return [name, size(case.X.nbytes), *times, *shares]


def run(options: Options) -> None:
    rows = (row(*item) for item in cases(NAMES, options))
    print_table("Memory order, precision and peak memory", METHOD, HEADER, rows)
