"""hglm on a case: the call, its time and its memory."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.memory import in_fresh_process, peak_resident, resident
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


def extra_memory(case: Case, **settings: Any) -> float:
    """Return the bytes that a fit on one thread needs at its peak, beyond the loaded data."""
    with tempfile.TemporaryDirectory() as folder:
        # Receiving X as an argument would hold it twice, and so hide the peak.
        file = Path(folder, "X.npy")
        np.save(file, case.X)
        return in_fresh_process(_extra_memory_here, replace(case, X=None), file, settings)


def _extra_memory_here(case: Case, file: Path, settings: dict[str, Any]) -> float:
    case = replace(case, X=np.load(file))
    fit(replace(case, X=case.X[:200, :5], y=case.y[:200]))  # loads the code, which is no cost of the data
    before = resident()
    fit(case, **settings)
    return peak_resident() - before
