"""A tall binomial fit on data that only a cluster's workers hold."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks import simulation
from benchmarks.fitting import fit
from benchmarks.memory import in_fresh_process, peak_resident
from benchmarks.options import Options
from benchmarks.report import dimensions, duration, figure, print_table, size, small
from benchmarks.timing import time_once
from benchmarks.workloads import Case

SHAPE, RACE_SHAPE = (1_000_000, 600), (600_000, 200)
WORKERS, CHUNKS, STEPS, SIGNALS = 2, 32, 20, 20
LOOPBACK = "127.0.0.1"
METHOD = (
    f"A binomial lasso path with `nlambda={STEPS}`, timed once, on a `LocalCluster` of {WORKERS} one-thread "
    f"worker processes on loopback, which make and keep the {CHUNKS} chunks of X. The client's peak is all "
    "the resident memory of a fresh process, which also runs the scheduler. A round trip is one graph "
    "computed. The gap is the largest that hglm reports."
)
HEADER = ["Workload", "n x p", "X", "Client's peak", "X / peak", "Steps", "Gap", "Time", "Round trips"]
RACE_METHOD = (
    "The default binomial lasso path, timed once on that cluster, and once on one thread with X in memory."
)
RACE_HEADER = ["Workload", "n x p", "Steps", "In memory", "On the cluster", "Ratio", "Round trips"]


def persisted_case(shape: tuple[int, int], options: Options) -> Case:
    import dask.array as da
    from distributed import default_client, wait

    n, p = options.shape(*shape)
    X = da.random.default_rng(options.seed).standard_normal((n, p), chunks=(-(-n // CHUNKS), p))
    X = default_client().persist(X)
    wait(X)
    y = simulation.response("binomial", simulation.spaced_signal(X, SIGNALS), 1, options.rng(1))
    return Case(X, y, "binomial")


@contextmanager
def on_cluster() -> Iterator[list[None]]:
    """Make a cluster the scheduler. The list has an entry for each round trip."""
    import dask
    from distributed import Client, LocalCluster

    trips: list[None] = []

    def counted_get(*arguments: Any, **keywords: Any) -> Any:
        trips.append(None)
        return client.get(*arguments, **keywords)

    cluster = LocalCluster(
        n_workers=WORKERS,
        threads_per_worker=1,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
    )
    with cluster, Client(cluster) as client, dask.config.set(scheduler=counted_get):
        yield trips


def measure(options: Options) -> list[object]:
    with on_cluster() as trips:
        case = persisted_case(SHAPE, options)
        trips.clear()
        seconds, fitted = time_once(lambda: fit(case, nlambda=STEPS))
        peak = peak_resident()
    memory = [size(case.X.nbytes), size(peak), figure(case.X.nbytes / peak)]
    path = [len(fitted.lambdas), small(fitted.gap.max()), duration(seconds)]
    return [dimensions(case.X.shape), *memory, *path, len(trips)]


def race(options: Options) -> list[object]:
    with on_cluster() as trips:
        case = persisted_case(RACE_SHAPE, options)
        here = replace(case, X=case.X.compute())
        trips.clear()
        seconds, fitted = time_once(lambda: fit(case))
    with threadpool_limits(1):
        in_memory = time_once(lambda: fit(here)).seconds
    times = [duration(in_memory), duration(seconds), figure(seconds / in_memory)]
    return [dimensions(case.X.shape), len(fitted.lambdas), *times, len(trips)]


def run(options: Options) -> None:
    if find_spec("distributed") is None:
        print("Skipping the cluster: it needs hglm's dask extra.", file=sys.stderr)
        return
    rows = ([name, *in_fresh_process(measure, options)] for name in options.chosen(["dask-tall-binomial"]))
    print_table("A Dask cluster", METHOD, HEADER, rows)
    rows = ([name, *in_fresh_process(race, options)] for name in options.chosen(["dask-against-memory"]))
    print_table("A cluster against memory", RACE_METHOD, RACE_HEADER, rows)
