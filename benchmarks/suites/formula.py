"""What a formula adds to a fit and to a prediction on a wide frame."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import timing
from benchmarks.options import Options
from benchmarks.report import duration, print_table
from benchmarks.workloads import Case, wide
from hglm import hglm

WORKLOAD = wide("gaussian", shape=(400, 20_000))
FACTOR_LEVELS = (2, 5, 12)
IS_SPLIT = {"frame-in-one-block": False, "frame-in-separate-columns": True}
HEADER = ["Workload", "Task", "Matrix", "Formula", "Added"]


def make_frame(case: Case, is_split: bool, options: Options) -> pd.DataFrame:
    """pandas may hold the numbers as one array or as one a column, depending on how a frame was made."""
    numbers = pd.DataFrame({f"x{j}": column for j, column in enumerate(case.X.T)}, copy=not is_split)
    rng = options.rng(1)
    factors = {
        f"group{count}": [f"level{code}" for code in rng.permutation(len(case.y)) % count]
        for count in FACTOR_LEVELS
    }
    return pd.concat([numbers, pd.DataFrame({**factors, "y": case.y})], axis=1)


def rows(name: str, options: Options) -> Iterator[list[object]]:
    case = WORKLOAD.make(options)
    frame = make_frame(case, IS_SPLIT[name], options)
    fit = partial(hglm, n_jobs=1, progress=False)
    by_formula = fit("y ~ .", frame)
    X = np.asfortranarray(by_formula.model_matrix(frame))
    by_matrix = fit(X, case.y)
    s = by_matrix.lambdas[len(by_matrix.lambdas) // 2]
    tasks = {
        "fit": (partial(fit, X, case.y), partial(fit, "y ~ .", frame)),
        "predict every row": (partial(by_matrix.predict, X, s), partial(by_formula.predict, frame, s)),
        "predict one row": (partial(by_matrix.predict, X[:1], s), partial(by_formula.predict, frame[:1], s)),
    }
    for task, calls in tasks.items():
        matrix, formula = (timing.best_time(call).seconds for call in calls)
        yield [name, task, duration(matrix), duration(formula), duration(formula - matrix)]


def run(options: Options) -> None:
    n, p = options.shape(*WORKLOAD.shape)
    method = (
        f"`y ~ .` on a pandas frame of {n:,} rows, {p:,} numeric columns and {len(FACTOR_LEVELS)} text "
        f"factors, against the same model matrix given as an array, on one thread. {timing.METHOD}"
    )
    measured = (row for name in options.chosen(IS_SPLIT) for row in rows(name, options))
    print_table("Formulas on wide frames", method, HEADER, measured)
