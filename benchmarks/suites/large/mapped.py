"""A full path on genotypes that are mapped from a file."""

from __future__ import annotations

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks import simulation
from benchmarks.fitting import fit
from benchmarks.memory import SAMPLE_SECONDS, in_fresh_process, with_peak_anonymous
from benchmarks.options import Options
from benchmarks.report import dimensions, duration, print_table, size, small
from benchmarks.timing import time_once
from benchmarks.workloads import Case
from hglm._design import DenseDesign

SHAPE = (2000, 1_000_000)
CAUSAL_VARIANTS = 50
COLUMNS_AT_ONCE = 16_384
IS_FORTRAN = {"mapped-F": True, "mapped-C": False}
READS = dict.fromkeys(("moments", "products", "grams", "row_gram"), "pass")
READS |= dict.fromkeys(("block", "gather", "multiply"), "gather")
METHOD = (
    "A gaussian lasso path on int8 genotypes, without the early stop, on every core, timed once in a fresh "
    "process. The file has just been written, so the system may still have it cached. A pass reads every "
    "column. A gather reads only chosen columns, though in C order those lie on most of the file's pages. "
    f"Anonymous memory is the whole process's, sampled every {1000 * SAMPLE_SECONDS:g} ms. The gap is the "
    "largest that hglm reports."
)
HEADER = ["Workload", "n x p", "File", "Steps", "Gap", "Time", "Passes", "Gathers", "Peak anonymous memory"]


def write_genotypes(file: Path, is_fortran: bool, options: Options) -> simulation.Floats:
    """Write independent variants with allele frequencies from 5% to 50%, and return a trait."""
    n, p = options.shape(*SHAPE)
    rng = options.rng()
    X = np.lib.format.open_memmap(file, "w+", np.int8, (n, p), fortran_order=is_fortran)
    for start in range(0, p, COLUMNS_AT_ONCE):
        width = min(COLUMNS_AT_ONCE, p - start)
        frequencies = rng.integers(13, 129, (width, 1), dtype=np.uint8)  # out of 256
        alleles = rng.integers(0, 256, (2, width, n), dtype=np.uint8) < frequencies
        X[:, start : start + width] = alleles.sum(axis=0, dtype=np.int8).T
    X.flush()
    return simulation.response("gaussian", simulation.spaced_signal(X, CAUSAL_VARIANTS), 1, rng)


@contextmanager
def counting_reads() -> Iterator[Counter[str]]:
    counts: Counter[str] = Counter()
    open_calls: list[str] = []

    def counted(method: Callable[..., Any], kind: str) -> Callable[..., Any]:
        def wrapper(*arguments: Any, **keywords: Any) -> Any:
            counts[kind] += kind not in open_calls  # a block may be made through a gather
            open_calls.append(kind)
            try:
                return method(*arguments, **keywords)
            finally:
                open_calls.pop()

        return wrapper

    with ExitStack() as patches:
        for name, kind in READS.items():
            patches.enter_context(patch.object(DenseDesign, name, counted(getattr(DenseDesign, name), kind)))
        yield counts


def measure(file: Path, y: simulation.Floats) -> list[object]:
    case = Case(np.load(file, mmap_mode="r"), y, "gaussian")
    with counting_reads() as reads:
        peak, timed = with_peak_anonymous(lambda: time_once(lambda: fit(case, None, fdev=0, devmax=1)))
    path = [len(timed.result.lambdas), small(timed.result.gap.max()), duration(timed.seconds)]
    return [dimensions(case.X.shape), size(case.X.nbytes), *path, reads["pass"], reads["gather"], size(peak)]


def row(name: str, options: Options) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "genotypes.npy")
        y = write_genotypes(file, IS_FORTRAN[name], options)
        return [name, *in_fresh_process(measure, file, y)]


def run(options: Options) -> None:
    print_table("A mapped file", METHOD, HEADER, (row(name, options) for name in options.chosen(IS_FORTRAN)))
