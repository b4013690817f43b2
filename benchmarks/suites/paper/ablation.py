"""The time of a path as the parts of the method are turned on, one after another."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes

from benchmarks import timing
from benchmarks.fitting import time_fit
from benchmarks.options import Options
from benchmarks.report import dimensions, duration, print_table
from benchmarks.suites.paper.plots import save_panels
from benchmarks.timing import Timed
from benchmarks.workloads import Simulated, tall, wide
from hglm import Fit
from hglm._path.routes import forced

WORKLOADS = {
    "ablation-wide-gaussian-0": wide("gaussian", shape=(200, 10_000), correlation=0),
    "ablation-wide-gaussian-0.8": wide("gaussian", shape=(200, 10_000), correlation=0.8),
    "ablation-tall-gaussian-0.4": tall("gaussian", shape=(20_000, 100)),
    "ablation-tall-binomial-0.4": tall("binomial"),
}
# Each stage's changes to the one before. None leaves a route to the cost model.
STAGES: dict[str, dict[str, Any]] = {
    "Newton-CG": {
        "screening": "none",
        "method": "implicit Newton-CG",
        **dict.fromkeys(("warm_starts", "candidates", "deferred", "float32", "gram"), False),
    },
    "+ stored Hessian": {"method": "stored Newton-CG"},
    "+ Hessian screening": {"screening": "hessian"},
    "+ warm starts": {"warm_starts": True},
    "+ swept inverse": {"method": None},
    "+ batched checks": {"candidates": None, "deferred": None},
    "+ float32": {"float32": None},
    "+ Gram matrix": {"gram": None},
}
METHOD = (
    f"A path on one thread. {timing.METHOD} Each column keeps the parts to its left, and the last is hglm's "
    "default. Batched checks solve on some of the columns, and check many steps in one pass over X. The "
    "paper has neither those, nor float32 copies of the columns, nor least squares on the Gram matrix. "
    "From the swept inverse on, a part is used only where the solver would choose it."
)
Stages = dict[str, Timed[Fit]]


def measure(workload: Simulated, options: Options) -> Stages:
    case, switches, stages = workload.make(options), {}, {}
    for stage, changes in STAGES.items():
        switches.update(changes)
        with forced(**{name: value for name, value in switches.items() if name != "screening"}):
            stages[stage] = time_fit(case, screening=switches["screening"])
    return stages


def row(name: str, stages: Stages, options: Options) -> list[object]:
    times = (
        duration(seconds) + ("" if fit.converged else " (cut short)") for seconds, fit in stages.values()
    )
    return [name, dimensions(options.shape(*WORKLOADS[name].shape)), *times]


def draw(axes: Axes, stages: Stages) -> None:
    seconds = [timed.seconds for timed in stages.values()]
    axes.plot(seconds, list(stages), "o")
    axes.set(xscale="log", xlabel="Seconds", xlim=(min(seconds) / 4, max(seconds) * 4))
    axes.grid(axis="y", alpha=0.3)
    axes.invert_yaxis()


def run(options: Options) -> None:
    results = {name: measure(WORKLOADS[name], options) for name in options.chosen(WORKLOADS)}
    rows = (row(name, stages, options) for name, stages in results.items())
    print_table("Ablation", METHOD, ["Workload", "n x p", *STAGES], rows)
    save_panels("ablation", results, draw, 2, options)
