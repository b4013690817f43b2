"""hglm on a case: the call, its time and its memory."""

from __future__ import annotations

import pickle
import tempfile
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.memory import in_fresh_process, peak_resident, reset_peak_resident
from benchmarks.solution import Solution
from benchmarks.timing import Timed, best_time, median_times
from benchmarks.workloads import Case
from hglm import CVFit, Fit, cv, hglm


def fit(case: Case, n_jobs: int | None = 1, **settings: Any) -> Any:
    settings = {"family": case.family, "alpha": case.alpha, **case.settings, **settings}
    data = (case.X, case.y) if case.frame is None else (case.formula(), case.frame)
    if case.folds:
        foldid = np.arange(len(case.y)) % case.folds
        return cv.hglm(*data, foldid=foldid, n_jobs=n_jobs, progress=False, **settings)
    return hglm(*data, n_jobs=n_jobs, progress=False, **settings)


def path_of(fitted: Any) -> Fit:
    return fitted.fit if isinstance(fitted, CVFit) else fitted


def time_fit(case: Case, **settings: Any) -> Timed[Any]:
    with threadpool_limits(1):
        return best_time(lambda: fit(case, **settings))


def time_in_turn(cases: Iterable[Case], **settings: Any) -> list[Timed[Any]]:
    with threadpool_limits(1):
        return median_times([partial(fit, case, **settings) for case in cases])


def solution_of(fitted: Any) -> Solution:
    fitted = path_of(fitted)
    blocks = fitted.beta.values() if isinstance(fitted.beta, dict) else [fitted.beta]
    beta = np.stack([block.toarray() for block in blocks])
    a0 = np.zeros((1, beta.shape[2])) if fitted.a0 is None else np.atleast_2d(fitted.a0)
    return Solution(fitted.lambdas, a0, beta)


def predict(fitted: Any, case: Case) -> Any:
    """Predict every row at the last lambda."""
    return fitted.predict(case.X if case.frame is None else case.frame, fitted.lambdas[-1])


def extra_memory(case: Case, predicting: Fit | None = None, **settings: Any) -> float:
    """Return the peak bytes that a fit on one thread, or a prediction, needs beyond the loaded data."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "case")
        with file.open("wb") as stream:
            pickle.dump(case if case.frame is None else replace(case, X=None), stream, protocol=5)
        return in_fresh_process(_extra_memory_here, file, predicting, settings)


def _extra_memory_here(file: Path, predicting: Fit | None, settings: dict[str, Any]) -> float:
    with file.open("rb") as stream:
        case = pickle.load(stream)
    few = {"X": case.X[:200, :5]} if case.frame is None else {"frame": case.frame[:200]}
    small = replace(case, y=case.y[:200], **few)
    with warnings.catch_warnings(action="ignore"):  # loads the code, which is no cost of the data
        predict(fit(small, nlambda=3, lambda_min_ratio=0.5), small)
    before = reset_peak_resident()
    if predicting is None:
        fit(case, **settings)
    else:
        predict(predicting, case)
    return peak_resident() - before
