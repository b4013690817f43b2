"""Hands a case to a rival through a folder of raw doubles, and reads its path back.

Each rival is one process, which prints its version and then serves the folders that are named on its input.
For each it prints a line once the data is loaded, another once the timing is over, and a third after writing.
"""

from __future__ import annotations

import atexit
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from benchmarks.options import Options
from benchmarks.report import MISSING, duration, figure
from benchmarks.simulation import Floats
from benchmarks.solution import Solution
from benchmarks.timing import REPEAT_SECONDS
from benchmarks.workloads import Case

LIMIT = 90.0  # seconds
HERE = Path(__file__).resolve().parent
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
VERSIONS: dict[str, str] = {}  # of the rivals that were asked for; empty if one is not installed
_processes: dict[str, subprocess.Popen[str]] = {}


@dataclass(frozen=True)
class Outcome:
    """Without a solution, `seconds` is the limit that the solver passed, or NaN with a `remark`."""

    seconds: float = np.nan
    solution: Solution | None = None
    remark: str = ""

    def time(self) -> str:
        return self.remark or (duration(self.seconds) if self.solution else f"> {self.seconds:g} s")

    def ratio_to(self, seconds: float) -> str:
        return MISSING if self.remark else ("" if self.solution else "> ") + figure(self.seconds / seconds)


def installed_version(rival: str) -> str:
    if rival not in VERSIONS:
        _start(rival)
        if not VERSIONS[rival]:
            print(f"Skipping {rival}, which is not installed.", file=sys.stderr)
    return VERSIONS[rival]


def run_rival(
    rival: str,
    case: Case,
    options: Options,
    lambdas: Floats | None = None,
    limit: float = LIMIT,
    repeat_seconds: float = REPEAT_SECONDS,
) -> Outcome:
    """Time a rival on one thread. Only glmnet can choose its own grid."""
    if not installed_version(rival):
        return Outcome(remark=MISSING)
    limit = options.limit or limit
    job = {"family": case.family, "alpha": case.alpha, "folds": case.folds, "rows": len(case.y)}
    job |= {"repeat_seconds": repeat_seconds, "y": case.y.T, **case.settings}
    if lambdas is not None:
        job["lambdas"] = lambdas
    kept = options.cache and options.cache / f"{rival}-{VERSIONS[rival]}-{_digest(case.X, job)}"
    if kept and kept.exists():
        outcome = _read_outcome(kept, case.X.shape[1])
        if outcome.solution or outcome.seconds >= limit:
            return outcome
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_job(folder, job | _stored(case, rival))
        (folder / "out").mkdir()
        # A first run that ends just within the repeating time is followed by a second.
        if not _serve(rival, folder, max(limit, 2 * repeat_seconds)):
            return Outcome(remark="failed")
        if kept:
            shutil.copytree(folder / "out", kept, dirs_exist_ok=True)
        return _read_outcome(folder / "out", case.X.shape[1])


def _start(rival: str) -> None:
    python = os.environ.get(f"{rival.upper().replace('-', '_')}_PYTHON", sys.executable)
    command = [python, "-m", "benchmarks.rivals.run_python", rival]
    if rival == "glmnet":
        command = ["Rscript", str(HERE / "run_glmnet.R")]
    environment = {**os.environ, **dict.fromkeys(THREADS, "1"), "PYTHONPATH": str(HERE.parents[1])}
    pipe = subprocess.PIPE
    try:
        _processes[rival] = subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe, text=True)
    except OSError:
        VERSIONS[rival] = ""
    else:
        VERSIONS[rival] = _read_line(rival)


def _read_line(rival: str) -> str:
    output = _processes[rival].stdout
    assert output is not None
    return output.readline().strip()


def _stop(rival: str) -> None:
    with _processes.pop(rival) as process:
        process.kill()


@atexit.register
def _stop_all() -> None:
    for rival in list(_processes):
        _stop(rival)


def _serve(rival: str, folder: Path, limit: float) -> bool:
    """Return whether there is an outcome, which may be that the limit was passed."""
    if rival not in _processes:
        _start(rival)
    process, expired = _processes[rival], threading.Event()

    def expire() -> None:
        expired.set()
        process.kill()

    print(folder, file=process.stdin, flush=True)
    timer = threading.Timer(limit, expire)
    if _read_line(rival) == "loaded":
        timer.start()
        try:
            timed = _read_line(rival) == "timed"
        finally:
            timer.cancel()
        if timed and _read_line(rival) == "written":
            return True
    _stop(rival)
    if expired.is_set():
        np.array(limit).tofile(folder / "out" / "seconds")
    return expired.is_set()


def _stored(case: Case, rival: str) -> dict[str, Any]:
    X = case.X
    if rival == "glum" and case.frame is not None:
        predictors = case.frame.drop(columns=case.responses())
        return {
            f"column{position:04}" + ("" if column.dtype.kind in "fiu" else "-codes"): (
                column.to_numpy() if column.dtype.kind in "fiu" else column.factorize(sort=True)[0]
            )
            for position, (_, column) in enumerate(predictors.items())
        }
    return {"x": X.data, "indices": X.indices, "indptr": X.indptr} if sp.issparse(X) else {"x": X.T}


def _write_job(folder: Path, job: dict[str, Any]) -> None:
    """Arrays get a file each, and the rest a line of the file `job`."""
    with (folder / "job").open("w") as lines:
        for name, value in job.items():
            if isinstance(value, np.ndarray):
                np.ascontiguousarray(value, dtype=float).tofile(folder / name)
            else:
                print(f"{name}: {value}", file=lines)


def _digest(X: Any, job: dict[str, Any]) -> str:
    """The job, and X by its column sums. Arrays are rounded, since a grid's last digits vary."""
    digest = hashlib.sha256()
    for name, value in {**job, "x": np.asarray(X.sum(axis=0, dtype=float))}.items():
        digest.update(name.encode())
        digest.update(
            value.astype(np.float32).tobytes() if isinstance(value, np.ndarray) else f"{value}".encode()
        )
    return digest.hexdigest()[:16]


def _read_outcome(folder: Path, p: int) -> Outcome:
    """Coefficients go by linear predictor and step, the intercept first. Only non-zeros are written."""
    seconds = np.fromfile(folder / "seconds").item()
    if not (folder / "values").exists():
        return Outcome(seconds)
    lambdas, predictors = np.fromfile(folder / "lambdas"), int(np.fromfile(folder / "predictors").item())
    coefficients = np.zeros((predictors, lambdas.size, p + 1))
    coefficients.ravel()[np.fromfile(folder / "positions").astype(int)] = np.fromfile(folder / "values")
    return Outcome(seconds, Solution(lambdas, coefficients[..., 0], coefficients[..., 1:].transpose(0, 2, 1)))
