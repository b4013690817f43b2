"""The experiments of Larsson and Wallin (2022), "The Hessian Screening Rule", on hglm's solver."""

from benchmarks.options import Options
from benchmarks.suites.paper import ablation, adaptive_grid, screening, warm_starts


def run(options: Options) -> None:
    for experiment in (screening, warm_starts, ablation, adaptive_grid):
        experiment.run(options)
