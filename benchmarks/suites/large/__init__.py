"""Data that is not in the fitting process's memory."""

from benchmarks.options import Options
from benchmarks.suites.large import cluster, mapped, passes


def run(options: Options) -> None:
    mapped.run(options)
    passes.run(options)
    cluster.run(options)
