"""Long frames against glum, which also keeps factors as codes."""

from __future__ import annotations

from benchmarks import timing
from benchmarks.options import Options
from benchmarks.race import GAP, SHARED_GRID, Race
from benchmarks.report import print_table
from benchmarks.rivals.launch import installed_version, run_rival
from benchmarks.workloads import KINDS, Case, cases

LIMIT = 30.0  # seconds
METHOD = (
    f"Lasso paths. {SHARED_GRID} {timing.METHOD} {GAP} hglm is given text columns, and glum, at its default "
    "accuracy, gets them as categoricals."
)


def row(name: str, case: Case, options: Options) -> list[object]:
    race = Race(case)
    glum = run_rival("glum", case, options, race.lambdas, LIMIT)
    return [name, *race.size(), *map(race.time_and_gap, (race.ours, glum)), glum.ratio_to(race.seconds)]


def run(options: Options) -> None:
    if installed_version("glum"):
        header = ["Workload", "n x p", "Steps", "hglm", "glum", "glum / hglm"]
        rows = (row(*item, options) for item in cases(KINDS["Long frames"], options))
        print_table("Frames, against glum", METHOD, header, rows)
