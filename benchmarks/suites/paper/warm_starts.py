"""The passes of coordinate descent that Hessian warm starts save."""

from __future__ import annotations

from matplotlib.axes import Axes

from benchmarks.options import Options
from benchmarks.report import dimensions, figure, print_table
from benchmarks.suites.paper.plots import save_panels
from benchmarks.suites.paper.switches import remark_if_cut_short, solve_with
from benchmarks.workloads import Simulated, tall, wide
from hglm._path.problem import Path

WORKLOADS = {
    "warm-starts-wide-binomial": wide("binomial", shape=(62, 2000)),
    "warm-starts-tall-gaussian": tall("gaussian", shape=(463_715, 90), signals=20),
    "warm-starts-wide-gaussian": wide("gaussian", shape=(200, 20_000)),
}
STARTS = {"Last solution": False, "Hessian warm start": True}
METHOD = (
    "Passes over the working set along a whole path, with Newton steps turned off so that coordinate descent "
    "does the solving. The data is simulated, at correlation 0.4; at full size, the first two rows have the "
    "shapes of the real data sets that the paper uses."
)


def measure(workload: Simulated, options: Options) -> dict[str, Path]:
    case = workload.make(options)
    return {
        start: solve_with(case, newton_steps=False, hessian_warm_start=on) for start, on in STARTS.items()
    }


def row(name: str, paths: dict[str, Path], options: Options) -> list[object]:
    plain, warm = totals = [int(path.diagnostics["passes"].sum()) for path in paths.values()]
    cells = [
        f"{total:,}{remark_if_cut_short(path)}" for total, path in zip(totals, paths.values(), strict=True)
    ]
    return [name, dimensions(options.shape(*WORKLOADS[name].shape)), *cells, figure(plain / warm)]


def draw(axes: Axes, paths: dict[str, Path]) -> None:
    for start, path in paths.items():
        axes.plot(path.diagnostics["passes"], label=start)
    axes.set_yscale("log", nonpositive="mask")
    axes.set(xlabel="Step", ylabel="Passes")


def run(options: Options) -> None:
    results = {name: measure(WORKLOADS[name], options) for name in options.chosen(WORKLOADS)}
    rows = (row(name, paths, options) for name, paths in results.items())
    print_table("Warm starts", METHOD, ["Workload", "n x p", *STARTS, "Ratio"], rows)
    save_panels("warm-starts", results, draw, 3, options)
