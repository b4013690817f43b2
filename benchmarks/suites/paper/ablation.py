"""The time of a path as the parts of the method are turned on, one after another."""

from __future__ import annotations

from functools import partial
from typing import Any

from matplotlib.axes import Axes

from benchmarks import timing
from benchmarks.options import Options
from benchmarks.report import dimensions, duration, print_table
from benchmarks.suites.paper.plots import save_panels
from benchmarks.suites.paper.switches import remark_if_cut_short, solve_with
from benchmarks.timing import Timed
from benchmarks.workloads import Simulated, wide
from hglm._path.problem import Path

SHAPE = (100, 4_000)
WORKLOADS = {
    f"ablation-gaussian-{correlation:g}": wide("gaussian", shape=SHAPE, correlation=correlation)
    for correlation in (0, 0.8)
}
SWITCHES = {
    "+ Hessian warm starts": "hessian_warm_start",
    "+ sweep updates": "sweep_updates",
    "+ Gap Safe narrowing": "narrow_checks",
    "+ Newton steps": "newton_steps",
}
STAGES: dict[str, dict[str, Any]] = {
    "Coordinate descent": {"screening": "none", **dict.fromkeys(SWITCHES.values(), False)},
    "+ Hessian screening": {"screening": "hessian"},
    **{stage: {switch: True} for stage, switch in SWITCHES.items()},
}
Stages = dict[str, Timed[Path]]


def measure(workload: Simulated, options: Options) -> Stages:
    case, switches, stages = workload.make(options), {}, {}
    for stage, changes in STAGES.items():
        switches.update(changes)
        stages[stage] = timing.best_time(partial(solve_with, case, **switches))
    return stages


def draw(axes: Axes, stages: Stages) -> None:
    seconds = [timed.seconds for timed in stages.values()]
    axes.plot(seconds, list(stages), "o")
    axes.set(xscale="log", xlabel="Seconds", xlim=(min(seconds) / 4, max(seconds) * 4))
    axes.grid(axis="y", alpha=0.3)
    axes.invert_yaxis()


def run(options: Options) -> None:
    results = {name: measure(WORKLOADS[name], options) for name in options.chosen(WORKLOADS)}
    method = (
        f"A path on {dimensions(options.shape(*SHAPE))}, on one thread. {timing.METHOD} Each column keeps "
        "the parts to its left, and the last is hglm's default. Hessian screening here also brings the "
        "checking of many steps in one pass over X, which the paper does not have."
    )
    rows = (
        [name, *(duration(seconds) + remark_if_cut_short(path) for seconds, path in stages.values())]
        for name, stages in results.items()
    )
    print_table("Ablation", method, ["Workload", *STAGES], rows)
    save_panels("ablation", results, draw, 2, options)
