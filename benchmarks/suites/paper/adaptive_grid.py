"""How well each grid's steps interpolate the exact path."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from benchmarks.fitting import fit
from benchmarks.options import Options
from benchmarks.report import dimensions, print_table, small
from benchmarks.simulation import Floats
from benchmarks.suites.paper.plots import save_panels
from benchmarks.workloads import Simulated, tall, wide

EXACT_STEPS, EXACT_GAP = 2000, 1e-9
PROBLEMS = {
    "tall-gaussian": tall("gaussian", shape=(1000, 30)),
    "wide-gaussian": wide("gaussian", shape=(100, 1000)),
    "wide-binomial": wide("binomial", shape=(100, 1000)),
}
WORKLOADS = {
    f"adaptive-{name}-{nlambda}": (workload, nlambda)
    for nlambda in (20, 100)
    for name, workload in PROBLEMS.items()
}
GRIDS = ("geometric", "adaptive")
METHOD = (
    '`lambdas="adaptive"`, with the `nlambda` that ends the name, against a geometric grid with equal ends '
    f"and number of steps. Each is interpolated linearly at {EXACT_STEPS:,} geometrically spaced lambdas, "
    f"and compared with the path solved there to a gap of {EXACT_GAP:g}. An error is the Euclidean distance "
    "between the coefficients, over the largest norm on the exact path."
)
HEADER = [
    "Workload",
    "n x p",
    "Steps",
    *(f"{kind}, {grid}" for kind in ("Largest", "Mean") for grid in GRIDS),
]


class Errors(NamedTuple):
    shape: tuple[int, int]
    steps: int
    lambdas: Floats
    by_grid: dict[str, Floats]


def measure(workload: Simulated, nlambda: int, options: Options) -> Errors:
    case = workload.make(options)
    adaptive = fit(case, lambdas="adaptive", nlambda=nlambda)
    ends, steps = (adaptive.lambdas[0], adaptive.lambdas[-1]), len(adaptive.lambdas)
    geometric = fit(case, lambdas=np.geomspace(*ends, steps))
    exact = fit(case, lambdas=np.geomspace(*ends, EXACT_STEPS), tol=EXACT_GAP)
    truth = exact.beta.toarray()
    unit = np.linalg.norm(truth, axis=0).max()
    by_grid = {
        grid: np.linalg.norm(fitted.coef(exact.lambdas).to_numpy()[1:] - truth, axis=0) / unit
        for grid, fitted in zip(GRIDS, (geometric, adaptive), strict=True)
    }
    return Errors(case.X.shape, steps, exact.lambdas, by_grid)


def row(name: str, errors: Errors) -> list[object]:
    cells = (
        small(float(summary(values))) for summary in (np.max, np.mean) for values in errors.by_grid.values()
    )
    return [name, dimensions(errors.shape), errors.steps, *cells]


def draw(axes: Axes, errors: Errors) -> None:
    for grid, values in errors.by_grid.items():
        axes.plot(errors.lambdas, values, label=grid, linewidth=1)
    axes.set(xscale="log", xlabel="Lambda", ylabel="Interpolation error")
    axes.invert_xaxis()


def run(options: Options) -> None:
    results = {name: measure(*WORKLOADS[name], options) for name in options.chosen(WORKLOADS)}
    print_table("The adaptive grid", METHOD, HEADER, (row(*item) for item in results.items()))
    save_panels("adaptive", results, draw, 3, options)
