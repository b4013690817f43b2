"""How time grows with the rows, the columns, the levels and the responses."""

from __future__ import annotations

from benchmarks import timing
from benchmarks.fitting import time_in_turn
from benchmarks.options import Options
from benchmarks.report import dimensions, duration, figure, print_table
from benchmarks.workloads import Chained, Table, tall, wide

METHOD = (
    f"Ten times the rows, columns, levels or responses (from 5), on one thread. {timing.IN_TURN} The early "
    "stop is off, so every path has 100 steps. Active counts the predictors at a path's fullest."
)
HEADER = ["Workload", "n x p", "Active", "Time", "Ratio"]
PAIRS = {
    "rows-gaussian": [tall("gaussian", shape=(n, 100)) for n in (50_000, 500_000)],
    "rows-binomial": [tall("binomial", shape=(n, 100)) for n in (20_000, 200_000)],
    "rows-frame": [Table("binomial", (200, 50, 10), 5, rows) for rows in (30_000, 300_000)],
    "columns-gaussian": [wide("gaussian", shape=(400, p)) for p in (10_000, 100_000)],
    "levels-frame": [Table("binomial", (levels, 50, 10), 5, 200_000) for levels in (300, 3000)],
    "responses-mgaussian": [Chained("mgaussian", (2000, 200), 20, count) for count in (5, 50)],
    "responses-multinomial": [Chained("multinomial", (5000, 20), 10, count) for count in (5, 50)],
}


def row(name: str, options: Options) -> list[object]:
    cases = [workload.make(options) for workload in PAIRS[name]]
    seconds, fits = zip(*time_in_turn(cases, fdev=0, devmax=1), strict=True)
    return [
        name,
        " to ".join(dict.fromkeys(dimensions(case.X.shape) for case in cases)),
        " to ".join(f"{fitted.df.max():,}" for fitted in fits),
        " to ".join(map(duration, seconds)),
        figure(seconds[1] / seconds[0]),
    ]


def run(options: Options) -> None:
    print_table("Scaling", METHOD, HEADER, (row(name, options) for name in options.chosen(PAIRS)))
