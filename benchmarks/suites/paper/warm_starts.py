"""The passes that Hessian warm starts save."""

from __future__ import annotations

from matplotlib.axes import Axes

from benchmarks.fitting import fit
from benchmarks.options import Options
from benchmarks.report import dimensions, figure, print_table
from benchmarks.suites.paper.plots import save_panels
from benchmarks.workloads import Simulated, tall, wide
from hglm import Fit
from hglm._path.routes import forced

WORKLOADS = {
    "warm-starts-wide-binomial": wide("binomial", shape=(62, 2000)),
    "warm-starts-tall-gaussian": tall("gaussian", shape=(463_715, 90), signals=20),
    "warm-starts-wide-gaussian": wide("gaussian", shape=(200, 20_000)),
}
STARTS = {"Last solution": False, "Hessian warm start": True}
METHOD = (
    "Passes over the working set along a whole path. Conjugate gradients on a stored Hessian do the solving "
    "here, since the default method, with its swept inverse, would leave little to count. The data is "
    "simulated, at correlation 0.4; at full size, the first two rows have the shapes of the real data sets "
    "that the paper uses."
)


def measure(workload: Simulated, options: Options) -> dict[str, Fit]:
    case, paths = workload.make(options), {}
    for start, is_warm in STARTS.items():
        with forced(method="stored Newton-CG", warm_starts=is_warm):
            paths[start] = fit(case)
    return paths


def row(name: str, paths: dict[str, Fit], options: Options) -> list[object]:
    plain, warm = totals = [int(path.diagnostics["passes"].sum()) for path in paths.values()]
    cells = [
        f"{total:,}" + ("" if path.converged else " (cut short)")
        for total, path in zip(totals, paths.values(), strict=True)
    ]
    return [name, dimensions(options.shape(*WORKLOADS[name].shape)), *cells, figure(plain / warm)]


def draw(axes: Axes, paths: dict[str, Fit]) -> None:
    for start, path in paths.items():
        axes.plot(path.diagnostics["passes"], label=start)
    axes.set_yscale("log", nonpositive="mask")
    axes.set(xlabel="Step", ylabel="Passes")


def run(options: Options) -> None:
    results = {name: measure(WORKLOADS[name], options) for name in options.chosen(WORKLOADS)}
    rows = (row(name, paths, options) for name, paths in results.items())
    print_table("Warm starts", METHOD, ["Workload", "n x p", *STARTS, "Ratio"], rows)
    save_panels("warm-starts", results, draw, 3, options)
