"""Data that is not in the fitting process's memory."""

from benchmarks.options import Options
from benchmarks.suites.large import cluster, mapped


def run(options: Options) -> None:
    mapped.run(options)
    cluster.run(options)
