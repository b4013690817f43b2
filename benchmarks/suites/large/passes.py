"""How often ten-fold cross-validation reads X, against one fit."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks import simulation
from benchmarks.fitting import fit
from benchmarks.options import Options
from benchmarks.report import dimensions, duration, figure, print_table
from benchmarks.timing import time_once
from benchmarks.workloads import Case
from hglm._design import DenseDesign, dense
from hglm._design.shared import current_member

SHAPES = {"wide": (1000, 100_000), "tall": (400_000, 100)}
FOLDS, CHUNKS, STEPS, SIGNALS = 10, 8, 20, 20
NAMES = [
    f"passes-{storage}-{shape}-{family}"
    for storage in ("mapped", "dask")
    for shape in SHAPES
    for family in ("gaussian", "binomial")
]
METHOD = (
    f"A lasso path with `nlambda={STEPS}` on float32 data, on every core, timed once. On a mapped file "
    "a pass is any visit to its pieces, even for one row; to be counted, the single fit is run again with "
    f"every read made that way. On Dask, with {CHUNKS} chunks and the threaded scheduler, it is one load of "
    "the first chunk."
)
HEADER = ["Workload", "n x p", "Passes, one fit", f"Passes, {FOLDS} folds", "Ratio", "One fit", "CV"]


@contextmanager
def counting_file_passes(passes: list[None]) -> Iterator[None]:
    def counted(method: Callable[..., Any], is_own_pass: Callable[[], bool]) -> Callable[..., Any]:
        def wrapper(design: DenseDesign, *arguments: Any) -> Any:
            if not design.in_memory and is_own_pass():
                passes.append(None)
            return method(design, *arguments)

        return wrapper

    def is_alone() -> bool:
        return current_member() is None

    replacements = {
        "one_pass": counted(DenseDesign.one_pass, lambda: True),
        "sums": counted(DenseDesign.sums, is_alone),
        "origin": dense.PiecewiseDesign.origin,
        "products": dense.PiecewiseDesign.products,
        "_is_readable": False,
    }
    with ExitStack() as patches:
        for name, replacement in replacements.items():
            patches.enter_context(patch.object(DenseDesign, name, replacement))
        yield


def on_file(case: Case) -> tuple[int, float]:
    passes: list[None] = []
    run = partial(fit, case, None, nlambda=STEPS)
    with patch.object(dense, "SMALL_FILE", 0):  # so that a scaled-down file is still treated as one
        with counting_file_passes(passes):
            seconds = time_once(run).seconds
        return len(passes), seconds if case.folds else time_once(run).seconds


def on_dask(case: Case) -> tuple[int, float]:
    import dask.array as da

    loads: list[None] = []
    n, p = case.X.shape

    def load(chunk: Any, block_id: tuple[int, int]) -> Any:
        if block_id == (0, 0):
            loads.append(None)
        return chunk

    chunked = da.from_array(
        case.X, chunks=(-(-n // CHUNKS), p) if n > p else (n, -(-p // CHUNKS)), name=False
    )
    lazy = replace(case, X=chunked.map_blocks(load, meta=np.empty((0, 0), case.X.dtype)))
    seconds = time_once(lambda: fit(lazy, None, nlambda=STEPS)).seconds
    return len(loads), seconds


def row(name: str, options: Options) -> list[object]:
    _, storage, shape, family = name.split("-")
    X = options.rng().standard_normal(options.shape(*SHAPES[shape]), dtype=np.float32)
    y = simulation.response(family, simulation.spaced_signal(X, SIGNALS), 1, options.rng(1))
    with tempfile.TemporaryDirectory() as folder:
        if storage == "mapped":
            np.save(Path(folder, "X.npy"), X)
            X = np.load(Path(folder, "X.npy"), mmap_mode="r")
        measure, case = on_file if storage == "mapped" else on_dask, Case(X, y, family)
        (alone, one_fit), (together, folds) = measure(case), measure(replace(case, folds=FOLDS))
    times = [duration(one_fit), duration(folds)]
    return [name, dimensions(X.shape), alone, together, figure(together / alone), *times]


def run(options: Options) -> None:
    names = [name for name in options.chosen(NAMES) if "dask" not in name or find_spec("dask")]
    print_table("Shared passes", METHOD, HEADER, (row(name, options) for name in names))
